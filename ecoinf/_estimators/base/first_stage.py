"""The regression (ridge, bounded or a learner), and the choice of its standard errors."""

from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from ..._core.inference.dependence import (
    INDEPENDENT,
    RADIUS,
    Clustered,
    Dependence,
    Spatial,
    automatic_cutoff,
    neighbor_correlation,
    on_sphere,
)
from ..._core.regression.bounded import Bounded, bounded_coefficients
from ..._core.regression.fitted import Regression
from ..._core.regression.learner import cross_fit
from ..._core.regression.penalty import SMALLEST_SLACK
from ..._core.regression.ridge import fit_ridge
from ..._core.regression.solvers import OrthogonalSolver
from ..._core.tables.regions import Regions
from ..._design.coordinates import read_coordinates
from ..._design.prepare import Prepared
from ..._design.reading.values import Labels
from ..._memory import check_size
from ..._messages import Log, check_choice, quoted, rows
from ..._types import Array
from ...errors import DataError
from .fit import FitOptions

HIGH_LEVERAGE = 0.95
FEW_CLUSTERS_TO_NOTE = 20
FEW_DF = 8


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
        log.caution(
            f"The penalty has all but removed the covariates{why}. They adjust for nothing."
        )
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
    _note_leverage(data, ridge.solver.leverage, log)
    return with_spatial_cutoff(fit, log)


def _note_leverage(data: Prepared, leverage: Array, log: Log) -> None:
    if leverage.max() <= HIGH_LEVERAGE:
        return
    note = (
        f"The regression passes almost exactly through {rows(data.index, leverage > HIGH_LEVERAGE)}"
        f" (leverage above {HIGH_LEVERAGE}), which can inflate standard errors; see diagnostics()."
    )
    if leverage.max() >= 1 - SMALLEST_SLACK:
        note += " Units fitted exactly were given a typical residual in the standard errors."
    log.note(note)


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


def read_errors(data: Prepared, options: FitOptions, log: Log) -> tuple[str, Dependence]:
    """An automatic cutoff is NaN until `spatial_dependence` has seen the fit."""
    cov_type, cluster, keywords = options.cov_type, options.cluster, options.cov_kwds or {}
    check_choice("cov_type", cov_type, ("HC3", "HC0", "HC1", "HC2", "scores", "cluster", "spatial"))
    if set(keywords) - {"groups"} or (keywords and cluster is not None):
        raise ValueError("cov_kwds takes only {'groups': ...}, which stands in for cluster=.")
    cluster = keywords.get("groups", cluster)
    needs = {"cluster": ("cluster", cluster), "spatial": ("coordinates", options.coordinates)}
    for kind, (argument, value) in needs.items():
        if value is None and cov_type == kind:
            raise ValueError(f"cov_type={kind!r} needs {argument}=; see help(ecoinf.EI.fit).")
        if value is not None and cov_type not in ("HC3", kind):
            raise ValueError(f"{argument}= cannot be combined with cov_type={cov_type!r}.")
        cov_type = cov_type if value is None else kind
    if options.coordinates is not None:
        points = on_sphere(*read_coordinates(options.coordinates, data, log))
        return cov_type, Spatial(points, _cutoff(options.cutoff))
    if options.cutoff != "auto":
        raise ValueError("cutoff= is for spatial errors, which need coordinates=.")
    if cluster is not None:
        return cov_type, _clustered(data.labels(cluster, "cluster", log), data.index, log)
    if cov_type == "scores":
        log.note(
            "cov_type='scores' is for reproducing published numbers: it depends on where the "
            "outcome's zero lies."
        )
    return cov_type, INDEPENDENT


def with_spatial_cutoff(fit: Regression, log: Log) -> Regression:
    if not isinstance(fit.dependence, Spatial):
        return fit
    units = fit.design.units
    means = Regions.whole(units).means(fit.debiased, fit.people)
    influence = fit.influence(fit.overall, means, fit.weights_twice).reshape(units, -1)
    spatial = spatial_dependence(fit.dependence, influence, fit.ridge.df_resid, log)
    return replace(fit, dependence=spatial)


def spatial_dependence(asked: Spatial, influence: Array, df_resid: float, log: Log) -> Spatial:
    """What was asked for, completed from units × estimates of influence values."""
    points, cutoff = asked.points, asked.cutoff
    if np.ptp(points, axis=0).max() < 1e-3:
        raise DataError("The coordinates put every unit in the same place. Check those columns.")
    chosen = " (chosen from the data)" if np.isnan(cutoff) else ""
    cutoff = automatic_cutoff(points, influence) if chosen else cutoff
    correlation = float(neighbor_correlation(points, influence).max())
    spatial = Spatial.of(points, cutoff, max(correlation, 0))
    df = spatial.df(df_resid)
    if df < 1 or np.ptp(points, axis=0).max() < spatial.cutoff / 10:
        raise DataError(
            f"The units span {np.linalg.norm(np.ptp(points, axis=0)):,.3g} km, too little or in "
            f"too few places for a cutoff of {spatial.cutoff:,.4g} km. Pass a shorter cutoff=, in "
            "km, or use cluster=."
        )
    log.note(
        f"Standard errors allow for correlation within {spatial.cutoff:,.4g} km{chosen}, which "
        f"leaves {df:,.1f} degrees of freedom. Neighbors' influence values have a correlation of "
        f"up to {correlation:.2f}."
    )
    if df < FEW_DF:
        log.caution(
            "With so few degrees of freedom the errors are rough, and correlation across much of "
            "the region cannot be allowed for. A basis in location, after |, removes some of it."
        )
    if spatial.cell:
        log.note(f"To find pairs quickly, units were pooled in cells of {spatial.cell:.3g} km.")
    return spatial


def _cutoff(cutoff: object) -> float:
    if isinstance(cutoff, str) and cutoff == "auto":
        return np.nan
    if isinstance(cutoff, bool) or not (
        isinstance(cutoff, Real) and 0 < float(cutoff) <= np.pi * RADIUS
    ):
        raise ValueError(f"cutoff must be 'auto' or from 0 to 20,000 km, not {cutoff!r}.")
    return float(cutoff)


def _clustered(column: Labels, index: pd.Index, log: Log) -> Clustered:
    codes, levels = column.codes, column.levels
    if (codes < 0).any():
        raise DataError(
            f"The cluster {column.name!r} is missing in {rows(index, codes < 0)}. Fill those in."
        )
    if len(levels) < 2:
        raise DataError(f"{column.name!r} has one value; clustering needs several clusters.")
    log.note(f"Standard errors are clustered by {column.name!r}.")
    if len(levels) < FEW_CLUSTERS_TO_NOTE:
        log.caution(f"With only {len(levels)} clusters, the standard errors are themselves rough.")
    return Clustered(Regions(codes, len(levels)))
