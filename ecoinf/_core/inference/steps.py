"""Sums, differences and ratios of group means, as a chain of steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..._types import Array, Interval, Sparse

ZERO = 1e-12


@dataclass(frozen=True)
class Step:
    """v ↦ (matrix · v + offset) / (divisor · v)."""

    matrix: Sparse
    offset: Array | float = 0.0
    divisor: Sparse | None = None

    @property
    def is_selection(self) -> bool:
        """Whether the step only picks values out."""
        one_each = (np.diff(self.matrix.indptr) == 1).all() and (self.matrix.data == 1).all()
        return bool(one_each and self.divisor is None and not np.any(self.offset))

    def apply(self, values: Array) -> tuple[Array, Sparse]:
        """The new values and their derivatives."""
        numerator = self.matrix @ values + self.offset
        if self.divisor is None:
            return numerator, self.matrix
        denominator = self.divisor @ values
        usable = np.abs(denominator) > ZERO
        inverse = np.divide(1, denominator, where=usable, out=np.zeros(len(numerator)))
        ratio = numerator * inverse
        slope = self.matrix - sparse.diags(np.nan_to_num(ratio)) @ self.divisor
        return np.where(usable, ratio, np.nan), sparse.diags(inverse) @ slope


Steps: TypeAlias = tuple[Step, ...]


def evaluate(steps: Steps, means: Array) -> tuple[Array, Sparse]:
    """The values and their derivatives in the means."""
    values = means.ravel()
    jacobian = sparse.identity(len(values), format="csr")
    for step in steps:
        values, slope = step.apply(values)
        jacobian = sparse.csr_matrix(slope @ jacobian)
    return values, jacobian


def on_draws(steps: Steps, draws: Array) -> Array:
    """The steps applied to each row."""
    for step in steps:
        below = 1.0 if step.divisor is None else draws @ step.divisor.T
        draws = (draws @ step.matrix.T + step.offset) / np.where(abs(below) > ZERO, below, np.nan)
    return draws


def are_linear(steps: Steps) -> bool:
    return all(step.divisor is None for step in steps)


def bounds_after(steps: Steps, linear: Callable[[Steps], Interval]) -> Interval:
    """Bounds after any steps, given those after linear ones, with estimates on the last axis."""
    if are_linear(steps):
        return linear(steps)
    before, step = steps[:-1], steps[-1]
    if step.divisor is None:
        return spread_through(step, *bounds_after(before, linear))
    low, high = bounds_after((*before, Step(step.matrix, step.offset)), linear)
    others = step.divisor - step.matrix
    if others.min() >= 0 and not np.any(step.offset):
        # A part of a whole is least when the other parts are greatest, and both can be so at once.
        least, most = bounds_after((*before, Step(others)), linear)
        if not (low < -ZERO).any() and not (least < -ZERO).any():
            return _share(low, most, 0), _share(high, least, 1)
    least, most = bounds_after((*before, Step(step.divisor)), linear)
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.where(least == 0, 0.0, least), np.where(most == 0, -0.0, most)
        corners = np.array([top / below for top in (low, high) for below in ends])
    lower, upper = np.fmin.reduce(corners), np.fmax.reduce(corners)
    anything = ((least < 0) & (most > 0)) | np.isnan(lower)
    undefined = np.where(np.isnan(low) | np.isnan(least), np.nan, 0)
    lower, upper = np.where(anything, -np.inf, lower), np.where(anything, np.inf, upper)
    return lower + undefined, upper + undefined


def spread_through(step: Step, low: Array, high: Array) -> Interval:
    """A linear step's range if each of its inputs could be anywhere in its own."""
    # Older SciPy shares the indices with the original, which pruning would then corrupt.
    up, down = step.matrix.maximum(0).copy(), step.matrix.minimum(0).copy()
    for part in (up, down):
        part.eliminate_zeros()
    return low @ up.T + high @ down.T + step.offset, high @ up.T + low @ down.T + step.offset


def _share(part: Array, others: Array, otherwise: float) -> Array:
    unsettled = (part + others < 1e-9) | np.isinf(part)
    return np.where(unsettled, otherwise, part / np.where(unsettled, 1, part + others)).clip(0, 1)
