"""Each group's preferred candidate in several contests, and whether that candidate won."""

import numpy as np
import pandas as pd

from .._core.tables.regions import Regions
from .._design.reading.values import label
from .._elections.leads import Exclude, Leads, Notes, leads_of
from .._elections.returns import Returns, areas_in_every_row, margins_of, winners
from .._estimands.flags import REASONS, Flag, flag_notes
from .._estimands.functionals import Functionals, unused
from .._messages import count, quoted
from .._report.plots.canvas import among, level
from .._report.plots.estimates import plot_rows
from .._report.plots.forest import Scale
from .._report.presented import Flagged
from .._report.tables import Report, chances, percents, section, spans, yes_no
from .._types import Array, Axes, Names
from .._views.plots import guide_to_intervals
from ..errors import _warn

COLUMNS = "model group preferred estimate ci_lower ci_upper clear won probability flag".split()  # noqa: SIM905


class Contests(Flagged):
    """Groups' preferred candidates in several contests, from `Comparison.polarization`.

    `summary_frame` has a row for each contest (``model``) and ``group``: the ``preferred``
    candidate; the ``estimate`` of the group's support, from ``ci_lower`` to ``ci_upper``; whether
    the preference is ``clear``, as in `Polarization`; and whether the candidate ``won`` the most
    votes in the data. With draws, ``probability`` is that of being the group's first choice.
    """

    def __init__(self, contests: dict[str, Functionals], exclude: Exclude, alpha: float) -> None:
        every, self._alpha = leads_of(contests, exclude, alpha, "polarization()"), alpha
        notes, frames = Notes(every), []
        for name, leads in every.items():
            shares, keys = leads.shares, leads.shares.keys.take(leads.first)
            lower, upper = (end[leads.first] for end in shares.interval(alpha))
            columns: dict[str, object] = {
                "model": name,
                "group": keys.group,
                "preferred": keys.outcome,
            }
            columns |= {"estimate": shares.values[leads.first], "ci_lower": lower}
            columns |= {"ci_upper": upper, "clear": leads.clear, "flag": leads.flags}
            columns |= {"won": _margins(name, leads, notes), **leads.probability}
            if keys.by is not None:
                columns[unused(keys.by, COLUMNS)] = pd.Series(keys.region, dtype=object)
            frames.append(pd.DataFrame(columns))
            notes.add(name, [leads.meaning_of_clear, guide_to_intervals(shares)])
        frame = pd.concat(frames, ignore_index=True).infer_objects()
        self._areas = [name for name in frame if name not in COLUMNS]
        self._tied = (frame["won"] == 0).to_numpy()
        frame["won"] = winners(frame["won"].to_numpy())
        self._frame = frame[["model", *self._areas, *(c for c in COLUMNS[1:] if c in frame)]]
        self._labels = pd.MultiIndex.from_frame(frame[["model", *self._areas, "group"]])
        labels = [": ".join(map(str, row)) for row in self.flags.index]
        self._marks, self._notes = flag_notes(labels, list(frame["flag"])), notes.issue()
        reason, warning = REASONS[Flag.DENOMINATOR]
        if shaky := [label for label, flag in zip(labels, frame["flag"]) if reason in flag]:
            _warn(warning.format(quoted(shaky, 6)))  # as conditional() does, but once for all

    def plot(self, ax: Axes | None = None, *, group: Names | None = None) -> Axes:
        """Draw each group's support for its preferred candidate, contest by contest."""
        frame = self._frame.assign(won=self._results("won", "lost"))
        frame = frame[among("group", group, frame["group"])]
        remarks = frame["won"] + np.where(frame["clear"], "", ", unclear")
        names = frame["group"] + ": " + frame["preferred"] + " (" + remarks + ")"
        heads = frame[["model", *self._areas]].apply(
            lambda r: ", ".join(map(str, r.dropna())), axis=1
        )
        title = f"Support for the preferred candidate, with {level(self._alpha)} interval"
        return plot_rows(frame, names, heads, Scale(title, True, 0.5, True), ax)

    def _results(self, *words: str) -> Array:
        return np.where(self._tied, "tied", yes_no(self._frame["won"], *words))

    def _report(self) -> Report:
        frame, stubs = self._frame, [*self._areas, "group", "preferred"]
        shown = frame[[*stubs, "flag"]].copy()
        columns = {
            "support": percents(frame["estimate"]),
            f"{level(self._alpha)} interval": spans(frame["ci_lower"], frame["ci_upper"], percents),
            "clear": yes_no(frame["clear"]),
            **({"P(first)": chances(frame["probability"])} if "probability" in frame else {}),
            "won": self._results(),
        }
        for name, cells in columns.items():
            shown[unused(name, shown.columns)] = cells
        tables = [
            section(str(name), part, {}, len(stubs), most=len(part))
            for name, part in shown.groupby(frame["model"], sort=False)
        ]
        notes = [
            *self._marks,
            "Support is the estimated share of the group that chose its preferred candidate.",
            "won says whether the candidate had the most votes in the data, which may not be the "
            "whole electorate.",
        ]
        if "probability" in frame:
            notes.append(
                "P(first) is the probability that the candidate is the group's first choice."
            )
        return Report("Preferred Candidates", [], tables, notes + self._notes)


def _margins(name: str, leads: Leads, notes: Notes) -> Array:
    """Each preferred candidate's actual margin, in the region of the estimate."""
    shares, data = leads.shares, leads.shares.data
    returns = Returns.of(data, leads.outcomes)
    if returns is None:
        notes.add(name, [], ["Who won is unknown without the units' sizes. Fit with total=."])
        return np.full(len(leads.first), np.nan)
    codes = np.zeros(len(data.frame), dtype=int)
    if areas := areas_in_every_row(shares):
        places = {
            label(area): at for at, area in enumerate(dict.fromkeys(shares.keys.region or []))
        }
        codes = np.array([*(places.get(label(area), -1) for area in areas.levels), -1])[areas.codes]
    elif not shares.regions.is_whole:
        codes -= 1
        codes[data.kept] = shares.regions.codes
        if lost := int((np.delete(returns.votes, data.kept, axis=0).sum(axis=1) != 0).sum()):
            warning = f"Winners leave out {count(lost, 'row')} that the fit dropped."
            notes.add(name, [], [f"{warning} To count them, use by() with a column's name."])
    notes.add(name, *returns.notes(codes >= 0))
    votes = Regions(codes, shares.regions.count).sums(np.nan_to_num(returns.votes))
    return margins_of(votes[leads.region], leads.ranking[:, 0])[1]
