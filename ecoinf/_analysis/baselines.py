"""The simpler estimates that readers will ask about, beside the fitted one."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.kronecker import Kronecker
from .._core.ridge import fit_ridge
from .._report.presented import Presented
from .._report.tables import Report, sections
from .._runtime import SERIAL
from .bounds import overall_bounds
from .functionals import Functionals


class Baselines(Presented):
    """Estimates by several methods, from `Results.baselines`."""

    def __init__(self, whole: Functionals, threshold: float) -> None:
        if not 0.5 <= threshold <= 1:
            raise ValueError(f"homogeneous must be a share from 0.5 to 1, not {threshold!r}.")
        data, design = whole.data, whole.data.design
        plain = Kronecker(design.shares, design.basis[:, :1], design.weights)
        alike = design.shares >= threshold - 1e-12
        each = data.outcomes[:, :, None]
        lower, upper = overall_bounds(whole)
        self._threshold = threshold
        self._frame = (
            whole.keys.frame()
            .set_axis(whole.keys.labels)
            .assign(
                estimate=whole.values,
                goodman=fit_ridge(plain, data.outcomes, 0, SERIAL).coefficients.T.ravel(),
                neighborhood=whole.regions.means(each, data.people).ravel(),
                homogeneous=whole.regions.means(each, data.sizes[:, None] * alike).ravel(),
                homogeneous_units=np.tile(alike.sum(axis=0), len(data.outcome_names)),
                lower=lower,
                upper=upper,
            )
        )

    def summary_frame(self) -> pd.DataFrame:
        """A row for each estimate.

        After the labels come ``estimate``, ``goodman``, ``neighborhood``, ``homogeneous`` with
        its number of ``homogeneous_units``, and the bounds ``lower`` and ``upper``.
        """
        return self._frame.copy()

    def plot(self, ax: Any = None, *, outcome: str | None = None) -> Any:
        """Draw each method's estimate over the bounds."""
        from .._report.estimate_plots import plot_baselines

        return plot_baselines(self._frame, outcome, ax)

    def _report(self) -> Report:
        notes = [
            "Goodman's regression uses no covariates. The neighborhood model gives every group "
            "its unit's average: right if people in one unit are alike, as for air pollution.",
            "Homogeneous is the mean outcome of the units (counted beside it) where the group is "
            f"at least {self._threshold:.0%} of the people. min and max need no assumption.",
        ]
        names = {"goodman": "Goodman", "homogeneous_units": "units", "lower": "min", "upper": "max"}
        return Report("Comparison with Simpler Methods", [], sections(self._frame, names), notes)
