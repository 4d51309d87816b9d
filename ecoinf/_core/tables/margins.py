"""Units' margins, and a few weighted units that stand in for many."""

import heapq
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._types import Array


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
