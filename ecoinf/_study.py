"""Every contest by every method, in one call."""

import copy
import inspect
import sys
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

from ._elections.models import Models, Pair, describe
from ._estimands.functionals import Functionals
from ._estimators import ESTIMATORS
from ._messages import Caution, check_alpha, check_choice, quoted
from ._names import find, listed, require
from ._report.notes import cautions, merged
from ._runtime import Runtime
from ._storage.study import write as write_study
from ._types import FilePath, Frame
from .comparison import Comparison
from .errors import FormulaError, _holding_warnings, _warn
from .model import EI
from .results import Results

Options = dict[str, Any]


class Study(Comparison):
    """Contests by methods, from `ecoinf.study`.

    ``study[contest, method]`` is a `Results`. ``study[contest]`` and ``study[:, method]`` are
    smaller studies, and either place may hold a list. `summary_frame` has the columns ``contest``
    and ``method`` after ``model``, which names the contest and, if there are several, the method.
    """

    def __init__(self, entries: Mapping[Pair, Results | str], alpha: float) -> None:
        """Each entry is a fit, or the cause of its failure."""
        self._entries = dict(entries)
        fits = {pair: entry for pair, entry in entries.items() if isinstance(entry, Results)}
        if not fits:
            raise ValueError(" ".join(self._failure_notes()))
        names = {pair: ", ".join(pair) if len(self.methods) > 1 else pair[0] for pair in fits}
        results = {names[pair]: fit for pair, fit in fits.items()}
        super().__init__(results, alpha, {name: pair for pair, name in names.items()})
        for at, column in enumerate(("contest", "method")):
            values = [self._models.pairs[model][at] for model in self._frame["model"]]
            self._frame.insert(at + 1, column, values)

    @property
    def contests(self) -> list[str]:
        """The contests' names, those that failed included."""
        return list(dict.fromkeys(contest for contest, _ in self._entries))

    @property
    def methods(self) -> list[str]:
        """The methods' names."""
        return list(dict.fromkeys(method for _, method in self._entries))

    @property
    def failures(self) -> dict[Pair, str]:
        """The cause for each contest and method that could not be fitted."""
        return {pair: entry for pair, entry in self._entries.items() if isinstance(entry, str)}

    @overload
    def __getitem__(self, key: tuple[str, str]) -> Results: ...
    @overload
    def __getitem__(self, key: object) -> "Results | Study": ...
    def __getitem__(self, key: object) -> "Results | Study":
        wanted = key if isinstance(key, tuple) and len(key) == 2 else (key, slice(None))
        try:
            contests, methods = (
                names[given]
                if isinstance(given, slice)
                else [require(side, n, names) for n in listed(given)]
                for side, given, names in zip(
                    ("contest", "method"), wanted, (self.contests, self.methods)
                )
            )
        except ValueError as error:
            raise KeyError(str(error)) from None
        entries = {(c, m): self._entries[c, m] for c in contests for m in methods}
        if any(isinstance(given, slice | list) for given in wanted):
            result: Results | Study = Study(entries, self._alpha)
        elif isinstance(entry := entries[contests[0], methods[0]], str):
            raise KeyError(f"{contests[0]!r} could not be fitted by {methods[0]!r}: {entry}")
        elif entry._style == self._style:
            return entry
        else:
            result = copy.copy(entry)
        result._style = self._style
        return result

    def __contains__(self, key: object) -> bool:
        return key in self._models.pairs.values()

    def __iter__(self) -> Any:
        """The pairs of a contest and a method that were fitted."""
        return iter(self._models.pairs.values())

    def __len__(self) -> int:
        return len(self._models.pairs)

    def save(self, path: FilePath) -> None:
        """Write every fit to one file that `ecoinf.load` opens. It contains your data."""
        entries = {
            pair: e
            if isinstance(e, str)
            else ((e._functionals.fit, e._notes, e._provenance), e.summary_frame())
            for pair, e in self._entries.items()
        }
        write_study(Path(path).expanduser(), entries, self._alpha)

    def _notes_of(self, models: Models, fits: Mapping[str, str] | None = None) -> list[str]:
        return [*self._failure_notes(), *super()._notes_of(models, fits)]

    def _failure_notes(self) -> list[str]:
        by_cause = defaultdict(list)
        for pair, cause in self.failures.items():
            by_cause[cause].append(pair)
        return [
            Caution(
                f"{describe(pairs, list(self._entries), len(pairs))} could not be fitted: {cause}"
            )
            for cause, pairs in by_cause.items()
        ]


def study(
    formulas: Mapping[Any, str] | Sequence[str] | str,
    data: Frame | Mapping[Any, Frame],
    methods: Sequence[str] | str = ("calibrated",),
    *,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Fit every contest by every method.

    A contest that fails does not stop the others: it is named in a warning, under every table and
    in ``failures``. A warning that repeats is given once, with its contests.

    Args:
        formulas: Each contest's name, with its formula. In a list, they go by their left sides.
        data: One table, or a dict with a table for each contest. A contest leaves out the rows
            in which its votes are missing.
        methods: Any of those of `EI.fit`.
        alpha: One less the intervals' level.
        n_jobs: Worker processes, each of which takes one fit at a time; -1 for every core.
        progress: As in `EI.fit`.
        options: Those of `ecoinf.ei` and `EI.fit`. Each goes to the methods that take it. One
            that differs between contests is a dict by contest.
    """
    check_alpha(alpha)
    contests, methods, runtime = _named(formulas), _checked(methods), Runtime(n_jobs, progress)
    if options.get("context") is None:
        caller = sys._getframe(1)
        options["context"] = {**caller.f_globals, **caller.f_locals}
    for_model, for_method = _shared_out(options, methods)
    tables = _tables(data, list(contests))

    every = [(contest, method) for contest in contests for method in methods]
    found: dict[Pair, Results | Exception] = {}
    warned: dict[Pair, list[str]] = {}
    tasks = {}
    for contest, formula in contests.items():
        own = _for_contest(for_model, contest, list(contests))
        model, said = _attempt(
            EI.from_formula, {"formula": formula, "data": tables[contest], **own}
        )
        for method in methods:
            warned[contest, method] = list(said)
            if isinstance(model, Exception):
                found[contest, method] = model
            else:
                own = _for_contest(for_method[method], contest, list(contests))
                tasks[contest, method] = model, {**own, "method": method, "progress": False}

    calls = ((model.fit, own) for model, own in tasks.values())
    fits = runtime.map(_attempt, calls, len(tasks), "Fitting", prefer="processes")
    for (fit, said), (pair, (model, _)) in zip(fits, tasks.items()):
        found[pair] = fit if isinstance(fit, Exception) else _at_home(fit, model, runtime)
        warned[pair] += said

    errors = {pair: entry for pair, entry in found.items() if isinstance(entry, Exception)}
    if len(errors) == len(every):
        first = errors[every[0]]
        first.add_note(f"That was in the contest {every[0][0]!r}. No other could be fitted either.")
        raise first
    result = Study({pair: _or_cause(found[pair]) for pair in every}, alpha)
    as_cautions = {pair: map(Caution, messages) for pair, messages in warned.items()}
    repeated = merged(as_cautions, lambda pairs: _with_contests(pairs, every))
    for warning in (*result._failure_notes(), *cautions(repeated)):
        _warn(warning)
    return result


def _with_contests(some: list[Pair], every: list[Pair]) -> str:
    contests = list(dict.fromkeys(contest for contest, _ in some))
    described, named = describe(some, every, len(some)), quoted(contests, len(contests))
    return described if all(repr(c) in described for c in contests) else f"{described} in {named}"


def _named(formulas: Mapping[Any, str] | Sequence[str] | str) -> dict[str, str]:
    given = list(formulas.values()) if isinstance(formulas, Mapping) else listed(formulas)
    if not given or not all(isinstance(formula, str) for formula in given):
        raise FormulaError(
            "study() takes a dict of contests and their formulas, such as "
            "{'Governor': 'smith + jones ~ white + black'}."
        )
    names = formulas if isinstance(formulas, Mapping) else (f.split("~")[0].strip() for f in given)
    contests = dict(zip(map(str, names), given))
    if len(contests) < len(given):
        raise FormulaError("Two contests have the same name. Pass a dict with a name for each.")
    return contests


def _checked(methods: Sequence[str] | str) -> list[str]:
    for method in listed(methods) or [methods]:
        check_choice("Each of methods", method, list(ESTIMATORS))
    return list(dict.fromkeys(listed(methods)))


def _shared_out(options: Options, methods: list[str]) -> tuple[Options, dict[str, Options]]:
    """The model's options, and each method's. One that no estimator lists is for them all."""
    of_model, of_fit = (inspect.signature(f).parameters for f in (EI.from_formula, EI.fit))
    for_method: dict[str, Options] = {method: {} for method in methods}
    for name in [name for name in options if name not in of_model]:
        if name not in of_fit or name == "method":
            hint = "methods=[...]" if name == "method" else "the options of ei() and fit()"
            raise TypeError(f"study() has no option {name!r}. It takes {hint}.")
        takers = [method for method, kind in ESTIMATORS.items() if name in kind.takes] or methods
        if not set(takers) & set(methods) and options[name] is not None:
            raise ValueError(f"{name}= is for the methods {quoted(takers)}, not {quoted(methods)}.")
        for method in set(takers) & set(methods):
            for_method[method][name] = options[name]
    return {name: value for name, value in options.items() if name in of_model}, for_method


def _by_contest(value: object, contests: list[str]) -> dict[str, Any] | None:
    """A dict whose keys are all contests, under their names."""
    if not (isinstance(value, Mapping) and value and all(find(key, contests) for key in value)):
        return None
    return {str(find(key, contests)): item for key, item in value.items()}


def _for_contest(options: Options, contest: str, contests: list[str]) -> Options:
    own = {}
    for name, value in options.items():
        if (each := _by_contest(value, contests)) is None:
            own[name] = value
        elif contest in each:
            own[name] = each[contest]
    return own


def _tables(data: Any, contests: list[str]) -> dict[str, Frame]:
    """A dict may also be one table, of columns."""
    values = data.values() if isinstance(data, Mapping) else []
    if not any(isinstance(value, Mapping) or hasattr(value, "columns") for value in values):
        return dict.fromkeys(contests, data)
    tables = {find(key, contests): table for key, table in data.items()}
    if lacking := [contest for contest in contests if contest not in tables]:
        raise ValueError(f"data has no table for {quoted(lacking)}. Its keys are {quoted(data)}.")
    return {contest: tables[contest] for contest in contests}


def _attempt(function: Callable[..., Any], options: Options) -> tuple[Any, list[str]]:
    """The result or the error, and the warnings on the way to it."""
    with _holding_warnings() as said:
        try:
            return function(**options), said
        except Exception as error:  # whatever it is, the other contests are still wanted
            return error, said


def _or_cause(entry: Results | Exception) -> Results | str:
    if isinstance(entry, Results):
        return entry
    return str(entry) if isinstance(entry, ValueError) else f"{type(entry).__name__}: {entry}"


def _at_home(result: Results, model: EI, runtime: Runtime) -> Results:
    """A worker sends back its own copy of the data. A contest's fits share one instead."""
    fit = replace(result._functionals.fit, data=model._data, runtime=runtime)
    return Results(model, Functionals.means(fit), result._notes, result._provenance)
