"""A fit that starts from the regression, and by default takes its errors from influence values."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from ..._archive.record import Record, Tree
from ..._core.debiasing.influence import Influence
from ..._core.debiasing.sandwich import is_quicker, region_covariances
from ..._core.inference.dependence import Dependence, Spatial, neighbor_correlation
from ..._core.inference.uncertainty import Uncertainty
from ..._core.regression.fitted import Regression, Representers
from ..._core.regression.penalty import SMALLEST_SLACK
from ..._core.tables.regions import Regions
from ..._design.prepare import Prepared
from ..._messages import Log, count
from ..._runtime import Runtime
from ..._types import Array
from .first_stage import first_stage
from .fit import ERROR_OPTIONS, Ability, Cov, Fit, FitOptions, LocalModel
from .local import ProjectedModel
from .saved import read_regression, write_regression

REGRESSION_OPTIONS = (*ERROR_OPTIONS, "penalty")
FEW_UNITS = 10


@dataclass(frozen=True)
class RegressionFit(Fit):
    first_stage: Regression

    takes: ClassVar[tuple[str, ...]] = REGRESSION_OPTIONS

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        return cls(data, options.runtime, first_stage(data, options, log))

    def write(self) -> Tree:
        return {"estimator": {}, "regression": write_regression(self.regression)}

    @classmethod
    def read(cls, file: Record, data: Prepared, runtime: Runtime) -> Self:
        return cls(data, runtime, read_regression(file["regression"], data, runtime))

    @property
    def regression(self) -> Regression:
        return self.first_stage

    @property
    def unit_estimates(self) -> Array:
        """Units × outcomes × groups, whose people-weighted means are the estimates."""
        return self.regression.means

    @property
    def twiced(self) -> bool:
        """Whether an outcome's weight in the estimates is ℓ = 2α − H′α (twicing), and not α."""
        return False

    def uncertainty(self, regions: Regions) -> Uncertainty:
        means = regions.means(self.unit_estimates, self.regression.people)
        return Influence(means, (), self, regions)

    def scores(self) -> Array:
        return self.scores_within(self.regression.overall)[:, 0]

    def scores_within(self, representers: Representers) -> Array:
        """Units × regions × outcomes × groups."""
        return representers.u[:, :, None, :] * self.unit_estimates[:, None]

    def influence(self, representers: Representers, means: Array) -> Array:
        """How far each unit moves the estimates, shaped like the scores."""
        if self.regression.cov_type == "scores":
            return self.scores_within(representers)
        return self.regression.influence(representers, means, self.twiced)

    def covariances_within(self, regions: Regions, means: Array) -> Array | None:
        """Every region's covariance at once, if that is quicker than their influence values."""
        if not is_quicker(self.regression, regions):
            return None
        return region_covariances(self.regression, regions, means, self.twiced, self.runtime)

    def local(self, cov: Cov) -> LocalModel:
        return ProjectedModel(self.data, self.regression, self.runtime, cov)

    def diagnostics(self) -> pd.DataFrame:
        data, fit = self.data, self.regression
        alpha, solver = fit.riesz(fit.overall)[:, 0], fit.ridge.solver
        own = fit.design.weights[:, None] * fit.overall.u[:, 0] * solver.own_influence()
        slack = 1 - solver.leverage
        usable = slack > SMALLEST_SLACK
        left_out = (alpha - own)[usable] / slack[usable, None]
        means = self.uncertainty(Regions.whole(len(alpha))).means
        influence = self.influence(fit.overall, means)[:, 0]
        squares = (influence - influence.mean(axis=0)) ** 2
        portions = (squares / np.maximum(squares.sum(axis=0), 1e-300)).max(axis=1)
        most = portions.argmax(axis=0)
        second_moment = (alpha**2).mean(axis=0)
        shares = super().diagnostics()
        columns = {
            "second_moment": second_moment,
            "second_moment_loo": (left_out**2).mean(axis=0),
            "effective_units": len(alpha) / second_moment,
            **shares,
            "influential_unit": list(data.index[most]),
            "variance_share": portions.max(axis=0),
            "leverage": solver.leverage[most],
            "max_leverage_unit": [data.index[solver.leverage.argmax()]] * len(most),
            "max_leverage": solver.leverage.max(),
        }
        if isinstance(fit.dependence, Spatial):
            each = neighbor_correlation(fit.dependence.points, influence.reshape(len(alpha), -1))
            columns["spatial_correlation"] = each.reshape(influence.shape[1:]).max(axis=0)
        return pd.DataFrame(columns, shares.index)

    @property
    def name(self) -> str:
        fit = self.regression
        is_goodman = fit.design.terms == 1 and fit.is_plain and not self.from_tables
        return "Goodman's regression" if is_goodman else self.title

    @property
    def facts(self) -> list[tuple[str, str]]:
        ridge, fits = self.regression.ridge, rsquared(self)
        span = f"{fits.min():.3f}" + (f" to {fits.max():.3f}" if len(fits) > 1 else "")
        return [
            ("Std. errors", self.dependence.name or self.errors_name),
            ("Weights", self.data.options.weights or "none"),
            ("Basis terms", f"{ridge.design.terms - 1:,}"),
            ("Penalty", f"{ridge.solver.penalty:.4g}"),
            ("Effective df", f"{ridge.df_model:,.1f}"),
            ("Residual df", f"{ridge.df_resid:,.1f}"),
            ("R-squared", span if fits.notna().any() else "n/a"),
        ]

    @property
    def guide(self) -> str:
        return (
            "Intervals reflect sampling error, not confounding. The calibrated method allows for "
            "it, and the debiased method has a sensitivity analysis."
        )

    @property
    def dependence(self) -> Dependence:
        return self.regression.dependence

    @property
    def errors_name(self) -> str:
        return self.regression.cov_type

    @property
    def df(self) -> float:
        return self.regression.df_inference

    @property
    def extrapolates(self) -> Array:
        return self.regression.extrapolates

    def notes_on_groups(self, groups: Iterable[int]) -> list[str]:
        design, notes = self.data.design, []
        given = " once the covariates are fixed" if design.terms > 1 else ""
        for group in groups:
            if self.extrapolates[group]:
                share, moment = design.shares[:, group], self.regression.second_moments[group]
                notes.append(
                    f"The data says little about {self.data.group_names[group]!r}: its share "
                    f"({share.min():.1%} to {share.max():.1%} of a unit) varies too little{given}, "
                    f"so its estimate is an extrapolation (second moment {moment:,.0f}). Do not "
                    "rely on it; consider merging it with another group."
                )
        return notes

    def notes_on_areas(self, regions: Regions, log: Log) -> None:
        fit = self.regression
        if fit.design.terms == 1 and not self.from_tables:
            log.warn(
                "The model has no covariates, so it assumes that a group is the same everywhere, "
                "and every subset just repeats the overall estimate. Put the area after | in the "
                "formula."
            )
        elif fit.ridge.ignores_covariates and fit.sees_own_unit and not self.from_tables:
            log.warn(
                "The penalty has all but removed the covariates, so every subset just repeats the "
                "overall estimate. To tell areas apart, fit them separately or pass a smaller "
                "penalty=."
            )
        else:
            log.note("Areas are told apart only as far as the covariates tell them apart.")
            if fit.cov_type != "scores":
                log.note("Errors allow for the penalty's pull of each area toward the whole.")
        if (thin := fit.dependence.thin(regions)).any():
            log.warn(
                f"For {count(thin.sum(), 'area')} here, {fit.dependence.too_thin}, so shocks "
                "that they share cannot be seen. Their standard errors add the variance for "
                "independent units, and may still be too small."
            )
        if small := int((regions.sums(np.ones((fit.design.units, 1))) < FEW_UNITS).sum()):
            log.note(
                f"With fewer than {FEW_UNITS} units ({count(small, 'area')} here), an interval "
                "describes units like these, not the particular ones; for those, see local()."
            )

    @property
    def abilities(self) -> set[Ability]:
        curves = {Ability.CURVES} if self.regression.sees_own_unit else set()
        return super().abilities | {Ability.REGRESSION} | curves


def rsquared(fit: Fit) -> pd.Series:
    regression = fit.regression
    weights, outcomes = regression.design.weights, regression.outcomes
    total = weights @ (outcomes - weights @ outcomes / len(weights)) ** 2
    varies = np.ptp(outcomes, axis=0) > 0
    explained = 1 - weights @ regression.residuals**2 / np.where(varies, total, np.nan)
    return pd.Series(explained, index=fit.data.outcome_names, name="rsquared")
