"""The likelihood: the debiased estimate as a biased and noisy reading of the truth, and polls."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._types import Array
from .prior import BIAS_DF, MOST_GAPS, SATURATION, Constants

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
    """In gaps between groups, turned and scaled so that σν is 1 and errors are uncorrelated."""

    to_gaps: Array  # gaps × cells
    neighborhood: Array  # the cells if groups within a unit did not differ
    seen: Array  # the estimate's gaps, less those of `neighborhood`
    scales: Array
    df: float
    exaggeration: float  # the most by which confounding lengthens the gaps, on average
    saturation: float  # their length at which that levels off
    polls: Polls

    @classmethod
    def of(
        cls,
        evidence: Evidence,
        neighborhood: Array,
        overall: Array,
        polls: Polls,
        confounding: float,
        constants: Constants,
    ) -> Self:
        """``overall`` has the outcomes' means, which matter if they are shares of a whole."""
        groups = helmert(len(neighborhood))
        groups = _whitener(groups @ evidence.representers @ groups.T) @ groups
        to_gaps = np.kron(groups, _outcome_whitener(evidence, overall))
        variances, axes = np.linalg.eigh(to_gaps @ evidence.covariance @ to_gaps.T)
        to_gaps, count = axes.T @ to_gaps, len(variances)
        # With few units for each gap, the smallest variances are small by chance.
        typical = max(variances.sum() / max(count, 1), 1e-3 / (evidence.residual_df + 1))
        variances = variances.clip(0) + (typical - variances) * count / (count + evidence.df)
        usual = constants.bias * np.clip(count, 1, MOST_GAPS) ** constants.bias_growth
        bias = confounding * usual
        share = bias**2 / (bias**2 + typical)
        unsure = 1 / BIAS_DF + 1 / evidence.residual_df  # of the bias, and of its unit σ
        df = 1 / (share * unsure + (1 - share) / evidence.df)
        seen = to_gaps @ (evidence.estimate - neighborhood).ravel()
        error = confounding * np.sqrt(usual**2 + typical)
        exaggeration, saturation = constants.exaggeration * error, SATURATION * error
        return cls(
            to_gaps,
            neighborhood.ravel(),
            seen,
            np.sqrt(variances + bias**2),
            df,
            exaggeration,
            saturation,
            polls,
        )

    def __call__(self, cells: Array) -> tuple[Array, Array]:
        """The log likelihood of each row of cells, and its gradient."""
        gaps, gain, reach, errors, weight = self._errors(cells)
        pull = weight * errors / self.scales
        pull = pull * (1 + gain) - gaps * gain / reach * (pull * gaps).sum(axis=1, keepdims=True)
        misses, below = self.polls.misses(cells)
        value = (self.df + len(self.seen)) / 2 * np.log(weight[:, 0]) - (misses**2).sum(axis=1) / 2
        polled = misses / below @ self.polls.weights + misses**2 / below @ self.polls.divisors
        return value, pull @ self.to_gaps + polled

    def root(self, cells: Array) -> Array:
        """R such that R′R is about the curvature near these rows of cells."""
        _, gain, _, _, weight = self._errors(cells)
        factor = np.sqrt(weight.mean()) * (1 + gain.mean() / 2)
        polled = self.polls.weights / np.median(self.polls.misses(cells)[1], axis=0)[:, None]
        return np.vstack([factor * self.to_gaps / self.scales[:, None], polled])

    def _errors(self, cells: Array) -> tuple[Array, ...]:
        gaps = (cells - self.neighborhood) @ self.to_gaps.T
        # Context tends to work in the direction of a group's own gap.
        reach = (gaps**2).sum(axis=1, keepdims=True) + self.saturation**2 + 1e-300
        gain = self.exaggeration / np.sqrt(reach)
        errors = (self.seen - gaps * (1 + gain)) / self.scales
        weight = (self.df + len(self.seen)) / (self.df + (errors**2).sum(axis=1, keepdims=True))
        return gaps, gain, reach, errors, weight


def helmert(size: int) -> Array:
    """Orthonormal contrasts, one to a row."""
    steps = np.arange(1, size)[:, None]
    rows = (np.arange(size) < steps) - steps * (np.arange(size) == steps)
    return rows / np.sqrt(steps * (steps + 1))


def _outcome_whitener(evidence: Evidence, overall: Array) -> Array:
    if len(overall) == 1:
        return 1 / np.sqrt(evidence.residuals + LEAST_VARIANCE)
    # Shares have one outcome too many. The largest goes, as it has the most rounding error.
    overall = overall / overall.sum()
    kept = np.eye(len(overall))[(overall > 0) & (np.arange(len(overall)) != overall.argmax())]
    kept = _whitener(kept @ (np.diag(overall) - np.outer(overall, overall)) @ kept.T) @ kept
    variances, axes = np.linalg.eigh(kept @ evidence.residuals @ kept.T)
    count = len(variances)
    shrinkage = max(count - 1, 0) / (count + evidence.residual_df) / 2
    variances = variances + shrinkage * (variances.sum() / max(count, 1) - variances)
    return (axes / np.sqrt(variances.clip(0) + LEAST_VARIANCE)).T @ kept


def _whitener(covariance: Array) -> Array:
    scale = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    return (axes / np.sqrt(np.maximum(variances, 1e-12))).T / scale
