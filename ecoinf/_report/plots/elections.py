"""Plots of several contests, and of the share that a group needs to win."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._types import Axes
from .canvas import (
    COLORS,
    FLAGGED,
    GRAY,
    MARKERS,
    Look,
    axes,
    color_of,
    legend,
    level,
    marked,
    percent,
    style,
    text,
)
from .forest import WILDEST_SHARES, Scale, finish, forest, padded, rows


def plot_contests(frame: pd.DataFrame, scale: Scale, ax: Axes | None) -> Axes:
    """A row for each ``place`` and ``outcome``, with a line for each group and method."""
    codes, names = pd.factorize(frame["place"] + ": " + frame["outcome"])
    methods, groups = list(frame["method"].unique()), list(frame["group"].unique())
    depth = len(methods) * len(groups)
    ax, places = rows(ax, names, depth=0.7 * depth + 1, key=[*groups, *methods, "", ""])
    line = len(methods) * frame["group"].map(groups.index) + frame["method"].map(methods.index)
    frame = frame.assign(at=places[codes] + 0.8 * (line - (depth - 1) / 2) / depth)
    for number, (group, own) in enumerate(frame.groupby("group", sort=False)):
        color = style(number, group)["color"]
        ax.hlines(own["at"], own["ci_lower"], own["ci_upper"], color, linewidth=1.3)
        ax.plot([], [], color=color, linewidth=4, label=text(group, 28))
        for (method, is_flagged), part in own.groupby([own["method"], own["flag"] != ""]):
            look: Look = {"marker": MARKERS[methods.index(method) % len(MARKERS)], "ls": "none"}
            face = "white" if is_flagged else color
            ax.plot(part["estimate"], part["at"], color=color, mfc=face, ms=4.5, **look)
    for method, marker in zip(methods if len(methods) > 1 else [], MARKERS):
        ax.plot([], [], marker, color=GRAY, label=text(method, 28))
    first = frame.groupby(codes).first()
    if first["actual"].notna().any():
        ax.vlines(first["actual"], places - 0.45, places + 0.45, "black", lw=1, label="Actual")
    if frame["flag"].any():
        ax.plot([], [], "o", color=GRAY, markerfacecolor="white", label=FLAGGED)
    for tick, outcome in zip(ax.get_yticklabels(), first["outcome"]):
        tick.set_color(color_of(outcome, tick.get_color()))
    numbers = frame[["estimate", "ci_lower", "ci_upper", "actual"]].to_numpy()
    if scale.is_share:  # wild intervals run off the axes, but no estimate within reason does
        numbers = np.append(numbers.clip(0, 1), numbers[:, 0].clip(*WILDEST_SHARES))
    return finish(ax, scale, padded(numbers))


def plot_needed(
    frame: pd.DataFrame,
    names: Sequence[str],
    methods: pd.Series | None,
    group: str,
    alpha: float,
    ax: Axes | None,
) -> Axes:
    codes, distinct = pd.factorize(np.array(names, object))
    series = ["Estimate"] * len(frame) if methods is None else list(methods)
    ax, places = rows(ax, distinct, depth=np.bincount(codes).max(), key=series)
    present = frame["present_share"].groupby(codes).first()
    ax.vlines(present, places - 0.45, places + 0.45, "black", lw=1, label="Present share")
    title = f"Share of {group} needed to win, with {level(alpha)} interval"
    forest(ax, places[codes], frame, Scale(title, True, 0.5, True), series)
    ax.set_xlim(padded(np.append(frame[["estimate", "ci_lower", "ci_upper"]], present)))
    return ax


def plot_needed_curves(
    frame: pd.DataFrame, curves: Sequence[pd.DataFrame], group: str, alpha: float, ax: Axes | None
) -> Axes:
    """The frame has a row for each curve."""
    if len(curves) > 4 * len(COLORS):
        raise ValueError(f"{len(curves):,} curves are too many to tell apart. Use plot().")
    ax, is_alone = axes(ax, 7.4, max(4.4, 0.25 * len(curves))), len(curves) == 1
    for number, (row, curve) in enumerate(zip(frame.to_dict("records"), curves)):
        look, shares = style(number, row["preferred" if is_alone else "name"]), curve["group_share"]
        name = f"Margin, with {level(alpha)} interval" if is_alone else text(row["name"], 32)
        ax.plot(shares, curve["margin"], color=look["color"], label=marked(name, row["flag"]))
        ends, ink = (curve["ci_lower"], curve["ci_upper"]), 0.25 / len(curves) ** 0.5
        ax.fill_between(shares, *ends, color=look["color"], alpha=ink, linewidth=0)
        needed = (
            f"Share needed: {row['estimate']:.1%}" if is_alone and row["estimate"] > 0 else None
        )
        ax.plot(row["estimate"] or np.nan, 0, linestyle="none", label=needed, zorder=3, **look)
    if is_alone:
        ax.axvline(row["present_share"], color=GRAY, ls="--", lw=1, label="Present share")
    if frame["flag"].any():
        ax.plot([], [], " ", label=FLAGGED)
    ax.axhline(0, color=GRAY, linewidth=1, linestyle=":")
    candidate = row["preferred"] if is_alone else "the preferred candidate"
    ax.set(xlim=(0, 1), ylim=np.clip(ax.get_ylim(), -1.05, 1.05))
    ax.set_xlabel(text(f"Share of {group} among the people"))
    ax.set_ylabel(text(f"Margin of {candidate}", 40))
    percent(ax, x=True, y=True)
    legend(ax)
    return ax
