"""Checking the options of ``EI.fit`` and putting the chosen estimator together."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._core.fit import Covariance, Fit
from .._core.ridge import fit_ridge
from .._core.solvers import OrthogonalSolver
from .._design.prepare import Prepared
from .._memory import check_size
from .._messages import Log, quoted
from .._options import check_choice
from .._runtime import Runtime
from ..errors import DataError
from . import diagnostics, subsets
from .functionals import Functionals

FEW_CLUSTERS = 20


def fit_model(
    data: Prepared,
    method: str,
    penalty: Any,
    bounded: bool,
    cov_type: str,
    cluster: Any,
    learner: Any,
    seed: int,
    runtime: Runtime,
) -> tuple[Functionals, list[str]]:
    _check_estimator(data, method, bounded, cov_type, learner)
    log = Log(list(data.notes))
    covariance = _covariance(data, method, cov_type, cluster, log)
    ridge = fit_ridge(data.design, data.outcomes, _penalty(penalty), runtime)
    if data.design.terms == 1 and penalty not in ("loo", 0):
        log.note("With no covariates there is nothing to penalise, so the penalty was not used.")
    if ridge.ignores_covariates and learner is None:
        why = ", since they did not help to predict the outcome" if penalty == "loo" else ""
        log.note(f"The penalty has all but removed the covariates{why}. They adjust for nothing.")
    means = data.design.group_means(ridge.coefficients)
    fit = Fit(
        "dml" if method == "constrained" else method,
        ridge,
        data.people,
        data.outcomes,
        means,
        covariance,
    )
    _check_identified(data, fit)
    checks = diagnostics.positivity_notes(data, fit) + diagnostics.leverage_notes(data, fit)
    if bounded:
        from .._core.bounded import bounded_coefficients

        coefficients = bounded_coefficients(
            ridge, data.outcomes, data.limits, data.exhaustive, runtime
        )
        fit = replace(fit, means=data.design.group_means(coefficients), coefficients=coefficients)
        log.note("The regression was kept within the outcome's range (bounded=True).")
    if learner is not None:
        from .._core.learner import cross_fit

        fit = cross_fit(fit, learner, seed, runtime)
        log.note(f"The regression is a cross-fitted {type(learner).__name__}.")
    if method == "constrained":
        from .._core.constrained import constrain

        fit = constrain(fit, data.limits, data.exhaustive, runtime)
        if fit.joint and not data.exhaustive:
            log.note("The outcomes never add up to more than one, and each group's were kept so.")
    return Functionals.means(data, fit, runtime), log.notes + checks


def _check_estimator(
    data: Prepared, method: str, bounded: bool, cov_type: str, learner: Any
) -> None:
    check_choice("method", method, ("dml", "plugin", "riesz", "constrained"))
    check_choice("cov_type", cov_type, ("HC3", "HC0", "scores", "cluster"))
    if learner is not None and (method != "dml" or bounded):
        raise ValueError("learner= works only with method='dml' and without bounded=True.")
    if bounded and method == "riesz":
        raise ValueError("method='riesz' uses no regression, so bounded=True cannot apply.")
    if method == "constrained" and cov_type == "scores":
        raise ValueError("cov_type='scores' is the paper's, and has no meaning for 'constrained'.")
    width = data.design.width
    if bounded:
        check_size(width, 1, width, "the basis, for bounded=True", width)
    if learner is not None:
        check_size(data.design.units, 1, width, "the design, for learner=", width)
    if (bounded or method == "constrained") and np.isinf(data.limits).all():
        raise DataError(
            f"The outcome {quoted(data.outcome_names)} has no range to be kept within. Pass "
            "outcome_range=(low, high) to the model, with None for an open side."
        )


def _penalty(penalty: Any) -> float | None:
    if isinstance(penalty, str) and penalty == "loo":
        return None
    if not (isinstance(penalty, Real) and 0 <= float(penalty) < np.inf):
        raise ValueError(f"penalty must be 'loo' or a number of at least 0, not {penalty!r}.")
    return float(penalty)


def _covariance(data: Prepared, method: str, cov_type: str, cluster: Any, log: Log) -> Covariance:
    if cluster is None:
        if cov_type == "cluster":
            raise ValueError("cov_type='cluster' needs cluster=, a column's name or an array.")
        if cov_type == "scores":
            tell = log.warn if method == "plugin" else log.note
            tell(
                "cov_type='scores' is for reproducing published numbers: it depends on where the "
                "outcome's zero lies"
                + (", and ignores the fit's error." if method == "plugin" else ".")
            )
        return Covariance(cov_type)
    if cov_type not in ("HC3", "cluster"):
        raise ValueError(f"cluster= cannot be combined with cov_type={cov_type!r}.")
    column = data.column(cluster, "cluster")
    clusters = subsets.clusters(column)
    log.note(f"Standard errors are clustered by {column.name!r}.")
    if clusters.count < FEW_CLUSTERS:
        log.note(f"With only {clusters.count} clusters, the standard errors are themselves rough.")
    return Covariance("cluster", clusters)


def _check_identified(data: Prepared, fit: Fit) -> None:
    solver, functionals = fit.ridge.solver, fit.overall.functionals
    fix = "Use fewer covariate terms, or a positive penalty (the default, 'loo', chooses one)."
    if solver.penalty == 0 and fit.ridge.df_resid < 0.5:
        raise DataError(f"With penalty=0 the model passes through every unit. {fix}")
    if solver.penalty == 0 and isinstance(solver, OrthogonalSolver):
        silent = np.abs(solver.unspanned(functionals)).max(axis=0) > 1e-6 * fit.design.units
        if silent.any():
            names = quoted(np.array(data.group_names)[silent])
            raise DataError(f"With penalty=0 the data does not determine {names}. {fix}")
