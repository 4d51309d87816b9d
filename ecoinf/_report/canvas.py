"""What the plots share. Nothing here or in them touches matplotlib's settings."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._options import check_choice
from .._types import Axes

# Okabe and Ito's palette, which stays distinct under the common forms of colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#666666")
BLUE, RED, GREEN = COLORS[:3]
GRAY, PALE = "#777777", "#D9D9D9"
MARKERS = "os^Dv"
RASTER_FROM = 3000  # marks; more would make vector files huge

Look: TypeAlias = dict[str, Any]  # matplotlib's keyword arguments


def axes(ax: Axes | None, width: float = 6.8, height: float = 4.4) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, min(height, 30)), layout="constrained")[1]


class _NameWrapper(textwrap.TextWrapper):
    """Also breaks after the underscores of a column's name."""

    wordsep_re = re.compile(r"(\s+|(?<=[^\W_][_-])(?=\w))")


def text(value: object, width: int = 60) -> str:
    """Users' words, wrapped, and safe from mathtext and from a legend's hiding of _names."""
    lines = _NameWrapper(width, max_lines=3, placeholder="…").wrap(str(value)) or [""]
    escaped = "\n".join(lines).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def style(number: int) -> Look:
    """Shape changes with colour, so that neither has to be told apart alone."""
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


def pick(argument: str, name: str | None, names: Sequence[str]) -> int:
    if name is None:
        return 0
    check_choice(argument, name, names)
    return list(names).index(name)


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
