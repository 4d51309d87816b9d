"""Each group's preferred candidate in several contests, and whether that candidate won."""

import numpy as np
import pandas as pd

from .._elections.leads import Leads, leads_of
from .._elections.models import Exclude, Models, Notes
from .._elections.returns import margins_of, votes_in_regions, winners
from .._estimands.flags import REASONS, Flag, flag_notes
from .._estimands.functionals import unused
from .._messages import quoted
from .._report.cells import Unit, yes_no
from .._report.layout import Report
from .._report.plots.canvas import among
from .._report.plots.estimates import plot_rows
from .._report.plots.forest import Scale
from .._report.presented import Flagged
from .._report.tables import Heading, interval_names, level, section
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

    def __init__(self, models: Models, exclude: Exclude, alpha: float) -> None:
        notes, frames, self._models, self._alpha = Notes(models), [], models, alpha
        every = leads_of(models, exclude, alpha, "polarization()", notes)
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
            columns |= {n: pd.Series(v, dtype=object) for n, v in keys.areas(COLUMNS).items()}
            frames.append(pd.DataFrame(columns))
            notes.add(name, [leads.meaning_of_clear, guide_to_intervals(shares)])
        frame = pd.concat(frames, ignore_index=True).infer_objects()
        self._areas = [name for name in frame if name not in COLUMNS]
        self._tied = (frame["won"] == 0).to_numpy()
        frame["won"] = winners(frame["won"].to_numpy())
        self._frame = frame[["model", *self._areas, *(c for c in COLUMNS[1:] if c in frame)]]
        self._labels = pd.MultiIndex.from_frame(frame[["model", *self._areas, "group"]])
        self._titles = models.titles
        labels = [": ".join([models.shown(name), *map(str, rest)]) for name, *rest in self._labels]
        self._marks, self._notes = flag_notes(labels, list(frame["flag"])), notes.issue()
        reason, warning = REASONS[Flag.DENOMINATOR]
        if shaky := [label for label, flag in zip(labels, frame["flag"]) if reason in flag]:
            _warn(warning.format(quoted(shaky, 6)))  # as conditional() does, but once for all

    def plot(self, ax: Axes | None = None, *, group: Names | None = None) -> Axes:
        """Draw each group's support for its preferred candidate, contest by contest."""
        frame = self._frame.assign(won=self._results("won", "lost"))
        frame["model"] = frame["model"].map(self._models.shown)
        frame = frame[among("group", group, frame["group"])]
        remarks = frame["won"] + np.where(frame["clear"], "", ", unclear")
        names = frame["group"] + ": " + frame["preferred"] + " (" + remarks + ")"
        heads = frame[["model", *self._areas]].apply(
            lambda r: ", ".join(map(str, r.dropna())), axis=1
        )
        title = f"Support for the preferred candidate, with {level(self._alpha)} interval"
        return plot_rows(
            frame.assign(outcome=frame["preferred"]),
            names,
            heads,
            Scale(title, True, 0.5, True),
            ax,
        )

    def _results(self, *words: str) -> Array:
        return np.where(self._tied, "tied", yes_no(self._frame["won"], *words))

    def _report(self) -> Report:
        frame, stubs = self._frame, [*self._areas, "group", "preferred"]
        shown = frame.drop(columns=["model", "won"]).assign(clear=yes_no(frame["clear"]))
        shown[unused("won", shown.columns)] = self._results()
        names: dict[str, Heading] = {"estimate": "cohesion", "probability": "P(first)"}
        names |= interval_names(self._alpha)
        tables = [
            section(str(name), part, names, len(stubs), most=len(part), unit=Unit.SHARE)
            for name, part in shown.groupby(frame["model"].map(self._models.shown), sort=False)
        ]
        key = (
            "Cohesion is the share of the group's voters who chose its preferred candidate. The "
            "candidate won if nobody had as many votes in the data, which may not cover the whole "
            "electorate."
        )
        if "probability" in frame:
            key += " P(first) is the probability that the candidate is the group's first choice."
        notes = [*self._marks, key, *self._notes]
        return Report("Preferred Candidates", [], tables, notes)


def _margins(name: str, leads: Leads, notes: Notes) -> Array:
    """Each preferred candidate's actual margin, in the region of the estimate."""
    votes = votes_in_regions(name, leads.shares, leads.outcomes, notes)
    if votes is None:
        notes.add(name, [], ["Who won is unknown without the units' sizes. Fit with total=."])
        return np.full(len(leads.first), np.nan)
    return margins_of(votes[leads.region], leads.ranking[:, 0])[1]
