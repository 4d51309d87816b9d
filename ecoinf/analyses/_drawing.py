"""The plots of any set of estimates."""

import numpy as np
import pandas as pd

from .._estimands.flags import flags
from .._estimands.functionals import Functionals
from .._estimands.statements import samples_of
from .._report.estimate_plots import chosen, plot_areas, plot_density, plot_estimates
from .._report.forest import Scale
from .._report.tables import formatted, percents
from .._report.transfer_plots import plot_matrix
from .._types import Axes, Names
from ._views import scale_of


def estimates(
    every: Functionals, alpha: float, outcome: Names | None, group: Names | None, ax: Axes | None
) -> Axes:
    if every.keys.by is not None and outcome is None:
        outcome = every.keys.outcome[0]
    shown, frame, scale = _chosen(every, alpha, outcome, group)
    if every.keys.by is None:
        return plot_estimates(frame, scale, shown.bounds, ax)
    if None in (shown.keys.region or []):  # contrasts between areas belong to none
        return plot_estimates(frame.assign(group=frame.index), scale, shown.bounds, ax)
    return plot_areas(frame, frame.iloc[:, 0].rename(every.keys.by), scale, ax)


def density(
    every: Functionals, alpha: float, outcome: Names | None, group: Names | None, ax: Axes | None
) -> Axes:
    samples_of(every)
    shown, frame, scale = _chosen(every, alpha, outcome, group)
    return plot_density(frame, samples_of(shown), scale, ax)


def matrix(every: Functionals, transpose: bool, ax: Axes | None) -> Axes:
    if every.keys.by is not None:
        raise ValueError("A matrix shows one set of units. Use subset() rather than by().")
    frame = every.keys.frame(estimate=every.values, flag=1.0 * np.array(flags(every), dtype=bool))
    sides = ("outcome", "group") if transpose else ("group", "outcome")
    names = {"group": "From group", "outcome": "To outcome"}
    table, marks = (
        frame.pivot_table(column, *sides, "first", dropna=False, sort=False)
        .reindex(index=frame[sides[0]].unique(), columns=frame[sides[1]].unique())
        .rename_axis(index=names[sides[0]], columns=names[sides[1]])
        for column in ("estimate", "flag")
    )
    values, are_shares = table.to_numpy().ravel(), scale_of(every, None).is_share
    decimals = 0 if every.kind == "counts" else None
    cells = percents(values, 0) if are_shares else formatted(values, decimals)
    return plot_matrix(table, cells, marks.to_numpy().ravel() == 1, are_shares, ax)


def _chosen(
    every: Functionals, alpha: float, outcome: Names | None, group: Names | None
) -> tuple[Functionals, pd.DataFrame, Scale]:
    rows = chosen(every.keys.frame(), outcome, group)
    shown = every.take(rows)
    return shown, shown.frame(alpha, flag=flags(shown)), scale_of(every, alpha, rows)
