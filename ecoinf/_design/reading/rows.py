"""Choosing the rows to use, before anything is computed from them."""

import contextlib
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ..._messages import Log, count, rows
from ...errors import DataError
from .frames import Columns, level
from .values import Column

NOTABLE_LOSS = 0.01
SEARCHED = 8  # columns at each end of the table
UNPLACED = (
    "If these are postal or early votes, which belong to no place, share them out among the units "
    "they came from with ecoinf.returns.allocate."
)


def percent(share: float) -> str:
    """To a tenth of a percent, or to the first digit that is not zero."""
    if 0 < share < 0.001:
        return f"{np.format_float_positional(100 * share, 1, fractional=False)}%"
    return f"{share:.1%}".replace(".0%", "%")


class Rows:
    """The rows still in use, and why each of the others left."""

    def __init__(
        self,
        columns: Columns,
        log: Log,
        margins: Collection[str] = (),
        stakes: Callable[[], tuple[np.ndarray, str]] | None = None,
    ) -> None:
        """``stakes`` gives how much each row holds, and of what."""
        self._stakes = stakes or (lambda: (np.ones(len(columns.frame)), "units"))
        self._margins = margins  # the columns of groups, outcomes and sizes
        self._columns, self.full_index, self.log = columns, columns.frame.index, log
        self.kept = np.arange(len(self.full_index))
        self._reasons: list[tuple[np.ndarray, str]] = []
        if not len(self.full_index):
            raise DataError("The data has no rows.")

    @property
    def index(self) -> pd.Index:
        return self.take(self.full_index)

    def take(self, values: np.ndarray) -> np.ndarray:
        return values if len(self.kept) == len(values) else values[self.kept]

    def cost(self, mask: np.ndarray) -> str:
        """What dropping these of the rows in use would lose."""
        stakes, noun = self._stakes()
        return f"holding {percent(self.take(stakes)[mask].sum() / stakes.sum())} of the {noun}"

    def identifiers(self, text: bool = False) -> Iterator[tuple[str, np.ndarray]]:
        """The columns that may name units or areas, as codes on the rows in use."""
        for name, values in self.possible_names:
            if not text or values.dtype.kind not in "iuf":
                with contextlib.suppress(TypeError, NotImplementedError):  # lists and the like
                    yield name, pd.Series(self.take(values)).factorize(use_na_sentinel=False)[0]

    @cached_property
    def possible_names(self) -> list[tuple[str, ExtensionArray]]:
        """Among the index and the outer columns, those of text or whole numbers."""
        index, names = self.full_index, self._columns.names
        levels = range(0 if isinstance(index, pd.RangeIndex) else index.nlevels)
        found = [(index.names[at] or "index", level(index, at).array) for at in levels]
        others = [name for name in names if name not in self._margins]
        for name in dict.fromkeys(others[:SEARCHED] + others[-SEARCHED:]):
            if names.count(name) == 1:
                found.append((name, self._columns[name].array))
        return [(name, values) for name, values in found if _may_be_names(values)]

    def drop_empty(self, sizes: np.ndarray, reason: str) -> None:
        empty = self.take(sizes) == 0
        if empty.any():
            self.log.note(f"Dropped {count(empty.sum(), 'unit')} with {reason}.")
            self._reasons.append((self.kept[empty], reason))
            self._remove(empty, f"every remaining unit has {reason}")

    def drop_missing(self, columns: list[Column], policy: str) -> None:
        masks = {column.name: self.take(column.missing) for column in columns}
        masks = {name: mask for name, mask in masks.items() if mask.any()}
        if not masks:
            return
        if policy == "raise":
            where = "; ".join(f"{name!r} in {rows(self.index, m)}" for name, m in masks.items())
            cost = self.cost(np.logical_or.reduce(list(masks.values())))
            raise DataError(
                f"Values are missing: {where}. Fill them in, or pass missing='drop' to leave "
                f"out those rows, {cost}."
            )
        stacked = np.column_stack(list(masks.values()))
        incomplete = stacked.max(axis=1)
        patterns, which = np.unique(stacked[incomplete], axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            names = ", ".join(name for name, absent in zip(masks, pattern) if absent)
            self._reasons.append(
                (self.kept[incomplete][which.ravel() == number], f"missing {names}")
            )
        counts = ", ".join(f"{name}: {mask.sum():,}" for name, mask in masks.items())
        self.log.note(f"Dropped {count(incomplete.sum(), 'row')} with missing values ({counts}).")
        self._remove(incomplete, f"every row misses a value ({counts})")

    def report_loss(
        self, sizes: np.ndarray | None, blank: np.ndarray, counts: dict[str, np.ndarray]
    ) -> None:
        """Say what share of the people left, and of the outcomes, where those are ``counts``.

        All cover every row, and are NaN where unknown.
        """
        if not self._reasons:
            return
        if sizes is None:
            people, noun = np.ones(len(blank)), "units"
        else:
            known = np.isfinite(sizes) & (sizes >= 0)
            people, noun = np.where(known, sizes, np.median(sizes[self.kept])), "people"
            if (~known & ~blank).any():
                noun += " (taking units of unknown size as typical)"
        people[blank] = 0
        lost = 1 - people[self.kept].sum() / people.sum()
        self._report_counts(counts, lost)
        if lost > NOTABLE_LOSS:
            self.log.warn(
                f"The dropped rows hold {lost:.1%} of the {noun}, and the estimates describe only "
                "the rest. See .dropped for each row's reason."
            )
        elif lost > 1e-12:
            self.log.note(f"The dropped rows hold {100 * lost:.2g}% of the {noun}.")

    def note_unplaced(self, sizes: np.ndarray, outcome: np.ndarray) -> None:
        """A share has no weight of its own, but one in an empty unit was counted among someone."""
        unplaced = (sizes == 0) & (outcome > 0) & (outcome <= 1)
        if unplaced.any():
            self.log.caution(
                f"The outcome is above zero in {rows(self.full_index, unplaced)} with nobody in "
                f"them, which the estimates leave out. {UNPLACED}"
            )

    def _report_counts(self, counts: dict[str, np.ndarray], people: float) -> None:
        usable = [np.where(np.isfinite(v) & (v > 0), v, 0) for v in counts.values()]
        whole, kept = np.array([(v.sum(), v[self.kept].sum()) for v in usable]).reshape(-1, 2).T
        lost = 1 - kept.sum() / whole.sum() if whole.any() else 0
        if lost <= 1.25 * people + 1e-9:  # the loss of people has said it
            return
        gone = np.ones(len(self.full_index), dtype=bool)
        gone[self.kept] = False
        each = 1 - np.divide(kept, whole, out=np.ones(len(whole)), where=whole > 0)
        worst = int(np.argmax(each))
        most = f" ({each[worst]:.1%} of {list(counts)[worst]!r})" if len(counts) > 1 else ""
        tell = self.log.warn if lost > NOTABLE_LOSS and lost > people + 0.005 else self.log.note
        tell(
            f"The estimates leave out {lost:.1%} of all that the outcomes count{most}, dropped in "
            f"{rows(self.full_index, gone & (np.sum(usable, axis=0) > 0))}. {UNPLACED}"
        )

    def dropped(self) -> pd.Series:
        reasons = np.empty(len(self.full_index), dtype=object)
        for positions, reason in self._reasons:
            reasons[positions] = reason
        gone = np.sort(np.concatenate([self.kept[:0], *(at for at, _ in self._reasons)]))
        return pd.Series(reasons[gone], index=self.full_index[gone], name="reason", dtype=object)

    def _remove(self, mask: np.ndarray, why: str) -> None:
        self.kept = self.kept[~mask]
        if not len(self.kept):
            raise DataError(
                f"Nothing is left after dropping rows: {why}. Check those columns, or take them "
                "out of the model."
            )


def _may_be_names(values: ExtensionArray) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind in "iuOUS" and values.dtype.name != "geometry"
    return all(float(cell).is_integer() for cell in islice(values, 20) if not pd.isna(cell))
