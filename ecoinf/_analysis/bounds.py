"""Bounds on estimates that hold with no assumption at all."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.bounds import largest_sum, unit_bounds
from .._design.prepare import Prepared
from .._messages import quoted
from .._report.presented import Presented
from .._report.tables import Report, per_unit_report, sections
from .._types import Interval
from .functionals import Functionals, Keys, Step

MEANING = (
    "The true values lie within these Duncan-Davis bounds whatever the confounding: they use "
    "only each unit's shares, its outcome and the outcome's range."
)


def overall_bounds(estimates: Functionals) -> Interval:
    if not estimates.is_linear:
        raise ValueError("Bounds are available for means, counts and contrasts, not for ratios.")
    data, regions, jacobian = estimates.data, estimates.regions, estimates.jacobian
    shares, people = data.design.shares, estimates.fit.people
    offset = estimates.evaluate(np.zeros(estimates.base.shape))[0]
    if estimates.kind in ("means", "counts"):
        ends = unit_bounds(data.outcomes, shares, data.limits)
        present = (shares > 0)[:, None, :]
        means = (regions.means(np.where(present, end, 0), people) for end in ends)
        lower, upper = (jacobian @ values.ravel() for values in means)
        return lower, upper
    totals = regions.sums(people)
    lower, upper = offset.copy(), offset.copy()
    for row in np.flatnonzero(~np.isnan(estimates.values)):
        weights = jacobian[[row]].toarray().reshape(estimates.base.shape)
        for region in np.flatnonzero(weights.any(axis=(1, 2))).tolist():
            units = regions.members(region)
            scale = data.sizes[units, None] / np.where(totals[region] > 0, totals[region], 1)
            least, most = _extremes(weights[region], scale, data, units)
            lower[row] += least.sum()
            upper[row] += most.sum()
    undefined = np.isnan(estimates.values)
    return np.where(undefined, np.nan, lower), np.where(undefined, np.nan, upper)


def local_bounds(data: Prepared, step: Step | None) -> Interval:
    """Units × estimates, NaN where a group that is needed has nobody."""
    shares = data.design.shares
    absent = np.tile(shares == 0, len(data.outcome_names))
    if step is None:
        lower, upper = (
            end.reshape(absent.shape) for end in unit_bounds(data.outcomes, shares, data.limits)
        )
        return np.where(absent, np.nan, lower), np.where(absent, np.nan, upper)
    matrix, scale = step.matrix.toarray(), 1 / np.where(shares > 0, shares, 1)
    ends = [_extremes(row.reshape(-1, shares.shape[1]), scale, data, slice(None)) for row in matrix]
    undefined = np.where(absent @ (matrix != 0).T, np.nan, step.offset)
    lower, upper = (np.column_stack(end) + undefined for end in zip(*ends))
    return lower, upper


def _extremes(
    weights: np.ndarray, scale: np.ndarray, data: Prepared, units: slice | np.ndarray
) -> Interval:
    margins = (data.outcomes[units], data.design.shares[units], data.limits, data.exhaustive)
    return -largest_sum(-weights, scale, *margins), largest_sum(weights, scale, *margins)


def impossible_notes(
    estimates: Functionals, bounds: Interval | None, marked: bool = True
) -> tuple[list[str], np.ndarray]:
    low, high = estimates.limits() if bounds is None else bounds
    slack = 1e-8 * np.maximum(np.abs(estimates.values), 1)
    outside = (estimates.values < low - slack) | (estimates.values > high + slack)
    labels = quoted((estimates.keys.labels[at] for at in np.flatnonzero(outside)), 6)
    mark = " (marked !)" if marked else ""
    note = (
        f"Outside the bounds that the data allows, and so impossible{mark}: {labels}. The "
        "cause is confounding or noise. Try fit(method='constrained'), other covariates, or "
        "merging small groups."
    )
    return [note] if outside.any() else [], outside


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
        self._local = local
        if local:
            if estimates.regions.count > 1 or estimates.of_counts:
                raise ValueError(
                    "Local bounds are for the means of a fit or subset, or a contrast."
                )
            if not estimates.is_linear:
                raise ValueError("Bounds are not available for ratios.")
            offset = estimates.evaluate(np.zeros(estimates.base.shape))[0]
            step = Step(estimates.jacobian, offset) if estimates.steps else None
            lower, upper = (end.ravel() for end in local_bounds(estimates.data, step))
            frame = pd.DataFrame(unit_keys(estimates.data, estimates.keys))
            inside = np.repeat(estimates.regions.codes == 0, len(estimates.values))
            self._frame = frame.assign(lower=lower, upper=upper)[inside].reset_index(drop=True)
        else:
            lower, upper = overall_bounds(estimates)
            frame = estimates.keys.frame().assign(lower=lower, upper=upper)
            self._frame = frame.set_axis(estimates.keys.labels)
        self._notes = [MEANING]
        if np.isinf(estimates.data.limits).all():
            self._notes.append(
                "The outcome has no range, so pass outcome_range= for finite bounds."
            )

    def summary_frame(self) -> pd.DataFrame:
        """Columns ``outcome, group, lower, upper``, after ``unit`` if local."""
        return self._frame.copy()

    def plot(self, ax: Any = None) -> Any:
        """Draw the bounds as bars."""
        from .._report.estimate_plots import plot_bounds

        return plot_bounds(self._frame, self._local, ax)

    def _report(self) -> Report:
        if self._local:
            return per_unit_report("Bounds in Each Unit", self._frame, self._notes)
        return Report("Bounds", [], sections(self._frame), self._notes)
