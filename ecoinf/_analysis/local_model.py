"""The local estimates' numbers: each unit's table, and the covariance around it."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.bounds import adds_to_one, with_remainder
from .._core.constrained import ConstrainedFit, positive_mean
from .._core.local_variance import common_covariance, paper_covariance, share_products
from .._core.projection import conditional_covariance, project
from .._memory import check_size
from .._types import Array
from ..errors import DataError
from .functionals import Functionals


@dataclass(frozen=True)
class LocalModel:
    whole: Functionals
    cov: str | float | Array

    @cached_property
    def tables(self) -> Array:
        """Units × outcomes × groups."""
        fit, data = self.whole.fit, self.whole.data
        if isinstance(fit, ConstrainedFit):
            return fit.tables
        means, covariances, outcomes = fit.means, self._covariances, fit.outcomes
        count = outcomes.shape[1]
        if data.exhaustive and not adds_to_one(outcomes):
            means, outcomes = with_remainder(means), np.maximum(with_remainder(outcomes), 0)
            covariances = np.concatenate(
                [covariances, self._covariance(np.ones(count))[:, None]], 1
            )
        margins = (fit.design.shares, outcomes, data.limits, data.exhaustive)
        return project(means, covariances, *margins)[:, :count]

    def remaining(self, outcomes: Array) -> Array:
        """The covariance, given the unit's outcome, of a combination of outcomes."""
        used = np.flatnonzero(outcomes)
        if len(used) == 1:
            covariance = outcomes[used[0]] ** 2 * self._covariances[:, used[0]]
        else:
            covariance = self._covariance(outcomes)
        return conditional_covariance(covariance, self.whole.fit.design.shares)

    @cached_property
    def _covariances(self) -> Array:
        each = np.eye(len(self.whole.data.outcome_names))
        return np.stack([self._covariance(outcome) for outcome in each], axis=1)

    @cached_property
    def _forms(self) -> Array:
        return self.whole.fit.ridge.solver.all_forms()

    def _covariance(self, outcomes: Array) -> Array:
        fit = self.whole.fit
        design, residuals = fit.design, fit.residuals @ outcomes
        if isinstance(self.cov, np.ndarray):
            # One matrix says nothing of how outcomes vary together, so assume the worst.
            return np.broadcast_to(
                np.abs(outcomes).sum() ** 2 * self.cov, (design.units, *self.cov.shape)
            )
        if self.cov == "paper":
            pairs = design.groups * (design.groups + 1) // 2
            check_size(design.units, pairs, design.terms, "cov='paper'", pairs * design.terms)
            if (
                np.linalg.matrix_rank(share_products(design.shares)) < pairs
                or design.units <= pairs
            ):
                raise DataError("The shares vary too little for cov='paper'. Use cov='auto'.")
            return paper_covariance(design, residuals, self.whole.runtime)
        squares = np.abs(residuals * (fit.honest_residuals @ outcomes))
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
        fit, data = self.whole.fit, self.whole.data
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


def read_cov(cov: Any, groups: list[str]) -> str | float | Array:
    if isinstance(cov, str) and cov in ("auto", "paper"):
        return cov
    size = len(groups)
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
