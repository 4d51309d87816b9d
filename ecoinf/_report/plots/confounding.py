"""Plots of confounding: contours of the bias bound, the test's power, and curves by its amount."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import count
from ..._types import Axes
from .canvas import (
    BLUE,
    COLORS,
    FLAGGED,
    GRAY,
    RED,
    as_estimates,
    axes,
    caption,
    legend,
    level,
    marked,
    percent,
    pick,
    style,
    text,
)
from .forest import Scale

LABEL_POINTS = 8.5
TICKS = (0.0002, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1)


@dataclass(frozen=True)
class Contours:
    label: str
    value: float
    std_err: float
    reach: float  # the bias bound is this times √(r2_outcome · r2_riesz / (1 − r2_riesz))
    gap: float  # from the value at which the conclusion changes
    is_overall: bool  # that value is the mean of everyone
    flag: str

    def diagonal(self, bias: float) -> float:
        """The r at which bias = reach · r / √(1 − r), where both strengths are equal."""
        return 2 * abs(bias) / (np.hypot(bias, 2 * self.reach) + abs(bias))


def plot_contours(
    one: Contours, benchmarks: pd.DataFrame | None, limit: float | None, ax: Axes | None
) -> Axes:
    from matplotlib.ticker import MaxNLocator

    label, gap = one.label, one.gap
    if not one.reach > 0:
        raise ValueError(
            f"The bias bound of {label!r} is zero or undefined, so it has no contours."
        )
    points = np.empty((0, 2))
    remarks = [f"! Unreliable estimate: {one.flag}."] if one.flag else []
    if benchmarks is not None:
        if label not in set(benchmarks["label"]):
            raise ValueError(
                f"These benchmarks are not of {label!r}. Benchmark the same estimates."
            )
        benchmarks = benchmarks[benchmarks["label"] == label]
        if lost := list(benchmarks["name"][benchmarks.isna().any(axis=1)]):
            remarks.append(f"Not drawn, for want of a strength: {', '.join(lost)}.")
        benchmarks = benchmarks.dropna()
        points = benchmarks[["r2_riesz", "r2_outcome"]].to_numpy()
    top = limit or float(
        np.clip(max(1.6 * one.diagonal(gap), 1.15 * points.max(initial=0)), 0.02, 1)
    )
    ax = axes(ax, 7.4, 5.6)
    # Square-root axes spread out the weak benchmarks that would otherwise crowd the origin.
    for set_scale in (ax.set_xscale, ax.set_yscale):
        set_scale("function", functions=(_signed_root, lambda v: v * np.abs(v)))
    ticks = [0.0]
    for tick in TICKS:
        if tick <= top and np.sqrt(tick) - np.sqrt(ticks[-1]) > 0.095 * np.sqrt(top):
            ticks.append(tick)
    for set_ticks in (ax.set_xticks, ax.set_yticks):
        set_ticks(ticks, [f"{100 * tick:g}%" for tick in ticks])
    ax.set(xlim=(0, top), ylim=(0, top))

    # Contours are curves in closed form, so they need no grid and stay smooth near the axes.
    def contour(bias: float, **look: Any) -> None:
        f = (bias / one.reach) ** 2
        outcome = top * np.geomspace(1e-8, 1, 600)
        ax.plot(f / (f + outcome), outcome, **look)

    edge = min(0.9 * top, 0.7)
    levels = MaxNLocator(7).tick_values(0, one.reach * edge / np.sqrt(1 - edge))[1:-1]
    obstacles = []
    for bias in levels:
        contour(bias, color=GRAY, linewidth=0.7)
        at = one.diagonal(bias)
        paper = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 0.5}
        obstacles.append(
            ax.text(at, at, f"{bias:.3g}", color=GRAY, size=8, ha="center", va="center", bbox=paper)
        )
    ax.plot([], [], color=GRAY, linewidth=0.7, label="Largest bias")
    for times, dashes in ((1, ":"), (2, "--")):
        name = f"Bias of {count(times, 'standard error')}"
        contour(times * one.std_err, color=BLUE, linestyle=dashes, linewidth=1.2, label=name)
    reached = f"{one.value - gap:.3g}"
    reached = f"the overall mean, {reached}" if one.is_overall else reached
    contour(abs(gap), color=RED, linewidth=2, label=f"Estimate could be {reached}")
    ax.set_xlabel("Share of the representer's variation explained (r2_riesz)")
    ax.set_ylabel("Share of the outcome's residual\nvariance explained (r2_outcome)")
    ax.set_title(text(marked(f"{label}: {one.value:.3g}", one.flag)), loc="left", pad=34)
    if remarks:
        caption(ax, " ".join(remarks))
    legend(ax)
    if benchmarks is not None and len(points):
        beyond = points.max(axis=1) > top
        names = [
            f"{name} (off scale)" if far else name for name, far in zip(benchmarks["name"], beyond)
        ]
        _label_points(ax, np.minimum(points, top), names, obstacles)
    return ax


def _signed_root(values: np.ndarray) -> np.ndarray:
    return np.sign(values) * np.sqrt(np.abs(values))


def _label_points(ax: Axes, points: np.ndarray, names: list[str], obstacles: list[Any]) -> None:
    """Give each label the nearest place that covers no other label or point, with a leader."""
    from matplotlib.transforms import Bbox

    ax.plot(*points.T, "D", color="black", markersize=4.5, clip_on=False, zorder=5)
    ax.figure.figure.draw_without_rendering()
    frame, pixel = ax.get_window_extent(), ax.figure.dpi / 72
    anchors = ax.transData.transform(points)
    taken = [obstacle.get_window_extent() for obstacle in obstacles]
    taken += [Bbox([anchor, anchor]).padded(3 * pixel) for anchor in anchors]
    across = np.arange(frame.x0 + 5 * pixel, frame.x1, 4 * pixel)
    up = np.arange(frame.y0 + 3 * pixel, frame.y1, 2 * pixel)
    corners = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
    paper = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 0.3, "alpha": 0.85}
    for at in np.argsort(-points[:, 1]):
        label = ax.text(
            0, 0, text(names[at], 32), size=LABEL_POINTS, va="bottom", bbox=paper, zorder=6
        )
        label.set_in_layout(False)
        size = label.get_window_extent().size
        far = corners + size
        clashes = 1.0 * ((far[:, 0] > frame.x1) | (far[:, 1] > frame.y1))
        for box in taken:
            room = box.padded(3 * pixel)
            clashes += ((corners < room.max) & (far > room.min)).all(axis=1)
        half_height = np.array([0, size[1] / 2])
        to_left_end = np.hypot(*(corners + half_height - anchors[at]).T)
        to_right_end = np.hypot(*(far - half_height - anchors[at]).T)
        distance = np.minimum(to_left_end, to_right_end)
        corner = corners[np.argmin(distance + 1e6 * clashes)]
        taken.append(Bbox([corner, corner + size]))
        place, end = ax.transData.inverted().transform(
            [corner, anchors[at].clip(corner, corner + size)]
        )
        label.set_position(place)
        ax.plot(*np.c_[points[at], end], color="black", linewidth=0.4, zorder=4)


def plot_power(frame: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    ax = axes(ax)
    for number, who in enumerate(("this group", "all groups")):
        part = frame[frame["affects"].isin(["nobody", who])].sort_values("strength")
        label = f"Confounder affects {who}"
        ax.plot(part["bias"].abs(), part["rejection_rate"], label=label, **style(number))
    ax.axhline(alpha, color=GRAY, linewidth=1, linestyle=":", label="The test's level")
    ax.set_xlim(left=0)
    ax.set(xlabel="Size of the bias", ylabel="Chance that the test rejects", ylim=(0, 1.02))
    percent(ax, y=True)
    legend(ax)
    return ax


def plot_confounding(
    frame: pd.DataFrame, outcome: str | None, scale: Scale, alpha: float, ax: Axes | None
) -> Axes:
    """The frame's index has the estimates' labels, and a column ``flag``."""
    outcomes = list(dict.fromkeys(frame["outcome"]))
    outcome = outcomes[pick("outcome", outcome, outcomes)]
    curves = frame[frame["outcome"] == outcome].groupby(level=0, sort=False)
    ax = _axes_for(len(curves), ax)
    for number, (label, curve) in enumerate(curves):
        look, amounts = style(number, curve["group"].iloc[0]), curve["confounding"]
        ax.plot(amounts, curve["estimate"], label=marked(text(label), any(curve["flag"])), **look)
        ends = curve["ci_lower"], curve["ci_upper"]
        ax.fill_between(amounts, *ends, color=look["color"], alpha=0.15, linewidth=0)
    low, high = ax.get_ylim()
    if scale.reference is not None and (not scale.is_share or low < scale.reference < high):
        ax.axhline(scale.reference, color=GRAY, linewidth=1, linestyle=":")
    ax.set_ylabel(f"{text(outcome, 40)}\nwith {level(alpha)} intervals")
    as_estimates(ax.yaxis, scale.is_percent, scale.is_rate)
    if any(frame["flag"][frame["outcome"] == outcome]):
        caption(ax, FLAGGED)
    legend(ax)
    return ax


def plot_chances(chances: pd.DataFrame, statement: str, ax: Axes | None) -> Axes:
    """A row for each amount, and a column for each estimate to which the statement applies."""
    ax = _axes_for(chances.shape[1], ax)
    for number, (label, curve) in enumerate(chances.items()):
        ax.plot(chances.index, curve, label=text(label), **style(number))
    ax.set_ylim(-0.02, 1.02)
    ax.set_ylabel(f"Probability that\n{text(statement, 40)}")
    if chances.shape[1] > 1:
        legend(ax)
    return ax


def _axes_for(curves: int, ax: Axes | None) -> Axes:
    if curves > 3 * len(COLORS):
        raise ValueError(
            f"{curves:,} curves are too many to tell apart. Choose some estimates first, "
            "with subset() or contrast()."
        )
    ax = axes(ax)
    ax.set_xlabel("Confounding, as a multiple of what is typical")
    return ax
