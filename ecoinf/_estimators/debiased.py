"""McCartan and Kuriwaki's debiased estimator, and the two halves that it is made of."""

from typing import Self

from .._core.regression.fitted import Representers
from .._design.prepare import Prepared
from .._messages import Log
from .._types import Array
from .base.fit import Ability, FitOptions
from .base.regression import REGRESSION_OPTIONS, RegressionFit


class Debiased(RegressionFit):
    """The mean of u η(z) + α r: the regression's means, corrected by its residuals."""

    title = "debiased"
    takes = (*REGRESSION_OPTIONS, "bounded", "learner")

    @property
    def unit_estimates(self) -> Array:
        return self.regression.debiased

    @property
    def twiced(self) -> bool:
        return self.regression.weights_twice

    def scores_within(self, representers: Representers) -> Array:
        fit = self.regression
        correction = fit.riesz(representers)[:, :, None, :] * fit.residuals[:, None, :, None]
        return representers.u[:, :, None, :] * fit.means[:, None] + correction

    @property
    def abilities(self) -> set[Ability]:
        return super().abilities | {Ability.SENSITIVITY}


class PlugIn(RegressionFit):
    """The mean of u η(z): the regression's own group means, averaged over people."""

    title = "plug-in"
    takes = (*REGRESSION_OPTIONS, "bounded")

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        if options.cov_type == "scores":
            log.warn("For the plug-in estimator, cov_type='scores' ignores the fit's error.")
        return super().of(data, options, log)


class Riesz(RegressionFit):
    """The mean of α y, which equals the plug-in estimate."""

    title = "Riesz"

    def scores_within(self, representers: Representers) -> Array:
        fit = self.regression
        return fit.riesz(representers)[:, :, None, :] * fit.outcomes[:, None, :, None]
