"""The counts in rows that the fit dropped, since their votes still decide who wins."""

import contextlib

import numpy as np

from .._types import Array
from .expressions import Expression
from .formula import Specification
from .margins import Margins
from .values import Column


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
    margins: Margins,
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
        sizes = (
            (groups if has_counts else votes).sum(axis=1) if total is None else total.values[gone]
        )
        if margins.outcome_scale != "counts":
            votes = people(np.where(votes > 1 + 1e-9, np.nan, votes))
        shares = groups / sizes[:, None] if has_counts else groups
        if has_rest:
            shares = np.c_[shares, np.maximum(1 - shares.sum(axis=1), 0)]
        return np.c_[votes, people(shares / shares.sum(axis=1, keepdims=True)), sizes]
