"""Truncated normal draws, independent across units."""

from functools import cache

import numpy as np

from ..._types import Array

REJECTION_ROUNDS = 30
GIBBS_SWEEPS = 200


def simplex_shares(generator: np.random.Generator, units: int, groups: int) -> Array:
    """The normal approximation to Dirichlet(1, …, d), kept inside the simplex.

    Group j's mean is about √j standard deviations above zero, so most draws are accepted however
    many groups there are.
    """
    concentration = np.arange(1, groups + 1)
    mean = concentration / concentration.sum()
    accepted = np.empty((0, groups))
    while len(accepted) < units:
        noise = generator.standard_normal((2 * (units - len(accepted)), groups)) * np.sqrt(mean)
        noise -= noise.sum(axis=1, keepdims=True) * mean
        draws = mean + noise / np.sqrt(concentration.sum() + 1)
        accepted = np.vstack([accepted, draws[draws.min(axis=1) > 0]])
    return accepted[:units]


@cache
def simplex_moments(groups: int) -> tuple[Array, Array]:
    """The shares' mean and covariance after truncation, which have no closed form."""
    draws = simplex_shares(np.random.default_rng(0), 50_000, groups)
    return draws.mean(axis=0), np.cov(draws.T)


def cube_normal(generator: np.random.Generator, means: Array, covariance: Array) -> Array:
    """Rows of N(mean, covariance) truncated to [0, 1]^d."""
    root = np.linalg.cholesky(covariance).T
    draws, pending = np.empty(means.shape), np.arange(len(means))
    for attempt in range(REJECTION_ROUNDS):
        # The few units left after the first rounds get many proposals each.
        tries = int(np.clip(len(means) // len(pending), 1, 4**attempt))
        noise = generator.standard_normal((len(pending) * tries, len(root))) @ root
        proposals = means[pending, None] + noise.reshape(len(pending), tries, -1)
        inside = ((proposals >= 0) & (proposals <= 1)).all(axis=2)
        draws[pending] = proposals[np.arange(len(pending)), inside.argmax(axis=1)]
        pending = pending[~inside.any(axis=1)]
        if not len(pending):
            return draws
    draws[pending] = gibbs(generator, means[pending], covariance)
    return draws


def gibbs(generator: np.random.Generator, means: Array, covariance: Array) -> Array:
    """One chain for each row, for means so far outside the cube that rejection fails."""
    from scipy.special import log_ndtr, ndtri_exp

    precision, draws = np.linalg.inv(covariance), means.clip(0, 1)
    for _ in range(GIBBS_SWEEPS):
        for j, row in enumerate(precision):
            center, spread = draws[:, j] - (draws - means) @ row / row[j], row[j] ** -0.5
            # Reflect, so that the interval lies in the lower tail, where logs stay accurate.
            mirrored = center < 0.5
            center = np.where(mirrored, 1 - center, center)
            low, high = log_ndtr(-center / spread), log_ndtr((1 - center) / spread)
            level = high + np.log1p(generator.random(len(center)) * np.expm1(low - high))
            value = (center + spread * ndtri_exp(level)).clip(0, 1)
            draws[:, j] = np.where(mirrored, 1 - value, value)
    return draws
