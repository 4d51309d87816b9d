"""Contests and candidates down, groups and methods across."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.inference.steps import Step
from .._elections.leads import note_on_candidates
from .._elections.models import Exclude, Models, Notes, title_of
from .._elections.returns import votes_in_regions
from .._estimands.flags import flag_notes, flags
from .._estimands.functionals import Functionals, Keys, cell_label, unused
from .._estimands.robustness import overall_means
from .._messages import check_alpha
from .._report.cells import MISSING, Cell, Unit, formatted, with_intervals
from .._report.layout import Report, Section
from .._report.plots.canvas import among
from .._report.plots.elections import plot_contests
from .._report.presented import Flagged
from .._report.tables import level
from .._types import Array, Axes, Names
from .._views.plots import common_unit, guide_to_intervals, scale_of

COLUMNS = ["contest", "method", "group", "outcome", "estimate", "ci_lower", "ci_upper"]
TURNOUT = "turnout"


class ComparisonTable(Flagged):
    """Every contest by every method, from `Comparison.table`.

    `summary_frame` has ``contest, method, group, outcome, estimate, ci_lower, ci_upper``. A
    candidate's estimate is support among the group's voters. The outcome ``turnout`` is the share
    of the group that is in no excluded outcome.

    Attributes:
        actual: Each ``contest`` and ``outcome`` with its ``actual`` share in the data.
    """

    def __init__(self, models: Models, exclude: Exclude, alpha: float) -> None:
        check_alpha(alpha)
        self._models, self._alpha = models, alpha
        every, notes, frames = models.among_voters(exclude), Notes(models), []
        names = [name for shares in every.values() for name in shares.outcome_names]
        self._turnout = unused(TURNOUT, names)
        self._titles = {**models.titles, "Turnout": self._turnout}
        for name, shares in every.items():
            parts = [(shares, _actual(name, shares, notes))]
            if shares.kind == "conditional":
                turnout = _turnout(shares, self._turnout)
                parts.append((turnout, overall_means(turnout)))
            elif shares.kind == "means":
                notes.add(name, *note_on_candidates(shares))
            for part, actual in parts:
                lower, upper = part.interval(alpha)
                values = (
                    *models.pairs[name],
                    part.keys.group,
                    part.keys.outcome,
                    part.values,
                    lower,
                    upper,
                )
                columns = {
                    **part.keys.areas([*COLUMNS, "actual", "flag"]),
                    **dict(zip(COLUMNS, values)),
                }
                frames.append(pd.DataFrame({**columns, "actual": actual, "flag": flags(part)}))
            notes.add(name, [guide_to_intervals(shares)])
        frame = pd.concat(frames, ignore_index=True)
        self._areas = [name for name in frame if name not in (*COLUMNS, "actual", "flag")]
        keys = [*COLUMNS[:2], *self._areas, *COLUMNS[2:4]]
        self._rows = ["contest", *self._areas, "outcome"]
        self.actual = frame.drop_duplicates(self._rows)[[*self._rows, "actual"]]
        self.actual = self.actual.reset_index(drop=True)
        self._actual, self._frame = frame["actual"], frame[[*keys, *COLUMNS[4:], "flag"]]
        self._labels, self._notes = pd.MultiIndex.from_frame(frame[keys]), notes.issue()
        self._is_election = any(shares.kind == "conditional" for shares in every.values())
        self._unit = common_unit(every.values())
        self._scale = scale_of(next(iter(every.values())), alpha)

    def plot(
        self, ax: Axes | None = None, *, outcome: Names | None = None, group: Names | None = None
    ) -> Axes:
        """Draw a row for each candidate, with a color for each group and a shape for each method.

        Turnout, and the second of two candidates, are drawn only if ``outcome`` names them.
        """
        frame = self._frame.assign(actual=self._actual, place=self._places())
        frame = frame[among("group", group, frame["group"])]
        frame = frame[among("outcome", outcome, frame["outcome"])]
        if outcome is None:
            frame = frame[frame["outcome"] != self._turnout]
            outcomes = frame.groupby("place")["outcome"]
            is_mirror = (outcomes.transform("nunique") == 2) & self._is_election
            frame = frame[~is_mirror | (frame["outcome"] == outcomes.transform("first"))]
        scale = self._scale
        if self._is_election:
            what = "Turnout" if set(frame["outcome"]) == {self._turnout} else "Support among voters"
            scale = replace(scale, title=f"{what}, with {level(self._alpha)} interval")
        frame = frame.assign(method=frame["method"].map(title_of))
        return plot_contests(frame, scale, ax)

    def _places(self) -> list[str]:
        rows = self._frame[["contest", *self._areas]].to_numpy()
        return [", ".join(str(part) for part in row if not pd.isna(part)) for row in rows]

    def _data_sheet(self) -> pd.DataFrame:
        return self.summary_frame().assign(actual=self._actual, flag=self._frame["flag"])

    def _report(self) -> Report:
        frame, models = self._frame, self._models
        # One method for each contest needs one column for each group, whichever method it is.
        by_method = len(models.each) > len(models.contests)
        methods = frame["method"].map(title_of) if by_method else pd.Series("", frame.index)
        columns = [(group, m) for group in frame["group"].unique() for m in methods.unique()]
        estimates = formatted(frame["estimate"], None, Unit.ESTIMATE)
        cells = with_intervals(estimates, frame["ci_lower"], frame["ci_upper"], frame["flag"])
        actual = formatted(self._actual, None, Unit.ESTIMATE, like=frame["estimate"])
        lines: dict[str, dict[str, list[Cell]]] = defaultdict(dict)
        outcomes = frame["outcome"].replace({self._turnout: "Turnout"})
        keys = zip(self._places(), outcomes, frame["group"], methods)
        for (place, outcome, *column), cell, own in zip(keys, cells, actual):
            line = lines[place].setdefault(outcome, [outcome, own, *[MISSING] * len(columns)])
            line[2 + columns.index((column[0], column[1]))] = cell
        header = [method or group for group, method in columns]
        spanners = ["", "", *(group if by_method else "" for group, _ in columns)]
        own_names = ["candidate" if self._is_election else "outcome", "actual"]
        tables = [
            Section(place, [*own_names, *header], list(rows.values()), 1, spanners, repeated=2)
            for place, rows in lines.items()
        ]
        marked = frame["group"] + " (" + (methods if by_method else frame["contest"]) + ")"
        notes = [*flag_notes(list(marked), list(frame["flag"])), self._key(), *self._notes]
        facts = [] if by_method else [("Method", ", ".join(map(title_of, models.methods)))]
        title = "Voting by Group" if self._is_election else "Estimates by Group"
        return Report(title, facts, tables, notes)

    def _key(self) -> str:
        intervals = f"with its {level(self._alpha)} interval in brackets"
        if not self._is_election:
            return (
                f"Each cell is a group's estimate, {intervals}. Actual is the value for everyone."
            )
        return (
            f"Each cell is the estimated share of a group's voters who chose the candidate, "
            f"{intervals}. Turnout is the share of the group that voted for any of these "
            "candidates. Actual is the same share for all groups together, from the returns."
        )


def _turnout(voters: Functionals, name: str) -> Functionals:
    """The denominator of the shares among voters."""
    divisor, keys = voters.steps[-1].divisor, voters.keys
    assert divisor is not None
    rows = np.flatnonzero(np.array(keys.outcome, object) == keys.outcome[0])
    keys = keys.take(rows)
    cells = [cell_label(name, group, True) for group in keys.group]
    keys = Keys([name] * len(rows), keys.group, cells, keys.region, keys.by)
    return voters.base.then(Step(sparse.csr_matrix(divisor[rows])), keys, "turnout")


def _actual(name: str, shares: Functionals, notes: Notes) -> Array:
    """From the votes where they can be counted, so that rows which the fit dropped count too."""
    data, outcomes = shares.data, list(dict.fromkeys(shares.keys.outcome))
    if shares.kind not in ("means", "conditional"):
        return np.full(len(shares.values), np.nan)
    votes = votes_in_regions(name, shares, outcomes, notes) if data.exhaustive else None
    if votes is None:
        return overall_means(shares)
    cast = votes.sum(axis=1, keepdims=True)
    return np.repeat(votes / np.where(cast > 0, cast, np.nan), len(shares.group_names))
