"""Uncertainty as influence values: sandwich covariances and t intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from ..._memory import CHUNK_CELLS
from ..._runtime import Runtime
from ..._types import Array, Interval
from ..inference.dependence import INDEPENDENT
from ..inference.uncertainty import Uncertainty
from ..regression.fitted import Regression, Representers
from ..tables.regions import Regions


def t_quantile(df: float, alpha: float) -> float:
    from scipy.special import stdtrit

    return float(-stdtrit(df, alpha / 2))


class Linearized(Protocol):
    @property
    def regression(self) -> Regression: ...
    @property
    def runtime(self) -> Runtime: ...
    @property
    def twiced(self) -> bool: ...
    def influence(self, representers: Representers, means: Array) -> Array: ...
    def covariances_within(self, regions: Regions, means: Array) -> Array | None: ...


@dataclass(frozen=True)
class Batch:
    """Some estimates, and their derivatives in the means of the few regions they involve."""

    regions: Array
    representers: Representers
    jacobian: Array  # estimates × regions × outcomes × groups
    means: Array

    def combine(self, values: Array) -> Array:
        return values.reshape(len(values), -1) @ self.jacobian.reshape(len(self.jacobian), -1).T


@dataclass(frozen=True)
class Influence(Uncertainty):
    fit: Linearized
    regions: Regions

    def batches(self, label: str) -> Iterator[Batch]:
        """Estimates a few regions at a time, so that nothing grows with units times regions."""
        cells, jacobian = self.means[0].size, self.linearized[1]
        step = max(cells, 4 * CHUNK_CELLS // self.fit.regression.design.units // cells * cells)
        starts = range(0, len(self.values), step)
        for start in self.fit.runtime.track(starts, len(starts), label):
            block = jacobian if len(starts) == 1 else jacobian[start : start + step]
            rows = np.repeat(np.arange(block.shape[0]), np.diff(block.indptr))
            used, position = np.unique(block.indices // cells, return_inverse=True)
            used = used if len(used) else np.zeros(1, dtype=int)
            dense = np.zeros((block.shape[0], len(used), cells))
            dense[rows, position, block.indices % cells] = np.nan_to_num(block.data)
            yield Batch(
                used,
                self.fit.regression.representers(self.regions, used),
                dense.reshape(*dense.shape[:2], *self.means.shape[1:]),
                np.nan_to_num(self.means[used]),
            )

    def terms(self, batch: Batch) -> tuple[Array, Array]:
        """Terms and their linked sums, whose cross-products are the covariance.

        The units' or clusters' terms come first; any others are independent of them.
        """
        regression, more = self.fit.regression, []
        influence = self.fit.influence(batch.representers, batch.means)
        terms = regression.dependence.terms(batch.combine(influence))
        linked = regression.dependence.linked(terms)
        if self._thin.any():
            # Such a region's influence values cancel within its clusters, so add them as well.
            thin = np.where(self._thin[batch.regions, None, None], influence, 0)
            more.append(INDEPENDENT.terms(batch.combine(thin)))
        if not self.regions.is_whole and regression.cov_type != "scores":
            missed = regression.shrinkage(batch.representers.coefficients, self.fit.twiced)
            variances, axes = np.linalg.eigh(regression.residual_covariance)
            for root in (axes * np.sqrt(np.maximum(variances, 0))).T:
                more.append(batch.combine(missed[:, :, None, :] * root[:, None]))
        return (np.vstack([terms, *more]), np.vstack([linked, *more])) if more else (terms, linked)

    @cached_property
    def _thin(self) -> Array:
        return self.fit.regression.dependence.thin(self.regions)

    @cached_property
    def _variance_and_dominance(self) -> tuple[Array, Array]:
        """Each estimate's variance, and the largest share of it that one unit or cluster has."""
        regression, parts = self.fit.regression, []
        clusters = regression.dependence.clusters
        own = regression.design.units if clusters is None else clusters.count
        for batch in self.batches("Standard errors"):
            terms, linked = self.terms(batch)
            parts.append(((terms * linked).sum(axis=0), (terms[:own] ** 2).max(axis=0)))
        variance, largest = np.hstack(parts)
        return variance, largest / np.where(variance > 0, variance, np.inf)

    @cached_property
    def std_err(self) -> Array:
        cells, jacobian = self.means[0].size, self.linearized[1]
        rows = np.repeat(np.arange(len(self.values)), np.diff(jacobian.indptr))
        region = np.zeros(len(self.values), dtype=int)
        region[rows] = jacobian.indices // cells
        within = (region[rows] == jacobian.indices // cells).all()
        is_most = within and len(np.unique(region)) * 2 > self.regions.count
        blocks = self.fit.covariances_within(self.regions, self.means) if is_most else None
        if blocks is not None:
            each = np.arange(len(blocks) + 1)
            products = (jacobian @ sparse.bsr_matrix((blocks, each[:-1], each))).multiply(jacobian)
            variance = np.maximum(np.asarray(products.sum(axis=1)).ravel(), 0)
        else:
            variance, _ = self._variance_and_dominance
        return np.where(np.isnan(self.values), np.nan, np.sqrt(variance))

    @property
    def dominant(self) -> Array:
        return self._variance_and_dominance[1]

    @cached_property
    def covariance(self) -> Array:
        terms, linked = map(np.hstack, zip(*map(self.terms, self.batches("Covariances"))))
        undefined = np.isnan(self.values)
        return np.where(undefined | undefined[:, None], np.nan, terms.T @ linked)

    def interval(self, alpha: float, simultaneous: bool) -> Interval:
        quantile = self._joint_quantile(alpha) if simultaneous else self.quantile(alpha)
        return self.values - quantile * self.std_err, self.values + quantile * self.std_err

    def pvalues(self, null: float, t: Array) -> Array:
        from scipy.special import stdtr

        return 2 * stdtr(self.fit.regression.df_inference, -np.abs(t))

    def quantile(self, alpha: float) -> float:
        return t_quantile(self.fit.regression.df_inference, alpha)

    def _joint_quantile(self, alpha: float) -> float:
        """The critical value of the largest |t|, simulated from the estimates' correlations."""
        single, usable = self.quantile(alpha), np.flatnonzero(self.std_err > 0)
        bonferroni = self.quantile(alpha / max(len(usable), 1))
        if not 1 < len(usable) <= 500 or alpha < 0.002:
            return bonferroni
        scale = self.std_err[usable]
        correlation = self.covariance[np.ix_(usable, usable)] / np.outer(scale, scale)
        eigenvalues, vectors = np.linalg.eigh(correlation)
        root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
        generator, df = np.random.default_rng(0), self.fit.regression.df_inference
        draws = [
            np.abs(generator.standard_normal((5000, len(root))) @ root).max(1) for _ in range(20)
        ]
        largest = np.concatenate(draws) / np.sqrt(generator.chisquare(df, 100_000) / df)
        return float(np.clip(np.quantile(largest, 1 - alpha), single, bonferroni))
