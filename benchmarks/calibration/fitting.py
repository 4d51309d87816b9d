"""The constants that score best, on all sources and with each left out.

Every problem is scored under constants spread evenly over some ranges. The scores are noisy and
their optimum is flat, so a quadratic is fitted to them, and the best twentieth of the constants
under it are averaged. Leaving out a source costs no new trials.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy import stats

from ecoinf._core.models.calibrated.constants import FITTED, Constants
from ecoinf._core.models.calibrated.likelihood import Likelihood
from ecoinf._estimators.calibrated.inputs import evidence_of

from .corpus import Problem, with_shifts

POOL = 4000  # draws that are reweighted for each trial
LOSSES = ["error", "score95", "score50"]
Trials = Callable[[Problem, list[Constants]], Iterator[list[dict]]]


@dataclass(frozen=True)
class Search:
    ranges: dict[str, tuple[float, float]]
    count: int
    trials: Trials
    least_coverage: float  # of 95% intervals

    @cached_property
    def points(self) -> np.ndarray:
        return stats.qmc.Sobol(len(self.ranges), seed=0).random(self.count)

    def at(self, point: np.ndarray, others: Constants = FITTED) -> Constants:
        low, high = np.transpose(list(self.ranges.values()))
        return replace(others, **dict(zip(self.ranges, (low + (high - low) * point).tolist())))

    def scores(self, problems: list[Problem]) -> pd.DataFrame:
        tried = [self.at(point) for point in self.points]
        return pd.DataFrame(
            {"trial": number, "scope": "overall", **each.label, **row}
            for each in problems
            for number, rows in enumerate(self.trials(each, tried))
            for row in rows
        )

    def best(self, scores: pd.DataFrame, others: Constants) -> Constants:
        """Among constants that cover often enough, those with the least error and interval scores,
        each over its mean for that kind of problem. Every source counts the same."""
        kinds = ["kind", "scope"]
        means = scores.groupby(["trial", *kinds, "source"]).mean(numeric_only=True)
        relative = means[LOSSES] / means[LOSSES].groupby(kinds).transform("mean")
        loss = relative.sum(axis=1).groupby("trial").mean()
        coverage = means["95% hold"].groupby(["trial", *kinds]).mean().unstack(kinds)
        candidates = stats.qmc.Sobol(len(self.ranges), seed=1).random(2**13)
        smoother = _quadratic(candidates) @ np.linalg.pinv(_quadratic(self.points))
        shortfall = (self.least_coverage - (smoother @ coverage.to_numpy()).min(axis=1)).clip(0)
        ranked = candidates[np.lexsort([smoother @ loss.to_numpy(), shortfall])]
        return self.at(ranked[: len(ranked) // 20].mean(axis=0), others)


def _quadratic(points: np.ndarray) -> np.ndarray:
    columns = [np.ones(len(points)), *points.T]
    return np.column_stack([a * b for a, b in combinations_with_replacement(columns, 2)])


def _reweighted(problem: Problem, tried: list[Constants]) -> Iterator[list[dict]]:
    """One long run under wide constants serves every trial, by importance sampling."""
    wide = replace(OVERALL.at(np.full(len(OVERALL.ranges), 0.5)), scale_spread=1.0)
    results = problem.refitted(wide, draws=POOL)
    fit = results._functionals.fit
    (posterior,), data = fit.posteriors, fit.data
    block, cells = posterior.block, fit.overall.swapaxes(1, 2).reshape(POOL, -1)
    evidence = block.evidence(evidence_of(data, fit.regression, fit.runtime))
    margins = block.margins(data.people, data.outcomes)

    def log_posterior(constants: Constants) -> np.ndarray:
        prior = block.prior(margins, 1.0, constants)
        likelihood = Likelihood.of(evidence, margins, fit.known.polls, 1.0, constants)
        return prior.log_density(posterior.chains.effects) + likelihood(cells)[0]

    proposal, draws = log_posterior(wide), fit.overall.reshape(POOL, -1)
    order, bounds = draws.argsort(axis=0), results.bounds().summary_frame()
    for constants in tried:
        logs = log_posterior(constants) - proposal
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        below = weights[order].cumsum(axis=0)
        ranks = np.array([(below < level).sum(axis=0) for level in (0.025, 0.975, 0.25, 0.75)])
        ends = np.take_along_axis(draws, np.take_along_axis(order, ranks, axis=0), axis=0)
        yield [problem.judged(weights @ draws, ends[:2], ends[2:], bounds)]


def _refitted(problem: Problem, tried: list[Constants]) -> Iterator[list[dict]]:
    return ([problem.overall(problem.refitted(constants))] for constants in tried)


def _in_areas(problem: Problem, tried: list[Constants]) -> Iterator[list[dict]]:
    for constants in tried:
        yield [{"scope": "areas", **problem.in_areas(with_shifts(problem.calibrated, constants))}]


OVERALL = Search(
    {
        "bias": (0.14, 0.22),
        "share_exaggeration": (0.4, 1.1),
        "odds_scale": (0.45, 0.8),
        "scale_spread": (0.7, 1.1),
        "growth": (0.15, 0.35),
    },
    64,
    _reweighted,
    0.935,
)
REFERENCE = Search(
    {"reference_floor": (0.2, 0.4), "reference_slope": (0.03, 0.15)}, 16, _refitted, 0.94
)
AREAS = Search({"area_shift": (0.2, 0.5)}, 4, _in_areas, 0.94)
