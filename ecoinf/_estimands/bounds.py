"""Bounds on estimates that hold with no assumption at all."""

import numpy as np

from .._core.bounds import largest_sum, unit_bounds
from .._core.steps import Steps, evaluate
from .._design.prepare import Prepared
from .._types import Interval
from .functionals import Functionals


def overall_bounds(estimates: Functionals) -> Interval:
    if not estimates.is_linear:
        raise ValueError("Bounds are available for means, counts and contrasts, not for ratios.")
    data, regions, jacobian = estimates.data, estimates.regions, estimates.jacobian
    shares, people = data.design.shares, data.people
    offset = estimates.evaluate(np.zeros(1))
    if estimates.kind in ("means", "counts"):
        ends = unit_bounds(data.outcomes, shares, data.limits)
        present = (shares > 0)[:, None, :]
        means = (regions.means(np.where(present, end, 0), people) for end in ends)
        lower, upper = (jacobian @ values.ravel() for values in means)
        return lower, upper
    totals = regions.sums(people)
    lower, upper = offset.copy(), offset.copy()
    for row in np.flatnonzero(~np.isnan(estimates.values)):
        weights = jacobian[[row]].toarray().reshape(estimates.shape)
        for region in np.flatnonzero(weights.any(axis=(1, 2))).tolist():
            units = regions.members(region)
            scale = data.sizes[units, None] / np.where(totals[region] > 0, totals[region], 1)
            least, most = _extremes(weights[region], scale, data, units)
            lower[row] += least.sum()
            upper[row] += most.sum()
    undefined = np.isnan(estimates.values)
    return np.where(undefined, np.nan, lower), np.where(undefined, np.nan, upper)


def local_bounds(data: Prepared, steps: Steps) -> Interval:
    """Units × estimates, NaN where a group that is needed has nobody."""
    shares = data.design.shares
    absent = np.tile(shares == 0, len(data.outcome_names))
    if not steps:
        lower, upper = (
            end.reshape(absent.shape) for end in unit_bounds(data.outcomes, shares, data.limits)
        )
        return np.where(absent, np.nan, lower), np.where(absent, np.nan, upper)
    offset, jacobian = evaluate(steps, np.zeros(absent.shape[1]))
    matrix, scale = jacobian.toarray(), 1 / np.where(shares > 0, shares, 1)
    ends = [_extremes(row.reshape(-1, shares.shape[1]), scale, data, slice(None)) for row in matrix]
    undefined = np.where(absent @ (matrix != 0).T, np.nan, offset)
    lower, upper = (np.column_stack(end) + undefined for end in zip(*ends))
    return lower, upper


def _extremes(
    weights: np.ndarray, scale: np.ndarray, data: Prepared, units: slice | np.ndarray
) -> Interval:
    margins = (data.outcomes[units], data.design.shares[units], data.limits, data.exhaustive)
    return -largest_sum(-weights, scale, *margins), largest_sum(weights, scale, *margins)
