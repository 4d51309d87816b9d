"""Whether a group's preferred candidates carry each district of a plan, in the actual returns."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._design.reading.frames import Columns, per_row
from .._design.reading.values import Labels, read_labels
from .._elections.leads import Exclude, Leads, Notes, leads_of
from .._elections.returns import Returns, margins_of, winners
from .._estimands.flags import flag_notes
from .._estimands.functionals import Functionals
from .._messages import Log, check_choice, count, quoted, rows
from .._report.plots.estimates import plot_districts
from .._report.plots.forest import Scale
from .._report.presented import Flagged
from .._report.tables import Report, percents, section, yes_no
from .._types import Array, Axes, PerRow
from ..errors import DataError, _warn

UNCLEAR = "preference not clear"


class Performance(Flagged):
    """How a group's preferred candidates fare in each district, from `Comparison.performance`.

    `summary_frame` has a row for each contest (``model``) and ``district``: the ``group_share``
    of the district's people; the candidate ``preferred`` by the group as a whole; that
    candidate's ``share`` of the candidates' votes there and ``margin`` over the strongest rival;
    and whether the candidate ``won``. A tie is no win. Only ``preferred`` is estimated, and a row
    is flagged if that preference is not clear.
    """

    def __init__(
        self,
        contests: dict[str, Functionals],
        group: str,
        districts: PerRow,
        exclude: Exclude,
        alpha: float,
    ) -> None:
        every = leads_of(contests, exclude, alpha, "performance()")
        districts = pd.Series(districts) if isinstance(districts, Mapping) else districts
        notes, frames = Notes(every), []
        _check_rows({name: c.data for name, c in contests.items()}, districts, notes)
        for name, leads in every.items():
            try:
                frames.append(_in_districts(name, leads, group, districts, notes))
            except ValueError as error:
                raise type(error)(f"In the contest {name!r}: {error}") from None
        frame = pd.concat(frames, ignore_index=True)
        frame.insert(6, "won", winners(frame["margin"].to_numpy()))
        self._frame, self._group, self._notes = frame, group, notes.issue()
        self._labels = pd.MultiIndex.from_frame(frame[["model", "district"]])
        doubts = frame.drop_duplicates("model").query("flag != ''")
        self._marks = flag_notes([f"{m}: {group}" for m in doubts["model"]], list(doubts["flag"]))
        if len(doubts):
            doubt = f"The preference of {group!r} is not clear in {quoted(doubts['model'])}."
            self._marks.append(f"! {doubt}")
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
        frame, tables = self._frame, []
        won = np.where(frame["margin"] == 0, "tied", yes_no(frame["won"]))
        shown = frame[["district", "flag"]].assign(
            people=percents(frame["group_share"]),
            votes=percents(frame["share"]),
            lead=percents(frame["margin"]),
            won=won,
        )
        names = {"people": "group's share", "votes": "share of votes", "lead": "margin"}
        for (name, preferred), part in shown.groupby(
            [frame["model"], frame["preferred"]], sort=False
        ):
            tables.append(section(f"{name}: {preferred}", part, names, most=len(part)))
        tally = frame.assign(won=won == "yes").groupby("district", sort=False)
        wins = tally["won"].sum().astype(str) + " of " + tally["margin"].count().astype(str)
        overall = pd.DataFrame({"won": wins, "flag": tally["flag"].max()}).reset_index()
        if len(tables) > 1:
            tables.append(section("All contests", overall, most=len(overall)))
        notes = list(self._marks)
        notes.append(
            f"Each contest names the candidate preferred by {self._group!r}, which is estimated. "
            "The rest is added up from the actual returns: shares are of the candidates' votes, "
            "and the margin is over the strongest rival in the district."
        )
        title = f"District Performance for {self._group}"
        return Report(title, [], tables, notes + self._notes)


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
    check_choice("group", group, keys.group)
    row, returns = keys.group.index(group), Returns.of(data, leads.outcomes)
    if returns is None:
        raise DataError("Votes cannot be added up without the units' sizes. Fit with total=.")
    plan = _districts_of(data, districts, log)
    if not plan.levels:
        raise DataError(f"{plan.name!r} is missing for every unit.")
    regions = Regions(plan.codes, len(plan.levels))
    votes, people = (regions.sums(np.nan_to_num(v)) for v in (returns.votes, returns.people))
    share, margin = margins_of(votes, np.full(len(votes), leads.ranking[row, 0]))
    notes.add(name, *returns.notes(plan.codes >= 0))
    notes.add(name, log.notes, _omissions(returns, plan.codes >= 0))
    if not data.has_sizes:
        notes.add(name, ["With no total, the group's share weighs each unit by its votes."])
    if empty := np.isnan(share).sum():
        notes.add(name, [f"There are no votes in {count(empty, 'district')}."])
    column = np.full(len(people), data.group_names.index(group))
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
