"""Errors of group means that are weighted sums of their own region's outcomes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._types import Array, Interval, Sparse
from ..tables.regions import Regions
from .dependence import FEW_CLUSTERS, Dependence
from .uncertainty import Uncertainty

CHUNK = 2_000_000  # cells of influence values


@dataclass(frozen=True)
class WeightedSums(Uncertainty):
    """Sandwich errors from each unit's weight × residual, with t quantiles."""

    regions: Regions
    weights: Array  # units × groups; NaN throughout a region that gives the group no mean
    residuals: Array  # units × outcomes × groups, already scaled for leverage
    parameters: int  # fitted for each mean, at the cost of so many degrees of freedom
    dependence: Dependence

    @cached_property
    def influence(self) -> sparse.csc_matrix:
        """Units × estimates: how far each unit moves each."""
        moved = np.where(self._cell_weights == 0, 0, self._cell_weights * self.residuals)
        return sparse.csc_matrix(self._in_own_region(moved) @ self.linearized[1].T)

    @cached_property
    def std_err(self) -> Array:
        return np.where(np.isnan(self.values), np.nan, np.sqrt(self._variance_and_largest[0]))

    @property
    def dominant(self) -> Array:
        variance, largest = self._variance_and_largest
        return largest / np.where(variance > 0, variance, np.inf)

    @cached_property
    def covariance(self) -> Array:
        alone = self.influence @ sparse.diags(self._counts_units.astype(float))
        covariance = (alone.T @ alone).toarray()
        if self.dependence.name:
            terms = self._terms(slice(None))
            covariance += terms.T @ self.dependence.linked(terms)
        undefined = np.isnan(self.std_err)
        return np.where(undefined | undefined[:, None], np.nan, covariance)

    @cached_property
    def df(self) -> Array:
        """For each estimate, that of the mean in it with the fewest units or clusters."""
        counts = self.regions.sums(1.0 * (self._cell_weights != 0)).ravel()
        df = np.array([min(counts[at], default=0) for at in self._involved]) - self.parameters
        df = np.minimum(df, self.dependence.df(np.inf))
        if self.dependence.clusters is not None:
            df = np.where(self._counts_units, df, np.minimum(df, self._clusters_seen - 1))
        return np.where(df >= 1, df, np.nan)

    def interval(self, alpha: float, simultaneous: bool) -> Interval:
        """Simultaneous intervals are Bonferroni's, since each has its own degrees of freedom."""
        from scipy.special import stdtrit

        tests = max(int((self.std_err > 0).sum()), 1) if simultaneous else 1
        reach = stdtrit(self.df, 1 - alpha / tests / 2) * self.std_err
        return self.values - reach, self.values + reach

    def pvalues(self, null: float, t: Array) -> Array:
        from scipy.special import stdtr

        return 2 * stdtr(self.df, -np.abs(t))

    @cached_property
    def _variance_and_largest(self) -> tuple[Array, Array]:
        """Each estimate's variance, and the largest part of it that one unit or cluster has."""
        squares = self.influence.power(2)
        variance = np.where(self._counts_units, np.asarray(squares.sum(axis=0)).ravel(), 0)
        largest = squares.max(axis=0).toarray().ravel()
        if self.dependence.name:
            for part in self._chunks:
                terms = self._terms(part)
                variance[part] += (terms * self.dependence.linked(terms)).sum(axis=0)
                largest[part] = (terms**2).max(axis=0)
        return variance, largest

    @cached_property
    def _counts_units(self) -> Array:
        """The estimates whose variance has a term for independent units. Influence values cancel
        within too few clusters, so there that term is added to the clusters' own."""
        dependence = self.dependence
        if not dependence.name:
            return np.ones(len(self.values), dtype=bool)
        region = [at[0] // self.means[0].size if len(at) else 0 for at in self._involved]
        is_thin = dependence.thin(self.regions)[region]
        if dependence.clusters is not None:
            is_thin |= self._clusters_seen < min(FEW_CLUSTERS, dependence.clusters.count)
        return is_thin

    @cached_property
    def _clusters_seen(self) -> Array:
        """How many clusters hold units that each estimate uses."""
        clusters = self.dependence.clusters
        assert clusters is not None
        used = self._in_own_region(1.0 * (self._cell_weights != 0)) @ abs(self.linearized[1]).T
        used = sparse.csc_matrix(used)
        seen = [(clusters.sums(used[:, part].toarray()) > 0).sum(axis=0) for part in self._chunks]
        return np.concatenate(seen)

    @property
    def _cell_weights(self) -> Array:
        return np.broadcast_to(self.weights[:, None], (len(self.weights), *self.means.shape[1:]))

    @cached_property
    def _involved(self) -> list[Array]:
        """The means that each estimate is made from."""
        jacobian = self.linearized[1]
        return np.split(jacobian.indices, jacobian.indptr[1:-1])

    @property
    def _chunks(self) -> list[slice]:
        step = max(1, CHUNK // len(self.weights))
        return [slice(start, start + step) for start in range(0, len(self.values), step)]

    def _terms(self, estimates: slice) -> Array:
        return self.dependence.terms(len(self.weights) * self.influence[:, estimates].toarray())

    def _in_own_region(self, values: Array) -> Sparse:
        """Units × all the regions' means, from each unit's values for those of its own."""
        codes, cells = self.regions.codes, values[0].size
        units = np.flatnonzero(codes >= 0)
        places = np.repeat(units, cells), (codes[units, None] * cells + np.arange(cells)).ravel()
        return sparse.csr_matrix((values[units].ravel(), places), (len(codes), self.means.size))
