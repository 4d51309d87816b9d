"""Several fits side by side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ._core.tables.regions import Regions
from ._elections.leads import Exclude
from ._estimands.flags import flag_notes
from ._estimands.functionals import unused
from ._estimators.base.fit import Ability, Fit
from ._messages import check_choice
from ._report.plots.canvas import level
from ._report.plots.estimates import chosen, plot_comparison
from ._report.plots.forest import Scale
from ._report.presented import Flagged
from ._report.tables import Report, Section, interval_names, section
from ._types import Axes, Names, PerRow
from ._views.plots import scale_of
from .analyses import Contests, Performance
from .estimates import Estimates

__all__ = ["compare"]

_NUMBERS = ["estimate", "std_err", "ci_lower", "ci_upper"]
_COLUMNS = ["outcome", "group", *_NUMBERS, "flag"]
GUIDE_NOTE = (
    "distance is how far the debiased estimates lie from the groups being alike within each unit. "
    "On real data with a known answer, the formula with the least distance usually had the least "
    "error, since confounding tends to exaggerate gaps; calibrated fits did best with all the "
    "covariates. exposure (σν) tells how large errors can be, but does not tell formulas apart. "
    "Both are means over people, as shares of the outcome's range or else of its spread."
)


class Comparison(Flagged):
    """Estimates from several fits, from `ecoinf.compare`.

    `summary_frame` stacks the results' frames under a leading column ``model``.
    """

    _labels: pd.MultiIndex

    def __init__(self, results: Mapping[Any, Estimates], alpha: float) -> None:
        named = isinstance(results, Mapping) and len(results) > 0
        if not named or not all(isinstance(result, Estimates) for result in results.values()):
            raise ValueError(
                "compare() takes a dict whose values are fits, or estimates made from them by "
                "contrast(), subset(), conditional() and the like: {'2020': results, ...}."
            )
        frames = {str(k): v.summary_frame(alpha, flags=True) for k, v in results.items()}
        if len(frames) < len(results):
            raise ValueError(f"The names {list(results)} must differ as text. Rename one.")
        self._alpha, self._each = alpha, {str(k): v._functionals for k, v in results.items()}
        self._fits = {name: each.fit for name, each in self._each.items()}
        joined = pd.concat(frames)
        self._labels = joined.index.set_names(["model", "label"])
        joined = joined.rename(columns={"model": unused("model", joined.columns)})
        self._frame = joined[[*joined.columns.drop(_COLUMNS), *_COLUMNS]].reset_index(drop=True)
        self._frame.insert(0, "model", self._labels.get_level_values("model"))

    def matrix(self, column: str = "estimate") -> pd.DataFrame:
        """A column of `summary_frame`, with a row for each label and a column for each model."""
        check_choice("column", column, _NUMBERS)
        frame = self._labeled().reset_index()
        return frame.pivot_table(column, "label", "model", "first", dropna=False, sort=False)

    def covariate_guide(self) -> pd.DataFrame:
        """For fits of the same data with different covariates, what predicts each one's error.

        The least ``distance`` from the neighborhood model usually marks the best debiased fit.
        ``exposure`` is σν, the unit of bias.
        """
        return covariate_guide(self._fits)

    def polarization(self, exclude: Exclude = None) -> Contests:
        """Take each fit as a contest: every group's preferred candidate, and whether that one won.

        Args:
            exclude: Outcomes that are no candidate, such as abstention: a name or a list, which
                applies to every contest that has it, or a dict by contest.
        """
        return Contests(self._each, exclude, self._alpha)

    def performance(self, group: str, districts: PerRow, exclude: Exclude = None) -> Performance:
        """Whether a group's preferred candidates carry each district, in the actual returns.

        Args:
            group: The group whose preference is followed.
            districts: Each unit's district: a column's name, a Series (matched by index) or an
                array (matched by position). Rows that the fits dropped are counted too.
            exclude: As in `polarization`.
        """
        return Performance(self._each, group, districts, exclude, self._alpha)

    def plot(
        self, ax: Axes | None = None, *, outcome: Names | None = None, group: Names | None = None
    ) -> Axes:
        """Draw every model's estimates and intervals, for all or some outcomes and groups."""
        frame = self._labeled().iloc[chosen(self._frame, outcome, group)]
        title = f"Estimate, with {level(self._alpha)} interval"
        models = frame["model"].unique()
        scales = {replace(scale_of(self._each[name], None), title=title) for name in models}
        return plot_comparison(frame, scales.pop() if len(scales) == 1 else Scale(title), ax)

    def _labeled(self) -> pd.DataFrame:
        return self._frame[["model", *_COLUMNS]].set_axis(self._labels.get_level_values("label"))

    def _report(self) -> Report:
        frame = self._labeled().reset_index()
        names, stubs = {**interval_names(self._alpha), "label": ""}, ["model", "label"]
        if frame["label"].nunique() < len(frame):  # put each quantity's estimates together
            frame = frame.iloc[np.argsort(pd.factorize(frame["label"])[0], kind="stable")]
            stubs.reverse()
        table = section("", frame[[*stubs, *_NUMBERS, "flag"]], names, stubs=2)
        marks = flag_notes(list(frame["model"] + ": " + frame["label"]), list(frame["flag"]))
        note = "Overlapping intervals are no test of a difference; see each summary for its notes."
        guide = guide_sections(self._fits)
        notes = [*marks, note, *([GUIDE_NOTE] if guide else [])]
        return Report("Comparison of Models", [], [table, *guide], notes)


def compare(results: Mapping[Any, Estimates], alpha: float = 0.05) -> Comparison:
    """Put several elections or specifications in one table and one plot.

    Args:
        results: Names, each with a fit or anything derived from one, such as a contrast.
        alpha: One less the intervals' level.
    """
    return Comparison(results, alpha)


def covariate_guide(fits: Mapping[str, Fit]) -> pd.DataFrame:
    if not _are_of_the_same_data(list(fits.values())):
        raise ValueError("The guide compares fits with the same outcomes, groups and units.")
    rows = [_measures(fit) for fit in fits.values()]
    return pd.DataFrame(rows, pd.Index(list(fits), name="model"), ["distance", "exposure"])


def guide_sections(fits: Mapping[str, Fit]) -> list[Section]:
    """A table if the fits differ in their covariates and not in their data."""
    have_regressions = all(Ability.REGRESSION in fit.abilities for fit in fits.values())
    if len(fits) < 2 or not have_regressions or not _are_of_the_same_data(list(fits.values())):
        return []
    frame = covariate_guide(fits)
    differ = not np.allclose(frame, frame.iloc[0])
    return [section("Choosing between formulas", frame.reset_index())] if differ else []


def _are_of_the_same_data(fits: list[Fit]) -> bool:
    first = fits[0].data
    return all(
        np.array_equal(fit.data.outcomes, first.outcomes)
        and np.array_equal(fit.data.design.shares, first.design.shares)
        for fit in fits
    )


def _measures(fit: Fit) -> tuple[float, float]:
    data, regression = fit.data, fit.regression
    people, weights = regression.people, regression.design.weights
    gaps = regression.debiased - data.outcomes[:, :, None]
    distance = np.abs(Regions.whole(len(people)).means(gaps, people)[0])
    sigma = np.sqrt(weights @ regression.residuals**2 / max(regression.ridge.df_resid, 1))
    nu = np.sqrt(weights @ regression.overall.a[:, 0] ** 2 / len(people))
    low, high = data.limits
    scale = (
        np.full(len(sigma), high - low) if np.isfinite(high - low) else data.outcomes.std(axis=0)
    )
    shares = people.sum(axis=0) / people.sum()
    per_outcome = np.array([distance @ shares, sigma * (nu @ shares)])
    return tuple((per_outcome / np.where(scale > 0, scale, 1)).mean(axis=1))
