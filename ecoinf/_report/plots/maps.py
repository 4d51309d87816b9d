"""Maps of estimates, through the ``plot`` of the user's GeoSeries. GeoPandas is never imported."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._types import Array, Axes
from .canvas import FLAGGED, GRAY, RASTER_FROM, Look, as_estimates, axes, text
from .forest import Scale, padded

Geometry: TypeAlias = Any  # a GeoSeries or a GeoDataFrame; GeoPandas is optional

MARKS = {"o": "Uncertain: few people, or an interval wider than {}", "X": FLAGGED}


@dataclass(frozen=True)
class MapLook:
    widest: float | None
    cmap: Any
    title: str | None


def plot_map(
    shapes: Geometry, frame: pd.DataFrame, scale: Scale, look: MapLook, ax: Axes | None
) -> Axes:
    """The frame has a row for each shape: ``estimate``, ``width``, ``few`` and ``flagged``.

    Every estimate keeps its color. Doubt is a small mark, so that it hides nothing.
    """
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    values = frame["estimate"].to_numpy()
    few, flagged = frame["few"].to_numpy(dtype=bool), frame["flagged"].to_numpy(dtype=bool)
    known = np.isfinite(values)
    sound = known & ~few & ~flagged
    low, high = _ends(
        values[sound] if 2 * sound.sum() > known.sum() else _central(values[known]), scale
    )
    widest = (high - low) / 2 if look.widest is None else look.widest
    doubtful = known & (few | ~(frame["width"].to_numpy() <= widest))
    marks = np.select([known & flagged, doubtful], ["X", "o"], "")
    is_signed = scale.reference is not None and not scale.is_share
    cmap = look.cmap if look.cmap is not None else "PuOr_r" if is_signed else "viridis"
    paint = ScalarMappable(Normalize(low, high), colormaps.get_cmap(cmap))
    colors = np.where(known[:, None], paint.to_rgba(np.nan_to_num(values)), 1)
    ax, are_points = axes(ax, 7, 5.8), shapes.geom_type.str.endswith("Point").all()
    (_draw_points if are_points else _draw_shapes)(ax, shapes, colors, known, marks)

    reach = f"{100 * widest:.3g} points" if scale.is_percent else f"{widest:,.3g}"
    keys: list[Any] = [] if known.all() else [Patch(fc="white", ec="0.6", label="No estimate")]
    for mark in [mark for mark in MARKS if mark in marks]:
        dot: Look = {"marker": mark, "mfc": "white", "mec": "0.15", "mew": 0.6, "ms": 5}
        label = f"{MARKS[mark].format(reach)} ({(marks == mark).sum():,} of {known.sum():,})"
        keys.append(Line2D([], [], linestyle="none", label=label, **dot))
    beyond = int((values < low).any()) + 2 * int((values > high).any())
    bar = ax.figure.colorbar(
        paint, ax=ax, shrink=0.7, extend=("neither", "min", "max", "both")[beyond]
    )
    if scale.is_share and scale.reference is not None and low < scale.reference < high:
        bar.ax.axhline(scale.reference, color="white", linewidth=1)
    bar.set_label(text(scale.title, 40))
    as_estimates(bar.ax.yaxis, scale.is_percent, scale.is_rate)
    ax.set_title(text(look.title), loc="left", fontsize="medium")
    if keys:
        place: Look = {"loc": "upper left", "bbox_to_anchor": (0, 0)}
        ax.legend(handles=keys, frameon=False, fontsize="small", **place)
    ax.set_axis_off()
    return ax


def _central(values: Array) -> Array:
    """Where most estimates are doubtful they must set the scale, but the wildest do not."""
    return values.clip(*np.quantile(values, [0.05, 0.95])) if len(values) else values


def _ends(values: Array, scale: Scale) -> tuple[float, float]:
    if not len(values):
        raise ValueError("There is no estimate to map: the group has nobody in any unit.")
    if scale.is_share:
        return 0, 1 if values.max() > 0.3 else max(padded(np.append(values, 0))[1], 1e-6)
    if scale.reference is None:
        return padded(values)
    reach = np.abs(values - scale.reference).max() or 1
    return scale.reference - reach, scale.reference + reach


def _draw_shapes(ax: Axes, shapes: Geometry, colors: Array, known: Array, marks: Array) -> None:
    is_dense = len(shapes) > RASTER_FROM
    edges = np.where(known, "0.35", "0.6").tolist()
    shapes.plot(
        ax=ax,
        color=colors,
        edgecolor=edges,
        linewidth=0.05 if is_dense else 0.2,
        rasterized=is_dense,
    )
    # A mark takes at most a quarter of its shape's breadth, so that a small shape still shows.
    left, bottom, right, top = shapes.bounds.to_numpy().T
    whole = max(right.max() - left.min(), top.max() - bottom.min())
    breadth = (
        np.minimum(right - left, top - bottom) / whole * 72 * min(ax.bbox.size) / ax.figure.dpi
    )
    for mark in [mark for mark in MARKS if mark in marks]:
        inside, size = (
            shapes[marks == mark].representative_point(),
            (breadth[marks == mark] / 4).clip(0.4, 4.5),
        )
        look: Look = {"color": "white", "edgecolors": "0.15", "rasterized": is_dense}
        ax.scatter(inside.x, inside.y, size**2, marker=mark, linewidths=size / 9, **look)


def _draw_points(ax: Axes, shapes: Geometry, colors: Array, known: Array, marks: Array) -> None:
    """A doubtful point is small and outlined."""
    layers = [
        (~known, "s"),
        *((marks == mark, mark) for mark in MARKS),
        (known & (marks == ""), ""),
    ]
    for own, mark in layers:
        look: Look = {"color": colors[own], "rasterized": len(shapes) > RASTER_FROM}
        look |= {"marker": mark or "o", "edgecolor": GRAY if mark else "none", "linewidth": 0.3}
        if own.any():
            shapes[own].plot(ax=ax, markersize=7 if mark else 20, **look)
