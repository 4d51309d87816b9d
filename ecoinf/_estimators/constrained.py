"""The debiased estimates, reconciled with each unit's margins so that they are possible."""

from dataclasses import dataclass
from typing import ClassVar, Self

from .._core.debiasing.constrained import constrain, constrained_influence
from .._core.regression.fitted import Representers
from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._messages import Log
from .._types import Array
from .base.first_stage import first_stage, require_range
from .base.fit import Fit
from .base.local import Cov, LocalModel, ProjectedModel
from .base.options import FitOptions


@dataclass(frozen=True)
class Constrained(Fit):
    tables: Array
    gains: Array  # ∂(table)/∂(outcomes)

    title = "constrained"
    takes = ("bounded",)
    from_tables = True
    saved: ClassVar = {
        "tables": ("units", "outcomes", "groups"),
        "gains": ("units", "outcomes", "groups", "outcomes"),
    }

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        if options.cov_type == "scores":
            raise ValueError("cov_type='scores' is the paper's, and means nothing for this method.")
        require_range(data)
        regression = first_stage(data, options, log)
        are_shares = len(data.outcome_names) > 1 and data.limits == (0, 1)
        joint = data.exhaustive or (are_shares and data.outcomes.sum(axis=1).max() <= 1 + 1e-9)
        if joint and not data.exhaustive:
            log.note("The outcomes never add up to more than one, and each group's were kept so.")
        tables = constrain(regression, data.limits, joint, options.runtime)
        return cls(data, regression, options.runtime, *tables)

    @property
    def unit_estimates(self) -> Array:
        return self.tables

    @property
    def twiced(self) -> bool:
        return True

    def influence(self, representers: Representers, means: Array) -> Array:
        return constrained_influence(self.regression, self.gains, self.data.limits, representers)

    def covariances_within(self, regions: Regions, means: Array) -> None:
        return None

    def local(self, cov: Cov) -> LocalModel:
        return ProjectedModel(self.data, self.regression, self.runtime, cov, self.tables)
