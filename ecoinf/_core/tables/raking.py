"""From gaps that all units share to the sum of their tables, by iterative proportional fitting.

Effects and tables are … × groups × outcomes, and an effect of −∞ empties its cell.
"""

import heapq
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, Self, TypeAlias

import numpy as np

from ..._types import Array, Range

Pullback: TypeAlias = Callable[[Array], Array]  # a gradient in the table to one in the effects
FEW_UNITS = 6  # with fewer, a matrix product for each draw costs more than its arithmetic
LEAST_LOG = -30.0
LEAST_SHARE = 1e-12  # the work is in single precision, which must not underflow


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

    @cached_property
    def group_sizes(self) -> Array:
        return self.people.sum(axis=-1, keepdims=True)

    @cached_property
    def per_person(self) -> tuple[Array, ...]:
        """The groups' shares, the outcomes' means and the units' sizes, in single precision."""
        sizes = self.people.sum(axis=-2, keepdims=True)
        parts = self.people / sizes, self.totals / sizes + LEAST_SHARE, sizes
        return tuple(part.astype(np.float32, order="C") for part in parts)

    @property
    def neighborhood_means(self) -> Array:
        """Groups × outcomes, if groups within a unit did not differ."""
        means = self.totals / self.people.sum(axis=0)
        return self.people @ means.T / self.group_sizes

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


class Family(ABC):
    """How the groups' gaps, which all units share, make each unit's table from its margins."""

    limits: ClassVar[Range]

    def table(self, effects: Array, margins: Margins, rounds: int) -> Array:
        """The sum of the units' tables."""
        return self.differentiated(effects, margins, rounds)[0]

    @abstractmethod
    def differentiated(
        self, effects: Array, margins: Margins, rounds: int
    ) -> tuple[Array, Pullback]: ...

    def chance(self, variance: Array, means: Array) -> tuple[Array, Array]:
        """The mean and variance of noise in the effects that stands for so few people."""
        spread = np.log1p(variance / np.maximum(means, variance / 50 + 1e-300))
        return -spread / 2, spread


class Ratios(Family):
    """An outcome of at least zero: the groups' means are in the same ratios in every unit."""

    limits = (0.0, np.inf)

    def differentiated(
        self, effects: Array, margins: Margins, rounds: int
    ) -> tuple[Array, Pullback]:
        (shares, means, sizes), times = margins.per_person, _product(margins)
        ratios = _exp(effects - effects.max(axis=-2, keepdims=True))
        mixed = times(ratios.swapaxes(-1, -2), shares)
        levels = sizes * means / mixed
        table = ratios * times(shares, levels.swapaxes(-1, -2))

        def pull_back(gradient: Array) -> Array:
            back = times((gradient * ratios).swapaxes(-1, -2), shares) / mixed * levels
            return gradient * table - ratios * times(shares, back.swapaxes(-1, -2))

        return table, pull_back


class Odds(Family):
    """Shares of a whole: every unit's table has the same odds ratios, and its own margins."""

    limits = (0.0, 1.0)

    def table(self, effects: Array, margins: Margins, rounds: int) -> Array:
        raking = _Raking.of(effects, margins)
        return raking.table(*deque(raking.factors(rounds), maxlen=1).pop())

    def differentiated(
        self, effects: Array, margins: Margins, rounds: int
    ) -> tuple[Array, Pullback]:
        raking = _Raking.of(effects, margins)
        factors = list(raking.factors(rounds))
        table = raking.table(*factors[-1])
        return table, lambda gradient: gradient * table + raking.through_factors(factors, gradient)


class Gaps(Family):
    """An outcome with no range: the groups' means differ by the same amounts in every unit."""

    limits = (-np.inf, np.inf)

    def differentiated(
        self, effects: Array, margins: Margins, rounds: int
    ) -> tuple[Array, Pullback]:
        people = margins.people
        shares = (people / people.sum(axis=-2, keepdims=True)).swapaxes(-1, -2)
        mixing = margins.group_sizes * np.eye(people.shape[-2]) - people @ shares
        neighborhood = (margins.totals @ shares).swapaxes(-1, -2)
        return neighborhood + mixing @ effects, lambda gradient: mixing @ gradient

    def chance(self, variance: Array, means: Array) -> tuple[Array, Array]:
        return np.zeros(means.shape), variance


@dataclass(frozen=True)
class _Raking:
    """A unit's table is rows_j × odds_jk × columns_k, and each factor in turn fits its margin."""

    odds: Array
    shares: Array
    means: Array
    sizes: Array
    times: Callable[[Array, Array], Array]

    @classmethod
    def of(cls, effects: Array, margins: Margins) -> Self:
        shares, means, sizes = margins.per_person
        shares = shares * means.sum(axis=-2, keepdims=True)  # which rounding can leave beside one
        odds = _exp(effects - effects.max(axis=-1, keepdims=True))
        return cls(odds, shares, means, sizes, _product(margins))

    def factors(self, rounds: int) -> Iterator[tuple[Array, Array]]:
        columns, transposed = self.means, self.odds.swapaxes(-1, -2)
        for _ in range(rounds):
            rows = self.shares / self.times(self.odds, columns)
            yield rows, columns
            columns = self.means / self.times(transposed, rows)
        yield self.shares / self.times(self.odds, columns), columns

    def table(self, rows: Array, columns: Array) -> Array:
        return self.odds * self.times(rows, (columns * self.sizes).swapaxes(-1, -2))

    def through_factors(self, factors: list[tuple[Array, Array]], gradient: Array) -> Array:
        """The chain rule through every round, last first. A gradient that only held in the limit
        would force the sampler to tiny steps where the raking converges slowly."""
        odds, (rows, columns) = self.odds, factors[-1]
        weighted = odds * gradient.astype(np.float32)
        by_rows = weighted @ columns * self.sizes
        by_columns = weighted.swapaxes(-1, -2) @ rows * self.sizes
        by_odds = np.zeros(weighted.shape, np.float32)
        per_share, per_mean = -1 / np.maximum(self.shares, LEAST_SHARE), -1 / self.means
        for earlier in reversed(factors[:-1]):
            by_row_sums = by_rows * (rows * per_share * rows)
            by_columns = by_columns + odds.swapaxes(-1, -2) @ by_row_sums
            by_column_sums = by_columns * (columns * per_mean * columns)
            by_odds += by_row_sums @ columns.swapaxes(-1, -2)
            rows, columns = earlier
            by_odds += rows @ by_column_sums.swapaxes(-1, -2)
            by_rows, by_columns = odds @ by_column_sums, 0
        by_odds += by_rows * (rows * per_share * rows) @ columns.swapaxes(-1, -2)
        return odds * by_odds


def _exp(logs: Array) -> Array:
    return np.exp(np.maximum(logs, LEAST_LOG), dtype=np.float32)


def _product(margins: Margins) -> Callable[[Array, Array], Array]:
    if margins.people.ndim > 2 and margins.units < FEW_UNITS:
        return partial(np.einsum, "...ij,...jk->...ik", order="F")
    return np.matmul
