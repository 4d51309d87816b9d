"""Several fits as contests and methods: who counts as a voter in each, and their shared notes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

from .._estimands.derived import conditional_step, default_exclusion, exclusion_note
from .._estimands.functionals import Functionals
from .._estimators import ESTIMATORS
from .._messages import Caution, quoted
from .._names import find, listed, spelled
from .._report.notes import Routine, cautions, merged
from .._types import Names
from ..errors import FormulaError, _warn

Exclude: TypeAlias = Names | Mapping[str, Names | None] | None
Pair: TypeAlias = tuple[str, str]  # a contest and a method


@dataclass(frozen=True)
class Models:
    """Estimates by the name of their model, which is one contest by one method."""

    each: dict[str, Functionals]
    pairs: dict[str, Pair]

    @property
    def contests(self) -> list[str]:
        return list(dict.fromkeys(contest for contest, _ in self.pairs.values()))

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for _, method in self.pairs.values()))

    @property
    def titles(self) -> dict[str, str]:
        """The methods' titles, with the names by which `format` may relabel them. A name that
        the data uses too, such as that of a candidate ``king``, is the data's."""
        keys = [each.keys for each in self.each.values()]
        taken = {*self.contests, *(name for own in keys for name in (*own.outcome, *own.group))}
        return {title_of(m): title_of(m) if m in taken else m for m in self.methods}

    def shown(self, name: str) -> str:
        """A model's name in an exhibit. One that the user chose stays as it is."""
        contest, method = self.pairs[name]
        return f"{contest}, {title_of(method)}" if name == f"{contest}, {method}" else name

    def describe(self, names: list[str]) -> str:
        """Some of the models in few words; nothing if they are all of them."""
        if len(names) == len(self.pairs):
            return ""
        return describe([self.pairs[name] for name in names], list(self.pairs.values()))

    def among_voters(self, exclude: Exclude) -> dict[str, Functionals]:
        """Each model's shares outside the outcomes that are no candidate."""
        found = {}
        for name, excluded in self._exclusions(exclude).items():
            shares = found[name] = self.each[name]
            if not set(excluded) <= set(shares.excluded):
                with in_contest(name):
                    if shares.kind not in ("means", "conditional"):
                        raise ValueError("exclude applies to shares, not to contrasts or counts.")
                    excluded = [*excluded, *(n for n in shares.excluded if n not in excluded)]
                    step, note = conditional_step(shares.base, excluded), exclusion_note(excluded)
                    found[name] = shares.base.then(*step, "conditional", note)
        return found

    def _exclusions(self, exclude: Exclude) -> dict[str, list[str]]:
        defaults = {name: default_exclusion(each) for name, each in self.each.items()}
        if exclude is None:
            return defaults
        if isinstance(exclude, Mapping):
            known = [*self.contests, *self.each]
            given = {find(key, known) or str(key): names for key, names in exclude.items()}
            if unknown := [key for key in given if key not in known]:
                raise FormulaError(
                    f"exclude names {quoted(unknown)}, but the contests are "
                    f"{quoted(self.contests)}."
                )
            own = {name: given.get(name, given.get(self.pairs[name][0])) for name in self.each}
            return {
                name: defaults[name]
                if own[name] is None
                else spelled(own[name], each.outcome_names)
                for name, each in self.each.items()
            }
        wanted, every = listed(exclude), [n for e in self.each.values() for n in e.outcome_names]
        if unknown := [name for name in wanted if find(name, every) is None]:
            raise FormulaError(
                f"exclude names {quoted(unknown)}, which is an outcome of no contest."
            )
        found = {
            name: [n for n in spelled(wanted, each.outcome_names) if n in each.outcome_names]
            for name, each in self.each.items()
        }
        spared = [
            name for name, each in self.each.items() if not found[name] and each.kind == "means"
        ]
        if wanted and spared:
            _warn(
                f"Nothing is excluded from {quoted(spared)}, whose outcomes do not include "
                f"{quoted(wanted)}. If that is meant, pass exclude as a dict by contest."
            )
        return found


def title_of(method: str) -> str:
    """What an exhibit calls a method."""
    if method not in ESTIMATORS:
        return method
    title = ESTIMATORS[method].title
    return title[0].upper() + title[1:]


def describe(some: list[Pair], every: list[Pair], most: int = 8) -> str:
    """By their contests alone, or their methods alone, where that says which they are."""
    some, every = ([(contest, title_of(m)) for contest, m in pairs] for pairs in (some, every))
    contests, methods = (list(dict.fromkeys(side)) for side in zip(*some))
    if {pair for pair in every if pair[0] in contests} == set(some):
        is_method = len({pair[0] for pair in every}) < len(every) and len(methods) < len(contests)
        if not (is_method and {pair for pair in every if pair[1] in methods} == set(some)):
            return quoted(contests, most)
    if {pair for pair in every if pair[1] in methods} == set(some):
        return quoted(methods, most)
    by_method = {m: [contest for contest, method in some if method == m] for m in methods}
    return "; ".join(f"{method!r} in {quoted(own, most)}" for method, own in by_method.items())


@contextmanager
def in_contest(name: str) -> Iterator[None]:
    """Say which contest a refusal is about. A lone fit has no name."""
    try:
        yield
    except ValueError as error:
        if not name:
            raise
        raise type(error)(f"In the contest {name!r}: {error}") from None


class Notes:
    """Notes on models, each given once with the contests that it is true of."""

    def __init__(self, models: Models) -> None:
        self._describe = models.describe
        self._notes: dict[str, list[str]] = defaultdict(list)
        self._warnings: dict[str, list[str]] = defaultdict(list)

    def add(self, model: str, notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
        self._notes[model] += notes
        self._warnings[model] += map(Caution, warnings)

    def add_routine(self, model: str, notes: Iterable[str]) -> None:
        self.add(model, (note if isinstance(note, Caution) else Routine(note) for note in notes))

    def issue(self) -> list[str]:
        """Give the warnings, and return them with the notes."""
        warnings = merged(self._warnings, self._describe)
        for warning in cautions(warnings):
            _warn(warning)
        return [*warnings, *merged(self._notes, self._describe)]
