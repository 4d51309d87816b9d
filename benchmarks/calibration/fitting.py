"""The constants that score best, on all sources and with each left out.

Every problem is scored under constants spread evenly over some ranges. The optimum is flat and the
scores are noisy, so the best trials are averaged; the very best does worse on a new source. Leaving
out a source costs no new trials.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from ecoinf._core.calibration.prior import FITTED, Constants

from .corpus import Problem, with_shifts

RANGES = {
    "bias": (0.11, 0.24),
    "bias_growth": (0.0, 0.45),
    "exaggeration": (0.3, 1.2),
    "odds_scale": (0.4, 1.1),
    "gap_scale": (0.25, 0.75),
    "scale_spread": (0.6, 1.4),
}
POINTS = stats.qmc.Sobol(len(RANGES), seed=0).random(128)
BEST = 32
LEAST_COVERAGE, LEAST_AREA_COVERAGE = 0.93, 0.9  # of 95% intervals
AREA_SHIFTS = (0.25, 0.3, 0.35, 0.4, 0.45, 0.5)


def constants_at(point: np.ndarray) -> Constants:
    values = {
        name: float(low + (high - low) * at)
        for (name, (low, high)), at in zip(RANGES.items(), point)
    }
    return replace(FITTED, **values)


def trials(problems: list[Problem], cache: Path | None) -> pd.DataFrame:
    if cache is not None and cache.exists():
        return pd.read_csv(cache)
    found = pd.DataFrame(
        {"trial": number, **each.label, **each.overall(each.refitted(constants_at(point)))}
        for number, point in enumerate(POINTS)
        for each in problems
    )
    if cache is not None:
        found.to_csv(cache, index=False)
    return found


def best_constants(scores: pd.DataFrame) -> Constants:
    return constants_at(POINTS[_ranked(scores, "trial", LEAST_COVERAGE)[:BEST]].mean(axis=0))


def _ranked(scores: pd.DataFrame, trial: str, least_coverage: float) -> pd.Index:
    """Trials that cover often enough come first. Then they go by the error plus both interval
    scores, each over its mean for that kind of problem. Every source counts the same."""
    means = scores.groupby([trial, "kind", "source"]).mean(numeric_only=True)
    coverage = means["95% hold"].groupby([trial, "kind"]).mean().groupby(trial).min()
    losses = means[["error", "score95", "score50"]]
    loss = (losses / losses.groupby("kind").transform("mean")).sum(axis=1).groupby(trial).mean()
    order = pd.DataFrame({"shortfall": (least_coverage - coverage).clip(0), "loss": loss})
    return order.sort_values(["shortfall", "loss"]).index


def shift_trials(problems: list[Problem]) -> pd.DataFrame:
    return pd.DataFrame(
        {"shift": shift, **row}
        for shift in AREA_SHIFTS
        for each in problems
        for row in each.at_every_scope(
            with_shifts(each.calibrated, replace(FITTED, area_shift=shift))
        )
        if row["scope"] != "overall"
    )


def best_shift(scores: pd.DataFrame) -> float:
    scores = scores.assign(kind=scores["kind"] + scores["scope"])
    return float(_ranked(scores, "shift", LEAST_AREA_COVERAGE)[0])
