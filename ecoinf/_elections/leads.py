"""Which outcome each group prefers, and whether that is beyond doubt, in one contest or several."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .._core.inference.steps import Step
from .._core.inference.uncertainty import Draws
from .._estimands.derived import conditional_step
from .._estimands.flags import Flag, marks_of, reasons_of
from .._estimands.functionals import Functionals, Keys, cell_label
from .._estimands.statements import samples_of
from .._estimators.base.fit import Ability
from .._messages import Caution, check_alpha, quoted
from .._types import Array, Interval, Names
from ..errors import DataError, FormulaError, _warn

MOST_JOINT = 100  # regions; beyond this, Bonferroni's intervals stand in for simulated ones
Exclude: TypeAlias = Names | Mapping[str, Names | None] | None


def as_choices(shares: Functionals, what: str) -> Functionals:
    """Shares of at least two outcomes: a single one is set against its complement."""
    if shares.kind not in ("means", "conditional"):
        raise ValueError(f"{what} applies to shares, not to contrasts, ratios or counts.")
    if shares.data.limits != (0, 1):
        raise DataError(f"{what} needs shares as outcomes. Otherwise use contrast().")
    keys = shares.keys
    if keys.has_several_outcomes:
        return shares
    each = np.arange(len(keys.cell)).reshape(shares.regions.count, -1)
    source = np.hstack([each, each]).ravel()
    is_other = np.hstack([0 * each, 0 * each + 1]).ravel()
    matrix = sparse.csr_matrix((1.0 - 2 * is_other, (np.arange(len(source)), source)))
    keys = keys.take(source)
    outcome = [f"not {name}" if other else name for other, name in zip(is_other, keys.outcome)]
    cells = [cell_label(*pair, True) for pair in zip(outcome, keys.group)]
    keys = Keys(outcome, keys.group, cells, keys.region, keys.by)
    return shares.then(Step(matrix, 1.0 * is_other), keys, shares.kind)


@dataclass(frozen=True)
class Leads:
    """Arrays have a row for each region and group with an estimate, region by region."""

    shares: Functionals
    alpha: float

    @cached_property
    def outcomes(self) -> list[str]:
        return list(dict.fromkeys(self.shares.keys.outcome))

    @cached_property
    def cells(self) -> Array:
        """The positions of each row's shares, outcome by outcome."""
        size = self.shares.regions.count, len(self.outcomes), -1
        cells = np.arange(len(self.shares.values)).reshape(size).swapaxes(1, 2)
        return cells[~np.isnan(self.shares.values[cells]).any(axis=2)]

    @cached_property
    def region(self) -> Array:
        return self.cells[:, 0] // (len(self.shares.values) // self.shares.regions.count)

    @cached_property
    def ranking(self) -> Array:
        return np.argsort(-self.shares.values[self.cells], axis=1, kind="stable")

    @cached_property
    def first(self) -> Array:
        """The position of the preferred outcome's share."""
        return self.cells[np.arange(len(self.cells)), self.ranking[:, 0]]

    @cached_property
    def pairs(self) -> Array:
        """Every two rows of one region."""
        each, groups = np.arange(len(self.cells)), self.shares.shape[2]
        one, other = np.repeat(each, groups), (each[:, None] + np.arange(1, groups + 1)).ravel()
        together = np.append(self.region, [-1] * groups)[other] == self.region[one]
        return np.c_[one, other][together]

    @cached_property
    def compared(self) -> Array:
        """The two shares in each difference: all the margins, and then all the gaps."""
        margins = self.cells[:, np.transpose(np.triu_indices(len(self.outcomes), 1))]
        gaps = self.cells[self.pairs].swapaxes(1, 2).reshape(-1, 2)
        return np.vstack([margins.reshape(-1, 2), gaps[np.lexsort(gaps.T[::-1])]])

    @property
    def margins(self) -> int:
        return len(self.cells) * len(self.outcomes) * (len(self.outcomes) - 1) // 2

    @cached_property
    def family(self) -> Functionals:
        (one, other), keys = self.compared.T, self.shares.keys
        each = sparse.identity(len(keys.cell), format="csr")
        own = keys.take(one)
        rivals = [keys.group[at] for at in other]
        group = [a if a == b else f"{a} - {b}" for a, b in zip(own.group, rivals)]
        cells = [cell_label(*pair, True) for pair in zip(own.outcome, group)]
        keys = Keys(own.outcome, group, cells, own.region, own.by)
        return self.shares.then(Step(each[one] - each[other]), keys, "contrast")

    @cached_property
    def interval(self) -> Interval:
        """For the family. Each region's intervals hold together."""
        check_alpha(self.alpha)
        count = self.shares.regions.count
        region = self.compared[:, 0] // (len(self.shares.values) // count)
        if count > MOST_JOINT:
            return self.family.interval(self.alpha / np.bincount(region).max())
        lower, upper = np.empty((2, len(region)))
        for own in (np.flatnonzero(region == one) for one in np.unique(region)):
            lower[own], upper[own] = self.family.take(own).interval(self.alpha, True)
        return lower, upper

    def table(self, values: Array, reverse: Array, diagonal: float) -> Array:
        """Rows × outcomes × rivals, from the family's values and those with the two swapped."""
        count = len(self.outcomes)
        table = np.full((len(self.cells), count, count), diagonal, dtype=values.dtype)
        one, other = np.triu_indices(count, 1)
        table[:, one, other] = values[: self.margins].reshape(len(table), -1)
        table[:, other, one] = reverse[: self.margins].reshape(len(table), -1)
        return table

    def against_rivals(self, values: Array, reverse: Array) -> Array:
        """The preferred outcome's values against each of the others, the runner-up first."""
        each = np.arange(len(self.cells))[:, None]
        return self.table(values, reverse, 0)[each, self.ranking[:, :1], self.ranking[:, 1:]]

    @cached_property
    def family_marks(self) -> Array:
        return marks_of(self.family)

    @cached_property
    def flags(self) -> list[str]:
        """A preference is as doubtful as the share itself, or as any of its margins."""
        own = marks_of(self.shares)[self.first]
        marks = np.bitwise_or.reduce(self.against_rivals(*[self.family_marks] * 2), axis=1)
        impossible = int(Flag.IMPOSSIBLE | Flag.FROM_IMPOSSIBLE)
        inherits = (marks & impossible > 0) & (own & impossible == 0)
        return reasons_of(own | marks & ~impossible | Flag.FROM_IMPOSSIBLE * inherits)

    @cached_property
    def contenders(self) -> Array:
        """Whether each outcome could be the group's first. For a flagged group, any could."""
        if Ability.DRAWS in self.shares.fit.abilities:
            # Rule out the least likely, up to α/2, so that a verdict on two groups holds at α.
            order = self.chances.argsort(axis=1, kind="stable")
            ruled_out = np.take_along_axis(self.chances, order, 1).cumsum(axis=1) <= self.alpha / 2
            beaten = np.take_along_axis(ruled_out, order.argsort(axis=1), 1)
        else:
            lower, upper = self.interval
            beaten = np.asarray((self.table(lower, -upper, 0) > 1e-12).any(axis=1))
        return ~beaten | np.array(self.flags, dtype=bool)[:, None] | self.is_uncontested

    @property
    def clear(self) -> Array:
        return self.contenders.sum(axis=1) == 1

    @property
    def meaning_of_clear(self) -> str:
        if Ability.DRAWS in self.shares.fit.abilities:
            return f"A lead is clear if its probability is at least {1 - self.alpha / 2:.1%}."
        return "A lead is clear if the intervals rule out every rival, and it is not flagged."

    @property
    def is_uncontested(self) -> bool:
        """Whether one outcome was left after excluding the others, so that its share is 1."""
        return self.shares.kind == "conditional" and self.outcomes[1] not in self._fitted

    @property
    def probability(self) -> dict[str, Array]:
        """With draws, a column: the share of them in which the preferred outcome is first."""
        if Ability.DRAWS not in self.shares.fit.abilities:
            return {}
        return {"probability": self.chances[np.arange(len(self.cells)), self.ranking[:, 0]]}

    @cached_property
    def chances(self) -> Array:
        """Rows × outcomes: the share of draws in which each comes first. Ties are shared."""
        draws = samples_of(self.shares)[:, self.cells]
        is_first = draws == draws.max(axis=2, keepdims=True)
        return (is_first / is_first.sum(axis=2, keepdims=True)).mean(axis=0)

    @property
    def cautions(self) -> list[str]:
        name, notes = self.outcomes[0], []
        if self.is_uncontested:
            notes.append(f"Only {name!r} is left after the exclusions, so no preference is clear.")
        elif len(self._fitted) == 1:
            notes.append(
                f"{name!r} is set against everyone else in the total, so against nonvoters too if "
                "the total counts them."
            )
        elif not self.shares.data.exhaustive:
            notes.append(
                "The outcomes do not add up to one, so the shares are of everyone in the total. "
                "For support among voters, list the missing outcome and exclude it."
            )
        if missing := len(self.shares.values) // len(self.outcomes) - len(self.cells):
            notes.append(f"Groups with no estimate have no row ({missing:,} here).")
        if self.probability:
            level, draws = 1 - self.alpha / 2, self.shares.uncertainty
            assert isinstance(draws, Draws)
            error = np.sqrt(level * (1 - level) / draws.effective)
            if (near := np.abs(self.probability["probability"] - level) < 2 * error).any():
                groups = quoted(self.shares.keys.take(self.first[near]).labels, 4)
                notes.append(
                    Caution(
                        f"Whether the lead of {groups} is clear depends on the seed. Raise draws=."
                    )
                )
        return notes

    @property
    def _fitted(self) -> list[str]:
        return self.shares.data.outcome_names


def leads_of(
    contests: dict[str, Functionals], exclude: Exclude, alpha: float, what: str
) -> dict[str, Leads]:
    found = {}
    for name, excluded in _exclusions(contests, exclude).items():
        shares = contests[name]
        try:
            as_choices(shares, what)
            if set(excluded) & set(shares.keys.outcome) or not _has(shares, excluded):
                before = set(shares.data.outcome_names) - set(shares.keys.outcome)
                excluded = [*excluded, *sorted(before - set(excluded))]
                note = f"Shares among those outside {quoted(excluded)}."
                step = conditional_step(shares.root, excluded)
                shares = shares.root.then(*step, "conditional", note)
            found[name] = Leads(as_choices(shares, what), alpha)
        except ValueError as error:
            raise type(error)(f"In the contest {name!r}: {error}") from None
        if found[name].is_uncontested:
            raise DataError(
                f"The contest {name!r} has one candidate, {found[name].outcomes[0]!r}, so it "
                "shows no preference. Leave it out."
            )
    return found


def _exclusions(contests: dict[str, Functionals], exclude: Exclude) -> dict[str, list[str]]:
    if isinstance(exclude, Mapping):
        given = {str(name): _listed(names) for name, names in exclude.items()}
        if unknown := [name for name in given if name not in contests]:
            raise FormulaError(
                f"exclude names {quoted(unknown)}, but the contests are {quoted(contests)}."
            )
        return {name: given.get(name, []) for name in contests}
    listed = _listed(exclude)
    if unknown := [one for one in listed if not any(_has(c, [one]) for c in contests.values())]:
        raise FormulaError(f"exclude names {quoted(unknown)}, which is an outcome of no contest.")
    own = {name: [one for one in listed if _has(c, [one])] for name, c in contests.items()}
    spared = [name for name, c in contests.items() if not own[name] and c.kind == "means"]
    if listed and spared:
        _warn(
            f"Nothing is excluded from {quoted(spared)}, whose outcomes do not include "
            f"{quoted(listed)}. If that is meant, pass exclude as a dict by contest."
        )
    return own


def _listed(names: Names | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def _has(shares: Functionals, names: list[str]) -> bool:
    return set(names) <= set(shares.data.outcome_names)


class Notes:
    """Notes on contests, each given once with the contests that it is true of."""

    def __init__(self, contests: dict[str, Leads]) -> None:
        self._count = len(contests)
        self._of: dict[str, list[str]] = defaultdict(list)
        self._warnings: set[str] = set()
        for name, leads in contests.items():
            shares = leads.shares
            is_short = len(shares.data.outcome_names) > 1 and not shares.data.exhaustive
            warned = 1 if is_short else 0
            self.add(name, shares.notes, leads.cautions[:warned])
            self.add(name, leads.cautions[warned:])
            if shares.kind == "means" and shares.data.exhaustive:
                self.add(name, ["Every outcome counts as a candidate; exclude any abstention."])

    def add(self, contest: str, notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
        for note in (*warnings, *notes):
            self._of[note].append(contest)
        self._warnings.update(warnings)

    def issue(self) -> list[str]:
        """Give the warnings, and return them with the notes."""
        notes = []
        for note, names in self._of.items():
            text = note if len(names) == self._count else f"{quoted(names)}: {note}"
            if note in self._warnings:
                _warn(text)
            notes.append(f"Caution: {text}" if note in self._warnings else text)
        return notes
