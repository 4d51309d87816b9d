"""The share of the people that a group needs for its preferred candidate to win."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._elections.leads import UNCLEAR, Leads, leads_of
from .._elections.models import Exclude, Models, Notes, in_contest, title_of
from .._elections.thresholds import Threshold
from .._estimands.flags import flag_notes, marks_of, passed_on, reasons_of
from .._messages import Caution, check_alpha, quoted
from .._names import require
from .._report.cells import percents
from .._report.layout import Report
from .._report.plots.elections import plot_needed, plot_needed_curves
from .._report.presented import Flagged
from .._report.tables import Heading, interval_names, level, section
from .._types import Array, Axes, Numbers
from .._views.plots import guide_to_intervals
from ..errors import DataError

NUMBERS = ["present_share", "turnout", "others_turnout", "cohesion", "crossover"]
ENDS = ["estimate", "ci_lower", "ci_upper"]
COLUMNS = ["group", "preferred", "rival", *ENDS, "answer", *NUMBERS, "flag"]
SIZABLE = 0.1  # of the other people: a smaller group's flags do not pass on


class NeededToWin(Flagged):
    """The share of the people that a group needs to win, from `Estimates.needed_to_win`.

    `summary_frame` has a row for the fit, or for each contest, method and area. ``estimate``, from
    ``ci_lower`` to ``ci_upper``, is the share at which the ``preferred`` candidate draws level with
    the ``rival``. It is 0 if any share is enough and NaN if none is, and ``answer`` says so in
    words. An interval that ends at 1 allows that none is. What it rests on comes last: the group's
    ``present_share``, its ``turnout`` and the ``others_turnout``, and support for the candidate
    among its own voters (``cohesion``) and among the others' (``crossover``).
    """

    def __init__(self, models: Models, group: str, exclude: Exclude, alpha: float) -> None:
        check_alpha(alpha)
        notes, rows = Notes(models), []
        self._models, self._titles, self._alpha, self._thresholds = models, models.titles, alpha, []
        for name, leads in leads_of(models, exclude, alpha, "needed_to_win()", notes).items():
            with in_contest(name):
                self._group = require("group", group, leads.shares.group_names)
                if len(leads.shares.group_names) < 2:
                    raise DataError("needed_to_win() needs other groups beside this one.")
            names = dict(zip(("model", "contest", "method"), (name, *models.pairs[name])))
            for region in range(leads.shares.regions.count):
                threshold, row = _in_region(leads, self._group, region, alpha)
                self._thresholds.append(threshold)
                rows.append({**(names if name else {}), **row})
            notes.add(name, [guide_to_intervals(leads.shares)])
        self._notes, frame = notes.issue(), pd.DataFrame(rows)
        self._keys = [name for name in frame if name not in COLUMNS]
        self._frame = frame[[*self._keys, *COLUMNS]]
        self._rows = [name for name in self._keys if name not in ("contest", "method")]
        self._labels = frame.set_index([*self._rows, "group"]).index

    def curve(self, shares: Numbers | None = None) -> pd.DataFrame:
        """How the candidate would fare at each ``group_share``; by default, every percentage point.

        ``share`` is the candidate's share of the votes. ``margin``, from ``ci_lower`` to
        ``ci_upper``, is the lead over the strongest rival.
        """
        grid = np.linspace(0, 1, 101) if shares is None else np.ravel(np.asarray(shares, float))
        if not len(grid) or not ((grid >= 0) & (grid <= 1)).all():
            raise ValueError(f"shares must lie between 0 and 1 (0.4 for 40%), not {shares!r}.")
        curves = pd.concat([each.curve(grid, self._alpha) for each in self._thresholds])
        keys = self._frame[self._keys].iloc[np.arange(len(self._frame)).repeat(len(grid))]
        return pd.concat([part.reset_index(drop=True) for part in (keys, curves)], axis=1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the shares needed, with their intervals; for a single one, its curve."""
        if len(self._frame) == 1:
            return self.plot_curve(ax)
        frame = self._frame
        places = [name for name in self._keys if name not in ("model", "method")]
        series = frame["method"].map(title_of) if "method" in frame else None
        return plot_needed(frame, self._names(places), series, self._group, self._alpha, ax)

    def plot_curve(self, ax: Axes | None = None) -> Axes:
        """Draw the candidate's margin against the group's share."""
        curves = [each.curve(np.linspace(0, 1, 101), self._alpha) for each in self._thresholds]
        frame = self._frame.assign(name=self._names(self._rows))
        return plot_needed_curves(frame, curves, self._group, self._alpha, ax)

    def _names(self, columns: list[str]) -> list[str]:
        frame = self._frame[columns]
        if "model" in frame:
            frame = frame.assign(model=frame["model"].map(self._models.shown))
        return [", ".join(map(str, row)) for row in frame.to_numpy()]

    def _report(self) -> Report:
        frame, models = self._frame, self._models
        by_method = len(models.each) > len(models.contests)
        stubs = [name for name in self._keys if name not in ("model", "contest", "method")]
        stubs = [*(["method"] if by_method else ["contest"] if "contest" in frame else []), *stubs]
        shown = frame[[*stubs, "preferred"]].fillna("n/a")
        if by_method:
            shown["method"] = shown["method"].map(title_of)
        for name in [*NUMBERS[1:], *ENDS]:
            shown[name] = percents(frame[name], like=[0.5])
        shown["estimate"] = [
            "none"
            if answer.startswith("No share is")
            else replace(cell, words="any")
            if cell.value == 0
            else cell
            for cell, answer in zip(shown["estimate"], frame["answer"])
        ]
        if np.allclose(frame[["turnout", "others_turnout"]].fillna(1), 1):
            shown = shown.drop(columns=["turnout", "others_turnout"])
        names: dict[str, Heading] = {"preferred": "candidate", "estimate": "share needed"}
        names |= {"turnout": ("turnout", "group"), "others_turnout": ("turnout", "others")}
        names |= {name: ("support", name) for name in ("cohesion", "crossover")}
        names |= interval_names(self._alpha)
        parts = shown.assign(flag=frame["flag"]).groupby(
            frame["contest"] if by_method else np.full(len(frame), ""), sort=False
        )
        tables = [section(str(name), part, names, len(stubs) + 1) for name, part in parts]
        title = f"Share Needed to Win: {self._group}"
        return Report(title, [], tables, self._own_notes())

    def _own_notes(self) -> list[str]:
        frame, group = self._frame, repr(self._group)
        rows = [name or self._group for name in self._names(self._rows)]
        notes = flag_notes(rows, list(frame["flag"]))
        if unclear := [row for row, flag in zip(rows, frame["flag"]) if flag == UNCLEAR]:
            where = f" in {quoted(unclear, 6)}" if len(frame) > 1 else ""
            notes.append(Caution(f"! It is not clear whom {group} prefers{where}."))
        present = dict.fromkeys(map(str, percents(frame["present_share"].agg(["min", "max"]))))
        notes += list(frame["answer"]) if len(frame) == 1 else []
        notes.append(
            f"The share needed is the share of the people that {group} must make up for its "
            "preferred candidate to draw level with the strongest rival. Its present share is "
            f"{' to '.join(present)}. Cohesion is support for the candidate among the group's "
            "voters, and crossover is support among all other voters."
        )
        remarks = {
            "Any: the other groups' votes alone carry the candidate.": frame["estimate"] == 0,
            "None: the group's own votes do not carry the candidate.": frame[
                "answer"
            ].str.startswith("No share is"),
            f"Where the {level(self._alpha)} interval reaches 100%, it may be that no share is "
            "enough.": frame["ci_upper"] >= 1,
            "n/a: the method has no estimate for some group.": frame["answer"].str.startswith(
                "Unknown"
            ),
        }
        if len(frame) > 1 and (said := [text for text, rows in remarks.items() if rows.any()]):
            notes.append(" ".join(said))
        assumptions = Caution(
            "This assumes that each group's turnout and support stay as estimated whatever the "
            "district's makeup, and that the other groups keep their present proportions."
        )
        return [*notes, assumptions, *self._notes]


def _in_region(
    leads: Leads, group: str, region: int, alpha: float
) -> tuple[Threshold, dict[str, object]]:
    shares, keys = leads.shares, leads.shares.keys
    means = shares.parent if shares.kind == "conditional" and shares.parent else shares
    groups, column = shares.group_names, shares.group_names.index(group)
    found = [at for at, cell in enumerate(leads.first) if keys.group[cell] == group]
    row = next((at for at in found if leads.region[at] == region), None)
    order = leads.outcomes if row is None else [leads.outcomes[at] for at in leads.ranking[row]]
    outcomes = list(dict.fromkeys(means.keys.outcome))
    candidates = np.eye(len(outcomes))[[outcomes.index(name) for name in order]]
    people = shares.regions.sums(shares.people)[region]
    own = np.eye(len(groups))[column]
    others = people * (1 - own)
    others = others / others.sum() if others.any() else np.full(len(groups), np.nan)

    def votes_in(weights: Array) -> Array:
        place = np.arange(shares.regions.count) == region
        return np.kron(place, np.kron(candidates, weights))

    threshold = Threshold(means, votes_in(own), votes_in(others))
    estimate, (lower, upper) = threshold.estimate, threshold.interval(alpha)
    turnout = threshold.votes.sum(axis=1)
    support = np.where(turnout > 0, threshold.support, np.nan)
    is_known = row is not None and not np.isnan(estimate)
    flag = ""
    if row is not None and is_known:
        decisive = votes_in(1.0 * (others >= SIZABLE))[[0, threshold.rival]].any(axis=0)
        marks = np.bitwise_or.reduce(marks_of(means)[decisive], initial=leads.marks[row])
        flag = reasons_of(passed_on(np.array([marks])))[0] or ("" if leads.clear[row] else UNCLEAR)
    first = region * len(keys.cell) // shares.regions.count
    areas = {
        name: values[0]
        for name, values in keys.take([first])
        .areas([*COLUMNS, "model", "contest", "method"])
        .items()
    }
    return threshold, {
        **areas,
        "group": group,
        "preferred": None if row is None else order[0],
        "rival": order[threshold.rival] if is_known else None,
        **dict(zip(ENDS, (estimate if np.isfinite(estimate) else np.nan, lower, upper))),
        "answer": _answer(group, order[0], estimate, upper),
        **dict(zip(NUMBERS, (people[column] / people.sum(), *turnout, *support))),
        "flag": flag,
    }


def _answer(group: str, candidate: str, estimate: float, upper: float) -> str:
    if np.isnan(estimate):
        return "Unknown: the method has no estimate for some group."
    if np.isinf(estimate):
        return f"No share is enough: the votes of {group!r} do not carry {candidate!r}."
    if estimate == 0:
        answer = f"Any share is enough: {candidate!r} leads among the other groups too."
    else:
        answer = f"{candidate!r} draws level where {group!r} is {estimate:.1%} of the people."
    return f"{answer} The interval allows that no share is enough." if upper >= 1 else answer
