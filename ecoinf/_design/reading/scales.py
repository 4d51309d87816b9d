"""Turning shares, percentages or counts into shares of a whole, and means within a range."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from ..._messages import Log, count, quoted, rows
from ..._types import Range
from ...errors import DataError
from .rows import NOTABLE_LOSS, UNPLACED

ROUNDING = 0.02 + 1e-9
EXACT = 1e-9
DUST = 1e-12  # a share this small is the rounding error of 1 − a − b, not a person
NEARLY_ALL = 0.9

UNBOUNDED: Range = (-np.inf, np.inf)


@dataclass(frozen=True)
class RawMargin:
    """The outcomes or the groups, as given."""

    names: list[str]
    values: np.ndarray
    is_percent: np.ndarray  # columns written with % signs, already divided by 100
    index: pd.Index
    cost: Callable[[np.ndarray], str]  # as `Rows.cost`

    def from_percent(self) -> np.ndarray:
        return self.values / np.where(self.is_percent, 1, 100)

    def refuse(self, bad: np.ndarray, fault: str, fix: str) -> None:
        if bad.any():
            column = int(bad.any(axis=0).argmax())
            where = rows(self.index, bad[:, column], self.values[:, column])
            cost = self.cost(bad[:, column])
            raise DataError(f"{self.names[column]!r} {fault} in {where}, {cost}. {fix}")


def mostly(condition: np.ndarray) -> bool:
    return bool(condition.mean() >= NEARLY_ALL)


def near(values: np.ndarray, whole: np.ndarray | float, within: float = ROUNDING) -> np.ndarray:
    return np.abs(values - whole) <= within * whole


def group_shares(
    groups: RawMargin, scale: str, sizes: np.ndarray, normalize: bool, log: Log
) -> tuple[np.ndarray, bool]:
    """Shares that add up to 1, and whether their last column is an added remainder."""
    if scale == "counts":
        shares = groups.values / sizes[:, None]
    else:
        shares = groups.from_percent() if scale == "percent" else groups.values
    shares = np.where(shares < DUST, 0, shares)
    sums = shares.sum(axis=1)
    over = sums > 1 + ROUNDING
    if over.any():
        excess = (
            f"The groups {quoted(groups.names)}, read as {scale}, add up to over 102% of the "
            f"whole in {rows(groups.index, over, sums)}"
        )
        if not normalize:
            raise DataError(
                f"{excess}. The categories may overlap (people counted in two groups), or come "
                "from another denominator than the total. Make the groups exclusive, or pass "
                "normalize=True to divide such rows by their own sum. For counts from another "
                "source than the total, it is better to leave out total= (and to pass "
                "outcome_scale='counts' if the outcomes are counts too)."
            )
        tell = log.caution if sizes[over].sum() > NOTABLE_LOSS * sizes.sum() else log.note
        if sizes @ np.maximum(sums - 1, 0) > NOTABLE_LOSS * sizes.sum():
            tell = log.warn
        tell(f"{excess}; each was divided by its own sum (normalize=True).")
    short = sums < 1 - ROUNDING
    excess_people, lacking = sizes @ ((sums - 1) * over), sizes @ ((1 - sums) * short)
    if short.any() and sums.all() and len(groups.names) > 1 and excess_people > lacking / 4:
        # Sums that scatter on both sides of the whole are a mismatch, and no sign of a remainder.
        where = rows(groups.index, short, sums)
        if excess_people > lacking:
            log.warn(
                f"The groups also fall short of the whole, in {where}. Those were divided by "
                "their own sum too (normalize=True). If a group is missing, list it."
            )
            return shares / sums[:, None], False
        log.warn(
            f"The groups exceed the whole in some rows and fall short in {where}, so the added "
            "remainder group may be only a mismatch. If so, give counts and leave out total=."
        )
    has_rest = bool(short.any()) or len(groups.names) == 1
    rounded = ~over & (sums > 1 + EXACT if has_rest else np.abs(sums - 1) > EXACT)
    if rounded.any():
        log.note(
            f"The groups are within 2% of the whole in {count(rounded.sum(), 'row')}, taken as "
            "rounding and rescaled to add up."
        )
    if not has_rest:
        return shares / sums[:, None], False
    if len(groups.names) > 1 and short.any() and not sums[short].any():
        log.warn(
            f"The groups are all zero in {rows(groups.index, short)}, and add up to the whole "
            f"elsewhere, so the added remainder group is just those rows: "
            f"{sizes[short].sum() / sizes.sum():.1%} of the total. {UNPLACED}"
        )
    elif len(groups.names) > 1 and (short.mean() < 0.05 or _stand_apart(sums, sizes).any()):
        log.warn(
            f"The groups fall short of the whole in only {rows(groups.index, short, sums)}, "
            f"{groups.cost(short)}, so the added remainder group rests on those alone. If they are "
            "mistakes, correct them, or give counts and leave out total=."
        )
    rest = np.where(sums < 1 - DUST, 1 - sums, 0)
    return np.column_stack([shares / np.maximum(sums, 1)[:, None], rest]), True


def _stand_apart(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Rows far short of a whole that most rows reach. A real remainder comes in all sizes."""
    off, far = ~near(sums, 1), (sums < 0.9) & ((1 - sums) * sizes > 10)
    return far & (off.mean() < 0.5 and far.sum() >= NEARLY_ALL * off.sum())


def outcome_means(outcomes: RawMargin, scale: str, whole: np.ndarray | None) -> np.ndarray:
    if scale == "counts":
        assert whole is not None
        return outcomes.values / whole[:, None]
    return outcomes.from_percent() if scale == "percent" else outcomes.values


def outcome_range(
    means: RawMargin, scale: str, setting: object, log: Log
) -> tuple[np.ndarray, Range]:
    """The range, and the outcomes with floating-point excursions from it removed."""
    values = means.values
    if isinstance(setting, str) and setting == "auto":
        inside = (values.min(axis=1) >= -EXACT) & (values.max(axis=1) <= 1 + EXACT)
        if scale == "means" and not inside.all():
            if inside.mean() >= 0.98:
                log.warn(
                    f"The outcomes lie between 0 and 1 except in {rows(means.index, ~inside)}, "
                    f"{means.cost(~inside)}, so they are treated as unbounded. If they are shares, "
                    "correct those rows; if some units have more votes than people, give counts "
                    "and pass remainder='no_vote', excess='expand'."
                )
            return values, UNBOUNDED
        low, high = 0.0, 1.0
        if scale == "means":
            log.note("The outcomes all lie between 0 and 1, which is taken as their range.")
    else:
        low, high = _stated_range(setting)
        if scale == "percent" and 1 < high < np.inf:
            low, high = low / 100, high / 100
            log.note(f"outcome_range was read in percent, as ({low:g}, {high:g}).")
    slack = EXACT * max([1, *(abs(end) for end in (low, high) if np.isfinite(end))])
    origin = {"counts": " once divided by the total", "percent": " once divided by 100"}
    means.refuse(
        (values < low - slack) | (values > high + slack),
        f"is outside its range ({low:g}, {high:g}){origin.get(scale, '')}",
        "Correct those rows, check total= and outcome_scale=, or pass another outcome_range (None "
        "for no limits). If some units have more votes than people, pass remainder='no_vote', "
        "excess='expand'.",
    )
    return values.clip(low, high), (low, high)


def _stated_range(setting: object) -> Range:
    if setting is None:
        return UNBOUNDED
    if isinstance(setting, tuple | list | np.ndarray) and len(setting) == 2:
        low = -np.inf if setting[0] is None else setting[0]
        high = np.inf if setting[1] is None else setting[1]
        if isinstance(low, Real) and isinstance(high, Real) and float(low) < float(high):
            return float(low), float(high)
    raise ValueError(
        "outcome_range must be 'auto', None, or (low, high) with low below high and None for an "
        f"open side, not {setting!r}."
    )


def are_exclusive(means: np.ndarray, limits: Range) -> bool:
    return limits == (0, 1) and mostly(means.sum(axis=1) <= 1 + ROUNDING)


def are_exhaustive(
    means: np.ndarray, limits: Range, sizes: np.ndarray, index: pd.Index, log: Log
) -> bool:
    """Whether the outcomes are exclusive shares of one whole, with hardly anyone left over."""
    sums = means.sum(axis=1)
    if means.shape[1] == 1 or limits != (0, 1):
        return False
    if (apart := _stand_apart(sums, sizes)).any():
        tell = log.warn if sizes[apart].sum() > 0.002 * sizes.sum() else log.note
        tell(
            f"The outcomes add up to the whole in most units, but to much less in "
            f"{rows(index, apart, sums)}. If the outcomes and the total come from two sources, "
            "check how those units were matched; if an outcome is left out there, list it."
        )
    if not mostly(near(sums, 1)) or (sums > 1 + ROUNDING).any():
        return False
    inexact = np.abs(sums - 1) > EXACT
    if inexact.any():
        log.note(
            f"The outcomes do not add up to exactly one in {count(inexact.sum(), 'row')} (off "
            f"by up to {np.abs(sums - 1).max():.2g}). They were not rescaled.",
        )
    return True
