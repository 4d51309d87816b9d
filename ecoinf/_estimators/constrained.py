"""The debiased estimates, reconciled with each unit's margins so that they are possible."""

from dataclasses import dataclass
from typing import Self

from .._archive.record import Record, Tree
from .._core.debiasing.constrained import constrain, constrained_influence
from .._core.regression.fitted import Representers
from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._messages import Log
from .._runtime import Runtime
from .._types import Array
from .base.first_stage import first_stage, require_range
from .base.fit import Cov, FitOptions, LocalModel, are_shares_of_a_whole
from .base.local import ProjectedModel
from .base.regression import REGRESSION_OPTIONS, RegressionFit
from .base.saved import read_regression


@dataclass(frozen=True)
class Constrained(RegressionFit):
    tables: Array
    gains: Array  # ∂(table)/∂(outcomes)

    title = "constrained"
    takes = (*REGRESSION_OPTIONS, "bounded")
    from_tables = True

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        if options.cov_type == "scores":
            raise ValueError("cov_type='scores' is the paper's, and means nothing for this method.")
        require_range(data)
        regression = first_stage(data, options, log)
        joint = are_shares_of_a_whole(data)
        if joint and not data.exhaustive:
            log.note("The outcomes never add up to more than one, and each group's were kept so.")
        tables = constrain(regression, data.limits, joint, options.runtime)
        return cls(data, options.runtime, regression, *tables)

    def write(self) -> Tree:
        return super().write() | {"estimator": {"tables": self.tables, "gains": self.gains}}

    @classmethod
    def read(cls, file: Record, data: Prepared, runtime: Runtime) -> Self:
        units, outcomes = data.outcomes.shape
        shape = units, outcomes, data.design.groups
        tables = file["estimator"]["tables"].numbers(*shape)
        gains = file["estimator"]["gains"].numbers(*shape, outcomes)
        return cls(data, runtime, read_regression(file["regression"], data, runtime), tables, gains)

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
