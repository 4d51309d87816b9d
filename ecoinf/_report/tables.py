"""Frames as the sections of a report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from .cells import Cell, Number, Unit, chances, formatted, proportions
from .layout import MOST_EXPORTED, MOST_ROWS, Report, Section

Heading: TypeAlias = str | tuple[str, str]  # a column's, or one that spans several and its own
Headings: TypeAlias = Mapping[str, Heading]

BOUND_NAMES: dict[str, Heading] = {end: ("Duncan-Davis bounds", end) for end in ("lower", "upper")}
_IN_UNITS = {"estimate", "std_err", "ci_lower", "ci_upper", "lower", "upper", "bias_bound"}
_IN_UNITS |= {"bound_lower", "bound_upper", "change", "margin", "bias", "ci_width", "bound_width"}
_IN_UNITS |= {"goodman", "neighborhood", "homogeneous", "mean", "mean_se"}
_IN_UNITS |= {f"{kind}_ci_{end}" for kind in ("mean", "obs") for end in ("lower", "upper")}
_PROPORTIONS = {"pvalue", "robustness_value", "r2_outcome", "r2_riesz", "rejection_rate", "above"}
_DECIMALS = {"data_share": 2, "t": 2, "rho": 2, "statistic": 2, "size": 0, "strength": 3}


def section(
    heading: str,
    frame: pd.DataFrame,
    names: Headings | None = None,
    stubs: int = 1,
    beneath: Mapping[str, pd.DataFrame] | None = None,
    most: int = MOST_ROWS,
    unit: Unit = Unit.ESTIMATE,
) -> Section:
    """A frame's columns as cells. Those in the estimates' ``unit`` share their decimals.

    A column ``flag`` becomes a mark on the label of each row where it is not empty. Each
    frame ``beneath`` adds a line under every row, for those columns that it has.
    """
    shown = frame.iloc[:MOST_EXPORTED].drop(columns="flag", errors="ignore")
    in_units = [name for name in shown.columns[stubs:] if name in _IN_UNITS]
    like = shown[[name for name in in_units if name == "estimate"] or in_units]
    columns: list[Sequence[Cell]] = []
    for position, (name, values) in enumerate(shown.items()):
        if position < stubs or values.dtype.kind not in "fiu":
            columns.append([_as_cell(value) for value in values])
        elif name in in_units:
            columns.append(formatted(values, None, unit, like))
        elif name == "probability":
            columns.append(chances(values))
        elif name in _PROPORTIONS:
            columns.append(proportions(values))
        else:
            columns.append(
                formatted(values, _DECIMALS.get(name) if values.dtype.kind == "f" else 0)
            )
    flags = frame.get("flag", np.zeros(len(frame)))
    columns[stubs - 1] = [f"{c} !" if flag else c for c, flag in zip(columns[stubs - 1], flags)]
    lines = [columns]
    for words, more in (beneath or {}).items():
        blank = [""] * len(shown)
        lines.append([formatted(more[n], None, unit, like) if n in more else blank for n in shown])
        lines[-1][stubs - 1] = [f"  {words}"] * len(shown)
    rows = [[column[at] for column in line] for at in range(len(shown)) for line in lines]
    titles = [(names or {}).get(name, str(name).replace("_", " ")) for name in shown.columns]
    titles[:stubs] = [(names or {}).get(name, str(name)) for name in shown.columns[:stubs]]
    spanners, header = zip(*(("", t) if isinstance(t, str) else t for t in titles))
    found = Section(heading, list(header), rows, stubs, list(spanners))
    return replace(found, most=most * len(lines), left_out=len(frame) - len(shown))


def sections(
    frame: pd.DataFrame,
    names: Headings | None = None,
    beneath: Mapping[str, pd.DataFrame] | None = None,
    unit: Unit = Unit.ESTIMATE,
) -> list[Section]:
    """One section for each outcome. The columns up to ``group`` are labels."""
    stubs, found = frame.columns.get_loc("group"), []
    names = {old: new for old, new in (names or {}).items() if old not in frame.columns[:stubs]}
    for outcome, part in frame.reset_index(drop=True).groupby("outcome", sort=False):
        more = {words: lines.iloc[part.index] for words, lines in (beneath or {}).items()}
        part = part.drop(columns="outcome")
        found.append(section(f"Outcome: {outcome}", part, names, stubs, more, unit=unit))
    return found


def per_unit_report(
    title: str, frame: pd.DataFrame, notes: list[str], stubs: int = 3, names: Headings | None = None
) -> Report:
    return Report(title, [], [section("", frame, names, stubs, most=12)], notes)


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def interval_names(alpha: float) -> dict[str, Heading]:
    return {f"ci_{end}": (f"{level(alpha)} interval", end) for end in ("lower", "upper")}


def _as_cell(value: object) -> Cell:
    if isinstance(value, Number):
        return value
    return "" if value is None or value is pd.NA or value != value else str(value)
