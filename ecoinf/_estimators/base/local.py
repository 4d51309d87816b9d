"""The paper's local estimates: each unit's own table, and the uncertainty around it."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from ..._core.debiasing.constrained import positive_mean
from ..._core.debiasing.local_variance import common_covariance, paper_covariance, share_products
from ..._core.debiasing.omitted_variables import Pieces
from ..._core.inference.steps import Step, Steps, are_linear, evaluate
from ..._core.regression.fitted import Regression
from ..._core.tables.bounds import adds_to_one, with_remainder
from ..._core.tables.projection import conditional_covariance, project
from ..._design.prepare import Prepared
from ..._design.reading.frames import as_table
from ..._memory import check_bytes, check_size
from ..._runtime import Runtime
from ..._types import Array
from ...errors import DataError
from .fit import Cov


@dataclass(frozen=True)
class ProjectedModel:
    """The regression's means, moved onto each unit's accounting identity."""

    data: Prepared
    fit: Regression
    runtime: Runtime
    cov: Cov
    given: Array | None = None  # an estimator's own tables
    centers: Array | None = None  # an estimator's own means, to be moved in place of these

    def summary(self, steps: Steps, alpha: float, interval: str) -> tuple[Array, ...]:
        estimate, std_err = self._linear(steps) if are_linear(steps) else self._conditional(steps)
        reach = half_width(alpha, interval) * std_err
        return estimate, std_err, estimate - reach, estimate + reach

    def _linear(self, steps: Steps) -> tuple[Array, Array]:
        units, *shape = self.tables.shape
        offset, jacobian = evaluate(steps, np.zeros(shape))
        weights = jacobian.toarray()
        pieces = Pieces.of(weights.reshape(-1, 1, *shape))
        spreads = np.empty((units, len(pieces.owner)))
        distinct, which = np.unique(pieces.outcomes, axis=1, return_inverse=True)
        for number, outcomes in enumerate(distinct.T):
            groups = pieces.groups[:, which.ravel() == number]
            variances = (self.remaining(outcomes) @ groups * groups).sum(axis=1)
            spreads[:, which.ravel() == number] = np.sqrt(np.maximum(variances, 0))
        return self.tables.reshape(units, -1) @ weights.T + offset, pieces.total(spreads)

    def _conditional(self, steps: Steps) -> tuple[Array, Array]:
        """part / (part + others), allowing for the two to err in opposite directions."""
        step = steps[-1]
        if step.divisor is None:
            raise ValueError("Contrasts of conditional shares are not available for single units.")
        (part, part_err), (others, others_err) = (
            self._linear((Step(matrix),)) for matrix in (step.matrix, step.divisor - step.matrix)
        )
        both = np.maximum(part + others, 1e-9)
        estimate = np.where(both > 1e-9, part / both, np.nan).clip(0, 1)
        return estimate, ((1 - estimate) * part_err + estimate * others_err) / both

    @cached_property
    def tables(self) -> Array:
        fit, data = self.fit, self.data
        if self.given is not None:
            return self.given
        means = fit.means if self.centers is None else self.centers
        covariances, outcomes = self._covariances, fit.outcomes
        count = outcomes.shape[1]
        if data.exhaustive and not adds_to_one(outcomes):
            means, outcomes = with_remainder(means), np.maximum(with_remainder(outcomes), 0)
            covariances = np.concatenate(
                [covariances, self._covariance(np.ones(count))[:, None]], 1
            )
        margins = (fit.design.shares, outcomes, data.limits, data.exhaustive)
        return project(means, covariances, *margins)[:, :count]

    def remaining(self, outcomes: Array) -> Array:
        used = np.flatnonzero(outcomes)
        if len(used) == 1:
            covariance = outcomes[used[0]] ** 2 * self._covariances[:, used[0]]
        else:
            covariance = self._covariance(outcomes)
        return conditional_covariance(covariance, self.fit.design.shares)

    @cached_property
    def _covariances(self) -> Array:
        each = np.eye(len(self.data.outcome_names))
        needed = 8 * (2 * len(each) + 4) * self.fit.design.units * self.fit.design.groups**2
        check_bytes(needed, "local()", "Merge groups or outcomes, or use by() for larger areas.")
        return np.stack([self._covariance(outcome) for outcome in each], axis=1)

    @cached_property
    def _forms(self) -> Array:
        return self.fit.ridge.solver.all_forms()

    def _covariance(self, outcomes: Array) -> Array:
        fit = self.fit
        design, residuals = fit.design, fit.residuals @ outcomes
        if isinstance(self.cov, np.ndarray):
            # One matrix says nothing of how outcomes vary together, so assume the worst.
            return np.broadcast_to(
                np.abs(outcomes).sum() ** 2 * self.cov, (design.units, *self.cov.shape)
            )
        if self.cov == "paper":
            pairs = design.groups * (design.groups + 1) // 2
            check_size(
                design.units, pairs, design.terms, "cov='paper'", pairs * design.terms, chunked=True
            )
            if (
                np.linalg.matrix_rank(share_products(design.shares)) < pairs
                or design.units <= pairs
            ):
                raise DataError("The shares vary too little for cov='paper'. Use cov='auto'.")
            return paper_covariance(design, residuals, self.runtime)
        squares = np.abs(residuals * (fit.loo_residuals @ outcomes))
        few_people = self._sampling_variance(outcomes)
        known = (design.shares**2 * few_people).sum(axis=1)
        if known.mean() > squares.mean():  # the sizes are not numbers of independent people
            few_people, known = (
                part * squares.mean() / known.mean() for part in (few_people, known)
            )
        used = design.weights > 0
        correlation = None if isinstance(self.cov, str) else self.cov
        covariance = self._forms * (design.weights @ residuals**2 / fit.ridge.df_resid)
        covariance += common_covariance(
            design.shares[used], squares[used], known[used], correlation
        )
        np.einsum("gjj->gj", covariance)[:] += few_people
        return covariance

    def _sampling_variance(self, outcomes: Array) -> Array:
        """A share of a few people varies by chance alone."""
        fit, data = self.fit, self.data
        if data.limits != (0, 1) or not data.has_sizes:
            return np.zeros(fit.people.shape)
        variances = fit.design.weights @ fit.residuals**2 / fit.ridge.df_resid
        forms = np.maximum(np.einsum("gjj->gj", self._forms), 0)
        spread = np.sqrt(forms[:, None] * variances[:, None]) + 1e-9
        inside, outside = positive_mean(fit.means, spread), positive_mean(1 - fit.means, spread)
        chance = inside / (inside + outside)
        if data.exhaustive and np.count_nonzero(outcomes) > 1:
            chance = inside / inside.sum(axis=1, keepdims=True)
            variance = np.maximum(outcomes**2 @ chance - (outcomes @ chance) ** 2, 0)
        else:
            variance = (np.abs(outcomes) @ np.sqrt(chance * (1 - chance))) ** 2
        return variance / np.maximum(fit.people, 1)


def half_width(alpha: float, interval: str) -> float:
    """In standard deviations."""
    from scipy.special import ndtri

    if interval == "normal":
        return float(-ndtri(alpha / 2))
    if interval == "chebyshev":
        return alpha**-0.5
    # Vysochanskij–Petunin, which has a second branch for intervals this narrow.
    return 2 / (3 * alpha**0.5) if alpha <= 1 / 6 else 2 / (3 * alpha + 1) ** 0.5


def read_cov(cov: Cov | pd.DataFrame, groups: list[str]) -> Cov:
    if isinstance(cov, str) and cov in ("auto", "paper"):
        return cov
    cov, size = as_table(cov), len(groups)
    if isinstance(cov, Real) and -1 / (size - 1) < float(cov) <= 1:
        return float(cov)
    if isinstance(cov, pd.DataFrame) and set(cov.index) == set(cov.columns) == set(groups):
        cov = cov.loc[groups, groups]
    if np.shape(cov) == (size, size):
        matrix = np.array(cov, dtype=float)
        if np.isfinite(matrix).all() and np.allclose(matrix, matrix.T):
            eigenvalues = np.linalg.eigvalsh(matrix)
            if eigenvalues[-1] > 0 and eigenvalues[0] > -1e-10 * eigenvalues[-1]:
                return matrix
    raise ValueError(
        f"cov must be 'auto', 'paper', a correlation above {-1 / (size - 1):.3g} and at most 1, or "
        f"a {size} × {size} covariance matrix (symmetric, positive semidefinite), not {cov!r}."
    )
