"""One sweep of a chain: every unit's table, and α in two ways that mend each other's slowness."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...._types import Array
from ...sampling.compiled import compiled
from .noncentered import Layout, fill, scores_of
from .units import allocate, redraw, shuffle

SHAPE, RATE = 4.0, 2.0  # of each α's gamma prior
ACCEPTANCE = 0.35


class Moves(NamedTuple):
    """Metropolis steps in log α, each along one direction."""

    directions: Array  # moves × groups × outcomes
    lengths: Array


@compiled
def sweep(
    generator: Generator,
    tables: Array,
    alpha: Array,
    shares: Array,
    counts: Array,
    layout: Layout,
    collapsed: Moves,
    joint: Moves,
    chosen: Array,
    adaptation: float,
) -> None:
    """Update `tables` and `alpha` in place, by all the collapsed and the chosen joint moves."""
    people = np.zeros(tables.shape, dtype=np.int64)
    for g in range(len(tables)):
        allocate(generator, tables[g], counts[g], people[g])
    _move_collapsed(generator, alpha, people, collapsed, adaptation)
    for g in range(len(tables)):
        kind = layout.kind[g]
        redraw(generator, tables[g], shares[g], alpha, people[g])
        shuffle(generator, tables[g], alpha, layout.rows[kind], layout.columns[kind])
    _move_jointly(generator, tables, alpha, shares, layout, joint, chosen, adaptation)


@compiled
def _move_collapsed(
    generator: Generator, alpha: Array, people: Array, moves: Moves, adaptation: float
) -> None:
    """Each group's α given its allocated people, with β integrated out."""
    groups, outcomes = alpha.shape
    for j in range(groups):
        current = _dirichlet_multinomial(alpha, people, j)
        for move in range(j * outcomes, (j + 1) * outcomes):
            proposed = _propose(generator, alpha, moves, move)
            density = _dirichlet_multinomial(proposed, people, j)
            if _accepts(generator, density - current, moves, move, adaptation):
                current = density
                _copy(proposed, alpha)


@compiled
def _dirichlet_multinomial(alpha: Array, people: Array, j: int) -> float:
    """log p(α_j) + Σ over units of log [Γ(A) / Γ(A + n) × Π_k Γ(α_jk + n_k) / Γ(α_jk)]."""
    density, total = 0.0, 0.0
    for k in range(alpha.shape[1]):
        density += _log_prior(alpha[j, k]) - len(people) * math.lgamma(alpha[j, k])
        total += alpha[j, k]
    for g in range(len(people)):
        everyone = 0
        for k in range(alpha.shape[1]):
            density += math.lgamma(alpha[j, k] + people[g, j, k])
            everyone += people[g, j, k]
        density -= math.lgamma(total + everyone)
    return density + len(people) * math.lgamma(total)


@compiled
def _move_jointly(
    generator: Generator,
    tables: Array,
    alpha: Array,
    shares: Array,
    layout: Layout,
    moves: Moves,
    chosen: Array,
    adaptation: float,
) -> None:
    """α given the tables' scores and margins, on which alone the counts depend."""
    present, log_shares = np.zeros(len(alpha)), np.zeros(len(alpha))
    for g, j in np.ndindex(shares.shape):
        if shares[g, j] > 0:
            present[j] += 1
            log_shares[j] += math.log(shares[g, j])
    scores, trial = scores_of(tables, alpha, layout), tables.copy()
    current = fill(trial, scores, alpha, layout) + _normalizers(alpha, present, log_shares)
    for move in chosen:
        proposed = _propose(generator, alpha, moves, move)
        density = fill(trial, scores, proposed, layout)
        density += _normalizers(proposed, present, log_shares)
        if current > -np.inf and _accepts(generator, density - current, moves, move, adaptation):
            current = density
            _copy(proposed, alpha)
            _copy(trial, tables)


@compiled
def _normalizers(alpha: Array, present: Array, log_shares: Array) -> float:
    """log p(α), and what Dirichlet densities of β = cell / x have besides Π cell^(α − 1)."""
    density = 0.0
    for j in range(len(alpha)):
        total = 0.0
        for value in alpha[j]:
            density += _log_prior(value) - present[j] * math.lgamma(value)
            total += value
        density += present[j] * math.lgamma(total) - total * log_shares[j]
    return density


@compiled
def _log_prior(value: float) -> float:
    """As a density of log α."""
    return SHAPE * math.log(value) - RATE * value


@compiled
def _propose(generator: Generator, alpha: Array, moves: Moves, move: int) -> Array:
    """Steps avoid being short, which would waste them (Yang and Rodríguez 2013)."""
    sign = 1 if generator.random() < 0.5 else -1
    step = moves.lengths[move] * (sign + generator.standard_normal() / 3)
    proposed = alpha.copy()
    for j, k in np.ndindex(alpha.shape):
        proposed[j, k] *= math.exp(step * moves.directions[move, j, k])
    return proposed


@compiled
def _accepts(generator: Generator, gain: float, moves: Moves, move: int, adaptation: float) -> bool:
    accepted = gain > -generator.standard_exponential()
    moves.lengths[move] *= math.exp(adaptation * (accepted - ACCEPTANCE))
    return accepted


@compiled
def _copy(source: Array, target: Array) -> None:
    """target[...] = source, which takes seconds longer to compile."""
    flat_source, flat_target = source.ravel(), target.ravel()
    for at in range(source.size):
        flat_target[at] = flat_source[at]
