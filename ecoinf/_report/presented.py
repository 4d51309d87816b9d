"""What every result can do: show itself, and export itself."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from .rendering import Report

if TYPE_CHECKING:
    from .summary import Summary

KEPT = ("!", "Caution:")  # the notes that even a bare table carries


def as_summary(report: Report) -> "Summary":
    from .summary import Summary

    return Summary(report)


class Presented(ABC):
    @abstractmethod
    def summary_frame(self) -> pd.DataFrame:
        """The numbers as a tidy frame."""

    @abstractmethod
    def _report(self) -> Report: ...

    def summary(self) -> "Summary":
        """A statsmodels ``Summary``, with ``as_text()``, ``as_html()`` and ``as_latex()``."""
        return as_summary(self._report())

    def to_html(self, *, notes: bool = True) -> str:
        """The summary as HTML, with or without its notes."""
        return self._exported(notes).html()

    def to_latex(self, *, notes: bool = True) -> str:
        """The summary as LaTeX that needs no package, with or without its notes."""
        return self._exported(notes).latex()

    def _exported(self, notes: bool) -> Report:
        report = self._report()  # a table never leaves without the meaning of its marks
        return replace(
            report, notes=[note for note in report.notes if notes or note.startswith(KEPT)]
        )

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self.to_html()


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
