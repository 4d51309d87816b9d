"""The regression: what was chosen or fitted is stored, and its matrix is factored again."""

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from ..._archive.record import NON_NEGATIVE, Record, Tree
from ..._core.inference.dependence import INDEPENDENT, RADIUS, Clustered, Dependence, Spatial
from ..._core.regression.bounded import Bounded
from ..._core.regression.fitted import Regression
from ..._core.regression.learner import CrossFitted, cross_fit
from ..._core.regression.ridge import fit_ridge
from ..._core.tables.regions import Regions
from ..._design.prepare import Prepared
from ..._runtime import Runtime
from ..._types import Array, Learner

COV_TYPES = ("HC0", "HC1", "HC2", "HC3", "scores", "cluster", "spatial")
SHORTEST = 1e-14  # km; cells any smaller cannot be numbered
AGREEMENT = 1e-6  # of a learner's means, in standard deviations of the outcome


@dataclass(frozen=True)
class WithoutLearner(CrossFitted):
    def means_at(self, basis: Array) -> NoReturn:
        raise ValueError(
            "New rows need the learner, which a file does not hold. Train it again with "
            "ecoinf.load(path, evaluate=True, learner=...); provenance['options'] describes it."
        )


def write_regression(fit: Regression) -> Tree:
    shape = fit.design.groups, fit.design.terms, -1
    return {
        "penalty": float(fit.ridge.solver.penalty),
        "coefficients": fit.ridge.coefficients.reshape(shape),
        "bounded": fit.within_range.reshape(shape) if isinstance(fit, Bounded) else None,
        "held_out": fit.held_out if isinstance(fit, CrossFitted) else None,
        "errors": write_errors(fit.cov_type, fit.dependence),
    }


def write_errors(cov_type: str, dependence: Dependence) -> Tree:
    return {"cov_type": cov_type, **_write_dependence(dependence)}


def _write_dependence(dependence: Dependence) -> Tree:
    if isinstance(dependence, Clustered):
        return {"clusters": dependence.sets.codes}
    if isinstance(dependence, Spatial):
        return {
            "points": dependence.points,
            "cutoff": float(dependence.cutoff),
            "cell": float(dependence.cell),
            "correlation": float(dependence.correlation),
        }
    assert type(dependence) is Dependence, "each dependence needs its place in the format"
    return {}


def read_regression(record: Record, data: Prepared, runtime: Runtime) -> Regression:
    design, outcomes = data.design, data.outcomes.shape[1]

    def coefficients(key: str) -> Array:
        return record[key].numbers(design.groups, design.terms, outcomes).reshape(-1, outcomes)

    cov_type, dependence = read_errors_record(record["errors"], design.units)
    penalty, fitted = record["penalty"].number(NON_NEGATIVE), coefficients("coefficients")
    ridge = replace(fit_ridge(design, data.outcomes, penalty, runtime), coefficients=fitted)
    shared = ridge, data.people, data.outcomes, cov_type, dependence
    if not record["bounded"].is_null:
        return Bounded(*shared, within_range=coefficients("bounded"))
    if not record["held_out"].is_null:
        means = record["held_out"].numbers(design.units, outcomes, design.groups)
        return WithoutLearner(*shared, folds=(), held_out=means)
    return Regression(*shared)


def read_errors_record(record: Record, units: int) -> tuple[str, Dependence]:
    cov_type = record["cov_type"].choice(COV_TYPES)
    return cov_type, _read_dependence(record, cov_type, units)


def _read_dependence(record: Record, cov_type: str, units: int) -> Dependence:
    if cov_type == "cluster":
        codes = record["clusters"].codes(units, units)
        sizes = np.bincount(codes)
        record["clusters"].require(len(sizes) > 1 and sizes.all(), "number several clusters")
        return Clustered(Regions(codes, len(sizes)))
    if cov_type == "spatial":
        points = record["points"].numbers(units, 3, within=(-2 * RADIUS, 2 * RADIUS))
        radii = np.linalg.norm(points, axis=1)
        record["points"].require(np.allclose(radii, RADIUS), "lie on the Earth")
        cutoff = record["cutoff"].number((SHORTEST, np.pi * RADIUS))
        cell, correlation = (
            record["cell"].number((0, cutoff)),
            record["correlation"].number(NON_NEGATIVE),
        )
        record["cell"].require(not 0 < cell < SHORTEST, "be a distance")
        return Spatial(points, cutoff, cell, correlation)
    return INDEPENDENT


def with_learner(fit: Regression, learner: Learner, seed: int, runtime: Runtime) -> Regression:
    """The same regression, able to predict, provided that the learner gives what it gave."""
    if not isinstance(fit, CrossFitted):
        raise ValueError("This result was fitted without a learner. Leave out learner=.")
    trained = cross_fit(fit, learner, seed, runtime)
    allowed = AGREEMENT * fit.outcomes.std(axis=0) + 1e-12 * np.abs(fit.outcomes).max(axis=0)
    if (np.abs(trained.held_out - fit.held_out) > allowed[:, None]).any():
        raise ValueError(
            "This learner does not give the predictions that were saved. Load without learner= "
            "and see provenance for the settings and the version of scikit-learn that did."
        )
    return replace(trained, held_out=fit.held_out)
