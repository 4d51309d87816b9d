"""Several fits side by side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ._estimands.flags import flag_notes
from ._estimands.keys import unused
from ._options import check_choice
from ._report.canvas import level
from ._report.estimate_plots import chosen, plot_comparison
from ._report.forest import Scale
from ._report.presented import Flagged
from ._report.tables import Report, interval_names, section
from ._types import Axes, Names, PerRow
from .analyses import Contests, Performance
from .analyses._covariate_guide import NOTE, covariate_guide, guide_sections
from .analyses._elections import Exclude
from .analyses._views import scale_of
from .estimates import Estimates

__all__ = ["compare"]

_NUMBERS = ["estimate", "std_err", "ci_lower", "ci_upper"]
_COLUMNS = ["outcome", "group", *_NUMBERS, "flag"]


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
        frame = self._labelled().reset_index()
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
        frame = self._labelled().iloc[chosen(self._frame, outcome, group)]
        title = f"Estimate, with {level(self._alpha)} interval"
        models = frame["model"].unique()
        scales = {replace(scale_of(self._each[name], None), title=title) for name in models}
        return plot_comparison(frame, scales.pop() if len(scales) == 1 else Scale(title), ax)

    def _labelled(self) -> pd.DataFrame:
        return self._frame[["model", *_COLUMNS]].set_axis(self._labels.get_level_values("label"))

    def _report(self) -> Report:
        frame = self._labelled().reset_index()
        names, stubs = {**interval_names(self._alpha), "label": ""}, ["model", "label"]
        if frame["label"].nunique() < len(frame):  # put each quantity's estimates together
            frame = frame.iloc[np.argsort(pd.factorize(frame["label"])[0], kind="stable")]
            stubs.reverse()
        table = section("", frame[[*stubs, *_NUMBERS, "flag"]], names, stubs=2)
        marks = flag_notes(list(frame["model"] + ": " + frame["label"]), list(frame["flag"]))
        note = "Overlapping intervals are no test of a difference; see each summary for its notes."
        guide = guide_sections(self._fits)
        notes = [*marks, note, *[NOTE] * len(guide)]
        return Report("Comparison of Models", [], [table, *guide], notes)


def compare(results: Mapping[Any, Estimates], alpha: float = 0.05) -> Comparison:
    """Put several elections or specifications in one table and one plot.

    Args:
        results: Names, each with a fit or anything derived from one, such as a contrast.
        alpha: One less the intervals' level.
    """
    return Comparison(results, alpha)
