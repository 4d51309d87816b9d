"""Which outcome each group prefers, and whether that is beyond doubt, in one contest or several."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._core.inference.steps import Step
from .._core.inference.uncertainty import Draws
from .._estimands.flags import IMPOSSIBLE_OR_FROM, Flag, marks_of, overshoot, reasons_of
from .._estimands.functionals import Functionals, Keys, cell_label
from .._estimands.statements import samples_of
from .._estimators.base.fit import Ability
from .._messages import Caution, check_alpha, quoted
from .._types import Array, Interval
from ..errors import DataError
from .models import Exclude, Models, Notes, in_contest

MOST_JOINT = 100  # regions; beyond this, Bonferroni's intervals stand in for simulated ones
MATERIAL = 0.1  # of a margin: a lesser rival with less doubt cannot put the lead in doubt
UNCLEAR = "preference not clear"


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
        each, groups = np.arange(len(self.cells)), len(self.shares.group_names)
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
    def marks(self) -> Array:
        """A preference is as doubtful as its share and its margin over the runner-up.

        A lesser rival, such as a write-in, counts only if its doubt could shift its margin.
        """
        family, rivals = self.family, np.take_along_axis(self.cells, self.ranking[:, 1:], axis=1)
        own = marks_of(self.shares)[self.first]
        marks = self.against_rivals(self.family_marks, self.family_marks)
        room = MATERIAL * self.against_rivals(family.values, -family.values)
        room[:, 0] = -1
        is_noisy = 2 * self.shares.std_err[rivals] > room
        others = np.bitwise_or.reduce(np.where(is_noisy, marks, 0), axis=1) & ~IMPOSSIBLE_OR_FROM
        shifts = self.against_rivals(*[overshoot(family)] * 2)
        inherits = ((shifts > room) & (marks & IMPOSSIBLE_OR_FROM > 0)).any(axis=1)
        return own | others | Flag.FROM_IMPOSSIBLE * (inherits & (own & Flag.IMPOSSIBLE == 0))

    @cached_property
    def flags(self) -> list[str]:
        return reasons_of(self.marks)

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
        name, notes = self.outcomes[0], list[str]()
        if self.is_uncontested:
            notes.append(
                Caution(f"Only {name!r} is left after the exclusions, so no preference is clear.")
            )
        elif len(self._fitted) == 1:
            notes.append(
                f"{name!r} is set against everyone else in the total, so against nonvoters too if "
                "the total counts them."
            )
        if len(self.shares.values) // len(self.outcomes) > len(self.cells):
            notes.append("No preference is given for a group that has no estimate.")
        if self.probability:
            level, draws = 1 - self.alpha / 2, self.shares.uncertainty
            assert isinstance(draws, Draws)
            error = np.sqrt(level * (1 - level) / draws.effective)
            if (near := np.abs(self.probability["probability"] - level) < 2 * error).any():
                groups = quoted(dict.fromkeys(self.shares.keys.take(self.first[near]).group), 4)
                notes.append(
                    Caution(
                        f"Whether the preference of {groups} is clear depends on the seed. More "
                        "draws would settle it."
                    )
                )
        return notes

    @property
    def _fitted(self) -> list[str]:
        return self.shares.outcome_names


def note_on_candidates(shares: Functionals) -> tuple[list[str], list[str]]:
    """Notes and warnings for shares from which nothing was excluded."""
    data = shares.data
    if shares.kind != "means" or len(data.outcome_names) < 2 or data.limits != (0, 1):
        return [], []
    if data.exhaustive:
        return ["Every outcome counts as a candidate; exclude any abstention."], []
    return [], [
        "The outcomes do not add up to one, so the shares are of everyone in the total. For "
        "support among voters, fit with remainder=."
    ]


def leads_of(
    models: Models, exclude: Exclude, alpha: float, what: str, notes: Notes
) -> dict[str, Leads]:
    for name, shares in models.each.items():
        with in_contest(name):
            as_choices(shares, what)
    found = {}
    for name, shares in models.among_voters(exclude).items():
        found[name] = leads = Leads(as_choices(shares, what), alpha)
        if leads.is_uncontested:
            contest = f"The contest {models.pairs[name][0]!r}" if name else "This contest"
            raise DataError(
                f"{contest} has one candidate, {leads.outcomes[0]!r}, so it shows no preference. "
                "Leave it out."
            )
        notes.add_routine(name, shares.notes[len(models.each[name].notes) :])
        notes.add(name, leads.cautions)
        notes.add(name, *note_on_candidates(shares))
    return found
