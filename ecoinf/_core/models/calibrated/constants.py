"""The numbers that were learned from problems with a known answer.

``python -m benchmarks.calibration`` fits those marked, and scores each source with it left out.
The others are round numbers.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    # The scale of the debiased estimate's error beyond sampling, in the paper's unit of bias, σν.
    bias: float = 0.18  # fitted
    # How far it overstates the gaps between groups on average, in multiples of that.
    share_exaggeration: float = 0.54  # fitted
    mean_exaggeration: float = 0.3  # for outcomes that are not shares
    # The scale of the gaps is log-normal, with these medians.
    odds_scale: float = 0.49  # fitted; log odds
    gap_scale: float = 1.0  # standard deviations between units, for outcomes that are not shares
    scale_spread: float = 0.92  # fitted
    # The bias and the log odds are for a 2 × 2 table, and grow by this power of the number of gaps.
    growth: float = 0.25  # fitted
    # With a reference, the prior is centered on a share of its gaps. The scale around that is a
    # share of the usual median, plus a share of the size of those gaps.
    reference_share: float = 0.9
    reference_floor: float = 0.31  # fitted
    reference_slope: float = 0.11  # fitted
    reference_spread: float = 0.7
    # How far the gaps in an area, and besides that in one unit, differ from those overall.
    area_shift: float = 0.29  # fitted
    unit_shift: float = 0.1
    shift_spread: float = 0.4  # of its log, since some areas are far more unusual than others


FITTED = Constants()

BIAS_DF = 2
SATURATION = 0.4  # the gap, over the bias, beyond which exaggeration levels off
NEGLIGIBLE = 0.01  # a gap's people over the largest gap's, below which it tells nothing of others
MOST_GAPS = 20  # growth is not extrapolated beyond the problems' tables
LARGEST_SCALE = 2.0  # of log odds and log ratios
LARGEST_GAP = 4.0  # standard deviations between units
