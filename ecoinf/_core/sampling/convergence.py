"""Whether Markov chains have converged: rank-normalized split R-hat and effective sample sizes.

The source is Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Bayesian Analysis 16(2).
Every function takes iterations × chains × quantities, and gives a value for each quantity.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._types import Array

TAILS = (0.05, 0.95)


@dataclass(frozen=True)
class Convergence:
    """NaN for a quantity that is the same in every draw."""

    rhat: Array
    ess_bulk: Array
    ess_tail: Array

    @classmethod
    def of(cls, draws: Array) -> Self:
        """From iterations × chains × any further axes, which the results keep."""
        flat = draws.reshape(*draws.shape[:2], math.prod(draws.shape[2:]))
        halves = _split(flat)
        scores = _normal_scores(halves)
        folded = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
        below = [halves <= end for end in np.quantile(flat, TAILS, axis=(0, 1))]
        found = (
            np.fmax(_rhat(scores), _rhat(folded)),
            effective_sample_size(scores),
            np.fmin(*(effective_sample_size(each.astype(float)) for each in below)),
        )
        return cls(*(values.reshape(draws.shape[2:]) for values in found))

    def passes(self, rhat: float, effective: float) -> bool:
        return self.largest_rhat <= rhat and self.fewest_effective >= effective

    @property
    def largest_rhat(self) -> float:
        return float(np.fmax.reduce(self.rhat, axis=None, initial=1.0))

    @property
    def fewest_effective(self) -> float:
        sizes = np.fmin(self.ess_bulk, self.ess_tail)
        return float(np.fmin.reduce(sizes, axis=None, initial=np.inf))


def effective_sample_size(draws: Array) -> Array:
    """S / τ, where τ = 1 + 2 Σ ρ_t is summed over Geyer's initial monotone sequence."""
    length, chains = draws.shape[:2]
    within, total = _variances(draws)
    spectrum = np.fft.rfft(draws - draws.mean(axis=0), 2 * length, axis=0)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = np.fft.irfft(power, 2 * length, axis=0)[:length] / length
    rho = 1 - (within - autocovariance) / np.where(total > 0, total, np.nan)
    rho[0] = np.where(total > 0, 1, np.nan)
    # Sums of adjacent pairs are positive and decreasing, and are cut where noise says not.
    count = max((length - 1) // 2, 1)
    even = rho[: 2 * count : 2]
    pairs = np.minimum.accumulate(even + rho[1 : 2 * count : 2], axis=0)
    kept = np.minimum((pairs > 0).sum(axis=0), count - 1)
    summed = (pairs * (np.arange(count)[:, None] < kept)).sum(axis=0)
    next_even = np.take_along_axis(even, kept[None], axis=0)[0]
    tau = 2 * summed - 1 + np.maximum(next_even, 0)
    return length * chains / np.maximum(tau, 1 / np.log10(length * chains))


def _rhat(draws: Array) -> Array:
    within, total = _variances(draws)
    with np.errstate(divide="ignore", invalid="ignore"):  # chains that never move give infinity
        return np.sqrt(total / within)


def _variances(draws: Array) -> tuple[Array, Array]:
    """W, the mean variance within chains, and var⁺ = W (n − 1)/n + that between them."""
    within = draws.var(axis=0, ddof=1).mean(axis=0)
    between = draws.mean(axis=0).var(axis=0, ddof=1)
    total = within * (len(draws) - 1) / len(draws) + between
    return within, np.where(np.ptp(draws, axis=(0, 1)) > 0, total, 0)


def _split(draws: Array) -> Array:
    """Each chain's two halves as chains of their own, so that a drift shows as a difference."""
    half = len(draws) // 2
    return np.concatenate([draws[:half], draws[-half:]], axis=1)


def _normal_scores(draws: Array) -> Array:
    """Φ⁻¹((rank − 3/8) / (S + 1/4)) among all S draws, with tied draws at their mean rank."""
    from scipy.special import ndtri

    rows = np.ascontiguousarray(draws.reshape(-1, draws.shape[2]).T)
    size = rows.shape[1]
    order = rows.argsort(axis=1)
    rises = np.diff(np.take_along_axis(rows, order, axis=1), axis=1) > 0
    edge = np.ones((len(rows), 1), dtype=bool)
    positions = np.arange(size)
    first = np.maximum.accumulate(np.where(np.hstack([edge, rises]), positions, 0), axis=1)
    ends = np.where(np.hstack([rises, edge]), positions, size)
    last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    ranks = np.arange(2 * size - 1) / 2 + 1  # every mean rank that there can be
    scores = np.empty(rows.shape)
    np.put_along_axis(scores, order, ndtri((ranks - 3 / 8) / (size + 1 / 4))[first + last], axis=1)
    return scores.T.reshape(draws.shape)
