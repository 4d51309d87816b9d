"""The likelihood: the debiased estimate as a biased and noisy reading of the truth, and polls."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._types import Array
from ...tables.raking import Margins
from .constants import BIAS_DF, MOST_GAPS, NEGLIGIBLE, SATURATION, Constants

LEAST_VARIANCE = 1e-8  # of the residuals, over that of one person's outcome


@dataclass(frozen=True)
class Evidence:
    """What the regression says of a table, whose cells run over groups and then outcomes."""

    estimate: Array  # groups × outcomes
    covariance: Array  # cells × cells, from sampling
    representers: Array  # N = mean(α α′): groups × groups
    residuals: Array  # Σ: outcomes × outcomes
    residual_df: float
    df: float  # of the covariance


@dataclass(frozen=True)
class Polls:
    """Each misses by (value − weights · cells) / (scale + divisors · cells) standard errors."""

    weights: Array  # polls × cells
    values: Array
    divisors: Array  # polls × cells; zero unless the poll is of a quotient
    scales: Array

    def misses(self, cells: Array) -> tuple[Array, Array]:
        """For each row of cells, and the divisors that gave them."""
        below = np.maximum(self.scales + cells @ self.divisors.T, 1e-12)
        return (self.values - cells @ self.weights.T) / below, below


@dataclass(frozen=True)
class Likelihood:
    """ĝ = g (1 + ρ / √(|g|² + k²)) + L e, where LL′ = V + τ² I and e is Student's t.

    g holds the gaps between groups, less those of the neighborhood model, in units of σν. Each gap
    sets a group and an outcome against larger ones. The errors share one unknown scale, so that
    small errors in some gaps speak for little bias in all. A gap that concerns next to nobody has
    a scale of its own instead, and so leaves the others as they were.
    """

    to_gaps: Array  # gaps × cells
    neighborhood: Array  # the cells if groups within a unit did not differ
    seen: Array  # ĝ
    to_errors: Array  # L⁻¹
    shared: Array  # how far each gap counts toward the common scale, from 0 to 1
    df: float
    exaggeration: float  # ρ: the most by which confounding lengthens the gaps, on average
    saturation: float  # k: their length at which that levels off
    polls: Polls

    @classmethod
    def of(
        cls,
        evidence: Evidence,
        margins: Margins,
        polls: Polls,
        confounding: float,
        constants: Constants,
    ) -> Self:
        to_gaps, sizes = _gaps(evidence, margins)
        bias = confounding * constants.bias * effective_gaps(margins) ** constants.growth  # τ
        is_share = len(margins.totals) > 1
        exaggeration = constants.share_exaggeration if is_share else constants.mean_exaggeration
        count, neighborhood = len(to_gaps), margins.neighborhood_means.ravel()
        sampling = to_gaps @ evidence.covariance @ to_gaps.T
        # With few units for each gap, the smallest variances are small by chance.
        typical = max(sizes @ sampling.diagonal(), 1e-3 / (evidence.residual_df + 1))
        sampling += (typical * np.eye(count) - sampling) * count / (count + evidence.df)
        # The bias is unsure, and so is its unit σ. Sampling error has its own degrees of freedom.
        share = bias**2 / (bias**2 + typical)
        df = 1 / (share * (1 / BIAS_DF + 1 / evidence.residual_df) + (1 - share) / evidence.df)
        return cls(
            to_gaps,
            neighborhood,
            to_gaps @ (evidence.estimate.ravel() - neighborhood),
            _inverse_cholesky(sampling + bias**2 * np.eye(count)),
            sizes**2 / (sizes**2 + (NEGLIGIBLE * sizes.max(initial=0)) ** 2),
            df,
            exaggeration * bias,
            SATURATION * bias,
            polls,
        )

    def __call__(self, cells: Array) -> tuple[Array, Array]:
        """The log likelihood of each row of cells, and its gradient."""
        gaps, squared_length, gain, errors = self._errors(cells)
        squares = errors**2 / self.df
        value = -(self.df + self.shared.sum()) / 2 * np.log1p(squares @ self.shared)
        value -= (self.df + 1) / 2 * np.log1p(squares) @ (1 - self.shared)
        by_expected = (self._weights(errors) * errors) @ self.to_errors
        along = (by_expected * gaps).sum(axis=1, keepdims=True)
        gradient = (by_expected * (1 + gain) - gaps * along * gain / squared_length) @ self.to_gaps
        if len(self.polls.values):
            misses, scales = self.polls.misses(cells)
            value -= (misses**2).sum(axis=1) / 2
            gradient += misses / scales @ self.polls.weights
            gradient += misses**2 / scales @ self.polls.divisors
        return value, gradient

    def root(self, cells: Array) -> Array:
        """R such that R′R is about the curvature near these rows of cells."""
        _, _, gain, errors = self._errors(cells)
        factors = np.sqrt(self._weights(errors).mean(axis=0)) * (1 + gain.mean() / 2)
        polled = self.polls.weights / np.median(self.polls.misses(cells)[1], axis=0)[:, None]
        return np.vstack([factors[:, None] * self.to_errors @ self.to_gaps, polled])

    def _errors(self, cells: Array) -> tuple[Array, Array, Array, Array]:
        gaps = (cells - self.neighborhood) @ self.to_gaps.T
        squared_length = (gaps**2).sum(axis=1, keepdims=True) + self.saturation**2 + 1e-300
        gain = self.exaggeration / np.sqrt(squared_length)
        return gaps, squared_length, gain, (self.seen - gaps * (1 + gain)) @ self.to_errors.T

    def _weights(self, errors: Array) -> Array:
        """Student's t as a normal whose precision falls with the error."""
        common = (self.df + self.shared.sum()) / (self.df + errors**2 @ self.shared)
        own = (self.df + 1) / (self.df + errors**2)
        return self.shared * common[:, None] + (1 - self.shared) * own


def effective_gaps(margins: Margins) -> float:
    """Kish's (Σ n)² / Σ n², where a gap's n is the product of its group's and outcome's sizes."""
    count = 1.0
    for side in (margins.people, margins.totals):
        sizes = np.sort(side.sum(axis=1))[:-1]
        if sizes.any():
            count *= sizes.sum() ** 2 / (sizes @ sizes)
    return min(count, MOST_GAPS)


def _gaps(evidence: Evidence, margins: Margins) -> tuple[Array, Array]:
    """Gaps × cells with the largest first, and each gap's share of the people that gaps concern."""
    groups, group_sizes = _against_larger(margins.people.sum(axis=1))
    groups = _inverse_cholesky(groups @ evidence.representers @ groups.T) @ groups
    outcomes, outcome_sizes = _whitened_outcomes(evidence, margins.totals.sum(axis=1))
    sizes = np.kron(group_sizes, outcome_sizes)
    order = np.argsort(-sizes, kind="stable")
    return np.kron(groups, outcomes)[order], sizes[order] / sizes.sum()


def _against_larger(people: Array) -> tuple[Array, Array]:
    """Each group but the largest, less the mean of those larger than it; and their sizes."""
    order = np.argsort(-people, kind="stable")
    larger = np.tri(len(people), k=-1)[1:] * people[order]
    contrasts = np.eye(len(people))[1:] - larger / larger.sum(axis=1, keepdims=True)
    return contrasts[:, order.argsort()], people[order[1:]]


def _whitened_outcomes(evidence: Evidence, totals: Array) -> tuple[Array, Array]:
    """Sums of outcomes whose residuals are uncorrelated with variance 1; and their sizes."""
    if len(totals) == 1:
        return 1 / np.sqrt(evidence.residuals + LEAST_VARIANCE), np.ones(1)
    # The largest share follows from the others.
    kept = np.argsort(-totals, kind="stable")[1 : np.count_nonzero(totals)]
    shares = totals[kept] / totals.sum()
    multinomial = np.diag(shares) - np.outer(shares, shares)
    residuals = evidence.residuals[np.ix_(kept, kept)]
    # With few units for each outcome, draw their covariance toward the multinomial's shape.
    dispersion = residuals.trace() / max(multinomial.trace(), 1e-300)
    shrinkage = max(len(kept) - 1, 0) / (len(kept) + evidence.residual_df) / 2
    residuals = residuals + shrinkage * (dispersion * multinomial - residuals)
    whitener = _inverse_cholesky(residuals + LEAST_VARIANCE * multinomial)
    return whitener @ np.eye(len(totals))[kept], shares


def _inverse_cholesky(covariance: Array) -> Array:
    """L⁻¹ for LL′ = covariance. Its rows give each variable's residual on those before it."""
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    correlation = (vectors * np.maximum(values, 1e-10)) @ vectors.T
    return np.linalg.inv(np.linalg.cholesky(correlation)) / scale
