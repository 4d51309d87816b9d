"""The outcomes weighted by the Riesz representer, which adds up to the plug-in estimate."""

from .._core.regression import Representers
from .._types import Array
from .fit import Fit


class Riesz(Fit):
    title = "Riesz"

    @property
    def unit_estimates(self) -> Array:
        return self.regression.means

    def scores(self, representers: Representers) -> Array:
        fit = self.regression
        return fit.riesz(representers)[:, :, None, :] * fit.outcomes[:, None, :, None]
