"""The errors and the warning that ecoinf raises."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

__all__ = ["DataError", "EcoinfWarning", "FormulaError"]

_PACKAGE = os.path.dirname(__file__) + os.sep
_EVALUATE = "If you trust the file, load it with ecoinf.load(path, evaluate=True)."
_HELD: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


class FormulaError(ValueError):
    """A formula or contrast cannot be read, or would not mean what it seems to."""


class DataError(ValueError):
    """The data cannot be used as it is; the message says what to change."""


class EcoinfWarning(UserWarning):
    """Something was found that can change a conclusion."""


@contextmanager
def _holding_warnings() -> Iterator[list[str]]:
    """Collect our warnings instead of giving them. Unlike catch_warnings, threads may do so."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def _warn(message: str) -> None:
    """Warn, pointing at the caller's own line however deep in the package we are."""
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EcoinfWarning, stacklevel=level)
