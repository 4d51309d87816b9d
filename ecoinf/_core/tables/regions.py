"""Sets of units within which group means are estimated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Array


@dataclass(frozen=True)
class Regions:
    codes: Array  # each unit's region, or -1 outside them all
    count: int

    @classmethod
    def whole(cls, units: int) -> "Regions":
        return cls(np.zeros(units, dtype=np.int32), 1)

    @cached_property
    def is_whole(self) -> bool:
        return self.count == 1 and self.codes.min() == 0

    def sums(self, values: Array) -> Array:
        if self.is_whole:
            return values.sum(axis=0, keepdims=True)
        columns = values.reshape(len(values), -1).T
        sums = [np.bincount(self.codes + 1, column, self.count + 1)[1:] for column in columns]
        return np.stack(sums, axis=1).reshape(self.count, *values.shape[1:])

    def means(self, values: Array, people: Array) -> Array:
        """People-weighted means of units × outcomes × groups; NaN for a group with nobody."""
        totals = self.sums(people)[:, None, :]
        return self.sums(values * people[:, None, :]) / np.where(totals > 0, totals, np.nan)

    def members(self, region: int) -> slice | Array:
        if self.is_whole:
            return slice(None)
        order, starts = self.sorted
        return order[starts[region] : starts[region + 1]]

    def largest(self, values: Array) -> Array:
        if self.is_whole:
            return values.max(axis=0, keepdims=True)
        order, starts = self.sorted
        return np.maximum.reduceat(values[order], starts[:-1])

    @cached_property
    def sorted(self) -> tuple[Array, Array]:
        """The units region by region, and where each region starts among them."""
        order = np.argsort(self.codes, kind="stable")
        return order, np.searchsorted(self.codes[order], np.arange(self.count + 1))
