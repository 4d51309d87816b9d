"""The counts in rows that the model leaves out. Nothing here was checked: any may be missing."""

import contextlib
from collections.abc import Iterable

import numpy as np

from .._types import Array
from .formula.expressions import Expression
from .formula.parsing import Specification
from .margins import CheckedMargins
from .options import Options
from .reading.values import Column


def every_row(parts: list[Expression], numbers: dict[str, Column]) -> dict[str, Array]:
    """The values in dropped rows too, as far as they can be computed there."""
    found = {}
    for part in parts:
        data = {name: numbers[name].values for name in part.columns}
        with contextlib.suppress(ValueError, TypeError):
            found[part.text] = np.asarray(part.raw(data), dtype=float).ravel()
    return found


def stakes(
    parts: Specification, numbers: dict[str, Column], total: Column | None, options: Options
) -> tuple[Array, str]:
    """How much each row holds: of the outcomes if they seem to be counts, or else of the people.

    This is for messages, which may come before the scales are decided.
    """

    def summed(columns: Iterable[Array]) -> Array:
        known = [np.where(np.isfinite(v) & (v > 0), v, 0) for v in columns]
        return np.sum([np.zeros(rows), *known], axis=0)

    rows = len(next(iter(numbers.values())).values)
    outcomes = list(every_row(parts.outcomes, numbers).values())
    # A column with negative counts was made by subtraction, and holds no votes.
    votes = summed([v for v in outcomes if not (v < 0).any()] or outcomes)
    people = summed([total.values] if total else every_row(parts.groups, numbers).values())
    has_sizes = total is not None or options.group_scale == "counts" or np.median(people) > 200
    are_counts = options.outcome_scale == "counts"
    if options.outcome_scale == "auto" and has_sizes and np.median(votes) > len(outcomes):
        are_counts = votes.sum() < 2 * people.sum() and (votes.max() > 102 or not (votes % 1).any())
    if are_counts and votes.any():
        return votes, "outcomes"
    return (people, "people") if has_sizes and people.any() else (np.ones(rows), "units")


def left_out(
    parts: Specification,
    numbers: dict[str, Column],
    totals: tuple[Column | None, Column | None],
    margins: CheckedMargins,
    options: Options,
    gone: Array,
    has_rest: bool,
) -> tuple[Array, Array, Array]:
    """For the rows that are gone: each outcome's count, each group's, and the outcomes' whole."""
    outcome_count, group_count = len(margins.outcomes.names), len(margins.groups.names)
    if not len(gone):
        return np.empty((0, outcome_count)), np.empty((0, group_count + has_rest)), np.empty(0)

    def table(side: list[Expression], scale: str) -> Array:
        found, unknown = every_row(side, numbers), np.full(len(gone), np.nan)
        values = np.column_stack(
            [found[p.text][gone] if p.text in found else unknown for p in side]
        )
        is_percent = [all(numbers[name].is_percent for name in p.columns) for p in side]
        return values / np.where(np.array(is_percent) | (scale != "percent"), 1, 100)

    def people(shares: Array) -> Array:
        return np.where(sizes[:, None] == 0, 0, shares * sizes[:, None])

    first, total = totals
    with np.errstate(all="ignore"):
        votes = table(parts.outcomes, margins.outcome_scale)
        groups = table(parts.groups, margins.group_scale)
        has_counts = margins.group_scale == "counts"
        counts = groups if has_counts else votes
        sizes = counts.sum(axis=1) if total is None else total.values[gone]
        if margins.outcome_scale != "counts":
            votes = people(np.where(votes > 1 + 1e-9, np.nan, votes))
        if options.remainder is not None:
            votes = _filled(votes, sizes)
        if options.turnover:
            groups = groups if first is None else _filled(groups, first.values[gone])
            sizes = np.fmax(groups.sum(axis=1), votes.sum(axis=1))
            votes, groups = _filled(votes, sizes), _filled(groups, sizes)
            return votes[:, :outcome_count], groups[:, :group_count], sizes
        shares = groups / sizes[:, None] if has_counts else groups
        if has_rest:
            shares = _filled(shares, 1)
        if options.remainder is not None:
            sizes = np.fmax(sizes, votes.sum(axis=1))
        return votes, people(shares / shares.sum(axis=1, keepdims=True)), sizes


def _filled(parts: Array, whole: Array | float) -> Array:
    return np.column_stack([parts, np.maximum(whole - parts.sum(axis=1), 0)])
