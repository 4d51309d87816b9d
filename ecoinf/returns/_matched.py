"""Two tables on the same units, with an account of every row."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._design.reading.rows import NOTABLE_LOSS, percent
from .._messages import Log, count, show
from .._report.layout import Report, Section
from .._report.presented import Presented
from .._types import Array
from ._columns import amount, by_column

SIDES = ("left", "right")
FATES = ("matched", "merged", "lost")
LISTED = 20  # pairs of keys in a summary


def labels(keys: pd.DataFrame) -> pd.Index:
    """One label for each row: its key, or a tuple of the key's parts."""
    if keys.shape[1] == 1:
        return pd.Index(keys.iloc[:, 0].array)
    return pd.Index(list(keys.itertuples(index=False, name=None)), tupleize_cols=False)


@dataclass(frozen=True)
class Side:
    data: pd.DataFrame
    keys: pd.DataFrame
    counts: list[Hashable]  # the columns that add up
    units: Array  # each row's unit, or -1 if it is lost
    unmatched: Array  # the rows that no key or link placed
    areas: pd.DataFrame  # of the units that those rows make, by the unit's number

    def summed(self, index: pd.Index) -> pd.DataFrame:
        """A row for each unit: sums of the counts, and the other columns where rows agree."""
        units, every = self.units[self.units >= 0], pd.RangeIndex(len(index))
        data = self.data[self.units >= 0].set_axis(units)
        result = data[~data.index.duplicated()].reindex(every)
        merged = data[data.index.duplicated(keep=False)]
        sums = data[self.counts].groupby(level=0).sum(min_count=1).reindex(every, fill_value=0)
        for name in data.columns:
            if name in sums.columns:
                result[name] = sums[name]
            elif name in self.areas.columns and len(self.areas):
                placed = data[name][~data.index.duplicated() & ~data.index.isin(self.areas.index)]
                result[name] = pd.concat([placed, self.areas[name]]).reindex(every)
            elif len(merged):
                differs = merged[name].astype(str).groupby(level=0).nunique() > 1
                result[name] = result[name].mask(every.isin(differs.index[differs]))
        return result.set_axis(index).copy()


class Match(Presented):
    """Two tables on the same units, from `match`.

    Attributes:
        left: The left table, with a row for each unit.
        right: The right table, on the same index.
        respelled: The ``left`` and ``right`` keys that were taken as the same, though they differ.
        near_misses: Unmatched ``left`` and ``right`` keys that are alike. Pass those that you
            confirm as ``links``.
        unmatched: The ``side`` and ``key`` of each row that no key or link placed, and whether it
            was ``lost`` or merged within its area.
        notes: What was done.
    """

    def __init__(
        self, sides: tuple[Side, Side], index: pd.Index, respelled: Array, near: Array, log: Log
    ) -> None:
        self.left, self.right = (side.summed(index) for side in sides)
        self.respelled, self.near_misses = (_pairs(sides, rows) for rows in (respelled, near))
        unmatched = [
            pd.DataFrame({"side": name, "key": labels(side.keys.iloc[side.unmatched])}).assign(
                lost=side.units[side.unmatched] < 0
            )
            for name, side in zip(SIDES, sides)
        ]
        self.unmatched = pd.concat(
            [part.astype({"key": object}) for part in unmatched], ignore_index=True
        )
        members = [np.bincount(side.units + 1, minlength=len(index) + 1)[1:] for side in sides]
        is_pair = (members[0] == 1) & (members[1] == 1)
        for side in sides:
            waiting = side.units[side.unmatched]
            is_pair[waiting[waiting >= 0]] = False
        self._pairs = int(is_pair.sum())
        self._rows, accounts = {}, []
        for name, side, others in zip(SIDES, sides, members[::-1]):
            fates = np.append(np.where(is_pair, 0, 1), 2)[side.units]  # positions in FATES
            self._rows[name] = np.bincount(fates, minlength=len(FATES))
            accounts.append(_account(name, side, fates))
            _tell_loss(name, side, accounts[-1].set_index("column"), log)
            _tell_one_sided(name, side, np.append(others == 0, False)[side.units], log)
        self._frame = pd.concat([a for a in accounts if len(a)] or accounts, ignore_index=True)
        if self._pairs < len(index):
            log.note("Merged rows' numbers are summed, which suits counts and not rates or means.")
        self._inherited = log.notes

    def summary_frame(self) -> pd.DataFrame:
        """Columns ``side, column, total, matched, merged, lost, lost_share``, for every count."""
        return self._frame.copy()

    def _report(self) -> Report:
        units = len(self.left)
        facts = [("Units", f"{units:,}"), ("Made by merging", f"{units - self._pairs:,}")]
        header = ["all", *FATES]
        rows = [[name, *(f"{n:,}" for n in (sum(ns), *ns))] for name, ns in self._rows.items()]
        counts = [
            [row.side, str(row.column), *map(amount, row[3:7]), percent(row.lost_share)]
            for row in self._frame.itertuples()
        ]
        sections = [
            Section("Rows", ["table", *header], rows),
            Section("Counts", ["table", "column", *header, "share lost"], counts, stubs=2),
            _listing("Taken as the same", self.respelled, ".respelled"),
            _listing("Near misses, not applied", self.near_misses, ".near_misses"),
        ]
        return Report("Matched Units", facts, [part for part in sections if part.rows], [])


def _pairs(sides: tuple[Side, Side], rows: Array) -> pd.DataFrame:
    return pd.DataFrame({n: labels(s.keys.iloc[at]) for n, s, at in zip(SIDES, sides, rows.T)})


def _listing(heading: str, pairs: pd.DataFrame, attribute: str) -> Section:
    if len(pairs) > LISTED:
        heading += f" (the first {LISTED} of {len(pairs):,} in {attribute})"
    cells = [[_key(a), _key(b)] for a, b in pairs.head(LISTED).itertuples(index=False)]
    return Section(heading, list(SIDES), cells, stubs=2)


def _key(key: object) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_key, key))
    return show(key) if isinstance(key, str) else str(key)


def _account(name: str, side: Side, fates: Array) -> pd.DataFrame:
    columns = (side.data[each].to_numpy(dtype=float, na_value=0) for each in side.counts)
    sums = [np.bincount(fates, values, len(FATES)) for values in columns]
    frame = pd.DataFrame(np.reshape(sums, (-1, len(FATES))), columns=list(FATES))
    total = frame.sum(axis=1)
    frame.insert(0, "total", total)
    frame.insert(0, "column", pd.Series(side.counts, dtype=object))
    frame.insert(0, "side", name)
    return frame.assign(lost_share=(frame["lost"] / total.where(total != 0)).fillna(0))


def _tell_loss(name: str, side: Side, account: pd.DataFrame, log: Log) -> None:
    lost = side.units < 0
    if not lost.any():
        return
    said = f"The {name} table loses {_named(side, lost)}, with no match"
    if account["lost"].any():
        log.warn(
            f"{said}: {by_column(account['lost'], account['total'], 8)}. See the summary for near "
            "misses. To keep such rows, pass within= an area that both tables have, or links=."
        )
    elif side.counts:
        log.note(f"{said} and nothing counted.")
    else:
        log.warn(f"{said}.")


def _tell_one_sided(name: str, side: Side, is_alone: Array, log: Log) -> None:
    if not is_alone.any():
        return
    held, whole = side.data[side.counts][is_alone].sum(), side.data[side.counts].sum()
    share = held.sum() / whole.sum() if whole.sum() else 0
    tell = log.warn if share > NOTABLE_LOSS else log.note
    tell(
        f"In {count(len(set(side.units[is_alone])), 'area')} only the {name} table has unmatched "
        f"rows, so the other's counts there are 0: {_named(side, is_alone)}, holding "
        f"{percent(share)} of its counts. Between two elections, turnover=True allows for that."
    )


def _named(side: Side, mask: Array) -> str:
    first = labels(side.keys[mask].head(5))
    more = "; ..." if mask.sum() > len(first) else ""
    return f"{count(mask.sum(), 'row')} ({'; '.join(map(_key, first))}{more})"
