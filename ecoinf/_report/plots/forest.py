"""The forest plot: estimates with intervals, in labeled rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._types import Array, Axes, Range
from .canvas import (
    FLAGGED,
    GRAY,
    PALE,
    Look,
    as_estimates,
    axes,
    color_of,
    legend,
    marked,
    style,
    text,
)

NAMED_ROWS = 60  # beyond this, rows are too many to label
KEY_WIDTH = 32
SMALLEST_TYPE = 5  # points
WILDEST_SHARES = (-0.25, 1.25)


@dataclass(frozen=True)
class Scale:
    """What the horizontal axis measures."""

    title: str
    is_percent: bool = False
    reference: float | None = None  # a line; at one half, for a majority
    is_share: bool = False  # so that the view need not follow values far outside 0 to 1
    is_rate: bool = True  # as people and ratios are not


def rows(
    ax: Axes | None,
    names: Sequence[object],
    heads: Sequence[object] = (),
    depth: float = 1,
    key: Iterable[object] = (),
) -> tuple[Axes, Array]:
    """Axes with a row for each name, under its heading if it has one, and the rows' places.

    There is room for ``depth`` points in a row, and for a ``key`` of series.
    """
    labels: list[str] = []
    places, bold = [], []
    for number, name in enumerate(names):
        if len(heads) and (number == 0 or heads[number] != heads[number - 1]):
            bold.append(len(labels))
            labels.append(text(heads[number], 36, 2))
        places.append(len(labels))
        labels.append(text(name, 44, 5))
    lines = max(label.count("\n") + 1 for label in labels)
    many = len(labels) > 2 * NAMED_ROWS or (len(names) > NAMED_ROWS and not len(heads))
    tall = len(labels) * max(0.1 + 0.14 * lines, 0.1 * (depth + 1))
    entries = [0.2 + 0.15 * text(name, KEY_WIDTH).count("\n") for name in dict.fromkeys(key)]
    wide = 6.2 + 0.04 * min(max(map(len, labels)), 44) + 1.2 * (len(entries) > 3)
    ax = axes(ax, wide, 1.4 + max(4.6 if many else tall, sum(entries) * (len(entries) > 3)))
    ax.set_ylim(len(labels) - 0.5, -0.5)
    # Type shrinks to fit the rows, until it would be too small to read.
    size = 72 * ax.bbox.height / ax.figure.dpi / len(labels) / (1.15 * lines)
    if many or size < SMALLEST_TYPE:
        ax.set_yticks([])
        ax.set_ylabel(f"{len(names):,} rows, too many to name; choose fewer")
        return ax, np.array(places)
    ax.set_yticks(range(len(labels)), labels, fontsize=min(size, 10 if lines == 1 else 8.5))
    ax.tick_params(axis="y", length=0)
    for at in bold:
        ax.get_yticklabels()[at].set_fontweight("bold")
    for at in bold or range(1, len(labels) * (depth > 1), 2):
        ax.axhspan(at - 0.5, at + 0.5, color=GRAY, alpha=0.08, linewidth=0, zorder=-1)
    return ax, np.array(places)


def forest(
    ax: Axes,
    places: Array,
    frame: pd.DataFrame,
    scale: Scale,
    series: Sequence[object],
    bounds: tuple[Array, Array] | None = None,
    is_keyed: bool = True,
) -> Axes:
    """Draw ``estimate``, ``ci_lower``, ``ci_upper`` and ``flag``, in a color for each series.

    ``bounds`` are by distinct place, in order.
    """
    from matplotlib.colors import to_hex

    codes, names = pd.factorize(np.array(series, object))
    # Points that share a row spread around its label; one that is alone sits on it.
    shared = pd.Series(codes).groupby(places)
    count = shared.transform("size").to_numpy()
    at = places + 0.75 * (shared.rank(method="first").to_numpy() - (count + 1) / 2) / count
    values, flagged = frame["estimate"].to_numpy(), (frame["flag"] != "").to_numpy()
    left, right = _view(frame, flagged, scale, bounds)
    many = not len(ax.get_yticks())
    size = 2 if many else 5.5
    for number, name in enumerate(names):
        look, label = style(number, name), text(name, KEY_WIDTH) if is_keyed else None
        # A series without a color of its own takes those of its outcomes, if they have any.
        parties = frame.get("outcome", [None] * len(frame))
        inks = [to_hex(color_of(name, color_of(party, look["color"]))) for party in parties]
        distinct = list(dict.fromkeys(np.array(inks)[codes == number]))
        if len(distinct) > 1:
            ax.plot([], [], look["marker"], color=GRAY, markersize=size, label=label)
            label = None
        for ink in distinct:
            own, look = (codes == number) & (np.array(inks) == ink), {**look, "color": ink}
            ends = frame["ci_lower"][own], frame["ci_upper"][own]
            ax.hlines(at[own], *ends, ink, lw=0.4 if many else 1.5, alpha=1 - 0.6 * many)
            for is_cut, edge, tip in ((ends[0] < left, left, 4), (ends[1] > right, right, 5)):
                if is_cut.any():  # an arrowhead, where an interval runs off the axes
                    head: Look = {**look, "marker": tip, "lw": 0}
                    ax.scatter([edge] * is_cut.sum(), at[own][is_cut.to_numpy()], 5 * size, **head)
            ax.plot(values[own], at[own], linestyle="none", markersize=size, label=label, **look)
            if (marked := own & flagged).any():
                ax.plot(values[marked], at[marked], ls="none", ms=size, mfc="white", **look)
    _mark(ax, values, at, flagged & (not many), (left, right), scale)
    if flagged.any():
        ax.plot([], [], "o", color=GRAY, markerfacecolor="white", label=FLAGGED)
    if bounds is not None:
        bars(ax, np.unique(places), *bounds, (left, right))
    return finish(ax, scale, (left, right))


def bars(ax: Axes, places: Array, lower: Array, upper: Array, view: Range) -> None:
    """Bounds behind the estimates; an end beyond the view runs off the axes."""
    if np.isfinite([lower, upper]).any():
        lower, upper = np.clip(lower, *view), np.clip(upper, *view)
        ax.barh(
            places, upper - lower, 0.7, lower, color=PALE, zorder=0, label="Duncan-Davis bounds"
        )


def finish(ax: Axes, scale: Scale, view: Range) -> Axes:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    ax.set_xlim(view)
    if scale.reference is not None and view[0] < scale.reference < view[1]:
        ax.axvline(scale.reference, color=GRAY, linewidth=1, linestyle=":", zorder=1)
    is_large = 1e4 <= np.abs(view).max() < 1e10 and view[1] - view[0] > 10
    ax.xaxis.set_major_locator(MaxNLocator(4 if is_large else 6, steps=[1, 2, 2.5, 5, 10]))
    if is_large:
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    ax.set_xlabel(text(scale.title, 55))
    as_estimates(ax.xaxis, scale.is_percent, scale.is_rate)
    legend(ax)
    return ax


def padded(values: Array) -> Range:
    values = np.ravel(values)[np.isfinite(np.ravel(values))]
    left, right = (values.min(), values.max()) if len(values) else (0, 1)
    pad = 0.05 * (right - left or abs(right) or 1)
    return left - pad, right + pad


def _view(
    frame: pd.DataFrame, flagged: Array, scale: Scale, bounds: tuple[Array, Array] | None
) -> Range:
    """Room for the sound intervals; for wild ones and bounds, only as far as they squash none."""
    numbers = frame[["estimate", "ci_lower", "ci_upper"]].to_numpy(dtype=float)
    if scale.is_share:
        numbers = numbers.clip(*WILDEST_SHARES)
    sound = ~flagged & np.isfinite(numbers[:, 0])
    seen = numbers[sound] if sound.any() else numbers
    # A comparison is always judged against its null; a majority only if it is near.
    line = [] if scale.reference is None else [scale.reference]
    seen = np.append(seen, numbers[:, 0] if scale.is_share else line)
    left, right = padded(seen)
    if scale.is_share and right - left > 0.2:
        seen = np.append(seen, numbers.clip(0, 1))
    more = np.r_[numbers.ravel(), np.ravel([] if bounds is None else bounds), line]
    return padded(np.append(seen, more[np.abs(more - (left + right) / 2) < 1.2 * (right - left)]))


def _mark(ax: Axes, values: Array, at: Array, flagged: Array, view: Range, scale: Scale) -> None:
    """A ! beside each flagged point, and the value of each point that is off the scale."""
    for value, place, is_flagged in zip(values, at, flagged):
        side = int(value > view[1]) - int(value < view[0])
        if side and len(ax.get_yticks()):
            number = f"{value:.0%}" if scale.is_percent else f"{value:,.4g}"
            words = marked(number.replace("-", "−"), is_flagged)
            ax.annotate(
                f"{words} →" if side > 0 else f"← {words}",
                (float(side > 0), place),
                (-3 * side, 0),
                ("axes fraction", "data"),
                "offset points",
                ha="right" if side > 0 else "left",
                va="center",
                fontsize=7.5,
                bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.6},
            )
        elif is_flagged and np.isfinite(value):
            shift: Look = {"xytext": (4, 1), "textcoords": "offset points"}
            ax.annotate("!", (value, place), fontsize=8, fontweight="bold", **shift)
