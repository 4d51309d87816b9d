"""The joint test of several contrasts."""

import numpy as np
import pandas as pd

from .._estimands.functionals import Functionals
from .._messages import quoted
from .._report.layout import Report
from .._report.presented import Presented
from .._report.tables import section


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

        usable = np.isfinite(contrasts.t_and_p()[0])
        if not usable.any() or np.isnan(contrasts.values).any():
            raise ValueError("These constraints are undefined or have no sampling error to test.")
        scale = contrasts.std_err[usable]
        covariance = contrasts.covariance[np.ix_(usable, usable)]
        correlation = covariance / np.outer(scale, scale)
        eigenvalues, vectors = np.linalg.eigh(correlation)
        free = eigenvalues > 1e-10 * eigenvalues[-1]
        projected = vectors[:, free].T @ (contrasts.values[usable] / scale)
        chi_squared = float((projected**2 / eigenvalues[free]).sum())
        self.df_num, self.df_denom = int(free.sum()), float(contrasts.fit.df)
        self.statistic = chi_squared / self.df_num if use_f else chi_squared
        self.pvalue = float(
            fdtrc(self.df_num, self.df_denom, self.statistic)
            if use_f
            else chdtrc(self.df_num, chi_squared)
        )
        self._distribution, self._labels = "F" if use_f else "chi2", contrasts.keys.labels

    @property
    def fvalue(self) -> float:
        """The F statistic, whichever distribution was asked for."""
        return self.statistic / (1 if self._distribution == "F" else self.df_num)

    def summary_frame(self) -> pd.DataFrame:
        """One row, with ``distribution, statistic, df_num, df_denom, pvalue``."""
        row: dict[str, object] = {"distribution": self._distribution}
        row |= {name: getattr(self, name) for name in ("statistic", "df_num", "df_denom", "pvalue")}
        return pd.DataFrame([row])

    def _report(self) -> Report:
        notes = [f"The null hypothesis is that all of these are zero: {quoted(self._labels, 50)}."]
        if self.df_num < len(self._labels):
            notes.append(f"Only {self.df_num} of the constraints can be tested independently.")
        return Report(
            "Wald Test", [], [section("", self.summary_frame(), {"pvalue": "p-value"})], notes
        )
