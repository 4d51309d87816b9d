"""Wording shared by errors and notes, and the log of decisions made while reading input."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .errors import _warn

SHOWN = 5


@dataclass
class Log:
    notes: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def warn(self, message: str) -> None:
        """For what can change a conclusion. It stays in the notes, since warnings scroll away."""
        if message not in self.notes:
            self.notes.append(message)
            _warn(message)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(names: Iterable[Any], most: int = 8) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(str(name)) for name in names[:most]) + more


def show(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 1e4 <= abs(float(value)) < 1e15 else f"{value:.4g}"
    if isinstance(value, tuple):
        return "(" + ", ".join(map(show, value)) + ")"
    return repr(str(value)) if isinstance(value, str) else str(value)


def rows(index: pd.Index, mask: np.ndarray, values: Any = None) -> str:
    """Name the first few flagged rows by their index labels: ``2 rows (3: -1, 8: -2)``."""
    positions = np.flatnonzero(mask)
    items = [
        show(index[at]) if values is None else f"{show(index[at])}: {show(values[at])}"
        for at in positions[:SHOWN]
    ]
    more = ", ..." if len(positions) > SHOWN else ""
    return f"{count(len(positions), 'row')} (index {', '.join(items)}{more})"
