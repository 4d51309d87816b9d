"""The outcomes and the groups with their scales decided, and what each is out of."""

from dataclasses import dataclass, replace

import numpy as np

from .._messages import Log, count, quoted
from .._types import Array
from ..errors import DataError
from . import electorate
from .checks import oddities, sums
from .checks.repeats import check_repeats
from .options import Options
from .reading import guesses, scales
from .reading.rows import Rows
from .reading.scales import RawMargin
from .reading.values import Column

NEGATIVE_GROUP = (
    "Correct those rows. If it is a total less the other groups, leave it out: everyone else "
    "becomes a group, and normalize=True or excess='expand' keeps the units that are over."
)
NEGATIVE_OUTCOME = f"Correct those rows, unless it is the total less the votes. {sums.EXPAND}"


@dataclass(frozen=True)
class CheckedMargins:
    groups: RawMargin
    outcomes: RawMargin
    group_scale: str
    outcome_scale: str
    sizes: Array | None
    whole: Array | None  # what counted outcomes are out of
    given_sizes: Array | None  # before any unit was enlarged

    def without_empty_units(self, chosen: Rows) -> "CheckedMargins":
        still = np.ones(len(chosen.kept), dtype=bool)
        for divisor, reason in ((self.sizes, "nobody in them"), (self.whole, "no outcome counted")):
            if divisor is not None:
                chosen.drop_empty(divisor[still], reason)
                still &= divisor != 0
        if still.all():
            return self
        groups, outcomes = (
            replace(side, values=side.values[still], index=chosen.index)
            for side in (self.groups, self.outcomes)
        )
        sizes = (
            None if v is None else v[still] for v in (self.sizes, self.whole, self.given_sizes)
        )
        return CheckedMargins(groups, outcomes, self.group_scale, self.outcome_scale, *sizes)


def read_margins(
    groups: RawMargin,
    outcomes: RawMargin,
    totals: tuple[Column | None, Column | None],
    options: Options,
    chosen: Rows,
    log: Log,
) -> CheckedMargins:
    """``totals`` are as in `Options.totals`. Empty units leave ``chosen``."""
    total = totals[1]
    groups.refuse(groups.values < -scales.DUST, "is negative", NEGATIVE_GROUP)
    margins = _decide_scales(groups, outcomes, total, options, chosen, log)
    if margins.outcome_scale == "counts":
        outcomes.refuse(outcomes.values < 0, "is a negative count", NEGATIVE_OUTCOME)
    _note_scales(margins, total, options, log)
    completed = options.turnover or options.remainder is not None
    if not completed:
        margins = margins.without_empty_units(chosen)
    oddities.check_margin(margins.groups, "group", margins.group_scale, log)
    oddities.check_margin(margins.outcomes, "outcome", margins.outcome_scale, log)
    sums.flag_summed_columns(margins.groups, "group", log)
    are_shares = 0 <= margins.outcomes.values.min() <= margins.outcomes.values.max() <= 1
    if margins.outcome_scale != "means" or are_shares:
        sums.flag_summed_columns(margins.outcomes, "outcome", log)
    sizes, whole = margins.sizes, margins.whole
    if total is not None:
        oddities.flag_thousands(total.name, chosen.take(total.values), chosen.index, log)
    elif sizes is not None and whole is not None and not completed:
        oddities.flag_unequal_wholes(sizes, whole, chosen, log)
    if options.turnover:
        return _with_turnover(margins, totals, options, chosen, log).without_empty_units(chosen)
    if completed:
        return _with_remainder(margins, options, log).without_empty_units(chosen)
    return margins


def _decide_scales(
    groups: RawMargin,
    outcomes: RawMargin,
    total: Column | None,
    options: Options,
    chosen: Rows,
    log: Log,
) -> CheckedMargins:
    group_scale, outcome_scale = options.group_scale, options.outcome_scale
    sizes = None if total is None else chosen.take(total.values)
    doubt = check_repeats(groups, outcomes, sizes, chosen, log)
    if options.turnover:
        electorate.check_counts(groups, outcomes, options)
        group_scale = outcome_scale = "counts"
    if group_scale == "auto":
        group_scale = guesses.group_scale(groups, sizes, log)
    if sizes is None and group_scale == "counts":
        if len(groups.names) == 1:
            raise DataError(
                f"The single group {groups.names[0]!r} is a count, so total= is needed."
            )
        sizes = groups.values.sum(axis=1)
    if outcome_scale == "auto" and options.remainder is not None:
        outcome_scale = guesses.partial_outcome_scale(outcomes, sizes, log)
    if outcome_scale == "auto":
        try:
            outcome_scale = guesses.outcome_scale(outcomes, sizes, group_scale == "counts", log)
        except DataError as error:
            raise DataError(doubt) if doubt else error from None
    if doubt:
        log.warn(doubt)
    whole = sizes
    if outcome_scale == "counts":
        if _are_own_whole(outcomes, total, options):
            whole = outcomes.values.sum(axis=1)
        elif whole is None:
            raise DataError(f"The outcome {outcomes.names[0]!r} is a count, so total= is needed.")
    return CheckedMargins(groups, outcomes, group_scale, outcome_scale, sizes, whole, sizes)


def _are_own_whole(outcomes: RawMargin, total: Column | None, options: Options) -> bool:
    return total is None and len(outcomes.names) > 1 and options.remainder is None


def _with_remainder(margins: CheckedMargins, options: Options, log: Log) -> CheckedMargins:
    listed, scale = margins.outcomes, margins.outcome_scale
    listed.refuse(listed.values < -scales.DUST, "is negative", "Correct those rows.")
    old = np.ones(len(listed.index)) if margins.sizes is None else margins.sizes
    if not old.any():
        raise DataError("Every unit has nobody in it. Check total= and the groups.")
    outcomes, new = electorate.with_remainder(listed, scale, old, "outcome", options, log)
    cast = outcomes.values[:, :-1].sum(axis=1)
    groups = electorate.expanded(margins.groups, margins.group_scale, old, new, cast, log)
    if scale != "counts":
        per_person = (100 if scale == "percent" else 1) / np.where(new > 0, new, 1)
        outcomes = replace(outcomes, values=outcomes.values * per_person[:, None])
    sizes = None if margins.sizes is None else new
    return replace(margins, groups=groups, outcomes=outcomes, sizes=sizes, whole=sizes)


def _with_turnover(
    margins: CheckedMargins,
    totals: tuple[Column | None, Column | None],
    options: Options,
    chosen: Rows,
    log: Log,
) -> CheckedMargins:
    groups, outcomes, (first, second) = margins.groups, margins.outcomes, totals
    if first is not None:
        sizes = chosen.take(first.values)
        groups, _ = electorate.with_remainder(groups, "counts", sizes, "group", options, log)
    if second is not None:
        sizes = chosen.take(second.values)
        if options.remainder is None:
            electorate.check_total(second.name, sizes, groups, outcomes)
        else:
            outcomes, _ = electorate.with_remainder(
                outcomes, "counts", sizes, "outcome", options, log
            )
    given = groups.values.sum(axis=1)
    groups, outcomes, sizes = electorate.with_turnover(groups, outcomes, log)
    return CheckedMargins(groups, outcomes, "counts", "counts", sizes, sizes, given)


def _note_scales(margins: CheckedMargins, total: Column | None, options: Options, log: Log) -> None:
    groups, outcomes = margins.group_scale, margins.outcome_scale
    if options.turnover:
        log.note("The groups and the outcomes were read as two counts of the electorate.")
        return
    size = "the sum of the groups" if total is None else repr(total.name)
    if groups == "counts":
        log.note(f"The groups were read as counts, out of {size}.")
    elif groups == "percent":
        log.note("The groups were read as percentages.")
    if total is None and groups != "counts":
        log.note("No total was given, so all units count as equal in size.")
    if outcomes == "counts":
        whole = "their own sum" if _are_own_whole(margins.outcomes, total, options) else size
        log.note(f"The outcomes were read as counts and divided by {whole}.")
    elif outcomes == "percent":
        log.note("The outcomes were read as percentages and divided by 100.")


def check_groups(shares: np.ndarray, names: list[str]) -> None:
    """Refuse shares that cannot tell the groups apart at all."""
    units, groups = shares.shape
    if units <= groups:
        raise DataError(
            f"There are too few units: {count(units, 'unit')} for the {groups} groups "
            f"{quoted(names)}. More units than groups are needed; add data or merge groups."
        )
    absent = [name for name, present in zip(names, shares.max(axis=0) > 0) if not present]
    if absent:
        raise DataError(
            f"{'The group' if len(absent) == 1 else 'Each of the groups'} {quoted(absent)} is zero "
            "in every unit, so nothing can be learned about it. Remove it from the groups."
        )
    products = shares.T @ shares
    norms = np.sqrt(products.diagonal())
    eigenvalues, vectors = np.linalg.eigh(products / np.outer(norms, norms))
    if eigenvalues[0] < 1e-12:
        tied = [name for name, load in zip(names, vectors[:, 0]) if abs(load) > 1e-5]
        constant = [name for name, span in zip(names, np.ptp(shares, axis=0)) if span < 1e-6]
        fault = (
            f"The shares of {quoted(constant)} never vary"
            if constant
            else f"The shares of {quoted(tied)} never vary independently of one another"
        )
        raise DataError(
            f"{fault}, so these groups cannot be told apart. Merge or remove one of them, or use "
            "units whose composition differs."
        )
