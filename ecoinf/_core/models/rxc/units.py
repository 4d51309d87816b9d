"""Moves of one unit's table, given α. Each leaves the unit's posterior as it is."""

import math

import numpy as np
from numpy.random import Generator

from ...._types import Array
from ...sampling.compiled import binomial, compiled, gamma

# A smaller cell holds nobody. Moves that keep the margins leave it alone, and never make one.
TINY = 1e-250
SHUFFLES = 2  # in a sweep, for each draw of the margins


@compiled
def allocate(generator: Generator, table: Array, counts: Array, people: Array) -> None:
    """Share each outcome's count among the groups, in proportion to its column of the table."""
    groups, outcomes = table.shape
    for k in range(outcomes):
        left = counts[k]
        for j in range(groups - 1):
            people[j, k] = 0
            if left > 0 and table[j, k] > 0:
                rest = 0.0
                for later in range(j, groups):
                    rest += table[later, k]
                people[j, k] = binomial(generator, left, table[j, k] / rest)
                left -= people[j, k]
        people[groups - 1, k] = left


@compiled
def redraw(generator: Generator, table: Array, shares: Array, alpha: Array, people: Array) -> None:
    """β_j ~ Dirichlet(α_j + the people allocated to the group)."""
    groups, outcomes = table.shape
    for j in range(groups):
        total = 0.0
        while shares[j] > 0 and total == 0:  # with minute shapes, every variate can underflow
            for k in range(outcomes):
                table[j, k] = gamma(generator, alpha[j, k] + people[j, k])
                total += table[j, k]
        for k in range(outcomes):
            table[j, k] = table[j, k] * (shares[j] / total) if shares[j] > 0 else 0.0


@compiled
def swap(generator: Generator, table: Array, alpha: Array, j: int, i: int, k: int, m: int) -> None:
    """Raise cells jk and im, and lower jm and ik as much, which keeps both margins.

    Along that line the density is Π cell^(α − 1). The two cells that can reach zero are proposed
    from their beta distribution, and the other two decide on acceptance.
    """
    up, other_up = ((j, k), (i, m)) if table[j, k] < table[i, m] else ((i, m), (j, k))
    down, other_down = ((j, m), (i, k)) if table[j, m] < table[i, k] else ((i, k), (j, m))
    if min(table[up], table[down]) < TINY:
        return
    first, second = gamma(generator, alpha[up]), gamma(generator, alpha[down])
    scale = (table[up] + table[down]) / (first + second)
    first, second = first * scale, second * scale
    if not (first >= TINY and second >= TINY):
        return
    third = table[other_up] - table[up] + first
    fourth = table[other_down] - table[down] + second
    gain = (alpha[other_up] - 1) * math.log(third / table[other_up])
    gain += (alpha[other_down] - 1) * math.log(fourth / table[other_down])
    if gain >= 0 or gain > -generator.standard_exponential():
        table[up], table[down], table[other_up], table[other_down] = first, second, third, fourth


@compiled
def shuffle(generator: Generator, table: Array, alpha: Array, rows: Array, columns: Array) -> None:
    """Swaps of each free cell, with a larger group and a larger outcome chosen at random."""
    groups, outcomes = table.shape
    for _ in range(SHUFFLES):
        for r in range(groups - 1):
            for c in range(outcomes - 1):
                i = rows[r + 1 + int(generator.random() * (groups - 1 - r))]
                m = columns[c + 1 + int(generator.random() * (outcomes - 1 - c))]
                swap(generator, table, alpha, rows[r], i, columns[c], m)


@compiled
def follow(
    generator: Generator,
    table: Array,
    shares: Array,
    counts: Array,
    rows: Array,
    columns: Array,
    alphas: Array,
    sweeps: int,
    tables: Array,
) -> None:
    """Fill `tables` with the unit's table after so many sweeps under each α in turn."""
    people = np.zeros(table.shape, dtype=np.int64)
    for draw in range(len(alphas)):
        for _ in range(sweeps):
            allocate(generator, table, counts, people)
            redraw(generator, table, shares, alphas[draw], people)
            shuffle(generator, table, alphas[draw], rows, columns)
        for j, k in np.ndindex(table.shape):
            tables[draw, j, k] = table[j, k]
