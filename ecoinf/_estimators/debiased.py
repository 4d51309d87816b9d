"""McCartan and Kuriwaki's estimator: the regression's means, corrected by its residuals."""

from typing import Self

from .._core.regression.fitted import Representers
from .._design.prepare import Prepared
from .._messages import Log
from .._types import Array
from .base.fit import Ability, Fit
from .base.options import FitOptions


class Debiased(Fit):
    title = "debiased"
    takes = ("bounded", "learner")

    @property
    def unit_estimates(self) -> Array:
        return self.regression.debiased

    @property
    def twiced(self) -> bool:
        return self.regression.weights_twice

    def scores(self, representers: Representers) -> Array:
        fit = self.regression
        correction = fit.riesz(representers)[:, :, None, :] * fit.residuals[:, None, :, None]
        return representers.u[:, :, None, :] * fit.means[:, None] + correction

    @property
    def abilities(self) -> set[Ability]:
        return super().abilities | {Ability.SENSITIVITY}


class PlugIn(Fit):
    title = "plug-in"
    takes = ("bounded",)

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        if options.cov_type == "scores":
            log.warn("For the plug-in estimator, cov_type='scores' ignores the fit's error.")
        return super().of(data, options, log)

    @property
    def unit_estimates(self) -> Array:
        return self.regression.means


class Riesz(Fit):
    title = "Riesz"

    @property
    def unit_estimates(self) -> Array:
        return self.regression.means

    def scores(self, representers: Representers) -> Array:
        fit = self.regression
        return fit.riesz(representers)[:, :, None, :] * fit.outcomes[:, None, :, None]
