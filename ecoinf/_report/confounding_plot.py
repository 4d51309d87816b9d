"""Estimates and their intervals against the amount of confounding."""

import pandas as pd

from .._types import Axes
from .canvas import COLORS, GRAY, axes, legend, level, pick, style, text


def plot_confounding(
    frame: pd.DataFrame, outcome: str | None, null: float | None, alpha: float, ax: Axes | None
) -> Axes:
    """The frame's index has the estimates' labels."""
    outcomes = list(dict.fromkeys(frame["outcome"]))
    outcome = outcomes[pick("outcome", outcome, outcomes)]
    curves = frame[frame["outcome"] == outcome].groupby(level=0, sort=False)
    if len(curves) > 3 * len(COLORS):
        raise ValueError(
            f"{len(curves):,} curves are too many to tell apart. Choose some estimates first, "
            "with subset() or contrast()."
        )
    ax = axes(ax)
    for number, (label, curve) in enumerate(curves):
        look, amounts = style(number), curve["confounding"]
        ax.plot(amounts, curve["estimate"], label=text(label), **look)
        ends = curve["ci_lower"], curve["ci_upper"]
        ax.fill_between(amounts, *ends, color=look["color"], alpha=0.15, linewidth=0)
    if null is not None:
        ax.axhline(null, color=GRAY, linewidth=0.8, linestyle="--")
    ax.set_xlabel("Confounding, as a multiple of what is typical")
    ax.set_ylabel(f"{text(outcome, 40)}\nwith {level(alpha)} intervals")
    legend(ax)
    return ax
