"""The ridge regression with every group's prediction kept in the range: a quadratic program.

Of its units × groups × outcomes constraints few bind, so it is solved on a working set that grows
until no constraint at all is broken.
"""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from ..._runtime import Runtime
from ..._types import Array, Range
from ...errors import DataError
from ..tables.bounds import adds_to_one, with_remainder
from .fitted import Regression
from .ridge import Ridge
from .solvers import Root

TOLERANCE = 1e-9  # as a share of the outcome's spread
REFINEMENTS = 3  # rounds that add no constraint
BATCH = 30  # constraints added in a round, for each group and outcome


@dataclass(frozen=True)
class Bounded(Regression):
    within_range: Array = field(kw_only=True)

    @property
    def coefficients(self) -> Array:
        return self.within_range


def bounded_coefficients(
    ridge: Ridge, outcomes: Array, limits: Range, exhaustive: bool, runtime: Runtime
) -> Array:
    design, count = ridge.design, outcomes.shape[1]
    root = ridge.solver.inverse_root()
    if not exhaustive:
        scales = np.maximum(outcomes.std(axis=0), 1e-3 * np.abs(outcomes).max(axis=0) + 1e-300)
        return np.hstack(
            [
                _solve(ridge, root, ridge.coefficients[:, [k]], scales[[k], None], limits, runtime)
                for k in range(count)
            ]
        )
    start = ridge.coefficients
    if not adds_to_one(outcomes):
        start = with_remainder(start, np.where(design.penalized, 0.0, 1.0)[:, None])
    # The fit already adds up to one, so move only in ways that keep it so.
    moves = np.linalg.svd(np.ones((1, start.shape[1])))[2][1:].T
    return _solve(ridge, root, start, moves, (0, np.inf), runtime)[:, :count]


def _solve(
    ridge: Ridge, root: Root, start: Array, moves: Array, limits: Range, runtime: Runtime
) -> Array:
    import daqp

    design = ridge.design
    scale, coefficients, working = np.abs(moves).max(), start, np.empty(0, dtype=int)
    whitened: list[Array] = []  # the constraints' normals, where moving by v costs |v|²
    moved, repeats = None, 0
    for _ in runtime.track(itertools.count(), 0, "Bounding"):
        means = design.group_means(coefficients)
        excess = np.maximum(limits[0] - means, means - limits[1]) / scale
        if excess.max() <= TOLERANCE:
            return coefficients
        added = np.setdiff1d(_most_violated(excess), working)
        working = np.concatenate([working, added])
        unit, outcome, group = np.unravel_index(working, means.shape)
        if len(added):
            new = slice(-len(added), None)
            vertices = replace(design[unit[new]], shares=np.eye(design.groups)[group[new]])
            whitened.append(root.transposed_times(vertices.rows().T).T)
        elif repeats == REFINEMENTS:
            break
        else:
            repeats += 1
        normals = np.vstack(whitened)
        rows = (normals[:, :, None] * moves[outcome][:, None, :]).reshape(len(working), -1) / scale
        # Measuring from where we stand corrects the rounding errors of the earlier moves.
        moved = np.zeros(rows.shape[1]) if moved is None else moved
        reached = means.flat[working] / scale - rows @ moved
        low, high = [(end / scale - reached).clip(-1e30, 1e30) for end in limits]
        # The solution lies in the span of the constraints, which is smaller for a wide design.
        span = np.linalg.qr(rows.T)[0] if len(rows) < rows.shape[1] else np.eye(rows.shape[1])
        size = span.shape[1]
        tolerance = TOLERANCE / max(10, 10 * np.linalg.norm(rows, axis=1).max())
        move, _, status, _ = daqp.solve(
            np.eye(size),
            np.zeros(size),
            rows @ span,
            high,
            low,
            primal_tol=tolerance,
            iter_limit=10**6,
        )
        if status < 1:
            break
        step, moved = span @ move - moved, span @ move
        coefficients = coefficients + root.times(step.reshape(normals.shape[1], -1)) @ moves.T
    raise DataError(
        "The bounded regression could not be solved accurately, and no constraint is ever relaxed. "
        "Use a larger penalty or fewer terms, or fit(method='constrained')."
    )


def _most_violated(excess: Array) -> Array:
    """Flat positions of the most broken constraints of each group and outcome."""
    table = excess.reshape(len(excess), -1)
    chosen = []
    for column, values in enumerate(table.T):
        broken = np.flatnonzero(values > TOLERANCE)
        # Units with the same covariates give the same constraint; one of them is enough.
        distinct = np.unique(values[broken], return_index=True)[1]
        chosen.append(broken[distinct[-BATCH:]] * table.shape[1] + column)
    return np.concatenate(chosen)
