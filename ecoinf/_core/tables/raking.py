"""From gaps that all units share to the sum of their tables, by iterative proportional fitting.

Effects and tables are … × groups × outcomes, and an effect of −∞ empties its cell.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Protocol, Self, TypeAlias

import numpy as np

from ..._types import Array, Range

Pullback: TypeAlias = Callable[[Array], Array]  # a gradient in the table to one in the effects
FEW_UNITS = 6  # with fewer, a matrix product for each draw costs more than its arithmetic
LEAST_LOG = -30.0


@dataclass(frozen=True)
class Margins:
    """Any leading axes hold separate sets of units."""

    people: Array  # … × groups × units
    totals: Array  # … × outcomes × units: each outcome summed over the unit's people

    @property
    def units(self) -> int:
        return self.people.shape[-1]

    def take(self, units: Array | slice) -> Self:
        """With a matrix of positions, each of its rows becomes a set."""
        people, totals = (np.moveaxis(m[:, units], 0, -2) for m in (self.people, self.totals))
        return type(self)(people, totals)

    @property
    def segregation(self) -> float:
        """The share of the variance of group membership that lies between units."""
        overall = self.people.sum(axis=1)
        met = (self.people**2 / self.people.sum(axis=0)).sum(axis=1) / overall
        return float((met.sum() - 1) / (len(overall) - 1))

    def merged(self, count: int) -> Self:
        """At most so many sums of similar units, by halving the most varied set again and again."""
        if self.units <= count:
            return self
        sizes, overall = self.people.sum(axis=0), self.people.sum(axis=1)
        # Every group counts equally, so that a small one's few units are told apart.
        weights = (1 / np.where(overall > 0, overall, np.inf)) @ self.people
        means = self.totals / sizes
        means /= np.maximum(np.abs(means).max(), 1)
        points = np.vstack([self.people / sizes, means - min(means.min(), 0)], dtype=np.float32)
        np.sqrt(points, out=points)
        sets = [_Cluster.of(np.arange(self.units), points, weights)]
        while len(sets) < count and sets[0].spread > 0:
            members = sets[0].members
            side = heapq.heappop(sets).side
            for half in (members[side], members[~side]):
                heapq.heappush(sets, _Cluster.of(half, points[:, half], weights[half]))
        people, totals = (
            np.column_stack([m[:, cluster.members].sum(axis=1) for cluster in sets])
            for m in (self.people, self.totals)
        )
        return type(self)(people, totals)


@dataclass(frozen=True)
class _Cluster:
    members: Array
    spread: float
    side: Array  # of the mean, along the principal axis

    @classmethod
    def of(cls, members: Array, points: Array, weights: Array) -> Self:
        weights = weights.astype(np.float32)
        centered = points - (points @ weights / weights.sum())[:, None]
        spreads, axes = np.linalg.eigh((centered * weights) @ centered.T)
        side = axes[:, -1] @ centered > 0
        return cls(members, float(spreads.sum()) if 0 < side.sum() < len(side) else 0.0, side)

    def __lt__(self, other: "_Cluster") -> bool:
        return self.spread > other.spread


class Family(Protocol):
    limits: ClassVar[Range]

    def table(self, effects: Array, margins: Margins, rounds: int) -> tuple[Array, Pullback]: ...

    def chance(self, variance: Array, means: Array) -> tuple[Array, Array]:
        """The mean and variance of noise in the effects that stands for so few people."""


@dataclass(frozen=True)
class Ratios:
    """An outcome of at least zero: the groups' means are in the same ratios in every unit."""

    limits: ClassVar[Range] = (0.0, np.inf)

    def table(self, effects: Array, margins: Margins, rounds: int) -> tuple[Array, Pullback]:
        (shares, means, sizes), times = _per_person(margins), _product(margins)
        ratios = _exp(effects - effects.max(axis=-2, keepdims=True))
        mixed = times(ratios.swapaxes(-1, -2), shares)
        levels = sizes * means / mixed
        table = ratios * times(shares, levels.swapaxes(-1, -2))

        def pull_back(gradient: Array) -> Array:
            back = times((gradient * ratios).swapaxes(-1, -2), shares) / mixed * levels
            return gradient * table - ratios * times(shares, back.swapaxes(-1, -2))

        return table, pull_back

    def chance(self, variance: Array, means: Array) -> tuple[Array, Array]:
        spread = np.log1p(variance / np.maximum(means, variance / 50 + 1e-300))
        return -spread / 2, spread


@dataclass(frozen=True)
class Odds(Ratios):
    """Shares of a whole: every unit's table has the same odds ratios, and its own margins."""

    limits: ClassVar[Range] = (0.0, 1.0)

    def table(self, effects: Array, margins: Margins, rounds: int) -> tuple[Array, Pullback]:
        (shares, means, sizes), times = _per_person(margins), _product(margins)
        shares = shares * means.sum(axis=-2, keepdims=True)  # which rounding can leave beside one
        odds = _exp(effects - effects.max(axis=-1, keepdims=True))
        turned = odds.swapaxes(-1, -2)
        columns = means
        for _ in range(rounds):
            columns = means / times(turned, shares / times(odds, columns))
        row_sums = times(odds, columns)
        rows = shares / row_sums
        weighted = (columns * sizes).swapaxes(-1, -2)
        table = odds * times(rows, weighted)

        def pull_back(gradient: Array) -> Array:
            # Take out what row and column factors absorb, by the same alternation as the raking.
            both = odds * gradient.astype(np.float32)
            column_sums = turned @ rows
            along, down = both @ columns / row_sums, both.swapaxes(-1, -2) @ rows / column_sums
            across, upward = rows / row_sums, columns / column_sums
            by_row, by_column, first_row = rows * along, columns * down, rows * along
            first_column = by_column
            for _ in range(rounds // 2):
                by_column = first_column - upward * (turned @ by_row)
                by_row = first_row - across * (odds @ by_column)
            absorbed = by_row @ weighted + rows @ (by_column * sizes).swapaxes(-1, -2)
            return gradient * table - odds * absorbed

        return table, pull_back


@dataclass(frozen=True)
class Gaps:
    """An outcome with no range: the groups' means differ by the same amounts in every unit."""

    limits: ClassVar[Range] = (-np.inf, np.inf)

    def table(self, effects: Array, margins: Margins, rounds: int) -> tuple[Array, Pullback]:
        people = margins.people
        shares = (people / people.sum(axis=-2, keepdims=True)).swapaxes(-1, -2)
        mixing = people.sum(axis=-1, keepdims=True) * np.eye(people.shape[-2]) - people @ shares
        neighborhood = (margins.totals @ shares).swapaxes(-1, -2)
        return neighborhood + mixing @ effects, lambda gradient: mixing @ gradient

    def chance(self, variance: Array, means: Array) -> tuple[Array, Array]:
        return np.zeros(means.shape), variance


def _per_person(margins: Margins) -> tuple[Array, ...]:
    sizes = margins.people.sum(axis=-2, keepdims=True)
    parts = margins.people / sizes, margins.totals / sizes + 1e-20, sizes
    return tuple(part.astype(np.float32, order="C") for part in parts)


def _exp(logs: Array) -> Array:
    return np.exp(np.maximum(logs, LEAST_LOG), dtype=np.float32)


def _product(margins: Margins) -> Callable[[Array, Array], Array]:
    if margins.people.ndim > 2 and margins.units < FEW_UNITS:
        return partial(np.einsum, "...ij,...jk->...ik", order="F")
    return np.matmul
