"""Fits whose means are weighted sums of the outcomes, made afresh within each area."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ..._archive.record import Record, Tree
from ..._core.inference.dependence import Dependence, Spatial
from ..._core.inference.weighted_sums import WeightedSums
from ..._core.regression.fitted import Regression
from ..._core.regression.kronecker import Kronecker
from ..._core.regression.ridge import fit_ridge
from ..._core.tables.regions import Regions
from ..._design.prepare import Prepared
from ..._messages import Log, count
from ..._runtime import Runtime
from ..._types import Array
from .first_stage import read_errors, spatial_dependence
from .fit import ERROR_OPTIONS, Cov, Fit, FitOptions, LocalModel
from .local import ProjectedModel
from .saved import read_errors_record, write_errors


@dataclass(frozen=True)
class Weighting:
    """How each unit enters the means of its own region."""

    weights: Array  # units × groups; NaN throughout a region that gives the group no mean
    residuals: Array  # units × outcomes × groups, or 1 where the groups agree
    leverage: Array  # units × 1 × groups, likewise

    @classmethod
    def of_means(cls, outcomes: Array, people: Array, regions: Regions) -> Self:
        """For the mean outcome, weighted by units × groups of people."""
        totals, each = regions.sums(people), outcomes[:, :, None]
        weights = people / np.where(totals > 0, totals, np.nan)[regions.codes]
        return cls(weights, each - regions.means(each, people)[regions.codes], weights[:, None])


@dataclass(frozen=True)
class SimpleFit(Fit):
    cov_type: str
    errors: Dependence

    takes: ClassVar[tuple[str, ...]] = ERROR_OPTIONS

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        return cls(data, options.runtime, *read_errors(data, options, log)).checked(log)

    def checked(self, log: Log) -> Self:
        """With its notes made, and any spatial cutoff chosen."""
        if self.cov_type == "scores":
            raise ValueError("cov_type='scores' is the paper's, and means nothing for this method.")
        self.note_unused(log)
        if not isinstance(self.errors, Spatial):
            return self
        units = len(self.data.sizes)
        influence = np.nan_to_num(self.uncertainty(Regions.whole(units)).influence.toarray())
        df = units - self.parameters
        return replace(self, errors=spatial_dependence(self.errors, influence, df, log))

    def write(self) -> Tree:
        return {"estimator": {"errors": write_errors(self.cov_type, self.errors)}}

    @classmethod
    def read(cls, file: Record, data: Prepared, runtime: Runtime) -> Self:
        return cls(data, runtime, *read_errors_record(file["estimator"]["errors"], len(data.sizes)))

    @abstractmethod
    def weighting(self, regions: Regions) -> Weighting: ...

    @property
    @abstractmethod
    def unit_means(self) -> Array:
        """Units × outcomes × groups: what is expected in each unit, before its own margins."""

    @property
    def parameters(self) -> int:
        """How many numbers are fitted to get one mean."""
        return 1

    def uncertainty(self, regions: Regions) -> WeightedSums:
        found = self.weighting(regions)
        means = regions.sums(self.data.outcomes[:, :, None] * found.weights[:, None])
        residuals = found.residuals * self._inflation(found, regions)
        shared = regions, found.weights, residuals, self.parameters, self.errors
        return WeightedSums(means, (), *shared)

    def _inflation(self, found: Weighting, regions: Regions) -> Array:
        """HC0 to HC3. NaN for a unit that decides its own fitted value, and so shows no error."""
        slack = np.where(found.leverage < 1 - 1e-9, 1 - found.leverage, np.nan)
        if self.cov_type == "HC1":
            used = regions.sums(1.0 * (found.weights != 0))[regions.codes, None]
            return np.where(
                slack > 0, np.sqrt(used / np.maximum(used - self.parameters, 1)), np.nan
            )
        if self.cov_type == "HC0":
            return np.where(slack > 0, 1, np.nan)
        return 1 / np.sqrt(slack) if self.cov_type == "HC2" else 1 / slack

    def scores(self) -> Array:
        units = len(self.data.sizes)
        weights = self.weighting(Regions.whole(units)).weights
        return units * self.data.outcomes[:, :, None] * weights[:, None]

    def local(self, cov: Cov) -> LocalModel:
        return ProjectedModel(self.data, self.on_shares, self.runtime, cov, centers=self.unit_means)

    @cached_property
    def on_shares(self) -> Regression:
        """Goodman's regression, whose residuals say how much groups vary between units."""
        data = self.data
        design = Kronecker(data.design.shares, np.ones((len(data.sizes), 1)), data.design.weights)
        ridge = fit_ridge(design, data.outcomes, 0.0, self.runtime)
        return Regression(ridge, data.people, data.outcomes)

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [("Std. errors", self.errors.name or self.cov_type)]

    @property
    def dependence(self) -> Dependence:
        return self.errors

    @property
    def errors_name(self) -> str:
        return self.cov_type

    @property
    def df(self) -> float:
        whole = self.uncertainty(Regions.whole(len(self.data.sizes)))
        return float(np.fmin.reduce(whole.df))

    def notes_on_areas(self, regions: Regions, log: Log) -> None:
        log.note("Each area is estimated from its own units alone.")
        if (thin := self.errors.thin(regions)).any():
            log.warn(
                f"For {count(thin.sum(), 'area')} here, {self.errors.too_thin}, so shocks that "
                "they share cannot be seen. Their standard errors add the variance for "
                "independent units, and may still be too small."
            )
