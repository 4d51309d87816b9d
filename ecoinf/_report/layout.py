"""A report as cells, and how its tables are fitted to a page. Renderers start from here."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, zip_longest

import numpy as np

from .cells import Cell, Number

MOST_ROWS = 120  # of a section on the screen
MOST_EXPORTED = 5000  # of a section in a file


@dataclass(frozen=True)
class Section:
    heading: str
    header: list[str]
    rows: Sequence[Sequence[Cell]]
    stubs: int = 1  # leading columns of labels
    spanners: list[str] = field(default_factory=list)  # over each column; equal neighbors merge
    repeated: int = 0  # if its header holds names and it may be split: the columns in every part
    most: int = MOST_EXPORTED  # rows on the screen
    left_out: int = 0  # rows

    def cut(self, most: int) -> "Section":
        more = self.left_out + max(len(self.rows) - most, 0)
        if not more:
            return self
        last: list[Cell] = [f"and {more:,} more", *[""] * (len(self.header) - 1)]
        return replace(self, rows=[*self.rows[:most], last], left_out=0)

    def with_columns(self, columns: Sequence[int]) -> "Section":
        return replace(
            self,
            header=[self.header[at] for at in columns],
            spanners=[self.spanners[at] for at in columns] if self.spanners else [],
            rows=[[row[at] for at in columns] for row in self.rows],
        )


@dataclass(frozen=True)
class Table:
    """Neighboring sections with the same header, which is shown once."""

    sections: list[Section]

    @property
    def first(self) -> Section:
        return self.sections[0]

    @property
    def caption(self) -> str:
        """A lone section's heading stands above the header; several stand among the rows."""
        return self.first.heading if len(self.sections) == 1 else ""

    def heading(self, section: Section) -> str:
        return "" if self.caption else section.heading

    @property
    def columns(self) -> list[list[Cell]]:
        rows = [row for section in self.sections for row in section.rows]
        return [[row[at] for row in rows] for at in range(len(self.first.header))]

    @property
    def spans(self) -> list[tuple[str, int, int]]:
        """Each run of columns under one spanner, or none: its text, start and stop."""
        runs, start = [], 0
        for text, same in groupby(self.first.spanners if any(self.first.spanners) else []):
            runs.append((text, start, start := start + len(list(same))))
        return runs

    def widths(self, room: float, measure: Callable[[str], float], gap: float) -> list[float]:
        """Headers and then labels wrap, rather than push the numbers past the margin."""
        least, wanted = self._needs(measure, gap)
        room -= gap * (len(least) - 1)
        if sum(wanted) <= room:
            return wanted
        stubs = self.first.stubs
        widths = [*wanted[:stubs], *least[stubs:]]
        floor = 6 * measure("0")
        while sum(widths) > room and max(widths[:stubs]) > floor:
            widths[int(np.argmax(widths[:stubs]))] -= measure("0")
        return widths

    def parts(self, room: float, measure: Callable[[str], float], gap: float) -> list["Table"]:
        """As few tables as fit side to side, split between spanners where that is enough."""
        first = self.first
        if not first.repeated:
            return [self]
        least, wanted = self._needs(measure, gap)
        labels = min(sum(wanted[: first.stubs]), 16 * measure("0") * first.stubs)
        room -= labels + sum(least[first.stubs : first.repeated]) + gap * (first.repeated - 1)

        def fits(columns: Iterable[int]) -> bool:
            return sum(least[at] + gap for at in columns) <= room

        runs = [range(max(a, first.repeated), b) for _, a, b in self.spans if b > first.repeated]
        runs = runs or [range(first.repeated, len(least))]
        if all(map(fits, runs)):
            chosen = _evenly([list(run) for run in runs], fits)
        else:
            chosen = [part for run in runs for part in _evenly([[at] for at in run], fits)]
        kept = list(range(first.repeated))
        return [Table([s.with_columns(kept + part) for s in self.sections]) for part in chosen]

    def _needs(self, measure: Callable[[str], float], gap: float) -> tuple[list[float], ...]:
        """Each column's width with its header wrapped, and with it on one line."""
        least, wanted = [], []
        for name, cells in zip(self.first.header, self.columns):
            body = max((measure(line) for c in cells for line in str(c).split("\n")), default=0)
            word = min(max(map(measure, name.split()), default=0), 14 * measure("0"))
            least.append(max(body, word, measure("0")))
            wanted.append(max(least[-1], measure(name)))
        for text, start, stop in self.spans:
            bold = text.upper().split()  # about as wide
            word = min(max(map(measure, bold), default=0), 14 * measure("0"))
            for widths in (least, wanted):
                short = word - sum(widths[start:stop]) - gap * (stop - start - 1)
                widths[start] += max(short, 0)
        return least, wanted


def _evenly(blocks: list[list[int]], fits: Callable[[list[int]], bool]) -> list[list[int]]:
    """The fewest runs of blocks, of nearly equal length, that each fit."""
    for count in range(1, len(blocks) + 1):
        runs = np.array_split(np.arange(len(blocks)), count)
        parts = [[column for at in run for column in blocks[at]] for run in runs]
        if all(map(fits, parts)):
            break
    return parts


@dataclass(frozen=True)
class Report:
    title: str
    facts: list[tuple[str, str]]
    sections: list[Section]
    notes: list[str]
    formula: str | None = None

    def fact_section(self) -> Section:
        half = (len(self.facts) + 1) // 2
        cells = [(f"{name}:", value) for name, value in self.facts]
        pairs = zip_longest(cells[:half], cells[half:], fillvalue=("", ""))
        return Section("", [""] * 4, [[*left, *right] for left, right in pairs], stubs=4)

    def tables(self, on_screen: bool = True) -> list[Table]:
        cut = [part.cut(part.most if on_screen else MOST_EXPORTED) for part in self.sections]
        return [Table(list(same)) for _, same in groupby(cut, lambda s: (s.header, s.spanners))]

    def numbers(self) -> Iterator[Number]:
        cells = (cell for section in self.sections for row in section.rows for cell in row)
        return (cell for cell in cells if isinstance(cell, Number))
