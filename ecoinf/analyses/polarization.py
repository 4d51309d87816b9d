"""Whether groups prefer different outcomes, allowing for all the comparisons made."""

import numpy as np
import pandas as pd

from .._elections.leads import Leads, as_choices, note_on_candidates
from .._estimands.flags import borderline_notes, flag_notes, flags, reasons_of
from .._estimands.functionals import Functionals
from .._estimands.robustness import robustness_value
from .._estimators.base.fit import Ability
from .._messages import Caution
from .._report.cells import Unit, yes_no
from .._report.layout import MOST_ROWS, Report
from .._report.plots.canvas import among, level
from .._report.plots.estimates import plot_rows
from .._report.plots.forest import Scale
from .._report.presented import Flagged
from .._report.tables import Heading, interval_names, section, sections
from .._types import Array, Axes, Names
from .._views.plots import guide_to_intervals

UNKNOWN = "cannot tell"
MOST_WORK = 5e6  # areas × units, with which the robustness values' cost grows
FEW_AREAS = 100


class Polarization(Flagged):
    """Preferences and gaps, from `Estimates.polarization`. All intervals hold simultaneously.

    `summary_frame` has the gaps between groups, in the columns of `Estimates.summary_frame`, with
    their ``robustness_value``. After ``by``, each frame has a leading column for the area, and
    intervals hold simultaneously within each area.

    Attributes:
        preferences: For each group, its ``preferred`` outcome, the ``runner_up``, the ``margin``
            with its interval, the least robustness value of its leads over its
            rivals, and whether the lead is ``clear`` over every other outcome. A flagged
            lead is never clear. With draws, ``probability`` is that of being first.
        pairs: For each pair of groups, a ``verdict`` on their preferred outcomes: ``"differ"``,
            ``"same"`` or ``"cannot tell"``.
    """

    def __init__(self, shares: Functionals, alpha: float) -> None:
        self._unit = Unit.SHARE
        self._leads = leads = Leads(as_choices(shares, "polarization()"), alpha)
        family, (lower, upper), keys = leads.family, leads.interval, leads.shares.keys
        areas = shares.regions.count
        self._has_values = Ability.SENSITIVITY in shares.fit.abilities and (
            areas <= FEW_AREAS or areas * len(shares.data.index) <= MOST_WORK
        )
        values = robustness_value(family) if self._has_values else np.full(len(lower), np.nan)
        columns = {"estimate": family.values, "std_err": family.std_err}
        columns |= {"ci_lower": lower, "ci_upper": upper, "robustness_value": values}
        frame = family.keys.frame(**columns, flag=reasons_of(leads.family_marks))
        self._frame = frame.set_axis(family.keys.labels).iloc[leads.margins :]

        names, group = np.array(leads.outcomes, object), np.array(keys.group, object)[leads.first]
        self.preferences = self._by_area(
            leads.first,
            group=group,
            preferred=names[leads.ranking[:, 0]],
            runner_up=names[leads.ranking[:, 1]],
            margin=leads.against_rivals(family.values, -family.values)[:, 0],
            ci_lower=leads.against_rivals(lower, -upper)[:, 0],
            ci_upper=leads.against_rivals(upper, -lower)[:, 0],
            robustness_value=leads.against_rivals(values, values).min(axis=1),
            clear=leads.clear,
            **leads.probability,
        )
        one, other = leads.pairs.T
        could_agree = (leads.contenders[one] & leads.contenders[other]).any(axis=1)
        cases = [~could_agree, leads.clear[one] & leads.clear[other]]
        verdict = np.select(cases, ["differ", "same"], UNKNOWN)
        self.pairs = self._by_area(
            leads.first[one], group=group[one], other=group[other], verdict=verdict
        )

    def plot(self, ax: Axes | None = None, *, group: Names | None = None) -> Axes:
        """Draw each group's margin for its preferred outcome."""
        frame = self.preferences.assign(flag=self._leads.flags)
        frame = frame[among("group", group, frame["group"])]
        names = frame["group"] + ": " + frame["preferred"] + " over " + frame["runner_up"]
        by = self._leads.shares.keys.by
        heads = by and frame.iloc[:, : len(by)].astype(str).agg(", ".join, axis=1)
        title = f"Margin, with simultaneous {level(self._leads.alpha)} interval"
        frame = frame.assign(estimate=frame["margin"], outcome=frame["preferred"])
        return plot_rows(frame, names, heads, Scale(title, True, 0), ax)

    def _by_area(self, cells: Array, **columns: Array) -> pd.DataFrame:
        frame, keys = pd.DataFrame(columns), self._leads.shares.keys
        for at, (name, values) in enumerate(keys.take(cells).areas(frame.columns).items()):
            frame.insert(at, name, values)
        return frame

    def _report(self) -> Report:
        leads, shares = self._leads, self._leads.shares
        names: dict[str, Heading] = {"robustness_value": "RV", "probability": "P(first)"}
        names |= {**interval_names(leads.alpha), "runner_up": "runner-up", "estimate": "gap"}
        absent, stubs = (
            [] if self._has_values else ["robustness_value"],
            3 + len(shares.keys.by or ()),
        )
        shown = self.preferences.assign(clear=yes_no(leads.clear), flag=leads.flags)
        shown = shown.drop(columns=absent)
        doubts = [leads.flags[one] or leads.flags[other] for one, other in leads.pairs]
        tables = [
            section("Cohesion: whom does each group prefer?", shown, names, stubs),
            section(
                "Bloc voting: do the groups' preferences differ?",
                self.pairs.assign(flag=doubts),
                {"other": "other group"},
                stubs,
            ),
            *sections(self._frame.drop(columns=absent), names),
        ]
        has_draws = Ability.DRAWS in shares.fit.abilities
        sense = "probability" if has_draws else "confidence"
        notes = [
            f"The margin is the preferred outcome's lead over the runner-up. "
            f"{leads.meaning_of_clear}",
            f"Two groups differ if no outcome could be the first choice of both. '{UNKNOWN}' does "
            "not mean that they agree.",
            f"The intervals{' of one area' if shares.keys.by else ''} are simultaneous: all hold "
            f"at once, with {level(leads.alpha)} {sense}. {guide_to_intervals(shares)}",
        ]
        if has_draws and (leads.clear & (self.preferences["ci_lower"] < 0)).any():
            notes.append("That is stricter, so the interval of a clear lead can still hold zero.")
        if has_draws:
            notes.append("P(first) is the probability that the outcome leads.")
        elif self._has_values:
            notes.append(
                "RV (robustness value) is how strong confounding must be to erase the gap or the "
                "lead. Near 0 is fragile."
            )
        elif Ability.SENSITIVITY in shares.fit.abilities:
            notes.append("The areas are too many for robustness values; use subset() for one.")
        if len(shown) > MOST_ROWS:
            notes.append("preferences, pairs and summary_frame() have every row.")
        groups = leads.shares.keys.take(leads.first)
        labels = [*shares.keys.labels, *self._frame.index]
        labels += [f"the lead of {label}" for label in groups.labels]
        marks = flag_notes(labels, [*flags(shares), *self._frame["flag"], *leads.flags])
        marks += borderline_notes(leads.family, leads.interval)
        weak = map(Caution, shares.fit.notes_on_groups(range(shares.shape[2])))
        doubts = list(map(Caution, note_on_candidates(shares)[1]))
        return Report("Polarization", [], tables, [*marks, *weak, *doubts, *notes, *leads.cautions])
