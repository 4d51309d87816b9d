"""Several contests, each with its own candidates and its own outcomes to exclude."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from .._estimands.derived import conditional_step
from .._estimands.functionals import Functionals
from .._messages import quoted
from .._types import Names
from ..errors import DataError, FormulaError, _warn
from .leads import Leads, as_choices

Exclude: TypeAlias = Names | Mapping[str, Names | None] | None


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
