"""A prior centered on a reference table, and the weight that the data leaves it."""

from dataclasses import dataclass, replace

import numpy as np

from ...._types import Array
from ...tables.raking import Gaps, Odds
from .blocks import Block
from .constants import Constants
from .prior import Prior, helmert

PRIOR_WEIGHT = 0.8  # the chance that a reference fits, before the data is seen
SMALL_SURVEY, LARGE_SURVEY = 10, 1000  # people in a group


@dataclass(frozen=True)
class Reference:
    values: Array  # groups × outcomes; NaN for a group or an outcome that it lacks
    scale: str  # "counts"; "means", which for shares are of each group; or other "shares"

    def prior(self, block: Block, usual: Prior, constants: Constants) -> Prior | None:
        """The usual prior, but for the contrasts that the reference has. None if it has none."""
        own = self.values[:, block.outcomes]
        groups, columns = ~np.isnan(own).all(axis=1), np.flatnonzero(~np.isnan(own).all(axis=0))
        if not len(columns):
            return None
        effects, variances, members = self._effects(block, own[groups][:, columns], columns)
        chosen = np.eye(len(groups))[groups]
        across = _contrasts_between(members)
        basis = np.kron(helmert(len(chosen)) @ chosen, across)
        to_gaps = np.kron(helmert(len(chosen)), across @ members.T)
        # Along these axes a survey's errors are independent. Each gap is shrunk by its own.
        errors, axes = np.linalg.eigh(to_gaps * variances.ravel() @ to_gaps.T)
        basis, gaps, errors = axes.T @ basis, axes.T @ to_gaps @ effects.ravel(), errors.clip(0)
        signal = max(usual.median**2, np.mean(gaps**2) - errors.mean())
        reliability = signal / (signal + errors)
        gaps, errors = reliability * gaps, reliability * errors
        size = min(np.sqrt(np.mean(gaps**2)), usual.largest)
        typical = constants.reference_floor * usual.median + constants.reference_slope * size
        others = _complement(basis, usual.basis)
        medians = np.append(np.sqrt(typical**2 + errors), np.full(len(others), usual.median))
        return replace(
            usual,
            center=(constants.reference_share * gaps @ basis).reshape(usual.center.shape),
            basis=np.vstack([basis, others]) * medians[:, None] / medians.max(),
            median=float(medians.max()),
            spread=constants.reference_spread,
        )

    def _effects(self, block: Block, table: Array, columns: Array) -> tuple[Array, Array, Array]:
        """Groups × sets of the block's columns: effects and their variances; and those sets."""
        members = np.eye(block.width)[columns]
        if self.scale == "counts":  # Haldane and Anscombe's correction, and Woolf's variance
            return np.log(table + 0.5), 1 / (table + 0.5), members
        table = (table - block.origin) / block.unit
        if isinstance(block.family, Gaps):
            return table, np.zeros(table.shape), members
        if isinstance(block.family, Odds) and self.scale == "means" and len(columns) < block.width:
            rest = 1 - table.sum(axis=1, keepdims=True)
            if len(columns) == 1 or (len(columns) == block.width - 1 and rest.max() > 0.02):
                table = np.hstack([table, rest.clip(0)])
                members = np.vstack([members, 1 - members.sum(axis=0)])
        # A zero is taken as a count of none among as few people as could give the row's shares.
        is_zero, half = table <= 0, 0.5 / _least_denominators(table)
        return np.log(np.where(is_zero, half, table)), np.where(is_zero, 2.0, 0.0), members


def weight_of(reference: Prior, usual: Prior, effects: Array) -> float:
    """The probability that the reference's prior is the right one, from draws under it.

    The two models share their likelihood, so the Bayes factor for the usual prior is the posterior
    mean of its density over the reference's. A few draws could decide that mean, and so the seed
    could. The highest tenth are therefore capped, which errs in the reference's favor.
    """
    from scipy.special import expit, logsumexp

    # An empty cell's effect is unknown, and is taken where the reference would have it.
    effects = np.where(np.isneginf(effects), reference.center, effects)
    log_ratios = usual.log_density(effects) - reference.log_density(effects)
    capped = np.minimum(log_ratios, np.quantile(log_ratios, 0.9))
    log_factor = logsumexp(capped) - np.log(len(effects))
    return float(expit(np.log(PRIOR_WEIGHT / (1 - PRIOR_WEIGHT)) - log_factor))


def _least_denominators(shares: Array) -> Array:
    """For each row, the least n of which every share is a whole number, up to `LARGE_SURVEY`."""
    sizes = np.arange(1, LARGE_SURVEY + 1)
    counts = shares[:, :, None] * sizes
    fits = (np.abs(counts - counts.round()) < 1e-6).all(axis=1) | (sizes == LARGE_SURVEY)
    return np.maximum(sizes[fits.argmax(axis=1), None], SMALL_SURVEY)


def _contrasts_between(members: Array) -> Array:
    """Orthonormal contrasts of the columns that are constant within each set."""
    if len(members) == 1:
        return members
    contrasts = helmert(len(members)) @ (members / members.sum(axis=1, keepdims=True))
    return np.linalg.qr(contrasts.T)[0].T


def _complement(part: Array, whole: Array) -> Array:
    """Orthonormal rows that span what is left of the whole's rows without the part's."""
    return np.linalg.svd(part @ whole.T)[2][len(part) :] @ whole
