"""The prior on the effects, and coordinates in which the posterior is nearly standard normal."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._types import Array
from ...sampling.hamiltonian import Density

GRID = np.linspace(-4, 5, 91)  # of u, for integrating it out


@dataclass(frozen=True)
class Prior:
    """effects = center + θ · basis, where θ | s ~ N(0, s² I).

    1/s² = 1/(median · exp(spread · u))² + 1/largest² for a standard normal u, so that s is
    log-normal until it levels off.
    """

    center: Array  # groups × columns
    basis: Array  # θ × cells, with orthogonal rows
    median: float
    spread: float
    largest: float

    def effects(self, theta: Array) -> Array:
        return self.center + (theta @ self.basis).reshape(-1, *self.center.shape)

    def precision(self, u: Array) -> Array:
        return np.exp(-2 * self.spread * u) / self.median**2 + self.largest**-2

    def sample(self, draws: int, generator: np.random.Generator) -> Array:
        precision = self.precision(generator.standard_normal((draws, 1)))
        return self.effects(generator.standard_normal((draws, len(self.basis))) / precision**0.5)

    def log_density(self, effects: Array) -> Array:
        """Of each draw's contrasts, with u integrated out, less a constant of the table's shape."""
        lengths = (self.basis**2).sum(axis=1)
        theta = (effects - self.center).reshape(len(effects), -1) @ self.basis.T / lengths
        precision, squares = self.precision(GRID), (theta**2).sum(axis=1, keepdims=True)
        terms = (len(lengths) * np.log(precision) - precision * squares - GRID**2) / 2
        peak = terms.max(axis=1, keepdims=True)
        return peak[:, 0] + np.log(np.exp(terms - peak).sum(axis=1)) - np.log(lengths).sum() / 2


def helmert(size: int) -> Array:
    """Orthonormal contrasts, one to a row."""
    steps = np.arange(1, size)[:, None]
    rows = (np.arange(size) < steps) - steps * (np.arange(size) == steps)
    return rows / np.sqrt(steps * (steps + 1))


def interactions(groups: int, columns: int) -> Array:
    """Orthonormal contrasts of the cells, so that nothing depends on the order of either."""
    return np.kron(helmert(groups), helmert(columns) if columns > 1 else np.ones((1, 1)))


@dataclass(frozen=True)
class NonCentered:
    """A partly non-centered parameterization (Papaspiliopoulos, Roberts and Sköld, 2007).

    Were the log likelihood b′θ − θ′Hθ/2, then along H's eigenvectors θ | u would be normal, with
    variance v = 1/(1/s² + h) and mean v b. A point is u and the z-scores (θ − v b)/√v. That
    removes the funnel between θ and its scale, whether the data says much or little. The density
    is exact however poor the quadratic is.
    """

    prior: Prior
    axes: Array  # H's eigenvectors
    curvature: Array  # h, along each axis
    slope: Array  # b, likewise
    scales: Array | float = 1.0  # of u and the z-scores, as the chains found them

    @classmethod
    def of(cls, prior: Prior, theta: Array, gradient: Array, curvature: Array) -> Self:
        values, axes = np.linalg.eigh(curvature)
        return cls(prior, axes, values.clip(0), (gradient + curvature @ theta) @ axes)

    def log_marginal(self, u: Array) -> Array:
        """Of a column of u, with θ integrated out under the quadratic."""
        precision = self.prior.precision(u)
        variance = 1 / (precision + self.curvature)
        terms = np.log(precision * variance) + variance * self.slope**2
        return (terms.sum(axis=1) - u[:, 0] ** 2) / 2

    def theta(self, points: Array) -> tuple[Array, Array]:
        points = points * self.scales
        u = points[:, :1]
        variance = 1 / (self.prior.precision(u) + self.curvature)
        return (variance * self.slope + np.sqrt(variance) * points[:, 1:]) @ self.axes.T, u

    def points(self, theta: Array, u: Array) -> Array:
        variance = 1 / (self.prior.precision(u) + self.curvature)
        scores = (theta @ self.axes - variance * self.slope) / np.sqrt(variance)
        return np.hstack([u, scores]) / self.scales

    def density(self, likelihood: Density) -> Density:
        """log likelihood + Σ (log p − p θ² + log v)/2 − u²/2, with p = 1/s²; √v is a Jacobian."""

        def posterior(points: Array) -> tuple[Array, Array]:
            points = points * self.scales
            u = points[:, :1]
            precision = self.prior.precision(u)
            variance = 1 / (precision + self.curvature)
            mean, deviation = variance * self.slope, np.sqrt(variance)
            theta = mean + deviation * points[:, 1:]
            value, gradient = likelihood(theta @ self.axes.T)
            terms = np.log(precision * variance) - precision * theta**2
            value = value + (terms.sum(axis=1) - u[:, 0] ** 2) / 2

            by_theta = gradient @ self.axes - precision * theta
            theta_by_precision = -variance * (mean + theta) / 2
            by_precision = (1 / precision - theta**2 - variance) / 2 + by_theta * theta_by_precision
            precision_by_u = -2 * self.prior.spread * (precision - self.prior.largest**-2)
            by_u = by_precision.sum(axis=1, keepdims=True) * precision_by_u - u
            return value, np.hstack([by_u, by_theta * deviation]) * self.scales

        return posterior
