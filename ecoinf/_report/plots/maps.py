"""Maps of estimates, through the ``plot`` of the user's GeoSeries. GeoPandas is never imported."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._types import Array, Axes
from .canvas import FLAGGED, GRAY, RASTER_FROM, Look, axes, text
from .forest import Scale, padded

Geometry: TypeAlias = Any  # a GeoSeries or a GeoDataFrame; GeoPandas is optional


def plot_map(
    shapes: Geometry,
    frame: pd.DataFrame,
    scale: Scale,
    title: str,
    widest: float | None,
    ax: Axes | None,
) -> Axes:
    """The frame has a row for each shape: ``estimate``, ``width``, ``few`` and ``flagged``."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.ticker import PercentFormatter

    values = frame["estimate"].to_numpy()
    few, flagged = frame["few"].to_numpy(dtype=bool), frame["flagged"].to_numpy(dtype=bool)
    known = np.isfinite(values)
    sound = known & ~few & ~flagged
    low, high = _ends(values[sound if sound.any() else known], scale)
    widest = (high - low) / 2 if widest is None else widest
    wide = ~(frame["width"].to_numpy() <= widest)
    muted = known & (wide | few | flagged)
    is_signed = scale.reference is not None and not scale.is_share
    paint = ScalarMappable(Normalize(low, high), colormaps["PuOr_r" if is_signed else "viridis"])
    colors = paint.to_rgba(np.nan_to_num(values))
    colors[muted, :3] = 0.3 * colors[muted, :3] + 0.7 * 0.93
    ax = axes(ax, 7, 5.8)
    reach = f"{100 * widest:.3g} points" if scale.is_percent else f"{widest:,.3g}"
    layers = (
        (~known, "No estimate", None),
        (muted & ~flagged, f"Muted: few people, or an interval wider than {reach}", "////"),
        (muted & flagged, f"Muted: {FLAGGED}", "xxxx"),
        (known & ~muted, None, None),
    )
    colors[~known] = 1
    keys = [_layer(ax, shapes[own], colors[own], *look) for own, *look in layers if own.any()]
    beyond = int((values < low).any()) + 2 * int((values > high).any())
    bar = ax.figure.colorbar(
        paint,
        ax=ax,
        shrink=0.7,
        extend=("neither", "min", "max", "both")[beyond],
        format=PercentFormatter(1) if scale.is_percent else None,
    )
    if scale.is_share and scale.reference is not None and low < scale.reference < high:
        bar.ax.axhline(scale.reference, color="white", linewidth=1)
    bar.set_label(text(scale.title, 40))
    ax.set_title(text(title), loc="left", fontsize="medium")
    if handles := [key for key in keys if key is not None]:
        place: Look = {"loc": "upper left", "bbox_to_anchor": (0, 0)}
        ax.legend(handles=handles, frameon=False, fontsize="small", **place)
    ax.set_axis_off()
    return ax


def _ends(values: Array, scale: Scale) -> tuple[float, float]:
    if not len(values):
        raise ValueError("There is no estimate to map: the group has nobody in any unit.")
    if scale.is_share:
        return 0, 1 if values.max() > 0.3 else max(padded(np.append(values, 0))[1], 1e-6)
    if scale.reference is None:
        return padded(values)
    reach = np.abs(values - scale.reference).max() or 1
    return scale.reference - reach, scale.reference + reach


def _layer(ax: Axes, shapes: Geometry, colors: Array, key: str | None, hatch: str | None) -> object:
    """Draw some shapes and return their entry in the key. Muted ones differ in more than color."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    look: Look = {"ax": ax, "color": colors, "rasterized": len(shapes) > RASTER_FROM}
    if shapes.geom_type.str.endswith("Point").all():
        marker = {"////": "s", "xxxx": "X"}.get(hatch or "", "o")
        edge: Look = {"edgecolor": GRAY if key else "none", "linewidth": 0.3, "marker": marker}
        shapes.plot(markersize=7 if key else 20, **edge, **look)
        face = "0.9" if hatch else "white"
        return key and Line2D([], [], ls="none", marker=marker, mfc=face, mec=GRAY, label=key)
    shapes.plot(edgecolor="0.6" if key else "white", linewidth=0.15, hatch=hatch, **look)
    return key and Patch(facecolor="0.9" if hatch else "white", ec="0.6", hatch=hatch, label=key)
