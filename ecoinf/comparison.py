"""Several fits side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ._options import check_choice
from ._report.estimate_plots import plot_comparison
from ._report.presented import Presented
from ._report.tables import Report, interval_names, section
from ._types import Axes
from .analyses._covariate_guide import NOTE, covariate_guide, guide_sections
from .estimates import Estimates

__all__ = ["compare"]


class Comparison(Presented):
    """Estimates from several fits, from `ecoinf.compare`."""

    def __init__(self, results: Mapping[Any, Estimates], alpha: float) -> None:
        named = isinstance(results, Mapping) and len(results) > 0
        if not named or not all(isinstance(result, Estimates) for result in results.values()):
            raise ValueError(
                "compare() takes a dict whose values are fits, or estimates made from them by "
                "contrast(), subset(), conditional() and the like: {'2020': results, ...}."
            )
        self._alpha = alpha
        self._fits = {str(name): each._functionals.fit for name, each in results.items()}
        frames = {str(k): v.summary_frame(alpha) for k, v in results.items()}
        joined = pd.concat(frames, names=["model", "label"]).reset_index()
        self._labels = joined.pop("label")
        areas = [name for name in joined.columns if name not in ("model", *_COLUMNS)]
        self._frame = joined[["model", *areas, *_COLUMNS]]

    def summary_frame(self) -> pd.DataFrame:
        """The results' frames stacked, under a leading column ``model``."""
        return self._frame.copy()

    def matrix(self, column: str = "estimate") -> pd.DataFrame:
        """A column of `summary_frame`, with a row for each label and a column for each model."""
        check_choice("column", column, _COLUMNS[2:])
        frame = self._frame.assign(label=self._labels)
        return frame.pivot_table(column, "label", "model", "first", dropna=False, sort=False)

    def covariate_guide(self) -> pd.DataFrame:
        """For fits of the same data with different covariates, what predicts each one's error.

        The least ``distance`` from the neighborhood model usually marks the best debiased fit.
        ``exposure`` is σν, the unit of bias.
        """
        return covariate_guide(self._fits)

    def plot(self, ax: Axes | None = None, *, outcome: str | None = None) -> Axes:
        """Draw every model's estimates with their intervals."""
        return plot_comparison(self._frame.assign(label=self._labels), self._alpha, outcome, ax)

    def _report(self) -> Report:
        frame = self._frame.assign(label=self._labels)
        names = {**interval_names(self._alpha), "label": ""}
        if frame["label"].nunique() < len(frame):  # put each quantity's estimates together
            order = np.argsort(pd.factorize(frame["label"])[0], kind="stable")
            frame = frame.iloc[order][["label", "model", *_COLUMNS[2:]]]
        else:
            frame = frame[["model", "label", *_COLUMNS[2:]]]
        table = section("", frame, names, stubs=2)
        note = "Overlapping intervals are no test of a difference; see each summary for its notes."
        guide = guide_sections(self._fits)
        return Report("Comparison of Models", [], [table, *guide], [note, *[NOTE] * len(guide)])


_COLUMNS = ["outcome", "group", "estimate", "std_err", "ci_lower", "ci_upper"]


def compare(results: Mapping[Any, Estimates], alpha: float = 0.05) -> Comparison:
    """Put several elections or specifications in one table and one plot.

    Args:
        results: Names, each with a fit or anything derived from one, such as a contrast.
        alpha: One less the intervals' level.
    """
    return Comparison(results, alpha)
