"""What every estimator gives the rest of the package. Only `unit_estimates` has no default."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar, Self

from ..._core.debiasing.influence import Influence
from ..._core.debiasing.sandwich import is_quicker, region_covariances
from ..._core.inference.uncertainty import Uncertainty
from ..._core.regression.fitted import Regression, Representers
from ..._core.tables.regions import Regions
from ..._design.prepare import Prepared
from ..._messages import Log
from ..._runtime import Runtime
from ..._types import Array
from .first_stage import first_stage
from .local import Cov, LocalModel, ProjectedModel
from .options import FitOptions


class Ability(Enum):
    """What only some fits can do, and what to use instead."""

    SENSITIVITY = "Sensitivity analysis", "Fit again with method='dml', the default."
    DRAWS = "A posterior draw", "Fit with method='calibrated', or use conf_int() and pvalues."
    CURVES = "A prediction's error", "Use predict() or group_means(), or fit without learner=."


@dataclass(frozen=True)
class Fit(ABC):
    data: Prepared
    regression: Regression
    runtime: Runtime

    title: ClassVar[str]
    takes: ClassVar[tuple[str, ...]] = ()  # of the options that not every estimator has
    from_tables: ClassVar[bool] = False  # adds up a possible table for each unit
    saved: ClassVar[dict[str, tuple[str, ...]]] = {}  # its own arrays and their axes, for a file

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        return cls(data, first_stage(data, options, log), options.runtime)

    @property
    @abstractmethod
    def unit_estimates(self) -> Array:
        """Units × outcomes × groups, whose people-weighted means are the estimates."""

    def uncertainty(self, regions: Regions) -> Uncertainty:
        means = regions.means(self.unit_estimates, self.regression.people)
        return Influence(means, (), self, regions)

    def scores(self, representers: Representers) -> Array:
        """Units × regions × outcomes × groups, whose plain means are the estimates."""
        return representers.u[:, :, None, :] * self.unit_estimates[:, None]

    def influence(self, representers: Representers, means: Array) -> Array:
        """How far each unit moves the estimates, shaped like the scores."""
        if self.regression.cov_type == "scores":
            return self.scores(representers)
        return self.regression.influence(representers, means, self.twiced)

    @property
    def twiced(self) -> bool:
        return False

    def covariances_within(self, regions: Regions, means: Array) -> Array | None:
        """Every region's covariance at once, if that is quicker than their influence values."""
        if not is_quicker(self.regression, regions):
            return None
        return region_covariances(self.regression, regions, means, self.twiced, self.runtime)

    def local(self, cov: Cov) -> LocalModel:
        return ProjectedModel(self.data, self.regression, self.runtime, cov)

    @property
    def name(self) -> str:
        fit = self.regression
        is_goodman = fit.design.terms == 1 and fit.is_plain and not self.from_tables
        return "Goodman's regression" if is_goodman else self.title

    @property
    def facts(self) -> list[tuple[str, str]]:
        """The estimator's own settings, for the head of the summary."""
        return []

    @property
    def guide(self) -> str:
        """What the intervals allow for."""
        return (
            "Intervals reflect sampling error, not confounding. Use method='calibrated' to allow "
            "for it, or the default method for sensitivity analysis."
        )

    def why_areas_are_alike(self) -> str | None:
        """The reason, if every subset just repeats the overall estimate."""
        fit = self.regression
        if fit.design.terms == 1 and not self.from_tables:
            return (
                "The model has no covariates, so it assumes that a group is the same everywhere, "
                "and every subset just repeats the overall estimate. Put the area after | in the "
                "formula."
            )
        if fit.ridge.ignores_covariates and fit.sees_own_unit and not self.from_tables:
            return (
                "The penalty has all but removed the covariates, so every subset just repeats the "
                "overall estimate. To tell areas apart, fit them separately or pass a smaller "
                "penalty=."
            )
        return None

    @property
    def abilities(self) -> set[Ability]:
        return {Ability.CURVES} if self.regression.sees_own_unit else set()

    def require(self, ability: Ability) -> None:
        if ability not in self.abilities:
            what, instead = ability.value
            raise ValueError(f"{what} is not available for this {self.title} fit. {instead}")
