"""Intervals and tests for a set of estimates."""

from typing import Any

import numpy as np
import pandas as pd

from .._report.presented import Presented
from .._report.tables import Report, section
from .functionals import Functionals


def estimates_frame(
    estimates: Functionals, alpha: float, simultaneous: bool = False
) -> pd.DataFrame:
    lower, upper = estimates.interval(alpha, simultaneous)
    frame = estimates.keys.frame().set_axis(estimates.keys.labels)
    return frame.assign(
        estimate=estimates.values, std_err=estimates.std_err, ci_lower=lower, ci_upper=upper
    )


def null_value(estimates: Functionals) -> float:
    return 1.0 if estimates.kind == "ratio" else 0.0


def t_and_p(estimates: Functionals) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import stdtr

    # An error at the level of rounding means an identity, such as shares adding to one.
    scale = abs(estimates.jacobian) @ np.abs(np.nan_to_num(estimates.base)).ravel()
    usable = estimates.std_err > 1e-13 * scale
    t = (estimates.values - null_value(estimates)) / np.where(usable, estimates.std_err, np.nan)
    return t, 2 * stdtr(estimates.fit.df_inference, -np.abs(t))


class WaldTest(Presented):
    """A joint test that some contrasts are all zero, from `Estimates.wald_test`.

    Attributes:
        statistic: The F statistic, or the χ² statistic if ``use_f`` was false.
        pvalue: Its p-value.
        df_num: The number of independent constraints.
        df_denom: The degrees of freedom of the standard errors.
    """

    def __init__(self, contrasts: Functionals, use_f: bool) -> None:
        from scipy.special import chdtrc, fdtrc

        usable = np.isfinite(t_and_p(contrasts)[0])
        if not usable.any() or np.isnan(contrasts.values).any():
            raise ValueError("These constraints are undefined or have no sampling error to test.")
        scale = contrasts.std_err[usable]
        correlation = contrasts.covariance[np.ix_(usable, usable)] / np.outer(scale, scale)
        eigenvalues, vectors = np.linalg.eigh(correlation)
        free = eigenvalues > 1e-10 * eigenvalues[-1]
        projected = vectors[:, free].T @ (contrasts.values[usable] / scale)
        chi_squared = float((projected**2 / eigenvalues[free]).sum())
        self.df_num, self.df_denom = int(free.sum()), float(contrasts.fit.df_inference)
        self.statistic = chi_squared / self.df_num if use_f else chi_squared
        self.pvalue = float(
            fdtrc(self.df_num, self.df_denom, self.statistic)
            if use_f
            else chdtrc(self.df_num, chi_squared)
        )
        self._distribution, self._labels = "F" if use_f else "chi2", contrasts.keys.labels

    def summary_frame(self) -> pd.DataFrame:
        """One row, with ``distribution, statistic, df_num, df_denom, pvalue``."""
        row: dict[str, Any] = {"distribution": self._distribution}
        row |= {name: getattr(self, name) for name in ("statistic", "df_num", "df_denom", "pvalue")}
        return pd.DataFrame([row])

    def _report(self) -> Report:
        notes = [f"The null hypothesis is that all of these are zero: {'; '.join(self._labels)}."]
        if self.df_num < len(self._labels):
            notes.append(f"Only {self.df_num} of the constraints can be tested independently.")
        return Report("Wald Test", [], [section("", self.summary_frame())], notes)
