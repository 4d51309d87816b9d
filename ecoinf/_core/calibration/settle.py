"""Making nearly right tables exact: on their margins, and within their cells' bounds."""

import numpy as np

from ..._types import Array

TOLERANCE = 1e-12
MOST_ROUNDS = 500


def settle(tables: Array, rows: Array | None, columns: Array, lower: Array, upper: Array) -> Array:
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
