"""Turning whatever table the user has into a pandas frame, and finding columns in it."""

import difflib
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ..._messages import SHOWN, count, quoted, show
from ..._types import Array, PerRow
from ...errors import DataError, FormulaError

Foreign: TypeAlias = Any  # a table or a column from a library that we do not import
Labeled = TypeVar("Labeled", pd.Series, pd.DataFrame)

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def as_table(value: Foreign) -> Foreign:
    """Any library's table as a pandas frame. A pandas frame, or anything else, comes back as it is.

    A converted table has no labels of its own, so match its rows by position.
    """
    if _library(value) == "polars" and hasattr(value, "collect_schema"):
        eager = value.collect() if hasattr(value, "collect") else value
        return pd.DataFrame({column.name: _from_polars(column) for column in eager.get_columns()})
    if hasattr(type(value), "to_pandas") and hasattr(value, "columns"):
        return _from_arrow(value) if _library(value) == "pyarrow" else value.to_pandas()
    return value


def as_frame(data: Foreign) -> pd.DataFrame:
    """A private frame with text column names; later edits to the user's do not reach it."""
    table = as_table(data)
    if isinstance(table, pd.DataFrame):
        frame = pd.DataFrame(table).copy(deep=table is data and not _COPY_ON_WRITE)
    elif hasattr(data, "to_pandas"):  # such as an xarray Dataset
        frame = pd.DataFrame(data.to_pandas())
    elif isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            if isinstance(data, Mapping):
                data = {name: as_series(column, bare=True) for name, column in data.items()}
            frame = pd.DataFrame(data, copy=True)
        except (TypeError, ValueError) as error:
            raise DataError(f"The data cannot be made into a table: {error}.") from None
    else:
        raise DataError(
            f"data must be a table (pandas, polars, Arrow or a dict of columns), not a "
            f"{type(data).__name__}. Read a file first, for example with pd.read_csv; for plain "
            "arrays use ecoinf.EI(outcomes, groups, covariates)."
        )
    if not all(isinstance(name, str) for name in frame.columns.tolist()):
        frame.columns = [str(name) for name in frame.columns]
    return frame


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def _from_polars(column: Foreign) -> object:
    # The to_pandas() of polars, and so that of narwhals, needs pyarrow. NumPy does not.
    kind = str(column.dtype)
    if kind.startswith("Enum"):
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if kind.startswith("Categorical"):
        return pd.Categorical(column.to_list())
    if re.match("U?Int(8|16|32|64)|Float(32|64)|Boolean|String|Date|Duration", kind):
        return column.to_numpy()
    return pd.Series(column.to_list(), dtype=object)  # polars aborts on giving NumPy some types


def _from_arrow(table: Foreign) -> pd.DataFrame:
    try:
        return table.to_pandas()
    except (ValueError, TypeError, NotImplementedError):  # one odd column must not stop the rest
        return table.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)


def as_series(column: Foreign, bare: bool = False) -> Foreign:
    """A polars or Arrow column with its type's meaning, to be matched by position."""
    if _library(column) == "polars" and not hasattr(column, "columns"):
        series = pd.Series(_from_polars(column), name=column.name or None)
    elif _library(column) == "pyarrow" and not hasattr(column, "columns"):
        series = column.to_pandas()
    else:
        return column
    return series.array if bare else series


def unmasked(values: object) -> Array:
    """An array, with masked cells missing."""
    if not isinstance(values, np.ma.MaskedArray):
        return np.asarray(values)
    return np.where(
        values.mask, np.nan, values.data.astype(float if values.dtype.kind in "iuf" else object)
    )


def decoded(column: pd.Series) -> pd.Series:
    """An Arrow dictionary is a categorical by another name."""
    arrow = getattr(column.dtype, "pyarrow_dtype", None)
    if not hasattr(arrow, "index_type"):
        return column
    return column.array.__arrow_array__().to_pandas().set_axis(column.index).rename(column.name)


def level(index: pd.Index, position: int) -> pd.Index:
    """By position alone. pandas would first look for a level with that number as its name."""
    return index.set_names([None] * index.nlevels).get_level_values(position)


class Columns:
    """Looks names up among a frame's columns and its named index levels."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.names = frame.columns.tolist()
        levels = [name for name in frame.index.names if isinstance(name, str)]
        # Python normalizes accents in the names it parses; a file need not have, and may pad them.
        self._by_normal_form = {_normal(name): name for name in levels + self.names}
        self._exact = set(levels + self.names)
        self._fetched: dict[str, pd.Series] = {}

    def find(self, name: str) -> str | None:
        return name if name in self._exact else self._by_normal_form.get(_normal(name))

    def require(self, name: str) -> str:
        found = self.find(name)
        if found is None:
            raise self.missing(name)
        return found

    def __getitem__(self, name: str) -> pd.Series:
        if name not in self._fetched:
            self._fetched[name] = self._fetch(self.require(name))
        return self._fetched[name]

    def _fetch(self, name: str) -> pd.Series:
        if name not in self.names:
            return pd.Series(self.frame.index.get_level_values(name), index=self.frame.index)
        column = self.frame[name]
        if column.ndim > 1:
            raise DataError(f"The data has several columns named {name!r}. Rename or drop one.")
        return decoded(column)

    def missing(self, name: str) -> DataError:
        advice = self._misread(name) or self._near_match(name)
        return MissingColumn(f"The data has no column {name!r}. {advice}")

    def _near_match(self, name: str) -> str:
        same = [column for column in self.names if _loose(column) == _loose(name)]
        close = same or difflib.get_close_matches(name, self.names, n=1, cutoff=0.7)
        if not close:
            return f"Its columns are {quoted(self.names, 12)}."
        if re.fullmatch(r"[\w.]+", close[0]):
            return f"Did you mean {close[0]!r}?"
        return f"Did you mean {close[0]!r}? In a formula, write it in backticks: `{close[0]}`."

    def _misread(self, name: str) -> str | None:
        wrong = "The file seems to have been read wrongly"
        for column in self.names[:3]:
            if "\x00" in column or column.startswith(("ÿþ", "þÿ", "ï»¿")):
                encoding = "utf-8-sig" if column.startswith("ï") else "utf-16"
                return f"{wrong}: its header is garbled. Read it with encoding={encoding!r}."
            for separator in ";\t|,":
                if separator in column and name in re.split(r'["\s]*[;\t|,]["\s]*|"', column):
                    return (
                        f"{wrong}: several columns sit in one, joined by {separator!r}. Read it "
                        f"with pd.read_csv(..., sep={separator!r}), adding decimal=',' if numbers "
                        "are written like 0,45."
                    )
        if len(self.names) == 1 and self.names[0].lower().startswith("sep="):
            return f"{wrong}. Read it with skiprows=1 and sep={self.names[0][4:] or ','!r}."
        for position, row in enumerate(self.frame.head(10).itertuples(name=None)):
            label = row[0] if isinstance(row[0], tuple) else row[:1]
            cells = [cell for cell in (*label, *row[1:]) if isinstance(cell, str)]
            if any(name in re.split(r"\s*[;\t]\s*", cell.strip()) for cell in cells):
                return (
                    f"{wrong}: the column names sit in row {position} of the data, under a title. "
                    f"Read it with pd.read_csv(..., header={position + 1})."
                )
        if len(self.names) == 1 and re.search("[;\t]", self.names[0]):
            return f"{wrong}: it has a single column. Give pd.read_csv the right sep=."
        return None


class MissingColumn(DataError, FormulaError):
    """The fault may lie with the formula or with the data, so either handler catches it."""


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip()


def _loose(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name)).casefold()


def per_row(value: PerRow, columns: Columns, argument: str) -> pd.Series:
    """An argument given as a column's name or as one value a row, on the frame's index."""
    if isinstance(value, str):
        return columns[value].rename(value)
    index = columns.frame.index
    name = getattr(value, "name", None)
    table: Foreign = as_table(value)
    if isinstance(table, pd.DataFrame) and table.shape[1] == 1:
        column = table.squeeze(axis="columns")
        value = column if isinstance(value, pd.DataFrame) else column.array
    if isinstance(value, pd.Series):
        series = decoded(align(value, index, argument))
    else:
        values = as_series(value, bare=True)
        if not isinstance(values, pd.api.extensions.ExtensionArray):
            values = unmasked(values)
        if values.shape not in ((len(index),), (len(index), 1)):
            raise DataError(
                f"{argument} must be a column's name or one value for each of the "
                f"{len(index):,} rows, but its shape is {values.shape}."
            )
        series = decoded(pd.Series(values[:, 0] if values.ndim == 2 else values, index=index))
    return series.copy().rename(name if isinstance(name, str) and name else argument)


def align(labeled: Labeled, index: pd.Index, argument: str) -> Labeled:
    """Match pandas objects by label, since matching by position would shuffle them silently."""
    if labeled.index.equals(index):
        return labeled
    comparable = labeled.index.nlevels == index.nlevels and labeled.index.is_unique
    if comparable and index.is_unique and index.isin(labeled.index).all():
        return labeled.reindex(index)
    raise mismatch(labeled.index, index, argument)


def mismatch(theirs: pd.Index, ours: pd.Index, argument: str) -> DataError:
    """Names the labels that keep an argument's index from matching the data's."""

    def named(labels: pd.Index) -> str:
        more = ", ..." if len(labels) > SHOWN else ""
        return f"{count(len(labels), 'label')} ({', '.join(map(show, labels[:SHOWN]))}{more})"

    are_numbered = [each.equals(pd.RangeIndex(len(each))) for each in (theirs, ours)]
    theirs, ours = theirs.to_flat_index().astype(object), ours.to_flat_index().astype(object)
    lacking, extra = ours[~ours.isin(theirs)], theirs[~theirs.isin(ours)]
    repeated = ours[ours.duplicated()].append(theirs[theirs.duplicated()]).unique()
    faults = {"It lacks": lacking, "It alone has": extra, "They repeat": repeated}
    said = " ".join(f"{fault} {named(labels)}." for fault, labels in faults.items() if len(labels))
    remedy = "Give them the same index, or put both on the same units with ecoinf.returns.match"
    # Pairing by position is safe only where one side has no labels to contradict it.
    if len(theirs) == len(ours) and any(are_numbered):
        remedy += f", or pass {argument} through .to_numpy() if its rows are in the same order"
    return DataError(
        f"The index of {argument} ({len(theirs):,} rows) does not match the data's "
        f"({len(ours):,} rows). {said} {remedy}."
    )
