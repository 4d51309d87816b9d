"""What is known about some estimates' errors, in general and as posterior draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._types import Array, Interval, Sparse
from .steps import Step, Steps, evaluate, on_draws

ONE_SIGMA = (0.1587, 0.8413)


@dataclass(frozen=True)
class Uncertainty(ABC):
    """Group means in some regions, taken through some steps."""

    means: Array  # regions × outcomes × groups
    steps: Steps

    def then(self, step: Step) -> Self:
        return replace(self, steps=(*self.steps, step))

    @cached_property
    def linearized(self) -> tuple[Array, Sparse]:
        return evaluate(self.steps, self.means)

    @property
    def values(self) -> Array:
        return self.linearized[0]

    @property
    @abstractmethod
    def std_err(self) -> Array: ...

    @property
    @abstractmethod
    def covariance(self) -> Array: ...

    @abstractmethod
    def interval(self, alpha: float, simultaneous: bool) -> Interval: ...

    @abstractmethod
    def pvalues(self, null: float, t: Array) -> Array:
        """Two-sided, against a value that lies ``t`` standard errors away."""

    @property
    def dominant(self) -> Array | None:
        """The share of each variance that is owed to its most influential unit or cluster."""
        return None

    @property
    def data_share(self) -> Array | None:
        """If there is a prior, how much of each estimate's prior variance the data removed."""
        return None

    def simulation_error(self, limits: Array) -> Array:
        """How far another seed would typically move one end of each estimate's interval."""
        return np.zeros(len(limits))


@dataclass(frozen=True)
class Draws(Uncertainty):
    samples: Array  # draws × estimates
    prior: Callable[[], Array | None]  # draws of the group means without the regression's evidence
    effective: float  # independent draws that the samples are worth in the tails
    heavy_tailed: bool = False  # made by a division that leaves the draws unbounded

    @classmethod
    def of(cls, draws: Array, prior: Callable[[], Array | None], effective: float) -> Self:
        """Both are draws × regions × outcomes × groups, with NaN for a group with nobody."""
        return cls(draws.mean(axis=0), (), draws.reshape(len(draws), -1), prior, effective)

    def then(self, step: Step) -> Self:
        heavy_tailed = self.heavy_tailed
        if step.divisor is not None:
            is_part = step.matrix.min() >= 0 and (step.divisor - step.matrix).min() >= 0
            is_part &= not np.any(step.offset)
            heavy_tailed |= not is_part or bool((self.samples < 0).any())
        samples = on_draws((step,), self.samples)
        return replace(super().then(step), samples=samples, heavy_tailed=heavy_tailed)

    @cached_property
    def values(self) -> Array:
        """The draws' means. A ratio's may not exist, so it is the ratio of the means."""
        return self.linearized[0] if self.heavy_tailed else self.samples.mean(axis=0)

    @cached_property
    def std_err(self) -> Array:
        """The draws' standard deviations; for a ratio, half the width of their middle 68%."""
        if not self.heavy_tailed:
            return self.samples.std(axis=0, ddof=1)
        lower, upper = np.quantile(self.samples, ONE_SIGMA, axis=0)
        return (upper - lower) / 2

    @property
    def covariance(self) -> Array:
        if not self.heavy_tailed:
            return np.atleast_2d(np.cov(self.samples.T))
        winsorized = self.samples.clip(*np.quantile(self.samples, [0.025, 0.975], axis=0))
        spread = winsorized.std(axis=0, ddof=1)
        scaled = winsorized * self.std_err / np.where(spread > 0, spread, 1)
        return np.atleast_2d(np.cov(scaled.T))

    def simulation_error(self, limits: Array) -> Array:
        """Half the distance between the quantiles at p ± √(p (1 − p) / effective draws)."""
        ordered, count = np.sort(self.samples, axis=0), len(self.samples)
        share = (ordered < limits).mean(axis=0).clip(1 / count, 1 - 1 / count)
        reach = np.sqrt(share * (1 - share) / self.effective)
        ranks = np.round(np.array([share - reach, share + reach]).clip(0, 1) * (count - 1))
        below, above = np.take_along_axis(ordered, ranks.astype(int), axis=0)
        return (above - below) / 2

    def interval(self, alpha: float, simultaneous: bool) -> Interval:
        lower, middle, upper = np.quantile(self.samples, [alpha / 2, 0.5, 1 - alpha / 2], axis=0)
        if not simultaneous:
            return lower, upper
        # Stretch every interval by one factor, until enough draws lie inside all of them.
        reach = np.where(self.samples > middle, upper, lower) - middle
        varies = np.abs(reach) > 1e-12 * np.abs(middle)
        needed = np.divide(self.samples - middle, reach, where=varies, out=np.zeros(reach.shape))
        factor = max(float(np.quantile(needed.max(axis=1), 1 - alpha)), 1)
        return middle + factor * (lower - middle), middle + factor * (upper - middle)

    def pvalues(self, null: float, t: Array) -> Array:
        beyond = np.minimum((self.samples <= null).sum(axis=0), (self.samples >= null).sum(axis=0))
        both_tails = np.minimum(2 * (1 + beyond) / (1 + len(self.samples)), 1)
        return np.where(np.isnan(t), np.nan, both_tails)

    @property
    def data_share(self) -> Array | None:
        prior = self.prior()
        if prior is None:
            return None
        # Variances are judged from mean deviations, since the prior's far tails are quickly ruled
        # out for every group, even for one that the data says nothing else about.
        before, after = (
            np.abs(draws - draws.mean(axis=0)).mean(axis=0)
            for draws in (on_draws(self.steps, prior.reshape(len(prior), -1)), self.samples)
        )
        settled = before <= 1e-9 * np.abs(self.values)  # by the margins alone
        return np.where(settled, 1, 1 - (after / np.where(settled, 1, before)) ** 2).clip(0, 1)
