"""Plots with a mark for each unit, and of the regression itself."""

from typing import Any

import numpy as np

from .._analysis.curves import covariate_curve
from .._analysis.diagnostics import riesz
from .._analysis.functionals import Functionals
from .._core.bounds import unit_bounds
from .canvas import BLUE, GRAY, PALE, RASTER_FROM, RED, axes, dots, legend, level, pick, style, text

MOST_INTERVALS = 300


def _cell(whole: Functionals, group: str | None, outcome: str | None) -> tuple[int, int]:
    data = whole.data
    return pick("outcome", outcome, data.outcome_names), pick("group", group, data.group_names)


def plot_fit(whole: Functionals, group: str | None, outcome: str | None, ax: Any) -> Any:
    (k, j), data, fit, ax = _cell(whole, group, outcome), whole.data, whole.fit, axes(ax)
    share, look = data.design.shares[:, j], dots(data.sizes)
    ax.scatter(share, data.outcomes[:, k], color=GRAY, label="Observed", **look)
    fitted = data.outcomes[:, k] - fit.residuals[:, k]
    ax.scatter(
        share, fitted, color=BLUE, marker="s", label="Fitted", **{**look, "s": look["s"] / 2}
    )
    # With covariates the fit is no single line; the estimate is where it leads for the group alone.
    at = k * data.design.groups + j
    lower, upper = (end[at] for end in whole.interval(0.05))
    ax.vlines(1, lower, upper, RED, linewidth=2)
    ax.plot(1, whole.values[at], "D", color=RED, label="Estimate for the group, 95% interval")
    ax.set(
        xlabel=text(f"Share of {data.group_names[j]} in the unit"),
        ylabel=text(data.outcome_names[k], 40),
    )
    ax.set_xlim(-0.03, 1.03)
    legend(ax)
    return ax


def plot_tomography(whole: Functionals, group: str | None, outcome: str | None, ax: Any) -> Any:
    from matplotlib.collections import LineCollection

    (k, j), data = _cell(whole, group, outcome), whole.data
    ax, share, y = axes(ax, 5.6, 5.6), data.design.shares[:, j], data.outcomes[:, k]
    pooled = whole.regions.sums(data.people)[0] * (np.arange(data.design.groups) != j)
    point = whole.base[0, k, j], whole.base[0, k] @ pooled / pooled.sum()
    seen = np.append(y, point)
    frame = (seen.min() - np.ptp(seen) / 4, seen.max() + np.ptp(seen) / 4)
    low, high = (end if np.isfinite(end) else edge for end, edge in zip(data.limits, frame))
    lower, upper = (
        end[:, 0] for end in unit_bounds(y[:, None], np.c_[share, 1 - share], (low, high))
    )
    lines = np.stack([np.c_[lower[:, 0], upper[:, 1]], np.c_[upper[:, 0], lower[:, 1]]], axis=1)
    ink = float(np.clip(8 / len(y) ** 0.65, 0.01, 0.6))
    collection = LineCollection(
        list(lines), colors=BLUE, linewidths=0.7, alpha=ink, label="One unit"
    )
    collection.set_rasterized(len(y) > RASTER_FROM)
    ax.add_collection(collection)
    ax.plot(*point, "D", color=RED, markeredgecolor="white", markersize=8, label="Estimate")
    view = (min(low, *point) - 0.02 * (high - low), max(high, *point) + 0.02 * (high - low))
    names, name = data.group_names, data.outcome_names[k]
    others = names[1 - j] if len(names) == 2 else "everyone else"
    ax.set(
        xlim=view,
        ylim=view,
        xlabel=text(f"{name} in {names[j]}", 48),
        ylabel=text(f"{name} in {others}", 48),
    )
    legend(ax)
    return ax


def plot_covariate(
    whole: Functionals, covariate: str, group: Any, outcome: str | None, alpha: float, ax: Any
) -> Any:
    data, k = whole.data, _cell(whole, None, outcome)[0]
    names = (
        data.group_names if group is None else [group] if isinstance(group, str) else list(group)
    )
    chosen = [pick("group", name, data.group_names) for name in names]
    grid, means, errors = covariate_curve(whole, covariate, k)
    ax, reach = axes(ax, 7.4, max(4.4, 1.2 + 0.36 * len(chosen))), whole.quantile(alpha) * errors
    for j in chosen:
        look, name = style(j), text(data.group_names[j], 28)
        lower, upper = means[:, j] - reach[:, j], means[:, j] + reach[:, j]
        if grid.dtype == object:
            at = np.arange(len(grid)) + 0.5 * (chosen.index(j) - (len(chosen) - 1) / 2) / len(
                chosen
            )
            ax.vlines(at, lower, upper, look["color"])
            ax.plot(at, means[:, j], linestyle="none", markersize=4, label=name, **look)
            ax.set_xticks(range(len(grid)), [text(value, 20) for value in grid], rotation=90)
        else:
            ax.fill_between(
                grid, lower, upper, color=look["color"], alpha=0.4 / (1 + len(chosen) / 2), lw=0
            )
            ax.plot(grid, means[:, j], markevery=(j % 8, 8), markersize=4, label=name, **look)
    ax.set(
        xlabel=text(covariate),
        ylabel=text(f"Mean of {data.outcome_names[k]}, {level(alpha)} band", 40),
    )
    legend(ax)
    return ax


def plot_residuals(whole: Functionals, outcome: str | None, ax: Any) -> Any:
    k, data, ax = _cell(whole, None, outcome)[0], whole.data, axes(ax)
    residuals = whole.fit.residuals[:, k]
    ax.scatter(data.outcomes[:, k] - residuals, residuals, color=BLUE, **dots(data.sizes))
    ax.axhline(0, color=GRAY, linewidth=1)
    ax.set(xlabel=text(f"Fitted {data.outcome_names[k]}"), ylabel="Residual")
    return ax


def plot_riesz(whole: Functionals, group: str | None, ax: Any) -> Any:
    j, data, ax = _cell(whole, group, None)[1], whole.data, axes(ax)
    share, weights = data.design.shares[:, j], riesz(whole.fit)[:, j]
    ax.scatter(share, weights, color=BLUE, **dots(data.sizes))
    ax.axhline(0, color=GRAY, linewidth=1)
    top = int(np.abs(weights).argmax())
    side = "right" if share[top] > (share.min() + share.max()) / 2 else "left"
    name = text(f"unit {data.index[top]}", 30)
    shift = (-7 if side == "right" else 7, 0)
    ax.annotate(
        name,
        (share[top], weights[top]),
        shift,
        textcoords="offset points",
        ha=side,
        va="center",
        fontsize="small",
    )
    ax.plot(share[top], weights[top], "o", color=RED, markerfacecolor="none")
    ax.set(
        xlabel=text(f"Share of {data.group_names[j]} in the unit"),
        ylabel="Weight in the estimate (mean 1)",
    )
    return ax


def plot_local(values: dict[str, np.ndarray], label: str, alpha: float, ax: Any) -> Any:
    ax, estimate = axes(ax), values["estimate"]
    order = np.argsort(estimate)[: np.isfinite(estimate).sum()]
    ranks = np.unique(np.linspace(0, len(order) - 1, MOST_INTERVALS).round().astype(int))
    shown = {name: column[order[ranks]] for name, column in values.items()}
    width = float(np.clip(200 / len(ranks), 0.8, 4))
    if np.isfinite([shown["bound_lower"], shown["bound_upper"]]).all():
        ax.vlines(
            ranks,
            shown["bound_lower"],
            shown["bound_upper"],
            PALE,
            lw=width,
            label="Possible values",
        )
    ax.vlines(
        ranks,
        shown["ci_lower"],
        shown["ci_upper"],
        BLUE,
        lw=width,
        alpha=0.6,
        label=f"{level(alpha)} interval",
    )
    ax.plot(ranks, shown["estimate"], "o", color=RED, markersize=max(width, 1.8), label="Estimate")
    thinned = f" ({len(ranks)} of {len(order):,}, evenly spaced)" if len(ranks) < len(order) else ""
    ax.set(xlabel=f"Units, ordered by estimate{thinned}", ylabel=text(label, 40))
    legend(ax)
    return ax
