"""A report in the form of a statsmodels Summary. Importing this module imports statsmodels."""

import csv
import io
from dataclasses import replace

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from .layout import Report, Section, Table
from .rendering import as_html, as_latex, as_text, html_table, latex_table


class SectionTable(SimpleTable):
    """SimpleTable passes markup through, so HTML and LaTeX come from the section instead."""

    def __init__(self, section: Section) -> None:
        spanners = section.spanners or [""] * len(section.header)
        header = [f"{above} {name}".strip() for above, name in zip(spanners, section.header)]
        rows = [[str(cell).replace("\n", " ") for cell in row] for row in section.rows]
        rows = [header, *rows] if any(header) else rows
        super().__init__(rows, title=section.heading)
        self._section = section

    def as_csv(self, **_: object) -> str:
        text = io.StringIO()
        rows = [[self.title], *self.data] if self.title else self.data
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()

    def as_html(self, **_: object) -> str:
        return html_table(Table([self._section]))

    def as_latex_tabular(self, *_: object, **__: object) -> str:
        return latex_table(Table([self._section]))


class Summary(summary.Summary):
    def __init__(self, report: Report) -> None:
        super().__init__()
        self._report = report
        facts = [report.fact_section()] if report.facts else []
        parts = [part for table in report.tables() for part in table.sections]
        self.tables = [SectionTable(part) for part in (*facts, *parts)]
        self.extra_txt = "\n".join(report.notes) or None

    def __repr__(self) -> str:
        return self.as_text()

    def __reduce__(self) -> tuple[object, ...]:
        return Summary, (self._current(),)

    def as_text(self) -> str:
        return as_text(self._current())

    def as_html(self) -> str:
        return as_html(self._current())

    def as_latex(self) -> str:
        return as_latex(self._current())

    def as_csv(self) -> str:
        return "\n".join(table.as_csv() for table in self.tables)

    def _current(self) -> Report:
        """Honors ``add_extra_txt``, which replaces the notes."""
        return replace(self._report, notes=(self.extra_txt or "").splitlines())
