"""From a fitted regression to estimates, their representers and their influence values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from .kronecker import Kronecker
from .regions import Regions
from .ridge import Ridge


@dataclass(frozen=True)
class Representers:
    """For each group in some regions: u, and the Riesz representer α = w a."""

    u: Array  # units × regions × groups, like a
    a: Array
    coefficients: Array  # width × (regions · groups)
    functionals: Array  # M, of the same shape


@dataclass(frozen=True)
class Covariance:
    kind: str
    clusters: Regions | None = None

    def terms(self, influence: Array) -> Array:
        """Independent terms whose cross-products are the covariance."""
        terms = (influence - influence.mean(axis=0)) / len(influence)
        if self.clusters is None:
            return terms
        return self.clusters.sums(terms) * np.sqrt(self.clusters.count / (self.clusters.count - 1))


@dataclass(frozen=True)
class Fit:
    method: str
    ridge: Ridge
    people: Array  # units × groups
    outcomes: Array  # units × outcomes
    means: Array  # η(z): units × outcomes × groups
    covariance: Covariance
    cross_fitted: bool = False
    coefficients: Array | None = None  # of η, where they are not the ridge regression's

    @property
    def is_plain(self) -> bool:
        return not self.cross_fitted and self.coefficients is None

    @property
    def weights_twice(self) -> bool:
        """Whether errors use ℓ = 2α − H′α, the weight of y in the debiased estimate, or α."""
        return self.method == "dml" and not self.cross_fitted and self.covariance.kind != "HC0"

    def means_at(self, basis: Array) -> Array:
        """η(z) for rows of the basis."""
        design = Kronecker(np.empty((len(basis), self.design.groups)), basis, basis[:, 0])
        own = self.coefficients
        return design.group_means(self.ridge.coefficients if own is None else own)

    @property
    def design(self) -> Kronecker:
        return self.ridge.design

    @property
    def df_inference(self) -> float:
        clusters = self.covariance.clusters
        return self.ridge.df_resid if clusters is None else clusters.count - 1

    @cached_property
    def residuals(self) -> Array:
        return self.outcomes - np.einsum("gkj,gj->gk", self.means, self.design.shares)

    @cached_property
    def honest_residuals(self) -> Array:
        """Residuals that the unit's own outcome has not shrunk."""
        return self.residuals if self.cross_fitted else self.ridge.left_out(self.residuals)

    @property
    def errors(self) -> Array:
        """The residuals that standard errors are made from."""
        return self.residuals if self.covariance.kind == "HC0" else self.honest_residuals

    @cached_property
    def unit_estimates(self) -> Array:
        """Values whose people-weighted mean over any set of units is the estimate for that set."""
        if self.method != "dml":
            return self.means
        # mean(α r) = M′G⁻¹A′W r, so one regression of the residuals debiases every subset at once.
        return self.means + self.design.group_means(self.ridge.solver.regress(self.residuals))

    @cached_property
    def overall(self) -> Representers:
        return self._represent(Regions.whole(self.design.units), np.zeros(1, dtype=int))

    def estimates(self, regions: Regions) -> Array:
        return regions.means(self.unit_estimates, self.people)

    def representers(self, regions: Regions, chosen: Array) -> Representers:
        is_whole = regions.count == 1 and regions.codes.min() == 0
        return self.overall if is_whole else self._represent(regions, chosen)

    def scores(self, representers: Representers) -> Array:
        """Units × regions × outcomes × groups, averaging to the estimates."""
        u = representers.u[:, :, None, :]
        alpha = (self.design.weights[:, None, None] * representers.a)[:, :, None, :]
        if self.method == "riesz":
            return alpha * self.outcomes[:, None, :, None]
        if self.method != "dml":
            return u * self.unit_estimates[:, None]
        return u * self.means[:, None] + alpha * self.residuals[:, None, :, None]

    def influence(self, representers: Representers, estimates: Array) -> Array:
        """Influence values, shaped like the scores."""
        if self.covariance.kind == "scores":
            return self.scores(representers)
        a, residuals = representers.a, self.errors
        if self.weights_twice:
            a = self.ridge.solver.twiced(a.reshape(len(a), -1), representers.coefficients).reshape(
                a.shape
            )
        weighted = self.design.weights[:, None] * residuals
        influence = representers.u[:, :, None, :] * (self.means[:, None] - estimates)
        influence += a[:, :, None, :] * weighted[:, None, :, None]
        return influence

    def _represent(self, regions: Regions, chosen: Array) -> Representers:
        design = self.design
        u = np.zeros((design.units, len(chosen), design.groups))
        functionals = np.zeros((design.groups, design.terms, len(chosen), design.groups))
        each = np.arange(design.groups)
        for position, region in enumerate(chosen):
            rows = regions.members(region)
            people = self.people[rows]
            totals = people.sum(axis=0)
            u[rows, position] = weights = people * design.units / np.where(totals > 0, totals, 1)
            functionals[each, :, position, each] = weights.T @ design.basis[rows]
        flat = functionals.reshape(design.width, -1)
        a, coefficients = self.ridge.solver.represent(flat)
        return Representers(u, a.reshape(u.shape), coefficients, flat)
