"""Single values as JSON: labels, the names of an index, and the constants in a formula."""

import datetime
import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np
import pandas as pd

from .record import Record, damaged

DEEPEST = 20
FROM_TEXT: dict[str, Callable[[str], object]] = {
    "number": float,
    "decimal": Decimal,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "datetime": pd.Timestamp,
    "bytes": bytes.fromhex,
}
FROM_ITEMS: dict[str, Callable[..., object]] = {
    "tuple": tuple,
    "list": list,
    "set": set,
    "mapping": dict,
    "array": np.array,
}


class Unstorable(TypeError):
    """The format has no place for such a value."""


def write_cell(value: object, depth: int = 0) -> object:
    """What JSON has is written as it is, and anything else as ``{its kind: text or items}``."""
    if isinstance(value, np.bool_ | np.integer | np.floating | np.str_):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": str(value)}
    if type(value) in (bool, int, float, str):  # a subclass, such as an enum, prints otherwise
        return value
    if isinstance(value, Decimal):
        return {"decimal": str(value)}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    for kind in (datetime.datetime, datetime.date, datetime.time):
        if isinstance(value, kind):
            return {kind.__name__: value.isoformat()}
    if isinstance(value, np.ndarray) and not (value.ndim and all(map(np.isscalar, value.flat))):
        raise Unstorable
    if isinstance(value, tuple | list | set | dict | np.ndarray) and depth < DEEPEST:
        items = value.items() if isinstance(value, dict) else value
        written = [write_cell(item, depth + 1) for item in items]
        if isinstance(value, set):
            return {"set": sorted(written, key=repr)}
        names = {tuple: "tuple", list: "list", dict: "mapping", np.ndarray: "array"}
        return {next(name for kind, name in names.items() if isinstance(value, kind)): written}
    raise Unstorable


def read_cell(record: Record, depth: int = 0) -> object:
    if not isinstance(record.value, dict | list):
        return record.value
    entries = record.entries()
    record.require(len(entries) == 1 and depth <= DEEPEST, "be one value")
    ((kind, content),) = entries.items()
    record.require(kind in FROM_TEXT or kind in FROM_ITEMS, "be of a known kind")
    try:
        if kind in FROM_TEXT:
            return FROM_TEXT[kind](content.text())
        return FROM_ITEMS[kind]([read_cell(item, depth + 1) for item in content.each()])
    except (ValueError, TypeError, ArithmeticError):
        raise damaged(f"{record.place} must be a {kind}") from None
