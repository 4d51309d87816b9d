"""A set of estimates with their errors: the front that fits, subsets and contrasts share."""

from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._elections.models import Models
from ._estimands import derived
from ._estimands.combined import combine
from ._estimands.contrasts import read_contrast
from ._estimands.flags import flags as flags_of
from ._estimands.functionals import Functionals
from ._estimands.robustness import robustness_value, stated_null
from ._estimands.statements import probability, samples_of
from ._estimators.base.fit import Ability
from ._messages import check_choice
from ._names import listed
from ._report.layout import MOST_EXPORTED, Report
from ._report.notes import distinct
from ._report.plots.maps import Geometry, MapLook
from ._report.plots.units import plot_fit
from ._report.presented import Presented
from ._types import Axes, Coalitions, Contrast, Covariates, Names, Numbers
from ._views import plots as _drawing
from ._views.maps import map_of_areas
from ._views.summary import estimates_report
from .analyses import (
    Baselines,
    Benchmark,
    Bounds,
    ConfoundingCurve,
    Contributions,
    NeededToWin,
    Polarization,
    Sensitivity,
    TransferTable,
    WaldTest,
)

if TYPE_CHECKING:
    from ._report.summary import Summary

__all__ = ["Estimates"]


class Estimates(Presented):
    """Labeled estimates from one fit. No method changes the object it is called on."""

    _is_a_fit = False

    def __init__(self, functionals: Functionals) -> None:
        self._functionals, self._unit = functionals, _drawing.unit_of(functionals)
        self._inherited = functionals.notes

    @cached_property
    def model(self) -> Any:
        """The names that statsmodels' ``summary_col`` looks for; for a fit, its `EI` model."""
        return SimpleNamespace(
            endog_names=self.__maketables_depvar__, exog_names=self._functionals.keys.labels
        )

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._functionals.values)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._series(self._functionals.std_err)

    @property
    def tvalues(self) -> pd.Series:
        """t statistics against zero, or against one for a ratio."""
        return self._series(self._functionals.t_and_p()[0])

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for `tvalues`."""
        return self._series(self._functionals.t_and_p()[1])

    @property
    def nobs(self) -> int:
        """The number of units that the estimates describe."""
        return int((self._functionals.regions.codes >= 0).sum())

    @property
    def df_resid(self) -> float:
        """Degrees of freedom of the intervals: residual ones, or one less than the clusters."""
        return float(self._functionals.fit.df)

    @property
    def notes(self) -> list[str]:
        """Every decision and caution, whole, the fit's included. Tables fold the routine ones."""
        return distinct(self._inherited)

    @property
    def flags(self) -> pd.Series:
        """A short reason to distrust each estimate, or ``""``; the summary marks these with !."""
        return pd.Series(flags_of(self._functionals), self._functionals.keys.labels, name="flag")

    @property
    def draws(self) -> pd.DataFrame:
        """The posterior's draws, with a column for each estimate. For the Bayesian methods."""
        labels = self._functionals.keys.labels
        return pd.DataFrame(samples_of(self._functionals), columns=labels, copy=True)

    def probability(self, statement: str) -> float | pd.Series:
        """The share of draws in which a statement is true. For fits that have `draws`.

        Args:
            statement: Comparisons written like contrasts and joined by ``and``, such as
                ``"dem[black] > rep[black] and dem[white] < 0.5"``. One that leaves the outcome,
                group or area open gives a Series, with a probability for each.
        """
        return probability(self._functionals, statement)

    def confounding_curve(
        self, statement: str | None = None, confounding: Numbers | None = None, alpha: float = 0.05
    ) -> ConfoundingCurve:
        """How these estimates change with the amount of confounding. For calibrated fits.

        Args:
            statement: A conclusion whose probability to follow, written as for `probability`.
            confounding: The amounts, as in `EI.fit`; by default 0, 0.5, 1, 2, 4 and the fit's own.
            alpha: One less the intervals' level.
        """
        return self._passed_on(ConfoundingCurve(self._functionals, statement, confounding, alpha))

    def contributions(self, alpha: float = 0.05) -> Contributions:
        """These estimates from the reference table alone, from the data alone and from both."""
        return self._passed_on(Contributions(self._functionals, alpha))

    def conf_int(self, alpha: float = 0.05, *, simultaneous: bool = False) -> pd.DataFrame:
        """Confidence intervals, in columns 0 and 1. Simultaneous ones all hold at once."""
        ends = np.column_stack(self._functionals.interval(alpha, simultaneous))
        return pd.DataFrame(ends, index=self._functionals.keys.labels)

    def cov_params(self) -> pd.DataFrame:
        """The estimates' covariance matrix."""
        labels = self._functionals.keys.labels
        return pd.DataFrame(self._functionals.covariance, labels, labels, copy=True)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """A statsmodels ``Summary``, with ``as_text()``, ``as_html()`` and ``as_latex()``."""
        return self._summary(self._report(alpha))

    def summary_frame(
        self, alpha: float = 0.05, *, simultaneous: bool = False, flags: bool = False
    ) -> pd.DataFrame:
        """Columns ``outcome, group, estimate, std_err, ci_lower, ci_upper``.

        With ``flags``, a last column ``flag`` holds `flags`.
        """
        more = {"flag": flags_of(self._functionals)} if flags else {}
        return self._functionals.frame(alpha, simultaneous, **more)

    def matrix(self, column: str = "estimate", alpha: float = 0.05) -> pd.DataFrame:
        """A column of `summary_frame`, with a row for each outcome and a column for each group."""
        frame = self.summary_frame(alpha)
        rows = list(frame.columns[: frame.columns.get_loc("group")])
        check_choice("column", column, list(frame.columns[len(rows) + 1 :]))
        return frame.pivot_table(column, rows, "group", "first", dropna=False, sort=False)

    def contrast(self, spec: Contrast) -> "Estimates":
        """Sums and differences of these estimates.

        Args:
            spec: ``"white - black"`` (for each outcome), ``"dem - rep"`` (for each group),
                ``"dem[white] - dem[black]"``, a list or a dict of such, or a matrix with a column
                for each estimate.
        """
        step, keys = read_contrast(spec, self._functionals.keys)
        return self._passed_on(Estimates(self._functionals.then(step, keys, "contrast")))

    def ratio(self, numerator: str, denominator: str) -> "Estimates":
        """One group, outcome or estimate over another, as in ``ratio("black", "white")``."""
        return self._passed_on(Estimates(derived.ratio(self._functionals, numerator, denominator)))

    def t_test(self, spec: Contrast) -> "Estimates":
        """Test constraints such as ``"white = black"`` one by one."""
        step, keys = read_contrast(spec, self._functionals.keys)
        return self._passed_on(TTest(self._functionals.then(step, keys, "contrast")))

    def wald_test(self, spec: Contrast, *, use_f: bool = True, scalar: bool = True) -> WaldTest:
        """Test constraints jointly. ``scalar`` is accepted as in statsmodels; it is always so."""
        return self._passed_on(WaldTest(self.contrast(spec)._functionals, use_f))

    def f_test(self, spec: Contrast) -> WaldTest:
        """`wald_test` with the F distribution."""
        return self.wald_test(spec)

    def conditional(self, exclude: Names | None = None) -> "Estimates":
        """Shares among those outside the excluded outcomes, such as support among voters.

        After ``remainder=``, ``exclude`` may be left out, and is the remainder.
        """
        return self._passed_on(Estimates(derived.conditional(self._functionals, exclude)))

    def combine(self, coalitions: Coalitions) -> "Estimates":
        """Groups, or outcomes, taken together, as in ``{"minority": ["black", "hispanic"]}``.

        Those that are not named stay as they are. Names that are both groups and outcomes, as
        parties are in a table of transfers, are combined on both sides.
        """
        return self._passed_on(Estimates(combine(self._functionals, coalitions)))

    def counts(self) -> "Estimates":
        """Numbers of people: each mean times its group's size."""
        return self._passed_on(Estimates(derived.counts(self._functionals)))

    def polarization(self, exclude: Names | None = None, *, alpha: float = 0.05) -> Polarization:
        """Each group's preferred outcome, and the gaps between groups; after ``by``, in each area.

        Args:
            alpha: The chance of any false statement, over all the comparisons together.
            exclude: Outcomes that are not a choice, such as abstention; by default, the remainder.
        """
        excluded = (
            derived.default_exclusion(self._functionals) if exclude is None else listed(exclude)
        )
        shares = self.conditional(excluded) if excluded else self
        return shares._passed_on(Polarization(shares._functionals, alpha))

    def needed_to_win(
        self, group: str, exclude: Names | None = None, *, alpha: float = 0.05
    ) -> NeededToWin:
        """The group's share of the people at which its preferred candidate draws level.

        Turnout and support stay as estimated, and the other groups keep their proportions.

        Args:
            exclude: Outcomes that are no candidate; by default, the remainder.
            alpha: One less the interval's level.
        """
        alone = Models({"": self._functionals}, {"": ("", "")})
        return self._passed_on(NeededToWin(alone, group, exclude, alpha))

    def transfer_table(
        self, counts: bool = False, *, origins: bool = False, alpha: float = 0.05
    ) -> TransferTable:
        """Groups by outcomes, with intervals and both margins; after ``by``, a table for each area.

        Args:
            counts: Give numbers of people, not shares of each group.
            origins: Give shares of each outcome: where its people came from.
        """
        return self._passed_on(TransferTable(self._functionals, counts, origins, alpha))

    def baselines(self, *, homogeneous: float = 0.9, alpha: float = 0.05) -> Baselines:
        """These estimates beside simpler ones and the bounds.

        Args:
            homogeneous: The share of one group from which a unit counts as homogeneous.
            alpha: One less the intervals' level.
        """
        return self._passed_on(Baselines(self._functionals, homogeneous, alpha))

    def bounds(self, local: bool = False) -> Bounds:
        """The sharp Duncan-Davis bounds on these estimates, or on each unit's values."""
        return self._passed_on(Bounds(self._functionals, local))

    def sensitivity(
        self,
        r2_outcome: Numbers | None = None,
        r2_riesz: Numbers | None = None,
        rho: Numbers = 1,
        *,
        bias: Numbers | None = None,
        alpha: float = 0.05,
    ) -> Sensitivity:
        """Bound the bias from an omitted variable. Lists of values give every combination.

        Args:
            r2_outcome: The share of the outcome's residual variance that it explains.
            r2_riesz: The share of the representer's variation that is owed to it.
            rho: The size of the correlation between those two effects; 1 is the worst case.
            bias: With only one of the two shares given, solve for the other that yields this bias.
            alpha: One less the level of the confidence bounds.
        """
        return self._passed_on(
            Sensitivity(self._functionals, r2_outcome, r2_riesz, rho, bias, alpha)
        )

    def robustness_value(
        self,
        bias: Numbers | None = None,
        rho: float = 1,
        alpha: float | None = None,
        *,
        std_errs: Numbers | None = None,
        null: Numbers | None = None,
    ) -> pd.Series:
        """The strength, in both parameters, at which an omitted variable can cause a given bias.

        Args:
            bias: The bias. By default, what would bring the estimate to zero (a ratio to one).
                The summary of group means shows the value for ``null="overall"`` instead.
            rho: As in `sensitivity`.
            alpha: If given, the strength at which the confidence bound moves that far.
            std_errs: Instead of ``bias``, a multiple of the standard error.
            null: Instead of ``bias``, a value to reach; ``"overall"`` is the mean of everyone.
        """
        values = robustness_value(self._functionals, bias, rho, alpha, std_errs, null)
        series = _RobustnessValues(values, self._functionals.keys.labels, name="robustness_value")
        series.attrs["null"] = stated_null(self._functionals, bias, std_errs, null)
        return series

    def benchmark(
        self,
        covariates: Covariates | None = None,
        *,
        multiple: float = 1,
        rho: float = 1,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Benchmark:
        """Measure observed covariates as if they were the omitted variable.

        Args:
            covariates: Column names, or named sets such as ``{"location": ["lat", "lon"]}``; by
                default, each column that the covariates use.
            multiple: How many times as strong the confounder in ``bias_bound`` is.
            rho: As in `sensitivity`, for ``bias_bound``.
            n_jobs: As in `EI.fit`, like ``progress``; by default, the fit's.
        """
        runtime = self._functionals.fit.runtime.override(n_jobs, progress)
        return self._passed_on(Benchmark(self._functionals, covariates, multiple, rho, runtime))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        outcome: Names | None = None,
        group: Names | None = None,
    ) -> Axes:
        """Draw the estimates with their intervals and bounds, for all or some outcomes and groups.

        After ``by`` they are drawn area by area, by default for the first outcome.
        """
        return _drawing.estimates(self._functionals, alpha, outcome, group, ax)

    def plot_density(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        outcome: Names | None = None,
        group: Names | None = None,
    ) -> Axes:
        """Draw each estimate's posterior density over its interval. For fits that have `draws`."""
        return _drawing.density(self._functionals, alpha, outcome, group, ax)

    def plot_fit(
        self, group: str | None = None, outcome: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the outcome against a group's share, with the fitted values and the estimate.

        After `conditional`, the outcome is the share of the votes.
        """
        return plot_fit(*_drawing.scatter_of(self._functionals, group, outcome), ax)

    def plot_matrix(self, ax: Axes | None = None, *, transpose: bool = False) -> Axes:
        """Draw a heat map with a row for each group; with ``transpose``, laid out as `matrix`."""
        return _drawing.matrix(self._functionals, transpose, ax)

    def plot_map(
        self,
        geometry: Geometry,
        group: str | None = None,
        outcome: str | None = None,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        widest: float | None = None,
        cmap: Any = None,
        title: str | None = None,
    ) -> Axes:
        """After ``by``, map the areas' estimates, marking flagged, uncertain and nearly empty ones.

        Args:
            geometry: A GeoSeries or GeoDataFrame whose index holds the areas' labels.
            group: The group to show, like ``outcome``; by default the first.
            widest: The widest interval that is not marked; by default half the color scale.
            cmap: A matplotlib color map, or its name.
            title: In place of the outcome and the group.
        """
        look = MapLook(widest, cmap, title)
        return map_of_areas(self._functionals, geometry, (outcome, group), alpha, look, ax)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        lower, upper = self._functionals.interval(0.05)
        columns = {"b": self.params, "se": self.bse, "t": self.tvalues, "p": self.pvalues}
        return pd.DataFrame({**columns, "ci95l": lower, "ci95u": upper}).rename_axis("Coefficient")

    @property
    def __maketables_depvar__(self) -> str:
        return " + ".join(dict.fromkeys(self._functionals.keys.outcome))

    def __maketables_stat__(self, key: str) -> object:
        fit = self._functionals.fit
        r2 = getattr(self, "rsquared", None) if Ability.REGRESSION in fit.abilities else None
        facts = {"N": self.nobs, "se_type": fit.errors_name, "r2": r2 if np.isscalar(r2) else None}
        return facts.get(key)

    def _report(self, alpha: float = 0.05) -> Report:
        return estimates_report(self._functionals, alpha, self._is_a_fit)

    def _whole_report(self) -> Report:
        return estimates_report(self._functionals, 0.05, self._is_a_fit, MOST_EXPORTED)

    def _data_sheet(self) -> pd.DataFrame:
        return self.summary_frame(flags=True)

    def _series(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self._functionals.keys.labels, copy=True)


class _RobustnessValues(pd.Series):
    """Prints its null too, since a summary's robustness values may have another."""

    def __repr__(self) -> str:
        return f"{super().__repr__()}\nNull: {self.attrs.get('null')}"


class TTest(Estimates):
    """A contrast that also answers to the names of statsmodels' ``ContrastResults``."""

    @property
    def effect(self) -> np.ndarray:
        """As in statsmodels, the constraints' left sides, before any constant is taken off."""
        return self._functionals.values - self._functionals.steps[-1].offset

    @property
    def sd(self) -> np.ndarray:
        return self.bse.to_numpy()

    @property
    def tvalue(self) -> np.ndarray:
        return self.tvalues.to_numpy()

    statistic = tvalue

    @property
    def pvalue(self) -> np.ndarray:
        return self.pvalues.to_numpy().squeeze()
