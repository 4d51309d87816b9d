"""What a fit returns."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from ._core.regression.fitted import Regression
from ._design.new_data import NewRows
from ._estimands import derived
from ._estimands.functionals import Functionals
from ._estimators.base.fit import Ability, Cov
from ._estimators.base.regression import rsquared
from ._messages import Caution
from ._report.notes import ranked
from ._report.plots import units as fit_plots
from ._storage import contents
from ._storage.contents import Provenance
from ._types import Axes, FilePath, Frame, Names, Numbers, PerRow
from ._views.plots import against_others, cell_of, covariate_curve, extrapolated
from .analyses.car import CarTest, added_terms
from .analyses.car_power import CarPower
from .analyses.local import LocalEstimates, local_estimates
from .analyses.prediction import Prediction
from .estimates import Estimates

__all__ = ["Results"]


class Model(Protocol):
    """`EI`, which imports this module."""

    @property
    def formula(self) -> str | None: ...
    @property
    def dropped(self) -> pd.Series: ...


class Results(Estimates):
    """A fitted model: everything in `Estimates`, and any regression behind it.

    Values for each unit are on the data's index, without the dropped rows.

    Attributes:
        model: The `EI` model that was fitted.
    """

    _is_a_fit = True

    def __init__(
        self, model: Model, functionals: Functionals, notes: list[str], provenance: Provenance
    ) -> None:
        super().__init__(functionals)
        self.model, self._provenance = model, provenance
        self._notes, self._data = notes, functionals.data
        self._inherited = [*ranked(notes), *map(Caution, provenance.changes)]

    @property
    def _regression(self) -> Regression:
        return self._functionals.fit.regression

    @property
    def dropped(self) -> pd.Series:
        """The reason for each row that was left out, on the data's index."""
        return self.model.dropped

    @property
    def provenance(self) -> dict[str, object]:
        """The fit's ``options`` and the ``versions`` that made it.

        For a loaded result, ``reported`` is its `summary_frame` when it was first saved, and
        ``losses`` lists what the file could not hold.
        """
        return self._provenance.shown(self.summary_frame())

    @property
    def penalty(self) -> float:
        """The ridge penalty, on the scale of the sum of squares."""
        return self._regression.ridge.solver.penalty

    @property
    def df_model(self) -> float:
        """The regression's effective degrees of freedom, intercepts included."""
        return self._regression.ridge.df_model

    @property
    def rsquared(self) -> float | pd.Series:
        """The regression's R², or NaN without one.

        With several outcomes it is a Series, whose ``float()`` is their mean.
        """
        if Ability.REGRESSION not in self._functionals.fit.abilities:
            return np.nan  # summary_col asks every fit for it
        values = rsquared(self._functionals.fit)
        return _ByOutcome(values) if len(values) > 1 else float(values.iloc[0])

    @property
    def rsquared_adj(self) -> float | pd.Series:
        """`rsquared`, adjusted for the regression's effective degrees of freedom."""
        if Ability.REGRESSION not in self._functionals.fit.abilities:
            return np.nan
        df = self._regression.ridge.df_resid
        values = 1 - (1 - self.rsquared) * (self.nobs - 1) / (df or np.nan)
        return _ByOutcome(values) if isinstance(values, pd.Series) else float(values)

    @property
    def scores(self) -> pd.DataFrame:
        """Each unit's score; their mean is `params`."""
        scores = self._functionals.fit.scores().reshape(self.nobs, -1)
        return pd.DataFrame(scores, self._data.index, self._functionals.keys.labels)

    @property
    def riesz(self) -> pd.DataFrame:
        """The Riesz representer: each unit's weight in each group's estimate."""
        weights = self._regression.riesz(self._regression.overall)[:, 0]
        return pd.DataFrame(weights, self._data.index, self._data.group_names)

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The regression's fitted outcomes."""
        return self._by_outcome(self._regression.outcomes - self._regression.residuals)

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """The regression's residuals."""
        return self._by_outcome(self._regression.residuals)

    def predict(self, data: Frame | None = None) -> pd.Series | pd.DataFrame:
        """The outcome that the regression expects of new units; NaN where a value is missing."""
        if data is None:
            return self.fittedvalues
        new = NewRows(data, self._data, with_groups=True)
        values = np.einsum("gkj,gj->gk", self._regression.means_at(new.basis), new.shares())
        return _squeezed(new.on_index(values, self._data.outcome_names))

    def get_prediction(self, data: Frame | None = None, *, exog: Frame | None = None) -> Prediction:
        """`predict` with standard errors and intervals. ``exog`` is statsmodels' name for data."""
        return self._passed_on(Prediction(self._functionals, exog if data is None else data))

    def group_means(self, data: Frame | None = None) -> pd.DataFrame:
        """Each group's expected outcome at some covariates; by default, the fitted units'."""
        labels = self._functionals.keys.labels
        if data is None:
            means = self._regression.means.reshape(self.nobs, -1)
            return pd.DataFrame(means, self._data.index, labels, copy=True)
        new = NewRows(data, self._data, with_groups=False)
        return new.on_index(
            self._regression.means_at(new.basis).reshape(len(new.basis), -1), labels
        )

    def diagnostics(self) -> pd.DataFrame:
        """For each group, how much the data can say about it and which unit matters most."""
        return self._functionals.fit.diagnostics()

    def subset(self, mask: PerRow) -> Estimates:
        """Estimates within the units where a boolean array, or the column it names, is true."""
        return self._passed_on(Estimates(derived.subset(self._functionals, mask)))

    def by(self, column: PerRow | Sequence[PerRow]) -> Estimates:
        """Estimates within each level of a column, given by name or as an array.

        A list of columns gives each combination of their levels that occurs.
        """
        return self._passed_on(Estimates(derived.by(self._functionals, column)))

    def local(
        self, alpha: float = 0.05, interval: str = "unimodal", cov: Cov = "auto"
    ) -> LocalEstimates:
        """Estimates for every group in every unit, which add up to the unit's outcome.

        Args:
            alpha: One less the intervals' level.
            interval: ``"unimodal"``, ``"chebyshev"`` (wider, assumes less) or ``"normal"``.
            cov: How the groups' means vary together between units: ``"auto"``, ``"paper"``, a
                correlation, or a groups × groups covariance matrix.
        """
        return self._passed_on(local_estimates(self._functionals, alpha, interval, cov))

    def test_car(
        self,
        k: int | None = None,
        permutations: int = 999,
        seed: int = 0,
        *,
        undersmooth: float | str = "auto",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CarTest:
        """Test what the key assumption implies: that the outcome is linear in the shares.

        Args:
            k: The number of added terms; by default, sized to the data.
            permutations: How many to draw; 0 uses the χ² distribution.
            seed: Seeds the permutations.
            undersmooth: What the penalty is divided by when the fitted model is taken out.
                ``"auto"`` halves it, and all but removes it if units outnumber coefficients
                three to one.
            n_jobs: As in `EI.fit`, like ``progress``; by default, the fit's.
        """
        runtime = self._functionals.fit.runtime.override(n_jobs, progress)
        added = added_terms(self._functionals, k, undersmooth, runtime)
        return self._passed_on(CarTest(self._functionals, added, permutations, seed, runtime))

    def car_power(
        self,
        strength: Numbers = (0.05, 0.1, 0.2),
        *,
        outcome: str | None = None,
        group: str | None = None,
        replicates: int = 200,
        k: int | None = None,
        permutations: int = 199,
        alpha: float = 0.05,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CarPower:
        """Simulate hidden confounding on your own units: would `test_car` notice, and the bias?

        Args:
            strength: Shares of the unexplained variation, in the outcome and in the group's
                share, that the confounder explains.
            outcome: The outcome to imitate; by default the first.
            group: The group whose share is confounded, and whose bias is reported.
            replicates: Data sets for each strength.
            alpha: The test's level. The other arguments are as in `test_car`.
        """
        runtime = self._functionals.fit.runtime.override(n_jobs, progress)
        added = added_terms(self._functionals, k, "auto", runtime)
        sizes = (replicates, permutations)
        power = CarPower(
            self._functionals, added, strength, (outcome, group), *sizes, alpha, seed, runtime
        )
        return self._passed_on(power)

    def save(self, path: FilePath) -> None:
        """Write one file that `ecoinf.load` opens in this release and every later one.

        The file contains your data: every plain column of the frame, used or not.
        """
        fit, frame = self._functionals.fit, self.summary_frame()
        contents.write(Path(path).expanduser(), fit, self._notes, self._provenance, frame)

    def plot_tomography(
        self, group: str | None = None, outcome: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the values that each unit allows for a group and for everyone else."""
        cell = cell_of(self._functionals, group, outcome)
        others = against_others(self._functionals, cell)
        return fit_plots.plot_tomography(cell, *others, self._data.limits, ax)

    def plot_covariate(
        self,
        covariate: str,
        group: Names | None = None,
        outcome: str | None = None,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
    ) -> Axes:
        """Draw groups' means along a covariate with a band, averaging over the other covariates."""
        whole, cell = self._functionals, cell_of(self._functionals, None, outcome)
        curve = covariate_curve(whole, covariate, group, cell.outcome, alpha)
        flagged = {name for name, mark in zip(whole.keys.group, extrapolated(whole)) if mark}
        return fit_plots.plot_covariate(*curve, cell, flagged, alpha, ax)

    def plot_residuals(self, outcome: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the residuals against the fitted values."""
        self._functionals.fit.require(Ability.REGRESSION)
        return fit_plots.plot_residuals(cell_of(self._functionals, None, outcome), ax)

    def plot_riesz(self, group: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw each unit's weight in a group's estimate against the group's share."""
        self._functionals.fit.require(Ability.REGRESSION)
        return fit_plots.plot_riesz(cell_of(self._functionals, group, None), ax)

    def _by_outcome(self, values: np.ndarray) -> pd.Series | pd.DataFrame:
        return _squeezed(
            pd.DataFrame(values, self._data.index, self._data.outcome_names, copy=True)
        )


class _ByOutcome(pd.Series):
    """statsmodels' ``summary_col`` formats R² as one number, whatever it is."""

    def __float__(self) -> float:
        return float(self.mean())


def _squeezed(frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
    return frame if frame.shape[1] > 1 else frame.iloc[:, 0]
