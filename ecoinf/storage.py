"""Opening a saved result."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from ._archive.record import Unreadable, damaged
from ._estimands.functionals import Functionals
from ._estimators.base.regression import RegressionFit
from ._estimators.base.saved import with_learner
from ._messages import check_count
from ._runtime import Runtime
from ._storage import contents
from ._storage.formula import evaluated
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
) -> Results:
    """Open a file that `Results.save` wrote, in this release or an earlier one.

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
    file, runtime = Path(path).expanduser(), Runtime()
    try:
        fit, notes, provenance = contents.read(file, runtime)
    except Unreadable as reason:
        raise ValueError(f"{str(path)!r} {reason}") from None
    except np.linalg.LinAlgError:
        raise ValueError(f"{str(path)!r} {damaged('its regression has no solution')}") from None
    if evaluate:
        if context is None:
            caller = sys._getframe(1)
            context = {**caller.f_globals, **caller.f_locals}
        fit = replace(fit, data=evaluated(fit.data, context))
    if learner is not None:
        seed = check_count("The saved seed", provenance.options.get("seed"), 0)
        trained = with_learner(fit.regression, learner, seed, runtime)
        fit = replace(cast(RegressionFit, fit), first_stage=trained)
    model, means = EI.__new__(EI), Functionals.means(fit)
    model._data = fit.data
    return Results(model, means, notes, provenance.compared(means.frame(0.05)))
