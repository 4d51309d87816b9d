"""The nearest table, for every unit at once, that adds up to its outcome and lies in the range."""

import numpy as np

from ..._memory import row_chunks
from ..._types import Array, Range

ACTIVE_SET_ROUNDS = 12
FEASIBLE = 1e-9  # in standard deviations


def conditional_covariance(covariance: Array, shares: Array) -> Array:
    """Σ − Σxx′Σ / x′Σx: what is still unknown once the unit's outcome is seen."""
    along = np.einsum("gij,gj->gi", covariance, shares)
    variance = np.einsum("gi,gi->g", along, shares)
    scaled = along / np.where(variance > 0, variance, np.inf)[:, None]
    return covariance - scaled[:, :, None] * along[:, None, :]


def project(
    means: Array, covariance: Array, shares: Array, outcomes: Array, limits: Range, joint: bool
) -> Array:
    """Project units × outcomes × groups, in the metric of a covariance for each unit and outcome.

    With ``joint``, each group's values also add up, over outcomes, to what the unit's do.
    """
    units, count, groups = means.shape
    if count > 1 and not joint:
        each = [slice(k, k + 1) for k in range(count)]
        parts = [
            project(means[:, k], covariance[:, k], shares, outcomes[:, k], limits, False)
            for k in each
        ]
        return np.concatenate(parts, axis=1)
    tables = np.empty(means.shape)
    for rows in row_chunks(units, (count * groups) ** 2):
        equations = _Equations(shares[rows], outcomes[rows], joint)
        tables[rows] = equations.nearest(means[rows], covariance[rows], limits)
    repair = _repair_table if joint else _repair_column
    return repair(tables, shares, outcomes, limits).clip(*limits)


class _Equations:
    """The equations E b = t that a unit's flattened table must satisfy."""

    def __init__(self, shares: Array, outcomes: Array, joint: bool) -> None:
        (units, groups), count = shares.shape, outcomes.shape[1]
        identity = np.einsum("kl,gj->gklj", np.eye(count), shares).reshape(units, count, -1)
        self.matrix, self.target = identity, outcomes
        if joint:  # one outcome's identity follows from the other equations
            sums = np.broadcast_to(np.tile(np.eye(groups), count), (units, groups, count * groups))
            self.matrix = np.concatenate([identity[:, 1:], sums], axis=1)
            totals = np.repeat(outcomes.sum(axis=1, keepdims=True), groups, axis=1)
            self.target = np.hstack([outcomes[:, 1:], totals])

    def nearest(self, means: Array, blocks: Array, limits: Range) -> Array:
        """b + ΣE′(EΣE′)⁻¹(t − Eb), and then the smallest move that brings it within the range."""
        units, count, groups = means.shape
        start = means.reshape(units, -1)
        covariance = np.einsum("kl,gkij->gkilj", np.eye(count), blocks).reshape(
            units, count * groups, -1
        )
        # A little variance in every direction keeps every possible table within reach.
        diagonal = np.einsum("gii->gi", covariance)
        largest = diagonal.max(axis=1, keepdims=True)
        diagonal += 1e-7 * diagonal + np.where(largest > 0, 1e-12 * largest, 1)
        along = self.matrix @ covariance
        gain = np.linalg.solve(along @ self.matrix.transpose(0, 2, 1), along)
        gap = self.target - np.einsum("gei,gi->ge", self.matrix, start)
        tables = start + np.einsum("ge,gei->gi", gap, gain)
        outside = np.flatnonzero(((tables < limits[0]) | (tables > limits[1])).any(axis=1))
        if len(outside):
            scale = np.sqrt(diagonal[outside])
            remaining = covariance[outside] - along[outside].transpose(0, 2, 1) @ gain[outside]
            remaining /= scale[:, :, None] * scale[:, None, :]
            low, high = [(end - tables[outside]) / scale for end in limits]
            tables[outside] += scale * _smallest_move(remaining, low, high)
        return tables.reshape(means.shape)


def _smallest_move(covariance: Array, low: Array, high: Array) -> Array:
    """Minimize m′C⁺m over low ≤ m ≤ high in the range of C, by primal-dual active sets."""
    size = low.shape[1]
    moves, pending = np.zeros(low.shape), np.arange(len(low))
    side = (low > FEASIBLE).astype(int) - (high < -FEASIBLE)
    for _ in range(ACTIVE_SET_ROUNDS):
        local, floor, ceiling = covariance[pending], low[pending], high[pending]
        active = side != 0
        system = np.where(active[:, :, None] & active[:, None, :], local, 0)
        system[:, np.arange(size), np.arange(size)] += np.where(active, 1e-13, 1)
        goal = np.where(side > 0, floor, np.where(side < 0, ceiling, 0))
        multipliers = np.linalg.solve(system, goal[:, :, None])
        moves[pending] = move = (local @ multipliers)[:, :, 0]
        violated = (move < floor - FEASIBLE).astype(int) - (move > ceiling + FEASIBLE)
        released = side * multipliers[:, :, 0] < -FEASIBLE
        unsettled = (violated != 0).any(axis=1) | released.any(axis=1)
        side = np.where(active, np.where(released, 0, side), violated)[unsettled]
        pending = pending[unsettled]
        if not len(pending):
            return moves
    for unit in pending:  # active sets can cycle, which a solver that adds one at a time cannot
        moves[unit] = _solve_one(covariance[unit], low[unit], high[unit])
    return moves


def _solve_one(covariance: Array, low: Array, high: Array) -> Array:
    import daqp

    eigenvalues, vectors = np.linalg.eigh(covariance)
    root = np.ascontiguousarray(vectors * np.sqrt(np.maximum(eigenvalues, 0)))
    for slack in (FEASIBLE, 1e-6, 1e-3):  # a unit with one possible table has no room for rounding
        upper, lower = np.clip([high + slack, low - slack], -1e30, 1e30)
        move, _, status, _ = daqp.solve(
            np.eye(len(root)), np.zeros(len(root)), root, upper, lower, primal_tol=FEASIBLE
        )
        if status > 0:
            return root @ move
    return np.zeros(len(root))  # the repair that follows still makes the table possible


def _repair_column(tables: Array, shares: Array, outcomes: Array, limits: Range) -> Array:
    """Make the identity exact, by moving every group toward one end of the range."""
    values = tables[:, 0].clip(*limits)
    gap = outcomes - (values * shares).sum(axis=1, keepdims=True)
    room = np.abs(np.where(gap > 0, limits[1], limits[0]) - values)
    room[np.isinf(room)] = 1
    total = (room * shares).sum(axis=1, keepdims=True)
    return (values + room * gap / np.where(total > 0, total, np.inf))[:, None]


def _repair_table(tables: Array, shares: Array, outcomes: Array, limits: Range) -> Array:
    """Make both margins exact: shrink any that is over, then share out what is missing."""
    values, whole = tables.clip(*limits), outcomes.sum(axis=1, keepdims=True)

    def fraction(allowed: Array, found: Array) -> Array:
        return np.divide(allowed, found, where=found > allowed, out=np.ones(found.shape))

    values *= fraction(whole, values.sum(axis=1))[:, None, :]
    values *= fraction(outcomes, np.einsum("gkj,gj->gk", values, shares))[:, :, None]
    of_outcome = np.maximum(outcomes - np.einsum("gkj,gj->gk", values, shares), 0)
    of_group = np.maximum(whole - values.sum(axis=1), 0)
    missing = of_outcome.sum(axis=1, keepdims=True)
    portions = np.divide(
        of_outcome, missing, where=missing > 0, out=outcomes / np.maximum(whole, 1e-300)
    )
    return values + portions[:, :, None] * of_group[:, None, :]
