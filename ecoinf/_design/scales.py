"""Deciding what the numbers are: shares, percentages or counts, and of what whole."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from .._messages import Log, count, quoted, rows
from .._types import Range
from ..errors import DataError

ROUNDING = 0.02 + 1e-9
EXACT = 1e-9
DUST = 1e-12  # a share this small is the rounding error of 1 − a − b, not a person
NEARLY_ALL = 0.9

UNBOUNDED: Range = (-np.inf, np.inf)


@dataclass(frozen=True)
class Table:
    """The outcomes or the groups, as given."""

    names: list[str]
    values: np.ndarray
    is_percent: np.ndarray  # columns written with % signs, already divided by 100
    index: pd.Index

    def from_percent(self) -> np.ndarray:
        return self.values / np.where(self.is_percent, 1, 100)

    def refuse(self, bad: np.ndarray, fault: str, fix: str) -> None:
        if bad.any():
            column = int(bad.any(axis=0).argmax())
            where = rows(self.index, bad[:, column], self.values[:, column])
            raise DataError(f"{self.names[column]!r} {fault} in {where}. {fix}")


def mostly(condition: np.ndarray) -> bool:
    return bool(condition.mean() >= NEARLY_ALL)


def near(values: np.ndarray, whole: np.ndarray | float, within: float = ROUNDING) -> np.ndarray:
    return np.abs(values - whole) <= within * whole


def group_scale(groups: Table, total: np.ndarray | None) -> str:
    sums, largest = groups.values.sum(axis=1), groups.values.max(axis=1)
    if (largest <= 1 + ROUNDING).all():
        return "shares"
    if total is not None and mostly(near(sums, total)) and mostly(total > 1):
        return "counts"
    whole_numbers = (groups.values % 1 == 0).all()
    if mostly(largest <= 1 + ROUNDING) and not whole_numbers:
        # The few rows above 1 are mistakes if the rest add up, and small percentages if not.
        if mostly(near(sums, 1)) or (largest > 1 + ROUNDING).mean() < 0.02:
            return "shares"
    elif mostly(near(sums, 100)):
        return "percent"
    elif (largest > 100 * (1 + ROUNDING)).mean() > 0.02:
        return "counts"
    elif total is not None and not mostly(sums <= total * (1 + ROUNDING)):
        return "percent"
    raise DataError(
        f"The groups {quoted(groups.names)} could be percentages or counts: their values reach "
        f"{largest.max():.4g}, and they add up neither to 100 nor to a total. Pass "
        "group_scale='percent' or group_scale='counts' (or 'shares' if the values above 1 are "
        "mistakes, to see the rows)."
    )


def group_shares(
    groups: Table, scale: str, sizes: np.ndarray, normalize: bool, log: Log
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
                "source than the total, it is better to leave out total=."
            )
        tell = log.warn if sizes @ np.maximum(sums - 1, 0) > 0.01 * sizes.sum() else log.note
        tell(f"{excess}; each was divided by its own sum (normalize=True).")
    short = sums < 1 - ROUNDING
    has_rest = bool(short.any()) or len(groups.names) == 1
    rounded = ~over & (sums > 1 + EXACT if has_rest else np.abs(sums - 1) > EXACT)
    if rounded.any():
        log.note(
            f"The groups are within 2% of the whole in {count(rounded.sum(), 'row')}, taken as "
            "rounding and rescaled to add up."
        )
    if not has_rest:
        return shares / sums[:, None], False
    if 0 < short.mean() < 0.05 and len(groups.names) > 1:
        log.warn(
            f"The groups fall short of the whole in only {rows(groups.index, short, sums)}, so "
            "the added remainder group rests on those alone. If they are mistakes, drop them, or "
            "give counts and leave out total=."
        )
    rest = np.where(sums < 1 - DUST, 1 - sums, 0)
    return np.column_stack([shares / np.maximum(sums, 1)[:, None], rest]), True


def outcome_scale(outcomes: Table, sizes: np.ndarray | None) -> str:
    values = outcomes.values
    if values.max() <= 1 + ROUNDING or not mostly(values.min(axis=1) >= 0):
        return "means"
    sums = values.sum(axis=1)
    if sizes is not None and mostly(near(sums, sizes)) and mostly(sizes > 1 + ROUNDING):
        return "counts"
    if len(outcomes.names) > 1 and mostly(near(sums, 100)):
        return "percent"
    suspects = [n for n, column in zip(outcomes.names, values.T) if _like_counts(column, sizes)]
    if suspects:
        raise DataError(
            f"The outcomes {quoted(suspects)} look like counts, but do not add up to the units' "
            "sizes. If they count people, pass outcome_scale='counts' (with total= for the "
            "number they are out of). Otherwise pass outcome_scale='percent', or 'means' for "
            "averages in any unit."
        )
    return "means"


def _like_counts(values: np.ndarray, sizes: np.ndarray | None) -> bool:
    if values.max() <= 1 + ROUNDING:
        return False
    whole_numbers = mostly(values % 1 == 0)
    if sizes is None:
        return whole_numbers
    within = mostly(values <= sizes * (1 + ROUNDING))
    if whole_numbers and within:
        return True
    positive = values > 0
    logs = np.log([sizes[positive], values[positive]])
    if positive.sum() < 3 or np.ptp(logs, axis=1).min() < 1e-9:
        return False
    (size_variance, covariance), (_, variance) = np.cov(logs)
    # Counts grow in proportion to the unit; averages do not.
    in_step = covariance > 0.6 * size_variance and covariance**2 > 0.25 * size_variance * variance
    return bool(in_step and (within or whole_numbers))


def outcome_means(outcomes: Table, scale: str, whole: np.ndarray | None) -> np.ndarray:
    if scale == "counts":
        assert whole is not None
        return outcomes.values / whole[:, None]
    return outcomes.from_percent() if scale == "percent" else outcomes.values


def outcome_range(means: Table, scale: str, setting: object, log: Log) -> tuple[np.ndarray, Range]:
    """The range, and the outcomes with floating-point excursions from it removed."""
    values = means.values
    if isinstance(setting, str) and setting == "auto":
        inside = (values.min(axis=1) >= -EXACT) & (values.max(axis=1) <= 1 + EXACT)
        if scale == "means" and not inside.all():
            if inside.mean() >= 0.98:
                log.warn(
                    f"The outcomes lie between 0 and 1 except in {rows(means.index, ~inside)}, so "
                    "they are treated as unbounded. If they are shares, correct or drop those rows."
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
        "Correct or drop those rows, check total= and outcome_scale=, or pass another "
        "outcome_range (None for no limits).",
    )
    return values.clip(low, high), (low, high)


def _stated_range(setting: object) -> Range:
    if setting is None:
        return UNBOUNDED
    if isinstance(setting, tuple | list | np.ndarray) and len(setting) == 2:
        low, high = (default if end is None else end for end, default in zip(setting, UNBOUNDED))
        if isinstance(low, Real) and isinstance(high, Real) and float(low) < float(high):
            return float(low), float(high)
    raise ValueError(
        "outcome_range must be 'auto', None, or (low, high) with low below high and None for an "
        f"open side, not {setting!r}."
    )


def are_exhaustive(means: np.ndarray, limits: Range, index: pd.Index, log: Log) -> bool:
    """Whether the outcomes are exclusive shares of one whole, with hardly anyone left over."""
    sums = means.sum(axis=1)
    if means.shape[1] == 1 or limits != (0, 1) or not mostly(near(sums, 1)):
        return False
    if (sums > 1 + ROUNDING).any():
        where = rows(index, sums > 1 + ROUNDING, sums)
        log.warn(
            f"The outcomes add up to about one, but to more in {where}, so they are treated as "
            "unrelated shares. Correct or drop those rows."
        )
        return False
    inexact = np.abs(sums - 1) > EXACT
    if inexact.any():
        log.note(
            f"The outcomes do not add up to exactly one in {count(inexact.sum(), 'row')} (sums "
            f"from {sums.min():.4g} to {sums.max():.4g}). They were not rescaled.",
        )
    return True
