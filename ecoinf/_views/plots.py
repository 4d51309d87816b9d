"""What the plots show, and on what scale."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.debiasing.influence import t_quantile
from .._estimands.flags import Flag, flags, marks_of
from .._estimands.functionals import Functionals
from .._estimands.statements import samples_of
from .._estimators.base.fit import Ability, are_shares_of_a_whole
from .._messages import Log, check_alpha, check_choice
from .._names import listed
from .._report.cells import Unit, formatted
from .._report.plots.canvas import level, pick
from .._report.plots.estimates import chosen, plot_areas, plot_density, plot_estimates
from .._report.plots.forest import Scale
from .._report.plots.transfers import plot_matrix
from .._report.plots.units import Cell
from .._types import Array, Axes, Names, Range

POINTS = 40
MOST_UNITS = 2000  # averaged over; evenly spaced ones stand in for more
UNIT_COLUMNS = ("sizes", "share", "observed", "residuals", "riesz")
QUANTITY = {
    "means": "Mean",
    "conditional": "Conditional share",
    "counts": "People",
    "contrast": "Difference",
    "ratio": "Ratio",
}


def unit_of(estimates: Functionals) -> Unit:
    """An outcome that merely lies between 0 and 1, as ozone in ppm does, is not called a share."""
    data, step = estimates.data, estimates
    while step.kind != "ratio" and step.parent is not None:
        step = step.parent
    if estimates.of_counts or step.kind == "ratio":
        return Unit.AMOUNT
    are_people = data.options.outcome_scale != "means" or are_shares_of_a_whole(data)
    return Unit.SHARE if are_people and data.limits == (0, 1) else Unit.MEAN


def common_unit(every: Iterable[Functionals]) -> Unit:
    units = set(map(unit_of, every))
    return units.pop() if len(units) == 1 else Unit.AMOUNT if Unit.AMOUNT in units else Unit.MEAN


def scale_of(
    estimates: Functionals, alpha: float | None, rows: Sequence[int] | Array = ()
) -> Scale:
    """The axis for some of the estimates. Its title names their outcome if they have just one."""
    kind, is_rate = estimates.kind, unit_of(estimates) is not Unit.AMOUNT
    is_percent = is_rate and estimates.data.limits == (0, 1)
    is_share = is_percent and not estimates.is_comparison
    title = "Share" if is_share and kind == "means" else QUANTITY[kind]
    if len(outcomes := {estimates.keys.outcome[at] for at in rows}) == 1:
        title += f": {outcomes.pop()}"
    title += "" if alpha is None else f", with {level(alpha)} interval"
    reference = 0.5 if is_share else estimates.null if estimates.is_comparison else None
    return Scale(title, is_percent, reference, is_share, is_rate)


def guide_to_intervals(estimates: Functionals) -> str:
    fit = estimates.fit
    if Ability.DRAWS in fit.abilities or Ability.REGRESSION not in fit.abilities:
        return fit.guide
    return "Intervals ignore confounding; the calibrated method allows for it."


def extrapolated(estimates: Functionals) -> Array:
    """The one flag of a group's mean that also applies in each unit, and along a covariate."""
    return marks_of(estimates) & Flag.EXTRAPOLATION > 0


def cell_of(whole: Functionals, group: str | None, outcome: str | None) -> Cell:
    data = whole.data
    k, j = pick("outcome", outcome, data.outcome_names), pick("group", group, data.group_names)
    residuals, riesz = data.outcomes[:, k] - _fitted(whole)[:, k], np.full(len(data.index), np.nan)
    if Ability.REGRESSION in whole.fit.abilities:
        riesz = whole.fit.regression.riesz(whole.fit.regression.overall)[:, 0, j]
    columns = data.design.shares[:, j], data.outcomes[:, k], residuals
    names = data.group_names[j], data.outcome_names[k]
    flag = flags(whole)[k * len(data.group_names) + j]
    return Cell(*names, data.index, data.sizes, *columns, riesz, data.limits == (0, 1), flag)


def scatter_of(
    estimates: Functionals, group: str | None, outcome: str | None
) -> tuple[Cell, pd.Series]:
    """Each unit's outcome and the group's share, and the group's estimate with its interval."""
    if estimates.kind not in ("means", "conditional") or estimates.keys.by is not None:
        raise ValueError("plot_fit() draws the means or conditional shares of a fit or a subset.")
    data, members, keys = estimates.data, estimates.members, estimates.keys
    at = chosen(keys.frame(), outcome, group)[0]
    k, j = members.outcome_names.index(keys.outcome[at]), members.group_names.index(keys.group[at])
    observed, fitted = (
        outcomes @ members.outcomes for outcomes in (data.outcomes, _fitted(estimates.root))
    )
    wholes = np.ones((2, len(observed)))
    if estimates.kind == "conditional":
        is_kept = np.isin(members.outcome_names, keys.outcome)
        wholes = np.array([observed @ is_kept, fitted @ is_kept])
    shown = (estimates.regions.codes == 0) & (wholes[0] > 0)
    observed, fitted = (observed[:, k], fitted[:, k]) / np.where(wholes > 0, wholes, np.nan)
    if estimates.kind == "conditional":  # where few are expected to vote, the quotient is wild
        fitted = np.where((fitted < -0.25) | (fitted > 1.25), np.nan, fitted)
    columns = (
        data.sizes * wholes[0],
        data.design.shares @ members.groups[:, j],
        observed,
        observed - fitted,
        np.nan * fitted,
    )
    one = estimates.take([at])
    cell = Cell(
        keys.group[at],
        keys.outcome[at],
        data.index[shown],
        **dict(zip(UNIT_COLUMNS, (column[shown] for column in columns))),
        is_share=data.limits == (0, 1),
        flag=flags(one)[0],
    )
    return replace(cell, is_conditional=estimates.kind == "conditional"), one.frame(0.05).iloc[0]


def _fitted(means: Functionals) -> Array:
    if Ability.REGRESSION in means.fit.abilities:
        return means.data.outcomes - means.fit.regression.residuals
    return means.data.design.shares @ means.values.reshape(means.shape[1:]).T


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
    names = data.group_names if group is None else listed(group)
    chosen = [pick("group", one, data.group_names) for one in names]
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
    areas = pd.Series(list(map(str, shown.keys.region or [])), name=", ".join(every.keys.by))
    return plot_areas(frame, areas, scale, ax)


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
    decimals = 0 if every.kind == "counts" else None
    axis = "columns" if transpose else "index"  # an outcome that is always rare gets more decimals
    largest = table.abs().max(axis=axis).to_numpy()
    likes = np.broadcast_to(largest[:, None] if transpose else largest, table.shape)
    is_share, unit = scale_of(every, None).is_share, unit_of(every)
    cells = [
        replace(
            formatted(value, decimals, Unit.ESTIMATE, like if is_share else table)[0],
            is_flagged=mark == 1,
        )
        for value, like, mark in zip(table.to_numpy().flat, likes.flat, marks.to_numpy().flat)
    ]
    return plot_matrix(table, cells, is_share, ax, unit=unit)


def _chosen(
    every: Functionals, alpha: float, outcome: Names | None, group: Names | None
) -> tuple[Functionals, pd.DataFrame, Scale]:
    rows = chosen(every.keys.frame(), outcome, group)
    shown = every.take(rows)
    return shown, shown.frame(alpha, flag=flags(shown)), scale_of(every, alpha, rows)
