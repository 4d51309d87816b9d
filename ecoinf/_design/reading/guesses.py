"""Deciding whether numbers are shares, percentages, counts or means, each on evidence for it."""

import numpy as np

from ..._messages import Log, quoted, rows
from ..._types import Array
from ...errors import DataError
from .scales import ROUNDING, RawMargin, mostly, near

ONE = 1 + ROUNDING
FEW = 10  # people in a unit, whose whole percentages would pass its size
IN_STEP = 0.6  # counts grow in proportion to the unit, with an elasticity near 1; means do not


def group_scale(groups: RawMargin, total: Array | None, log: Log) -> str:
    sums, largest = groups.values.sum(axis=1), groups.values.max(axis=1)
    whole_numbers = (groups.values % 1 == 0).all()
    if (whole_numbers or largest.max() > ONE) and _add_up(sums, total):
        return "counts"
    if (largest <= ONE).all():
        return "shares"
    if whole_numbers and total is not None and np.median(total) <= FEW and (sums <= total).all():
        return "counts"
    if mostly(largest <= ONE) and not whole_numbers:
        # The few rows above 1 are mistakes if the rest add up, and small percentages if not.
        if mostly(near(sums, 1)) or (largest > ONE).mean() < 0.02:
            return "shares"
    elif mostly(near(sums, 100)):
        return "percent"
    elif (largest > 100 * ONE).mean() > 0.02:
        if total is not None and len(groups.names) > 1 and _is_fixed(sums) and not _is_fixed(total):
            log.warn(
                f"The groups {quoted(groups.names)} add up to about {np.median(sums):,.0f} "
                "whatever the total, as rates do, but were read as counts. Divide rates by that "
                "number; for counts, pass group_scale='counts'."
            )
        return "counts"
    elif total is not None and not mostly(sums <= total * ONE):
        doubtful = whole_numbers or not _ignores_size(sums, total)
        if not (whole_numbers and _grows_in_step(sums, total)):
            if doubtful:
                log.warn(
                    f"The groups {quoted(groups.names)} were read as percentages, since they "
                    "exceed the total, but could be counts of some other population. Pass "
                    "group_scale='percent', or group_scale='counts' without total=."
                )
            return "percent"
    few = f" in {rows(groups.index, largest > ONE)}" if mostly(largest <= ONE) else ""
    raise DataError(
        f"The groups {quoted(groups.names)} could be percentages or counts: their values reach "
        f"{largest.max():.4g}{few}, and they add up neither to 100 nor to a total. Pass "
        "group_scale='percent' or group_scale='counts' (or 'shares' if the values above 1 are "
        "mistakes, to see the rows)."
    )


def outcome_scale(outcomes: RawMargin, sizes: Array | None, beside_counts: bool, log: Log) -> str:
    values, several = outcomes.values, len(outcomes.names) > 1
    if several and not (values % 1).any() and _add_up(values.sum(axis=1), sizes):
        return "counts"
    if values.max() <= ONE and values.min() >= -ONE:
        binary = not several and values.max() == 1 and not (values % 1).any()
        if binary and sizes is not None and sizes.min() > 1:
            _doubt(outcomes.names, "are all 0 or 1, as counts of a rare event are", log)
        return "means"
    sums, signed = values.sum(axis=1), not mostly(values.min(axis=1) >= 0)
    if _add_up(sums, sizes):
        return "counts"
    if several and not signed and mostly(near(sums, 100)):
        return "percent"
    columns = dict(zip(outcomes.names, np.abs(values.T) if signed else values.T))
    suspects = [name for name, column in columns.items() if _like_counts(column, sizes, signed)]
    if suspects and not signed:
        off = np.zeros(len(sums), dtype=bool) if sizes is None else ~near(sums, sizes)
        where = f" in {rows(outcomes.index, off)}" if 0 < off.mean() < 0.5 else ""
        raise DataError(
            f"The outcomes {quoted(suspects)} look like counts, but do not add up to the units' "
            f"sizes{where}. If they count people, pass outcome_scale='counts': they are then out "
            "of total=, or without it of their own sum. remainder='no_vote' adds the nonvoters, "
            "and turnover=True allows for a changed electorate. Otherwise pass "
            "outcome_scale='percent', or 'means' for averages in any unit."
        )
    if sizes is not None and not signed:
        suspects = [name for name, v in columns.items() if _may_be_counts(v, sizes, beside_counts)]
    if suspects:
        _doubt(suspects, "could be counts of people, given the units' sizes", log)
    elif several and not signed and _share_a_whole(values, sums):
        _doubt(outcomes.names, f"always add up to {np.median(sums):.4g}, as counts may", log)
    return "means"


def partial_outcome_scale(outcomes: RawMargin, sizes: Array | None, log: Log) -> str:
    """For outcomes with a remainder, which are parts of the whole and never averages."""
    values, sums = outcomes.values, outcomes.values.sum(axis=1)
    whole_numbers = not (values % 1).any() and not outcomes.is_percent.any()
    if not whole_numbers and mostly(sums <= ONE):
        return "means"
    if not mostly(sums <= 100 * ONE):
        return "counts"
    like_percent = sizes is None or _ignores_size(sums, sizes)
    if whole_numbers:
        if sizes is not None and like_percent and np.median(sums) > 20:
            log.warn(
                f"The outcomes {quoted(outcomes.names)} were read as counts, but stay under 100 "
                "whatever the unit's size. Pass outcome_scale='percent' or outcome_scale='counts'."
            )
        return "counts"
    if like_percent:
        return "percent"
    if sizes is not None and _grows_in_step(sums, sizes):
        return "counts"
    raise DataError(
        f"The outcomes {quoted(outcomes.names)} could be percentages or counts. Pass "
        "outcome_scale='percent' or outcome_scale='counts'."
    )


def _add_up(sums: Array, sizes: Array | None) -> bool:
    """Whether they add up to the sizes. In a unit of one person shares do too, which is no sign."""
    if sizes is None or not (larger := sizes > ONE).any():
        return False
    return mostly(near(sums, sizes)) and mostly(near(sums[larger], sizes[larger]))


def _doubt(names: list[str], reason: str, log: Log) -> None:
    log.warn(
        f"The outcomes {quoted(names)} were read as means, but {reason}. Pass "
        "outcome_scale='counts' if they count people, or outcome_scale='means' if not."
    )


def _like_counts(values: Array, sizes: Array | None, signed: bool) -> bool:
    if values.max() <= ONE:
        return False
    whole_numbers = mostly(values % 1 == 0)
    if sizes is None:
        return whole_numbers and not signed
    within = mostly(values <= sizes * ONE)
    if whole_numbers and within:
        return True
    return (within or whole_numbers) and _grows_in_step(values, sizes)


def _may_be_counts(values: Array, sizes: Array, beside_counts: bool) -> bool:
    """Whether they fit within the units, with nothing to show that they are averages."""
    if values.max() <= ONE or not mostly(values <= sizes * ONE) or _ignores_size(values, sizes):
        return False
    return (beside_counts and _is_fixed(sizes)) or np.quantile(values / sizes, 0.9) > 0.1


def _share_a_whole(values: Array, sums: Array) -> bool:
    whole = np.median(sums)
    return (
        whole > ONE and mostly(near(sums, whole, 1e-3)) and values.std(axis=0).max() > whole / 100
    )


def _is_fixed(values: Array) -> bool:
    return mostly(near(values, np.median(values)))


def _grows_in_step(values: Array, sizes: Array) -> bool:
    slope, _, explained = _elasticity(values, sizes)
    return slope > IN_STEP and explained > 0.25


def _ignores_size(values: Array, sizes: Array) -> bool:
    slope, error, _ = _elasticity(values, sizes)
    return slope + 2 * error < IN_STEP


def _elasticity(values: Array, sizes: Array) -> tuple[float, float, float]:
    """The slope of log values on log sizes, its standard error and the R²."""
    positive = (values > 0) & (sizes > 0)
    logs = np.log([sizes[positive], values[positive]])
    if positive.sum() < 3 or np.ptp(logs[0]) < 1e-9:
        return 0, np.inf, 0
    (size_variance, covariance), (_, variance) = np.cov(logs)
    if np.ptp(logs[1]) < 1e-9:
        return 0, 0, 0
    explained = min(covariance**2 / (size_variance * variance), 1)
    error = np.sqrt(variance * (1 - explained) / size_variance / (positive.sum() - 2))
    return covariance / size_variance, error, explained
