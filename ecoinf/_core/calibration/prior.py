"""The prior, and the constants that were learned from problems with a known answer.

``python -m benchmarks.calibration`` fits them, and scores each source with it left out.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._types import Array
from ..sampling.hamiltonian import Density


@dataclass(frozen=True)
class Constants:
    # The debiased estimate's error beyond sampling, in the paper's unit of bias, σν.
    bias: float = 0.19  # in a 2 × 2 table
    bias_growth: float = 0.23  # the power of the number of gaps by which it grows
    exaggeration: float = 0.71  # how far it overstates the gaps between groups, over the bias
    # The scale of the gaps is log-normal, with these medians at the usual segregation.
    odds_scale: float = 0.79  # log odds
    gap_scale: float = 0.48  # standard deviations between units, for outcomes that are not shares
    scale_spread: float = 0.85
    # How far the gaps in an area, and besides that in one unit, stray from those overall.
    area_shift: float = 0.35
    unit_shift: float = 0.1  # this and the next are round numbers, not fitted
    shift_spread: float = 0.4  # of its log, since some areas are far more unusual than others


FITTED = Constants()

# The scores hardly depend on these, so they are round numbers and not fitted.
BIAS_DF = 4
MOST_GAPS = 20  # the largest table among the problems; the bias is not extrapolated beyond it
SATURATION = 0.4  # the gap, over the bias, beyond which exaggeration levels off
LARGEST_SCALE = 2.0  # of log odds
USUAL_SEGREGATION = 0.1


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
class NonCentered:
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
            center, offset = variance * self.slope, root * points[:, 1:]
            turned = center + offset
            value, gradient = likelihood(turned @ self.axes.T)
            gradient = gradient @ self.axes - precision * turned
            terms = np.log(precision * variance) - precision * turned**2
            by_precision = 1 / precision - turned**2 - variance * (1 + gradient * (center + turned))
            by_u = by_precision.sum(axis=1, keepdims=True) * (self.prior.largest**-2 - precision)
            by_u = (by_u * self.prior.spread - u) * self.stride
            value = value + (terms.sum(axis=1) - u[:, 0] ** 2) / 2
            return value, np.hstack([by_u, gradient * root])

        return posterior
