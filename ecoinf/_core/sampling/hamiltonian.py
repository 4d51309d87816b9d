"""Hamiltonian Monte Carlo on many chains at once, for a density that is roughly standard normal.

The source is Neal (2011), "MCMC using Hamiltonian dynamics". Each row of an array is one chain.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ..._types import Array

Density: TypeAlias = Callable[[Array], tuple[Array, Array]]  # its logarithm and gradient, by row

PATH_LENGTH = 2.2  # over a quarter of a turn, after which a normal draw is independent
MOST_STEPS = 24
LONGEST_STEP = 0.7
ACCEPTANCE = 0.8


def transitions(
    density: Density, points: Array, step: float, generator: np.random.Generator, adapt: bool
) -> Iterator[tuple[Array, float]]:
    """Endless new points for each chain, with the step size, which `adapt` tunes on the way."""
    value, gradient = density(points)
    while True:
        momentum = _stratified_normal(points.shape, generator)
        # Varied steps let a chain leave a place that is too narrow for the usual one.
        steps = step * generator.uniform(0.4, 1.3, (len(points), 1))
        count = min(round(PATH_LENGTH / step), MOST_STEPS)
        with np.errstate(all="ignore"):  # a path that diverges is rejected
            moved, final, reached, slope = leapfrog(
                density, points, momentum, gradient, steps, count
            )
            change = (reached - value) - ((final**2).sum(axis=1) - (momentum**2).sum(axis=1)) / 2
        acceptance = np.exp(np.minimum(np.where(np.isfinite(change), change, -np.inf), 0))
        accepted = generator.random(len(points)) < acceptance
        points = np.where(accepted[:, None], moved, points)
        gradient = np.where(accepted[:, None], slope, gradient)
        value = np.where(accepted, reached, value)
        if adapt:
            step = min(step * np.exp(1.2 * (acceptance.mean() - ACCEPTANCE)), LONGEST_STEP)
        yield points, step


def leapfrog(
    density: Density, points: Array, momentum: Array, gradient: Array, steps: Array, count: int
) -> tuple[Array, Array, Array, Array]:
    """The points, momenta, log densities and gradients after so many steps."""
    for _ in range(count):
        momentum = momentum + steps / 2 * gradient
        points = points + steps * momentum
        value, gradient = density(points)
        momentum = momentum + steps / 2 * gradient
    return points, momentum, value, gradient


def _stratified_normal(shape: tuple[int, ...], generator: np.random.Generator) -> Array:
    """A Latin hypercube. Each chain's draw is standard normal, and together they err less."""
    from scipy.special import ndtri

    strata = generator.random(shape).argsort(axis=0)
    return ndtri((strata + generator.uniform(1e-9, 1 - 1e-9, shape)) / shape[0])
