"""Numbers in a table. They stay numbers until they are rendered, and in a spreadsheet for good."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._types import Numbers

MISSING = "n/a"
MOST_DECIMALS = 6  # of a percentage or a rate


class Unit(Enum):
    STATISTIC = auto()  # such as a p-value or a number of units
    ESTIMATE = auto()  # whichever of the next three the result's estimates are
    SHARE = auto()  # of people, or a difference of such shares
    MEAN = auto()
    AMOUNT = auto()  # people, or a ratio: nothing that could be given per 100


@dataclass(frozen=True)
class Number:
    value: float
    decimals: int
    unit: Unit = Unit.STATISTIC
    typical: float = 1.0  # the size of the numbers that it is shown with
    is_percent: bool = False
    interval: tuple[float, float] | None = None
    is_flagged: bool = False
    words: str = ""  # shown in its place, such as "<0.01"
    remark: str = ""  # shown under it, such as "won"

    def __str__(self) -> str:
        first = self.words or self._text(self.value, "%")
        first += " !" if self.is_flagged else ""
        if self.remark:
            return f"{first}\n{self.remark}"
        if self.interval is None or np.isnan(self.interval).any():
            return first
        return f"{first}\n[{self._text(self.interval[0])}, {self._text(self.interval[1])}]"

    @property
    def is_scientific(self) -> bool:
        if self.is_percent and abs(self.value) >= 1000:  # absurd, and too long for the table
            return True
        return self.decimals >= 9 or len(f"{self.value:,.{self.decimals}f}") > 13

    def as_percent(self) -> "Number":
        return replace(self, is_percent=True, decimals=_rate_decimals(100 * self.typical))

    def per(self, people: float) -> "Number":
        ends = self.interval and (people * self.interval[0], people * self.interval[1])
        decimals = _rate_decimals(people * self.typical, 3 if people > 1 else 4)
        return replace(
            self, value=people * self.value, interval=ends, decimals=decimals, is_percent=False
        )

    def _text(self, value: float, percent_sign: str = "") -> str:
        if math.isnan(value):
            return MISSING
        if self.is_scientific:
            return f"{value:.3e}"
        scale, sign = (100, percent_sign) if self.is_percent else (1, "")
        return f"{scale * value:z,.{self.decimals}f}{sign}"


Cell: TypeAlias = str | Number


def formatted(
    values: Numbers,
    decimals: int | None = None,
    unit: Unit = Unit.STATISTIC,
    like: Numbers | None = None,
) -> list[Number]:
    """Numbers in one format, with about four digits for the typical one of them, or of ``like``."""
    numbers = np.asarray(values, dtype=float).ravel()
    typical = _typical(numbers if like is None else np.asarray(like, dtype=float))
    if decimals is None:
        digits = 3 - math.floor(math.log10(typical))
        decimals = max(digits if digits <= 4 else max(digits - 2, 4), 0)
    return [Number(number, decimals, unit, typical) for number in numbers.tolist()]


def percents(shares: Numbers, like: Numbers | None = None) -> list[Number]:
    return [cell.as_percent() for cell in formatted(shares, None, Unit.SHARE, like)]


def with_intervals(
    cells: Iterable[Number], lower: Iterable[float], upper: Iterable[float], flags: Iterable[object]
) -> list[Number]:
    return [
        replace(cell, interval=(float(low), float(high)), is_flagged=bool(flag))
        for cell, low, high, flag in zip(cells, lower, upper, flags)
    ]


def chances(values: Numbers) -> list[Number]:
    """A finite number of draws cannot show certainty."""
    ends = {"0.00": "<0.01", "1.00": ">0.99"}
    return [replace(cell, words=ends.get(str(cell), "")) for cell in formatted(values, 2)]


def proportions(values: Numbers) -> list[Number]:
    cells = formatted(values, 3)
    return [replace(cell, words="<0.001") if 0 < cell.value < 5e-4 else cell for cell in cells]


def yes_no(values: Iterable[object], yes: str = "yes", no: str = "no") -> list[str]:
    return [MISSING if pd.isna(value) else yes if value else no for value in values]


def _typical(numbers: np.ndarray) -> float:
    sizes = np.abs(numbers[np.isfinite(numbers)])
    sizes = sizes[sizes > 1e-12 * sizes.max(initial=0)]
    return float(np.median(sizes)) if len(sizes) else 0.5


def _rate_decimals(typical: float, digits: int = 2) -> int:
    """One decimal, or as many as keep a rare outcome's digits."""
    return int(np.clip(digits - 1 - math.floor(math.log10(typical)), 1, MOST_DECIMALS))
