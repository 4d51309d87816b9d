"""What every result can do: show itself, and export itself."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from .tables import Report

if TYPE_CHECKING:
    from .summary import Summary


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
        return replace(report, notes=[note for note in report.notes if notes or note[0] == "!"])

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self.to_html()
