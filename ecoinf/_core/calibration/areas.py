"""Group means in sets of units, for many draws of the effects at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._types import Array
from ..bounds import unit_bounds
from .families import Family, Odds
from .margins import Margins
from .settle import settle

MOST_UNITS = 256  # a larger area is merged into so many, and corrected by one exact table
CACHED = 2**17  # numbers that are worked on together


@dataclass(frozen=True)
class Areas:
    """Areas of equally many units. Arrays are areas × groups × outcomes, or broadcast to that."""

    family: Family
    margins: Margins
    people: Array
    totals: Array
    lower: Array
    upper: Array
    central: Array  # the table at the central effects, from every unit
    correction: Array  # what merging units takes from that table

    @classmethod
    def of(
        cls, family: Family, margins: Margins, centre: Array, rounds: int, merged: Margins | None
    ) -> Self:
        """``merged`` stands in for the margins of a single large area."""
        lower = upper = central = np.zeros((len(margins.people), *centre.shape))
        for start in range(0, margins.units, step := CACHED // len(centre)):
            units = slice(start, start + step)
            part = Margins(margins.people[..., units], margins.totals[..., units])
            least, most = _bounds(family, part)
            lower, upper = lower + least, upper + most
            central = central + family.table(centre[None], part, rounds)[0]
        upper = np.where(np.isneginf(centre), 0, upper)
        correction = np.zeros(central.shape)
        if merged is not None:
            margins = Margins(merged.people[None], merged.totals[None])
            correction = central - family.table(centre[None], margins, rounds)[0]
        people, totals = margins.people.sum(-1)[..., None], margins.totals.sum(-1)[:, None]
        lower = np.minimum(lower, upper)
        return cls(family, margins, people, totals, lower, upper, central, correction)

    def means(self, effects: Array, rounds: int) -> Array:
        """Draws × areas × groups × outcomes, like the effects; NaN for a group with nobody."""
        step = max(1, CACHED // (self.margins.people.size + self.margins.totals.size))
        parts = [
            self.family.table(effects[start : start + step], self.margins, rounds)[0]
            for start in range(0, len(effects), step)
        ]
        tables = (parts[0] if len(parts) == 1 else np.concatenate(parts)) + self.correction
        rows = None
        if isinstance(self.family, Odds):
            sums = self.margins.totals.sum(axis=-2) / self.margins.people.sum(axis=-2)
            rows = self.margins.people @ sums[..., None]
        tables = settle(tables, rows, self.totals, self.lower, self.upper)
        return tables / np.where(self.people > 0, self.people, np.nan)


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
