"""Moving α and every unit's table together, with the tables' margins held fixed.

Given the tables, α is all but known, so alternating between the two crawls wherever the data says
little. Here a table is written as scores that hardly depend on α, and α moves given those (a
non-centered parameterization: Papaspiliopoulos, Roberts and Sköld 2007).

The table is filled cell by cell, smallest group and outcome first. Each cell a, the rest of its row
b, the rest of its column c and the block beyond d make a 2 × 2 table with known margins and one
free number, w = log(min(a, d) / min(b, c)). That is roughly the logit of a beta variate, whose
parameters are sums of α, and the score is w standardized accordingly. How rough this is affects
the sampler's speed, but not its target.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._types import Array
from ...sampling.compiled import compiled
from .units import TINY

LOST = 1e-9  # a cell found by subtraction is mostly rounding below this share of its margin
SMALL_PRODUCT = 1e-50  # products stand in for sums of logarithms until they are this small


class Layout(NamedTuple):
    """The orders in which tables are filled. Units of one kind share an order."""

    kind: Array  # of each unit
    rows: Array  # kinds × groups, smallest first
    columns: Array  # kinds × outcomes, likewise
    absent: Array  # for each kind, how many of its first rows have nobody
    a_is_less: Array  # kinds × groups × outcomes: whether a is expected to be under d
    b_is_less: Array  # and b under c


def layout_of(shares: Array, counts: Array, tables: Array) -> Layout:
    """From the units' margins and their typical tables."""
    rows, columns = (np.argsort(margin, axis=1, kind="stable") for margin in (shares, counts))
    a = tables[np.arange(len(tables))[:, None, None], rows[:, :, None], columns[:, None]]
    b, c = _beyond(a, 2), _beyond(a, 1)
    parts = rows, columns, (shares == 0).sum(axis=1), a < _beyond(b, 1), b < c
    flat = np.column_stack([part.reshape(len(a), -1) for part in parts])
    _, first, kind = np.unique(flat, axis=0, return_index=True, return_inverse=True)
    return Layout(kind.ravel(), *(np.ascontiguousarray(part[first]) for part in parts))


def _beyond(values: Array, axis: int) -> Array:
    return np.flip(np.flip(values, axis).cumsum(axis), axis) - values


class Scores(NamedTuple):
    """The tables in the new terms. Those with a cell too small for that stay as they are."""

    scores: Array  # units × groups × outcomes, in the order of filling
    row_sums: Array  # units × groups, likewise
    column_sums: Array  # units × outcomes, likewise
    is_free: Array  # units
    logs: Array  # groups × outcomes: Σ log cell over the other units, with TINY for any less
    censored: Array  # and the number of those that are less


@compiled
def _sum_blocks(table: Array, rows: Array, columns: Array, blocks: Array) -> None:
    """Fill `blocks` with a, b, c and d for each cell, in the order of filling."""
    groups, outcomes = table.shape
    for r in range(groups - 1, -1, -1):
        for c in range(outcomes - 1, -1, -1):
            right, below = c + 1 < outcomes, r + 1 < groups
            blocks[r, c, 0] = table[rows[r], columns[c]]
            blocks[r, c, 1] = blocks[r, c + 1, 0] + blocks[r, c + 1, 1] if right else 0.0
            blocks[r, c, 2] = blocks[r + 1, c, 0] + blocks[r + 1, c, 2] if below else 0.0
            blocks[r, c, 3] = blocks[r + 1, c, 1] + blocks[r + 1, c, 3] if below else 0.0


@compiled
def _logit_moments(alpha: Array, layout: Layout) -> tuple[Array, Array]:
    """The mean and standard deviation of each w, by kind. The logarithm of a Gamma(p) variate has
    a mean of about log(p + ½) − 1/p, and a variance of about 1/(p + ½) + 1/p²."""
    kinds, groups, outcomes = layout.a_is_less.shape
    mean, spread = np.zeros((kinds, groups, outcomes)), np.ones((kinds, groups, outcomes))
    blocks = np.empty((groups, outcomes, 4))
    for kind in range(kinds):
        _sum_blocks(alpha, layout.rows[kind], layout.columns[kind], blocks)
        for r in range(groups - 1):
            for c in range(outcomes - 1):
                p = blocks[r, c, 0] if layout.a_is_less[kind, r, c] else blocks[r, c, 3]
                q = blocks[r, c, 1] if layout.b_is_less[kind, r, c] else blocks[r, c, 2]
                mean[kind, r, c] = math.log((p + 0.5) / (q + 0.5)) - 1 / p + 1 / q
                spread[kind, r, c] = math.sqrt(1 / (p + 0.5) + 1 / (q + 0.5) + p**-2 + q**-2)
    return mean, spread


@compiled
def scores_of(tables: Array, alpha: Array, layout: Layout) -> Scores:
    units, groups, outcomes = tables.shape
    scores, is_free = np.zeros(tables.shape), np.ones(units, dtype=np.bool_)
    row_sums, column_sums = np.zeros((units, groups)), np.zeros((units, outcomes))
    logs, censored = np.zeros(alpha.shape), np.zeros(alpha.shape)
    mean, spread = _logit_moments(alpha, layout)
    blocks = np.empty((groups, outcomes, 4))
    for g in range(units):
        kind = layout.kind[g]
        _sum_blocks(tables[g], layout.rows[kind], layout.columns[kind], blocks)
        for r in range(layout.absent[kind], groups):
            for c in range(outcomes):
                a, b, below, d = blocks[r, c, 0], blocks[r, c, 1], blocks[r, c, 2], blocks[r, c, 3]
                row_sums[g, r] += a
                column_sums[g, c] += a
                is_free[g] &= a >= TINY
                if r + 1 < groups and c + 1 < outcomes:
                    w = math.log(min(a, d) / min(b, below))
                    scores[g, r, c] = (w - mean[kind, r, c]) / spread[kind, r, c]
                    is_free[g] &= not _is_lost(a, b, below, d)
        if not is_free[g]:
            for r in range(layout.absent[kind], groups):
                j = layout.rows[kind, r]
                for k in range(outcomes):
                    logs[j, k] += math.log(max(tables[g, j, k], TINY))
                    censored[j, k] += tables[g, j, k] < TINY
    return Scores(scores, row_sums, column_sums, is_free, logs, censored)


@compiled
def _is_lost(a: float, b: float, c: float, d: float) -> bool:
    """Of each diagonal, the larger cell is found by subtracting a cell of the other diagonal."""
    return max(a, d) < LOST * min(b, c) or max(b, c) < LOST * min(a, d)


@compiled
def fill(tables: Array, given: Scores, alpha: Array, layout: Layout) -> float:
    """Fill in the free units' tables, and give log Π cell^(α − 1) × the Jacobian from the scores.

    A censored cell counts as ∫ cell^(α − 1) up to TINY. No unit may cease to be free.
    """
    units, groups, outcomes = tables.shape
    mean, spread = _logit_moments(alpha, layout)
    left, products, logs = np.empty(outcomes), np.ones(alpha.shape), given.logs.copy()
    density, jacobian = 0.0, 1.0
    for g in range(units):
        if not given.is_free[g]:
            continue
        kind = layout.kind[g]
        for c in range(outcomes):
            left[c] = given.column_sums[g, c]
        for r in range(layout.absent[kind], groups):
            j, row, later_rows = layout.rows[kind, r], given.row_sums[g, r], 0.0
            for later in range(r + 1, groups):
                later_rows += given.row_sums[g, later]
            for c in range(outcomes):
                if r + 1 == groups:
                    a = left[c]
                elif c + 1 == outcomes:
                    a, left[c] = row, later_rows
                else:
                    later_columns = 0.0
                    for later in range(c + 1, outcomes):
                        later_columns += left[later]
                    odds = math.exp(mean[kind, r, c] + spread[kind, r, c] * given.scores[g, r, c])
                    a, row, left[c], later_rows, slope = _two_by_two(
                        row, later_rows, left[c], later_columns, odds
                    )
                    if _is_lost(a, row, left[c], later_rows):
                        return -np.inf
                    jacobian *= slope * spread[kind, r, c]
                    if not SMALL_PRODUCT < jacobian < 1 / SMALL_PRODUCT:
                        density, jacobian = density + math.log(jacobian), 1.0
                if not a >= TINY:
                    return -np.inf
                k = layout.columns[kind, c]
                tables[g, j, k] = a
                products[j, k] *= a
                if products[j, k] < SMALL_PRODUCT:
                    logs[j, k], products[j, k] = logs[j, k] + math.log(products[j, k]), 1.0
    for j, k in np.ndindex(alpha.shape):
        density += (alpha[j, k] - 1) * (logs[j, k] + math.log(products[j, k]))
        density -= given.censored[j, k] * math.log(alpha[j, k])
    return density + math.log(jacobian)


@compiled
def _two_by_two(
    top: float, bottom: float, left: float, right: float, odds: float
) -> tuple[float, float, float, float, float]:
    """a, b, c, d and ∂a/∂w from the margins, of which the smallest is split in the odds e^w."""
    least = min(min(top, bottom), min(left, right))
    share = 1 / (1 + odds)
    down = least * share
    up = down * odds
    if least == top:
        return up, down, left - up, right - down, up * share
    if least == left:
        return up, top - up, down, bottom - down, up * share
    if least == right:
        return top - down, down, bottom - up, up, up * share
    return left - down, right - up, down, up, up * share
