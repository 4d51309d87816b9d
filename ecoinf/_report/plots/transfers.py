"""A table of groups by outcomes as a heat map and as a flow diagram."""

import numpy as np
import pandas as pd

from ..._types import Array, Axes
from ..cells import Number, Unit
from .canvas import BLUE, FLAGGED, GRAY, Look, axes, caption, color_of, number, rate, style, text


def plot_matrix(
    table: pd.DataFrame,
    numbers: list[Number],
    are_shares: bool,
    ax: Axes | None,
    key: str = "",
    unit: Unit = Unit.AMOUNT,
) -> Axes:
    """``numbers`` go row by row. The table's axes are named."""
    from matplotlib.colors import LinearSegmentedColormap

    values, (rows, columns) = table.to_numpy(), table.shape
    if np.isnan(values).all():
        raise ValueError("There is no estimate to draw.")
    fills_scale = are_shares and np.nanmax(values) > 0.1
    low, high = (0, 1) if fills_scale else (np.nanmin(values), np.nanmax(values))
    cells, flagged = [number(cell, unit) for cell in numbers], [c.is_flagged for c in numbers]
    longest = max(len(line) for cell in cells for line in cell.splitlines())
    names = [text(name, 28) for name in table.index]
    lines = max(label.count("\n") + 1 for label in (*names, *cells))
    wide = max(0.8, 0.075 * longest + 0.15)
    ax = axes(ax, 3.2 + wide * columns, 2.2 + (0.25 + 0.13 * lines) * rows)
    shades = LinearSegmentedColormap.from_list("share", ["white", BLUE])
    ax.imshow(values, cmap=shades, vmin=low, vmax=high, aspect="auto")
    size = min(8.5, 72 * ax.bbox.width / ax.figure.dpi / columns / (0.75 * longest))
    for (row, column), cell in zip(np.ndindex(rows, columns), cells):
        ink = "white" if values[row, column] > low + 0.6 * (high - low) else "black"
        ax.text(column, row, cell, ha="center", va="center", color=ink, fontsize=size)
    heads = [text(name, 30, 2) for name in table.columns]
    is_long = max(len(line) for head in heads for line in head.splitlines()) > 13 * wide
    slant: Look = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_long else {}
    ax.set_xticks(range(columns), heads, fontsize="small", **slant)
    ax.set_yticks(range(rows), names, fontsize="small")
    ax.set(xlabel=table.columns.name, ylabel=table.index.name)
    ax.grid(False)
    per = rate() if are_shares or unit is Unit.MEAN else ""
    if words := " ".join(filter(None, [key, per, FLAGGED if any(flagged) else ""])):
        caption(ax, words, 70)
    return ax


def plot_flows(table: pd.DataFrame, flagged: Array, ax: Axes | None) -> Axes:
    """Ribbons from the rows to the columns, as wide as the table's values."""
    flows = np.nan_to_num(table.to_numpy()).clip(0)
    flows /= flows.sum()
    names = [[text(name, 30) for name in side] for side in (table.index, table.columns)]
    lines = max(name.count("\n") + 1 for side in names for name in side)
    tall = 0.17 * lines + 0.08  # inches for one name
    ax = axes(ax, 8, max(4.4, 2.2 * tall * max(flows.shape)))
    room = min(tall * ax.figure.dpi / ax.bbox.height, 0.6 / max(flows.shape))
    sizes = flows.sum(axis=1), flows.sum(axis=0)
    # A bar sits in the middle of a slot that is tall enough for its name.
    slots = [np.maximum(size + 0.03, 2 * room) for size in sizes]
    height = max(slot.sum() for slot in slots)
    slots = [slot + (height - slot.sum()) / len(slot) for slot in slots]
    tops = [slot.cumsum() - slot / 2 - size / 2 for slot, size in zip(slots, sizes)]
    starts = tops[0][:, None] + flows.cumsum(axis=1) - flows
    ends = tops[1] + flows.cumsum(axis=0) - flows
    inks = (
        [style(*each)["color"] for each in enumerate(table.index)],
        [color_of(name, GRAY) for name in table.columns],
    )
    across = np.linspace(0, 1, 50)
    bend = across**2 * (3 - 2 * across)
    for row, column in zip(*np.nonzero(flows)):
        top = starts[row, column] + (ends[row, column] - starts[row, column]) * bend
        look: Look = {"facecolor": inks[0][row], "edgecolor": "white", "lw": 0.3}
        if color_of(table.index[row]) is None:  # such as races voting for parties
            look["facecolor"] = color_of(table.columns[column], look["facecolor"])
        look["hatch"] = "/////" if flagged[row, column] else None
        ax.fill_between(across, top, top + flows[row, column], alpha=0.6, **look)
    for side, (edge, toward) in enumerate(((0, -1), (1, 1))):
        ax.bar(edge + 0.015 * toward, sizes[side], 0.03, tops[side], color=inks[side])
        shift: Look = {"xytext": (4 * toward, 0), "textcoords": "offset points", "va": "center"}
        for name, middle in zip(names[side], tops[side] + sizes[side] / 2):
            place = edge + 0.03 * toward, middle
            ax.annotate(name, place, ha="left" if side else "right", fontsize="small", **shift)
    ax.set(xlim=(-0.031, 1.031), ylim=(height, 0), xticks=[], yticks=[], frame_on=False)
    ax.set_xlabel("Estimated flows of people, from groups (left) to outcomes (right)")
    negative = int((table.to_numpy() < -1e-9).sum())
    words = ["Hatched flows are flagged (!) as unreliable."] if flagged.any() else []
    if negative:
        words += [f"Negative flows ({negative}) cannot be drawn, so the bars are not the margins."]
    if words:
        caption(ax, " ".join(words), 70)
    return ax
