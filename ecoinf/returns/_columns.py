"""Finding a table's keys and its counts."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from .._design.checks.oddities import AREA_NAME
from .._design.reading.frames import Columns, as_frame, as_table, decoded, level
from .._design.reading.rows import percent
from .._design.reading.values import read_numbers
from .._messages import Log, quoted, rows
from .._types import Array, Frame
from ..errors import DataError

Names: TypeAlias = Hashable | Sequence[Hashable]  # of columns, or of the index's levels
_NOT_ADDITIVE = re.compile(
    r"(?i)%|(?<![a-z])(pct|percent|share|rate|median|mean|avg|average|density|year"
    r"|lat|lon|latitude|longitude)(?![a-z])"
)
SMALLEST_SHARE = 0.02  # on average; smaller fractions are a few votes that were shared out
SAMPLED = 200  # cells read to tell numbers held as text from labels


def as_pandas(data: Frame) -> pd.DataFrame:
    """Any table as a pandas frame, with its columns' names as they are."""
    table = as_table(data)
    if isinstance(table, pd.Series):
        return table.to_frame()
    frame = table if isinstance(table, pd.DataFrame) else as_frame(table)
    if not len(frame):
        raise DataError("The data has no rows.")
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise DataError(f"The data has several columns named {quoted(repeated)}. Rename them.")
    return frame


def listed(frame: pd.DataFrame, names: Names | None) -> list[Hashable]:
    """The names as the frame has them, which may be with spaces around."""
    if isinstance(names, list | tuple | pd.Index | np.ndarray):
        given = list(names)
    elif types.is_hashable(names):
        given = [] if names is None else [names]
    else:
        raise ValueError(f"Give a column's name or a list of names, not a {type(names).__name__}.")
    held = [*frame.columns, *frame.index.names]
    padded = {name.strip(): name for name in held if isinstance(name, str)}
    return [name if name in held else padded.get(name, name) for name in given]


def column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """A column, or a level of the index."""
    if name in frame.columns:
        return decoded(frame[name])
    if name in frame.index.names:
        return level(frame.index, frame.index.names.index(name)).to_series(frame.index, name)
    raise Columns(as_frame(frame.head(10))).missing(str(name))


def key_table(frame: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
    """These columns or levels, with rows by position."""
    return pd.DataFrame({name: column(frame, name).reset_index(drop=True) for name in names})


def combined(codes: Iterable[Array], length: int) -> Array:
    """One code for each combination of several, in their sorted order. Missing (-1) comes first."""
    joint = np.zeros(length, dtype=np.int64)
    for each in codes:
        joint = pd.factorize(joint * (each.max(initial=0) + 2) + each + 1, sort=True)[0]
    return joint


def first_rows(codes: Array) -> Array:
    """The first row with each code from 0 up."""
    first = np.zeros(codes.max(initial=-1) + 1, dtype=np.intp)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return first


def read_counts(frame: pd.DataFrame, name: Hashable, log: Log) -> Array:
    counts = read_numbers(column(frame, name), str(name), log)
    if (negative := counts.values < 0).any():
        raise DataError(
            f"{name!r} must hold counts, but is negative in "
            f"{rows(frame.index, negative, counts.values)}. Correct those cells or blank them."
        )
    if (infinite := np.isinf(counts.values)).any():
        raise DataError(f"{name!r} is infinite in {rows(frame.index, infinite)}. Correct it.")
    return counts.values


def count_columns(frame: pd.DataFrame, keys: list[Hashable], log: Log) -> list[Hashable]:
    """The numeric columns that can be added up: not keys, codes, shares or averages."""
    counts: list[Hashable] = []
    others, texts = [], []
    for name, values in frame.items():
        if name in keys or types.is_bool_dtype(values.dtype):
            continue
        is_named_otherwise = AREA_NAME.fullmatch(str(name).strip()) or _NOT_ADDITIVE.search(
            str(name)
        )
        if not types.is_numeric_dtype(values.dtype):
            if not is_named_otherwise and _is_written_as_text(values):
                texts.append(name)
        elif is_named_otherwise or not _may_be_counts(values.dropna().to_numpy(dtype=float)):
            others.append(name)
        else:
            counts.append(name)
    if others:
        log.note(f"Codes, shares and averages were not taken as counts: {quoted(others)}.")
    if texts:
        log.warn(
            f"Numbers held as text were not taken as counts: {quoted(texts)}. If they are, read "
            "the file with thousands= or na_values=, or convert them with pd.to_numeric."
        )
    return counts


def _may_be_counts(numbers: Array) -> bool:
    is_share = (numbers <= 1).all() and (numbers % 1).any() and numbers.mean() > SMALLEST_SHARE
    is_signed = (numbers < 0).sum() > len(numbers) / 2  # a few are mistakes in a count
    return not (is_share or is_signed)


def _is_written_as_text(values: pd.Series) -> bool:
    cells = [str(cell).strip() for cell in values.dropna().head(SAMPLED)]
    numbers = sum(bool(re.fullmatch(r"0|[1-9]\d{0,5}|[1-9]\d{0,2}([,. ]\d{3})+", c)) for c in cells)
    return numbers > 0.9 * len(cells)


def amount(votes: float) -> str:
    return f"{votes:,.0f}" if votes % 1 == 0 or abs(votes) >= 100 else f"{votes:.3g}"


def by_column(part: pd.Series, whole: pd.Series, most: int | None = None) -> str:
    """``'dem' 120 (3.1%), ...`` for the columns with any, largest first."""
    part = part[part > 0].sort_values(ascending=False, kind="stable")
    items = [f"{name!r} {amount(n)} ({percent(n / whole[name])})" for name, n in part.items()]
    more = f" and {len(items) - most:,} more" if most and len(items) > most else ""
    return ", ".join(items[:most]) + more
