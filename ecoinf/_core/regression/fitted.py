"""A fitted regression, with the representers and influence values of means made from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Array
from ..inference.dependence import INDEPENDENT, Dependence
from ..tables.regions import Regions
from .kronecker import Kronecker
from .penalty import SMALLEST_SLACK
from .ridge import Ridge, blas_threads_for

FEW_EFFECTIVE_UNITS = 2
LARGE_SECOND_MOMENT = 1000


@dataclass(frozen=True)
class Representers:
    """For each group j in some regions: u = N x_j / mean(N x_j), and the Riesz representer α = w a,
    where a = A G⁻¹M and M = Σ u e_j ⊗ φ. The plug-in estimate is mean(α y)."""

    u: Array  # units × regions × groups, like a
    a: Array
    coefficients: Array  # width × (regions · groups)
    functionals: Array  # M, of the same shape


@dataclass(frozen=True)
class Regression:
    """The ridge regression. Subclasses put another η in its place and keep its representers."""

    ridge: Ridge
    people: Array  # units × groups
    outcomes: Array  # units × outcomes
    cov_type: str = "HC3"  # which residuals the standard errors are made from
    dependence: Dependence = INDEPENDENT

    @property
    def design(self) -> Kronecker:
        return self.ridge.design

    @property
    def coefficients(self) -> Array:
        return self.ridge.coefficients

    @cached_property
    def means(self) -> Array:
        """η(z): units × outcomes × groups."""
        return self.design.group_means(self.coefficients)

    def means_at(self, basis: Array) -> Array:
        design = Kronecker(np.empty((len(basis), self.design.groups)), basis, basis[:, 0])
        return design.group_means(self.coefficients)

    @property
    def is_plain(self) -> bool:
        return type(self) is Regression

    @property
    def sees_own_unit(self) -> bool:
        """Whether η at a unit was fitted to that unit's outcome, which shrinks its residual."""
        return True

    @property
    def weights_twice(self) -> bool:
        """Whether errors use ℓ = 2α − H′α, the weight of y in the debiased estimate, or α."""
        return self.sees_own_unit and self.cov_type not in ("HC0", "HC1")

    @property
    def df_inference(self) -> float:
        return self.dependence.df(self.ridge.df_resid)

    @cached_property
    def residuals(self) -> Array:
        return self.outcomes - np.einsum("gkj,gj->gk", self.means, self.design.shares)

    @cached_property
    def loo_residuals(self) -> Array:
        return self.ridge.left_out(self.residuals) if self.sees_own_unit else self.residuals

    @property
    def errors(self) -> Array:
        """The residuals that standard errors are made from (MacKinnon and White 1985): r for HC0,
        r √(m / df) for HC1, r / √(1 − h) for HC2, and otherwise r / (1 − h), as in HC3."""
        residuals, left_out = self.residuals, self.loo_residuals
        if self.cov_type == "HC0" or not self.sees_own_unit:
            return residuals
        if self.cov_type == "HC1":
            return residuals * np.sqrt(np.count_nonzero(self.design.weights) / self.ridge.df_resid)
        if self.cov_type == "HC2":
            slack = 1 - self.ridge.solver.leverage
            return left_out * np.sqrt(np.where(slack > SMALLEST_SLACK, slack, 1))[:, None]
        return left_out

    @cached_property
    def debiased(self) -> Array:
        """Values whose people-weighted mean over any set of units is its debiased estimate."""
        # mean(α r) = M′G⁻¹A′W r, so one regression of the residuals debiases every subset at once.
        return self.means + self.design.group_means(self.ridge.solver.regress(self.residuals))

    @cached_property
    def overall(self) -> Representers:
        with blas_threads_for(self.design):
            return self._represent(Regions.whole(self.design.units), np.zeros(1, dtype=int))

    def representers(self, regions: Regions, chosen: Array) -> Representers:
        return self.overall if regions.is_whole else self._represent(regions, chosen)

    def riesz(self, representers: Representers) -> Array:
        """α: units × regions × groups."""
        return self.design.weights[:, None, None] * representers.a

    @cached_property
    def second_moments(self) -> Array:
        """The larger of mean(α²) and ν² = mean(2 u a(e_j, z) − w a²), for each group overall."""
        overall, weights = self.overall, self.design.weights
        # A penalty shrinks α just where overlap is worst; the orthogonal estimate ν² undoes that.
        inner = (overall.functionals * overall.coefficients).sum(axis=0)
        squares = overall.a[:, 0] ** 2
        return np.maximum(weights**2 @ squares, 2 * inner - weights @ squares) / len(weights)

    @property
    def extrapolates(self) -> Array:
        """Groups whose share varies too little for the data to say much about them."""
        # Few effective units are less of a worry where the group is sometimes the majority.
        minority = self.design.shares.max(axis=0) < 0.5
        fewest = np.where(minority, FEW_EFFECTIVE_UNITS, 1 / FEW_EFFECTIVE_UNITS)
        return self.second_moments > np.minimum(LARGE_SECOND_MOMENT, self.design.units / fewest)

    def shrinkage(self, coefficients: Array, twiced: bool) -> Array:
        """What the penalty hides of areas' differences from the whole: width × regions × groups.

        Read as a prior, the penalty gives each coefficient the variance σ²/λ. An area's estimate
        misses a known part of each, so its bias has σ² times these values' cross-products for a
        covariance. ``coefficients`` are those of the areas' representers.
        """
        design, solver = self.design, self.ridge.solver
        own = coefficients.reshape(design.width, -1, design.groups)
        missed = design.penalized[:, None, None] * (own - self.overall.coefficients[:, None])
        if twiced:
            again = solver.coefficients_of(missed.reshape(design.width, -1)).reshape(own.shape)
            missed = solver.penalty * design.penalized[:, None, None] * again
        return missed * np.sqrt(solver.penalty) / design.units

    @cached_property
    def residual_covariance(self) -> Array:
        df = self.ridge.df_resid if self.sees_own_unit else np.count_nonzero(self.design.weights)
        return self.residuals.T * self.design.weights @ self.residuals / df

    def influence(self, representers: Representers, estimates: Array, twiced: bool) -> Array:
        """u (η − β) + α e for the `errors` e, with 2α − H′α in place of α if `twiced`:
        units × regions × outcomes × groups."""
        a = representers.a
        if twiced:
            flat = self.ridge.solver.twiced(a.reshape(len(a), -1), representers.coefficients)
            a = flat.reshape(a.shape)
        weighted = self.design.weights[:, None] * self.errors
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
            functionals[each, :, position, each] = design[rows].basis_sums(weights)
        flat = functionals.reshape(design.width, -1)
        a, coefficients = self.ridge.solver.represent(flat)
        return Representers(u, a.reshape(u.shape), coefficients, flat)
