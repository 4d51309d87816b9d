"""``cos``: the first k terms of the tensor-product cosine basis."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import accumulate, combinations, islice
from math import prod

import numpy as np

from ...._memory import row_chunks
from ...._messages import check_count
from ...._types import Array
from ....errors import FormulaError
from .expansion import Expansion, State, Variable, flag_outside, reserve

# The pairs (variable, index) for each variable whose index exceeds 1.
CosineTerm = tuple[tuple[int, int], ...]


def cos(
    variables: list[Variable], state: State, *, k: int | None = None, scale: str = "rank"
) -> Expansion:
    if k is None:
        raise FormulaError(
            "cos() is the cosine basis and needs its size, as in cos(z, k=10). For the "
            "trigonometric function, write np.cos."
        )
    k = check_count("k", k, 1, FormulaError)
    reserve(variables, k)
    inputs = [v.values if v.count else unit_interval(v.values, scale, v.state) for v in variables]
    # A factor enters as indicators, of which k terms can reach only k. The second of two would
    # repeat the first.
    sources = [
        (at, level)
        for at, v in enumerate(variables)
        for level in (range(min(k, v.count - (v.count <= 2))) if v.count else [None])
    ]
    if "terms" not in state:
        limits = [variables[at].state.get("distinct", 2) for at, _ in sources]
        state["terms"] = ordered_terms(limits, k, [at for at, _ in sources])
        if len(state["terms"]) < k:
            state["note"] = f"its variables support only {len(state['terms'])} of the {k} terms"
        used = {sources[source][0] for term in state["terms"] for source, _ in term}
        if len(state["terms"]) == k and len(used) < len(variables):
            state["note"] = f"{k} terms reach only {len(used)} of its {len(variables)} variables"
    return Expansion(len(state["terms"]), inputs, partial(_columns, sources, state["terms"]))


def _columns(
    sources: list[tuple[int, int | None]], terms: list[CosineTerm], *inputs: Array
) -> Array:
    positions = [inputs[at] if level is None else inputs[at] == level for at, level in sources]
    return cosine_columns(positions, terms, len(inputs[0]))


def unit_interval(values: Array, scale: str, state: State) -> Array:
    """Map values to [0, 1] by their ranks or their range; new ones are interpolated."""
    if scale not in ("rank", "range"):
        raise FormulaError(f"scale must be 'rank' or 'range', not {scale!r}.")
    if "knots" in state:
        flag_outside(values, state)
        return np.interp(values, state["knots"], state["positions"])
    order = np.argsort(values)
    ordered = values[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    distinct = ordered if len(edges) > len(values) else ordered[edges[:-1]]
    measure = (edges[:-1] + edges[1:]) / 2 if scale == "rank" else distinct
    positions = (measure - measure[0]) / ((measure[-1] - measure[0]) or 1)
    kept = slice(None) if scale == "rank" else [0, -1]
    state.update(knots=distinct[kept], positions=positions[kept], distinct=len(distinct))
    mapped = np.empty(len(values))
    mapped[order] = positions if distinct is ordered else positions.repeat(np.diff(edges))
    return mapped


def ordered_terms(limits: Sequence[int], count: int, families: Sequence[int]) -> list[CosineTerm]:
    """The first index vectors by their product, then by their largest entry.

    Variable i has the indices 1 to ``limits[i]``. Variables of one family are the indicators of
    one factor, whose products add nothing.
    """
    active = [variable for variable, limit in enumerate(limits) if limit > 1]
    largest: dict[int, int] = {}
    for variable in active:
        largest[families[variable]] = limits[variable]
    terms: list[CosineTerm] = []
    for product in range(2, prod(largest.values()) + 1):
        for indices in sorted(_factorizations(product, len(largest), max(limits))):
            placed = (
                term
                for term in _placements(indices, active, limits)
                if len({families[variable] for variable, _ in term}) == len(term)
            )
            terms.extend(islice(placed, count - len(terms)))
        if len(terms) == count:
            break
    return terms


def _factorizations(number: int, parts: int, largest: int) -> Iterator[tuple[int, ...]]:
    """The ways to write a number as at most so many factors above 1, in falling order."""
    if number <= largest:
        yield (number,)
    if parts > 1:
        small = [low for low in range(2, int(number**0.5) + 1) if number % low == 0]
        for first in {*small, *(number // low for low in small)}:
            if first <= largest:
                for rest in _factorizations(number // first, parts - 1, first):
                    yield (first, *rest)


def _placements(
    indices: tuple[int, ...], free: list[int], limits: Sequence[int]
) -> Iterator[CosineTerm]:
    """The ways to give these indices to distinct variables."""
    if not indices:
        yield ()
        return
    index, repeats = indices[0], indices.count(indices[0])
    for chosen in combinations([v for v in free if limits[v] >= index], repeats):
        others = [variable for variable in free if variable not in chosen]
        for rest in _placements(indices[repeats:], others, limits):
            yield (*((variable, index) for variable in chosen), *rest)


def cosine_columns(positions: list[Array], terms: list[CosineTerm], units: int) -> Array:
    """Π √2 cos(π (j − 1) z) for each term, from variables already mapped to [0, 1]."""
    highest, families = _plan(tuple(terms))
    columns = np.empty((len(terms), units))
    for rows in row_chunks(units, sum(highest.values()), 1024):
        tables = [_waves(positions[v][rows], count) for v, count in highest.items()]
        waves = np.vstack(tables) if tables else columns[:, rows]
        for rest, (at, first) in families.items():
            product = waves[first]
            for wave in rest:
                product *= waves[wave]
            columns[at, rows] = product
    return columns.T


@lru_cache(maxsize=16)
def _plan(terms: tuple[CosineTerm, ...]) -> tuple[dict[int, int], dict[tuple[int, ...], Array]]:
    """Each variable's number of waves; and, for the terms that share all waves but their first,
    their columns and that first wave."""
    highest = {v: j - 1 for v, j in sorted({pair for term in terms for pair in term})}
    starts = dict(zip(highest, accumulate(highest.values(), initial=0)))
    families = defaultdict(list)
    for column, term in enumerate(terms):
        first, *rest = (starts[v] + j - 2 for v, j in term)
        families[tuple(rest)].append((column, first))
    return highest, {rest: np.array(members).T for rest, members in families.items()}


def _waves(positions: Array, count: int) -> Array:
    """√2 cos(π j z) for j from 1, doubled in number by cos(a + b) = 2 cos a cos b − cos(a − b)."""
    waves = np.empty((count + 1, len(positions)))
    waves[0] = np.sqrt(2)
    waves[1] = np.sqrt(2) * np.cos(np.pi * positions)
    known = 1
    while (more := min(known, count - known)) > 0:
        new = waves[known + 1 : known + more + 1]
        np.multiply(waves[1 : more + 1], np.sqrt(2) * waves[known], out=new)
        new -= waves[known - more : known][::-1]
        known += more
    return waves[1:]
