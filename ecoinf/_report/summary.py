"""A report in the form of a statsmodels Summary. Importing this module imports statsmodels."""

import csv
import io
from dataclasses import replace

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from .rendering import Report, Section


class SectionTable(SimpleTable):
    """SimpleTable passes markup through, so HTML and LaTeX come from the section instead."""

    def __init__(self, section: Section) -> None:
        rows = [section.header, *section.rows] if any(section.header) else section.rows
        super().__init__(rows, title=section.heading)
        self._section = section

    def as_csv(self, **_: object) -> str:
        text = io.StringIO()
        rows = [[self.title], *self.data] if self.title else self.data
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()

    def as_html(self, **_: object) -> str:
        return self._section.html()

    def as_latex_tabular(self, *_: object, **__: object) -> str:
        return self._section.latex()


class Summary(summary.Summary):
    def __init__(self, report: Report) -> None:
        super().__init__()
        self._report = report
        self.tables = [SectionTable(part) for part in report.tables()]
        self.extra_txt = "\n".join(report.notes) or None

    def __repr__(self) -> str:
        return self.as_text()

    def __reduce__(self) -> tuple[object, ...]:
        return Summary, (self._current(),)

    def as_text(self) -> str:
        return self._current().text()

    def as_html(self) -> str:
        return self._current().html()

    def as_latex(self) -> str:
        return self._current().latex()

    def as_csv(self) -> str:
        return "\n".join(table.as_csv() for table in self.tables)

    def _current(self) -> Report:
        """Honors ``add_extra_txt``, which replaces the notes."""
        return replace(self._report, notes=(self.extra_txt or "").splitlines())
