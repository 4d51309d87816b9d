"""Outcomes in sets that each make one table, on the scale that their family works in."""

from dataclasses import dataclass

import numpy as np

from ...._types import Array, Range
from ...tables.raking import Family, Gaps, Margins, Odds, Ratios
from .constants import LARGEST_GAP, LARGEST_SCALE, Constants
from .likelihood import Evidence, Polls, effective_gaps
from .prior import Prior, interactions


@dataclass(frozen=True)
class Block:
    """outcome = origin + unit × the table's column. A last column may hold the remainder."""

    family: Family
    outcomes: Array  # positions
    origin: float
    unit: float
    has_remainder: bool = False
    effect_size: float = 1.0  # an effect that is a gap of one standard deviation between units

    @property
    def width(self) -> int:
        return len(self.outcomes) + self.has_remainder

    def columns(self, outcomes: Array) -> Array:
        """From … × every outcome to … × the table's columns."""
        own = (outcomes[..., self.outcomes] - self.origin) / self.unit
        if not self.has_remainder:
            return own
        return np.concatenate([own, 1 - own.sum(axis=-1, keepdims=True)], axis=-1)

    def restored(self, tables: Array) -> Array:
        """From … × groups × columns to … × the block's outcomes × groups."""
        return self.origin + self.unit * tables[..., : len(self.outcomes)].swapaxes(-1, -2)

    def margins(self, people: Array, outcomes: Array) -> Margins:
        totals = self.columns(outcomes).clip(*self.family.limits).T * people.sum(axis=1)
        return Margins(np.ascontiguousarray(people.T), np.ascontiguousarray(totals))

    def evidence(self, every: Evidence) -> Evidence:
        count = every.estimate.shape[1]
        slopes = (
            self.columns(self.origin + np.eye(count)) - self.columns(np.full(count, self.origin))
        ).T
        cells = np.kron(np.eye(len(every.estimate)), slopes)
        return Evidence(
            self.columns(every.estimate),
            cells @ every.covariance @ cells.T,
            every.representers,
            slopes @ every.residuals @ slopes.T,
            every.residual_df,
            every.df,
        )

    def polls(self, every: Polls, outcomes: int) -> Polls:
        """Those that concern this block, from polls whose cells run over outcomes, then groups."""
        shape = len(every.values), outcomes, every.weights.shape[1] // outcomes
        own = every.weights.reshape(shape)[:, self.outcomes].any(axis=(1, 2))

        def in_table(weights: Array) -> tuple[Array, Array]:
            weights = weights.reshape(shape)[own][:, self.outcomes]
            cells = np.zeros((len(weights), shape[2], self.width))
            cells[..., : len(self.outcomes)] = self.unit * weights.swapaxes(1, 2)
            flat = cells.reshape(len(cells), shape[2] * self.width)
            return flat, self.origin * weights.sum(axis=(1, 2))

        (weights, above), (divisors, below) = in_table(every.weights), in_table(every.divisors)
        return Polls(weights, every.values[own] - above, divisors, every.scales[own] + below)

    def prior(self, margins: Margins, gaps: float, constants: Constants) -> Prior:
        """The usual one, centered on the groups being alike."""
        groups, median = len(margins.people), constants.gap_scale * self.effect_size
        largest = LARGEST_GAP * self.effect_size
        if isinstance(self.family, Odds):
            median = constants.odds_scale * effective_gaps(margins) ** constants.growth
        if not isinstance(self.family, Gaps):  # the effects are logarithms
            largest = min(largest, LARGEST_SCALE)
        center, basis = np.zeros((groups, self.width)), interactions(groups, self.width)
        return Prior(center, basis, gaps * median, constants.scale_spread, gaps * largest)


def blocks_of(
    outcomes: Array, sizes: Array, limits: Range, joint: bool, exhaustive: bool
) -> list[Block]:
    """Shares of one whole are one block, and any other outcome is a block of its own."""
    low, high = limits
    each = np.arange(outcomes.shape[1])
    if joint:
        return [Block(Odds(), each, 0.0, 1.0, not exhaustive)]
    if np.isfinite(high - low):
        return [Block(Odds(), each[[k]], low, high - low, True) for k in each]
    blocks = []
    for k, outcome in enumerate(outcomes.T):
        mean = float(np.average(outcome, weights=sizes))
        spread = float(np.average((outcome - mean) ** 2, weights=sizes) ** 0.5)
        spread = max(spread, 1e-12 * abs(mean), 1e-100)
        if np.isinf(low) and np.isinf(high):
            blocks.append(Block(Gaps(), each[[k]], mean, spread))
        else:
            end, sign = (low, 1) if np.isfinite(low) else (high, -1)
            unit = max(abs(mean - end), 1e-100)
            blocks.append(
                Block(Ratios(), each[[k]], end, sign * unit, False, min(spread / unit, 1))
            )
    return blocks
