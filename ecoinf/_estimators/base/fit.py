"""What every estimator is given, and what it gives the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar, Protocol, Self, TypeAlias

import numpy as np
import pandas as pd

from ..._archive.record import Record, Tree
from ..._core.inference.dependence import INDEPENDENT, Dependence
from ..._core.inference.steps import Steps
from ..._core.inference.uncertainty import Uncertainty
from ..._core.regression.fitted import Regression
from ..._core.tables.regions import Regions
from ..._design.prepare import Prepared
from ..._messages import Log, quoted
from ..._runtime import Runtime
from ..._types import Array, Columnar, Coordinates, Learner, Numbers, PerRow
from .known import Known

Cov: TypeAlias = str | float | Array  # the argument of ``local``


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The arguments of ``EI.fit``. An estimator lists those with a default that it takes."""

    method: str
    seed: int
    runtime: Runtime
    cov_type: str = "HC3"
    cluster: PerRow | None = None
    cov_kwds: Mapping[str, PerRow] | None = None
    coordinates: Coordinates | None = None
    cutoff: float | str = "auto"
    penalty: float | str = "loo"
    bounded: bool = False
    learner: Learner | None = None
    confounding: float = 1.0
    known: Known | None = None
    like: Columnar | None = None
    gaps: float = 1.0
    draws: int = 1000
    homogeneous: float = 0.9


ERROR_OPTIONS = ("cov_type", "cluster", "cov_kwds", "coordinates", "cutoff")


class Ability(Enum):
    """What only some fits can do, and what to use instead."""

    REGRESSION = "The regression", "Fit with method='dml', the default, or 'calibrated'."
    SENSITIVITY = "Sensitivity analysis", "Fit again with method='dml', the default."
    DRAWS = (
        "A posterior draw",
        "Fit with method='calibrated', 'king' or 'rxc', or use conf_int() and pvalues.",
    )
    CURVES = "A prediction's error", "Use predict() or group_means(), or fit without learner=."
    CONFOUNDING = (
        "A confounding curve",
        "Fit with method='calibrated', or use sensitivity() on the default fit.",
    )
    REFERENCE = "A comparison with a reference", "Fit with method='calibrated' and like=."


class LocalModel(Protocol):
    """Each unit's own table and the uncertainty around it."""

    @property
    def tables(self) -> Array:
        """Units × outcomes × groups."""

    def remaining(self, outcomes: Array) -> Array:
        """Units × groups × groups: the covariance of a combination of outcomes, given the data."""

    def summary(self, steps: Steps, alpha: float, interval: str) -> tuple[Array, ...]:
        """Estimates, standard errors and the intervals' two ends, each units × estimates."""


@dataclass(frozen=True)
class Fit(ABC):
    data: Prepared
    runtime: Runtime

    title: ClassVar[str]
    takes: ClassVar[tuple[str, ...]] = ()  # of the options that have a default
    from_tables: ClassVar[bool] = False  # adds up a possible table for each unit
    uses_weights: ClassVar[bool] = False  # read only by `note_unused`

    @classmethod
    @abstractmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self: ...

    @abstractmethod
    def write(self) -> Tree:
        """What a file holds of this fit: ``estimator``, and ``regression`` if there is one."""

    @classmethod
    @abstractmethod
    def read(cls, file: Record, data: Prepared, runtime: Runtime) -> Self:
        """From what `write` gave, in this release or any earlier one."""

    @abstractmethod
    def uncertainty(self, regions: Regions) -> Uncertainty:
        """The group means in each region, with their errors."""

    @abstractmethod
    def local(self, cov: Cov) -> LocalModel: ...

    @property
    @abstractmethod
    def guide(self) -> str:
        """What the intervals allow for, and what they leave out."""

    def note_unused(self, log: Log) -> None:
        """For an estimator without covariates: say what it leaves out of the model."""
        if self.data.variables:
            log.caution(
                f"The covariates ({quoted(self.data.variables, 4)}) were left out: this method "
                "uses none."
            )
        if self.data.options.weights and not self.uses_weights:
            log.caution("weights= was left out: this method has no regression to weight.")

    def scores(self) -> Array:
        """Units × outcomes × groups, whose plain means are the estimates."""
        people = self.data.people
        return self.local("auto").tables * (people / people.mean(axis=0))[:, None]

    def diagnostics(self) -> pd.DataFrame:
        """A row for each group."""
        shares = self.data.design.shares
        columns = {"min_share": shares.min(axis=0), "max_share": shares.max(axis=0)}
        return pd.DataFrame(columns, pd.Index(self.data.group_names, name="group"))

    @property
    def name(self) -> str:
        return self.title

    @property
    def facts(self) -> list[tuple[str, str]]:
        """The estimator's own settings, for the head of the summary."""
        return []

    @property
    def dependence(self) -> Dependence:
        return INDEPENDENT

    @property
    def errors_name(self) -> str:
        return "posterior"

    @property
    def df(self) -> float:
        """The degrees of freedom of the standard errors."""
        return np.inf

    @property
    def extrapolates(self) -> Array:
        """The groups that the data says too little about for their intervals to hold."""
        return np.zeros(len(self.data.group_names), dtype=bool)

    @property
    def unconverged(self) -> Array:
        """Outcomes × groups: the estimates that a sampler has too few effective draws of."""
        return np.zeros((len(self.data.outcome_names), len(self.data.group_names)), dtype=bool)

    @property
    def note_on_units(self) -> str:
        return "Each unit's estimates add up to its outcome."

    def notes_on_groups(self, groups: Iterable[int]) -> list[str]:
        return []

    def notes_on_areas(self, regions: Regions, log: Log) -> None:
        """Say how areas are told apart, and what their intervals mean."""
        log.note("Areas are told apart by their own units' totals.")

    @property
    def abilities(self) -> set[Ability]:
        return set()

    def require(self, ability: Ability) -> None:
        if ability not in self.abilities:
            raise self._refusal(ability)

    @property
    def regression(self) -> Regression:
        raise self._refusal(Ability.REGRESSION)

    def over_confounding(self, amounts: Numbers | None, log: Log) -> Mapping[float, Self]:
        """This fit under each of several amounts of confounding, in increasing order."""
        raise self._refusal(Ability.CONFOUNDING)

    def by_evidence(self, log: Log) -> Mapping[str, Self]:
        """This fit from its reference table alone, from the data alone and from both."""
        raise self._refusal(Ability.REFERENCE)

    def _refusal(self, ability: Ability) -> ValueError:
        what, instead = ability.value
        if ability is Ability.CURVES and Ability.REGRESSION not in self.abilities:
            what, instead = Ability.REGRESSION.value
        if ability is Ability.SENSITIVITY and Ability.CONFOUNDING in self.abilities:
            instead = "Use confounding_curve(), or fit again with method='dml', the default."
        return ValueError(f"{what} is not available for this {self.title} fit. {instead}")


def are_shares_of_a_whole(data: Prepared) -> bool:
    """Whether the outcomes exclude one another, so that they and any remainder make one table."""
    several = len(data.outcome_names) > 1 and data.limits == (0, 1)
    return data.exhaustive or bool(several and data.outcomes.sum(axis=1).max() <= 1 + 1e-9)
