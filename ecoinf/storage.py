"""Opening a saved result."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from ._archive.record import Record, Unreadable, damaged
from ._estimands.functionals import Functionals
from ._estimators.base.regression import RegressionFit
from ._estimators.base.saved import with_learner
from ._messages import check_count
from ._runtime import Runtime
from ._storage import contents, study
from ._storage.formula import evaluated
from ._study import Study
from ._types import FilePath, Learner
from .model import EI
from .results import Results

__all__ = ["load"]


def load(
    path: FilePath,
    *,
    evaluate: bool = False,
    context: Mapping[str, object] | None = None,
    learner: Learner | None = None,
) -> Results | Study:
    """Open a file that `Results.save` or `Study.save` wrote, in this release or an earlier one.

    Args:
        path: The file.
        evaluate: Run the file's formula, which is Python code, so only if you trust the file.
            New rows need it, as do ``plot_covariate`` and a benchmark that rebuilds a term.
        context: With ``evaluate``, your own functions that the formula calls; by default, the
            caller's.
        learner: With ``evaluate``, the regressor that the fit was given, to be trained again for
            new rows.

    Raises:
        ValueError: The file is damaged, altered, foreign, too large or from a newer version.
    """
    if not isinstance(evaluate, bool | np.bool_):
        raise ValueError(f"evaluate must be True or False, not {evaluate!r}.")
    if not evaluate and (context is not None or learner is not None):
        raise ValueError("context= and learner= are for new rows, which need evaluate=True too.")
    try:
        saved, alpha = contents.read(Path(path).expanduser(), _read)
    except Unreadable as reason:
        raise ValueError(f"{str(path)!r} {reason}") from None
    except np.linalg.LinAlgError:
        raise ValueError(f"{str(path)!r} {damaged('its regression has no solution')}") from None
    if evaluate and context is None:
        caller = sys._getframe(1)
        context = {**caller.f_globals, **caller.f_locals}
    if not isinstance(saved, dict):
        return _revived(saved, context, learner)
    entries: dict[study.Pair, Results | str] = {}
    for pair, entry in saved.items():
        if not isinstance(entry, str):
            has_learner = entry[2].options.get("learner") is not None
            entries[pair] = _revived(entry, context, learner if has_learner else None)
        else:
            entries[pair] = entry
    return Study(entries, alpha)


def _read(file: Record) -> tuple[contents.Saved | dict[study.Pair, contents.Saved | str], float]:
    if file.get("study").is_null:
        return contents.read_result(file, Runtime()), 0.05
    return study.read(file["study"], Runtime())


def _revived(
    saved: contents.Saved, context: Mapping[str, object] | None, learner: Learner | None
) -> Results:
    """With a ``context``, the formula is run."""
    fit, notes, provenance = saved
    if context is not None:
        fit = replace(fit, data=evaluated(fit.data, context))
    if learner is not None:
        seed = check_count("The saved seed", provenance.options.get("seed"), 0)
        trained = with_learner(fit.regression, learner, seed, fit.runtime)
        fit = replace(cast(RegressionFit, fit), first_stage=trained)
    model, means = EI.__new__(EI), Functionals.means(fit)
    model._data = fit.data
    return Results(model, means, notes, provenance.compared(means.frame(0.05)))
