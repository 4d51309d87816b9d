"""McCartan and Kuriwaki's estimator: the regression's means, corrected by its residuals."""

from .._core.regression import Representers
from .._types import Array
from .fit import Ability, Fit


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
