"""Duncan–Davis bounds: what each unit's margins alone allow."""

import numpy as np

from ..._types import Array, Range


def adds_to_one(outcomes: Array) -> bool:
    return outcomes.shape[1] > 1 and bool(np.abs(outcomes.sum(axis=1) - 1).max() <= 1e-9)


def with_remainder(values: Array, whole: Array | float = 1) -> Array:
    """One more outcome, on the second axis, for what the others leave of the whole."""
    return np.concatenate([values, whole - values.sum(axis=1, keepdims=True)], axis=1)


def unit_bounds(outcomes: Array, shares: Array, limits: Range) -> tuple[Array, Array]:
    """Units × outcomes × groups. A group with nobody in a unit gets the whole range."""
    low, high = limits
    x, y = shares[:, None, :], outcomes[:, :, None]
    present, alone = x > 0, (shares > 0).sum(axis=1)[:, None, None] == 1

    def when_others_are_at(end: float) -> Array:
        if np.isinf(end):
            return np.where(alone, y, -end) + 0 * x
        return end + (y - end) / np.where(present, x, 1)

    lower = np.where(present, np.maximum(low, when_others_are_at(high)), low)
    upper = np.where(present, np.minimum(high, when_others_are_at(low)), high)
    return np.minimum(lower, upper), upper


def largest_sum(
    weights: Array, unit_weights: Array, outcomes: Array, shares: Array, limits: Range, joint: bool
) -> Array:
    """Each unit's maximum of Σ weights[k, j] · unit_weights[j] · x_j B_kj.

    With ``joint``, the outcomes are exclusive shares, so a group's cannot add up to over one.
    """
    used = np.flatnonzero(np.abs(weights).sum(axis=1))
    if not joint or len(used) < 2:
        parts = (_knapsack(weights[k] * unit_weights, outcomes[:, k], shares, limits) for k in used)
        return sum(parts, np.zeros(len(shares)))
    outcomes = np.maximum(with_remainder(outcomes), 0)
    weights = np.vstack([weights, np.zeros(weights.shape[1])])
    masses = shares * outcomes.sum(axis=1, keepdims=True)
    left, singular, right = np.linalg.svd(weights)
    if singular[1] > 1e-12 * singular[0]:
        return _transport(weights * unit_weights[:, None, :], outcomes, masses)
    return _sorted_matching(left[:, 0] * singular[0], right[0] * unit_weights, outcomes, masses)


def _knapsack(values: Array, outcome: Array, shares: Array, limits: Range) -> Array:
    """Start every group at the bottom of the range, then fill the most valuable first."""
    low, high = limits
    present = shares > 0
    if np.isinf(low) and np.isinf(high):
        best, worst = np.where(present, values, -np.inf), np.where(present, values, np.inf)
        level = best.max(axis=1) - worst.min(axis=1) <= 1e-12 * np.abs(values).max(axis=1)
        return np.where(level, best.max(axis=1) * outcome, np.inf)
    if np.isinf(low):
        return _knapsack(-values, -outcome, shares, (-high, -low))
    order = np.argsort(-values, axis=1)
    room = np.where(present, np.where(present, shares, 1) * (high - low), 0)
    filled = np.minimum(np.take_along_axis(room, order, 1).cumsum(axis=1), (outcome - low)[:, None])
    poured = np.diff(filled, axis=1, prepend=0)
    return (np.take_along_axis(values, order, 1) * poured + values * shares * low).sum(axis=1)


def _sorted_matching(by_outcome: Array, by_group: Array, outcomes: Array, masses: Array) -> Array:
    """When values are products, matching both margins in sorted order is optimal."""
    outcome_order, group_order = np.argsort(by_outcome), np.argsort(by_group, axis=1)
    rows = outcomes[:, outcome_order].cumsum(axis=1)
    columns = np.take_along_axis(masses, group_order, 1).cumsum(axis=1)
    cumulative = np.minimum(rows[:, :, None], columns[:, None, :])
    table = np.diff(np.diff(cumulative, axis=1, prepend=0), axis=2, prepend=0)
    return np.einsum("gkj,k,gj->g", table, by_outcome[outcome_order], np.sort(by_group, axis=1))


def _transport(values: Array, outcomes: Array, masses: Array, batch: int = 500) -> Array:
    """The transportation problem: max Σ values · table, given both margins, as a linear program."""
    from scipy import sparse
    from scipy.optimize import linprog

    _, count, groups = values.shape
    margins = np.vstack(
        [np.kron(np.eye(count), np.ones(groups)), np.kron(np.ones(count), np.eye(groups))[:-1]]
    )
    best = []
    for start in range(0, len(values), batch):
        part = values[start : start + batch].reshape(-1, count * groups)
        scaled = part / np.maximum(np.abs(part).max(axis=1, keepdims=True), 1e-300)
        solution = linprog(
            -scaled.ravel(),
            A_eq=sparse.kron(sparse.identity(len(part)), sparse.csr_matrix(margins), "csr"),
            b_eq=np.hstack([outcomes, masses[:, :-1]])[start : start + batch].ravel(),
        )
        if not solution.success:
            raise ArithmeticError(f"The linear program for the bounds failed: {solution.message}")
        best.append((part * solution.x.reshape(part.shape)).sum(axis=1))
    return np.concatenate(best)
