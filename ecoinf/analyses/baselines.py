"""The simpler estimates that readers will ask about, beside the fitted one."""

import numpy as np
import pandas as pd

from .._design.prepare import Prepared
from .._estimands.functionals import Functionals
from .._report.estimate_plots import plot_baselines
from .._report.presented import Presented
from .._report.tables import Report, sections
from .._types import Axes


def _goodman(data: Prepared, units: slice | np.ndarray) -> np.ndarray:
    """Outcomes × groups, from these units alone; NaN if they cannot tell the groups apart."""
    root, shares = np.sqrt(data.design.weights[units, None]), data.design.shares[units]
    means, _, rank, _ = np.linalg.lstsq(root * shares, root * data.outcomes[units], rcond=None)
    present = shares.any(axis=0)
    return np.where(present & (rank == present.sum()), means.T, np.nan)


class Baselines(Presented):
    """Estimates by several methods, from `Estimates.baselines`."""

    def __init__(self, estimates: Functionals, threshold: float) -> None:
        if not 0.5 <= threshold <= 1:
            raise ValueError(f"homogeneous must be a share from 0.5 to 1, not {threshold!r}.")
        data, regions = estimates.data, estimates.regions
        alike, each = data.design.shares >= threshold - 1e-12, data.outcomes[:, :, None]
        means = {
            "goodman": np.stack([_goodman(data, regions.members(r)) for r in range(regions.count)]),
            "neighborhood": regions.means(each, data.people),
            "homogeneous": regions.means(each, data.sizes[:, None] * alike),
        }
        counts = np.broadcast_to(regions.sums(1 * alike)[:, None], estimates.shape).ravel()
        involved = np.split(estimates.jacobian.indices, estimates.jacobian.indptr[1:-1])
        lower, upper = estimates.bounds
        self._threshold = threshold
        self._frame = estimates.keys.frame(
            estimate=estimates.values,
            **{name: estimates.evaluate(values) for name, values in means.items()},
            homogeneous_units=[int(min(counts[at], default=0)) for at in involved],
            lower=lower,
            upper=upper,
        ).set_axis(estimates.keys.labels)

    def summary_frame(self) -> pd.DataFrame:
        """A row for each estimate.

        After the labels come ``estimate``, ``goodman``, ``neighborhood``, ``homogeneous`` with
        its number of ``homogeneous_units``, and the bounds ``lower`` and ``upper``.
        """
        return self._frame.copy()

    def plot(self, ax: Axes | None = None, *, outcome: str | None = None) -> Axes:
        """Draw each method's estimate over the bounds."""
        return plot_baselines(self._frame, outcome, ax)

    def _report(self) -> Report:
        notes = [
            "Goodman's regression uses no covariates. The neighborhood model gives every group "
            "its unit's average: right if people in one unit are alike, as for air pollution.",
            "Homogeneous is the mean outcome of the units (counted beside it) where the group is "
            f"at least {self._threshold:.0%} of the people. min and max need no assumption.",
        ]
        names = {"goodman": "Goodman", "homogeneous_units": "units", "lower": "min", "upper": "max"}
        unbounded = [end for end in ("lower", "upper") if np.isinf(self._frame[end]).all()]
        shown = sections(self._frame.drop(columns=unbounded), names)
        return Report("Comparison with Simpler Methods", [], shown, notes)
