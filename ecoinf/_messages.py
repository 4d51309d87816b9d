"""Wording shared by errors and notes, checks of common arguments, and the log of decisions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .errors import _warn

SHOWN = 5


class Caution(str):
    """A note that could change a conclusion, so that every exhibit keeps it."""


@dataclass
class Log:
    notes: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def caution(self, message: str) -> None:
        """For a decision, such as one that the user asked for, that every reader should know of."""
        self.note(Caution(message))

    def warn(self, message: str) -> None:
        """For what is probably wrong. It stays in the notes, since warnings scroll away."""
        if message not in self.notes:
            self.notes.append(Caution(message))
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


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}, not {value!r}.")


def check_alpha(alpha: object) -> None:
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 for 95% intervals), not {alpha!r}.")
    if alpha in (0.9, 0.95, 0.99):
        _warn(
            f"alpha={alpha} gives {1 - alpha:.0%} intervals. For {alpha:.0%}, use {1 - alpha:.2f}."
        )


def check_count(name: str, value: object, least: int, error: type[ValueError] = ValueError) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise error(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
