"""How units' errors depend on one another: not at all, within clusters, or as `spatial` has it."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ..tables.regions import Regions

FEW_CLUSTERS = 5


class Dependence:
    """Independent units. The covariance is always ``terms′ · linked(terms)``."""

    too_thin = ""  # what is so of the regions that `thin` finds

    @property
    def name(self) -> str | None:
        return None

    @property
    def clusters(self) -> Regions | None:
        """The sets of units that `terms` adds up, and that a learner's folds keep together."""
        return None

    @property
    def blocks(self) -> Regions | None:
        """Sets of units that are about independent of one another, if single units are not."""
        return self.clusters

    def terms(self, influence: Array) -> Array:
        return (influence - influence.mean(axis=0)) / len(influence)

    def linked(self, terms: Array) -> Array:
        """Each term's sum over those that it covaries with."""
        return terms

    def df(self, residual_df: float) -> float:
        return residual_df

    def thin(self, regions: Regions) -> Array:
        """Regions too small for the dependence to be seen within them."""
        return np.zeros(regions.count, dtype=bool)


INDEPENDENT = Dependence()


@dataclass(frozen=True)
class Clustered(Dependence):
    sets: Regions

    too_thin = f"the units lie in fewer than {FEW_CLUSTERS} clusters"

    @property
    def name(self) -> str:
        return f"{self.sets.count:,} clusters"

    @property
    def clusters(self) -> Regions:
        return self.sets

    def terms(self, influence: Array) -> Array:
        count = self.sets.count
        return self.sets.sums(super().terms(influence)) * np.sqrt(count / (count - 1))

    def df(self, residual_df: float) -> float:
        return self.sets.count - 1

    def thin(self, regions: Regions) -> Array:
        if regions.is_whole:
            return super().thin(regions)
        count = self.sets.count
        pairs = np.unique((regions.codes.astype(np.int64) + 1) * count + self.sets.codes)
        return np.bincount(pairs // count, minlength=regions.count + 1)[1:] < FEW_CLUSTERS
