"""The Duncan-Davis bounds as a table and a plot."""

import numpy as np
import pandas as pd

from .._design.prepare import Prepared
from .._estimands.bounds import local_bounds
from .._estimands.functionals import Functionals, Keys
from .._report.layout import Report
from .._report.plots.estimates import chosen, plot_bounds
from .._report.presented import Presented
from .._report.tables import per_unit_report, sections
from .._types import Axes, Names
from .._views.plots import scale_of

MEANING = (
    "The true values lie within these Duncan-Davis bounds whatever the confounding: they use "
    "only each unit's shares, its outcome and the outcome's range."
)


def unit_keys(data: Prepared, keys: Keys) -> dict[str, object]:
    """The leading columns of a frame with a row for each unit and estimate."""
    units, cells = len(data.index), len(keys.cell)
    repeated = np.tile(np.arange(cells), units)
    return {
        "unit": data.index.to_flat_index().repeat(cells),
        "outcome": pd.Index(keys.outcome)[repeated],
        "group": pd.Index(keys.group)[repeated],
    }


class Bounds(Presented):
    """Duncan-Davis bounds, from `Estimates.bounds`."""

    def __init__(self, estimates: Functionals, local: bool) -> None:
        self._local, self._is_percent = local, scale_of(estimates, None).is_percent
        if local:
            if estimates.regions.count > 1 or estimates.of_counts or estimates.base.combination:
                raise ValueError(
                    "Local bounds are for the means of a fit or subset, or a contrast."
                )
            lower, upper = (end.ravel() for end in local_bounds(estimates.data, estimates.steps))
            frame = pd.DataFrame(unit_keys(estimates.data, estimates.keys))
            inside = np.repeat(estimates.regions.codes == 0, len(estimates.values))
            self._frame = frame.assign(lower=lower, upper=upper)[inside].reset_index(drop=True)
        else:
            lower, upper = estimates.bounds
            frame = estimates.keys.frame(lower=lower, upper=upper)
            self._frame = frame.set_axis(estimates.keys.labels)
        self._notes = [MEANING]
        if not estimates.is_linear and estimates.kind == "contrast":
            self._notes.append("For a contrast of ratios, the bounds may be wider than necessary.")
        if np.isinf(estimates.data.limits).all():
            self._notes.append(
                "The outcome has no range, so pass outcome_range= for finite bounds."
            )

    def summary_frame(self) -> pd.DataFrame:
        """Columns ``outcome, group, lower, upper``, after ``unit`` if local."""
        return self._frame.copy()

    def plot(
        self, ax: Axes | None = None, *, outcome: Names | None = None, group: Names | None = None
    ) -> Axes:
        """Draw the bounds as bars; local ones for the first outcome and group that are chosen."""
        frame = self._frame.iloc[chosen(self._frame, outcome, group)]
        return plot_bounds(frame, self._local, self._is_percent, ax)

    def _report(self) -> Report:
        if self._local:
            return per_unit_report("Duncan-Davis Bounds in Each Unit", self._frame, self._notes)
        return Report("Duncan-Davis Bounds", [], sections(self._frame), self._notes)
