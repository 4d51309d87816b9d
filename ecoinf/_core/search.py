"""The search for the penalty where each one tried costs a factorization."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._runtime import Runtime

# Powers of ten times the mean eigenvalue: from all but unpenalized to all but Goodman's regression.
LOWEST, HIGHEST = -8, 6
CONTENDER = 1.03  # a scanned error within this factor of the best may hide the minimum nearby
LEVEL = 1e-4
SLIGHT = 0.1  # a penalty that shrinks no direction by more leaves no further turn below it
GENTLE = 0.1  # interpolation is safe once a second difference is this share of the error
LABEL = "Choosing the penalty"


class Trial(NamedTuple):
    error: float  # leave-one-out
    fit: float  # the residual sum of squares
    shrinkage: float  # λ / (e + λ) for the least eigenvalue e


def search(attempt: Callable[[float], Trial], scale: float, runtime: Runtime) -> float:
    """Scan the powers of ten up and down from `scale`, then refine each minimum that contends."""
    trials: dict[float, Trial] = {}
    power: float
    ticks = runtime.track(itertools.count(), 0, LABEL)

    def error(power: float) -> float:
        if power not in trials:
            next(ticks)
            trials[power] = attempt(scale * 10**power)
        return trials[power].error

    def best() -> float:
        return min(trials.values()).error

    with contextlib.closing(ticks):
        # The residuals grow with the penalty, and the error is never below them.
        for power in range(HIGHEST + 1):
            error(power)
            if trials[power].fit > best() * (1 - LEVEL):
                break
        power, previous = 0, error(0)
        while power > LOWEST:
            power -= 2 if previous > CONTENDER * best() and power > LOWEST + 1 else 1
            change, previous = error(power) - previous, error(power)
            is_level = abs(change) < max(LEVEL * previous, (previous - best()) / 20)
            if trials[power].shrinkage < SLIGHT and (is_level or change > 0):
                break
            if is_level and power < -3:
                break  # the curve has leveled off, with no way down to the best
        scanned, least = sorted(trials), best()
        candidates = [(error(power), power) for power in scanned]
        for before, power, after in zip(scanned, scanned[1:], scanned[2:]):
            if error(power) <= min(error(before), error(after), CONTENDER * least):
                candidates.append(_refined(error, (before, power, after)))
    return scale * 10 ** min(candidates)[1]


def _refined(error: Callable[[float], float], bracket: Sequence[float]) -> tuple[float, float]:
    """The error and place of a bracketed minimum, by halved steps and then interpolation."""
    tried, power = set(bracket), bracket[1]
    for step in (0.5, 0.25, 0.125):
        tried |= {power - step, power + step}
        centre, power = power, min(tried, key=error)
        if error(centre - step) + error(centre + step) < (2 + GENTLE) * error(centre):
            break
    near = sorted((at for at in tried if error(at) < np.inf), key=lambda at: abs(at - power))[:5]
    if len(near) < 3:
        return error(power), power
    curve = np.polynomial.Polynomial.fit(near, [error(at) for at in near], len(near) - 1)
    fine = np.round(power + np.linspace(-step, step, 101), 3).clip(min(near), max(near))
    return float(curve(fine).min()), float(fine[curve(fine).argmin()])
