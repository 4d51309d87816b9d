"""The numbers that were learned from problems with a known answer.

``python -m benchmarks.calibration`` fits them, and scores each source with it left out.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    # The debiased estimate's error beyond sampling, in the paper's unit of bias, σν.
    bias: float = 0.17
    bias_df: float = 4.0
    exaggeration: float = 1.0  # how far it overstates the gaps between groups, over `bias`
    # The scale of the gaps is log-normal, with these medians where segregation is 0.1.
    odds_scale: float = 0.7  # log odds
    gap_scale: float = 0.4  # standard deviations between units, for outcomes that are not shares
    scale_spread: float = 0.9
    largest_scale: float = 1.5  # of log odds
    # How far the gaps in an area, and in one unit, stray from those overall.
    area_shift: float = 0.3
    unit_shift: float = 0.2


FITTED = Constants()
