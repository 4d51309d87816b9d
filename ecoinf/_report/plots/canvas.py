"""What the plots share. Nothing here or in them touches matplotlib's settings."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ..._messages import check_choice
from ..._types import Array, Axes, Names

# Okabe and Ito's palette, which stays distinct under the common forms of color blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#333333")
BLUE, RED = COLORS[:2]
GRAY, PALE = "#777777", "#D9D9D9"
MARKERS = "os^DvPX*ph<>"
RASTER_FROM = 3000  # marks; more would make vector files huge
FLAGGED = "! Flagged as unreliable"

Look: TypeAlias = dict[str, Any]  # matplotlib's keyword arguments


def axes(ax: Axes | None, width: float = 6.8, height: float = 4.4) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, min(height, 30)), layout="constrained")[1]


class _NameWrapper(textwrap.TextWrapper):
    """Also breaks after the underscores of a column's name."""

    wordsep_re = re.compile(r"(\s+|(?<=[^\W_]{2}[_-])(?=\w))")


def text(value: object, width: int = 60, most: int = 3) -> str:
    """Users' words, wrapped, and safe from mathtext and from a legend's hiding of _names."""
    lines = _NameWrapper(width).wrap(str(value)) or [""]
    if len(lines) > most:  # long names tend to differ at their ends
        lines = [*lines[: most - 1], "…" + str(value)[1 - width :]]
    escaped = "\n".join(lines).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def style(number: int) -> Look:
    """Shape changes with color, so that neither has to be told apart alone."""
    return {"color": COLORS[number % len(COLORS)], "marker": MARKERS[number % len(MARKERS)]}


def legend(ax: Axes, beside: bool = False) -> None:
    """Outside the axes, where it cannot cover data."""
    labels = ax.get_legend_handles_labels()[1]
    place: Look
    if beside or len(labels) > 4:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    else:
        columns = len(labels) if sum(map(len, labels)) < 55 else 2
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
    if labels:
        shown = ax.legend(frameon=False, fontsize="small", borderaxespad=0.2, **place)
        for handle in filter(None, shown.legend_handles):
            if hasattr(handle, "set_sizes"):
                handle.set_sizes([25])
            if not hasattr(handle, "get_hatch") or hasattr(handle, "set_sizes"):
                handle.set_alpha(1)


def caption(ax: Axes, words: str, width: int = 90) -> None:
    """Small print under the axis label."""
    place: Look = {"xycoords": ("axes fraction", ax.xaxis.label), "textcoords": "offset points"}
    words = text(words, width, 8)
    ax.annotate(words, (0.5, 0), (0, -5), ha="center", va="top", fontsize="small", **place)


def percent(ax: Axes, x: bool = False, y: bool = False) -> None:
    """Show shares as percentages on these axes."""
    for axis, is_share in ((ax.xaxis, x), (ax.yaxis, y)):
        if is_share:
            axis.set_major_formatter(_as_percent)


def _as_percent(share: float, _position: float) -> str:
    return f"{round(100 * share, 9) + 0:g}%".replace("-", "−")


def marked(label: str, is_flagged: object) -> str:
    return f"{label} !" if is_flagged else label


def pick(argument: str, name: str | None, names: Sequence[str]) -> int:
    if name is None:
        return 0
    check_choice(argument, name, names)
    return list(names).index(name)


def among(argument: str, wanted: Names | None, names: Sequence[str]) -> Array:
    """Whether each name is one of those wanted; by default all are."""
    distinct = list(dict.fromkeys(names))
    listed = distinct if wanted is None else list(wanted) if np.ndim(wanted) else [wanted]
    for name in () if wanted is None else listed or [wanted]:
        check_choice(argument, name, distinct)
    chosen = set(listed)
    return np.array([name in chosen for name in names], dtype=bool)


def dots(sizes: np.ndarray) -> Look:
    """Scatter settings: area follows a unit's size, and ink thins out as units multiply."""
    typical = float(np.clip(600 / len(sizes) ** 0.55, 1.5, 30))
    return {
        "s": typical * np.clip(sizes / sizes.mean(), 0.25, 8),
        "alpha": float(np.clip(14 / len(sizes) ** 0.5, 0.12, 0.7)),
        "linewidths": 0,
        "rasterized": len(sizes) > RASTER_FROM,
    }


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"
