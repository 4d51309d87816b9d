"""The share of the people at which a group's preferred candidate draws level.

With the group at a share s, and the others in their present proportions, the candidate's lead over
a rival, per person, is s·a + (1 − s)·b. Here a and b are the leads per person, turnout included,
in the group and among the others. The lead is zero at s = b / (b − a).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.inference.steps import Step
from .._core.inference.uncertainty import Draws
from .._estimands.functionals import Functionals
from .._types import Array, Range

GRID = np.linspace(0, 1, 201)


@dataclass(frozen=True)
class Threshold:
    """Each matrix has a row for each candidate, the preferred one first, and a column for each of
    the means; it gives the candidate's votes per person."""

    means: Functionals
    in_group: Array
    in_others: Array

    @cached_property
    def votes(self) -> Array:
        """(Group, others) × candidates, per person."""
        return (
            self._step(np.vstack([self.in_group, self.in_others]))
            .apply(self.means.values)[0]
            .reshape(2, -1)
        )

    @property
    def estimate(self) -> float:
        """NaN if the votes are unknown, and infinite if no share is enough."""
        return float(_level_from(self.votes).max())

    @property
    def support(self) -> Array:
        """For the candidate among the group's voters and the others', as tables give it."""
        sides = np.array([self.in_group, self.in_others])
        step = Step(sparse.csr_matrix(sides[:, 0]), 0.0, sparse.csr_matrix(sides.sum(axis=1)))
        return self.means.uncertainty.then(step).values

    @property
    def rival(self) -> int:
        """The last to be overtaken; of those that never lead, the strongest among the others."""
        return 1 + int(np.lexsort([self.votes[1, 1:], _level_from(self.votes)])[-1])

    def interval(self, alpha: float) -> Range:
        """Quantiles of the draws' own thresholds, or else the shares at which the lead's interval
        holds zero (Fieller's method)."""
        if np.isnan(self.estimate):
            return np.nan, np.nan
        uncertainty = self.means.uncertainty
        if isinstance(uncertainty, Draws):
            samples = uncertainty.then(
                self._step(np.vstack([self.in_group, self.in_others]))
            ).samples
            needed = _level_from(samples.reshape(len(samples), 2, -1)).max(axis=-1).clip(max=1)
            lower, upper = np.quantile(needed, [alpha / 2, 1 - alpha / 2])
        else:
            votes = self._at(GRID)
            leads = uncertainty.then(self._step(np.vstack(votes[:, :1] - votes[:, 1:])))
            least, most = (end.reshape(len(GRID), -1) for end in leads.interval(alpha, False))
            lower = 1 - _last_below_zero(-most.min(axis=1)[::-1])
            upper = _last_below_zero(least.min(axis=1))
        return np.minimum(lower, min(self.estimate, 1)), np.maximum(upper, min(self.estimate, 1))

    def curve(self, shares: Array, alpha: float) -> pd.DataFrame:
        """The candidate's share of the votes, and lead over whoever is strongest at each share."""
        votes, each = self._at(shares), np.arange(len(shares))
        expected = votes @ np.nan_to_num(self.means.values)
        rivals, cast = 1 + expected[:, 1:].argmax(axis=1), sparse.csr_matrix(votes.sum(axis=1))
        share, lead = (
            self.means.uncertainty.then(Step(sparse.csr_matrix(top), 0.0, cast))
            for top in (votes[:, 0], votes[:, 0] - votes[each, rivals])
        )
        lower, upper = lead.interval(alpha, False)
        columns = {"group_share": shares, "share": share.values, "margin": lead.values}
        return pd.DataFrame({**columns, "ci_lower": lower, "ci_upper": upper})

    def _at(self, shares: Array) -> Array:
        """Shares × candidates × means."""
        return shares[:, None, None] * self.in_group + (1 - shares[:, None, None]) * self.in_others

    @staticmethod
    def _step(matrix: Array) -> Step:
        return Step(sparse.csr_matrix(matrix))


def _level_from(votes: Array) -> Array:
    """Against each rival, the least share from which on the first candidate is not behind."""
    a, b = np.moveaxis(votes[..., :1] - votes[..., 1:], -2, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        level = np.where(b >= 0, 0, b / (b - a))
    is_never = (a < 0) | ((a == 0) & (b < 0))
    return np.where(np.isnan(a + b), np.nan, np.where(is_never, np.inf, level))


def _last_below_zero(values: Array) -> float:
    """The share after which the values on the grid stay at zero or above."""
    if np.isnan(values).any():
        return np.nan
    below = np.flatnonzero(values < 0)
    if not len(below):
        return 0.0
    if (at := below[-1]) == len(GRID) - 1:
        return 1.0
    return float(np.interp(0, values[at : at + 2], GRID[at : at + 2]))
