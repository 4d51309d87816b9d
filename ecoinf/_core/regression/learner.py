"""Any scikit-learn regressor, cross-fitted, in place of the ridge regression."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..._memory import row_chunks
from ..._runtime import Runtime
from ..._types import Array, Learner
from ...errors import DataError
from .fitted import Regression
from .kronecker import Kronecker

if TYPE_CHECKING:
    from .sklearn_models import Template

FOLDS = 5
MIXTURES_PER_GROUP = 8


@dataclass(frozen=True)
class Learned:
    """One fold's regressors, reduced to a function that is linear in the shares.

    A learner has seen few units of a single group, so asking it for those would extrapolate.
    Instead η(z) is the least-squares plane through its predictions at observed mixtures.
    """

    regressors: list[Learner]
    mixtures: Array

    def means_at(self, basis: Array) -> Array:
        count, groups = self.mixtures.shape
        plane, parts = np.linalg.pinv(self.mixtures).T, []
        for rows in row_chunks(len(basis), count * groups * basis.shape[1], 16):
            units = len(basis[rows])
            grid = features(
                np.tile(self.mixtures, (units, 1)), np.repeat(basis[rows], count, axis=0)
            )
            predictions = [np.reshape(r.predict(grid), (units, count)) for r in self.regressors]
            parts.append(np.stack(predictions, axis=1) @ plane)
        return np.concatenate(parts)


@dataclass(frozen=True)
class CrossFitted(Regression):
    folds: tuple[Learned, ...] = field(kw_only=True)
    held_out: Array = field(kw_only=True)

    @property
    def means(self) -> Array:
        return self.held_out

    @property
    def sees_own_unit(self) -> bool:
        return False

    def means_at(self, basis: Array) -> Array:
        return np.mean([fold.means_at(basis) for fold in self.folds], axis=0)


def features(shares: Array, basis: Array) -> Array:
    """The Kronecker design, which linear learners need, and the basis alone, which trees do."""
    return np.hstack([Kronecker(shares, basis, basis[:, 0]).rows(), basis[:, 1:]])


def cross_fit(fit: Regression, learner: Learner, seed: int, runtime: Runtime) -> CrossFitted:
    from .sklearn_models import Template

    design = fit.design
    template = Template(learner, seed, weighted=bool(np.ptp(design.weights) > 0))
    clusters = fit.dependence.clusters  # a cluster stays within one fold
    codes = np.arange(design.units) if clusters is None else clusters.codes
    fold = (np.random.default_rng(seed).permutation(codes.max() + 1) % FOLDS)[codes]
    tasks = [(template, design, fit.outcomes, fold == at) for at in np.unique(fold)]
    means, folds = np.empty(fit.means.shape), []
    fitted = list(runtime.map(_fold, tasks, len(tasks), "Cross-fitting"))
    for at, (learned, held_out) in zip(np.unique(fold), fitted):
        means[fold == at] = held_out
        folds.append(learned)
    if not np.isfinite(means).all():
        raise DataError("The learner predicted values that are not finite. Try another.")
    fields = (fit.ridge, fit.people, fit.outcomes, fit.cov_type, fit.dependence)
    return CrossFitted(*fields, folds=tuple(folds), held_out=means)


def _fold(
    template: "Template", design: Kronecker, outcomes: Array, held_out: Array
) -> tuple[Learned, Array]:
    train = design[~held_out]
    inputs = features(train.shares, train.basis[:])
    regressors = [template.fitted(inputs, y, train.weights) for y in outcomes[~held_out].T]
    ranks = np.linspace(0, train.units - 1, MIXTURES_PER_GROUP).round().astype(int)
    mixtures = train.shares[np.argsort(train.shares, axis=0, kind="stable")[ranks].ravel()]
    learned = Learned(regressors, mixtures)
    return learned, learned.means_at(design.basis[held_out])
