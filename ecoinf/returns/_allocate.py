"""Sharing out votes that are reported for a whole area."""

from collections.abc import Hashable
from typing import cast

import numpy as np
import pandas as pd
from pandas.api import types

from .._design.reading.frames import Columns, per_row
from .._design.reading.rows import percent
from .._design.reading.values import NINES, read_labels
from .._messages import Log, count, quoted, rows
from .._types import Array, Frame, PerRow
from ..errors import DataError
from ._columns import (
    Names,
    amount,
    as_pandas,
    by_column,
    column,
    combined,
    count_columns,
    first_rows,
    listed,
    read_counts,
)


def allocate(
    data: Frame, special: PerRow, within: Names | PerRow | None, columns: Names | None = None
) -> pd.DataFrame:
    """Share early, postal or other unplaced votes among the units of their area.

    A unit with v of a column's V ordinary votes in its area gets v / V of that column's special
    votes there. Where V is 0 it gets its share of all the columns, and failing that an equal
    share. Counts become fractional, and a missing count stays missing.

    Args:
        data: A row for each unit, and the special rows.
        special: True for the rows to share out, as a mask or the name of a column of them.
        within: The columns or index levels that name an area, or each row's area; None for
            the whole table.
        columns: The counts. By default, every numeric column that is not a code or a share.

    Returns:
        The frame without the special rows. Its ``attrs["notes"]`` says what was done. A warning
        gives any votes that had nothing of their own to be shared by, or no unit to go to.
    """
    frame, log = as_pandas(data), Log()
    is_special, keys = _read_mask(frame, special), _read_areas(frame, within)
    names = listed(frame, columns)
    if columns is None:
        names = _default_columns(frame, list(keys), is_special, log)
    if not names or set(names) & set(keys) or len(set(names)) < len(names):
        raise DataError("Name the counts to share in columns=, each once and none from within=.")
    counts = np.column_stack([read_counts(frame, name, log) for name in names])
    labels = [read_labels(values, str(name), log) for name, values in keys.items()]
    areas = combined((each.codes for each in labels), len(frame))
    unknown = np.any([np.zeros(len(frame), bool), *(each.codes < 0 for each in labels)], axis=0)
    areas[unknown & is_special] = areas.max() + 1  # two blanks are not one area

    own, area = counts[~is_special], areas[~is_special]
    sizes, length = np.nansum(own, axis=1), areas.max() + 1
    result = frame[~is_special].copy()
    by_others, lost = np.zeros((2, length, len(names)))
    for at, name in enumerate(names):
        left = np.bincount(areas[is_special], np.nan_to_num(counts[is_special, at]), length)
        if not left.any():
            continue
        values, present = own[:, at].copy(), ~np.isnan(own[:, at])
        for rule, weights in enumerate([np.nan_to_num(values), sizes * present, present]):
            sums = np.bincount(area, weights, length)
            values += weights * np.divide(left, sums, out=np.zeros(length), where=sums > 0)[area]
            if rule > 0:
                by_others[:, at] += np.where(sums > 0, left, 0)
            left = np.where(sums > 0, 0, left)
        result[name], lost[:, at] = values, left

    whole = pd.Series(np.nansum(counts, axis=0), names)
    shared = pd.Series(np.nansum(counts[is_special], axis=0) - lost.sum(axis=0), names)
    log.note(
        f"Shared out {count(is_special.sum(), 'special row')} among {count(len(result), 'unit')}: "
        f"{by_column(shared, whole, 5) or 'they hold no votes'}."
    )

    def where(votes: Array) -> str:
        found = first_rows(areas)[votes.any(axis=1)]
        cells = zip(*(values.iloc[found] for values in keys.values()))
        return quoted(", ".join(map(str, area)) for area in cells) or "the table"

    if by_others.any():
        log.warn(
            f"In {where(by_others)}, some columns have no votes outside the special rows to share "
            "by. Those went by each unit's share of all the columns, or equally where it had none: "
            f"{by_column(pd.Series(by_others.sum(axis=0), names), whole)}."
        )
    if lost.any():
        log.warn(
            f"In {where(lost)} there is no unit to take the special votes, so {amount(lost.sum())} "
            f"({percent(lost.sum() / whole.sum())}) are lost: "
            f"{by_column(pd.Series(lost.sum(axis=0), names), whole)}. Check how those areas are "
            "spelled, or share within larger ones."
        )
    result.attrs["notes"] = [str(note) for note in log.notes]
    return result


def _read_areas(frame: pd.DataFrame, within: Names | PerRow | None) -> dict[Hashable, pd.Series]:
    if isinstance(within, pd.Series | np.ndarray) and len(within) == len(frame):
        values = per_row(within, Columns(frame), "within")
        return {values.name: values}
    return {name: column(frame, name) for name in listed(frame, cast(Names, within))}


def _read_mask(frame: pd.DataFrame, special: PerRow) -> Array:
    if isinstance(special, str):
        mask = column(frame, special)
    else:
        mask = per_row(special, Columns(frame), "special")
    if (missing := mask.isna().to_numpy()).any():
        raise DataError(
            f"special is missing in {rows(frame.index, missing)}. Make it True or False, as "
            "str.contains(..., na=False) does."
        )
    if types.infer_dtype(mask) != "boolean" and not mask.isin([0, 1]).all():
        raise DataError(
            "special must be True or False for each row, as in data['precinct'] == 'Early Voting'."
        )
    is_special = mask.to_numpy(dtype=bool)
    if is_special.all():
        raise DataError("Every row is special, so no unit is left to share among. Check the mask.")
    if not is_special.any():
        Log().warn("No row is special, so nothing was shared out. Check the mask.")
    return is_special


def _default_columns(
    frame: pd.DataFrame, keys: list[Hashable], is_special: Array, log: Log
) -> list[Hashable]:
    """The counts, less any column in which every special row has a placeholder such as 9999."""
    names = count_columns(frame, keys, log)
    placeholders = [code for code in NINES if code > 0]
    codes = [n for n in names if is_special.any() and frame[n][is_special].isin(placeholders).all()]
    if codes:
        log.warn(
            f"{quoted(codes)} is all nines in the special rows, as a code is, and was not shared "
            "out. Name the counts in columns=."
        )
    return [name for name in names if name not in codes]
