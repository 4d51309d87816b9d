"""The numbers that were learned from problems with a known answer.

``python -m benchmarks.calibration`` fits them, and scores each source with it left out.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    # The debiased estimate's error beyond sampling, in the paper's unit of bias, σν.
    bias: float = 0.19  # in a 2 × 2 table
    bias_growth: float = 0.23  # the power of the number of gaps by which it grows
    exaggeration: float = 0.71  # how far it overstates the gaps between groups, over the bias
    # The scale of the gaps is log-normal, with these medians at the usual segregation.
    odds_scale: float = 0.79  # log odds
    gap_scale: float = 0.48  # standard deviations between units, for outcomes that are not shares
    scale_spread: float = 0.85
    # How far the gaps in an area, and besides that in one unit, stray from those overall.
    area_shift: float = 0.35
    unit_shift: float = 0.1  # this and the next are round numbers, not fitted
    shift_spread: float = 0.4  # of its log, since some areas are far more unusual than others


FITTED = Constants()

# The scores hardly depend on these, so they are round numbers and not fitted.
BIAS_DF = 4
MOST_GAPS = 20  # the largest table among the problems; the bias is not extrapolated beyond it
KNEE = 0.4  # the gap, over the bias, beyond which exaggeration levels off
LARGEST_SCALE = 2.0  # of log odds
USUAL_SEGREGATION = 0.1
