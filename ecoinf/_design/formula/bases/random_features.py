"""The bases drawn at random: ``fourier`` and ``trees``."""

from collections.abc import Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from ...._memory import check_bytes
from ...._messages import check_count
from ...._types import Array
from ....errors import FormulaError
from .cosine import unit_interval
from .expansion import Expansion, State, Variable, reserve

Rule: TypeAlias = tuple[int, float | list[int], bool]  # a variable, its cut or levels, the side

BRANCHING = (1, 1, 0.1)  # the chance that a node splits, by its depth
CENTRAL = 3  # cuts near the median tell more than those in the tails
SMALLEST_LEAF = 5
SAMPLE = 20_000  # rows on which the trees are grown
PATIENCE = 200  # trees in a row with no new leaf, before the variables count as used up
SLOWEST = 1.0  # radians for a standard deviation
TOGETHER = (0.15, 0.75, 0.1)  # the share of waves in one, two and three variables


def _size_and_generator(
    name: str, variables: list[Variable], k: int | None, seed: int
) -> tuple[int, np.random.Generator]:
    if k is None:
        raise FormulaError(f"{name}() needs its number of columns, as in {name}(a, b, k=200).")
    k = check_count("k", k, 1, FormulaError)
    reserve(variables, k)
    return k, np.random.default_rng(check_count("seed", seed, 0, FormulaError))


def fourier(
    variables: list[Variable],
    state: State,
    *,
    k: int | None = None,
    seed: int = 0,
    scale: str = "rank",
) -> Expansion:
    """Waves cos(w′z + b), which approximate a Gaussian process (Rahimi and Recht, 2007)."""
    k, generator = _size_and_generator("fourier", variables, k, seed)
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
    return Expansion(k, inputs, partial(_wave_columns, state["frequencies"], state["phases"]))


def _frequencies(
    variable: Variable, values: Array, scales: Array, generator: np.random.Generator
) -> Array:
    if not variable.count:
        return scales * generator.standard_normal(len(scales)) / (values.std() or np.inf)
    each_level = scales * generator.standard_normal((variable.count, len(scales)))
    return each_level[np.argsort(variable.level_order())]


def _wave_columns(frequencies: list[Array], phases: Array, *inputs: Array) -> Array:
    angles = np.tile(phases, (len(inputs[0]), 1))
    for frequency, values in zip(frequencies, inputs):
        angles += frequency[values] if frequency.ndim == 2 else values[:, None] * frequency
    return np.cos(angles, out=angles)


def trees(
    variables: list[Variable], state: State, *, k: int | None = None, seed: int = 0
) -> Expansion:
    """Indicators of the leaves of small random trees, like those of BART's prior.

    A split adds one column, for its smaller leaf, since the other leaf follows from it.
    """
    k, generator = _size_and_generator("trees", variables, k, seed)
    if "terms" not in state:
        state["terms"] = _leaves(variables, k, generator)
        if len(state["terms"]) < k:
            state["note"] = f"its variables support only {len(state['terms'])} of the {k} terms"
    inputs = [variable.values for variable in variables]
    return Expansion(len(state["terms"]), inputs, partial(_leaf_columns, state["terms"]))


def _leaves(variables: list[Variable], k: int, generator: np.random.Generator) -> list[list[Rule]]:
    inputs = [variable.values for variable in variables]
    orders = [variable.level_order() for variable in variables]
    if len(inputs[0]) > SAMPLE:  # chosen by value, so that the order of the rows plays no part
        plain = [np.argsort(o)[v] if len(o) else v for v, o in zip(inputs, orders)]
        key = sum(v / (np.ptp(v) or 1) * np.sqrt(2 + at) for at, v in enumerate(plain))
        sample = np.argsort(key)[np.linspace(0, len(inputs[0]) - 1, SAMPLE).astype(int)]
        inputs = [values[sample] for values in inputs]

    grid = max(8, k // (6 * len(inputs)))

    def grow(path: list[Rule], rows: Array) -> Iterator[tuple[list[Rule], Array]]:
        if len(path) == len(BRANCHING) or generator.random() > BRANCHING[len(path)]:
            return
        at = int(generator.integers(len(inputs)))
        values, order = inputs[at][rows], orders[at]
        cut: float | list[int]
        if len(order):
            cut = order[generator.random(len(order)) < generator.uniform(0, 0.5)].tolist()
        else:
            share = generator.beta(CENTRAL, CENTRAL)
            # Roots share a grid of cuts, so that most columns go to interactions.
            share = share if path else np.round(share * grid) / grid
            cut = float(np.quantile(values, share, method="lower"))
        inside = _holds(values, cut)
        sides = sorted((True, False), key=lambda side: (inside == side).sum())
        if (inside == sides[0]).sum() >= SMALLEST_LEAF:
            yield [*path, (at, cut, sides[0])], rows[inside == sides[0]]
            for side in sides:
                yield from grow([*path, (at, cut, side)], rows[inside == side])

    found: dict[bytes, list[Rule]] = {}
    idle, everyone = 0, np.arange(len(inputs[0]))
    while len(found) < k and idle < PATIENCE:
        before = len(found)
        for path, rows in grow([], everyone):
            found.setdefault(np.packbits(np.bincount(rows, None, len(everyone))).tobytes(), path)
        idle = idle + 1 if len(found) == before else 0
    return list(found.values())[:k]


def _holds(values: Array, cut: float | list[int]) -> Array:
    return np.isin(values, cut) if isinstance(cut, list) else values <= cut


def _leaf_columns(leaves: list[list[Rule]], *inputs: Array) -> Array:
    columns = np.ones((len(leaves), len(inputs[0])), dtype=bool)
    for column, rules in zip(columns, leaves):
        for at, cut, side in rules:
            column &= _holds(inputs[at], cut) == side
    return columns.T.astype(float)
