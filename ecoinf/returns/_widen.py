"""From a row for each unit and option to a row for each unit."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from .._design.reading.rows import percent
from .._design.reading.values import label, read_labels
from .._messages import Log, quoted, rows
from .._messages import count as counted
from .._types import Array, Frame
from ..errors import DataError
from . import _long_checks as checks
from ._columns import Names, as_pandas, column, combined, first_rows, key_table, listed, read_counts

MOST_CELLS = 500_000_000
BLANK = "(blank)"


def widen(
    long: Frame, unit: Names, option: Names, count: Hashable, contest: Names | None = None
) -> pd.DataFrame:
    """Turn long returns into a row for each unit and a column for each option.

    Repeated rows, such as modes of voting, are summed. An option with no row in a unit is 0 if the
    unit has the contest, and missing if it does not. Subtotals, uncontested races and options that
    seem to be spelled two ways are kept as they are, with a warning.

    Args:
        long: A row for each unit and option.
        unit: The column or columns that name a unit, as in ``["county", "precinct"]``.
        option: The column of candidates or parties.
        count: The column of votes.
        contest: The column or columns that name a contest, as in ``["office", "district"]``. An
            option that is in several is named like ``"Write-in (Senate)"``.

    Returns:
        A frame indexed by ``unit``. Its ``attrs["notes"]`` says what was done.
    """
    frame, log = as_pandas(long), Log()
    keys, count = [listed(frame, n) for n in (unit, option, contest)], listed(frame, [count])[0]
    roles = [*keys[0], *keys[1], *keys[2], count]
    if not keys[0] or not keys[1] or len(set(roles)) < len(roles):
        raise ValueError("unit, option, count and contest must name different columns.")
    votes = read_counts(frame, count, log)
    is_spacer = np.isnan(votes) & key_table(frame, keys[1]).isna().all(axis=1).to_numpy()
    if is_spacer.any() and not is_spacer.all():
        log.note(f"Passed over {counted(is_spacer.sum(), 'row')} with no option and no count.")
        frame, votes = frame[~is_spacer], votes[~is_spacer]
    units, options, contests = (_Key.of(frame, names, log) for names in keys)
    for key in (units, options):
        if key.is_blank.any():
            log.warn(
                f"{quoted(key.names)} is blank in {rows(frame.index, key.is_blank)}, holding "
                f"{percent(np.nansum(votes[key.is_blank]) / max(np.nansum(votes), 1))} of the "
                "votes. They were kept under a blank label: check that they are not subtotals."
            )
    columns = combined([contests.codes, options.codes], len(frame))
    first = first_rows(columns)
    contest_of, shape = contests.codes[first], (units.codes.max() + 1, len(first))
    if shape[0] * shape[1] > MOST_CELLS:
        raise DataError(
            f"That would make {shape[0]:,} units by {shape[1]:,} options. Check unit= and option=, "
            "or widen one contest at a time."
        )
    names, index = _column_names(options, contests, first), units.index()

    cells, known = units.codes * shape[1] + columns, ~np.isnan(votes)
    wide = np.bincount(cells[known], votes[known], shape[0] * shape[1]).reshape(shape).astype(float)
    has_row, has_count = np.zeros((2, *shape), dtype=bool)
    has_row.flat[cells], has_count.flat[cells[known]] = True, True
    wide[has_row & ~has_count] = np.nan
    if not known.all():
        log.warn(
            f"{count!r} is missing in {rows(frame.index, ~known)}. A cell with no other count is "
            "missing, and any other is the sum of those that are known."
        )
    if (repeated := len(frame) - has_row.sum()) > 0:
        log.note(f"Summed {counted(repeated, 'row')} into others of the same unit and option.")
        others = frame.drop(columns=[name for name in roles if name in frame.columns])
        checks.flag_total_rows(cells, units.codes, np.nan_to_num(votes), others, log)

    starts = np.flatnonzero(np.diff(contest_of, prepend=-1))
    titles = contests.texts(first[starts])
    for title, start, stop in zip(titles, starts, [*starts[1:], shape[1]]):
        at = slice(start, stop)
        race = checks.Race(title, names[at], wide[:, at], has_row[:, at], index)
        checks.flag_uncontested(race, log)
        checks.flag_spellings(race, log)
        checks.flag_total_option(race, log)
        absent = ~has_count[:, at].any(axis=1)
        if len(race.options) == 1 and not (race.votes > 0).any():
            absent[:] = True  # an unopposed candidate is listed, but nobody votes
        wide[absent, at] = np.nan
        if absent.any():
            log.note(f"{race.name} has no counts in {counted(absent.sum(), 'unit')}: left missing.")
    checks.flag_total_units(wide, index, np.argsort(first_rows(units.codes)), log)

    result = pd.DataFrame(wide, index, names)
    is_whole = (wide % 1 == 0).all(axis=0) & (np.nan_to_num(wide).max(axis=0) < 2**53)
    result = result.astype(dict.fromkeys(result.columns[is_whole], "int64")).copy()
    result.attrs["notes"] = [str(note) for note in log.notes]
    return result


@dataclass(frozen=True)
class _Key:
    """One or more columns that together name a unit, an option or a contest."""

    names: list[Hashable]
    levels: list[pd.Index]
    parts: list[Array]  # each row's position in each level, or -1 for a blank
    codes: Array  # each row's combination

    @classmethod
    def of(cls, frame: pd.DataFrame, names: list[Hashable], log: Log) -> "_Key":
        levels, parts = [], []
        for name in names:
            values = column(frame, name)
            if types.is_numeric_dtype(values.dtype):
                codes, level = pd.factorize(values, sort=True)
            else:
                labels = read_labels(values, str(name), log)
                codes, level = labels.codes, pd.Index(labels.levels, tupleize_cols=False)
            levels.append(level)
            parts.append(codes)
        return cls(names, levels, parts, combined(parts, len(frame)))

    @property
    def is_blank(self) -> Array:
        return np.any([part < 0 for part in self.parts], axis=0)

    def index(self) -> pd.Index:
        first = first_rows(self.codes)
        names = [name.strip() if isinstance(name, str) else name for name in self.names]
        index = pd.MultiIndex(self.levels, [part[first] for part in self.parts], names=names)
        return index if len(self.names) > 1 else index.get_level_values(0)

    def cells(self, row: int) -> list[Hashable]:
        return [level[part[row]] for level, part in zip(self.levels, self.parts) if part[row] >= 0]

    def texts(self, positions: Array) -> list[str]:
        return [" ".join(str(label(cell)) for cell in self.cells(row)) for row in positions]


def _column_names(options: _Key, contests: _Key, first: Array) -> list[Hashable]:
    texts = [text or BLANK for text in options.texts(first)]
    uses = Counter(texts)
    names: list[Hashable] = []
    for row, text, contest in zip(first, texts, contests.texts(first)):
        cells = options.cells(row)
        if uses[text] > 1:
            names.append(f"{text} ({contest or 'no contest'})")
        else:
            names.append(cells[0] if len(cells) == 1 else text)
    if len(set(names)) < len(names):
        repeated = [name for name, number in Counter(names).items() if number > 1]
        raise DataError(f"Several options would be named {quoted(repeated)}. Rename them.")
    return names
