"""What goes into a Word or Excel file."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from ..layout import Report
from ..style import Style


@dataclass(frozen=True)
class Exhibit:
    report: Report  # as it is shown
    notes: list[str]  # all of them, whole
    frame: Callable[[], pd.DataFrame]
    style: Style


def printable(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


def capitalized(report: Report) -> Report:
    """Our own headings start with a capital. Users' names, and symbols such as t, stay."""

    def titles(texts: list[str], own: int) -> list[str]:
        return [_as_heading(text) if not own or at < own else text for at, text in enumerate(texts)]

    sections = [
        replace(s, header=titles(s.header, s.repeated), spanners=titles(s.spanners, s.repeated))
        for s in report.sections
    ]
    return replace(report, sections=sections)


def _as_heading(text: str) -> str:
    is_words = re.match(r"[a-z]{2,}(?![\w(\[])", text)
    return text[0].upper() + text[1:] if is_words else text
