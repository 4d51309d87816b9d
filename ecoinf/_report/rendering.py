"""A report as text, HTML and LaTeX, with users' text escaped."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from .cells import Cell
from .layout import Report, Section, Table

WIDTH = 80
LATEX_WIDTH = 84  # characters across a page
PAGE = 50  # lines of one tabular, which LaTeX cannot break between pages
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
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
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
}
for _letter in _GREEK:
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    _LATEX[_letter] = rf"$\{_name if _letter.islower() else _name.title()}$"


def as_text(report: Report) -> str:
    lines = [*(line.center(WIDTH).rstrip() for line in _wrapped(report.title)), "=" * WIDTH]
    if report.formula:
        lines += textwrap.wrap(f"Formula: {report.formula}", WIDTH, subsequent_indent=" " * 9)
    for row in report.fact_section().rows:
        names, values = map(str, row[::2]), map(str, row[1::2])
        halves = [f"{name} {value.rjust(37 - len(name))}" for name, value in zip(names, values)]
        joined = "    ".join(halves).rstrip()
        lines += [joined] if len(joined) <= WIDTH else [p for h in halves for p in _wrapped(h)]
    if report.formula or report.facts:
        lines.append("=" * WIDTH)
    for table in report.tables():
        for part in table.parts(WIDTH, len, 1):
            lines += [*_text_table(part), "=" * WIDTH]
    for number, note in enumerate(report.notes, 1):
        lines += textwrap.wrap(f"[{number}] {note}", WIDTH, subsequent_indent="    ")
    return "\n".join(lines)


def _text_table(table: Table) -> list[str]:
    stubs, widths = table.first.stubs, [int(width) for width in table.widths(WIDTH, len, 1)]
    gaps = max(len(widths) - 1, 1)
    gap = " " * int(np.clip((WIDTH - sum(widths)) // gaps, 1, 6))
    widths[stubs - 1] += max(0, WIDTH - sum(widths) - len(gap) * gaps)

    def lines_of(row: Sequence[Cell], from_below: bool = False) -> Iterator[str]:
        cells = [_wrapped(str(cell), width) for cell, width in zip(row, widths)]
        height = max(map(len, cells))
        cells = [[""] * (height - len(cell)) + cell for cell in cells] if from_below else cells
        for parts in zip_longest(*cells, fillvalue=""):
            yield gap.join(
                part.ljust(width) if at < stubs else part.rjust(width)
                for at, (part, width) in enumerate(zip(parts, widths))
            ).rstrip()

    lines = _wrapped(table.caption)
    reaches = [sum(widths[a:b]) + len(gap) * (b - a - 1) for _, a, b in table.spans]
    spanners = [_wrapped(span[0], reach) for span, reach in zip(table.spans, reaches)]
    for words in reversed(list(zip_longest(*(s[::-1] for s in spanners), fillvalue=""))):
        lines.append(gap.join(map(str.center, words, reaches)).rstrip())
    if spanners:
        rules = [("-" if words else " ") * reach for words, reach in zip(spanners, reaches)]
        lines.append(gap.join(rules).rstrip())
    lines += lines_of(table.first.header, from_below=True)
    for section in table.sections:
        lines += ["-" * WIDTH, *_wrapped(table.heading(section))]
        lines += [line for row in section.rows for line in lines_of(row)]
    return lines


def as_html(report: Report) -> str:
    parts = [f"<p><strong>{_html(report.title)}</strong></p>"]
    parts += [f"<p><code>{_html(report.formula)}</code></p>"] if report.formula else []
    parts += [html_table(Table([report.fact_section()]))] if report.facts else []
    parts += [html_table(p) for table in report.tables() for p in table.parts(180, len, 2)]
    if report.notes:
        items = "".join(f"<li>{_html(note)}</li>" for note in report.notes)
        parts.append(f'<ol style="font-size:90%;max-width:50em">{items}</ol>')
    return '<div class="ecoinf tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def html_table(table: Table) -> str:
    first = table.first

    def row(cells: Sequence[Cell], tag: str) -> str:
        right = "right;white-space:nowrap" if tag == "td" else "right"
        sides = ["left" if at < first.stubs else right for at in range(len(cells))]
        inner = (f'<{tag} style="text-align:{s}">{_html(c)}</{tag}>' for c, s in zip(cells, sides))
        return f"<tr>{''.join(inner)}</tr>"

    def across(text: str, columns: int, style: str) -> str:
        return f'<th colspan="{columns}" style="{style if text else ""}">{_html(text)}</th>'

    style = "caption-side:top;text-align:left;font-weight:bold;color:inherit"
    caption = f'<caption style="{style}">{_html(table.caption)}</caption>' if table.caption else ""
    ruled = "text-align:center;border-bottom:1px solid"
    spanners = "".join(across(text, stop - start, ruled) for text, start, stop in table.spans)
    head = f"<tr>{spanners}</tr>" if spanners else ""
    head = f"<thead>{head}{row(first.header, 'th')}</thead>" if any(first.header) else ""
    body = []
    for section in table.sections:
        if heading := table.heading(section):
            body.append(f"<tr>{across(heading, len(first.header), 'text-align:left')}</tr>")
        body += [row(cells, "td") for cells in section.rows]
    rows = "\n".join(body)
    return f'<table style="margin:0 0 0.8em">{caption}{head}<tbody>\n{rows}\n</tbody></table>'


def as_latex(report: Report) -> str:
    parts = [rf"\textbf{{{_latex(report.title)}}}"]
    parts += [rf"\texttt{{{_latex(report.formula)}}}"] if report.formula else []
    parts += [latex_table(Table([report.fact_section()]))] if report.facts else []
    for table in report.tables():
        for part in table.parts(LATEX_WIDTH, len, 1):
            parts += map(latex_table, _pages(part))
    body = "\n\n\\smallskip\n".join(parts)
    notes = "".join(f"\\noindent {_latex(note)}\\par\n" for note in report.notes)
    opening = "\\begin{center}\\footnotesize\\setlength{\\tabcolsep}{4pt}"
    closing = f"\n{{\\footnotesize\n{notes}}}" if notes else ""
    return f"{opening}\n{body}\n\\end{{center}}{closing}"


def latex_table(table: Table) -> str:
    first, widths = table.first, [int(width) for width in table.widths(LATEX_WIDTH, len, 1)]
    columns = "l" * first.stubs + "r" * (len(first.header) - first.stubs)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]

    def row(cells: Sequence[Cell]) -> str:
        return " & ".join(map(_stacked, cells, widths, columns)) + r" \\"

    if table.spans:
        spanners = (
            rf"\multicolumn{{{b - a}}}{{c}}{{{_stacked(text, sum(widths[a:b]) + b - a, 'c')}}}"
            for text, a, b in table.spans
        )
        rules = "".join(rf"\cline{{{a + 1}-{b}}}" for text, a, b in table.spans if text)
        lines.append(" & ".join(spanners) + rf" \\ {rules}")
    if any(first.header):
        lines += [row(first.header), r"\hline"]
    for section in table.sections:
        if section.heading:
            heading = rf"\textit{{{_latex(section.heading)}}}"
            lines.append(rf"\multicolumn{{{len(first.header)}}}{{l}}{{{heading}}} \\")
        lines += [*map(row, section.rows), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}"])


def _pages(table: Table) -> Iterator[Table]:
    page: list[Section] = []
    used, widths = 0, [int(width) for width in table.widths(LATEX_WIDTH, len, 1)]
    for section in table.sections:
        heights = [max(map(len, map(_wrapped, map(str, row), widths))) for row in section.rows]
        tallest = max([1, *heights])
        for start in range(0, len(heights) or 1, step := max(PAGE // tallest, 1)):
            needed = 1 + sum(heights[start : start + step])
            if page and used + needed > PAGE:
                yield Table(page)
                page, used = [], 0
            page.append(replace(section, rows=section.rows[start : start + step]))
            used += needed
    yield Table(page)


def _stacked(cell: Cell, width: int, side: str) -> str:
    lines = [_latex(line) for line in _wrapped(str(cell), width)]
    if len(lines) < 2:
        return "".join(lines)
    stack = r" \\ ".join(lines)
    return rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{stack}\end{{tabular}}"


def _wrapped(text: str, width: int = WIDTH) -> list[str]:
    if 0 < len(text) <= width and "\n" not in text:
        return [text]
    return [part for line in text.split("\n") for part in textwrap.wrap(line, width or 1)]


def _html(cell: Cell) -> str:
    # MathJax does not look for a closing $ across elements.
    return html.escape(str(cell)).replace("$", "<span>$</span>").replace("\n", "<br>")


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in " ".join(text.split()))
    is_number = re.fullmatch(r"-[0-9.,]+%?( !)?|\[[-0-9.,% ]+\]", text)
    return escaped.replace("-", "$-$") if is_number else escaped
