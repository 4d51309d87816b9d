"""Compiling with Numba, and random variates for compiled samplers. Import it only when needed."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.random import Generator

F = TypeVar("F", bound=Callable[..., object])

FEW_SUCCESSES = 20  # expected; up to here a binomial is quickest by inversion


def compiled(function: F) -> F:
    """Machine code that threads can share, kept on disk if there is anywhere to write it.

    Numba notices changes to a function's own file only. After editing one that it calls, delete
    the ``*.nbi`` files.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(function, cache=True, **options))
    except RuntimeError:
        return cast(F, numba.njit(function, **options))


@compiled
def gamma(generator: Generator, shape: float) -> float:
    """Marsaglia and Tsang (2000), with G(a) = G(a + 1) U^(1/a) for a shape under one."""
    factor = 1.0
    if shape < 1:
        factor = math.exp(-generator.standard_exponential() / shape)
        shape += 1
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        z = generator.standard_normal()
        v = (1 + c * z) ** 3
        u = generator.random()
        if v > 0 and (u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + d * (1 - v + math.log(v))):
            return d * v * factor


@compiled
def binomial(generator: Generator, trials: int, chance: float) -> int:
    """How many of the trials' uniforms lie under the chance (Devroye 1986, section X.4).

    Their order statistic nearest to it is a beta variate, which settles all those on one side.
    """
    found = 0
    while trials * min(chance, 1 - chance) > FEW_SUCCESSES:
        rank = int(trials * chance)
        below = gamma(generator, float(rank))
        point = below / (below + gamma(generator, float(trials + 1 - rank)))
        if point <= chance:
            found, trials, chance = found + rank, trials - rank, (chance - point) / (1 - point)
        else:
            trials, chance = rank - 1, chance / point
    rarer = min(chance, 1 - chance)
    mass, odds = math.exp(trials * math.log1p(-rarer)), rarer / (1 - rarer)
    left, count = generator.random() - mass, 0
    while left > 0 and count < trials:
        count += 1
        mass *= odds * (trials + 1 - count) / count
        left -= mass
    return found + (count if chance <= 0.5 else trials - count)
