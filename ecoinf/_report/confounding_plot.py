"""Estimates, and the probability of a conclusion, against the amount of confounding."""

import pandas as pd

from .._types import Axes
from .canvas import COLORS, FLAGGED, GRAY, axes, caption, legend, level, percent, pick, style, text
from .forest import Scale


def plot_confounding(
    frame: pd.DataFrame, outcome: str | None, scale: Scale, alpha: float, ax: Axes | None
) -> Axes:
    """The frame's index has the estimates' labels, and a column ``flag``."""
    outcomes = list(dict.fromkeys(frame["outcome"]))
    outcome = outcomes[pick("outcome", outcome, outcomes)]
    curves = frame[frame["outcome"] == outcome].groupby(level=0, sort=False)
    ax = _axes_for(len(curves), ax)
    for number, (label, curve) in enumerate(curves):
        look, amounts = style(number), curve["confounding"]
        ax.plot(amounts, curve["estimate"], label=text(label) + " !" * any(curve["flag"]), **look)
        ends = curve["ci_lower"], curve["ci_upper"]
        ax.fill_between(amounts, *ends, color=look["color"], alpha=0.15, linewidth=0)
    low, high = ax.get_ylim()
    if scale.reference is not None and (not scale.is_share or low < scale.reference < high):
        ax.axhline(scale.reference, color=GRAY, linewidth=1, linestyle=":")
    percent(ax, "y" * scale.is_percent)
    ax.set_ylabel(f"{text(outcome, 40)}\nwith {level(alpha)} intervals")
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
