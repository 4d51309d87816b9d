"""Plots of estimates: a row for each, or a matrix."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._options import check_choice
from .._types import Array, Axes, Interval
from .canvas import BLUE, GRAY, PALE, Look, axes, legend, level, style, text
from .tables import formatted

NAMED_ROWS = 60  # beyond this, rows are too many to label
QUANTITY = {
    "means": "Mean",
    "conditional": "Conditional share",
    "counts": "People",
    "contrast": "Difference",
    "ratio": "Ratio",
}


def _rows(ax: Axes | None, labels: Sequence[object], series: int = 1) -> Axes:
    names = [text(label, 34) for label in labels]
    lines = max(name.count("\n") + 1 for name in names)
    many = len(names) > NAMED_ROWS
    ax = axes(
        ax, 7.4, 6 if many else 1.5 + len(names) * max(0.12 + 0.17 * lines, 0.11 * (series + 1))
    )
    ax.set_yticks([] if many else range(len(names)), [] if many else names)
    ax.set_ylim(len(names) - 0.4, -0.6)
    return ax


def _intervals(
    ax: Axes,
    rows: np.ndarray,
    frame: pd.DataFrame,
    number: int = 0,
    series: int = 1,
    label: object = None,
) -> None:
    at, look = rows + 0.7 * (number - (series - 1) / 2) / series, style(number)
    many = len(frame) > NAMED_ROWS
    ax.hlines(
        at,
        frame["ci_lower"],
        frame["ci_upper"],
        look["color"],
        lw=0.4 if many else 1.6,
        alpha=0.4 if many else 1,
    )
    name = None if label is None else text(label, 30)
    ax.plot(
        frame["estimate"], at, linestyle="none", markersize=1.5 if many else 5, label=name, **look
    )


def _bars(ax: Axes, lower: Array, upper: Array) -> None:
    """Bounds behind the estimates; an open end runs off the axes."""
    lower, upper = np.asarray(lower), np.asarray(upper)
    if np.isfinite([lower, upper]).any():
        ends = np.append([lower, upper], ax.get_xlim() if ax.lines else [])
        left, right = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
        pad = 0.03 * (right - left) or 0.5
        lower, upper = (end.clip(left - pad, right + pad) for end in (lower, upper))
        ax.barh(
            range(len(lower)),
            upper - lower,
            0.6,
            lower,
            color=PALE,
            zorder=0,
            label="Possible values",
        )
        ax.set_xlim(left - pad, right + pad)


def rows_of_outcome(frame: pd.DataFrame, outcome: str | None) -> np.ndarray:
    if outcome is None:
        return np.arange(len(frame))
    check_choice("outcome", outcome, list(frame["outcome"].unique()))
    return np.flatnonzero(frame["outcome"] == outcome)


def plot_estimates(
    frame: pd.DataFrame,
    kind: str,
    by: str | None,
    bounds: Interval | None,
    alpha: float,
    ax: Axes | None,
) -> Axes:
    several = frame["outcome"].nunique() > 1
    if by is not None:
        ax = _by_area(frame, by, ax)
    else:
        ax = _rows(ax, frame.index if several else frame["group"])
        _intervals(ax, np.arange(len(frame)), frame, label="Estimate")
        if bounds is not None:
            _bars(ax, *bounds)
    if kind in ("contrast", "ratio"):
        ax.axvline(kind == "ratio", color=GRAY, linewidth=1, linestyle=":")
    subject = "" if several else f" of {frame['outcome'].iloc[0]}"
    ax.set_xlabel(text(f"{QUANTITY[kind]}{subject}, with {level(alpha)} interval"))
    legend(ax)
    return ax


def _by_area(frame: pd.DataFrame, by: str, ax: Axes | None) -> Axes:
    groups = list(frame["group"].unique())
    frame = frame.assign(area=frame[by].astype(str))
    areas = pd.Index(frame.groupby("area", sort=False)["estimate"].first().sort_values().index)
    ax = _rows(ax, areas, len(groups))
    for number, group in enumerate(groups):
        part = frame[frame["group"] == group]
        _intervals(ax, areas.get_indexer(part["area"]), part, number, len(groups), group)
    ax.set_ylabel(text(f"{by}, ordered by {groups[0]}", 45))
    return ax


def plot_comparison(
    frame: pd.DataFrame, alpha: float, outcome: str | None, ax: Axes | None
) -> Axes:
    frame = frame.iloc[rows_of_outcome(frame, outcome)]
    # Elections have different outcomes but the same groups, so those make the rows.
    by_group = not frame.duplicated(["model", "group"]).any()
    names = frame["group" if by_group else "label"]
    labels, models = pd.Index(names.unique()), frame["model"].unique()
    ax = _rows(ax, labels, len(models))
    for number, model in enumerate(models):
        own = frame["model"] == model
        _intervals(ax, labels.get_indexer(names[own]), frame[own], number, len(models), model)
    ax.set_xlabel(f"Estimate, with {level(alpha)} interval")
    legend(ax)
    return ax


def plot_baselines(frame: pd.DataFrame, outcome: str | None, ax: Axes | None) -> Axes:
    frame = frame.iloc[rows_of_outcome(frame, outcome)]
    methods = {"estimate": "This fit", "goodman": "Goodman", "neighborhood": "Neighborhood"}
    methods["homogeneous"] = "Homogeneous units"
    ax = _rows(ax, frame.index, 2)
    for number, (column, name) in enumerate(methods.items()):
        at = np.arange(len(frame)) + 0.13 * (number - 1.5)
        ax.plot(frame[column], at, linestyle="none", markersize=5, label=name, **style(number))
    _bars(ax, frame["lower"], frame["upper"])
    ax.set_xlabel("Estimate")
    legend(ax, beside=True)
    return ax


def plot_bounds(frame: pd.DataFrame, local: bool, ax: Axes | None) -> Axes:
    if not np.isfinite(frame[["lower", "upper"]].to_numpy()).any():
        raise ValueError("There are no finite bounds to draw. Give the model an outcome_range.")
    if not local:
        ax = _rows(ax, frame.index)
        _bars(ax, frame["lower"], frame["upper"])
        ax.set_xlabel("Possible values (Duncan-Davis bounds)")
        return ax
    ax, (outcome, group) = axes(ax), frame[["outcome", "group"]].iloc[0]
    first = frame[(frame["outcome"] == outcome) & (frame["group"] == group)].dropna()
    first = first.iloc[np.argsort(first["lower"] + first["upper"])]
    ax.fill_between(range(len(first)), first["lower"], first["upper"], step="mid", color=GRAY, lw=0)
    ax.set(
        xlabel="Units, by the middle of their bounds",
        ylabel=text(f"Possible {outcome} in {group}", 40),
    )
    return ax


def plot_margins(preferences: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    rows = preferences[["group", "preferred", "runner_up"]].to_numpy()
    ax = _rows(ax, [f"{group}: {first} over {second}" for group, first, second in rows])
    _intervals(ax, np.arange(len(rows)), preferences.rename(columns={"margin": "estimate"}))
    ax.axvline(0, color=GRAY, linewidth=1, linestyle=":")
    ax.set_xlabel(f"Margin, with simultaneous {level(alpha)} interval")
    return ax


def plot_matrix(table: pd.DataFrame, are_shares: bool, are_counts: bool, ax: Axes | None) -> Axes:
    from matplotlib.colors import LinearSegmentedColormap

    values, (rows, columns) = table.to_numpy(), table.shape
    low, high = (0, 1) if are_shares else (np.nanmin(values), np.nanmax(values))
    ax = axes(ax, 3.2 + 0.8 * columns, 1.9 + 0.48 * rows)
    shades = LinearSegmentedColormap.from_list("share", ["white", BLUE])
    ax.imshow(values, cmap=shades, vmin=low, vmax=high, aspect="auto")
    cells = (
        [f"{v:.0%}" for v in values.flat]
        if are_shares
        else formatted(values.ravel(), 0 if are_counts else None)
    )
    for (row, column), cell in zip(np.ndindex(rows, columns), cells):
        value = values[row, column]
        cell = (
            "n/a"
            if np.isnan(value)
            else cell + " !" * bool(are_shares and not -1e-9 <= value <= 1 + 1e-9)
        )
        ink = "white" if value > low + 0.6 * (high - low) else "black"
        ax.text(column, row, cell, ha="center", va="center", color=ink, fontsize="small")
    slant: Look = {"rotation": 35, "ha": "right"} if max(map(len, table.columns)) > 8 else {}
    ax.set_xticks(range(columns), [text(name, 22) for name in table.columns], **slant)
    ax.set_yticks(range(rows), [text(name, 28) for name in table.index])
    impossible = are_shares and np.nanmax(np.abs(values - 0.5)) > 0.5 + 1e-9
    ax.set(xlabel="To outcome" + " (! is impossible)" * bool(impossible), ylabel="From group")
    ax.grid(False)
    return ax
