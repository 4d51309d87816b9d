"""Adaptive importance sampling from mixtures of t distributions, for a few parameters.

Each round draws from a mixture fitted to all the earlier points, and every point is weighted
against all the rounds' mixtures together (Cornuet, Marin, Mira and Robert 2012).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from ..._types import Array, Interval

LogDensity: TypeAlias = Callable[[Array], Array]  # by row, up to a constant

DF = 5
ROUND = 600  # points
COMPONENTS = 8
POINTS_PER_COMPONENT = 30  # effective ones, with fewer of which a covariance is mostly noise
FITTED_POINTS = 1000
EM_STEPS = 8
STEP = 1e-4  # of central differences


@dataclass(frozen=True)
class Mixture:
    weights: Array
    centers: Array  # components × parameters
    scales: Array  # components × parameters × parameters

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        which = generator.choice(len(self.weights), count, p=self.weights)
        noise = generator.standard_normal((count, self.centers.shape[1], 1))
        noise *= np.sqrt(DF / generator.chisquare(DF, (count, 1, 1)))
        return self.centers[which] + (np.linalg.cholesky(self.scales)[which] @ noise)[:, :, 0]

    def densities(self, points: Array) -> Array:
        """Components × points, each times its weight, and up to a constant common to all."""
        roots = np.linalg.cholesky(self.scales)
        scores = np.linalg.inv(roots) @ (points.T - self.centers[:, :, None])
        heights = self.weights / np.einsum("cii->ci", roots).prod(axis=1)
        power = -(DF + points.shape[1]) / 2
        return heights[:, None] * (1 + np.einsum("cip,cip->cp", scores, scores) / DF) ** power

    @classmethod
    def fitted(cls, points: Array, weights: Array, generator: np.random.Generator) -> Self:
        """By EM for a normal mixture, whose covariances as scales make the tails generous."""
        count = int(np.clip(effective_size(weights) // POINTS_PER_COMPONENT, 1, COMPONENTS))
        chosen, times = np.unique(resample(weights, FITTED_POINTS, generator), return_counts=True)
        points, weights = points[chosen], times / FITTED_POINTS
        overall = np.cov(points.T, aweights=weights)
        seeds = points[generator.choice(len(points), count, replace=False, p=weights)]
        mixture = cls(np.full(count, 1 / count), seeds, np.tile(overall, (count, 1, 1)))
        for _ in range(EM_STEPS):
            shares = mixture.densities(points)
            shares *= weights / shares.sum(axis=0)
            masses = shares.sum(axis=1)
            centers = shares @ points / masses[:, None]
            apart = points - centers[:, None]
            # One point's worth of the overall covariance keeps a component from collapsing.
            sums = (apart * shares[:, :, None]).swapaxes(1, 2) @ apart + overall / len(points)
            mixture = cls(masses / masses.sum(), centers, sums / masses[:, None, None])
        return mixture


def importance_sample(
    log_density: LogDensity,
    starts: Array,
    limits: Interval,
    effective: float,
    most_points: int,
    generator: np.random.Generator,
) -> tuple[Array, Array]:
    """Points and weights that are worth so many independent draws, unless the points run out.

    The first mixture has a component at the mode that is reached from each row of `starts`.
    """
    modes, scales = zip(*(_laplace(log_density, start, limits) for start in starts))
    mixture = Mixture(np.full(len(starts), 1 / len(starts)), np.array(modes), np.array(scales))
    points, logs, proposed = np.empty((0, starts.shape[1])), np.empty(0), np.empty(0)
    drawn = 0
    rounds: list[tuple[Mixture, int]] = []
    while True:
        count = max(ROUND, drawn // 4)
        new, drawn = mixture.draw(generator, count), drawn + count
        new = new[((new >= limits[0]) & (new <= limits[1])).all(axis=1)]
        rounds.append((mixture, count))
        earlier = proposed + _expected(rounds[-1:], points)
        proposed = np.append(earlier, _expected(rounds, new))
        points, logs = np.vstack([points, new]), np.append(logs, log_density(new))
        log_weights = logs - np.log(proposed)
        weights = _normalized(log_weights)
        if effective_size(weights) >= effective or drawn >= most_points:
            return points, weights
        mixture = Mixture.fitted(points, _flattened(log_weights), generator)


def _laplace(log_density: LogDensity, start: Array, limits: Interval) -> tuple[Array, Array]:
    """A mode, and the inverse of the curvature there, but no wider than one in any direction."""
    from scipy.optimize import minimize

    steps = STEP * np.eye(len(start))

    def descent(point: Array, scale: float = 1.0) -> tuple[float, Array]:
        values = -log_density(np.vstack([point, point + steps, point - steps])) / scale
        ahead, behind = np.split(values[1:], 2)
        return values[0], (ahead - behind) / (2 * STEP)

    scale = max(float(np.linalg.norm(descent(start)[1])), 1)  # so that the first step is short
    settings = {"jac": True, "method": "L-BFGS-B", "bounds": list(zip(*limits))}
    options = {"maxfun": 150, "ftol": 1e-5 / scale, "gtol": 0.01 / scale}
    mode = minimize(descent, start, (scale,), options=options, **settings).x
    hessian = np.array([descent(mode + step)[1] - descent(mode - step)[1] for step in steps])
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / (4 * STEP))
    return mode, (axes / np.clip(np.abs(curvatures), 1, 1e10)) @ axes.T


def effective_size(weights: Array) -> float:
    """Kish's (Σ w)² / Σ w²."""
    return float(weights.sum() ** 2 / (weights @ weights))


def resample(weights: Array, count: int, generator: np.random.Generator) -> Array:
    """Positions, by systematic sampling: each is taken as nearly count × weight times as can be."""
    edges = weights.cumsum()
    return np.searchsorted(edges, (generator.random() + np.arange(count)) / count * edges[-1])


def _expected(rounds: Sequence[tuple[Mixture, int]], points: Array) -> Array:
    """How thickly these rounds' points are expected to lie at each place."""
    return np.sum([count * each.densities(points).sum(axis=0) for each, count in rounds], axis=0)


def _normalized(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _flattened(log_weights: Array) -> Array:
    """The weights to a power, if so few points hold them that no mixture could be fitted."""
    enough = min(2 * POINTS_PER_COMPONENT, np.isfinite(log_weights).sum() / 2)
    power = 1.0
    while effective_size(weights := _normalized(power * log_weights)) < enough:
        power /= math.sqrt(2)
    return weights
