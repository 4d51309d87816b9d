"""Group means in sets of units, for many draws of the effects at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._types import Array
from ...tables.bounds import unit_bounds
from ...tables.raking import Family, Margins, Odds
from ...tables.rounding import Constraints, round_to_margins

MOST_UNITS = 256  # a larger area is merged into so many, and corrected by one exact table
CACHED = 2**17  # numbers that are worked on together


@dataclass(frozen=True)
class Areas:
    """Areas of equally many units. Arrays are areas × groups × outcomes, or broadcast to that."""

    family: Family
    margins: Margins
    constraints: Constraints
    central: Array  # the table at the central effects, from every unit
    correction: Array  # what merging units takes from that table

    @classmethod
    def of(
        cls, family: Family, margins: Margins, center: Array, rounds: int, merged: Margins | None
    ) -> Self:
        """``merged`` stands in for the margins of a single large area."""
        lower = upper = central = np.zeros((len(margins.people), *center.shape))
        for start in range(0, margins.units, step := CACHED // len(center)):
            units = slice(start, start + step)
            part = Margins(margins.people[..., units], margins.totals[..., units])
            least, most = _bounds(family, part)
            lower, upper = lower + least, upper + most
            central = central + family.table(center[None], part, rounds)
        upper = np.where(np.isneginf(center), 0, upper)
        correction = np.zeros(central.shape)
        if merged is not None:
            margins = Margins(merged.people[None], merged.totals[None])
            correction = central - family.table(center[None], margins, rounds)
        people, totals = margins.people.sum(-1)[..., None], margins.totals.sum(-1)[:, None]
        rows = None
        if isinstance(family, Odds):
            sums = margins.totals.sum(axis=-2) / margins.people.sum(axis=-2)  # one, or nearly
            rows = margins.people @ sums[..., None]
        constraints = Constraints(people, rows, totals, np.minimum(lower, upper), upper)
        return cls(family, margins, constraints, central, correction)

    def tables(self, effects: Array, rounds: int) -> Array:
        """Draws × areas × groups × outcomes, like the effects, on their margins and in bounds."""
        step = max(1, CACHED // (self.margins.people.size + self.margins.totals.size))
        parts = [
            self.family.table(effects[start : start + step], self.margins, rounds)
            for start in range(0, len(effects), step)
        ]
        tables = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return round_to_margins(tables + self.correction, self.constraints)

    def means(self, effects: Array, rounds: int) -> Array:
        return per_person(self.tables(effects, rounds), self.constraints.people)


def per_person(tables: Array, people: Array) -> Array:
    return tables / np.where(people > 0, people, np.nan)


def _bounds(family: Family, margins: Margins) -> tuple[Array, Array]:
    """Duncan–Davis bounds on each area's table."""
    people, totals = margins.people.swapaxes(-1, -2), margins.totals.swapaxes(-1, -2)
    sizes = people.sum(axis=-1, keepdims=True)
    means, shares = ((part / sizes).reshape(-1, part.shape[-1]) for part in (totals, people))
    least, most = (
        (np.where(shares[:, None] > 0, end, 0).reshape(*totals.shape, -1) * people[:, :, None])
        .sum(axis=1)
        .swapaxes(-1, -2)
        for end in unit_bounds(means, shares, family.limits)
    )
    return least, most
