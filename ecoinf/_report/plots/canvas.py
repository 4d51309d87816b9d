"""What the plots share. Nothing here or in them touches matplotlib's settings."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np

from ..._names import listed, require
from ..._types import Array, Axes, Names
from ..cells import Number, Unit
from ..style import Style
from ..tables import level as level

# Okabe and Ito's palette, which stays distinct under the common forms of color blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#333333")
BLUE, RED = COLORS[:2]
GRAY, PALE = "#777777", "#D9D9D9"
MARKERS = "os^DvPX*ph<>"
RASTER_FROM = 3000  # marks; more would make vector files huge
FLAGGED = "! Flagged as unreliable"

Look: TypeAlias = dict[str, Any]  # matplotlib's keyword arguments

CAPTION = "ecoinf caption"
MOST_CAUTIONS = 3  # in a caption
_STYLE = ContextVar("style", default=Style())  # noqa: B039 (it is frozen)


@contextmanager
def using(chosen: Style) -> Iterator[None]:
    """Whatever is drawn meanwhile has these labels, colors and rates."""
    token = _STYLE.set(chosen)
    try:
        yield
    finally:
        _STYLE.reset(token)


def axes(ax: Axes | None, width: float = 6.8, height: float = 4.4) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, min(height, 30)), layout="constrained")[1]


class _NameWrapper(textwrap.TextWrapper):
    """Also breaks after the underscores of a column's name."""

    wordsep_re = re.compile(r"(\s+|(?<=[^\W_]{2}[_-])(?=\w))")


def text(value: object, width: int = 60, most: int = 3) -> str:
    """Users' words, labeled, wrapped, and safe from mathtext and a legend's hiding of _names."""
    return _wrapped(_STYLE.get().name(str(value)), width, most)


def number(cell: Number, unit: Unit = Unit.AMOUNT) -> str:
    return str(_STYLE.get().number(cell, unit))


def _wrapped(value: str, width: int, most: int) -> str:
    lines = _NameWrapper(width).wrap(value) or [""]
    if len(lines) > most:  # long names tend to differ at their ends
        lines = [*lines[: most - 1], "…" + value[1 - width :]]
    escaped = "\n".join(lines).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def style(number: int, name: object = None) -> Look:
    """Shape changes with color, so that neither has to be told apart alone."""
    color = color_of(name, COLORS[number % len(COLORS)])
    return {"color": color, "marker": MARKERS[number % len(MARKERS)]}


def color_of(name: object, otherwise: Any = None) -> Any:
    """The color that the user gave for a name."""
    given = None if name is None else _STYLE.get().color(name)
    return otherwise if given is None else given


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
    """Small print under the axis label, or under a map's key. It adds to any that is there."""
    words = _wrapped(_STYLE.get().prose(words), width, 12)
    for earlier in ax.texts:
        if earlier.get_gid() == CAPTION:
            if words not in earlier.get_text():
                earlier.set_text(f"{earlier.get_text()}\n{words}")
            return
    above = ax.xaxis.label if ax.axison else ax.get_legend() or "axes fraction"
    place: Look = {"xycoords": ("axes fraction", above), "textcoords": "offset points"}
    look: Look = {"ha": "center", "va": "top", "fontsize": "small", "gid": CAPTION}
    ax.annotate(words, (0.5, 0), (0, -5), **look, **place)


def caption_cautions(ax: Axes, cautions: Sequence[str], has_room: bool) -> None:
    """The first sentence of each. A figure of our own grows to hold them."""
    if not cautions:
        return
    firsts = [re.split(r"(?<=[.?]) (?=[A-Z])", note)[0] for note in cautions[:MOST_CAUTIONS]]
    more = (
        f" And {len(cautions) - len(firsts)} more, in the table's notes."
        if cautions[MOST_CAUTIONS:]
        else ""
    )
    words = f"Caution: {' '.join(firsts)}{more}"
    width = int(np.clip(13 * ax.bbox.width / ax.figure.dpi, 30, 75))
    caption(ax, words, width)
    if has_room:
        figure = ax.figure.figure
        figure.set_figheight(figure.get_figheight() + 0.15 * (1 + len(words) // width))


def percent(ax: Axes, x: bool = False, y: bool = False) -> None:
    """Show shares as percentages on these axes."""
    for axis, is_share in ((ax.xaxis, x), (ax.yaxis, y)):
        if is_share:
            axis.set_major_formatter(_as_percent)


def as_estimates(axis: Any, is_percent: bool, is_rate: bool = True) -> None:
    """Show an axis of estimates at the rate that the user asked for. Call it after its label."""
    per = _STYLE.get().per
    if per is not None and is_rate:
        axis.set_major_formatter(
            lambda value, _: f"{round(per * value, 9) + 0:,g}".replace("-", "−")
        )
        axis.set_label_text(axis.get_label_text() + ("" if per == 1 else f" (per {per:,.10g})"))
    elif is_percent:
        axis.set_major_formatter(_as_percent)


def rate() -> str:
    per = _STYLE.get().per
    return "" if per in (None, 1) else f"Per {per:,.10g}."


def _as_percent(share: float, _position: float) -> str:
    return f"{round(100 * share, 9) + 0:g}%".replace("-", "−")


def marked(label: str, is_flagged: object) -> str:
    return f"{label} !" if is_flagged else label


def pick(argument: str, name: str | None, names: Sequence[str]) -> int:
    return 0 if name is None else list(names).index(require(argument, name, names))


def among(argument: str, wanted: Names | None, names: Sequence[str]) -> Array:
    """Whether each name is one of those wanted; by default all are."""
    if wanted is None:
        return np.ones(len(names), dtype=bool)
    chosen = {require(argument, name, names) for name in listed(wanted) or [wanted]}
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
