"""``fourier``: random waves cos(w′z + b) on standardized z, approximating a Gaussian process."""

from functools import partial

import numpy as np

from ...._memory import check_bytes
from ...._types import Array
from .cosine import unit_interval
from .expansion import Expansion, State, Variable, random_start

SLOWEST = 1.0  # radians for a standard deviation
TOGETHER = (0.15, 0.75, 0.1)  # the share of waves in one, two and three variables


def fourier(
    variables: list[Variable],
    state: State,
    *,
    k: int | None = None,
    seed: int = 0,
    scale: str = "rank",
) -> Expansion:
    k, generator = random_start("fourier", variables, k, seed)
    inputs = [v.values if v.count else unit_interval(v.values, scale, v.state) for v in variables]
    if "phases" not in state:
        levels = sum(variable.count for variable in variables)
        check_bytes(24 * k * levels, "It", "Use a factor with fewer levels, or a smaller k.")
        state["phases"] = generator.uniform(0, 2 * np.pi, k)
        # Waves in a few variables each need far fewer columns than waves in all. No one length
        # scale suits all data, so each draws its own, up to the finest that k waves can fill.
        together = generator.choice(len(TOGETHER), k, p=TOGETHER)
        ranks = generator.random((len(variables), k)).argsort(axis=0)
        fastest = max(SLOWEST, 0.4 * np.sqrt(k / max(len(variables) - 1, 1)))
        scales = SLOWEST * (fastest / SLOWEST) ** generator.random(k)
        state["frequencies"] = [
            _frequencies(variable, values, scales * (rank <= together), generator)
            for variable, values, rank in zip(variables, inputs, ranks)
        ]
    return Expansion(k, inputs, partial(_columns, state["frequencies"], state["phases"]))


def _frequencies(
    variable: Variable, values: Array, scales: Array, generator: np.random.Generator
) -> Array:
    if not variable.count:
        return scales * generator.standard_normal(len(scales)) / (values.std() or np.inf)
    each_level = scales * generator.standard_normal((variable.count, len(scales)))
    return each_level[np.argsort(variable.level_order())]


def _columns(frequencies: list[Array], phases: Array, *inputs: Array) -> Array:
    angles = np.tile(phases, (len(inputs[0]), 1))
    for frequency, values in zip(frequencies, inputs):
        angles += frequency[values] if frequency.ndim == 2 else values[:, None] * frequency
    return np.cos(angles, out=angles)
