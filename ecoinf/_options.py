"""Checks of the keyword arguments that several functions share."""

from collections.abc import Sequence
from numbers import Integral, Real

from .errors import _warn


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
