"""Bounds on estimates that hold with no assumption at all."""

from collections import defaultdict
from functools import partial

import numpy as np

from .._core.inference.steps import Step, Steps, bounds_after, evaluate, spread_through
from .._core.tables.bounds import largest_sum, unit_bounds
from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._types import Array, Interval


def overall_bounds(data: Prepared, regions: Regions, steps: Steps) -> Interval:
    shares, people = data.design.shares, data.people
    low, high = (
        regions.means(np.where(shares[:, None] > 0, end, 0), people).ravel()
        for end in unit_bounds(data.outcomes, shares, data.limits)
    )
    return bounds_after(steps, partial(_of_sums, data, regions, low, high))


def _of_sums(data: Prepared, regions: Regions, low: Array, high: Array, steps: Steps) -> Interval:
    if not steps:
        return low, high
    offset, jacobian = evaluate(steps, np.zeros(len(low)))
    jacobian.eliminate_zeros()
    lower, upper = spread_through(Step(jacobian, offset), low, high)
    # Means of the same units constrain one another. Areas with the same weights share one pass.
    tied = np.flatnonzero((np.diff(jacobian.indptr) > 1) & ~np.isnan(lower))
    cells, by_weights = len(low) // regions.count, defaultdict(list)
    for row in tied.tolist():
        entries = slice(jacobian.indptr[row], jacobian.indptr[row + 1])
        within: dict[int, Array] = defaultdict(lambda: np.zeros(cells))
        for column, weight in zip(jacobian.indices[entries].tolist(), jacobian.data[entries]):
            within[column // cells][column % cells] = weight
        for region, weights in within.items():
            by_weights[weights.tobytes()].append((row, region))
    lower[tied] = upper[tied] = offset[tied]
    totals, every = regions.sums(data.people), np.arange(len(data.sizes))
    for pattern, places in by_weights.items():
        rows, used = np.transpose(places)
        members = [every[regions.members(region)] for region in used]
        units, place = np.concatenate(members), np.repeat(rows, list(map(len, members)))
        people = totals[regions.codes[units]]
        scale = data.sizes[units, None] / np.where(people > 0, people, 1)
        weights = np.frombuffer(pattern).reshape(-1, totals.shape[1])
        for total, end in zip((lower, upper), _extremes(weights, scale, data, units)):
            np.add.at(total, place, end)
    return lower, upper


def local_bounds(data: Prepared, steps: Steps) -> Interval:
    """Units × estimates, NaN where a group that is needed has nobody."""
    return bounds_after(steps, partial(_in_units, data))


def _in_units(data: Prepared, steps: Steps) -> Interval:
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


def _extremes(weights: Array, scale: Array, data: Prepared, units: slice | Array) -> Interval:
    margins = (data.outcomes[units], data.design.shares[units], data.limits, data.exhaustive)
    return -largest_sum(-weights, scale, *margins), largest_sum(weights, scale, *margins)
