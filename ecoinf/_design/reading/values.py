"""Reading one column as numbers or as labels, whatever type it is held in."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api import types

from ..._messages import Log, count, rows
from ..._types import Array
from ...errors import DataError

# A blank, a word for one, or what offices print over a suppressed count.
_MISSING = re.compile(
    r"[-*#•_.:?–—x ]*|[(\[]([a-z*]|na)[)\]]|<na>|n[./]?[ad]\.?|nan|null|none|missing|\.[a-z]"
    r"|suppressed|redacted|withheld|masked|confidential|#n/a|#(div/0|value|null|num|ref)!"
)
_ACCOUNTING = re.compile(r"([$€£]?) ?\( ?([^-+()]+?) ?\)( ?%)?|([^-+()]+)-")  # (87.5) or 87.5-
_MEASUREMENT = re.compile(r"\s*-?[0-9][0-9.,]*\s*(\D+)")
_PLAIN = str.maketrans("０１２３４５６７８９．，％－−", "0123456789.,%--")
BLANK_THEM = "make them missing, and the notes will say what share is lost"
CENSUS_SENTINELS = [-111111111.0 * digit for digit in (2, 3, 5, 6, 7, 8, 9)]
# What Stata (float and long) and R (integer) keep in place of a missing value.
STORED_SENTINELS = [2.0**127, 2147483621.0, -(2.0**31)]
NINES = {sign * (10.0**digits - 1) for sign in (-1, 1) for digits in range(2, 10)} - {99}


@dataclass(frozen=True)
class Labels:
    name: str
    codes: Array  # each row's position among the levels, or -1 where it is missing or blank
    levels: list[Hashable]  # as the user has them: in a categorical's order, or else sorted


def read_labels(series: pd.Series, name: str, log: Log) -> Labels:
    """Cells that differ only in spacing, encoding or type are one level."""
    codes, cells = distinct(series, name)
    texts = [label(cell) for cell in cells]
    first: dict[str, Hashable] = {}
    for text, cell in zip(texts, cells):
        if text is not None:
            first.setdefault(text, cell.strip() if isinstance(cell, str) else cell)
    if len(first) < len(texts) - texts.count(None):
        log.note(f"Levels of {name!r} that differ only in spacing, encoding or type were merged.")
    _flag_spellings(list(first), name, log)
    if isinstance(series.dtype, pd.CategoricalDtype):
        order = [text for text in dict.fromkeys(map(label, series.cat.categories)) if text in first]
    else:
        try:
            order = sorted(first, key=first.__getitem__)  # type: ignore[arg-type]
        except TypeError:
            order = sorted(first)
    position: dict[str | None, int] = {text: code for code, text in enumerate(order)}
    recoded = np.array([position.get(text, -1) for text in [*texts, None]])[codes]
    return Labels(name, recoded, [first[text] for text in order if text])


def label(cell: object) -> str | None:
    """The text by which a cell is matched with others; None for a blank."""
    if type(cell) is not str and isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))  # one missing value turns a column of codes into floats
    return unicodedata.normalize("NFKC", str(cell)).strip() or None


def distinct(series: pd.Series, name: str) -> tuple[Array, Array]:
    try:
        try:
            codes, cells = pd.factorize(series)
        except TypeError:  # Stata's missing values, which pandas gives as objects with no hash
            is_stata = [type(cell).__name__ == "StataMissingValue" for cell in series]
            codes, cells = pd.factorize(series.mask(is_stata))
    except (TypeError, NotImplementedError):
        raise DataError(f"{name!r} holds lists or other objects, not one value a row.") from None
    return codes, np.asarray(cells.astype(object))


def _flag_spellings(texts: list[str], name: str, log: Log) -> None:
    spellings: dict[str, str] = {}
    for text in texts:
        other = spellings.setdefault(" ".join(text.casefold().rstrip(".").split()), text)
        if other != text:
            log.warn(
                f"{name!r} has the levels {other!r} and {text!r}, which are kept apart. If they "
                "are one level, spell it one way."
            )
            return


def _convention(decimal: str, thousands: str) -> re.Pattern[str]:
    mark, gap = re.escape(decimal), f"[{re.escape(thousands)} '’]"
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+|[0-9]+)"
    return re.compile(rf"[+-]?(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:e[+-]?[0-9]+)?")


_CONVENTIONS = {".": _convention(".", ","), ",": _convention(",", ".")}


@dataclass(frozen=True)
class Column:
    name: str
    values: np.ndarray  # floats, or for labels text with None where missing
    is_percent: bool = False  # it was written with % signs, and is already divided by 100

    @property
    def missing(self) -> np.ndarray:
        return pd.isna(self.values) if self.values.dtype == object else np.isnan(self.values)


def read_numbers(series: pd.Series, name: str, log: Log) -> Column:
    if _is_numeric(series):
        return Column(name, series.to_numpy(dtype=float, na_value=np.nan))
    text = _Text(series, name)
    if text.unreadable.any():
        raise DataError(
            f"{name!r} must hold numbers, but has other text in {text.where(text.unreadable)}. "
            f"Correct those cells, or {BLANK_THEM}."
        )
    return text.numbers(log)


def read_covariate(series: pd.Series, name: str, log: Log) -> Column:
    """Numbers if the column holds numbers in any form, otherwise the labels of a factor."""
    if _is_numeric(series):
        return read_numbers(series, name, log)
    text = _Text(series, name)
    readable = ~text.unreadable & ~text.blank
    if not readable.any() or readable.sum() < text.unreadable.sum():
        _flag_measurements(text, log)
        return read_factor(series, name, log)
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    cells = [str(cell).strip() for cell in text.cells[readable]]
    if all(re.fullmatch(r"\([0-9]{1,2}\)|[0-9]+-", cell) for cell in cells):
        return read_factor(series, name, log)  # numbered items, not negative amounts
    whole = all(re.fullmatch(r"-?[0-9]+(\.0)?", cell) for cell in cells)
    if whole and (declared or any(re.match("0[0-9]", cell) for cell in cells)):
        reason = "is categorical" if declared else "has leading zeros, as codes do"
        tell = log.warn if declared and len(cells) > max(12, len(series) / 10) else log.note
        tell(
            f"{name!r} {reason}, so it is a factor with {count(len(cells), 'level')}. If it is a "
            "quantity, convert it with pd.to_numeric."
        )
        return read_factor(series, name, log)
    if text.unreadable.any():
        raise DataError(
            f"{name!r} is mostly numbers, but has other text in {text.where(text.unreadable)}. "
            f"Correct those cells or make them missing; if it is a factor, write C({name})."
        )
    return text.numbers(log)


def _flag_measurements(text: "_Text", log: Log) -> None:
    matches = [_MEASUREMENT.fullmatch(str(cell)) for cell in text.cells]
    units = Counter(match[1].strip() for match in matches if match)
    for unit, number in units.most_common(1):
        if number > max(0.9 * len(matches), 12):
            log.warn(
                f"{text.name!r} holds numbers followed by {unit!r}, and each distinct value became "
                f"a level of a factor. For a quantity, remove the unit; if a factor is what you "
                f"want, write C({text.name})."
            )


def read_factor(series: pd.Series, name: str, log: Log) -> Column:
    labels = read_labels(series, name, log)
    return Column(name, np.array([*map(label, labels.levels), None], dtype=object)[labels.codes])


def check_finite(column: Column, index: pd.Index) -> None:
    """Refuse infinities and the codes that agencies publish in place of a missing value."""
    values = column.values
    if values.dtype == object or not len(values):
        return
    lowest, highest = values.min(), values.max()
    if max(-lowest, highest) > 1e100:
        raise DataError(
            f"{column.name!r} is infinite or absurdly large in "
            f"{rows(index, np.abs(values) > 1e100, values)}. This usually comes from dividing by "
            f"zero. Correct those cells, or {BLANK_THEM}."
        )
    coded = np.zeros(len(values), dtype=bool)
    if max(-lowest, highest) > 1e8:
        coded = np.isin(values, CENSUS_SENTINELS + STORED_SENTINELS)
    for extreme in {lowest, highest} & NINES:
        same = values == extreme
        # A real value can be all nines, but then it has neighbors; a small code must also repeat.
        isolated = not (~same & (values / extreme > 0.1)).any()
        if isolated and not same.all() and (extreme <= -999 or same.sum() > 1):
            coded |= same
    if coded.any():
        raise DataError(
            f"{column.name!r} holds a code for a missing value (a sentinel) in "
            f"{rows(index, coded, values)}. Make those cells missing first: "
            f"data.replace({[int(code) for code in np.unique(values[coded])]}, float('nan'))."
        )


def _is_numeric(series: pd.Series) -> bool:
    dtype = series.dtype
    is_real = types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype)
    return is_real or (types.is_bool_dtype(dtype) and not isinstance(dtype, pd.CategoricalDtype))


class _Text:
    """A column's distinct cells, each read with a decimal point and with a decimal comma."""

    def __init__(self, series: pd.Series, name: str) -> None:
        if series.dtype.kind in "Mmc" or series.dtype.name == "geometry":
            raise DataError(
                f"{name!r} has type {series.dtype}, which is neither a number nor a label. Make "
                f"a numeric column from it (a year, a coordinate), or write C({name}) for a factor."
            )
        self.name, self.index = name, series.index
        self.codes, self.cells = distinct(series, name)
        parsed = np.array([_parse(cell) for cell in self.cells], dtype=float).reshape(-1, 4)
        self.point, self.comma = parsed[:, 0], parsed[:, 1]
        self.percent, self.blank = parsed[:, 2] > 0, parsed[:, 3] > 0
        self.unreadable = np.isnan(self.point) & np.isnan(self.comma) & ~self.blank

    def where(self, flagged: np.ndarray) -> str:
        return rows(self.index, np.append(flagged, False)[self.codes], self.cells[self.codes])

    def numbers(self, log: Log) -> Column:
        no_point = np.isnan(self.point) & ~self.blank
        no_comma = np.isnan(self.comma) & ~self.blank
        if no_point.any() and no_comma.any():
            raise DataError(
                f"{self.name!r} mixes decimal commas, in {self.where(no_point)}, with decimal "
                f"points, in {self.where(no_comma)}. Write all its numbers one way."
            )
        differ = (self.point != self.comma) & ~self.blank
        if differ.any() and not no_point.any() and not no_comma.any():
            raise DataError(
                f"{self.name!r} is ambiguous: its text could be two different numbers in "
                f"{self.where(differ)}, since the mark may be decimal or separate thousands. Say "
                "which when reading the file (pd.read_csv takes thousands=',' or decimal=','), or "
                "convert the column to numbers."
            )
        values = self.comma if no_point.any() else self.point
        plain = ~self.percent & ~self.blank & (values != 0)
        if self.percent.any() and plain.any():
            raise DataError(
                f"{self.name!r} has % signs in some cells but not in {self.where(plain)}, which "
                "could be shares or percentages. Write all its numbers one way."
            )
        bracketed = np.array([isinstance(c, str) and "(" in c for c in self.cells], bool)
        bracketed &= values < 0
        if bracketed.any() and ((values < 0) & ~bracketed).any():
            raise DataError(
                f"{self.name!r} has minus signs, and also parentheses in {self.where(bracketed)}, "
                "which could be negative numbers or footnotes. Write them one way, or blank them."
            )
        values = self._with_trailing_minus(values, log)
        if any(isinstance(cell, str) for cell in self.cells):
            how = " with decimal commas" if no_point.any() else ""
            how += ", and its percentages divided by 100" if self.percent.any() else ""
            how += ", negative where they are in parentheses" if bracketed.any() else ""
            tell = log.caution if bracketed.any() else log.note
            tell(f"{self.name!r} was held as text and was read as numbers{how}.")
        values = np.where(self.percent, values / 100, values)
        return Column(self.name, np.append(values, np.nan)[self.codes], bool(self.percent.any()))

    def _with_trailing_minus(self, values: Array, log: Log) -> Array:
        """A ledger's 87.5- is negative. The census's 1939- is a bottom code: 1939 or less."""
        ends = [
            isinstance(c, str) and c.translate(_PLAIN).rstrip().endswith("-") for c in self.cells
        ]
        trailing = np.array(ends, dtype=bool) & (values < 0)
        if not trailing.any():
            return values
        amounts, others = np.unique(-values[trailing]), values[~trailing & ~self.blank]
        said = f"{self.name!r} has a minus sign after the number in {self.where(trailing)}"
        if len(amounts) == 1 and len(others) and amounts[0] <= others.min():
            log.warn(
                f"{said}. No other value is lower, so that was read as a bottom code, "
                f"{amounts[0]:g} or less, and set to {amounts[0]:g}. If it is negative, put the "
                "sign first."
            )
            return np.abs(values)
        # Amounts are of all sizes, while a table has only a code or two.
        tell = log.warn if len(amounts) <= 3 or (others < 0).any() else log.caution
        tell(f"{said}, read as negative. If that is a bottom code, remove the sign.")
        return values


def _parse(cell: object) -> tuple[float, float, bool, bool]:
    """The value under each convention (NaN if it breaks it), and if it is a percentage or blank."""
    if not isinstance(cell, str) and isinstance(cell, Real | Decimal | np.bool_):
        number = float(cell) if not isinstance(cell, int) or abs(cell) < 1e300 else np.inf
        return number, number, False, False
    text = " ".join(str(cell).split()).casefold().translate(_PLAIN)
    if _MISSING.fullmatch(text):
        return np.nan, np.nan, False, True
    words = {"true": 1.0, "false": 0.0, "inf": np.inf, "-inf": -np.inf}
    if text in words:
        return words[text], words[text], False, False
    if text[0].isalpha():
        return np.nan, np.nan, False, False
    if negative := _ACCOUNTING.fullmatch(text):
        text = "-" + "".join(filter(None, negative.groups()))
    digits = re.sub(r"^(-?)[$€£] ?| ?[%€]$", r"\1", text)
    return _number(digits, "."), _number(digits, ","), text.endswith("%"), False


def _number(digits: str, decimal_mark: str) -> float:
    if not _CONVENTIONS[decimal_mark].fullmatch(digits):
        return np.nan
    return float(re.sub(rf"[^0-9e+\-{decimal_mark}]", "", digits).replace(",", "."))
