"""The constants that score best, on all sources and with each left out.

Every problem is scored under constants spread evenly over some ranges. The optimum is flat, so the
best few trials are averaged. Leaving out a source then costs no new trials.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from ecoinf._core.calibration.constants import FITTED, Constants

from .corpus import Problem, by_source, with_shifts

RANGES = {
    "bias": (0.11, 0.24),
    "bias_growth": (0.0, 0.45),
    "exaggeration": (0.3, 1.2),
    "odds_scale": (0.4, 1.1),
    "gap_scale": (0.25, 0.75),
    "scale_spread": (0.6, 1.4),
}
POINTS = stats.qmc.Sobol(len(RANGES), seed=0).random(64)
BEST = 8
AREA_SHIFTS = (0.2, 0.3, 0.4, 0.5, 0.6)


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
    """The least error plus 95% interval score, each over its mean for that kind of problem."""
    means = scores.groupby(["trial", "kind", "source"])[["error", "score95"]].mean()
    loss = (means / means.groupby("kind").transform("mean")).sum(axis=1).groupby("trial").mean()
    return constants_at(POINTS[loss.nsmallest(BEST).index].mean(axis=0))


def shift_trials(problems: list[Problem]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "shift": shift,
            **each.label,
            **each.in_areas(with_shifts(each.calibrated, replace(FITTED, area_shift=shift))),
        }
        for shift in AREA_SHIFTS
        for each in problems
        if each.areas is not None
    )


def best_shift(scores: pd.DataFrame) -> float:
    losses = {shift: by_source(part)["score95"].item() for shift, part in scores.groupby("shift")}
    return min(losses, key=losses.get)
