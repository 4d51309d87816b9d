"""Making both margins count the same people: nonvoters, excess votes and a changing electorate."""

from dataclasses import replace

import numpy as np

from .._messages import Log, count, rows
from .._types import Array
from ..errors import DataError
from .options import Options
from .reading.rows import NOTABLE_LOSS, UNPLACED, percent
from .reading.scales import EXACT, ROUNDING, RawMargin, mostly, near

ENTERED, DEPARTED = "entered", "departed"
EXPECTED = 10  # votes at the overall rate, beyond which a unit does not have none by chance
UNLIKELY_CHANGE = 0.25  # of a whole electorate, between two elections


def with_remainder(
    listed: RawMargin, scale: str, sizes: Array, role: str, options: Options, log: Log
) -> tuple[RawMargin, Array]:
    """The margin with a last column for everyone else, and the sizes that hold it."""
    name = str(options.remainder)
    if name.strip() in (each.strip() for each in listed.names):
        raise DataError(
            f"remainder={name!r} adds that {role}, but it is listed already. Take it out of the "
            f"{role}s."
        )
    if scale == "counts":
        votes, slack = listed.values, EXACT
    else:
        shares = listed.from_percent() if scale == "percent" else listed.values
        votes, slack = shares * sizes[:, None], ROUNDING
    cast = votes.sum(axis=1)
    over = cast > sizes * (1 + slack)
    if over.any():
        _tell_excess(listed, cast, sizes, over, role, options, log)
    _flag_silent_units(listed, cast, sizes, role, log)
    rounded = ~over & (cast > sizes * (1 + EXACT))
    if rounded.any():
        log.note(
            f"The {role}s pass the whole by 2% or less in {count(rounded.sum(), 'row')}, taken as "
            "rounding and rescaled to add up."
        )
        votes = votes * np.divide(sizes, cast, out=np.ones(len(cast)), where=rounded)[:, None]
    sizes = np.where(over, cast, sizes)
    others = np.where(sizes - cast > EXACT * sizes, sizes - cast, 0)
    log.note(
        f"Everyone in no listed {role} forms the {role} {name!r}: "
        f"{percent(others.sum() / sizes.sum())} of the people, in "
        f"{count((others > 0).sum(), 'unit')}."
    )
    return _extended(replace(listed, values=votes), name, others), sizes


def _flag_silent_units(listed: RawMargin, cast: Array, sizes: Array, role: str, log: Log) -> None:
    silent = (cast == 0) & (sizes * cast.sum() > EXPECTED * sizes.sum())
    if sizes[silent].sum() > NOTABLE_LOSS * sizes.sum():
        log.warn(
            f"No listed {role} has anyone in {rows(listed.index, silent)}, holding "
            f"{percent(sizes[silent].sum() / sizes.sum())} of the people, who all join the "
            "remainder. If the contest was not held there, make those zeros missing."
        )


def _tell_excess(
    listed: RawMargin, cast: Array, sizes: Array, over: Array, role: str, options: Options, log: Log
) -> None:
    held = percent(cast[over].sum() / cast.sum())
    if options.excess == "raise":
        pairs = {at: f"{cast[at]:,.6g} of {sizes[at]:,.6g}" for at in np.flatnonzero(over)[:9]}
        raise DataError(
            f"The {role}s add up to more than the total in {rows(listed.index, over, pairs)}, "
            f"holding {held} of the votes. Check the total and how those units were matched, or "
            "pass excess='expand' to enlarge them and keep every vote."
        )
    log.caution(
        f"The {role}s pass the total in {count(over.sum(), 'unit')}, holding {held} of the votes. "
        "Each was expanded to hold its votes, keeping its groups' shares: "
        f"{percent((cast - sizes)[over].sum() / max(sizes.sum(), 1))} more people in all."
    )


def expanded(
    groups: RawMargin, scale: str, old: Array, new: Array, cast: Array, log: Log
) -> RawMargin:
    """The same shares of larger units. A unit that had nobody takes the shares of everyone."""
    values = groups.values
    if scale == "counts":
        values = np.divide(values, old[:, None], out=np.zeros_like(values), where=old[:, None] > 0)
    unknown = (old == 0) & (new > 0) & ~values.any(axis=1)
    if unknown.any():
        values = np.where(unknown[:, None], np.average(values, axis=0, weights=old), values)
        share = cast[unknown].sum() / cast.sum()
        said = (
            f"There are votes but no people in {rows(groups.index, unknown)}, holding "
            f"{percent(share)} of the votes. They were given the groups' overall shares."
        )
        if share > NOTABLE_LOSS:
            log.warn(f"{said} {UNPLACED}")
        else:
            log.caution(said)
    if scale == "counts":
        values = np.where((new == old)[:, None], groups.values, values * new[:, None])
    return replace(groups, values=values)


def check_counts(groups: RawMargin, outcomes: RawMargin, options: Options) -> None:
    """Refuse to find turnover between shares, which would always find none."""
    sides = ("group", groups, options.group_scale), ("outcome", outcomes, options.outcome_scale)
    for role, side, scale in sides:
        sums = side.values.sum(axis=1)
        fractions = side.values.max() <= 1 and (side.values % 1).any()
        if scale == "auto" and (fractions or mostly(near(sums, 100))):
            raise DataError(
                f"turnover=True compares two counts of people, but the {role}s look like shares "
                f"or percentages. Give counts; if they are, pass {role}_scale='counts'."
            )


def check_total(name: str, total: Array, groups: RawMargin, outcomes: RawMargin) -> None:
    """With turnover and no remainder, a total can only repeat what the margins say."""
    first, second = groups.values.sum(axis=1), outcomes.values.sum(axis=1)
    if not any(mostly(near(sums, total)) for sums in (first, second, np.maximum(first, second))):
        raise DataError(
            f"With turnover=True each side is a whole electorate, but neither adds up to {name!r}. "
            "Leave out total=, or add the nonvoters with remainder='no_vote' and "
            "total=(first, second)."
        )


def with_turnover(
    groups: RawMargin, outcomes: RawMargin, log: Log
) -> tuple[RawMargin, RawMargin, Array]:
    """Both margins padded to the larger of the two in each unit, and that size."""
    first, second = groups.values.sum(axis=1), outcomes.values.sum(axis=1)
    sizes = np.maximum(first, second)
    change = np.where(np.abs(second - first) > EXACT * sizes, second - first, 0)
    gain, loss = change.clip(0), (-change).clip(0)
    said = []
    if gain.any():
        groups = _extended(groups, unused_name(ENTERED, groups.names), gain)
        said.append(
            f"The net gain in {count((gain > 0).sum(), 'unit')} is the group "
            f"{groups.names[-1]!r}: {percent(gain.sum() / second.sum())} of the second count."
        )
    if loss.any():
        outcomes = _extended(outcomes, unused_name(DEPARTED, outcomes.names), loss)
        said.append(
            f"The net loss in {count((loss > 0).sum(), 'unit')} is the outcome "
            f"{outcomes.names[-1]!r}: {percent(loss.sum() / first.sum())} of the first count."
        )
    if not said:
        log.note("The two counts agree in every unit, so nobody entered or departed.")
    elif abs(change.sum()) > UNLIKELY_CHANGE * sizes.sum():
        log.warn(
            f"{' '.join(said)} That is a lot for an electorate: check that both counts include "
            "the nonvoters."
        )
    else:
        log.caution(" ".join(said))
    return groups, outcomes, sizes


def unused_name(name: str, taken: list[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _extended(margin: RawMargin, name: str, counts: Array) -> RawMargin:
    values = np.column_stack([margin.values, counts])
    is_percent = np.zeros(values.shape[1], dtype=bool)
    return replace(margin, names=[*margin.names, name], values=values, is_percent=is_percent)
