"""The arithmetic of omitted-variable bias (Chernozhukov et al., "Long Story Short")."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ..regression.fitted import Regression, Representers


def multiplier(r2_outcome: Array, r2_riesz: Array, rho: Array | float) -> Array:
    """The bias bound in units of σν: |ρ| √(r2_outcome · r2_riesz / (1 − r2_riesz))."""
    product = rho**2 * r2_outcome * r2_riesz
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(product == 0, 0.0, np.sqrt(product / (1 - r2_riesz)))


def equal_strength(bias_in_scales: Array, rho: float) -> Array:
    """The value of both parameters at which the bound reaches a bias."""
    with np.errstate(divide="ignore", invalid="ignore"):
        f = (bias_in_scales / rho) ** 2
        # (√(f² + 4f) − f) / 2, in a form that survives a huge f.
        return np.where(bias_in_scales == 0, 0.0, 2 / (np.sqrt(1 + 4 / f) + 1))


@dataclass(frozen=True)
class Pieces:
    """Estimates as sums of (a contrast of outcomes) × (a contrast of groups and regions).

    The bias of each piece is bounded by its own σν. Most estimates are a single piece.
    """

    owner: Array
    outcomes: Array  # outcomes × pieces
    groups: Array  # (regions · groups) × pieces

    @classmethod
    def of(cls, jacobian: Array) -> "Pieces":
        owners, outcomes, groups = [], [], []
        count = jacobian.shape[2]
        for owner, weights in enumerate(jacobian.transpose(0, 2, 1, 3)):
            left = weights.reshape(count, -1)
            split = _proportional_rows(left)
            by_group = [(group, outcome) for outcome, group in _proportional_rows(left.T)]
            for outcome, group in min(split, by_group, key=len):
                owners.append(owner)
                outcomes.append(outcome)
                groups.append(group)
        return cls(np.array(owners), np.array(outcomes).T, np.array(groups).T)

    def total(self, values: Array) -> Array:
        """Sum the last axis over each estimate's pieces."""
        starts = np.flatnonzero(np.diff(self.owner, prepend=-1))
        return np.add.reduceat(values, starts, axis=-1)

    def largest(self, values: Array) -> Array:
        return np.maximum.reduceat(values, np.flatnonzero(np.diff(self.owner, prepend=-1)))

    def residual_squares(self, fit: Regression) -> Array:
        """Terms that average to σ²."""
        weighted = np.count_nonzero(fit.design.weights)
        correction = weighted / fit.ridge.df_resid if fit.sees_own_unit else 1
        return correction * fit.design.weights[:, None] * (fit.residuals @ self.outcomes) ** 2

    def nu_squared(self, fit: Regression, representers: Representers) -> Array:
        """ν² = mean(2 u a(e_j, z) − w a²), in which Σ u a(e_j, z) = M′θ."""
        a = representers.a.reshape(fit.design.units, -1) @ self.groups
        inner = (representers.functionals @ self.groups) * (representers.coefficients @ self.groups)
        return np.maximum(2 * inner.sum(axis=0) - fit.design.weights @ a**2, 0) / len(a)

    def nu_influence(self, fit: Regression, representers: Representers) -> Array:
        """Influence values of ν², allowing for the estimated normalization of u."""
        design, u = fit.design, representers.u
        vertices = design.group_means(representers.coefficients @ self.groups)
        weights = self.groups.reshape(*u.shape[1:], -1)
        a = representers.a.reshape(design.units, -1) @ self.groups
        influence = -design.weights[:, None] * a**2
        for group in range(design.groups):
            at_vertex, within = vertices[:, :, group], u[:, :, group]
            means = within.T @ at_vertex / design.units
            influence += 2 * (within @ weights[:, group]) * at_vertex
            influence -= 2 * within @ (weights[:, group] * means)
        return influence - influence.mean(axis=0)


def _proportional_rows(matrix: Array) -> list[tuple[Array, Array]]:
    """The matrix as a sum of outer products, one for each set of proportional rows."""
    pieces, norms = [], np.linalg.norm(matrix, axis=1)
    left = norms > 1e-14 * norms.max()
    while left.any():
        direction = matrix[left.argmax()]
        loadings = matrix @ direction / (direction @ direction)
        errors = np.linalg.norm(matrix - np.outer(loadings, direction), axis=1)
        same = left & (errors <= 1e-10 * norms)
        pieces.append((np.where(same, loadings, 0), direction))
        left &= ~same
    return pieces or [(np.zeros(len(matrix)), matrix[0])]


def scale_and_influence(
    sigma_terms: Array, nu_squared: Array, nu_influence: Array
) -> tuple[Array, Array]:
    """σν and its influence values."""
    sigma_squared = sigma_terms.mean(axis=0)
    scale = np.sqrt(sigma_squared * nu_squared)
    influence = sigma_squared * nu_influence + nu_squared * (sigma_terms - sigma_squared)
    return scale, influence / (2 * np.where(scale > 0, scale, np.inf))


@dataclass(frozen=True)
class Exposure:
    """What the bounds need of each estimate: σν, and the joint variance of it and the estimate."""

    scale: Array
    variance: Array
    covariance: Array
    scale_variance: Array

    def std_err(self, multiple: Array) -> Array:
        """Of the estimate plus a multiple of σν."""
        with np.errstate(invalid="ignore"):
            slope = 2 * self.covariance + multiple * self.scale_variance
            variance = self.variance + multiple * slope
        return np.sqrt(np.maximum(variance, 0))
