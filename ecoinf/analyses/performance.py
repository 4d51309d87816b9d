"""Whether a group's preferred candidates carry each district of a plan, in the actual returns."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._design.reading.frames import Columns, per_row
from .._design.reading.values import Labels, read_labels
from .._elections.leads import UNCLEAR, Leads, leads_of, note_on_candidates
from .._elections.models import Exclude, Models, Notes, in_contest, title_of
from .._elections.returns import Returns, margins_of, winners
from .._estimands.flags import flag_notes
from .._messages import Caution, Log, count, quoted, rows
from .._names import find, plain, require
from .._report.cells import MISSING, Cell, percents, yes_no
from .._report.layout import Report, Section
from .._report.plots.estimates import plot_districts
from .._report.plots.forest import Scale
from .._report.presented import Flagged
from .._report.tables import section
from .._types import Array, Axes, PerRow
from ..errors import DataError, _warn


class Performance(Flagged):
    """How a group's preferred candidates fare in each district, from `Comparison.performance`.

    `summary_frame` has a row for each contest (``model``) and ``district``: the ``group_share``
    of the district's people; the candidate ``preferred`` by the group as a whole; that
    candidate's ``share`` of the candidates' votes there and ``margin`` over the strongest rival;
    and whether the candidate ``won``. A tie is no win. Only ``preferred`` is estimated, and a row
    is flagged if that preference is not clear.

    Of a study's methods, the first that estimates the group names the candidate in each contest.
    The contest is flagged if another method is clear that the group prefers someone else.
    """

    def __init__(
        self, models: Models, group: str, districts: PerRow, exclude: Exclude, alpha: float
    ) -> None:
        every = leads_of(models, exclude, alpha, "performance()", Notes(models))
        chosen, disputed = _one_for_each_contest(models, every, group)
        first = Models(
            {c: models.each[m] for c, m in chosen.items()},
            {c: models.pairs[m] for c, m in chosen.items()},
        )
        districts = pd.Series(districts) if isinstance(districts, Mapping) else districts
        notes, frames = Notes(first), []
        _check_rows({name: c.data for name, c in first.each.items()}, districts, notes)
        for contest, model in chosen.items():
            leads = every[model]
            with in_contest(contest):
                group = require("group", group, leads.shares.group_names)
                frames.append(_in_districts(contest, leads, group, districts, notes))
            notes.add(contest, leads.cautions)
            notes.add(contest, *note_on_candidates(leads.shares))
            if len(chosen) < len(every):
                method = title_of(models.pairs[model][1])
                notes.add(contest, [f"Preferences are by the method {method!r}."])
        frame = pd.concat(frames, ignore_index=True)
        frame.loc[frame["model"].isin(disputed) & (frame["flag"] == ""), "flag"] = UNCLEAR
        spellings: dict[str, object] = {}  # one file may have the district 1, and another "1"
        frame["district"] = [spellings.setdefault(plain(d), d) for d in frame["district"]]
        self._models, self._used, self._titles = first, chosen, first.titles
        frame.insert(6, "won", winners(frame["margin"].to_numpy()))
        self._frame, self._group, self._notes = frame, group, notes.issue()
        self._labels = pd.MultiIndex.from_frame(frame[["model", "district"]])
        doubts = frame.drop_duplicates("model").query("flag != ''")
        self._marks = flag_notes([f"{m}: {group}" for m in doubts["model"]], list(doubts["flag"]))
        if len(doubts):
            doubt = f"The preference of {group!r} is not clear in {quoted(doubts['model'])}."
            self._marks.append(Caution(f"! {doubt}"))
            _warn(f"{doubt} See polarization().")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the preferred candidates' margins, with districts ordered by the group's share."""
        frame = self._frame.assign(estimate=self._frame["margin"], ci_lower=np.nan, ci_upper=np.nan)
        frame["group_share"] = frame.groupby("district")["group_share"].transform("mean")
        frame = frame.sort_values("group_share", ascending=False, kind="stable")
        names = [f"{d} ({s:.0%})" for d, s in zip(frame["district"], frame["group_share"])]
        frame["model"] += ": " + frame["preferred"]
        scale = Scale(f"Actual margin of the candidate preferred by {self._group}", True, 0)
        return plot_districts(frame, pd.Series(names), self._group, scale, ax)

    def _report(self) -> Report:
        frame = self._frame
        won = np.where(frame["margin"] == 0, "tied", yes_no(frame["won"]))
        shown = frame[["district", "flag"]].assign(
            people=percents(frame["group_share"], like=[0.5]),
            votes=percents(frame["share"], like=[0.5]),
            lead=percents(frame["margin"], like=[0.5]),
            won=won,
        )
        names = {"people": "group's share of people", "votes": "share of votes", "lead": "margin"}
        contests = shown.groupby([frame["model"], frame["preferred"]], sort=False)
        tables = [
            section(f"{name}: {who}", part, names, most=len(part)) for (name, who), part in contests
        ]
        key = (
            f"Each contest names the candidate whom {self._group!r} is estimated to prefer. All "
            "else is added up from the actual returns: the candidate's share of the candidates' "
            "votes, and the margin over the strongest rival in the district."
        )
        if len(tables) > 1:
            tables = [self._overview(won == "yes")]
            key = (
                f"Each contest names the candidate whom {self._group!r} is estimated to prefer. "
                "Its cells are that candidate's actual share of the candidates' votes in each "
                "district, and whether that was the most."
            )
        title = f"District Performance for {self._group}"
        notes = [*self._marks, key, *self._notes]
        return Report(title, [], tables, notes)

    def _overview(self, won: Array) -> Section:
        """Districts down and contests across, with each district's tally."""
        frame = self._frame.assign(won=won, cell=percents(self._frame["share"], like=[0.5]))
        tally = frame.groupby("district", sort=False)
        contests = frame.drop_duplicates("model")
        results = np.where(frame["margin"] == 0, "tied", np.where(won, "won", "lost"))
        cells: dict[tuple[object, str], Cell] = {
            (row.district, row.model): replace(row.cell, is_flagged=bool(row.flag), remark=result)
            for row, result in zip(frame.itertuples(), results)
            if not np.isnan(row.share)
        }
        rows: list[list[Cell]] = [
            [
                str(district),
                *percents([own["group_share"].mean()], like=[0.5]),
                f"{own['won'].sum()} of {own['margin'].count()}",
                *(cells.get((district, model), MISSING) for model in contests["model"]),
            ]
            for district, own in tally
        ]
        header = ["district", "group's share of people", "contests won", *contests["preferred"]]
        return Section("", header, rows, 1, ["", "", "", *contests["model"]], repeated=3)


def _one_for_each_contest(
    models: Models, every: dict[str, Leads], group: str
) -> tuple[dict[str, str], set[str]]:
    """The model that names each contest's candidate, and the contests where another disagrees."""
    named: dict[str, tuple[str, str]] = {}
    disputed = set()
    for model, leads in every.items():
        keys, contest = leads.shares.keys.take(leads.first), models.pairs[model][0]
        if (name := find(group, keys.group)) is not None:
            row = keys.group.index(name)
            candidate = named.setdefault(contest, (model, keys.outcome[row]))[1]
            if leads.clear[row] and keys.outcome[row] != candidate:
                disputed.add(contest)
    any_model = {contest: model for model, (contest, _) in models.pairs.items()}  # to be refused
    return {c: named[c][0] if c in named else any_model[c] for c in models.contests}, disputed


def _check_rows(contests: dict[str, Prepared], districts: PerRow, notes: Notes) -> None:
    """A district is not the same in two contests whose data have different units."""
    indexes = [data.frame.index for data in contests.values()]
    size = np.shape(districts)[:1]
    matched = [d.index if size == d.kept.shape else d.frame.index for d in contests.values()]
    is_labeled = isinstance(districts, str | pd.Series | pd.DataFrame)
    if not is_labeled and not all(index.equals(matched[0]) for index in matched):
        raise DataError(
            "The contests' data have different rows, so districts cannot be matched by position. "
            "Pass a column's name, or a Series on the units' index."
        )
    if isinstance(districts, pd.Series):
        indexes = [districts.dropna().index]
    units = indexes[0].append(indexes[1:]).unique()
    for name, data in contests.items():
        if (absent := ~units.isin(data.frame.index)).any():
            warning = f"The data lacks {rows(units, absent)} of the plan or of another contest"
            notes.add(name, [], [f"{warning}, so some districts may be incomplete."])


def _districts_of(data: Prepared, districts: PerRow, log: Log) -> Labels:
    """In every row of the data. Those given for the fitted rows alone leave the others none."""
    if np.shape(districts)[:1] != data.kept.shape:
        column = per_row(districts, Columns(data.frame), "districts")
        return read_labels(column, str(column.name), log)
    found, codes = data.labels(districts, "districts", log), np.full(len(data.frame), -1)
    codes[data.kept] = found.codes
    return Labels(found.name, codes, found.levels)


def _in_districts(
    name: str, leads: Leads, group: str, districts: PerRow, notes: Notes
) -> pd.DataFrame:
    data, keys, log = leads.shares.data, leads.shares.keys.take(leads.first), Log()
    if keys.by is not None:
        raise ValueError("performance() needs one preference for the group. Leave out by().")
    if group not in keys.group:
        raise DataError(f"The method has no estimate for {group!r}, so no preference. Use another.")
    row, returns = keys.group.index(group), Returns.of(leads.shares, leads.outcomes)
    if returns is None:
        raise DataError("Votes cannot be added up without the units' sizes. Fit with total=.")
    plan = _districts_of(data, districts, log)
    if not plan.levels:
        raise DataError(f"{plan.name!r} is missing for every unit.")
    regions = Regions(plan.codes, len(plan.levels))
    votes, people = (regions.sums(np.nan_to_num(v)) for v in (returns.votes, returns.people))
    share, margin = margins_of(votes, np.full(len(votes), leads.ranking[row, 0]))
    counted, warnings = returns.notes(plan.codes >= 0)
    notes.add_routine(name, log.notes)
    notes.add(name, counted, [*warnings, *_omissions(returns, plan.codes >= 0)])
    if not data.has_sizes:
        notes.add(name, ["With no total, the group's share weighs each unit by its votes."])
    if empty := np.isnan(share).sum():
        notes.add(name, [f"There are no votes in {count(empty, 'district')}."])
    column = np.full(len(people), leads.shares.group_names.index(group))
    return pd.DataFrame(
        {
            "model": name,
            "district": plan.levels,
            "group_share": margins_of(people, column)[0],
            "preferred": keys.outcome[row],
            "share": share,
            "margin": margin,
            "flag": leads.flags[row] or ("" if leads.clear[row] else UNCLEAR),
        }
    )


def _omissions(returns: Returns, placed: Array) -> list[str]:
    index, votes, found = returns.data.frame.index, np.nan_to_num(returns.votes).sum(axis=1), []
    if not placed.all():
        found.append(
            f"There is no district for {rows(index, ~placed)}, with "
            f"{votes[~placed].sum() / votes.sum():.1%} of the votes. Those are left out."
        )
    if (unknown := placed & np.isnan(returns.people[:, 0])).any():
        found.append(f"The group's share leaves out {rows(index, unknown)} of unknown makeup.")
    return found
