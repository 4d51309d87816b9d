"""Labelled functions of one fit's group means, with their influence values.

A fit, a subset, a contrast and a ratio are all instances, so errors, tables and sensitivity are
each written once. The underlying means are laid out by region, then outcome, then group.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.fit import Covariance, Fit, Representers
from .._core.kronecker import CHUNK_CELLS
from .._core.regions import Regions
from .._core.sandwich import is_quicker, region_covariances
from .._design.prepare import Prepared
from .._options import check_alpha
from .._runtime import Runtime
from .._types import Array

FEW_CLUSTERS = 5


@dataclass(frozen=True)
class Keys:
    """What each estimate is of."""

    outcome: list[str]
    group: list[str]
    cell: list[str]  # the label within its region
    region: list[Any] | None = None
    by: str | None = None

    @classmethod
    def of_means(cls, data: Prepared) -> "Keys":
        pairs = [(outcome, group) for outcome in data.outcome_names for group in data.group_names]
        several = len(data.outcome_names) > 1
        cells = [cell_label(outcome, group, several) for outcome, group in pairs]
        return cls([pair[0] for pair in pairs], [pair[1] for pair in pairs], cells)

    @cached_property
    def labels(self) -> list[str]:
        if self.region is None:
            return self.cell
        return [c if r is None else f"{c} @ {r}" for c, r in zip(self.cell, self.region)]

    def frame(self) -> pd.DataFrame:
        leading = {} if self.by is None else {self.by: self.region}
        return pd.DataFrame({**leading, "outcome": self.outcome, "group": self.group})

    def take(self, rows: Any) -> "Keys":
        outcome, group, cell = (
            [v[at] for at in rows] for v in (self.outcome, self.group, self.cell)
        )
        region = None if self.region is None else [self.region[at] for at in rows]
        return Keys(outcome, group, cell, region, self.by)


def cell_label(outcome: str, group: str, several_outcomes: bool) -> str:
    return f"{outcome}[{group}]" if several_outcomes else group


@dataclass(frozen=True)
class Step:
    """v ↦ (matrix · v + offset) / (divisor · v)."""

    matrix: Any
    offset: Array | float = 0.0
    divisor: Any = None

    def apply(self, values: Array) -> tuple[Array, Any]:
        """The new values and their derivatives."""
        numerator = self.matrix @ values + self.offset
        if self.divisor is None:
            return numerator, self.matrix
        denominator = self.divisor @ values
        usable = np.abs(denominator) > 1e-12
        inverse = np.divide(1, denominator, where=usable, out=np.zeros(len(numerator)))
        ratio = numerator * inverse
        slope = self.matrix - sparse.diags(np.nan_to_num(ratio)) @ self.divisor
        return np.where(usable, ratio, np.nan), sparse.diags(inverse) @ slope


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
class Functionals:
    data: Prepared
    fit: Fit
    runtime: Runtime
    regions: Regions
    keys: Keys
    steps: tuple[Step, ...] = ()
    kind: str = "means"  # or conditional, counts, contrast, ratio
    notes: tuple[str, ...] = ()
    of_counts: bool = False

    @classmethod
    def means(cls, data: Prepared, fit: Fit, runtime: Runtime) -> "Functionals":
        return cls(data, fit, runtime, Regions.whole(fit.design.units), Keys.of_means(data))

    def then(self, step: Step, keys: Keys, kind: str, *notes: str) -> "Functionals":
        steps = (*self.steps, step)
        notes, of_counts = (*self.notes, *notes), self.of_counts or kind == "counts"
        return replace(self, steps=steps, keys=keys, kind=kind, notes=notes, of_counts=of_counts)

    def take(self, rows: Any) -> "Functionals":
        chosen = sparse.identity(len(self.values), format="csr")[list(rows)]
        return self.then(Step(chosen), self.keys.take(rows), self.kind)

    def evaluate(self, means: Array) -> tuple[Array, Any]:
        """The values and the sparse Jacobian, given the underlying means."""
        values = means.ravel()
        jacobian = sparse.identity(len(values), format="csr")
        for step in self.steps:
            values, slope = step.apply(values)
            jacobian = sparse.csr_matrix(slope @ jacobian)
        return values, jacobian

    @cached_property
    def base(self) -> Array:
        return self.fit.estimates(self.regions)

    @cached_property
    def _evaluated(self) -> tuple[Array, Any]:
        return self.evaluate(self.base)

    @property
    def values(self) -> Array:
        return self._evaluated[0]

    @property
    def jacobian(self) -> Any:
        return self._evaluated[1]

    @property
    def groups_used(self) -> Array:
        return np.unique(self.jacobian.indices[self.jacobian.data != 0] % self.fit.design.groups)

    @property
    def is_linear(self) -> bool:
        return all(step.divisor is None for step in self.steps)

    def batches(self, label: str) -> Iterator[Batch]:
        """Estimates a few regions at a time, so that nothing grows with units times regions."""
        cells, jacobian = self.base[0].size, self.jacobian
        step = max(cells, 4 * CHUNK_CELLS // self.fit.design.units // cells * cells)
        starts = range(0, len(self.values), step)
        for start in self.runtime.track(starts, len(starts), label):
            block = jacobian if len(starts) == 1 else jacobian[start : start + step]
            rows = np.repeat(np.arange(block.shape[0]), np.diff(block.indptr))
            used, position = np.unique(block.indices // cells, return_inverse=True)
            used = used if len(used) else np.zeros(1, dtype=int)
            dense = np.zeros((block.shape[0], len(used), cells))
            dense[rows, position, block.indices % cells] = np.nan_to_num(block.data)
            yield Batch(
                used,
                self.fit.representers(self.regions, used),
                dense.reshape(*dense.shape[:2], *self.base.shape[1:]),
                np.nan_to_num(self.base[used]),
            )

    @cached_property
    def thinly_clustered(self) -> Array:
        """Regions that touch too few clusters for the spread between them to be seen."""
        clusters, regions = self.fit.covariance.clusters, self.regions
        if clusters is None or (regions.count == 1 and regions.codes.min() == 0):
            return np.zeros(regions.count, dtype=bool)
        pairs = np.unique((regions.codes.astype(np.int64) + 1) * clusters.count + clusters.codes)
        return np.bincount(pairs // clusters.count, minlength=regions.count + 1)[1:] < FEW_CLUSTERS

    def terms(self, batch: Batch) -> Array:
        """Independent terms whose cross-products are the covariance."""
        influence = self.fit.influence(batch.representers, batch.means)
        terms = self.fit.covariance.terms(batch.combine(influence))
        if not self.thinly_clustered.any():
            return terms
        # Such a region's own influence values cancel within its clusters, so add them unclustered.
        thin = influence * self.thinly_clustered[batch.regions, None, None]
        return np.vstack([terms, Covariance("HC3").terms(batch.combine(thin))])

    @cached_property
    def _spread(self) -> tuple[Array, Array, Array]:
        parts = []
        for batch in self.batches("Standard errors"):
            squares = self.terms(batch) ** 2
            parts.append((squares.sum(axis=0), squares.argmax(axis=0), squares.max(axis=0)))
        variance, largest, square = map(np.concatenate, zip(*parts))
        return variance, largest, square / np.where(variance > 0, variance, np.inf)

    @cached_property
    def std_err(self) -> Array:
        cells, jacobian = self.base[0].size, self.jacobian
        rows = np.repeat(np.arange(len(self.values)), np.diff(jacobian.indptr))
        region = np.zeros(len(self.values), dtype=int)
        region[rows] = jacobian.indices // cells
        within = (region[rows] == jacobian.indices // cells).all()
        if (
            within
            and len(np.unique(region)) * 2 > self.regions.count
            and is_quicker(self.fit, self.regions)
        ):
            blocks = region_covariances(self.fit, self.regions, self.base, self.runtime)
            each = np.arange(len(blocks) + 1)
            products = (jacobian @ sparse.bsr_matrix((blocks, each[:-1], each))).multiply(jacobian)
            variance = np.maximum(np.asarray(products.sum(axis=1)).ravel(), 0)
        else:
            variance = self._spread[0]
        return np.where(np.isnan(self.values), np.nan, np.sqrt(variance))

    @property
    def dominant(self) -> tuple[Array, Array]:
        """The unit (or cluster) that adds most to each variance, and its share of it."""
        return self._spread[1:]

    @cached_property
    def covariance(self) -> Array:
        terms = np.hstack([self.terms(batch) for batch in self.batches("Covariances")])
        undefined = np.isnan(self.values)
        return np.where(undefined | undefined[:, None], np.nan, terms.T @ terms)

    def quantile(self, alpha: float) -> float:
        from scipy.special import stdtrit

        check_alpha(alpha)
        return float(-stdtrit(self.fit.df_inference, alpha / 2))

    def interval(self, alpha: float, simultaneous: bool = False) -> tuple[Array, Array]:
        quantile = self.joint_quantile(alpha) if simultaneous else self.quantile(alpha)
        lower, upper = self.values - quantile * self.std_err, self.values + quantile * self.std_err
        if self.fit.method != "constrained":
            return lower, upper
        low, high = self.limits()
        return np.maximum(lower, low), np.minimum(upper, high)

    def joint_quantile(self, alpha: float) -> float:
        """The critical value of the largest |t|, simulated from the estimates' correlations."""
        single, usable = self.quantile(alpha), np.flatnonzero(self.std_err > 0)
        bonferroni = self.quantile(alpha / max(len(usable), 1))
        if not 1 < len(usable) <= 500 or alpha < 0.002:
            return bonferroni
        scale = self.std_err[usable]
        correlation = self.covariance[np.ix_(usable, usable)] / np.outer(scale, scale)
        eigenvalues, vectors = np.linalg.eigh(correlation)
        root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
        generator, df = np.random.default_rng(0), self.fit.df_inference
        draws = [
            np.abs(generator.standard_normal((5000, len(root))) @ root).max(1) for _ in range(20)
        ]
        largest = np.concatenate(draws) / np.sqrt(generator.chisquare(df, 100_000) / df)
        return float(np.clip(np.quantile(largest, 1 - alpha), single, bonferroni))

    def limits(self) -> tuple[Array, Array]:
        """What each estimate can be at all, given the outcome's range."""
        low, high = (np.full(self.base.size, end) for end in self.data.limits)
        for step in self.steps:
            if step.divisor is not None:
                is_part = (step.divisor - step.matrix).min() >= 0 and not np.any(step.offset)
                positive = (
                    min(low.min(), step.matrix.min(), step.divisor.min(), np.min(step.offset)) >= 0
                )
                rows = step.matrix.shape[0]
                low = np.full(rows, 0.0 if positive else -np.inf)
                high = np.full(rows, 1.0 if positive and is_part else np.inf)
                continue
            # Older SciPy shares the indices with the original, which pruning would then corrupt.
            up, down = step.matrix.maximum(0).copy(), step.matrix.minimum(0).copy()
            for part in (up, down):
                part.eliminate_zeros()
            low, high = up @ low + down @ high + step.offset, up @ high + down @ low + step.offset
        return low, high
