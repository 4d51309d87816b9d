"""The errors and the warning that ecoinf raises."""

import os
import sys
import warnings

__all__ = ["DataError", "EcoinfWarning", "FormulaError"]

_PACKAGE = os.path.dirname(__file__) + os.sep


class FormulaError(ValueError):
    """A formula or contrast cannot be read, or would not mean what it seems to."""


class _Unevaluated(FormulaError):
    """A loaded result needs its formula to be run, and the user has not asked for that."""


class DataError(ValueError):
    """The data cannot be used as it is; the message says what to change."""


class EcoinfWarning(UserWarning):
    """Something was found that can change a conclusion."""


def _warn(message: str) -> None:
    """Warn, pointing at the caller's own line however deep in the package we are."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EcoinfWarning, stacklevel=level)
