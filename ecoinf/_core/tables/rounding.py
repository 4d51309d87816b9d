"""Making nearly right tables exact: on their margins, and within their cells' bounds."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array

TOLERANCE = 1e-12
SUM_TOLERANCE = 1e-8  # of the areas' sum, as a share of the group
MOST_ROUNDS, BETWEEN_CHECKS = 500, 5
CACHED = 2**17  # numbers that are worked on together


@dataclass(frozen=True)
class Constraints:
    """What each area's table must satisfy. Arrays broadcast to areas × groups × outcomes."""

    people: Array
    rows: Array | None  # sums over outcomes, if they are fixed
    columns: Array
    lower: Array
    upper: Array


def rake_to_whole(tables: Array, whole: Array, constraints: Constraints) -> Array:
    """Draws × areas × groups × outcomes, moved so that in each draw they add up to the whole.

    This is iterative proportional fitting of the three two-way margins, on what each cell holds
    above its lower bound. It takes out whatever shift in the odds ratios the areas have in common.
    """
    step = max(1, CACHED // tables[0].size)
    for start in range(0, len(tables), step):
        draws = slice(start, start + step)
        tables[draws] = _rake_to_whole(tables[draws], whole[draws], constraints)
    return tables


def _rake_to_whole(tables: Array, whole: Array, constraints: Constraints) -> Array:
    people, floor = constraints.people, constraints.lower
    if np.isinf(floor).any():  # a floor far below makes the moves additive, in proportion to people
        reach = 10 * np.abs(tables / np.where(people > 0, people, np.inf)).max()
        floor = np.where(np.isinf(floor), -reach * people, floor)

    def laid_out(array: Array) -> Array:
        """As groups × outcomes × draws × areas, since NumPy sums slowly over short last axes."""
        return np.ascontiguousarray(np.array(array, ndmin=4).transpose(2, 3, 0, 1))

    floor, sums = laid_out(floor), {3: whole[:, None], 0: constraints.columns, 1: constraints.rows}
    targets = {
        axis: np.maximum(laid_out(total) - floor.sum(axis=axis, keepdims=True), 0)
        for axis, total in sums.items()
        if total is not None
    }
    excess, room = np.maximum(laid_out(tables) - floor, 0), laid_out(constraints.upper) - floor
    excess += TOLERANCE * np.minimum(room, laid_out(people))  # a cell at zero could never move
    allowed = SUM_TOLERANCE * laid_out(people).sum(axis=3, keepdims=True)
    result, left = np.empty(excess.shape), np.arange(len(tables))
    for _ in range(MOST_ROUNDS // BETWEEN_CHECKS):
        for _ in range(BETWEEN_CHECKS):
            for axis, target in targets.items():
                factor = target / (excess.sum(axis=axis, keepdims=True) + 1e-200)
                # Going half as far again (over-relaxation) needs about a third of the rounds.
                excess *= factor * np.sqrt(factor.clip(0.8, 1.25))
            np.minimum(excess, room, out=excess)
        result[:, :, left] = excess
        error = np.abs(excess.sum(axis=3, keepdims=True) - targets[3])
        is_off = (error > allowed).any(axis=(0, 1, 3))
        if not is_off.any():
            break
        left, excess, targets[3] = left[is_off], excess[:, :, is_off], targets[3][:, :, is_off]
    return (result + floor).transpose(2, 3, 0, 1)


def round_to_margins(tables: Array, constraints: Constraints) -> Array:
    """Tables are … × areas × groups × outcomes."""
    rows, columns = constraints.rows, constraints.columns
    lower, upper = constraints.lower, constraints.upper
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
