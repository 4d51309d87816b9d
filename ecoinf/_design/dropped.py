"""The counts in rows that the model leaves out. Nothing here was checked: any may be missing."""

import contextlib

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
