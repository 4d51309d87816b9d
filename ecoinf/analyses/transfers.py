"""The table of groups by outcomes, with both margins."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._elections.leads import as_choices
from .._estimands.derived import NOTABLE, scaling_cautions
from .._estimands.derived import origins as by_origin
from .._estimands.flags import flag_notes, flags
from .._estimands.functionals import Functionals, unused
from .._estimands.robustness import overall_means
from .._messages import check_choice, quoted
from .._names import plain, require
from .._report.cells import Cell, Number, Unit, formatted, percents, with_intervals
from .._report.layout import Report, Section
from .._report.plots.transfers import plot_flows, plot_matrix
from .._report.presented import Flagged
from .._report.tables import level
from .._types import Array, Axes, Numbers
from .._views.plots import guide_to_intervals
from ..errors import DataError

NUMBERS = ["estimate", "std_err", "ci_lower", "ci_upper"]
MOST_AREAS = 20  # on the screen


class TransferTable(Flagged):
    """Groups by outcomes, as shares or as people, from `Estimates.transfer_table`.

    `summary_frame` has a row for each cell, in the columns of `Estimates.summary_frame`.
    """

    def __init__(self, estimates: Functionals, counts: bool, origins: bool, alpha: float) -> None:
        if estimates.kind == "counts":
            estimates, counts = estimates.base, not origins
        self._shares = shares = as_choices(estimates, "transfer_table()")
        self._counts, self._origins, self._alpha = counts, origins, alpha
        if counts and origins:
            raise ValueError("Numbers of people are the same by origin. Give counts or origins.")
        if counts and shares.kind == "conditional":
            raise ValueError("Numbers of people need no exclusion. Leave out conditional().")
        if counts and not shares.data.has_sizes:
            raise DataError("Counts need the units' sizes. Fit with total=, or groups as counts.")
        self._outcomes, self._groups = list(dict.fromkeys(shares.keys.outcome)), shares.group_names
        self._areas = list(dict.fromkeys(shares.keys.region or [None]))
        self._people = shares.regions.sums(shares.people)  # areas × groups
        means = shares
        if shares.kind == "conditional":
            means = shares.base.take(shares.steps[-1].matrix.indices)
            self._people = np.where(
                self._people > 0, self._people * self._cube(means.values).sum(2), 0
            )
        shown = by_origin(means) if origins else shares
        self._frame = shown.frame(alpha, flag=flags(shown))
        if counts:  # a group's size is known, so it only rescales
            self._frame[NUMBERS] *= np.tile(self._people, len(self._outcomes)).reshape(-1, 1)

    def matrix(self, column: str = "estimate", *, margins: bool = True) -> pd.DataFrame:
        """A column of `summary_frame`, with a row for each group and a column for each outcome.

        The margins are a last row and column, ``All``. The row holds each outcome's observed share
        or number (by origin, 1), and the column each group's share of everyone, or its number.
        After ``by``, the areas' tables are stacked, and the index starts with the area.
        """
        check_choice("column", column, NUMBERS)
        tables = self._tables(column, margins)
        if (by := self._shares.keys.by) is None:
            return tables[0]
        return pd.concat(tables, keys=self._areas, names=[*by, "group"])

    def plot(self, ax: Axes | None = None, *, area: object = None) -> Axes:
        """Draw the table as a heat map, with the intervals. After ``by``, name the ``area``."""
        at = self._position(area)
        table = self._tables("estimate", False)[at]
        table = table.rename_axis(index="From group", columns="To outcome")
        key = f"{self._meaning.capitalize()}, with {level(self._alpha)} intervals."
        cells = [cell for row in self._cells()[at] for cell in row]
        return plot_matrix(table, cells, not self._counts, ax, key)

    def plot_flows(self, ax: Axes | None = None, *, area: object = None) -> Axes:
        """Draw the flows from groups to outcomes as ribbons, each as wide as its people."""
        at = self._position(area)
        flows = self._cube(self._shares.values)[at] * self._people[at].clip(0)[:, None]
        flagged = self._cube(self._frame["flag"] != "")[at]
        return plot_flows(pd.DataFrame(flows, self._groups, self._outcomes), flagged, ax)

    def _position(self, area: object) -> int:
        if self._shares.keys.by is None and area is not None:
            raise ValueError("area= is for the tables of several areas. Call by() first.")
        if area is None and len(self._areas) > 1:
            raise ValueError(f"A plot shows one table. Give area=, one of {quoted(self._areas)}.")
        names = list(map(plain, self._areas))
        return 0 if area is None else names.index(require("area", plain(area), names))

    def _cube(self, values: Numbers) -> Array:
        """Areas × groups × outcomes."""
        return np.asarray(values).reshape(len(self._areas), -1, len(self._groups)).swapaxes(1, 2)

    def _tables(self, column: str, margins: bool) -> list[pd.DataFrame]:
        cells, sides = self._cube(self._frame[column]), [self._groups, self._outcomes]
        if margins:
            everyone = np.nansum(self._people, axis=1)[:, None]
            scale = (everyone if self._counts else 1) * (np.nan if column == "std_err" else 1)
            observed = self._cube(overall_means(self._shares))
            observed = (
                np.ones_like(observed[:, 0]) if self._origins else np.fmax.reduce(observed, axis=1)
            )
            sizes = self._people / np.where(everyone > 0, everyone, np.nan) * scale
            last = np.c_[observed, np.ones(len(cells))] * scale
            cells = np.hstack([np.dstack([cells, sizes]), last[:, None]])
            sides = [[*side, unused("All", self._groups + self._outcomes)] for side in sides]
        index, columns = pd.Index(sides[0], name="group"), pd.Index(sides[1], name="outcome")
        return [pd.DataFrame(table, index, columns, copy=True) for table in cells]

    def _numbers(self, values: Array, like: Array) -> list[Number]:
        """An outcome that is rare in every group gets more decimals."""
        largest = [np.fmax.reduce(np.abs(like), axis=None)]
        return formatted(values, 0, Unit.AMOUNT) if self._counts else percents(values, largest)

    def _cells(self) -> list[list[tuple[Number, ...]]]:
        columns = [self._cube(self._frame[name]) for name in ("estimate", *NUMBERS[2:], "flag")]
        tables = []
        for area in zip(*columns):
            by_outcome = enumerate(zip(*(part.T for part in area)))
            cells = (
                with_intervals(self._numbers(v, columns[0][..., k]), *more)
                for k, (v, *more) in by_outcome
            )
            tables.append(list(zip(*cells)))
        return tables

    @property
    def _meaning(self) -> str:
        if self._counts:
            return "numbers of people"
        return "shares of each outcome's people" if self._origins else "shares of each group"

    def _whole_report(self) -> Report:
        return self._report(len(self._areas))

    def _report(self, most: int = MOST_AREAS) -> Report:
        parts, estimates = [], self._cube(self._frame["estimate"])
        likes = [*estimates.transpose(2, 0, 1), np.ones(1)]
        for area, table, cells in zip(
            self._areas[:most], self._tables("estimate", True), self._cells()
        ):
            sizes = self._numbers(table.iloc[:-1, -1].to_numpy(), likes[-1])
            rows: list[list[Cell]] = [
                [g, *row, size] for g, row, size in zip(self._groups, cells, sizes)
            ]
            last = (self._numbers(value, like)[0] for value, like in zip(table.iloc[-1], likes))
            rows.append([table.index[-1], *last])
            heading = "" if area is None else str(area)
            parts.append(replace(Section(heading, ["group", *table.columns], rows), repeated=1))
        size = "size" if self._counts else "share of everyone"
        size = f"estimated {size}" if self._shares.kind == "conditional" else size
        margins = f"The last column is each group's {size}."
        margins += (
            " Each column adds up to 100%." if self._origins else " The last row is observed."
        )
        notes = [
            *flag_notes(list(self._frame.index), list(self._frame["flag"])),
            f"Cells are estimated {self._meaning}, with {level(self._alpha)} intervals. {margins}",
            *self._discrepancies(),
            guide_to_intervals(self._shares),
        ]
        if len(self._areas) > most:
            notes.append(
                f"These are the first {most} of {len(self._areas):,} areas; matrix() has all."
            )
        return Report(
            "Transfer Table, by Origin" if self._origins else "Transfer Table", [], parts, notes
        )

    def _discrepancies(self) -> list[str]:
        shares, data, notes = self._shares, self._shares.data, []
        if len(data.outcome_names) > 1 and not data.exhaustive:
            notes.append("The outcomes do not add up to one, so neither do a group's shares.")
        people = np.nan_to_num(self._people)[:, :, None]
        gaps = np.nan_to_num(self._cube(shares.values - overall_means(shares)))
        misses = np.abs((gaps * people).sum(axis=1)) / np.maximum(people.sum(axis=1), 1e-300)
        if misses.max() > NOTABLE:
            notes.append(
                f"The estimates miss an outcome's observed total by up to {misses.max():.1%} of "
                "everyone. The calibrated and constrained methods add up to both margins."
            )
        return [*notes, *scaling_cautions(shares)]
