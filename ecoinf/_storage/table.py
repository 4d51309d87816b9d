"""The user's frame, whose columns name subsets and areas, and whose index labels the units."""

import contextlib

import pandas as pd

from .._design.frames import decoded
from .cells import Unstorable, read_cell, write_cell
from .columns import as_index, read_column, write_column
from .record import Record, Tree


def write_table(frame: pd.DataFrame) -> tuple[Tree, list[str]]:
    """The table, and a sentence for each part of it that the format has no place for."""
    index, columns, losses = [], [], []
    for at, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(at)
        try:
            index.append({"name": write_cell(name), **_write_level(level)})
        except Unstorable:
            name = name if name is None else str(name)
            index.append({"name": name, **write_column(pd.Index([str(cell) for cell in level]))})
            losses.append(f"The index{f' {name!r}' * bool(name)} was saved as text.")
    for name, column in frame.items():
        with contextlib.suppress(Unstorable):
            columns.append({"name": name, **write_column(decoded(column))})
            continue
        losses.append(f"The column {name!r} ({column.dtype}) was not saved.")
    is_nested = isinstance(frame.index, pd.MultiIndex)
    return {"index": index, "nested": is_nested, "columns": columns}, losses


def _write_level(level: pd.Index) -> Tree:
    if isinstance(level, pd.RangeIndex):
        return {"kind": "range", "start": int(level.start), "step": int(level.step)}
    return write_column(level)


def read_table(record: Record, rows: int) -> pd.DataFrame:
    is_nested = record["nested"].flag()
    levels = [_read_level(level, rows) for level in record["index"].each(None if is_nested else 1)]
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
        start, step = (record[key].integer((-(2**63), 2**63)) for key in ("start", "step"))
        record.require(step and abs(start + rows * step) < 2**63, "be a range of integers")
        level = pd.RangeIndex(start, start + rows * step, step)
    else:
        level = as_index(read_column(record, rows))
    name = read_cell(record["name"])
    record["name"].require(pd.api.types.is_hashable(name), "be a label")
    level.name = name
    return level
