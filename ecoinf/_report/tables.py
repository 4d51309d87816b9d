"""A report as plain cells, and its rendering as text, HTML and LaTeX with users' text escaped."""

import html
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby, zip_longest

import numpy as np
import pandas as pd

from .._types import Numbers

WIDTH = 80
MOST_ROWS = 120
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
}


@dataclass(frozen=True)
class Section:
    heading: str
    header: list[str]
    rows: list[list[str]]
    stubs: int = 1  # leading columns of labels

    def text(self) -> list[str]:
        table = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*table)]
        # Labels wrap rather than push the numbers past the margin.
        while sum(widths) + len(widths) - 1 > WIDTH and max(widths[: self.stubs]) > 6:
            widths[int(np.argmax(widths[: self.stubs]))] -= 1
        gaps = max(len(widths) - 1, 1)
        gap = " " * int(np.clip((WIDTH - sum(widths)) // gaps, 1, 6))
        widths[self.stubs - 1] += max(0, WIDTH - sum(widths) - len(gap) * gaps)
        lines = _wrapped(self.heading)
        for number, row in enumerate(table):
            for parts in zip_longest(*map(_wrapped, row, widths), fillvalue=""):
                cells = [
                    part.ljust(width) if column < self.stubs else part.rjust(width)
                    for column, (part, width) in enumerate(zip(parts, widths))
                ]
                lines.append(gap.join(cells).rstrip())
            if number == 0:
                lines.append("-" * WIDTH)
        return lines

    def html(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            sides = ["left" if at < self.stubs else "right" for at in range(len(cells))]
            inner = (
                f'<{tag} style="text-align:{s}">{_html(c)}</{tag}>' for c, s in zip(cells, sides)
            )
            return f"<tr>{''.join(inner)}</tr>"

        style = "caption-side:top;text-align:left;font-weight:bold;color:inherit"
        caption = (
            f'<caption style="{style}">{_html(self.heading)}</caption>' if self.heading else ""
        )
        head = f"<thead>{row(self.header, 'th')}</thead>" if any(self.header) else ""
        body = "\n".join(row(cells, "td") for cells in self.rows)
        return f'<table style="margin:0 0 0.8em">{caption}{head}<tbody>\n{body}\n</tbody></table>'

    def latex(self, *more: "Section") -> str:
        """One tabular, with any further sections of the same header as panels in it."""
        columns = "l" * self.stubs + "r" * (len(self.header) - self.stubs)
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
        if any(self.header):
            lines += [" & ".join(map(_latex, self.header)) + r" \\", r"\hline"]
        for part in (self, *more):
            if part.heading:
                heading = rf"\textit{{{_latex(part.heading)}}}"
                lines.append(rf"\multicolumn{{{len(self.header)}}}{{l}}{{{heading}}} \\")
            lines += [" & ".join(map(_latex, row)) + r" \\" for row in part.rows] + [r"\hline"]
        return "\n".join([*lines, r"\end{tabular}"])


@dataclass(frozen=True)
class Report:
    title: str
    facts: list[tuple[str, str]]
    sections: list[Section]
    notes: list[str]
    formula: str | None = None

    def fact_table(self) -> Section:
        half = (len(self.facts) + 1) // 2
        cells = [(f"{name}:", value) for name, value in self.facts]
        pairs = zip_longest(cells[:half], cells[half:], fillvalue=("", ""))
        return Section("", [""] * 4, [[*left, *right] for left, right in pairs], stubs=4)

    def text(self) -> str:
        lines = [self.title.center(WIDTH).rstrip(), "=" * WIDTH]
        if self.formula:
            lines += textwrap.wrap(f"Formula: {self.formula}", WIDTH, subsequent_indent=" " * 9)
        for row in self.fact_table().rows if self.facts else []:
            halves = [f"{name} {value.rjust(37 - len(name))}" for name, value in (row[:2], row[2:])]
            joined = "    ".join(halves).rstrip()
            lines += [joined] if len(joined) <= WIDTH else [p for h in halves for p in _wrapped(h)]
        if self.formula or self.facts:
            lines.append("=" * WIDTH)
        for section in self.sections:
            lines += [*section.text(), "=" * WIDTH]
        for number, note in enumerate(self.notes, 1):
            lines += textwrap.wrap(f"[{number}] {note}", WIDTH, subsequent_indent="    ")
        return "\n".join(lines)

    def html(self) -> str:
        parts = [f"<p><strong>{_html(self.title)}</strong></p>"]
        parts += [f"<p><code>{_html(self.formula)}</code></p>"] if self.formula else []
        parts += [table.html() for table in self._tables()]
        if self.notes:
            items = "".join(f"<li>{_html(note)}</li>" for note in self.notes)
            parts.append(f'<ol style="font-size:90%;max-width:50em">{items}</ol>')
        return (
            '<div class="ecoinf tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"
        )

    def latex(self) -> str:
        parts = [rf"\textbf{{{_latex(self.title)}}}"]
        parts += [rf"\texttt{{{_latex(self.formula)}}}"] if self.formula else []
        for _, alike in groupby(self._tables(), lambda table: table.header):
            first, *more = alike
            parts.append(first.latex(*more))
        body = "\n\n\\smallskip\n".join(parts)
        notes = "".join(f"\\noindent {_latex(note)}\\par\n" for note in self.notes)
        opening = "\\begin{center}\\footnotesize\\setlength{\\tabcolsep}{4pt}"
        closing = f"\n{{\\footnotesize\n{notes}}}" if notes else ""
        return f"{opening}\n{body}\n\\end{{center}}{closing}"

    def _tables(self) -> list[Section]:
        return ([self.fact_table()] if self.facts else []) + self.sections


def _wrapped(text: str, width: int = WIDTH) -> list[str]:
    return (
        [text] if 0 < len(text) <= width and "\n" not in text else textwrap.wrap(text, width or 1)
    )


def _html(text: str) -> str:
    # MathJax does not look for a closing $ across elements.
    return html.escape(text).replace("$", "<span>$</span>")


def _latex(text: str) -> str:
    if re.fullmatch(r"-[0-9.,]+", text):
        return f"$-${text[1:]}"
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def formatted(values: Numbers, decimals: int | None = None) -> list[str]:
    """Numbers in one format, with about four digits for the typical one."""
    numbers = np.asarray(values, dtype=float)
    decimals = decimals_for(numbers) if decimals is None else decimals
    cells = [f"{number:,.{decimals}f}" for number in numbers]
    return [
        "n/a" if np.isnan(number) else cell if len(cell) <= 13 and decimals < 9 else f"{number:.3e}"
        for number, cell in zip(numbers, cells)
    ]


def decimals_for(numbers: np.ndarray) -> int:
    sizes = np.abs(numbers[np.isfinite(numbers)])
    sizes = sizes[sizes > 1e-12 * sizes.max(initial=0)]
    if not len(sizes):
        return 4
    digits = 3 - int(np.floor(np.log10(np.median(sizes))))
    return max(digits if digits <= 4 else max(digits - 2, 4), 0)


def section(
    heading: str, frame: pd.DataFrame, names: Mapping[str, str] | None = None, stubs: int = 1
) -> Section:
    """A frame's columns as cells. Those in the outcome's units share their decimals.

    A column ``flag`` becomes a mark on the label of each row where it is not empty.
    """
    shown = frame.iloc[:MOST_ROWS].drop(columns="flag", errors="ignore")
    units = [name for name in shown.columns[stubs:] if name in _IN_UNITS]
    leading = [name for name in units if name == "estimate"] or units
    decimals = decimals_for(shown[leading].to_numpy(dtype=float).ravel())
    columns = []
    for position, (name, values) in enumerate(shown.items()):
        if position < stubs or values.dtype.kind != "f":
            columns.append(["" if value is None else str(value) for value in values])
        elif name in _PROPORTIONS:
            columns.append(["<0.001" if 0 < v < 5e-4 else formatted([v], 3)[0] for v in values])
        else:
            columns.append(formatted(values, decimals if name in units else _DECIMALS.get(name)))
    for row in np.flatnonzero(frame.get("flag", [])[:MOST_ROWS]):
        columns[stubs - 1][row] += " !"
    header = [(names or {}).get(name, str(name).replace("_", " ")) for name in shown.columns]
    rows = [list(row) for row in zip(*columns)]
    if len(frame) > len(shown):
        rows.append([f"and {len(frame) - len(shown):,} more", *[""] * (len(header) - 1)])
    return Section(heading, header, rows, stubs)


_IN_UNITS = {"estimate", "std_err", "ci_lower", "ci_upper", "lower", "upper", "bias_bound"}
_IN_UNITS |= {"bound_lower", "bound_upper", "change", "margin", "bias", "ci_width", "bound_width"}
_IN_UNITS |= {"goodman", "neighborhood", "homogeneous"}
_PROPORTIONS = {"pvalue", "robustness_value", "r2_outcome", "r2_riesz", "rejection_rate", "above"}
_DECIMALS: dict[object, int] = {
    "data_share": 2,
    "t": 2,
    "rho": 2,
    "statistic": 2,
    "size": 0,
    "strength": 3,
}


def sections(frame: pd.DataFrame, names: Mapping[str, str] | None = None) -> list[Section]:
    """One section for each outcome. The columns up to ``group`` are labels."""
    stubs = frame.columns.get_loc("group")
    return [
        section(f"Outcome: {outcome}", part.drop(columns="outcome"), names, stubs)
        for outcome, part in frame.groupby("outcome", sort=False)
    ]


def per_unit_report(title: str, frame: pd.DataFrame, notes: list[str], stubs: int = 3) -> Report:
    shown = frame.head(12)
    more = f"These are the first {len(shown)} of {len(frame):,} rows; summary_frame() has them all."
    return Report(title, [], [section("", shown, stubs=stubs)], [more, *notes])


def interval_names(alpha: float) -> dict[str, str]:
    return {"ci_lower": f"[{alpha / 2:g}", "ci_upper": f"{1 - alpha / 2:g}]"}
