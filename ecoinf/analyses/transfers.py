"""The table of groups by outcomes, with both margins."""

import numpy as np
import pandas as pd

from .._elections.leads import as_choices
from .._estimands.flags import flag_notes, flags
from .._estimands.functionals import Functionals, unused
from .._estimands.robustness import overall_means
from .._messages import check_choice
from .._report.plots.canvas import level
from .._report.plots.transfers import plot_flows, plot_matrix
from .._report.presented import Flagged
from .._report.tables import Report, formatted, panels, percents, spans
from .._types import Axes, Numbers
from .._views.plots import guide_to_intervals
from ..errors import DataError

NUMBERS = ["estimate", "std_err", "ci_lower", "ci_upper"]
NOTABLE = 0.001  # of everyone


class TransferTable(Flagged):
    """Groups by outcomes, as shares or as people, from `Estimates.transfer_table`.

    `summary_frame` has a row for each cell, in the columns of `Estimates.summary_frame`.
    """

    def __init__(self, estimates: Functionals, counts: bool, alpha: float) -> None:
        if estimates.kind == "counts" and estimates.parent is not None:
            estimates, counts = estimates.parent, True
        if estimates.keys.by is not None:
            raise ValueError("A transfer table shows one set of units. Use subset(), not by().")
        self._shares = shares = as_choices(estimates, "transfer_table()")
        data, self._counts, self._alpha = shares.data, counts, alpha
        if counts and shares.kind == "conditional":
            raise ValueError("Numbers of people need no exclusion. Leave out conditional().")
        if counts and not data.has_sizes:
            raise DataError("Counts need the units' sizes. Fit with total=, or groups as counts.")
        self._outcomes = list(dict.fromkeys(shares.keys.outcome))
        self._people = shares.regions.sums(data.people)[0]
        if shares.kind == "conditional":
            inside = np.isin(data.outcome_names, self._outcomes)
            self._people = self._people * shares.root.values.reshape(len(inside), -1)[inside].sum(0)
        self._frame = shares.frame(alpha, flag=flags(shares))
        if counts:  # a group's size is known, so it only rescales
            self._frame[NUMBERS] *= np.tile(self._people, len(self._outcomes))[:, None]

    def matrix(self, column: str = "estimate", *, margins: bool = True) -> pd.DataFrame:
        """A column of `summary_frame`, with a row for each group and a column for each outcome.

        The margins are a last row and column, ``All``. The row holds each outcome's observed share
        or number, and the column each group's share of everyone, or its number.
        """
        check_choice("column", column, NUMBERS)
        table = self._wide(self._frame[column])
        if not margins:
            return table
        everyone, name = np.nansum(self._people), unused("All", [*table.index, *table.columns])
        observed = overall_means(self._shares).reshape(len(self._outcomes), -1)[:, 0]
        scale = (everyone if self._counts else 1) * (column != "std_err" or np.nan)
        table[name] = self._people / everyone * scale
        table.loc[name] = np.append(observed, 1) * scale
        return table

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the table as a heat map, with the intervals."""
        lower, upper, table = (self._wide(self._frame[c]) for c in (*NUMBERS[2:], "estimate"))
        ends = spans(lower.to_numpy().ravel(), upper.to_numpy().ravel(), self._rounded)
        cells = [f"{v}\n{e}" for v, e in zip(self._rounded(table.to_numpy().ravel()), ends)]
        key = "People" if self._counts else "Share of each group"
        key += f", with {level(self._alpha)} intervals."
        table = table.rename_axis(index="From group", columns="To outcome")
        return plot_matrix(table, cells, self._flagged().ravel(), not self._counts, ax, key)

    def plot_flows(self, ax: Axes | None = None) -> Axes:
        """Draw the flows from groups to outcomes as ribbons, each as wide as its people."""
        flows = self._wide(self._shares.values).mul(self._people.clip(0), axis=0)
        return plot_flows(flows, self._flagged(), ax)

    def _wide(self, values: Numbers) -> pd.DataFrame:
        groups = pd.Index(self._shares.data.group_names, name="group")
        cells = np.asarray(values).reshape(-1, len(groups)).T
        return pd.DataFrame(cells, groups, pd.Index(self._outcomes, name="outcome"), copy=True)

    def _flagged(self) -> np.ndarray:
        return self._wide(self._frame["flag"] != "").to_numpy()

    def _rounded(self, values: Numbers) -> list[str]:
        return formatted(values, 0) if self._counts else percents(values, 0)

    def _cells(self, values: Numbers) -> list[str]:
        return formatted(values, 0) if self._counts else percents(values)

    def _report(self) -> Report:
        table, flagged, lines = self.matrix(), self._flagged(), []
        lower, upper = (self._wide(self._frame[end]).to_numpy() for end in NUMBERS[2:])
        for at, (group, values) in enumerate(table.iloc[:-1].iterrows()):
            marks = [*flagged[at], False]
            lines.append(
                [group, *(f"{c} !" if m else c for c, m in zip(self._cells(values), marks))]
            )
            lines.append(["", *spans(lower[at], upper[at], self._cells), ""])
        lines.append([table.index[-1], *self._cells(table.iloc[-1])])
        kind = "numbers of people" if self._counts else "shares of each group"
        size = "size" if self._counts else "share of everyone"
        if self._shares.kind == "conditional":
            size = f"estimated {size}"
        notes = [
            *flag_notes(list(self._frame.index), list(self._frame["flag"])),
            f"Cells are estimated {kind}, with {level(self._alpha)} intervals. The last column is "
            f"each group's {size}, and the last row is observed.",
            *self._discrepancies(),
            guide_to_intervals(self._shares),
            *self._shares.notes,
        ]
        return Report("Transfer Table", [], panels(["group", *table.columns], lines), notes)

    def _discrepancies(self) -> list[str]:
        shares, data, notes = self._shares, self._shares.data, []
        if len(data.outcome_names) > 1 and not data.exhaustive:
            notes.append("The outcomes do not add up to one, so neither do a group's shares.")
        cells = np.nan_to_num(shares.values).reshape(len(self._outcomes), -1)
        implied = cells @ np.nan_to_num(self._people) / np.nansum(self._people)
        if (miss := np.abs(implied - overall_means(shares)[:: cells.shape[1]]).max()) > NOTABLE:
            notes.append(
                f"The cells miss the last row by up to {miss:.1%} of everyone. Those of "
                "method='calibrated' or 'constrained' add up to both margins."
            )
        if data.has_sizes and data.counted is not None:
            votes, people = (v[shares.regions.codes == 0] for v in (data.counted, data.sizes))
            if np.abs(votes - people).sum() > NOTABLE * people.sum():
                notes.append(
                    f"Caution: The outcomes count {votes.sum():,.0f} people and the groups "
                    f"{people.sum():,.0f}. Each unit's outcomes were scaled to its groups' total, "
                    "in the last row too. Add nonvoters to both sides to avoid that."
                )
        return notes
