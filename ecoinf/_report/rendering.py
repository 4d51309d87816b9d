"""A report as plain cells, and its rendering as text, HTML and LaTeX with users' text escaped."""

import html
import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, zip_longest

import numpy as np

WIDTH = 80
LATEX_WIDTH = 84  # characters across a page
HEADER_WIDTH = 14
PAGE = 50  # lines of one tabular, which LaTeX cannot break between pages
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

    def widths(self, room: int) -> list[int]:
        """Long headers and then labels wrap, rather than push the numbers past the margin."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows)]
        if sum(widths) + len(widths) - 1 > room:
            for at in range(self.stubs, len(widths)):
                cells = [len(row[at]) for row in self.rows]
                widths[at] = max([min(widths[at], HEADER_WIDTH), *cells])
        while sum(widths) + len(widths) - 1 > room and max(widths[: self.stubs]) > 6:
            widths[int(np.argmax(widths[: self.stubs]))] -= 1
        return widths

    def text(self) -> list[str]:
        table, widths = [self.header, *self.rows], self.widths(WIDTH)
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
        widths = replace(self, rows=[r for part in (self, *more) for r in part.rows]).widths(
            LATEX_WIDTH
        )

        def row(cells: list[str]) -> str:
            return " & ".join(map(_stacked, cells, widths, columns)) + r" \\"

        if any(self.header):
            lines += [row(self.header), r"\hline"]
        for part in (self, *more):
            if part.heading:
                heading = rf"\textit{{{_latex(part.heading)}}}"
                lines.append(rf"\multicolumn{{{len(self.header)}}}{{l}}{{{heading}}} \\")
            lines += [*map(row, part.rows), r"\hline"]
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
        parts += [table.html() for table in self.tables()]
        if self.notes:
            items = "".join(f"<li>{_html(note)}</li>" for note in self.notes)
            parts.append(f'<ol style="font-size:90%;max-width:50em">{items}</ol>')
        return (
            '<div class="ecoinf tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"
        )

    def latex(self) -> str:
        parts = [rf"\textbf{{{_latex(self.title)}}}"]
        parts += [rf"\texttt{{{_latex(self.formula)}}}"] if self.formula else []
        for _, same_header in groupby(self.tables(), lambda table: table.header):
            parts += [first.latex(*more) for first, *more in _pages(same_header)]
        body = "\n\n\\smallskip\n".join(parts)
        notes = "".join(f"\\noindent {_latex(note)}\\par\n" for note in self.notes)
        opening = "\\begin{center}\\footnotesize\\setlength{\\tabcolsep}{4pt}"
        closing = f"\n{{\\footnotesize\n{notes}}}" if notes else ""
        return f"{opening}\n{body}\n\\end{{center}}{closing}"

    def tables(self) -> list[Section]:
        return ([self.fact_table()] if self.facts else []) + self.sections


def _pages(tables: Iterable[Section]) -> Iterator[list[Section]]:
    page: list[Section] = []
    used = 0
    for table in tables:
        widths = table.widths(LATEX_WIDTH)
        heights = [max(map(len, map(_wrapped, row, widths))) for row in table.rows]
        tallest = max([1, *heights])
        for start in range(0, len(heights) or 1, step := max(PAGE // tallest, 1)):
            needed = 1 + sum(heights[start : start + step])
            if page and used + needed > PAGE:
                yield page
                page, used = [], 0
            page.append(replace(table, rows=table.rows[start : start + step]))
            used += needed
    yield page


def _stacked(text: str, width: int, side: str) -> str:
    if len(text) <= width:
        return _latex(text)
    lines = r" \\ ".join(map(_latex, _wrapped(text, width)))
    return rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{lines}\end{{tabular}}"


def _wrapped(text: str, width: int = WIDTH) -> list[str]:
    if 0 < len(text) <= width and "\n" not in text:
        return [text]
    return textwrap.wrap(text, width or 1)


def _html(text: str) -> str:
    # MathJax does not look for a closing $ across elements.
    return html.escape(text).replace("$", "<span>$</span>")


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in " ".join(text.split()))
    is_number = re.fullmatch(r"-[0-9.,]+%?( !)?|\[[-0-9.,% ]+\]", text)
    return escaped.replace("-", "$-$") if is_number else escaped
