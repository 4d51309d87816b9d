"""Group means in sets of units, for many draws of the effects at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._types import Array
from ..tables.bounds import unit_bounds
from ..tables.raking import Family, Margins, Odds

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
        cls, family: Family, margins: Margins, center: Array, rounds: int, merged: Margins | None
    ) -> Self:
        """``merged`` stands in for the margins of a single large area."""
        lower = upper = central = np.zeros((len(margins.people), *center.shape))
        for start in range(0, margins.units, step := CACHED // len(center)):
            units = slice(start, start + step)
            part = Margins(margins.people[..., units], margins.totals[..., units])
            least, most = _bounds(family, part)
            lower, upper = lower + least, upper + most
            central = central + family.table(center[None], part, rounds)[0]
        upper = np.where(np.isneginf(center), 0, upper)
        correction = np.zeros(central.shape)
        if merged is not None:
            margins = Margins(merged.people[None], merged.totals[None])
            correction = central - family.table(center[None], margins, rounds)[0]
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
        tables = round_to_margins(tables, rows, self.totals, self.lower, self.upper)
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


TOLERANCE = 1e-12
MOST_ROUNDS = 500


def round_to_margins(
    tables: Array, rows: Array | None, columns: Array, lower: Array, upper: Array
) -> Array:
    """Tables are … × groups × outcomes and all else broadcasts to them. Row sums may be free."""
    tables = np.clip(tables, lower, upper)
    scale = np.abs(tables).sum(axis=(-1, -2), keepdims=True) + 1e-300
    if rows is not None:
        tables = _onto_margins(tables, rows, columns)
        slack = TOLERANCE * rows
        wrong = ((tables < lower - slack) | (tables > upper + slack)).any(axis=(-1, -2))
    else:
        wrong = np.ones(tables.shape[:-2], dtype=bool)
    if wrong.any():
        parts = (tables, columns, lower, upper, scale, *([] if rows is None else [rows]))
        tables[wrong] = _within_bounds(
            *(np.broadcast_to(part, wrong.shape + part.shape[-2:])[wrong] for part in parts)
        )
    return np.clip(tables, lower, upper, out=tables)


def _onto_margins(tables: Array, rows: Array, columns: Array) -> Array:
    """Shrink what is too full and share out what is then missing (Altschuler et al., 2017)."""
    for axis, target in ((-1, rows), (-2, columns)):
        tables *= np.minimum(1, target / (tables.sum(axis=axis, keepdims=True) + 1e-300))
    short_rows = np.maximum(rows - tables.sum(axis=-1, keepdims=True), 0)
    short_columns = np.maximum(columns - tables.sum(axis=-2, keepdims=True), 0)
    tables += short_rows * (short_columns / (short_columns.sum(axis=-1, keepdims=True) + 1e-300))
    return tables


def _within_bounds(
    tables: Array,
    columns: Array,
    lower: Array,
    upper: Array,
    scale: Array,
    rows: Array | None = None,
) -> Array:
    """Spread each margin's error over its cells, in proportion to the room that they have."""
    tables = tables.clip(lower, upper)
    lower, upper = np.maximum(lower, tables - scale), np.minimum(upper, tables + scale)
    for _ in range(MOST_ROUNDS):
        largest = 0.0
        for axis, target in ((-2, columns), (-1, rows)):
            if target is not None:
                error = target - tables.sum(axis=axis, keepdims=True)
                room = np.abs(np.where(error > 0, upper, lower) - tables)
                total = room.sum(axis=axis, keepdims=True) + 1e-300
                tables += room * (error.clip(-total, total) / total)
                largest = max(largest, (np.abs(error) / scale).max())
        if largest < TOLERANCE:
            break
    return tables
