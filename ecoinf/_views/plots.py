"""What the plots show, and on what scale."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.debiasing.influence import t_quantile
from .._estimands.flags import Flag, flags, marks_of
from .._estimands.functionals import Functionals
from .._estimands.statements import samples_of
from .._estimators.base.fit import Ability
from .._messages import Log, check_alpha, check_choice
from .._report.plots.canvas import level, pick
from .._report.plots.estimates import chosen, plot_areas, plot_density, plot_estimates
from .._report.plots.forest import Scale
from .._report.plots.transfers import plot_matrix
from .._report.plots.units import Cell
from .._report.tables import formatted, percents
from .._types import Array, Axes, Names, Range

POINTS = 40
MOST_UNITS = 2000  # averaged over; evenly spaced ones stand in for more
QUANTITY = {
    "means": "Mean",
    "conditional": "Conditional share",
    "counts": "People",
    "contrast": "Difference",
    "ratio": "Ratio",
}


def scale_of(
    estimates: Functionals, alpha: float | None, rows: Sequence[int] | Array = ()
) -> Scale:
    """The axis for some of the estimates. Its title names their outcome if they have just one."""
    kind, step = estimates.kind, estimates
    is_percent = estimates.data.limits == (0, 1) and not estimates.of_counts
    while step.parent is not None:
        is_percent, step = is_percent and step.kind != "ratio", step.parent
    is_share = is_percent and not estimates.is_comparison
    title = "Share" if is_share and kind == "means" else QUANTITY[kind]
    if len(outcomes := {estimates.keys.outcome[at] for at in rows}) == 1:
        title += f": {outcomes.pop()}"
    title += "" if alpha is None else f", with {level(alpha)} interval"
    reference = 0.5 if is_share else estimates.null if estimates.is_comparison else None
    return Scale(title, is_percent, reference, is_share)


def guide_to_intervals(estimates: Functionals) -> str:
    if Ability.DRAWS in estimates.fit.abilities:
        return estimates.fit.guide
    return "Intervals ignore confounding; method='calibrated' allows for it."


def extrapolated(estimates: Functionals) -> Array:
    """The one flag of a group's mean that also applies in each unit, and along a covariate."""
    return marks_of(estimates) & Flag.EXTRAPOLATION > 0


def cell_of(whole: Functionals, group: str | None, outcome: str | None) -> Cell:
    data = whole.data
    k, j = pick("outcome", outcome, data.outcome_names), pick("group", group, data.group_names)
    if Ability.REGRESSION in whole.fit.abilities:
        fit = whole.fit.regression
        residuals, riesz = fit.residuals[:, k], fit.riesz(fit.overall)[:, 0, j]
    else:
        fitted = data.design.shares @ whole.values.reshape(whole.shape[1:])[k]
        residuals, riesz = data.outcomes[:, k] - fitted, np.full(len(fitted), np.nan)
    columns = data.design.shares[:, j], data.outcomes[:, k], residuals
    names = data.group_names[j], data.outcome_names[k]
    flag = flags(whole)[k * len(data.group_names) + j]
    return Cell(*names, data.index, data.sizes, *columns, riesz, data.limits == (0, 1), flag)


def against_others(whole: Functionals, cell: Cell) -> tuple[str, Range]:
    """What to call everyone else, and the estimates for the group and for them."""
    data = whole.data
    means = whole.values.reshape(whole.shape[1:])[data.outcome_names.index(cell.outcome)]
    others = np.array(data.group_names) != cell.group
    pooled = np.average(means[others], weights=data.people.sum(axis=0)[others])
    name = data.group_names[others.argmax()] if others.sum() == 1 else "everyone else"
    return name, (means[others.argmin()], pooled)


def covariate_curve(
    whole: Functionals, covariate: str, group: Names | None, name: str, alpha: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Groups' means along a covariate, averaging over the others, and their band's half-width."""
    data, fit = whole.data, whole.fit.regression
    check_choice("covariate", covariate, list(data.variables))
    check_alpha(alpha)
    outcome = data.outcome_names.index(name)
    whole.fit.require(Ability.CURVES)
    design, values = fit.design, data.variables[covariate]
    grid = np.unique(values)
    if values.dtype != object and len(grid) > POINTS:
        grid = np.unique(np.quantile(values, np.linspace(0.01, 0.99, POINTS)))
    units = np.unique(np.linspace(0, design.units - 1, MOST_UNITS).astype(int))
    others = {name: column[units] for name, column in data.variables.items()}
    people = fit.people[units] + 1e-12 * fit.people.mean()
    means, errors = np.empty((2, len(grid), design.groups))
    each = np.arange(design.groups)
    for point, value in enumerate(grid):
        moved = {**others, covariate: np.full(len(units), value, dtype=values.dtype)}
        averages = people.T @ data.basis.transform(moved, data.index[units], Log())
        averages /= people.sum(axis=0)[:, None]
        means[point] = fit.means_at(averages)[each, outcome, each]
        functionals = np.zeros((design.groups, design.terms, design.groups))
        functionals[each, :, each] = averages * design.units
        a = fit.ridge.solver.represent(functionals.reshape(design.width, -1))[0]
        terms = fit.dependence.terms(a * (design.weights * fit.errors[:, outcome])[:, None])
        errors[point] = np.sqrt((terms * fit.dependence.linked(terms)).sum(axis=0))
    names = data.group_names if group is None else np.ravel(group)
    chosen = [pick("group", str(one), data.group_names) for one in names]
    means, reach = (
        pd.DataFrame(values[:, chosen], pd.Index(grid, name=covariate), names)
        for values in (means, t_quantile(fit.df_inference, alpha) * errors)
    )
    return means, reach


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
