"""Reports as a Word document, with tables ruled as journals rule them."""

import functools
from collections.abc import Sequence
from typing import Any, TypeAlias

import docx
from docx.enum.section import WD_ORIENT, WD_SECTION
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt, RGBColor

from ..cells import Cell, Number
from ..layout import Report, Table
from .exhibit import capitalized, printable

Part: TypeAlias = Any  # of a document; python-docx keeps their classes private

FONT = "Times New Roman"
PAPER = (612, 792)  # US letter. Every length here is in points.
MARGIN = {False: 72, True: 43}  # by whether the page is on its side
SIZES = (10, 9, 8)  # of a table's type: the largest that fits is used
PADDING = 3  # on each side of a cell
KEPT_TOGETHER = 12  # rows of a section, up to which no page breaks within it
LEFT, CENTER, RIGHT = WD_ALIGN_PARAGRAPH.LEFT, WD_ALIGN_PARAGRAPH.CENTER, WD_ALIGN_PARAGRAPH.RIGHT


def document(reports: Sequence[Report]) -> Part:
    file = docx.Document()
    _define_styles(file)
    file.core_properties.title = printable(reports[0].title)[:255]
    file.core_properties.author = file.core_properties.comments = ""
    for number, report in enumerate(reports):
        tables = capitalized(report).tables(on_screen=False)
        is_wide = not all(_fits(table, _room(False), SIZES[1]) for table in tables)
        _set_page(file.add_section(WD_SECTION.NEW_PAGE) if number else file.sections[0], is_wide)
        lead = f"Table {number + 1}. " if len(reports) > 1 else ""
        file.add_paragraph(printable(lead + report.title), "Heading 2")
        if report.formula:
            file.add_paragraph(printable(f"Model: {report.formula}"), "Table Note")
        if report.facts:
            facts = "; ".join(f"{name}: {value}" for name, value in report.facts)
            file.add_paragraph(printable(f"{facts}."), "Table Note")
        room = _room(is_wide)
        for at, table in enumerate(tables):
            parts = _parts(table, room, SIZES[-1])
            size = next((s for s in SIZES if all(_fits(p, room, s) for p in parts)), SIZES[-1])
            for later, part in enumerate(parts):
                caption = f"{part.caption or report.title}, continued" if later else part.caption
                if caption or at:
                    above = file.add_paragraph(printable(caption), "Table Caption")
                    is_long = sum(len(section.rows) for section in part.sections) > KEPT_TOGETHER
                    above.paragraph_format.page_break_before = bool(later and is_long)
                _add_table(file, part, room, size)
        for at, note in enumerate(report.notes):
            paragraph = file.add_paragraph(style="Table Note")
            if not at:
                paragraph.paragraph_format.space_before = Pt(6)
                paragraph.add_run("Notes. ").italic = True
            paragraph.add_run(printable(note))
    return file


def _define_styles(file: Part) -> None:
    """Named styles, so that a user can restyle every table at once."""
    for name, size, before, after in (
        ("Normal", 10, 0, 0),
        ("Heading 2", 12, 0, 6),
        ("Table Caption", 10, 10, 3),
        ("Table Note", 8.5, 0, 3),
        *((f"Table Text {size}", size, 1, 1) for size in SIZES),
    ):
        if name not in file.styles:
            file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = file.styles["Normal"]
        style, is_title = file.styles[name], name in ("Heading 2", "Table Caption")
        style.element.get_or_add_rPr().get_or_add_rFonts().attrib.clear()  # the theme's would win
        style.font.name, style.font.size, style.font.bold = FONT, Pt(size), is_title
        style.font.color.rgb = RGBColor(0, 0, 0)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after = Pt(before), Pt(after)
        spacing.line_spacing, spacing.keep_with_next = 1, is_title


def _set_page(section: Part, is_wide: bool) -> None:
    section.orientation = WD_ORIENT.LANDSCAPE if is_wide else WD_ORIENT.PORTRAIT
    section.page_width, section.page_height = map(Pt, PAPER[::-1] if is_wide else PAPER)
    section.left_margin = section.right_margin = Pt(MARGIN[is_wide])
    section.top_margin = section.bottom_margin = Pt(MARGIN[is_wide])


def _room(is_wide: bool) -> float:
    return PAPER[is_wide] - 2 * MARGIN[is_wide]


def _ems(text: str) -> float:
    """The width of a line in multiples of its size. Intervals are set smaller."""
    return sum(map(_advance, text)) * (0.9 if text.startswith("[") else 1.02)


@functools.cache
def _advance(character: str) -> float:
    """In DejaVu Serif, which is wider than Times and stands in where that is not installed."""
    from matplotlib.font_manager import findfont, get_font

    font = get_font(findfont("DejaVu Serif"))
    if not font.get_char_index(ord(character)):
        return 1.0
    font.set_size(100, 72)
    return font.load_char(ord(character)).linearHoriAdvance / 65536 / 100


def _parts(table: Table, room: float, size: float) -> list[Table]:
    return table.parts((room - 2 * PADDING) / size, _ems, 2 * PADDING / size)


def _widths(table: Table, room: float, size: float) -> list[float]:
    ems = table.widths((room - 2 * PADDING) / size, _ems, 2 * PADDING / size)
    return [size * width + 2 * PADDING for width in ems]


def _fits(table: Table, room: float, size: float) -> bool:
    """Whether it needs no splitting, and no label is squeezed."""
    stubs = table.first.stubs
    got, wanted = (sum(_widths(table, space, size)[:stubs]) for space in (room, 1e6))
    return len(_parts(table, room, size)) == 1 and got >= min(wanted, room / 3) - 1


def _add_table(file: Part, table: Table, room: float, size: int) -> None:
    first, widths = table.first, _widths(table, room, size)
    spare = (room - sum(widths)) / len(widths)
    widths = [width + min(spare, 3 * size) for width in widths]
    grid = file.add_table(0, len(widths))
    grid.autofit = False
    for column, width in zip(grid.columns, widths):
        column.width = Pt(width)
    margins = _add(grid._tbl.tblPr, "tblCellMar")
    if (look := grid._tbl.tblPr.find(qn("w:tblLook"))) is not None:
        look.addprevious(margins)  # the schema fixes their order
    for side in ("left", "right"):
        _add(margins, side, w=20 * PADDING, type="dxa")
    style = file.styles[f"Table Text {size}"].style_id
    sides = [LEFT if at < first.stubs else _side(cells) for at, cells in enumerate(table.columns)]

    def add_row(rules: dict[str, int], is_header: bool = False) -> list[Part]:
        row = grid.add_row()
        _add(row._tr.get_or_add_trPr(), "cantSplit")
        if is_header:
            _add(row._tr.get_or_add_trPr(), "tblHeader")
        for cell in (cells := row.cells):
            borders = _add(cell._tc.get_or_add_tcPr(), "tcBorders")
            for side, eighths in rules.items():
                _add(borders, side, val="single", sz=eighths, color="000000")
            if is_header:
                _add(cell._tc.tcPr, "vAlign", val="bottom")
            cell.paragraphs[0]._p.style = style
        return list(cells)

    if table.spans:
        cells = add_row({"top": 10}, is_header=True)
        for text, start, stop in table.spans:
            cell = cells[start].merge(cells[stop - 1]) if text else cells[start]
            _write(cell, text, CENTER, size, bold=True)
            if text:
                borders = cell._tc.tcPr.find(qn("w:tcBorders"))
                _add(borders, "bottom", val="single", sz=4, color="000000")
    cells = add_row({"bottom": 6} if table.spans else {"top": 10, "bottom": 6}, is_header=True)
    for at, (cell, text) in enumerate(zip(cells, first.header)):
        _write(cell, text, sides[at], size)
    for section in table.sections:
        if heading := table.heading(section):
            cells = add_row({} if section is first else {"top": 2})
            _write(cells[0].merge(cells[-1]), heading, LEFT, size, bold=True)
        for number, row in enumerate(section.rows, 1):
            ends = number == len(section.rows)
            cells = add_row({"bottom": 10} if ends and section is table.sections[-1] else {})
            keeps = not ends and len(section.rows) <= KEPT_TOGETHER
            for cell, value, alignment in zip(cells, row, sides):
                _write(cell, value, alignment, size, keeps=keeps)
    for start in [
        start for text, start, stop in table.spans if first.repeated and text and stop > start + 1
    ]:
        _rule_off(grid, start)


def _rule_off(grid: Part, column: int) -> None:
    """A hairline to the left of a column, to set a group's methods apart from the last group's."""
    for row in grid._tbl.tr_lst:
        at = 0
        for cell in row.tc_lst:
            if at == column:
                borders = cell.tcPr.find(qn("w:tcBorders"))
                left = _add(borders, "left", val="single", sz=2, color="999999")
                borders.insert(int(borders[0].tag == qn("w:top")), left)
            at += cell.grid_span


def _side(cells: list[Cell]) -> WD_ALIGN_PARAGRAPH:
    """Numbers line up on the right, unless they stand over intervals."""
    numbers = [cell for cell in cells if isinstance(cell, Number)]
    return (
        RIGHT if numbers and not any(cell.interval or cell.remark for cell in numbers) else CENTER
    )


def _write(
    cell: Part, value: Cell, side: int, size: int, bold: bool = False, keeps: bool = True
) -> None:
    paragraph, text = cell.paragraphs[0], printable(str(value))
    paragraph.alignment, paragraph.paragraph_format.keep_with_next = side, keeps
    if isinstance(value, Number):
        estimate, *interval = text.replace("-", "−").split("\n")
        paragraph.add_run(estimate)
        for line in interval:
            paragraph.add_run(f"\n{line}").font.size = Pt(size - 1)
    else:
        paragraph.add_run(text).bold = bold or None


def _add(parent: Part, tag: str, **attributes: object) -> Part:
    """python-docx has no calls for borders, cell margins or repeated headers."""
    element = OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})
    parent.append(element)
    return element
