"""What every result can do: show itself, export itself, and pass its notes and style on."""

import copy
import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

import pandas as pd

from .._types import Axes, Colors, FilePath
from . import notes as ranks
from .cells import Unit
from .layout import Report
from .office import Exhibit, write_excel, write_word
from .plots import canvas
from .rendering import as_html, as_latex, as_text
from .style import Style

if TYPE_CHECKING:
    from .summary import Summary

Result = TypeVar("Result", bound="Presented")


class Presented(ABC):
    _style = Style()
    _unit = Unit.AMOUNT  # of its estimates
    _inherited: Sequence[str] = ()  # the notes of what it was made from, with their ranks
    _titles: Mapping[str, str] = {}  # words of ours that it shows, with the names they stand for

    def __init_subclass__(cls) -> None:
        for name, method in list(vars(cls).items()):
            if name.startswith("plot"):
                setattr(cls, name, _in_style(method))

    @abstractmethod
    def summary_frame(self) -> pd.DataFrame:
        """The numbers as a tidy frame."""

    @abstractmethod
    def _report(self) -> Report: ...

    @property
    def notes(self) -> list[str]:
        """Every note, whole, those of the fit included. Tables fold the routine ones."""
        return ranks.distinct([*self._inherited, *self._report().notes])

    def summary(self) -> "Summary":
        """A statsmodels ``Summary``, with ``as_text()``, ``as_html()`` and ``as_latex()``."""
        return self._summary(self._report())

    def format(
        self,
        labels: Mapping[Any, str] | None = None,
        digits: int | None = None,
        per: float | None = None,
        *,
        colors: Colors | None = None,
    ) -> Self:
        """The same result, shown another way. So is whatever is then made from it.

        Tables, notes, plots and files change. Frames, ``params`` and the names by which you ask
        for things do not.

        Args:
            labels: What to call outcomes, groups, contests, methods and areas, by their names.
            digits: The number of decimals.
            per: Show shares and means as rates per so many, such as 100_000; 1 gives proportions.
            colors: Colors for plots, by the names of outcomes, groups or methods.
        """
        result = copy.copy(self)
        result._style = self._style.updated(labels, digits, per, colors)
        return result

    def to_html(self, *, notes: bool = True) -> str:
        """The summary as HTML. Without ``notes``, only flags and cautions stay."""
        return as_html(self._shown(self._report(), notes))

    def to_latex(self, *, notes: bool = True) -> str:
        """The summary as LaTeX that needs no package; ``notes`` is as in `to_html`."""
        return as_latex(self._shown(self._report(), notes))

    def to_docx(
        self, path: FilePath, *more: "Presented", title: str | None = None, notes: bool = True
    ) -> None:
        """Write a Word file. It needs the extra ``office``.

        Args:
            path: The file, which is replaced.
            more: Other results, to follow in the same file. They take this one's labels too.
            title: In place of this result's own.
            notes: As in `to_html`.
        """
        write_word(self._exhibits(more, title, notes, "are not shown"), path)

    def to_excel(
        self, path: FilePath, *more: "Presented", title: str | None = None, notes: bool = True
    ) -> None:
        """Write an Excel file, with arguments as in `to_docx`.

        Each result has a sheet with its table and one with its `summary_frame`. A last sheet has
        every note. Numbers are numbers, and names are never formulas.
        """
        write_excel(self._exhibits(more, title, notes, "are on the sheet Notes"), path)

    def __repr__(self) -> str:
        return as_text(self._shown(self._report()))

    def _repr_html_(self) -> str:
        return self.to_html()

    def _passed_on(self, result: Result) -> Result:
        """Every result that is made from this one goes through here."""
        result._style = self._style
        result._inherited = [*self._inherited, *result._inherited]
        if "_unit" not in vars(result):
            result._unit = self._unit
        return result

    def _whole_report(self) -> Report:
        """For a file, which has room for more rows than a screen."""
        return self._report()

    def _data_sheet(self) -> pd.DataFrame:
        return self.summary_frame()

    def _summary(self, report: Report) -> "Summary":
        from .summary import Summary

        return Summary(self._shown(report))

    def _shown(
        self, report: Report, notes: bool = True, whereabouts: str = "are in .notes"
    ) -> Report:
        report = replace(report, notes=[*report.notes, *self._inherited])
        report = self._style.with_titles(self._titles).applied(report, self._unit)
        kept = ranks.to_print(report.notes, whereabouts) if notes else ranks.cautions(report.notes)
        return replace(report, notes=kept)

    def _exhibits(
        self, more: Sequence["Presented"], title: str | None, notes: bool, whereabouts: str
    ) -> list[Exhibit]:
        exhibits: list[Exhibit] = []
        for result in (self, *more):
            if not isinstance(result, Presented):
                raise ValueError(f"After the path come other results, not {type(result).__name__}.")
            result = result.format({**self._style.labels, **result._style.labels})
            report, style = result._whole_report(), result._style
            prose = style.with_titles(result._titles).prose
            every = [type(note)(prose(note)) for note in (*report.notes, *result._inherited)]
            shown = result._shown(report, notes, whereabouts)
            if title is not None and not exhibits:
                shown = replace(shown, title=str(title))
            exhibits.append(Exhibit(shown, ranks.distinct(every), result._data_sheet, style))
        return exhibits


class Flagged(Presented):
    """A result whose rows may carry a reason to distrust them."""

    _frame: pd.DataFrame  # its last column is ``flag``
    _labels: pd.Index | None = None  # if they are not the frame's index

    @property
    def flags(self) -> pd.Series:
        """A short reason to distrust each row of `summary_frame`, or ``""``."""
        flags = self._frame["flag"].copy()
        return flags if self._labels is None else flags.set_axis(self._labels)

    def summary_frame(self, *, flags: bool = False) -> pd.DataFrame:
        """The numbers as a tidy frame. With ``flags``, a last column ``flag`` holds `flags`."""
        return self._frame.copy() if flags else self._frame.drop(columns="flag")

    def _data_sheet(self) -> pd.DataFrame:
        return self.summary_frame(flags=True)


def _in_style(plot: Callable[..., Axes]) -> Callable[..., Axes]:
    """Every plot uses its result's style, takes ``colors``, and has the cautions for a caption."""

    @functools.wraps(plot)
    def styled(
        self: Presented,
        *args: object,
        colors: Mapping[Hashable, object] | None = None,
        caption: bool = True,
        **kwargs: object,
    ) -> Axes:
        with canvas.using(self._style.updated(colors=colors).with_titles(self._titles)):
            ax = plot(self, *args, **kwargs)
            if caption:
                is_ours = not any(given is ax for given in (*args, *kwargs.values()))
                canvas.caption_cautions(ax, ranks.cautions(self._inherited), is_ours)
        return ax

    own, added = inspect.signature(plot), inspect.signature(styled, follow_wrapped=False).parameters
    parameters = [*own.parameters.values(), added["colors"], added["caption"]]
    styled.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    return styled
