"""Tensor products: which products of one-variable functions to take, and taking them."""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from math import prod

import numpy as np

from .._core.kronecker import row_chunks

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


def cosine_columns(positions: list[np.ndarray], terms: list[Term], units: int) -> np.ndarray:
    """Π √2 cos(π (j − 1) z) for each term, from variables already mapped to [0, 1]."""
    needed = sorted({pair for term in terms for pair in term})
    columns = np.empty((len(terms), units))
    for rows in row_chunks(units, len(needed), 1024):
        waves = {
            (v, j): np.sqrt(2) * np.cos(np.pi * (j - 1) * positions[v][rows]) for v, j in needed
        }
        for column, term in zip(columns[:, rows], terms):
            column[:] = waves[term[0]]
            for pair in term[1:]:
                column *= waves[pair]
    return columns.T
