"""Reports as an Excel workbook, in which numbers are numbers and text is never a formula."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter

from ..._messages import Caution
from ..cells import MISSING, Cell, Number
from ..layout import Report, Section, Table
from ..notes import Routine
from .exhibit import Exhibit, capitalized, printable

Sheet: TypeAlias = Any

MOST_ROWS = 1_048_575  # under a sheet's header
PAGE_WIDTH = 160  # characters, with intervals under their estimates; a wider table is split
NOTE_WIDTH = 110  # characters
LINE = 15  # points
BOLD, GRAY, RULE = (
    Font(name="Calibri", bold=True),
    Font(name="Calibri", color="595959"),
    Side("thin"),
)


def workbook(exhibits: Sequence[Exhibit]) -> Workbook:
    book = Workbook()
    book.remove(book.active)
    book.properties.creator = None
    ends = [f" {at + 1}" for at in range(len(exhibits))] if len(exhibits) > 1 else [""]
    for exhibit, end in zip(exhibits, ends):
        _add_report(book.create_sheet(f"Table{end}"), exhibit.report)
    for exhibit, end in zip(exhibits, ends):
        _add_frame(book.create_sheet(f"Data{end}"), exhibit.style.frame(exhibit.frame()))
    notes = [(f"Table{end}", _rank(n), n) for each, end in zip(exhibits, ends) for n in each.notes]
    _add_notes(book.create_sheet("Notes"), pd.DataFrame(notes, columns=["sheet", "rank", "note"]))
    return book


def _rank(note: str) -> str:
    return {Caution: "caution", Routine: "routine"}.get(type(note), "explanation")


def _put(sheet: Sheet, row: int, column: int, value: object, font: Font | None = None) -> Any:
    cell = sheet.cell(row, column)
    if isinstance(value, bool | np.bool_):
        cell.value = bool(value)
    elif isinstance(value, Real) and math.isfinite(value):
        cell.value = value
    elif value is not None and value is not pd.NA and value == value and value != "":
        cell.value = printable(str(value))[:32767]
        cell.data_type = "s"  # or "=1+1" would be a formula, and "#N/A" an error
        cell.quotePrefix = cell.value.startswith(("=", "+", "-", "@"))  # even once it is edited
    if font is not None:
        cell.font = font
    return cell


def _add_report(sheet: Sheet, report: Report) -> None:
    whole = capitalized(report).tables(on_screen=False)
    tables = [_with_interval_columns(part) for t in whole for part in t.parts(PAGE_WIDTH, len, 1)]
    widths = np.zeros(max(len(table.first.header) for table in tables))
    for table in tables:
        own = np.array(table.widths(8 * len(widths) + 40, len, 0)) + 3
        own += [7 * any(getattr(cell, "remark", "") for cell in cells) for cells in table.columns]
        stubs = table.first.stubs
        own[:stubs] = np.minimum(table.widths(1e6, len, 0)[:stubs], 50) + 3
        widths[: len(own)] = np.maximum(widths[: len(own)], own.clip(9))
    widths[0] += max(70 - widths.sum(), 0)
    for at, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(at)].width = float(width)
    reach = int(np.searchsorted(widths.cumsum(), NOTE_WIDTH).clip(max=len(widths) - 1)) + 1

    def add_paragraph(row: int, text: str) -> int:
        _put(sheet, row, 1, text).alignment = Alignment(wrap_text=True, vertical="top")
        sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=reach)
        sheet.row_dimensions[row].height = LINE * math.ceil(len(text) / widths[:reach].sum())
        return row + 1

    _put(sheet, 1, 1, report.title, Font(name="Calibri", bold=True, size=13))
    row = 2
    if report.formula:
        row = add_paragraph(row, f"Model: {report.formula}")
    if report.facts:
        row = add_paragraph(row, "; ".join(f"{name}: {value}" for name, value in report.facts))
    for table in tables:
        row = _add_table(sheet, table, row + 1, widths, is_alone=len(tables) == 1)
    row += 1
    for note in report.notes:
        row = add_paragraph(row, note)
    sheet.sheet_view.showGridLines = False
    _fit_to_page(sheet, widths.sum())


def _with_interval_columns(table: Table) -> Table:
    """Each end of an interval gets a column of its own, beside its estimate's."""
    has_ends = [any(isinstance(c, Number) and c.interval for c in cs) for cs in table.columns]
    places = [(at, end) for at, has in enumerate(has_ends) for end in range(3 if has else 1)]

    def part(cell: Cell, end: int) -> Cell:
        if not isinstance(cell, Number):
            return "" if end else cell
        if not end:
            return replace(cell, interval=None)
        if cell.interval is None or math.isnan(cell.interval[end - 1]):
            return ""
        value = cell.interval[end - 1]
        return replace(cell, value=value, interval=None, is_flagged=False, words="")

    def widened(section: Section) -> Section:
        return replace(
            section,
            header=[(section.header[at], "lower", "upper")[end] for at, end in places],
            spanners=[section.spanners[at] for at, _ in places] if section.spanners else [],
            rows=[[part(row[at], end) for at, end in places] for row in section.rows],
        )

    return Table([widened(section) for section in table.sections])


def _add_table(sheet: Sheet, table: Table, row: int, widths: np.ndarray, is_alone: bool) -> int:
    first, columns = table.first, range(1, len(table.first.header) + 1)
    if table.caption:
        _put(sheet, row, 1, table.caption, BOLD)
        row += 1
    top = row
    for text, start, stop in [span for span in table.spans if span[0]]:
        cell = _put(sheet, row, start + 1, text, BOLD)
        cell.alignment, cell.border = Alignment("center", wrap_text=True), Border(bottom=RULE)
        sheet.merge_cells(start_row=row, end_row=row, start_column=start + 1, end_column=stop)
        lines = math.ceil(1.1 * len(text) / widths[start:stop].sum())
        sheet.row_dimensions[row].height = max(sheet.row_dimensions[row].height or 0, LINE * lines)
    row += bool(table.spans)
    sides = ["left" if at <= first.stubs else "right" for at in columns]
    ends = [first.repeated > 0 and text in ("lower", "upper") for text in first.header]
    for at, text in enumerate(first.header):
        cell = _put(sheet, row, at + 1, text)
        cell.font, cell.border = GRAY if ends[at] else BOLD, Border(bottom=RULE)
        cell.alignment = Alignment(sides[at], wrap_text=True)
    if is_alone:
        sheet.freeze_panes = sheet.cell(row + 1, first.stubs + 1)
        sheet.print_title_rows = f"{top}:{row}"
    for section in table.sections:
        if heading := table.heading(section):
            _put(sheet, row := row + 1, 1, heading, BOLD)
        for cells in section.rows:
            row += 1
            for at, value in enumerate(cells):
                cell = _put(sheet, row, at + 1, _value(value), GRAY if ends[at] else None)
                cell.alignment = Alignment(sides[at])
                if isinstance(value, Number):
                    cell.number_format = _number_format(value)
    for at in columns:
        sheet.cell(row, at).border = Border(bottom=RULE)
    return row + 1


def _value(cell: Cell) -> object:
    if not isinstance(cell, Number):
        return cell
    return cell.value if math.isfinite(cell.value) else str(cell) or MISSING


def _number_format(cell: Number) -> str:
    """A flag is part of the format, so that its cell can still be computed with."""
    digits = "#,##0" + ("." + "0" * cell.decimals).rstrip(".") + ("%" if cell.is_percent else "")
    if cell.words:
        digits = f'"{cell.words}"'
    suffix = (" !" if cell.is_flagged else "") + (f" ({cell.remark})" if cell.remark else "")
    return ("0.000E+00" if cell.is_scientific else digits) + (f'"{suffix}"' if suffix else "")


def _add_frame(sheet: Sheet, frame: pd.DataFrame) -> None:
    if len(frame) > MOST_ROWS:
        raise ValueError(
            f"A sheet cannot hold {len(frame):,} rows. Use summary_frame().to_csv() instead."
        )
    if frame.index.name is not None:
        frame = frame.reset_index(allow_duplicates=True)
    for at, (name, values) in enumerate(frame.items(), 1):
        _put(sheet, 1, at, str(name), BOLD).border = Border(bottom=RULE)
        is_float = values.dtype.kind == "f"
        for row, value in enumerate(values.tolist(), 2):
            _put(sheet, row, at, value)
        longest = 10 if is_float else max((len(str(v)) for v in values[:1000]), default=0)
        width = min(max(longest, len(str(name))) + 3, 50)
        sheet.column_dimensions[get_column_letter(at)].width = width
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref, sheet.print_title_rows = sheet.dimensions, "1:1"
    _fit_to_page(sheet, sum(column.width for column in sheet.column_dimensions.values()))


def _add_notes(sheet: Sheet, notes: pd.DataFrame) -> None:
    _add_frame(sheet, notes)
    sheet.column_dimensions["C"].width = NOTE_WIDTH
    for row, note in enumerate(notes["note"], 2):
        for cell in sheet[row]:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
        lines = math.ceil(len(note) / NOTE_WIDTH)
        sheet.row_dimensions[row].height = LINE * lines
    _fit_to_page(sheet, NOTE_WIDTH + 20)


def _fit_to_page(sheet: Sheet, characters: float) -> None:
    sheet.page_setup.orientation = "landscape" if characters > 115 else "portrait"
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.fitToWidth, sheet.page_setup.fitToHeight = 1, 0
    sheet.page_margins.top = sheet.page_margins.bottom = 0.5
    sheet.page_margins.left = sheet.page_margins.right = 0.5
