"""Several fits side by side."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ._elections.models import Exclude, Models, Pair, in_contest
from ._estimands.combined import check_coalitions, members_among
from ._estimands.flags import flag_notes
from ._estimands.functionals import unused
from ._estimators import ESTIMATORS
from ._messages import check_choice
from ._report.layout import Report
from ._report.notes import merged
from ._report.plots.estimates import chosen, plot_comparison
from ._report.plots.forest import Scale
from ._report.presented import Flagged
from ._report.tables import interval_names, level, section
from ._types import Axes, Coalitions, Names, PerRow
from ._views.covariate_guide import GUIDE_NOTE, covariate_guide, guide_sections
from ._views.plots import common_unit, scale_of
from .analyses import ComparisonTable, Contests, NeededToWin, Performance
from .estimates import Estimates

__all__ = ["compare"]

_NUMBERS = ["estimate", "std_err", "ci_lower", "ci_upper"]
_COLUMNS = ["outcome", "group", *_NUMBERS, "flag"]


class Comparison(Flagged):
    """Estimates from several fits, from `ecoinf.compare`.

    `summary_frame` stacks the results' frames under a leading column ``model``.
    """

    _labels: pd.MultiIndex

    def __init__(
        self, results: Mapping[Any, Estimates], alpha: float, pairs: dict[str, Pair] | None = None
    ) -> None:
        named = isinstance(results, Mapping) and len(results) > 0
        if not named or not all(isinstance(result, Estimates) for result in results.values()):
            raise ValueError(
                "compare() takes a dict whose values are fits, or estimates made from them by "
                "contrast(), subset(), conditional() and the like: {'2020': results, ...}."
            )
        frames = {str(k): v.summary_frame(alpha, flags=True) for k, v in results.items()}
        if len(frames) < len(results):
            raise ValueError(f"The names {list(results)} must differ as text. Rename one.")
        self._alpha, self._results = alpha, {str(key): value for key, value in results.items()}
        self._each = {name: result._functionals for name, result in self._results.items()}
        self._fits = {name: each.fit for name, each in self._each.items()}
        pairs = pairs or {str(key): _pair(key, result) for key, result in results.items()}
        self._models, self._unit = Models(self._each, pairs), common_unit(self._each.values())
        self._inherited, self._titles = self._notes_of(self._models), self._models.titles
        for result in self._results.values():
            self._style = self._style.updated(
                *(getattr(result._style, f.name) for f in fields(result._style))
            )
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

    def table(self, exclude: Exclude = None) -> ComparisonTable:
        """Contests and candidates down, groups and methods across, with turnout and actual shares.

        Args:
            exclude: As in `polarization`. Everyone else counts as having turned out.
        """
        return self._passed_on(ComparisonTable(self._models, exclude, self._alpha))

    def needed_to_win(self, group: str, exclude: Exclude = None) -> NeededToWin:
        """`Estimates.needed_to_win` for every fit. ``exclude`` is as in `polarization`."""
        return self._passed_on(NeededToWin(self._models, group, exclude, self._alpha))

    def combine(self, coalitions: Coalitions) -> "Comparison":
        """`Estimates.combine` in every fit. Outcomes are combined wherever they all occur."""
        applies = {
            model: {
                name: members
                for name, members in check_coalitions(coalitions).items()
                if members_among(members, each.group_names)
                or members_among(members, each.outcome_names)
            }
            for model, each in self._each.items()
        }
        nowhere = {
            n: m for n, m in coalitions.items() if not any(n in own for own in applies.values())
        }
        combined = {}
        for model, result in self._results.items():
            with in_contest(model):
                own = {**applies[model], **nowhere}  # to be refused
                combined[model] = result.combine(own) if own else result
        return self._passed_on(Comparison(combined, self._alpha, self._models.pairs))

    def polarization(self, exclude: Exclude = None) -> Contests:
        """Take each fit as a contest: every group's preferred candidate, and whether that one won.

        Args:
            exclude: Outcomes that are no candidate, such as abstention: a name or a list, which
                applies to every contest that has it, or a dict by contest. By default it is each
                fit's remainder.
        """
        return self._passed_on(Contests(self._models, exclude, self._alpha))

    def performance(self, group: str, districts: PerRow, exclude: Exclude = None) -> Performance:
        """Whether a group's preferred candidates carry each district, in the actual returns.

        Args:
            group: The group whose preference is followed.
            districts: Each unit's district: a column's name, a Series (matched by index) or an
                array (matched by position). Rows that the fits dropped are counted too.
            exclude: As in `polarization`.
        """
        result = Performance(self._models, group, districts, exclude, self._alpha)
        result._style = self._style
        result._inherited = self._notes_of(result._models, result._used)
        return result

    def plot(
        self, ax: Axes | None = None, *, outcome: Names | None = None, group: Names | None = None
    ) -> Axes:
        """Draw every model's estimates and intervals, for all or some outcomes and groups."""
        frame = self._labeled().iloc[chosen(self._frame, outcome, group)]
        title = f"Estimate, with {level(self._alpha)} interval"
        models = frame["model"].unique()
        scales = {replace(scale_of(self._each[name], None), title=title) for name in models}
        frame = frame.assign(model=frame["model"].map(self._models.shown))
        return plot_comparison(frame, scales.pop() if len(scales) == 1 else Scale(title), ax)

    def _notes_of(self, models: Models, fits: Mapping[str, str] | None = None) -> list[str]:
        """The fits' notes, each given once. ``fits`` has their names here, if those differ."""
        notes = {
            name: self._results[fits[name] if fits else name]._inherited for name in models.each
        }
        return merged(notes, models.describe)

    def _labeled(self) -> pd.DataFrame:
        return self._frame[["model", *_COLUMNS]].set_axis(self._labels.get_level_values("label"))

    def _report(self) -> Report:
        frame = self._labeled().reset_index()
        frame["model"] = frame["model"].map(self._models.shown)
        names, stubs = {**interval_names(self._alpha), "label": ""}, ["model", "label"]
        if frame["label"].nunique() < len(frame):  # put each quantity's estimates together
            frame = frame.iloc[np.argsort(pd.factorize(frame["label"])[0], kind="stable")]
            stubs.reverse()
        table = section("", frame[[*stubs, *_NUMBERS, "flag"]], names, stubs=2)
        marks = flag_notes(list(frame["model"] + ": " + frame["label"]), list(frame["flag"]))
        note = "Two estimates may differ even though their intervals overlap."
        guide = guide_sections(self._fits)
        notes = [*marks, note, *([GUIDE_NOTE] if guide else [])]
        return Report("Comparison of Models", [], [table, *guide], notes)


def compare(results: Mapping[Any, Estimates], alpha: float = 0.05) -> Comparison:
    """Put several elections or specifications in one table and one plot.

    Args:
        results: Names, each with a fit or anything derived from one, such as a contrast.
            A name is taken for a contest, and a pair of names for a contest and a method.
        alpha: One less the intervals' level.
    """
    return Comparison(results, alpha)


def _pair(key: object, result: Estimates) -> Pair:
    if isinstance(key, tuple) and len(key) == 2:
        return str(key[0]), str(key[1])
    kind = type(result._functionals.fit)
    return str(key), next((name for name, own in ESTIMATORS.items() if own is kind), kind.title)
