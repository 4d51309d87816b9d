"""The regression's predictions with their errors, under statsmodels' names."""

import numpy as np
import pandas as pd

from .._core.debiasing.influence import t_quantile
from .._core.regression.kronecker import Kronecker
from .._design.new_data import NewRows
from .._estimands.functionals import Functionals
from .._estimators.base.fit import Ability
from .._memory import check_bytes
from .._messages import check_alpha
from .._report.layout import Report
from .._report.presented import Presented
from .._report.tables import per_unit_report
from .._types import Array, Frame


class Prediction(Presented):
    """Units' expected outcomes, from `Results.get_prediction`.

    With several outcomes, each unit has a row for each of them.

    Attributes:
        predicted_mean: The predictions; NaN where a value is missing.
        se_mean: Their standard errors, of the fit's ``cov_type``.
    """

    def __init__(self, whole: Functionals, data: Frame | None) -> None:
        whole.fit.require(Ability.CURVES)
        fit, names, index = whole.fit.regression, whole.data.outcome_names, whole.data.index
        design, rows, kept = fit.design, fit.design, np.arange(len(index))
        if data is not None:
            new = NewRows(data, whole.data, with_groups=True)
            rows = Kronecker(new.shares(), new.basis, np.ones(len(new.basis)))
            index, kept = new.chosen.full_index, new.chosen.kept
        needed = 40.0 * design.units * design.width
        check_bytes(needed, "get_prediction()", "Use predict(), which gives no errors.")
        weights = fit.ridge.solver.represent(np.eye(design.width))[0] * design.units
        mean, variance = np.full((2, len(index), len(names)), np.nan)
        mean[kept] = rows.times(fit.coefficients)
        for k, errors in enumerate(fit.errors.T):
            terms = fit.dependence.terms(weights * (design.weights * errors)[:, None])
            covariance = terms.T @ fit.dependence.linked(terms)
            variance[kept, k] = rows.stacked(_variances, covariance)
        self.predicted_mean, self.se_mean = mean.ravel(), np.sqrt(variance).ravel()
        self._noise = np.tile(fit.residual_covariance.diagonal(), len(index))
        self._df, self._units = fit.df_inference, index.repeat(len(names))
        self._outcomes = np.tile(names, len(index)) if len(names) > 1 else None

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Intervals for the expected outcome or, with ``obs``, for a typical unit's own."""
        check_alpha(alpha)
        reach = t_quantile(self._df, alpha) * np.sqrt(self.se_mean**2 + obs * self._noise)
        return np.c_[self.predicted_mean - reach, self.predicted_mean + reach]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns ``mean, mean_se, mean_ci_lower, mean_ci_upper, obs_ci_lower, obs_ci_upper``.

        With several outcomes, ``outcome`` comes first.
        """
        frame = pd.DataFrame({"mean": self.predicted_mean, "mean_se": self.se_mean}, self._units)
        for name in ("mean", "obs"):
            frame[[f"{name}_ci_lower", f"{name}_ci_upper"]] = self.conf_int(name == "obs", alpha)
        if self._outcomes is not None:
            frame.insert(0, "outcome", self._outcomes)
        return frame

    def _report(self) -> Report:
        frame = self.summary_frame().reset_index(drop=True)
        frame.insert(0, "unit", self._units.to_flat_index())
        note = "Intervals are the ridge regression's, and ignore the bias from its penalty."
        return per_unit_report("Predictions", frame, [note], stubs=frame.columns.get_loc("mean"))


def _variances(chunk: Kronecker, covariance: Array) -> Array:
    return np.maximum((chunk.times(covariance) * chunk.rows()).sum(axis=1), 0)
