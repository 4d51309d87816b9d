"""Plots with a row for each estimate.

Their frames are indexed by label, and have ``outcome``, ``group`` and ``flag`` beside the numbers.
"""

import numpy as np
import pandas as pd

from ..._types import Array, Axes, Interval, Names
from .canvas import BLUE, GRAY, among, as_estimates, axes, color_of, text
from .forest import NAMED_ROWS, Scale, bars, finish, forest, padded, rows

LONG_LABEL = 40


def chosen(frame: pd.DataFrame, outcome: Names | None, group: Names | None) -> Array:
    """The positions of the rows that the user asks for."""
    wanted = among("outcome", outcome, frame["outcome"]) & among("group", group, frame["group"])
    if not wanted.any():
        raise ValueError(f"No estimate is of both the outcome {outcome!r} and the group {group!r}.")
    return np.flatnonzero(wanted)


def _rows_for(frame: pd.DataFrame, ax: Axes | None, depth: float = 1) -> tuple[Axes, Array]:
    """Long or many labels give way to groups under their outcomes."""
    if frame.duplicated(["outcome", "group"]).any():
        return rows(ax, frame.index, depth=depth)
    if frame["outcome"].nunique() == 1:
        return rows(ax, frame["group"], depth=depth)
    if len(frame) <= 8 and max(map(len, frame.index)) <= LONG_LABEL:
        return rows(ax, frame.index, depth=depth)
    return rows(ax, frame["group"], list(frame["outcome"]), depth)


def plot_estimates(frame: pd.DataFrame, scale: Scale, bounds: Interval, ax: Axes | None) -> Axes:
    return forest(*_rows_for(frame, ax), frame, scale, ["Estimate"] * len(frame), bounds)


def plot_areas(frame: pd.DataFrame, areas: pd.Series, scale: Scale, ax: Axes | None) -> Axes:
    codes, names = pd.factorize(areas.to_numpy(), use_na_sentinel=False)
    series = frame["group"]
    if frame["outcome"].nunique() > 1:
        series = frame["outcome"] + "[" + series + "]"
    first = frame["estimate"].where(series == series.iloc[0]).groupby(codes).first()
    order = np.argsort(first.to_numpy(), kind="stable")
    ax, places = rows(ax, names[order], depth=series.nunique(), key=series)
    ax.set_ylabel(text(f"{areas.name}, ordered by {series.iloc[0]}", 45))
    return forest(ax, places[np.argsort(order)][codes], frame, scale, series)


def plot_comparison(frame: pd.DataFrame, scale: Scale, ax: Axes | None) -> Axes:
    # Elections have different outcomes but the same groups, so those make the rows.
    by_group = not frame.duplicated(["model", "group"]).any()
    codes, names = pd.factorize(frame["group"] if by_group else frame.index)
    series = frame["model"]
    if by_group and frame["outcome"].nunique() > 1:
        series = series + ": " + frame["outcome"]
    ax, places = rows(ax, names, depth=np.bincount(codes).max(), key=series)
    return forest(ax, places[codes], frame, scale, series)


def plot_methods(frames: dict[str, pd.DataFrame], scale: Scale, ax: Axes | None) -> Axes:
    """The first frame also has the bounds, ``lower`` and ``upper``."""
    first = next(iter(frames.values()))
    ax, places = _rows_for(first, ax, len(frames))
    bounds = first["lower"].to_numpy(), first["upper"].to_numpy()
    series = [name for name in frames for _ in places]
    return forest(ax, np.tile(places, len(frames)), pd.concat(frames), scale, series, bounds)


def plot_density(frame: pd.DataFrame, draws: Array, scale: Scale, ax: Axes | None) -> Axes:
    from scipy.ndimage import gaussian_filter1d

    if len(frame) > NAMED_ROWS:
        raise ValueError(f"{len(frame):,} densities are too many. Choose outcome= and group=.")
    ax, places = _rows_for(frame, ax, 3.5)
    for place, own, party, group in zip(places, draws.T, frame["outcome"], frame["group"]):
        if np.isfinite(own).all() and np.ptp(own) > 1e-9 * np.abs(own).max():
            # Smoothing reflects at the ends, so that no mass is shown at an impossible value.
            counts, edges = np.histogram(own, 200, tuple(np.quantile(own, [0.001, 0.999])))
            width = np.subtract(*np.quantile(own, [0.84, 0.16])) / 2 * len(own) ** -0.2
            height = gaussian_filter1d(1.0 * counts, max(width / (edges[1] - edges[0]), 1))
            top = place + 0.3 - 0.75 * height / height.max()
            middles = (edges[1:] + edges[:-1]) / 2
            ax.fill_between(
                middles,
                place + 0.3,
                top,
                color=color_of(party, color_of(group, BLUE)),
                alpha=0.3,
                linewidth=0.6,
            )
    left, right = ax.dataLim.intervalx
    forest(ax, places + 0.3, frame, scale, ["Posterior mean"] * len(frame))
    if np.isfinite(left) and not frame["flag"].any():
        ax.set_xlim(padded(np.array([left, right, *ax.get_xlim()])))
    return ax


def plot_bounds(frame: pd.DataFrame, local: bool, is_percent: bool, ax: Axes | None) -> Axes:
    ends = frame[["lower", "upper"]].to_numpy()
    if not np.isfinite(ends).any():
        raise ValueError("There are no finite bounds to draw. Give the model an outcome_range.")
    if not local:
        ax, places = _rows_for(frame, ax)
        bars(ax, places, ends[:, 0], ends[:, 1], padded(ends))
        return finish(ax, Scale("Duncan-Davis bounds", is_percent), padded(ends))
    ax, (outcome, group) = axes(ax), frame[["outcome", "group"]].iloc[0]
    first = frame[(frame["outcome"] == outcome) & (frame["group"] == group)].dropna()
    first = first.iloc[np.argsort(first["lower"] + first["upper"])]
    ax.fill_between(range(len(first)), first["lower"], first["upper"], step="mid", color=GRAY, lw=0)
    ax.set_xlabel("Units, by the middle of their bounds")
    ax.set_ylabel(text(f"Duncan-Davis bounds: {outcome}, {group}", 40))
    as_estimates(ax.yaxis, is_percent)
    return ax


def plot_rows(
    frame: pd.DataFrame, names: pd.Series, heads: pd.Series | None, scale: Scale, ax: Axes | None
) -> Axes:
    """A row for each estimate, in a color for each group."""
    ax, places = rows(ax, names, () if heads is None else list(heads))
    return forest(ax, places, frame, scale, frame["group"], is_keyed=False)


def plot_districts(
    frame: pd.DataFrame, names: pd.Series, group: str, scale: Scale, ax: Axes | None
) -> Axes:
    """A row for each district, with a point for each contest."""
    codes, distinct = pd.factorize(names)
    ax, places = rows(ax, distinct, depth=min(frame["model"].nunique(), 3), key=frame["model"])
    ax.set_ylabel(text(f"District (share of {group})", 30))
    return forest(
        ax, places[codes], frame.assign(outcome=frame["preferred"]), scale, frame["model"]
    )
