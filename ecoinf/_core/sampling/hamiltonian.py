"""Hamiltonian Monte Carlo on many chains at once, for a density that is roughly standard normal."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ..._types import Array

Density: TypeAlias = Callable[[Array], tuple[Array, Array]]  # its logarithm and gradient, by row

PATH_LENGTH = 1.8  # a little over a quarter of a turn, after which a normal draw is independent
MOST_STEPS = 24
LONGEST_STEP = 0.7
ACCEPTANCE = 0.8


def transitions(
    density: Density, points: Array, step: float, generator: np.random.Generator, adapt: bool
) -> Iterator[tuple[Array, float]]:
    """Endless new points for each chain, with the step size."""
    value, gradient = density(points)
    while True:
        momentum = generator.standard_normal(points.shape)
        energy = (momentum**2).sum(axis=1) / 2 - value
        # Varied steps let a chain leave a place that is too narrow for the usual one.
        steps = step * generator.uniform(0.4, 1.3, (len(points), 1))
        moved, slope = points, gradient
        with np.errstate(all="ignore"):  # a path that diverges is rejected
            for _ in range(min(round(PATH_LENGTH / step), MOST_STEPS)):
                momentum = momentum + steps / 2 * slope
                moved = moved + steps * momentum
                reached, slope = density(moved)
                momentum = momentum + steps / 2 * slope
            change = energy - (momentum**2).sum(axis=1) / 2 + reached
        chance = np.exp(np.minimum(np.where(np.isfinite(change), change, -np.inf), 0))
        accepted = generator.random(len(points)) < chance
        points = np.where(accepted[:, None], moved, points)
        gradient = np.where(accepted[:, None], slope, gradient)
        value = np.where(accepted, reached, value)
        if adapt:
            step = min(step * np.exp(1.2 * (chance.mean() - ACCEPTANCE)), LONGEST_STEP)
        yield points, step


def effective_share(values: Array) -> float:
    """Independent draws per draw, for the worst tenth of rounds × chains × quantities."""
    within = values.var(axis=(0, 1))
    varies = within > 1e-12 * (values**2).mean(axis=(0, 1))
    if not varies.any():
        return 1.0
    between = values.mean(axis=0).var(axis=0, ddof=1)[varies] * len(values)
    return float(1 / max(np.quantile(between / within[varies], 0.9), 1))
