"""The regression's own group means, averaged over people."""

from typing import Self

from .._design.prepare import Prepared
from .._messages import Log
from .._types import Array
from .fit import Fit
from .options import FitOptions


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
