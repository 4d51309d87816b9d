"""Goodman's regression and homogeneous units: least squares within each region, with errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._core.dependence import FEW_CLUSTERS
from .._core.steps import evaluate
from .._estimands.functionals import Functionals
from .._types import Array, Interval

CHUNK = 2_000_000  # cells of influence values


@dataclass(frozen=True)
class Simple:
    """An estimator whose means are weighted sums of their own region's outcomes."""

    estimates: Functionals
    weights: Array  # units × groups; NaN throughout a region that gives the group no mean
    residuals: Array  # units × outcomes × groups, as if the unit were left out
    parameters: int

    @classmethod
    def goodman(cls, estimates: Functionals) -> "Simple":
        data, regions = estimates.data, estimates.regions
        shares, fitted = data.design.shares, np.zeros(data.outcomes.shape)
        weights = np.zeros(shares.shape)
        for units in map(regions.members, range(regions.count)):
            root = np.sqrt(data.design.weights[units, None])
            scaled, present = root * shares[units], shares[units].any(axis=0)
            own = root * np.linalg.pinv(scaled, 1e-15 * max(scaled.shape)).T
            fitted[units] = shares[units] @ (own.T @ data.outcomes[units])
            is_determined = round((own * shares[units]).sum()) == present.sum()
            weights[units] = np.where(present & is_determined, own, np.nan)
        leverage = np.nansum(weights * shares, axis=1)[:, None, None]
        residuals = _left_out((data.outcomes - fitted)[:, :, None], leverage)
        return cls(estimates, weights, residuals, shares.shape[1])

    @classmethod
    def homogeneous(cls, estimates: Functionals, alike: Array) -> "Simple":
        data, regions = estimates.data, estimates.regions
        people, each = data.sizes[:, None] * alike, data.outcomes[:, :, None]
        totals = regions.sums(people)
        weights = people / np.where(totals > 0, totals, np.nan)[regions.codes]
        residuals = each - regions.means(each, people)[regions.codes]
        return cls(estimates, weights, _left_out(residuals, weights[:, None]), 1)

    @cached_property
    def means(self) -> Array:
        outcomes = self.estimates.data.outcomes
        return self.estimates.regions.sums(outcomes[:, :, None] * self.weights[:, None])

    def interval(self, alpha: float) -> Interval:
        """HC3 errors, with the fit's dependence between units, and t quantiles."""
        from scipy.special import stdtrit

        values, jacobian = evaluate(self.estimates.steps, self.means)
        dependence = self.estimates.fit.regression.dependence
        weights = np.broadcast_to(self.weights[:, None], (len(self.weights), *self.means.shape[1:]))
        moved = np.where(weights == 0, 0, weights * self.residuals)
        influence = sparse.csc_matrix(self._spread(moved) @ jacobian.T)
        used = sparse.csc_matrix(self._spread(1.0 * (weights != 0)) @ abs(jacobian).T)
        variance = np.asarray(influence.power(2).sum(axis=0)).ravel()
        # A contrast of two means has no more degrees of freedom than the one with fewer units.
        counts = self.estimates.regions.sums(1.0 * (weights != 0)).ravel()
        involved = np.split(jacobian.indices, jacobian.indptr[1:-1])
        df = np.array([min(counts[at], default=0) - self.parameters for at in involved])
        step = max(1, CHUNK // len(weights))
        region = [at[0] // self.means[0].size if len(at) else 0 for at in involved]
        is_thin, clusters = dependence.thin(self.estimates.regions)[region], dependence.clusters
        for start in range(0, len(values) if dependence.name else 0, step):
            own, most = slice(start, start + step), np.array(dependence.df(np.inf))
            if clusters is not None:
                seen = (clusters.sums(used[:, own].toarray()) > 0).sum(axis=0)
                is_thin[own] |= seen < min(FEW_CLUSTERS, clusters.count)
                most = np.where(is_thin[own], most, seen - 1)
            terms = dependence.terms(len(weights) * influence[:, own].toarray())
            # Influence values cancel within too few clusters, so their own variance is added.
            variance[own] *= is_thin[own]
            variance[own] += (terms * dependence.linked(terms)).sum(axis=0)
            df[own] = np.minimum(df[own], most)
        reach = stdtrit(np.where(df >= 1, df, np.nan), 1 - alpha / 2) * np.sqrt(variance)
        return values - reach, values + reach

    def _spread(self, values: Array) -> sparse.csr_matrix:
        """Units × all the regions' means, from each unit's values for those of its own."""
        codes, cells = self.estimates.regions.codes, values[0].size
        units = np.flatnonzero(codes >= 0)
        places = np.repeat(units, cells), (codes[units, None] * cells + np.arange(cells)).ravel()
        return sparse.csr_matrix((values[units].ravel(), places), (len(codes), self.means.size))


def _left_out(residuals: Array, leverage: Array) -> Array:
    """NaN for a unit that decides its own fitted value, and so shows no error."""
    slack = np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
    return residuals / slack
