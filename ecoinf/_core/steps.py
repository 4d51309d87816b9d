"""Sums, differences and ratios of group means, as a chain of steps."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .._types import Array, Interval, Range, Sparse


@dataclass(frozen=True)
class Step:
    """v ↦ (matrix · v + offset) / (divisor · v)."""

    matrix: Sparse
    offset: Array | float = 0.0
    divisor: Sparse | None = None

    def apply(self, values: Array) -> tuple[Array, Sparse]:
        """The new values and their derivatives."""
        numerator = self.matrix @ values + self.offset
        if self.divisor is None:
            return numerator, self.matrix
        denominator = self.divisor @ values
        usable = np.abs(denominator) > 1e-12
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


def are_linear(steps: Steps) -> bool:
    return all(step.divisor is None for step in steps)


def limits_after(steps: Steps, limits: Range, cells: int) -> Interval:
    """What each estimate can be at all, given the outcome's range."""
    low, high = (np.full(cells, end) for end in limits)
    for step in steps:
        if step.divisor is not None:
            is_part = (step.divisor - step.matrix).min() >= 0 and not np.any(step.offset)
            positive = (
                min(low.min(), step.matrix.min(), step.divisor.min(), np.min(step.offset)) >= 0
            )
            rows = step.matrix.shape[0]
            low = np.full(rows, 0.0 if positive else -np.inf)
            high = np.full(rows, 1.0 if positive and is_part else np.inf)
            continue
        # Older SciPy shares the indices with the original, which pruning would then corrupt.
        up, down = step.matrix.maximum(0).copy(), step.matrix.minimum(0).copy()
        for part in (up, down):
            part.eliminate_zeros()
        low, high = up @ low + down @ high + step.offset, up @ high + down @ low + step.offset
    return low, high
