"""The outcomes and the groups with their scales decided, and what each is out of."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from .._messages import Log, count, quoted
from .._types import Array
from ..errors import DataError
from .checks import oddities
from .checks.repeats import check_repeats
from .formula.expressions import Expression
from .formula.parsing import Specification
from .reading import guesses, scales
from .reading.rows import Rows
from .reading.scales import RawMargin
from .reading.values import Column


@dataclass(frozen=True)
class CheckedMargins:
    groups: RawMargin
    outcomes: RawMargin
    group_scale: str
    outcome_scale: str
    sizes: np.ndarray | None
    whole: np.ndarray | None  # what counted outcomes are out of


def read_margins(
    groups: RawMargin,
    outcomes: RawMargin,
    total: Column | None,
    stated: tuple[str, str],
    chosen: Rows,
    log: Log,
) -> CheckedMargins:
    """``stated`` is the user's group and outcome scales. Empty units leave ``chosen``."""
    group_scale, outcome_scale = stated
    groups.refuse(groups.values < -scales.DUST, "is negative", "Correct or drop those rows.")
    sizes = None if total is None else chosen.take(total.values)
    doubt = check_repeats(groups, outcomes, sizes, chosen, log)
    if group_scale == "auto":
        group_scale = guesses.group_scale(groups, sizes, log)
    if sizes is None and group_scale == "counts":
        if len(groups.names) == 1:
            raise DataError(
                f"The single group {groups.names[0]!r} is a count, so total= is needed."
            )
        sizes = groups.values.sum(axis=1)
    if outcome_scale == "auto":
        try:
            outcome_scale = guesses.outcome_scale(outcomes, sizes, group_scale == "counts", log)
        except DataError as error:
            raise DataError(doubt) if doubt else error from None
    if doubt:
        log.warn(doubt)
    whole = sizes
    if outcome_scale == "counts":
        outcomes.refuse(outcomes.values < 0, "is a negative count", "Correct or drop those rows.")
        if total is None and len(outcomes.names) > 1:
            whole = outcomes.values.sum(axis=1)
        elif whole is None:
            raise DataError(f"The outcome {outcomes.names[0]!r} is a count, so total= is needed.")
    _note_scales(group_scale, outcome_scale, total, len(outcomes.names), log)

    still = np.ones(len(chosen.kept), dtype=bool)
    for divisor, reason in ((sizes, "nobody in them"), (whole, "no outcome counted")):
        if divisor is not None:
            chosen.drop_empty(divisor[still], reason)
            still &= divisor != 0
    if not still.all():
        groups = replace(groups, values=groups.values[still], index=chosen.index)
        outcomes = replace(outcomes, values=outcomes.values[still], index=chosen.index)
        sizes = None if sizes is None else sizes[still]
        whole = None if whole is None else whole[still]
    index = chosen.index
    oddities.check_margin(groups, "group", group_scale, log)
    oddities.check_margin(outcomes, "outcome", outcome_scale, log)
    if sizes is not None:
        if total is not None:
            oddities.flag_thousands(total.name, sizes, index, log)
        elif whole is not None and whole is not sizes:
            oddities.flag_unequal_wholes(sizes, whole, index, log)

    return CheckedMargins(groups, outcomes, group_scale, outcome_scale, sizes, whole)


def _note_scales(groups: str, outcomes: str, total: Column | None, listed: int, log: Log) -> None:
    size = "the sum of the groups" if total is None else repr(total.name)
    if groups == "counts":
        log.note(f"The groups were read as counts, out of {size}.")
    elif groups == "percent":
        log.note("The groups were read as percentages.")
    if total is None and groups != "counts":
        log.note("No total was given, so all units count as equal in size.")
    if outcomes == "counts":
        whole = "their own sum" if total is None and listed > 1 else size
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


def every_row(parts: list[Expression], numbers: dict[str, Column]) -> dict[str, Array]:
    """The values in dropped rows too, as far as they can be computed there."""
    found = {}
    for part in parts:
        data = {name: numbers[name].values for name in part.columns}
        with contextlib.suppress(ValueError, TypeError):
            found[part.text] = np.asarray(part.raw(data), dtype=float).ravel()
    return found


def left_out(
    parts: Specification,
    numbers: dict[str, Column],
    total: Column | None,
    margins: CheckedMargins,
    gone: Array,
    has_rest: bool,
) -> Array:
    """For the rows that are gone: each outcome's count, each group's, and the outcomes' whole.

    Nothing here was checked, so a value may be missing or impossible.
    """
    if not len(gone):
        return np.empty((0, len(parts.outcomes) + len(parts.groups) + has_rest + 1))

    def table(side: list[Expression], is_percent: Array, scale: str) -> Array:
        found, unknown = every_row(side, numbers), np.full(len(gone), np.nan)
        values = np.column_stack(
            [found[p.text][gone] if p.text in found else unknown for p in side]
        )
        return values / np.where(is_percent | (scale != "percent"), 1, 100)

    def people(shares: Array) -> Array:
        return np.where(sizes[:, None] == 0, 0, shares * sizes[:, None])

    with np.errstate(all="ignore"):
        votes = table(parts.outcomes, margins.outcomes.is_percent, margins.outcome_scale)
        groups = table(parts.groups, margins.groups.is_percent, margins.group_scale)
        has_counts = margins.group_scale == "counts"
        counts = groups if has_counts else votes
        sizes = counts.sum(axis=1) if total is None else total.values[gone]
        if margins.outcome_scale != "counts":
            votes = people(np.where(votes > 1 + 1e-9, np.nan, votes))
        shares = groups / sizes[:, None] if has_counts else groups
        if has_rest:
            shares = np.c_[shares, np.maximum(1 - shares.sum(axis=1), 0)]
        return np.c_[votes, people(shares / shares.sum(axis=1, keepdims=True)), sizes]
