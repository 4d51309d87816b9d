"""Numbers as cells, and frames as the sections of a report."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from .._types import Numbers
from .rendering import HEADER_WIDTH, WIDTH, Report, Section

MOST_ROWS = 120
_IN_UNITS = {"estimate", "std_err", "ci_lower", "ci_upper", "lower", "upper", "bias_bound"}
_IN_UNITS |= {"bound_lower", "bound_upper", "change", "margin", "bias", "ci_width", "bound_width"}
_IN_UNITS |= {"goodman", "neighborhood", "homogeneous"}
_PROPORTIONS = {"pvalue", "robustness_value", "r2_outcome", "r2_riesz", "rejection_rate", "above"}
_DECIMALS = {"data_share": 2, "t": 2, "rho": 2, "statistic": 2, "size": 0, "strength": 3}


def formatted(values: Numbers, decimals: int | None = None) -> list[str]:
    """Numbers in one format, with about four digits for the typical one."""
    numbers = np.asarray(values, dtype=float)
    decimals = decimals_for(numbers) if decimals is None else decimals
    cells = [f"{number:,.{decimals}f}" for number in numbers]
    return [
        "n/a" if np.isnan(number) else cell if len(cell) <= 13 and decimals < 9 else f"{number:.3e}"
        for number, cell in zip(numbers, cells)
    ]


def percents(shares: Numbers, decimals: int = 1) -> list[str]:
    values = np.asarray(shares, dtype=float).round(decimals + 9) + 0
    return ["n/a" if np.isnan(share) else f"{share:.{decimals}%}" for share in values]


def chances(values: Numbers) -> list[str]:
    """A finite number of draws cannot show certainty."""
    ends = {"0.00": "<0.01", "1.00": ">0.99"}
    return [ends.get(cell, cell) for cell in formatted(values, 2)]


def spans(lower: Numbers, upper: Numbers, cells: Callable[[Numbers], list[str]]) -> list[str]:
    return [f"[{low}, {high}]".replace("%", "") for low, high in zip(cells(lower), cells(upper))]


def yes_no(values: Iterable[object], yes: str = "yes", no: str = "no") -> list[str]:
    return ["n/a" if pd.isna(value) else yes if value else no for value in values]


def decimals_for(numbers: np.ndarray) -> int:
    sizes = np.abs(numbers[np.isfinite(numbers)])
    sizes = sizes[sizes > 1e-12 * sizes.max(initial=0)]
    if not len(sizes):
        return 4
    digits = 3 - int(np.floor(np.log10(np.median(sizes))))
    return max(digits if digits <= 4 else max(digits - 2, 4), 0)


def section(
    heading: str,
    frame: pd.DataFrame,
    names: Mapping[str, str] | None = None,
    stubs: int = 1,
    beneath: Mapping[str, pd.DataFrame] | None = None,
    most: int = MOST_ROWS,
) -> Section:
    """A frame's columns as cells. Those in the outcome's units share their decimals.

    A column ``flag`` becomes a mark on the label of each row where it is not empty. Each
    frame ``beneath`` adds a line under every row, for those columns that it has.
    """
    shown = frame.iloc[:most].drop(columns="flag", errors="ignore")
    units = [name for name in shown.columns[stubs:] if name in _IN_UNITS]
    leading = [name for name in units if name == "estimate"] or units
    decimals = decimals_for(shown[leading].to_numpy(dtype=float).ravel())
    columns = []
    for position, (name, values) in enumerate(shown.items()):
        if position < stubs or values.dtype.kind != "f":
            columns.append(
                ["" if value is None or value != value else str(value) for value in values]
            )
        elif name == "probability":
            columns.append(chances(values))
        elif name in _PROPORTIONS:
            columns.append(["<0.001" if 0 < v < 5e-4 else formatted([v], 3)[0] for v in values])
        else:
            columns.append(formatted(values, decimals if name in units else _DECIMALS.get(name)))
    for row in np.flatnonzero(frame.get("flag", [])[:most]):
        columns[stubs - 1][row] += " !"
    header = [(names or {}).get(name, str(name).replace("_", " ")) for name in shown.columns]
    lines = [columns]
    for words, more in (beneath or {}).items():
        blank = [""] * len(shown)
        lines.append([formatted(more[n][:most], decimals) if n in more else blank for n in shown])
        lines[-1][stubs - 1] = [f"  {words}"] * len(shown)
    rows = [[column[at] for column in line] for at in range(len(shown)) for line in lines]
    if len(frame) > len(shown):
        rows.append([f"and {len(frame) - len(shown):,} more", *[""] * (len(header) - 1)])
    return Section(heading, header, rows, stubs)


def sections(
    frame: pd.DataFrame,
    names: Mapping[str, str] | None = None,
    beneath: Mapping[str, pd.DataFrame] | None = None,
) -> list[Section]:
    """One section for each outcome. The columns up to ``group`` are labels."""
    stubs, found = frame.columns.get_loc("group"), []
    names = {old: new for old, new in (names or {}).items() if old not in frame.columns[:stubs]}
    for outcome, part in frame.reset_index(drop=True).groupby("outcome", sort=False):
        more = {words: lines.iloc[part.index] for words, lines in (beneath or {}).items()}
        part = part.drop(columns="outcome")
        found.append(section(f"Outcome: {outcome}", part, names, stubs, more))
    return found


def panels(header: list[str], rows: list[list[str]]) -> list[Section]:
    """A wide table as several that fit the page, each with the first column."""
    heads = [name[:HEADER_WIDTH] for name in header]
    widths = np.array([max(map(len, column)) + 1 for column in zip(heads, *rows)])
    room = WIDTH + 1 - min(widths[0], WIDTH // 3)
    for count in range(1, len(header)):
        parts = [[0, *part] for part in np.array_split(np.arange(1, len(header)), count)]
        if all(widths[part[1:]].sum() <= room for part in parts):
            break
    return [
        Section("", [header[at] for at in part], [[row[at] for at in part] for row in rows])
        for part in parts
    ]


def per_unit_report(title: str, frame: pd.DataFrame, notes: list[str], stubs: int = 3) -> Report:
    shown = frame.head(12)
    more = f"These are the first {len(shown)} of {len(frame):,} rows; summary_frame() has them all."
    return Report(title, [], [section("", shown, stubs=stubs)], [more, *notes])


def interval_names(alpha: float) -> dict[str, str]:
    return {"ci_lower": f"[{alpha / 2:g}", "ci_upper": f"{1 - alpha / 2:g}]"}
