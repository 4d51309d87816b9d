"""The model: checked input, ready to be fitted."""

import sys
from collections.abc import Mapping
from typing import Self

import pandas as pd

from ._design.arrays import gather
from ._design.formula.parsing import parse
from ._design.options import Options
from ._design.prepare import prepare
from ._design.reading.frames import Columns, as_frame
from ._estimands.functionals import Functionals, Keys
from ._estimands.known import read_known
from ._estimators import FitOptions, fit_model
from ._messages import Log, count
from ._runtime import Runtime
from ._storage.contents import Provenance
from ._types import Columnar, Coordinates, Frame, Knowledge, Learner, OutcomeRange, PerRow
from .results import Results

__all__ = ["EI", "ei"]


class EI:
    """An ecological inference model, from arrays, frames or patsy matrices.

    Args:
        outcomes: Each unit's outcome; one column for each outcome.
        groups: Each unit's makeup; one column for each group.
        covariates: Columns to adjust for, entered as they are. Text columns are factors.
        total: The number of people in each unit, which defines what is estimated.
        weights: Weights for the regression alone.
        group_scale: ``"shares"``, ``"percent"``, ``"counts"``, or ``"auto"`` to decide when only
            one of them fits.
        outcome_scale: ``"means"`` (as given), ``"percent"``, ``"counts"`` or ``"auto"``.
        outcome_range: ``(low, high)`` with None for an open side, None for no limits, or
            ``"auto"``: (0, 1) for counts, percentages and values that all lie in it.
        normalize: Divide rows whose groups exceed the whole by their own sum, instead of refusing.
        missing: ``"drop"`` rows with missing values, or ``"raise"``.
        remainder: A name, such as ``"no_vote"``, for an added outcome that holds everyone in
            ``total`` who is in no listed one. Whole numbers are then counts.
        excess: With ``remainder``, where a unit's outcomes pass its total: ``"raise"``, or
            ``"expand"`` the unit to hold them, keeping its groups' shares.
        turnover: For two counts of a changing electorate: a unit's net gain is the group
            ``entered``, and its net loss the outcome ``departed``. With ``remainder``, pass
            ``total=(first, second)`` to add the nonvoters of both elections.
        pool: Merge the groups and outcomes under this share of everyone into ``other``.
    """

    def __init__(
        self,
        outcomes: Columnar,
        groups: Columnar,
        covariates: Columnar | None = None,
        *,
        total: PerRow | tuple[PerRow, PerRow] | None = None,
        weights: PerRow | None = None,
        group_scale: str = "auto",
        outcome_scale: str = "auto",
        outcome_range: OutcomeRange = "auto",
        normalize: bool = False,
        missing: str = "drop",
        remainder: str | None = None,
        excess: str = "raise",
        turnover: bool = False,
        pool: float | None = None,
    ) -> None:
        options = Options(
            total,
            weights,
            group_scale,
            outcome_scale,
            outcome_range,
            normalize,
            missing,
            remainder,
            excess,
            turnover,
            pool,
        )
        specification, frame = gather(outcomes, groups, covariates)
        self._data = prepare(specification, Columns(frame), options, Log())

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        *,
        total: PerRow | tuple[PerRow, PerRow] | None = None,
        weights: PerRow | None = None,
        group_scale: str = "auto",
        outcome_scale: str = "auto",
        outcome_range: OutcomeRange = "auto",
        normalize: bool = False,
        missing: str = "drop",
        remainder: str | None = None,
        excess: str = "raise",
        turnover: bool = False,
        pool: float | None = None,
        context: Mapping[str, object] | None = None,
    ) -> Self:
        """Make a model from a formula. `ecoinf.ei` is this method.

        Call ``.fit()`` on the model for estimates; `EI.fit` lists the methods and standard errors.

        Args:
            formula: ``"outcomes ~ groups | covariates"``; the covariate part is optional.
            data: A pandas, GeoPandas or polars frame, an Arrow table or a dict of columns.
            total: The number of people in each unit, as a column's name or an array.
            weights: Weights for the regression alone.
            group_scale: ``"shares"``, ``"percent"``, ``"counts"``, or ``"auto"`` to decide when
                only one of them fits.
            outcome_scale: ``"means"`` (as given), ``"percent"``, ``"counts"`` or ``"auto"``.
            outcome_range: ``(low, high)`` with None for an open side, None for no limits, or
                ``"auto"``: (0, 1) for counts, percentages and values that all lie in it.
            normalize: Divide rows whose groups exceed the whole by their own sum, not refuse.
            missing: ``"drop"`` rows with missing values, or ``"raise"``.
            remainder: A name, such as ``"no_vote"``, for an added outcome that holds everyone in
                ``total`` who is in no listed one. Whole numbers are then counts.
            excess: With ``remainder``, where a unit's outcomes pass its total: ``"raise"``, or
                ``"expand"`` the unit to hold them, keeping its groups' shares.
            turnover: For two counts of a changing electorate: a unit's net gain is the group
                ``entered``, and its net loss the outcome ``departed``. With ``remainder``, pass
                ``total=(first, second)`` to add the nonvoters of both elections.
            pool: Merge the groups and outcomes under this share of everyone into ``other``.
            context: Functions and constants that the formula uses; by default, the caller's.
        """
        options = Options(
            total,
            weights,
            group_scale,
            outcome_scale,
            outcome_range,
            normalize,
            missing,
            remainder,
            excess,
            turnover,
            pool,
        )
        if context is None:
            caller = sys._getframe(1)
            context = {**caller.f_globals, **caller.f_locals}
        columns, log = Columns(as_frame(data)), Log()
        model = cls.__new__(cls)
        model._data = prepare(parse(formula, columns, context, log), columns, options, log)
        return model

    def fit(
        self,
        *,
        method: str = "dml",
        penalty: float | str = "loo",
        bounded: bool = False,
        cov_type: str = "HC3",
        cluster: PerRow | None = None,
        cov_kwds: Mapping[str, PerRow] | None = None,
        coordinates: Coordinates | None = None,
        cutoff: float | str = "auto",
        learner: Learner | None = None,
        confounding: float = 1.0,
        known: Knowledge | None = None,
        like: Columnar | None = None,
        gaps: float = 1.0,
        draws: int = 1000,
        homogeneous: float = 0.9,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Results:
        """Estimate each group's mean.

        Args:
            method: ``"dml"`` or ``"debiased"`` for the paper's estimator; ``"calibrated"`` for
                possible estimates whose intervals also allow for confounding; ``"constrained"``,
                ``"plugin"`` or ``"riesz"``. Five more use no covariates: ``"king"`` for King's
                model, ``"rxc"`` for the multinomial-Dirichlet, ``"goodman"``, ``"neighborhood"``
                and ``"homogeneous"``.
            penalty: The ridge penalty on the scale of the sum of squares, or ``"loo"`` for the
                one with the least leave-one-out error.
            bounded: Keep the regression's prediction for every group within the outcome's range.
            cov_type: ``"HC3"``, ``"HC0"``, ``"HC1"``, ``"HC2"``, ``"cluster"``, ``"spatial"``, or
                ``"scores"`` for the paper's.
            cluster: A column's name or an array. It implies ``cov_type="cluster"``.
            cov_kwds: ``{"groups": ...}``, statsmodels' spelling of ``cluster``.
            coordinates: Latitude and longitude in degrees, as in ``["lat", "lon"]``, or a
                GeoSeries in any reference system. It implies ``cov_type="spatial"``.
            cutoff: The distance in km beyond which units count as independent, or ``"auto"``.
            learner: A scikit-learn regressor to cross-fit in place of the ridge regression.
            confounding: For a calibrated fit, like the next three: a multiple of the confounding
                that is typical of real data. 0 trusts the assumption that there is none.
            known: Outside knowledge, with keys written like contrasts: an estimate with its
                standard error, or 0 for an empty cell, as in
                ``{"dem[black]": (0.9, 0.03), "snp[snp]": 0}``. For a poll of voters alone, write
                a quotient: ``"dem[black] / (dem[black] + rep[black])"``.
            like: A table of other people, such as last election's: groups as rows and outcomes as
                columns, as counts, shares or means. The prior is centered on its gaps.
            gaps: A multiple of the typical gap between groups within a unit. Pass 0.2 for an
                outcome of places, such as pollution.
            draws: How many to take from the posterior of a calibrated, King or rxc fit.
            homogeneous: For that method, the share of one group from which a unit counts as
                homogeneous.
            seed: Seeds the draws, and the learner and its folds.
            n_jobs: Workers for this fit and the analyses of it; -1 for every core.
            progress: Whether slow work shows a bar; by default, only if someone can see it.
        """
        data, log = self._data, Log(self.notes)
        options = FitOptions(
            method=method,
            penalty=penalty,
            bounded=bounded,
            cov_type=cov_type,
            cluster=cluster,
            cov_kwds=cov_kwds,
            coordinates=coordinates,
            cutoff=cutoff,
            learner=learner,
            confounding=confounding,
            known=None if known is None else read_known(known, data, log),
            like=like,
            gaps=gaps,
            draws=draws,
            homogeneous=homogeneous,
            seed=seed,
            runtime=Runtime(n_jobs, progress),
        )
        fit = fit_model(data, options, log)
        notes = log.notes + fit.notes_on_groups(range(len(data.group_names)))
        return Results(self, Functionals.means(fit), notes, Provenance.of(options))

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model made from arrays."""
        return self._data.specification.text

    @property
    def notes(self) -> list[str]:
        """Every decision made while reading the input."""
        return list(self._data.notes)

    @property
    def dropped(self) -> pd.Series:
        """The reason for each row that was left out, on the data's index."""
        return self._data.dropped.copy()

    @property
    def endog_names(self) -> str:
        """The outcomes' names, where statsmodels' tables look for them."""
        return " + ".join(self._data.outcome_names)

    @property
    def exog_names(self) -> list[str]:
        """The estimates' labels, where statsmodels' tables look for them."""
        return Keys.of_means(self._data).labels

    def __repr__(self) -> str:
        design = self._data.design
        sizes = (design.units, "unit"), (design.groups, "group"), (design.terms - 1, "basis term")
        described = ", ".join(count(*size) for size in sizes)
        return f"<EI model of {self.endog_names}: {described}. Call .fit() for estimates.>"


ei = EI.from_formula
