"""What `format` sets: the names, digits, rates and colors with which a result is shown."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import pandas as pd

from .._messages import Caution, check_count
from .._names import plain
from .cells import Cell, Number, Unit
from .layout import Report, Section
from .notes import QUOTED


@dataclass(frozen=True)
class Style:
    labels: Mapping[str, str] = field(default_factory=dict)
    digits: int | None = None
    per: float | None = None
    colors: Mapping[str, Any] = field(default_factory=dict)

    def updated(
        self,
        labels: object = None,
        digits: object = None,
        per: object = None,
        colors: object = None,
    ) -> "Style":
        """With the user's arguments, checked, over what was set before."""
        is_rate = isinstance(per, Real) and not isinstance(per, bool) and 0 < float(per) < math.inf
        if per is not None and not is_rate:
            raise ValueError(f"per must be a positive number, such as 100 or 100_000, not {per!r}.")
        if digits is not None and check_count("digits", digits, 0) > 8:
            raise ValueError(f"digits is the number of decimals, at most 8, not {digits!r}.")
        return Style(
            {**self.labels, **{k: str(v) for k, v in _by_name("labels", labels).items()}},
            self.digits if digits is None else check_count("digits", digits, 0),
            float(per) if isinstance(per, Real) else self.per,
            {**self.colors, **_checked_colors(_by_name("colors", colors))},
        )

    def with_titles(self, titles: Mapping[str, str]) -> "Style":
        """Each of our own titles takes the label and the color of the name that it stands for."""
        labels = {title: self.labels.get(name, title) for title, name in titles.items()}
        colors = {title: self.colors[name] for title, name in titles.items() if name in self.colors}
        return replace(self, labels={**labels, **self.labels}, colors={**colors, **self.colors})

    def name(self, text: str) -> str:
        """A label such as ``dem[white] - dem[black]``, with every name in it replaced."""
        if not self.labels:
            return text
        return self.labels.get(plain(text)) or self._names.sub(self._label, text)

    def prose(self, text: str) -> str:
        """A sentence. A name that could be an ordinary word or number counts only in quotes."""
        if not self.labels:
            return text

        def replaced(match: re.Match[str]) -> str:
            words = match[0]
            if re.fullmatch(QUOTED, words):
                label = self.labels.get(plain(words[1:-1]))  # which needs no quotes
                return label or words[0] + self.name(words[1:-1]) + words[-1]
            is_ordinary = words.isalpha() or words.isdigit()
            return words if is_ordinary else self.name(words)

        return re.sub(rf"{QUOTED}|\w+\[[^\]]*\]|{self._names.pattern}", replaced, text)

    def color(self, name: object) -> Any:
        """The color given for a name or for its label, or None."""
        key = plain(name)
        return self.colors.get(key, self.colors.get(self.labels.get(key, key)))

    def number(self, cell: Number, estimates: Unit) -> Number:
        unit = estimates if cell.unit is Unit.ESTIMATE else cell.unit
        if self.per is not None and unit in (Unit.SHARE, Unit.MEAN):
            cell = cell.per(self.per)
        elif unit is Unit.SHARE:
            cell = cell.as_percent()
        if self.digits is not None and unit is not Unit.STATISTIC:
            cell = replace(cell, decimals=self.digits)
        elif self.digits is not None and cell.decimals:  # no p-value is rounded to 0 or 1
            cell = replace(cell, decimals=max(self.digits, min(cell.decimals, 2)))
        return replace(cell, unit=unit)

    def applied(self, report: Report, estimates: Unit) -> Report:
        shown = Report(
            self.name(report.title),
            [(name, self.labels.get(plain(value), value)) for name, value in report.facts],
            [self._section(section, estimates) for section in report.sections],
            [type(note)(self.prose(note)) for note in report.notes],
            report.formula and self.name(report.formula),
        )
        rates = (cell.unit in (Unit.SHARE, Unit.MEAN) for cell in shown.numbers())
        if self.per not in (None, 1) and any(rates):
            rate = f"per {self.per:,.10g}"
            notes = [*shown.notes, Caution(f"Shares and means are given {rate}.")]
            return replace(shown, title=f"{shown.title}, {rate}", notes=notes)
        return shown

    def frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With the names in its text replaced, and its numbers as they are."""
        frame = frame.copy()
        for at, (column, values) in enumerate(frame.items()):
            if values.dtype.kind == "O" and column not in ("flag", "reason", "unit"):
                label = self.prose if column == "answer" else self.name
                names = {v: label(v) for v in set(values) if isinstance(v, str)}
                frame.isetitem(at, [names.get(value, value) for value in values])
        return frame

    def _section(self, section: Section, estimates: Unit) -> Section:
        def cell(value: Cell) -> Cell:
            return self.number(value, estimates) if isinstance(value, Number) else self.name(value)

        def titles(texts: list[str], names: range) -> list[str]:
            return [self.name(text) if at in names else text for at, text in enumerate(texts)]

        named = range(section.repeated or len(section.header), len(section.header))
        header = titles(section.header, named)
        header[: section.stubs] = [self.labels.get(plain(t), t) for t in header[: section.stubs]]
        return replace(
            section,
            heading=self.name(section.heading),
            header=header,
            spanners=titles(section.spanners, named),
            rows=[[cell(value) for value in row] for row in section.rows],
        )

    @cached_property
    def _replacements(self) -> dict[str, str]:
        """By a name without its spaces. A label that holds its own name is not replaced again."""
        done = {label: label for name, label in self.labels.items() if name in label}
        return {"".join(name.split()): label for name, label in {**done, **self.labels}.items()}

    @cached_property
    def _names(self) -> re.Pattern[str]:
        # formulaic respaces a term such as I(a+b), so spaces around a sign do not count.
        names = sorted({*self.labels, *self._replacements.values()}, key=len, reverse=True)
        each = (
            r"\s*".join(map(re.escape, re.findall(r"\w+|\S", name)))
            for name in names
            if "".join(name.split()) in self._replacements and name.strip()
        )
        return re.compile(rf"(?<![\w.])`?(?:{'|'.join(each)})`?(?![\w%]|\.\w)")

    def _label(self, match: re.Match[str]) -> str:
        return self._replacements.get("".join(match[0].strip("`").split()), match[0])


def _by_name(argument: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        example = "{'dem': 'Democrat'}" if argument == "labels" else "{'dem': 'blue'}"
        raise ValueError(f"{argument} must be a dict by name, such as {example}, not {given!r}.")
    return {plain(name): value for name, value in given.items() if plain(name)}


def _checked_colors(colors: dict[str, Any]) -> dict[str, Any]:
    if colors:
        from matplotlib.colors import is_color_like

        for name, color in colors.items():
            if not is_color_like(color):
                raise ValueError(
                    f"{color!r}, given for {name!r}, is no color that matplotlib knows."
                )
    return colors
