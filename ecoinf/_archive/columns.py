"""A frame and its columns, by what they mean and not by how pandas holds them."""

import datetime
import re
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._design.reading.frames import decoded, level
from .._types import Array
from ..errors import _warn
from .cells import Unstorable, read_cell, write_cell
from .record import Record, Tree, Unreadable, damaged

Values: TypeAlias = Array | pd.api.extensions.ExtensionArray | pd.Index

INT64 = (-(2**63), 2**63)
TIME_UNITS = ("s", "ms", "us", "ns")
OLD_FREQUENCIES = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
ZONE = re.compile(r"(?!dateutil/)\w[\w+-]*(/[\w+-]+)*")  # a name, and never a path
MASKED = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray}


def write_column(column: pd.Series | pd.Index) -> Tree:
    dtype, values = column.dtype, column.array
    if isinstance(dtype, pd.CategoricalDtype):
        categories, ordered = write_column(dtype.categories.to_flat_index()), bool(dtype.ordered)
        codes = np.asarray(values.codes)
        return {"kind": "categories", "categories": categories, "ordered": ordered, "codes": codes}
    if isinstance(dtype, pd.IntervalDtype):
        ends = {"left": write_column(values.left), "right": write_column(values.right)}
        return {"kind": "intervals", "closed": values.closed, **ends}
    if isinstance(dtype, pd.PeriodDtype):
        frequency = _respelled(values.freqstr, OLD_FREQUENCIES)
        return {"kind": "periods", "frequency": frequency, "values": values.asi8}
    if isinstance(values, pd.arrays.DatetimeArray):
        zone = _zone(values.tz)
        return {"kind": "times", "unit": values.unit, "zone": zone, "values": values.asi8}
    if isinstance(values, pd.arrays.TimedeltaArray):
        return {"kind": "durations", "unit": values.unit, "values": values.asi8}
    plain = getattr(dtype, "numpy_dtype", dtype)
    if isinstance(plain, np.dtype) and plain.kind in "biuf" and plain.itemsize <= 8:
        if plain is dtype:
            return {"kind": "numbers", "values": column.to_numpy(), "missing": None}
        filled = column.to_numpy(plain, na_value=plain.type(0))
        return {"kind": "numbers", "values": filled, "missing": np.asarray(column.isna())}
    return _write_labels(column)


def _respelled(frequency: str, names: dict[str, str]) -> str:
    return re.sub("[A-Za-z]+", lambda name: names.get(name[0], name[0]), frequency, count=1)


def _zone(zone: datetime.tzinfo | None) -> str | int | None:
    if zone is None:
        return None
    name = "UTC" if str(zone) == "UTC" else getattr(zone, "key", getattr(zone, "zone", None))
    if name and ZONE.fullmatch(name):
        return name
    if (offset := zone.utcoffset(None)) is None:
        raise Unstorable
    return round(offset.total_seconds())


def _write_labels(column: pd.Series | pd.Index) -> Tree:
    cells = np.asarray(column.astype(object))
    missing, codes = pd.isna(cells), np.full(len(cells), -1)
    for cell in cells[~missing][:1]:  # so that a million polygons are not hashed first
        write_cell(cell)
    typed: dict[tuple[type, object], int] = {}  # Python takes 1, 1.0 and True for one key
    try:
        codes[~missing] = [typed.setdefault((type(c), c), len(typed)) for c in cells[~missing]]
    except TypeError:
        raise Unstorable from None
    distinct = [cell for _, cell in typed]
    is_text = column.dtype != object and all(type(cell) is str for cell in distinct)
    labels = [cell if type(cell) is str else write_cell(cell) for cell in distinct]
    codes = codes.astype(np.min_scalar_type(-1 - len(labels)))
    return {"kind": "text" if is_text else "labels", "labels": labels, "codes": codes}


def read_column(record: Record, length: int | None) -> Values:
    reader = record["kind"].lookup(READERS)
    try:
        return reader(record, length)
    except Unreadable:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError, RuntimeError) as error:
        raise damaged(f"{record.place} is not a valid column ({error})") from None


def as_index(values: Values) -> pd.Index:
    """Without pandas' guesses at what objects might be."""
    dtype = np.float32 if values.dtype == np.float16 else values.dtype
    return pd.Index(values, dtype=dtype, tupleize_cols=False)


def _numbers(record: Record, length: int | None) -> Values:
    values = record["values"].array((length,), "biuf")
    if record["missing"].is_null:
        return values
    masked = MASKED.get(values.dtype.kind, pd.arrays.IntegerArray)
    return masked(values, record["missing"].array(values.shape, "b"))


def _labels(record: Record, length: int | None) -> Array:
    labels = [read_cell(label) for label in record["labels"].each()]
    record.require(all(map(pd.api.types.is_hashable, labels)), "have no list among its labels")
    return _coded(labels, record, length)


def _text(record: Record, length: int | None) -> Values:
    cells = _coded(record["labels"].texts(), record, length)
    return pd.Index(cells, tupleize_cols=False)  # in the type that this pandas gives text


def _coded(labels: list[str] | list[object], record: Record, length: int | None) -> Array:
    cells = np.fromiter([*labels, None], object, len(labels) + 1)
    return cells[record["codes"].codes(length, len(labels), -1)]


def _categories(record: Record, length: int | None) -> Values:
    categories = as_index(read_column(record["categories"], None))
    codes = record["codes"].codes(length, len(categories), -1)
    return pd.Categorical.from_codes(codes, categories, record["ordered"].flag())


def _intervals(record: Record, length: int | None) -> Values:
    left, right = read_column(record["left"], length), read_column(record["right"], length)
    return pd.arrays.IntervalArray.from_arrays(left, right, record["closed"].text())


def _ticks(record: Record, length: int | None) -> Array:
    return record["values"].array((length,), "i").astype(np.int64, copy=False)


def _periods(record: Record, length: int | None) -> Values:
    frequency = record["frequency"].text()
    try:
        dtype = pd.PeriodDtype(frequency)
    except ValueError:  # before pandas 2.2
        old = {new: old for old, new in OLD_FREQUENCIES.items()}
        dtype = pd.PeriodDtype(_respelled(frequency, old))
    return pd.arrays.PeriodArray(_ticks(record, length), dtype=dtype)


def _times(record: Record, length: int | None) -> Values:
    times = _ticks(record, length).view(f"datetime64[{record['unit'].choice(TIME_UNITS)}]")
    if (zone := record["zone"]).is_null:
        return times
    universal = pd.DatetimeIndex(times).tz_localize("UTC")
    if isinstance(zone.value, str):
        zone.require(ZONE.fullmatch(zone.value), "name a time zone")
        try:
            return universal.tz_convert(zone.value)
        except KeyError:
            _warn(f"This machine lacks the time zone {zone.value!r}, so its times are in UTC.")
            return universal
    offset = datetime.timedelta(seconds=zone.integer((-86399, 86399)))
    return universal.tz_convert(datetime.timezone(offset))


def _durations(record: Record, length: int | None) -> Values:
    return _ticks(record, length).view(f"timedelta64[{record['unit'].choice(TIME_UNITS)}]")


READERS: dict[str, Callable[[Record, int | None], Values]] = {
    "numbers": _numbers,
    "text": _text,
    "labels": _labels,
    "categories": _categories,
    "intervals": _intervals,
    "periods": _periods,
    "times": _times,
    "durations": _durations,
}


def write_table(frame: pd.DataFrame) -> tuple[Tree, list[str]]:
    """The table, and a sentence for each part of it that the format has no place for."""
    index, columns, losses = [], [], []
    for at, name in enumerate(frame.index.names):
        values = level(frame.index, at)
        try:
            index.append({"name": write_cell(name), **_write_level(values)})
        except Unstorable:
            name = name if name is None else str(name)
            index.append({"name": name, **write_column(pd.Index([str(cell) for cell in values]))})
            what = f"The index {name!r}" if name else "The index"
            losses.append(f"{what} was saved as text.")
    for name, column in frame.items():
        try:
            columns.append({"name": name, **write_column(decoded(column))})
        except Unstorable:
            losses.append(f"The column {name!r} ({column.dtype}) was not saved.")
    is_nested = isinstance(frame.index, pd.MultiIndex)
    return {"index": index, "nested": is_nested, "columns": columns}, losses


def _write_level(labels: pd.Index) -> Tree:
    if isinstance(labels, pd.RangeIndex):
        return {"kind": "range", "start": int(labels.start), "step": int(labels.step)}
    return write_column(labels)


def read_table(record: Record, rows: int) -> pd.DataFrame:
    is_nested = record["nested"].flag()
    levels = [
        _read_level(labels, rows) for labels in record["index"].each(None if is_nested else 1)
    ]
    record["index"].require(levels, "have a level")
    columns = record["columns"].each()
    values = (read_column(column, rows) for column in columns)
    frame = pd.DataFrame(
        {at: pd.Series(each, dtype=each.dtype, copy=False) for at, each in enumerate(values)},
        index=pd.RangeIndex(rows),
        copy=False,
    )
    frame.index = pd.MultiIndex.from_arrays(levels) if is_nested else levels[0]
    frame.columns = [column["name"].text() for column in columns]
    return frame


def _read_level(record: Record, rows: int) -> pd.Index:
    if record["kind"].text() == "range":
        start, step = record["start"].integer(INT64), record["step"].integer(INT64)
        record.require(step and abs(start + rows * step) < 2**63, "be a range of integers")
        labels = pd.RangeIndex(start, start + rows * step, step)
    else:
        labels = as_index(read_column(record, rows))
    name = read_cell(record["name"])
    record["name"].require(pd.api.types.is_hashable(name), "be a label")
    labels.name = name
    return labels
