"""Estimates that are always possible: a possible table for every unit, added up.

1. Each group's debiased estimate becomes its mean under its error's normal approximation, truncated
   to the range. Each η(z) is truncated likewise, then scaled to average to that target, since
   pushing many noisy values inward would otherwise add up to a bias.
2. The unit's residual is shared out in proportion to each cell's multinomial variance. This is
   raking's first-order step; unlike raking it is linear in the residual, so it adds no bias.
3. A table pushed out of the range is projected back, and what that takes from the totals is
   returned through the units that have room.
"""

from dataclasses import replace

import numpy as np

from ..._runtime import Runtime
from ..._types import Array, Range
from ..inference.dependence import INDEPENDENT
from ..regression.fitted import Regression, Representers
from ..tables.bounds import adds_to_one, with_remainder
from ..tables.projection import project

SMALLEST_START = 1e-7
SCALING_ROUNDS = 200
MAKE_UP_ROUNDS = 3  # each returns most of what is left; few rounds keep an impossible target mild


def positive_mean(mean: Array, sd: Array) -> Array:
    """E[v | v > 0] for normal v: μ + σ pdf(z) / cdf(z) with z = μ / σ (inverse Mills ratio)."""
    from scipy.special import erfcx

    z = np.clip(mean / sd, -1e4, 20)
    return np.where(z < 20, sd * (z + np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))), mean)


def constrained_influence(
    fit: Regression, gains: Array, limits: Range, representers: Representers
) -> Array:
    """The influence values of steps 1 and 2 with the truncation left out.

    Truncation pulls an estimate toward values that are possible, but crediting it with the
    lower variance would give the most confident intervals to the most impossible fits.
    """
    design, solver, u = fit.design, fit.ridge.solver, representers.u
    count, groups = gains.shape[1:3]
    starts = fit.debiased.clip(*limits)
    centers = np.einsum("gsj,gkj->skj", u, starts) / design.units
    influence = u[:, :, None, :] * (starts[:, None] - centers)
    for source in range(count):
        direct = u[:, :, None, :] * gains[:, None, :, :, source]
        # The estimate's slope in η: its own weight, less what the residual hands back.
        functionals = -design.transposed_times(direct.reshape(len(u), -1))
        functionals = functionals.reshape(design.width, -1, count, groups)
        functionals[:, :, source] += representers.functionals.reshape(design.width, -1, groups)
        represented = solver.represent(functionals.reshape(design.width, -1))
        through_fit = design.weights[:, None] * solver.twiced(*represented)
        weights = direct + through_fit.reshape(direct.shape)
        influence += weights * fit.errors[:, source, None, None, None]
    return influence


def constrain(fit: Regression, limits: Range, joint: bool, runtime: Runtime) -> tuple[Array, Array]:
    """Each unit's table, and its slopes in the outcomes (on a last axis).

    With ``joint``, no group's outcomes add up to more than one.
    """
    design, outcomes, means = fit.design, fit.outcomes, fit.debiased
    units, count, groups = means.shape
    forms = np.maximum(np.einsum("gjj->gj", fit.ridge.solver.all_forms()), 0)
    weights = (fit.people / fit.people.sum(axis=0))[:, None, :]
    # The estimates must not depend on which standard errors the user asked for.
    robust = replace(fit, cov_type="HC3")
    influence = robust.influence(fit.overall, (weights * means).sum(axis=0), True)[:, 0]
    low, high = limits
    is_whole = bool(np.isfinite(high - low))
    sign, origin = (1, low) if np.isfinite(low) else (-1, high)
    span = high - low if is_whole else np.abs(outcomes - origin).mean() or 1.0
    levels = [sign * (values - origin) / span for values in (outcomes, means)]
    errors = [values / span for values in (fit.residuals, INDEPENDENT.terms(influence))]
    tables, gains = np.empty(means.shape), np.zeros((units, count, groups, count))
    blocks = [slice(0, count)] if joint else [slice(k, k + 1) for k in range(count)]
    for block in runtime.track(blocks, len(blocks), "Reconciling"):
        y, eta = [values[:, block] for values in levels]
        residuals, terms = [values[:, block] for values in errors]
        if is_whole and not adds_to_one(y):
            y, eta = with_remainder(y), with_remainder(eta)
            residuals, terms = with_remainder(residuals, 0), with_remainder(terms, 0)
        variances = forms[:, None] * (design.weights @ residuals**2 / fit.ridge.df_resid)[:, None]
        start = _starting_values(eta, variances, (terms**2).sum(axis=0), weights, is_whole)
        table, gain = _reconcile(start, np.maximum(y, 0), design.shares, weights, is_whole)
        kept = block.stop - block.start
        tables[:, block] = table[:, :kept]
        # A remainder falls by whatever the listed outcomes gain.
        remainder = gain[:, :kept, :, kept:].sum(axis=-1, keepdims=True)
        gains[:, block, :, block] = gain[:, :kept, :, :kept] - remainder
    return (origin + sign * span * tables).clip(low, high), gains


def _starting_values(
    eta: Array, variances: Array, overall_variances: Array, weights: Array, is_whole: bool
) -> Array:
    # Where η is more negative than noise explains, the model is wrong by at least that much.
    misfit = np.maximum((weights * np.where(eta < 0, eta**2 - variances, 0)).sum(axis=0), 0)
    target = positive_mean((weights * eta).sum(axis=0), np.sqrt(overall_variances + misfit) + 1e-9)
    target = np.maximum(target, SMALLEST_START)
    start = np.maximum(positive_mean(eta, np.sqrt(variances) + 1e-9), SMALLEST_START)
    if not is_whole:
        return start * target / (weights * start).sum(axis=0)
    target /= target.sum(axis=0)
    for _ in range(SCALING_ROUNDS):
        start /= start.sum(axis=1, keepdims=True)
        factors = target / (weights * start).sum(axis=0)
        if np.abs(factors - 1).max() < 1e-9:
            break
        start *= factors
    return np.maximum(start, SMALLEST_START)


def _reconcile(
    start: Array, outcomes: Array, shares: Array, weights: Array, is_whole: bool
) -> tuple[Array, Array]:
    """Tables and gains for non-negative outcomes, which add up to a whole or stand alone."""
    count, groups = start.shape[1:]
    if not is_whole:
        gains = start / np.einsum("gkj,gj->gk", start, shares)[:, :, None]
        return gains * outcomes[:, :, None], gains[..., None]
    start /= start.sum(axis=1, keepdims=True)
    cells = start.transpose(0, 2, 1)
    variances = cells[..., None] * (np.eye(count) - cells[:, :, None, :])
    expected = np.einsum("gkj,gj->gk", start, shares)
    # The added term fills the direction in which shares of a whole cannot move.
    pooled = np.einsum("gj,gjkl->gkl", shares, variances) + expected[:, :, None] * expected[:, None]
    gains = (variances @ np.linalg.inv(pooled)[:, None]).transpose(0, 2, 1, 3)
    free = start + np.einsum("gkjl,gl->gkj", gains, outcomes - expected)
    free += start * (outcomes.sum(axis=1) - 1)[:, None, None]
    metric = (start / np.maximum(shares, 1e-6)[:, None, :])[..., None] * np.eye(groups)
    shift = np.zeros((count, groups))
    for _ in range(MAKE_UP_ROUNDS + 1):
        tables = project(free + start * shift, metric, shares, outcomes, (0, 1), joint=True)
        lost = (weights * (free - tables)).sum(axis=0)
        if np.abs(lost).max() < 1e-10:
            break
        shift += lost / (weights * start).sum(axis=0)
    return tables, gains
