"""What each estimate is of, and its label."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from .._design.prepare import Prepared
from .._types import Array


@dataclass(frozen=True)
class Keys:
    outcome: list[str]
    group: list[str]
    cell: list[str]  # the label within its region
    region: list[Hashable] | None = None
    by: str | None = None

    @classmethod
    def of_means(cls, data: Prepared) -> "Keys":
        pairs = [(outcome, group) for outcome in data.outcome_names for group in data.group_names]
        several = len(data.outcome_names) > 1
        cells = [cell_label(outcome, group, several) for outcome, group in pairs]
        return cls([pair[0] for pair in pairs], [pair[1] for pair in pairs], cells)

    @cached_property
    def labels(self) -> list[str]:
        if self.region is None:
            return self.cell
        return [c if r is None else f"{c} @ {r}" for c, r in zip(self.cell, self.region)]

    def frame(self) -> pd.DataFrame:
        leading = {} if self.by is None else {self.by: self.region}
        return pd.DataFrame({**leading, "outcome": self.outcome, "group": self.group})

    def take(self, rows: Sequence[int] | Array) -> "Keys":
        outcome, group, cell = (
            [v[at] for at in rows] for v in (self.outcome, self.group, self.cell)
        )
        region = None if self.region is None else [self.region[at] for at in rows]
        return Keys(outcome, group, cell, region, self.by)


def cell_label(outcome: str, group: str, several_outcomes: bool) -> str:
    return f"{outcome}[{group}]" if several_outcomes else group
