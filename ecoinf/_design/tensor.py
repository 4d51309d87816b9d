"""Tensor products: which products of one-variable functions to take, and taking them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, combinations, islice
from math import prod

import numpy as np

from .._core.chunked import row_chunks
from .._types import Array

Term = tuple[tuple[int, int], ...]  # (variable, index) for each variable whose index exceeds 1


def ordered_terms(limits: Sequence[int], count: int, families: Sequence[int]) -> list[Term]:
    """The first index vectors by their product, then by their largest entry.

    Variable i has the indices 1 to ``limits[i]``. Variables of one family are the indicators of
    one factor, whose products add nothing.
    """
    active = [variable for variable, limit in enumerate(limits) if limit > 1]
    largest: dict[int, int] = {}
    for variable in active:
        largest[families[variable]] = limits[variable]
    terms: list[Term] = []
    for product in range(2, prod(largest.values()) + 1):
        for indices in sorted(_factorisations(product, len(largest), max(limits))):
            placed = (
                term
                for term in _placements(indices, active, limits)
                if len({families[variable] for variable, _ in term}) == len(term)
            )
            terms.extend(islice(placed, count - len(terms)))
        if len(terms) == count:
            break
    return terms


def _factorisations(number: int, parts: int, largest: int) -> Iterator[tuple[int, ...]]:
    """The ways to write a number as at most so many factors above 1, in falling order."""
    if number <= largest:
        yield (number,)
    if parts > 1:
        small = [low for low in range(2, int(number**0.5) + 1) if number % low == 0]
        for first in {*small, *(number // low for low in small)}:
            if first <= largest:
                for rest in _factorisations(number // first, parts - 1, first):
                    yield (first, *rest)


def _placements(indices: tuple[int, ...], free: list[int], limits: Sequence[int]) -> Iterator[Term]:
    if not indices:
        yield ()
        return
    index, repeats = indices[0], indices.count(indices[0])
    for chosen in combinations([v for v in free if limits[v] >= index], repeats):
        others = [variable for variable in free if variable not in chosen]
        for rest in _placements(indices[repeats:], others, limits):
            yield (*((variable, index) for variable in chosen), *rest)


def cosine_columns(positions: list[Array], terms: list[Term], units: int) -> Array:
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
def _plan(terms: tuple[Term, ...]) -> tuple[dict[int, int], dict[tuple[int, ...], Array]]:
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
    waves[0], waves[1], known = np.sqrt(2), np.sqrt(2) * np.cos(np.pi * positions), 1
    while (more := min(known, count - known)) > 0:
        new = waves[known + 1 : known + more + 1]
        np.multiply(waves[1 : more + 1], np.sqrt(2) * waves[known], out=new)
        new -= waves[known - more : known][::-1]
        known += more
    return waves[1:]
