"""The regression that every estimator starts from: ridge, bounded or a learner."""

from numbers import Real

import numpy as np

from .._core.bounded import Bounded, bounded_coefficients
from .._core.learner import cross_fit
from .._core.regression import Regression
from .._core.ridge import fit_ridge
from .._core.solvers import OrthogonalSolver
from .._design.prepare import Prepared
from .._memory import check_size
from .._messages import Log, quoted
from ..errors import DataError
from .errors import read_errors, settle_errors
from .options import FitOptions


def first_stage(data: Prepared, options: FitOptions, log: Log) -> Regression:
    design, penalty, learner = data.design, options.penalty, options.learner
    if learner is not None and options.bounded:
        raise ValueError("learner= cannot be combined with bounded=True.")
    if options.bounded:
        require_range(data)
    if learner is not None:
        check_size(design.units, 1, design.width, "the design, for learner=", design.width)
    errors = read_errors(data, options, log)
    ridge = fit_ridge(design, data.outcomes, _penalty(penalty), options.runtime)
    if design.terms == 1 and penalty not in ("loo", 0):
        log.note("With no covariates there is nothing to penalize, so the penalty was not used.")
    if ridge.ignores_covariates and learner is None:
        why = ", since they did not help to predict the outcome" if penalty == "loo" else ""
        log.note(f"The penalty has all but removed the covariates{why}. They adjust for nothing.")
    fit = Regression(ridge, data.people, data.outcomes, *errors)
    _check_identified(data, fit)
    if options.bounded:
        found = bounded_coefficients(
            ridge, data.outcomes, data.limits, data.exhaustive, options.runtime
        )
        log.note("The regression was kept within the outcome's range (bounded=True).")
        fit = Bounded(ridge, fit.people, data.outcomes, *errors, within_range=found)
    if learner is not None:
        log.note(f"The regression is a cross-fitted {type(learner).__name__}.")
        fit = cross_fit(fit, learner, options.seed, options.runtime)
    return settle_errors(fit, log)


def require_range(data: Prepared) -> None:
    if np.isinf(data.limits).all():
        raise DataError(
            f"The outcome {quoted(data.outcome_names)} has no range to be kept within. Pass "
            "outcome_range=(low, high) to the model, with None for an open side."
        )


def _penalty(penalty: object) -> float | None:
    if isinstance(penalty, str) and penalty == "loo":
        return None
    if not (isinstance(penalty, Real) and 0 <= float(penalty) < np.inf):
        raise ValueError(f"penalty must be 'loo' or a number of at least 0, not {penalty!r}.")
    return float(penalty)


def _check_identified(data: Prepared, fit: Regression) -> None:
    solver, functionals = fit.ridge.solver, fit.overall.functionals
    fix = "Use fewer covariate terms, or a positive penalty (the default, 'loo', chooses one)."
    if solver.penalty == 0 and fit.ridge.df_resid < 0.5:
        raise DataError(f"With penalty=0 the model passes through every unit. {fix}")
    if solver.penalty == 0 and isinstance(solver, OrthogonalSolver):
        silent = np.abs(solver.unspanned(functionals)).max(axis=0) > 1e-6 * fit.design.units
        if silent.any():
            names = quoted(np.array(data.group_names)[silent])
            raise DataError(f"With penalty=0 the data does not determine {names}. {fix}")
