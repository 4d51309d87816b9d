"""Finding units that appear in several rows: repeated by a join, or laid out long."""

from fractions import Fraction

import numpy as np

from ..._messages import Log, rows
from ..._types import Array
from ...errors import DataError
from ..reading.rows import Rows
from ..reading.scales import ROUNDING, RawMargin, mostly, near

FALSE_ALARMS = 0.005  # among the rows reported
MOST_TESTED = 300  # sets of equal rows; the largest units carry the most evidence


def check_repeats(
    groups: RawMargin, outcomes: RawMargin, total: Array | None, chosen: Rows, log: Log
) -> str | None:
    """Refuse a long table and warn of repeated units. Returns any doubt about the layout."""
    sizes = [] if total is None else [total]
    whole = groups.values.sum(axis=1) if total is None else total
    by_groups = [*sizes, *groups.values.T]
    if len(groups.names) == 1:
        _refuse_long(groups, _duplicate_codes([*sizes, *outcomes.values.T]), total, "group", chosen)
    sets = _duplicate_codes(by_groups)
    if sets is None:
        return None
    every = [*by_groups, *outcomes.values.T]
    copies = _duplicate_codes(every)
    if len(outcomes.names) == 1 and (copies is None or copies.max() > 1.5 * sets.max()):
        _refuse_long(outcomes, sets, whole, "outcome", chosen)
    if copies is not None:
        _flag_copies(copies, every, whole, chosen, log)
    count = np.bincount(sets)
    differ = copies is None or copies.max() + 1 > 1.5 * len(count)
    if not (differ and mostly(count[sets] > 1) and _beyond_chance(sets, by_groups, whole).any()):
        return None
    column = _distinguishing(sets, chosen)
    if column is None and not mostly(count == np.median(count)):
        return None
    return (
        f"The table looks long: the same groups repeat with different outcomes, as in "
        f"{rows(chosen.index, sets == count.argmax())}. Each unit needs one row. If the rows are "
        f"candidates, {_pivot(column, outcomes)}; if they are contests or years, fit each apart, "
        "or pass cluster= with the unit's ID."
    )


def _duplicate_codes(columns: list[Array]) -> Array | None:
    """A code shared by rows that are equal in these columns; None if all rows differ."""
    key = sum(column * np.sqrt(np.pi + at) for at, column in enumerate(columns))
    ordered = np.sort(key)
    return np.unique(key, return_inverse=True)[1] if (ordered[1:] == ordered[:-1]).any() else None


def _refuse_long(
    table: RawMargin, sets: Array | None, whole: Array | None, role: str, chosen: Rows
) -> None:
    """One column whose rows add up to each unit's whole holds all its outcomes, or its groups."""
    if sets is None:
        return
    count, values = np.bincount(sets)[sets], table.values[:, 0]
    sums = np.bincount(sets, values)[sets]
    wholes: list[Array | float] = [1, 100] if whole is None else [1, 100, whole]
    if sets.max() > 2 and any(mostly((count > 1) & near(sums, of)) for of in wholes):
        raise DataError(
            f"The table is long, with a row for each unit and {role}: {table.names[0]!r} adds up "
            f"to one whole unit over {rows(chosen.index, sets == sets[count.argmax()])}, and "
            f"likewise elsewhere. Each unit needs one row, so "
            f"{_pivot(_distinguishing(sets, chosen), table)}, and list those columns as {role}s."
        )


def _pivot(column: str | None, table: RawMargin) -> str:
    return (
        f"give each a column with data.pivot(index=[the unit's columns], columns="
        f"{'...' if column is None else repr(column)}, values={table.names[0]!r}).reset_index()"
    )


def _distinguishing(sets: Array, chosen: Rows) -> str | None:
    """A column of a few labels that tells apart the rows of each set, such as the candidate."""
    most = 3 * np.bincount(sets).max()
    for name, codes in chosen.identifiers():
        if codes.max() < most and len(np.unique(sets * most + codes)) > 0.9 * len(sets):
            return name
    return None


def _flag_copies(sets: Array, columns: list[Array], sizes: Array, chosen: Rows, log: Log) -> None:
    copied = _beyond_chance(sets, columns, sizes)
    for _, codes in chosen.identifiers(text=True):
        pairs, which = np.unique(sets * len(codes) + codes, return_inverse=True)
        if len(pairs) == codes.max() + 1:  # no label has two sets of numbers, so it is an ID
            copied |= np.bincount(which)[which] > 1
    copied[np.unique(sets, return_index=True)[1]] = False
    if copied.any():
        log.warn(
            f"Some units seem to be repeated, as after a join: in {rows(chosen.index, copied)}, "
            "size, groups and outcomes duplicate an earlier row's. That counts them twice, "
            f"{chosen.cost(copied)}, and shrinks the standard errors. Keep one row for each, with "
            "data.drop_duplicates(ID)."
        )


def _beyond_chance(sets: Array, columns: list[Array], sizes: Array) -> Array:
    """The rows whose equality with others is no accident. Small units often match by chance.

    A match has the chance Π resolution / scale over the columns. Among m² / 2 pairs, these
    chances are screened by the Benjamini-Hochberg rule.
    """
    count, first = np.bincount(sets), np.unique(sets, return_index=True)[1]
    repeated = first[count > 1]
    repeated = repeated[np.argsort(-sizes[repeated], kind="stable")]
    tested = repeated[:MOST_TESTED]
    chance = np.ones(len(tested))
    sample = first[:: len(first) // 5000 + 1]
    scales = _residual_scales(np.column_stack([column[sample] for column in columns]))
    for column, scale in zip(columns, scales):
        top = column.max()
        unit = 100 if 1 + ROUNDING < top <= 100 else 1  # percentages
        values = column[tested] / unit
        resolution = _resolution(values, sizes[tested] if top <= 100 else None)
        # Values recur more often near the ends of their range.
        room = np.minimum(np.minimum(np.abs(values), np.abs(1 - values)), scale / unit)
        chance *= resolution / np.maximum(room, resolution)
    ranked = np.sort(chance)
    passes = ranked * len(first) ** 2 / 2 < FALSE_ALARMS * np.arange(1, len(ranked) + 1)
    if mostly(passes):
        return count[sets] > 1
    return np.isin(sets, sets[tested[chance <= ranked[passes].max(initial=-1)]])


def _resolution(values: Array, sizes: Array | None) -> Array:
    """The gap to the next value that could occur: 1 for 12, 0.001 for 0.417, more for 0.333.

    ``sizes`` is None unless the values may be shares of them.
    """
    rounding = np.where(values == values.astype(np.float32), 3e-7, 0)
    for decimals in range(6, -1, -1):
        rounding[np.abs(values - values.round(decimals)) <= 2e-7 * np.abs(values)] = 10.0**-decimals
    steps = np.array([1 / Fraction(v).limit_denominator(10**7).denominator for v in values])
    if sizes is None:
        return np.maximum(steps, rounding)
    # A rounded share hides a fraction: of a few people, or of the unit's own.
    people = np.vstack([np.outer(np.arange(1, 301), np.ones(len(values))), sizes.clip(1)])
    fits = np.abs(values * people - (values * people).round()) <= (0.51 * rounding + 2e-7) * people
    gaps = np.vstack([people[:-1] ** -1.5, 1 / people[-1]]) * fits
    return np.maximum.reduce([steps, rounding, gaps.max(axis=0), 2e-4 * (rounding > 0)])


def _residual_scales(table: Array) -> Array:
    """2.5 × the median absolute deviation of each column's residuals on those before it.

    Residuals are used so that a total adds no evidence.
    """
    centered = table - table.mean(axis=0)
    for at in reversed(range(1, table.shape[1])):
        known = centered[:, :at]
        centered[:, at] -= known @ np.linalg.lstsq(known, centered[:, at], rcond=1e-10)[0]
    return 2.5 * np.median(np.abs(centered - np.median(centered, axis=0)), axis=0)
