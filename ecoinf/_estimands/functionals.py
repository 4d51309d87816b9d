"""Labeled functions of one fit's group means.

A fit, a subset, a contrast and a ratio are all instances, so errors, tables and sensitivity are
each written once. The underlying means are laid out by region, then outcome, then group.
"""

import copy
from collections.abc import Container, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.inference.steps import Step, Steps, are_linear, evaluate
from .._core.inference.uncertainty import Uncertainty
from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._estimators.base.fit import Fit
from .._memory import check_bytes
from .._messages import check_alpha
from .._types import Array, Interval, Numbers, Sparse
from .bounds import overall_bounds


class Area(tuple[Hashable, ...]):
    """An area by several columns."""

    def __str__(self) -> str:
        return ", ".join(map(str, self))


@dataclass(frozen=True)
class Members:
    """The names of a table's groups and outcomes, and which of the fit's own belong to each."""

    group_names: list[str]
    outcome_names: list[str]
    groups: Array  # the fit's × these, of 0 and 1
    outcomes: Array


@dataclass(frozen=True)
class Keys:
    outcome: list[str]
    group: list[str]
    cell: list[str]  # the label within its region
    region: list[Hashable] | None = None
    by: tuple[str, ...] | None = None  # the columns that make the regions

    @classmethod
    def of_means(cls, data: Prepared) -> "Keys":
        pairs = [(outcome, group) for outcome in data.outcome_names for group in data.group_names]
        several = len(data.outcome_names) > 1
        cells = [cell_label(outcome, group, several) for outcome, group in pairs]
        return cls([pair[0] for pair in pairs], [pair[1] for pair in pairs], cells)

    @cached_property
    def labels(self) -> list[str]:
        if self.region is None:
            return self.cell
        return [c if r is None else f"{c} @ {r}" for c, r in zip(self.cell, self.region)]

    @cached_property
    def has_several_outcomes(self) -> bool:
        return len(set(self.outcome)) > 1

    def frame(self, **columns: Numbers) -> pd.DataFrame:
        """The keys, then other columns. An area's column gives way to one of the same name."""
        frame = pd.DataFrame({"outcome": self.outcome, "group": self.group}).assign(**columns)
        for at, (name, values) in enumerate(self.areas(frame.columns).items()):
            frame.insert(at, name, values)
        return frame

    def areas(self, taken: Iterable[str] = ()) -> dict[str, list[Any]]:
        """The areas as columns, under names that are not taken."""
        if self.by is None or self.region is None:
            return {}
        parts = [r if isinstance(r, Area) else (r,) * len(self.by) for r in self.region]
        columns: dict[str, list[Any]] = {}
        for at, name in enumerate(self.by):
            columns[unused(name, [*taken, *columns])] = [part[at] for part in parts]
        return columns

    def take(self, rows: Sequence[int] | Array) -> "Keys":
        outcome, group, cell = (
            [v[at] for at in rows] for v in (self.outcome, self.group, self.cell)
        )
        region = None if self.region is None else [self.region[at] for at in rows]
        return Keys(outcome, group, cell, region, self.by)


def cell_label(outcome: str, group: str, several_outcomes: bool) -> str:
    return f"{outcome}[{group}]" if several_outcomes else group


def unused(name: str, taken: Container[str]) -> str:
    return unused(f"{name}_", taken) if name in taken else name


@dataclass(frozen=True)
class Functionals:
    fit: Fit
    regions: Regions
    keys: Keys
    steps: Steps = ()
    kind: str = "means"  # or conditional, counts, contrast, ratio, turnout
    notes: tuple[str, ...] = ()
    of_counts: bool = False
    parent: "Functionals | None" = None  # these estimates before the last step
    combination: Members | None = None  # if the last step took groups or outcomes together

    @classmethod
    def means(cls, fit: Fit) -> "Functionals":
        return cls(fit, Regions.whole(fit.data.design.units), Keys.of_means(fit.data))

    def then(self, step: Step, keys: Keys, kind: str, *notes: str) -> "Functionals":
        notes, of_counts = (*self.notes, *notes), self.of_counts or kind == "counts"
        steps = (*self.steps, step)
        return Functionals(self.fit, self.regions, keys, steps, kind, notes, of_counts, self)

    def take(self, rows: Sequence[int] | Array) -> "Functionals":
        chosen = sparse.identity(len(self.keys.cell), format="csr")[list(rows)]
        return self.then(Step(chosen), self.keys.take(rows), self.kind)

    def with_notes(self, notes: Sequence[str]) -> "Functionals":
        """Unlike `replace`, this keeps what has been computed, such as areas' draws."""
        noted = copy.copy(self)
        vars(noted)["notes"] = tuple(notes)
        return noted

    def of_fit(self, fit: Fit) -> "Functionals":
        return replace(self, fit=fit, parent=self.parent and self.parent.of_fit(fit))

    def evaluate(self, means: Array) -> Array:
        """What the estimates would be, were the underlying means these."""
        return evaluate(self.steps, np.broadcast_to(means, self.shape))[0]

    @cached_property
    def uncertainty(self) -> Uncertainty:
        if self.parent is None:
            return self.fit.uncertainty(self.regions)
        return self.parent.uncertainty.then(self.steps[-1])

    @property
    def root(self) -> "Functionals":
        """The group means that these estimates are made from."""
        return self if self.parent is None else self.parent.root

    @property
    def base(self) -> "Functionals":
        """The last whole table of means on the way here: the root, or a combination."""
        return self if self.parent is None or self.combination else self.parent.base

    @property
    def members(self) -> Members:
        groups, outcomes = self.data.group_names, self.data.outcome_names
        return self.base.combination or Members(
            groups, outcomes, np.eye(len(groups)), np.eye(len(outcomes))
        )

    @property
    def group_names(self) -> list[str]:
        return self.members.group_names

    @property
    def outcome_names(self) -> list[str]:
        """Of the base, so with any that were excluded."""
        return self.members.outcome_names

    @property
    def excluded(self) -> list[str]:
        """For shares among voters, the outcomes that they leave out."""
        kept = set(self.keys.outcome)
        return [n for n in self.outcome_names if n not in kept and self.kind == "conditional"]

    @property
    def people(self) -> Array:
        """Units × the groups of the base."""
        return self.data.people @ self.members.groups

    @property
    def data(self) -> Prepared:
        return self.fit.data

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.regions.count, len(self.data.outcome_names), len(self.data.group_names)

    @property
    def values(self) -> Array:
        return self.uncertainty.values

    @property
    def std_err(self) -> Array:
        return self.uncertainty.std_err

    @property
    def covariance(self) -> Array:
        size = len(self.keys.cell)
        needed = 8 * size * (4 * size + 3 * self.data.design.units * (self.regions.count > 1))
        fix = "Use bse, or take a contrast() or a subset() of the areas first."
        check_bytes(needed, f"The covariance matrix of {size:,} estimates", fix)
        return self.uncertainty.covariance

    @property
    def jacobian(self) -> Sparse:
        return self.uncertainty.linearized[1]

    @property
    def groups_used(self) -> Array:
        return np.unique(self.jacobian.indices[self.jacobian.data != 0] % self.shape[2])

    @property
    def is_linear(self) -> bool:
        return are_linear(self.steps)

    @property
    def is_comparison(self) -> bool:
        return self.kind in ("contrast", "ratio")

    @property
    def is_level(self) -> bool:
        """Whether the estimates have the outcome's sign, as differences do not."""
        return self.kind != "contrast" and (self.parent is None or self.parent.is_level)

    @property
    def null(self) -> float:
        return 1.0 if self.kind == "ratio" else 0.0

    @cached_property
    def bounds(self) -> Interval:
        return overall_bounds(self.data, self.regions, self.steps)

    def interval(self, alpha: float, simultaneous: bool = False) -> Interval:
        check_alpha(alpha)
        lower, upper = self.uncertainty.interval(alpha, simultaneous)
        if not self.fit.from_tables:
            return lower, upper
        low, high = self.bounds  # which rounding can leave just short of the estimate
        return np.maximum(lower, low.clip(max=self.values)), np.minimum(
            upper, high.clip(self.values)
        )

    def t_and_p(self) -> tuple[Array, Array]:
        # An error at the level of rounding means an identity, such as shares adding to one.
        scale = abs(self.jacobian) @ np.abs(np.nan_to_num(self.uncertainty.means)).ravel()
        t = (self.values - self.null) / np.where(self.std_err > 1e-13 * scale, self.std_err, np.nan)
        return t, self.uncertainty.pvalues(self.null, t)

    def frame(self, alpha: float, simultaneous: bool = False, **more: Numbers) -> pd.DataFrame:
        lower, upper = self.interval(alpha, simultaneous)
        columns = {"estimate": self.values, "std_err": self.std_err}
        frame = self.keys.frame(**columns, ci_lower=lower, ci_upper=upper, **more)
        return frame.set_axis(self.keys.labels)
