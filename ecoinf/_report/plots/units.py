"""Plots with a mark for each unit, and of the regression itself."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._types import Array, Axes, Range
from .canvas import (
    BLUE,
    FLAGGED,
    GRAY,
    PALE,
    RASTER_FROM,
    RED,
    as_estimates,
    axes,
    caption,
    color_of,
    dots,
    legend,
    level,
    marked,
    percent,
    style,
    text,
)
from .forest import Scale

MOST_INTERVALS = 300


@dataclass(frozen=True)
class Cell:
    """One group and one outcome, unit by unit."""

    group: str
    outcome: str
    index: pd.Index
    sizes: Array
    share: Array
    observed: Array
    residuals: Array
    riesz: Array
    is_share: bool
    flag: str
    is_conditional: bool = False

    @property
    def mark(self) -> str:
        return "\n" + text(f"! {self.flag}", 40) if self.flag else ""


def plot_fit(cell: Cell, estimate: pd.Series, ax: Axes | None) -> Axes:
    ax, share, look = axes(ax), cell.share, dots(cell.sizes)
    ax.scatter(share, cell.observed, color=GRAY, label="Observed", **look)
    fitted = cell.observed - cell.residuals
    ax.scatter(
        share,
        fitted,
        color=color_of(cell.outcome, BLUE),
        marker="s",
        label="Fitted",
        **{**look, "s": look["s"] / 2},
    )
    # With covariates the fit is no single line; the estimate is where it leads for the group alone.
    ax.vlines(1, estimate["ci_lower"], estimate["ci_upper"], RED, linewidth=2)
    name = f"Estimate for the group, 95% interval{cell.mark}"
    ax.plot(1, estimate["estimate"], "D", color=RED, label=name)
    outcome = f"Vote share of {cell.outcome}" if cell.is_conditional else cell.outcome
    ax.set(xlabel=text(f"Share of {cell.group} in the unit"), ylabel=text(outcome, 40))
    ax.set_xlim(-0.03, 1.03)
    percent(ax, x=True)
    as_estimates(ax.yaxis, cell.is_share)
    legend(ax)
    return ax


def plot_tomography(cell: Cell, others: str, point: Range, limits: Range, ax: Axes | None) -> Axes:
    from matplotlib.collections import LineCollection

    ax, y = axes(ax, 5.6, 5.6), cell.observed
    seen = np.append(y, point)
    frame = (seen.min() - np.ptp(seen) / 4, seen.max() + np.ptp(seen) / 4)
    low, high = np.where(np.isfinite(limits), limits, frame)
    shares = np.c_[cell.share, 1 - cell.share].clip(1e-9)
    # The Duncan-Davis bounds: each side is lowest when the other is at the top of the range.
    lower = (high + (y[:, None] - high) / shares).clip(low, high)
    upper = (low + (y[:, None] - low) / shares).clip(low, high)
    lines = np.stack([np.c_[lower[:, 0], upper[:, 1]], np.c_[upper[:, 0], lower[:, 1]]], axis=1)
    ink = float(np.clip(8 / len(y) ** 0.65, 0.01, 0.6))
    collection = LineCollection(
        list(lines),
        colors=color_of(cell.outcome, BLUE),
        linewidths=0.7,
        alpha=ink,
        label="One unit",
    )
    collection.set_rasterized(len(y) > RASTER_FROM)
    ax.add_collection(collection)
    name = f"Estimate{cell.mark}"
    ax.plot(*point, "D", color=RED, markeredgecolor="white", markersize=8, label=name)
    percent(ax, x=cell.is_share, y=cell.is_share)
    view = (min(low, *point) - 0.02 * (high - low), max(high, *point) + 0.02 * (high - low))
    ax.set(
        xlim=view,
        ylim=view,
        xlabel=text(f"{cell.outcome} in {cell.group}", 48),
        ylabel=text(f"{cell.outcome} in {others}", 48),
    )
    legend(ax)
    return ax


def plot_covariate(
    means: pd.DataFrame,
    reach: pd.DataFrame,
    cell: Cell,
    flagged: set[str],
    alpha: float,
    ax: Axes | None,
) -> Axes:
    """The frames have the covariate's values for an index, and a column for each group."""
    grid, count = means.index.to_numpy(), means.shape[1]
    ax = axes(ax, 7.4, max(4.4, 1.2 + 0.36 * count))
    for j, (group, mean) in enumerate(means.items()):
        look, name = style(j, group), marked(text(group, 28), group in flagged)
        lower, upper = mean - reach[group], mean + reach[group]
        if grid.dtype == object:
            at = np.arange(len(grid)) + 0.5 * (j - (count - 1) / 2) / count
            ax.vlines(at, lower, upper, look["color"])
            ax.plot(at, mean, linestyle="none", markersize=4, label=name, **look)
            ax.set_xticks(range(len(grid)), [text(value, 20) for value in grid], rotation=90)
        else:
            ax.fill_between(
                grid, lower, upper, color=look["color"], alpha=0.4 / (1 + count / 2), lw=0
            )
            ax.plot(grid, mean, markevery=(j % 8, 8), markersize=4, label=name, **look)
    ax.set_xlabel(text(means.index.name))
    ax.set_ylabel(text(f"Mean of {cell.outcome}, {level(alpha)} band", 40))
    as_estimates(ax.yaxis, cell.is_share)
    if flagged & set(means):
        caption(ax, FLAGGED)
    legend(ax)
    return ax


def plot_residuals(cell: Cell, ax: Axes | None) -> Axes:
    ax = axes(ax)
    ax.scatter(cell.observed - cell.residuals, cell.residuals, color=BLUE, **dots(cell.sizes))
    ax.axhline(0, color=GRAY, linewidth=1)
    ax.set(xlabel=text(f"Fitted {cell.outcome}"), ylabel="Residual")
    percent(ax, x=cell.is_share, y=cell.is_share)
    return ax


def plot_riesz(cell: Cell, ax: Axes | None) -> Axes:
    ax, share, weights = axes(ax), cell.share, cell.riesz
    ax.scatter(share, weights, color=BLUE, **dots(cell.sizes))
    ax.axhline(0, color=GRAY, linewidth=1)
    top = int(np.abs(weights).argmax())
    side = "right" if share[top] > (share.min() + share.max()) / 2 else "left"
    name = text(f"unit {cell.index[top]}", 30)
    shift = (-7 if side == "right" else 7, 0)
    point = share[top], weights[top]
    ax.annotate(name, point, shift, textcoords="offset points", ha=side, va="center", size="small")
    ax.plot(*point, "o", color=RED, markerfacecolor="none")
    ax.set(
        xlabel=text(f"Share of {cell.group} in the unit"), ylabel="Weight in the estimate (mean 1)"
    )
    percent(ax, x=True)
    return ax


def plot_local(
    values: dict[str, np.ndarray],
    label: str,
    scale: Scale,
    flagged: bool,
    alpha: float,
    ax: Axes | None,
) -> Axes:
    ax, estimate = axes(ax), values["estimate"]
    order = np.argsort(estimate)[: np.isfinite(estimate).sum()]
    ranks = np.unique(np.linspace(0, len(order) - 1, MOST_INTERVALS).round().astype(int))
    shown = {name: column[order[ranks]] for name, column in values.items()}
    width = float(np.clip(200 / len(ranks), 0.8, 4))
    bounds = shown["bound_lower"], shown["bound_upper"]
    if np.isfinite(bounds).all():
        ax.vlines(ranks, *bounds, PALE, lw=width, label="Duncan-Davis bounds")
    interval = shown["ci_lower"], shown["ci_upper"]
    ax.vlines(ranks, *interval, BLUE, lw=width, alpha=0.6, label=f"{level(alpha)} interval")
    ax.plot(ranks, shown["estimate"], "o", color=RED, markersize=max(width, 1.8), label="Estimate")
    thinned = f" ({len(ranks)} of {len(order):,}, evenly spaced)" if len(ranks) < len(order) else ""
    ax.set(xlabel=f"Units, ordered by estimate{thinned}", ylabel=marked(text(label, 40), flagged))
    as_estimates(ax.yaxis, scale.is_percent, scale.is_rate)
    low, high = ax.get_ylim()
    if scale.reference is not None and low < scale.reference < high:
        ax.axhline(scale.reference, color=GRAY, linewidth=1, linestyle=":")
    if flagged:
        caption(ax, FLAGGED)
    legend(ax)
    return ax
