"""What each estimate is of, and its label."""

from collections.abc import Container, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from .._design.prepare import Prepared
from .._types import Array, Numbers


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

    @cached_property
    def has_several_outcomes(self) -> bool:
        return len(set(self.outcome)) > 1

    def frame(self, **columns: Numbers) -> pd.DataFrame:
        """The keys, then other columns. An area's column gives way to one of the same name."""
        frame = pd.DataFrame({"outcome": self.outcome, "group": self.group}).assign(**columns)
        if self.by is not None:
            frame.insert(0, unused(self.by, frame.columns), self.region)
        return frame

    def take(self, rows: Sequence[int] | Array) -> "Keys":
        outcome, group, cell = (
            [v[at] for at in rows] for v in (self.outcome, self.group, self.cell)
        )
        region = None if self.region is None else [self.region[at] for at in rows]
        return Keys(outcome, group, cell, region, self.by)


def cell_label(outcome: str, group: str, several_outcomes: bool) -> str:
    return f"{outcome}[{group}]" if several_outcomes else group


def unused(name: str, taken: Container[str]) -> str:
    return unused(f"{name}_", taken) if name in taken else name
