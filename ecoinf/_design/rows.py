"""Choosing the rows to use, before anything is computed from them."""

import numpy as np
import pandas as pd

from .._messages import Log, count, rows
from ..errors import DataError
from .values import Column

NOTABLE_LOSS = 0.01


class Rows:
    """The rows still in use, and why each of the others left."""

    def __init__(self, index: pd.Index, log: Log) -> None:
        self.full_index, self.log = index, log
        self.kept = np.arange(len(index))
        self._reasons: list[tuple[np.ndarray, str]] = []
        if not len(index):
            raise DataError("The data has no rows.")

    @property
    def index(self) -> pd.Index:
        return self.take(self.full_index)

    def take(self, values: np.ndarray) -> np.ndarray:
        return values if len(self.kept) == len(values) else values[self.kept]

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
            raise DataError(
                f"Values are missing: {where}. Fill them in, or pass missing='drop' to leave "
                "those rows out."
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

    def report_loss(self, sizes: np.ndarray | None, blank: np.ndarray) -> None:
        """Say what share of the people left; ``sizes`` covers every row, NaN where unknown."""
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
        if lost > NOTABLE_LOSS:
            self.log.warn(
                f"The dropped rows hold {lost:.1%} of the {noun}, and the estimates describe only "
                "the rest. See .dropped for each row's reason."
            )
        elif lost > 1e-12:
            self.log.note(f"The dropped rows hold {100 * lost:.2g}% of the {noun}.")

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
