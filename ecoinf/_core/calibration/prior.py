"""The prior on the effects, and coordinates in which the posterior is nearly standard normal."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._types import Array
from .hamiltonian import Density


@dataclass(frozen=True)
class Prior:
    """θ | s ~ N(0, s² I). s is log-normal in a standard normal u, leveling off at `largest`."""

    median: float
    spread: float
    largest: float

    def precision(self, u: Array) -> Array:
        return np.exp(-2 * self.spread * u) / self.median**2 + self.largest**-2

    def sample(self, draws: int, size: int, generator: np.random.Generator) -> Array:
        precision = self.precision(generator.standard_normal((draws, 1)))
        return generator.standard_normal((draws, size)) / np.sqrt(precision)


@dataclass(frozen=True)
class Coordinates:
    """Were the log likelihood quadratic, θ given u would be normal. A point is its z-scores and u.

    That spares the sampler the funnel between θ and its scale, whether the data says much or
    little. The density is exact however poor the quadratic is.
    """

    prior: Prior
    axes: Array
    curvature: Array  # along each axis
    slope: Array  # at θ = 0
    stride: float = 1.0  # of u

    @classmethod
    def of(cls, prior: Prior, theta: Array, gradient: Array, curvature: Array) -> Self:
        values, axes = np.linalg.eigh(curvature)
        return cls(prior, axes, values.clip(0), (gradient + curvature @ theta) @ axes)

    def log_marginal(self, u: Array) -> Array:
        """Of a column of u, under the quadratic."""
        precision = self.prior.precision(u)
        variance = 1 / (precision + self.curvature)
        terms = np.log(precision * variance) + variance * self.slope**2
        return (terms.sum(axis=1) - u[:, 0] ** 2) / 2

    def theta(self, points: Array) -> tuple[Array, Array]:
        u = points[:, :1] * self.stride
        variance = 1 / (self.prior.precision(u) + self.curvature)
        return (variance * self.slope + np.sqrt(variance) * points[:, 1:]) @ self.axes.T, u

    def points(self, theta: Array, u: Array) -> Array:
        variance = 1 / (self.prior.precision(u) + self.curvature)
        scores = (theta @ self.axes - variance * self.slope) / np.sqrt(variance)
        return np.hstack([u / self.stride, scores])

    def density(self, likelihood: Density) -> Density:
        def posterior(points: Array) -> tuple[Array, Array]:
            u = points[:, :1] * self.stride
            precision = self.prior.precision(u)
            variance = 1 / (precision + self.curvature)
            root = np.sqrt(variance)
            centre, offset = variance * self.slope, root * points[:, 1:]
            turned = centre + offset
            value, gradient = likelihood(turned @ self.axes.T)
            gradient = gradient @ self.axes - precision * turned
            terms = np.log(precision * variance) - precision * turned**2
            by_precision = 1 / precision - turned**2 - variance * (1 + gradient * (centre + turned))
            by_u = by_precision.sum(axis=1, keepdims=True) * (self.prior.largest**-2 - precision)
            by_u = (by_u * self.prior.spread - u) * self.stride
            value = value + (terms.sum(axis=1) - u[:, 0] ** 2) / 2
            return value, np.hstack([by_u, gradient * root])

        return posterior
