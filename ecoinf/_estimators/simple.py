"""The three simple estimators: Goodman's regression, the neighborhood model, homogeneous units."""

from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from .._archive.record import Record, Tree
from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._messages import Log, quoted
from .._runtime import Runtime
from .._types import Array
from .base.first_stage import read_errors
from .base.fit import ERROR_OPTIONS, FitOptions
from .base.saved import read_errors_record, write_errors
from .base.simple import SimpleFit, Weighting


class Goodman(SimpleFit):
    """Least squares of the outcome on the groups' shares (Goodman 1953)."""

    title = "Goodman"
    uses_weights = True

    def weighting(self, regions: Regions) -> Weighting:
        shares, outcomes = self.data.design.shares, self.data.outcomes
        weights, fitted = np.zeros(shares.shape), np.zeros(outcomes.shape)
        for units in map(regions.members, range(regions.count)):
            root = np.sqrt(self.data.design.weights[units, None])
            scaled, present = root * shares[units], shares[units].any(axis=0)
            own = root * np.linalg.pinv(scaled, 1e-15 * max(scaled.shape)).T
            fitted[units] = shares[units] @ (own.T @ outcomes[units])
            is_determined = round((own * shares[units]).sum()) == present.sum()
            weights[units] = np.where(present & is_determined, own, np.nan)
        leverage = np.nansum(weights * shares, axis=1)[:, None, None]
        return Weighting(weights, (outcomes - fitted)[:, :, None], leverage)

    @property
    def unit_means(self) -> Array:
        return self.on_shares.means

    @property
    def parameters(self) -> int:
        return len(self.data.group_names)

    @property
    def extrapolates(self) -> Array:
        return self.on_shares.extrapolates

    @property
    def name(self) -> str:
        return "Goodman's regression"

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [*super().facts, ("Weights", self.data.options.weights or "none")]

    @property
    def guide(self) -> str:
        return (
            "Intervals allow for sampling error alone. They leave out confounding: a group is "
            "assumed to behave alike whatever its share of a unit."
        )

    def notes_on_areas(self, regions: Regions, log: Log) -> None:
        super().notes_on_areas(regions, log)
        log.note(
            "Areas' regressions need not add up to the overall one, and an area whose units "
            "cannot tell the groups apart has no estimate (NaN)."
        )


class Neighborhood(SimpleFit):
    """Every group has its unit's mean (Freedman and others 1991): the population-weighted mean."""

    title = "neighborhood"
    from_tables = True

    def weighting(self, regions: Regions) -> Weighting:
        return Weighting.of_means(self.data.outcomes, self.data.people, regions)

    @property
    def unit_means(self) -> Array:
        return np.repeat(self.data.outcomes[:, :, None], len(self.data.group_names), axis=2)

    @property
    def name(self) -> str:
        return "neighborhood model"

    @property
    def guide(self) -> str:
        return (
            "Intervals allow for sampling error alone, as if the units were a sample. They leave "
            "out any difference between groups within a unit, which this model assumes away."
        )


@dataclass(frozen=True)
class Homogeneous(SimpleFit):
    """The mean outcome of the units that a group nearly fills, weighted by their people."""

    threshold: float

    title = "homogeneous"
    takes = (*ERROR_OPTIONS, "homogeneous")

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        threshold = check_threshold(options.homogeneous)
        fit = cls(data, options.runtime, *read_errors(data, options, log), threshold)
        names, found = np.array(data.group_names), fit.members.sum(axis=0)
        if (found == 0).any():
            text = (
                f"No unit is at least {100 * threshold:g}% {quoted(names[found == 0])}, so the "
                "homogeneous method gives no estimate there."
            )
            if found.any():
                log.caution(text)
            else:
                log.warn(f"{text} Lower homogeneous=, or use another method.")
        if (found == 1).any():
            log.caution(
                f"Only one unit is at least {100 * threshold:g}% {quoted(names[found == 1])}, so "
                "that estimate has no interval."
            )
        return fit.checked(log)

    def write(self) -> Tree:
        errors = write_errors(self.cov_type, self.errors)
        return {"estimator": {"errors": errors, "threshold": self.threshold}}

    @classmethod
    def read(cls, file: Record, data: Prepared, runtime: Runtime) -> Self:
        record = file["estimator"]
        errors = read_errors_record(record["errors"], len(data.sizes))
        return cls(data, runtime, *errors, record["threshold"].number((0.5, 1)))

    @property
    def members(self) -> Array:
        """Units × groups: whether the unit counts as homogeneous for the group."""
        return self.data.design.shares >= self.threshold - 1e-12

    def weighting(self, regions: Regions) -> Weighting:
        people = self.data.sizes[:, None] * self.members
        return Weighting.of_means(self.data.outcomes, people, regions)

    @property
    def unit_means(self) -> Array:
        """A group with no homogeneous unit is expected to be like its neighbors."""
        means = self.uncertainty(Regions.whole(len(self.data.sizes))).means
        return np.where(np.isnan(means), self.data.outcomes[:, :, None], means)

    def diagnostics(self) -> pd.DataFrame:
        people = self.data.people
        return (
            super()
            .diagnostics()
            .assign(
                homogeneous_units=self.members.sum(axis=0),
                share_of_group=(people * self.members).sum(axis=0) / people.sum(axis=0),
            )
        )

    @property
    def name(self) -> str:
        return "homogeneous units"

    @property
    def facts(self) -> list[tuple[str, str]]:
        used = f"{self.members.any(axis=1).sum():,}"
        return [*super().facts, ("Threshold", f"{100 * self.threshold:g}%"), ("Units used", used)]

    @property
    def guide(self) -> str:
        return (
            f"Each estimate is the mean of the units that are at least {100 * self.threshold:g}% "
            "that group. Intervals allow for sampling error among them, and leave out both the "
            "other people there and how the group differs where it lives among others."
        )

    def notes_on_areas(self, regions: Regions, log: Log) -> None:
        super().notes_on_areas(regions, log)
        log.note("A group with no homogeneous unit in an area has no estimate there (NaN).")


def check_threshold(value: object) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0.5 <= float(value) <= 1):
        raise ValueError(f"homogeneous must be a share from 0.5 to 1, not {value!r}.")
    return float(value)
