"""Reading labels, in one way for factors, clusters and areas."""

import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._messages import Log
from ..._types import Array
from ...errors import DataError


@dataclass(frozen=True)
class Labels:
    name: str
    codes: Array  # each row's position among the levels, or -1 where it is missing or blank
    levels: list[Hashable]  # as the user has them: in a categorical's order, or else sorted


def read_labels(series: pd.Series, name: str, log: Log) -> Labels:
    """Cells that differ only in spacing, encoding or type are one level."""
    codes, cells = distinct(series, name)
    texts = [label(cell) for cell in cells]
    first: dict[str, Hashable] = {}
    for text, cell in zip(texts, cells):
        if text is not None:
            first.setdefault(text, cell.strip() if isinstance(cell, str) else cell)
    if len(first) < len(texts) - texts.count(None):
        log.note(f"Levels of {name!r} that differ only in spacing, encoding or type were merged.")
    _flag_spellings(list(first), name, log)
    if isinstance(series.dtype, pd.CategoricalDtype):
        order = [text for text in dict.fromkeys(map(label, series.cat.categories)) if text in first]
    else:
        try:
            order = sorted(first, key=first.__getitem__)  # type: ignore[arg-type]
        except TypeError:
            order = sorted(first)
    position: dict[str | None, int] = {text: code for code, text in enumerate(order)}
    recoded = np.array([position.get(text, -1) for text in [*texts, None]])[codes]
    return Labels(name, recoded, [first[text] for text in order if text])


def label(cell: object) -> str | None:
    """The text by which a cell is matched with others; None for a blank."""
    if type(cell) is not str and isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))  # one missing value turns a column of codes into floats
    return unicodedata.normalize("NFKC", str(cell)).strip() or None


def distinct(series: pd.Series, name: str) -> tuple[Array, Array]:
    try:
        codes, cells = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise DataError(f"{name!r} holds lists or other objects, not one value a row.") from None
    return codes, np.asarray(cells.astype(object))


def _flag_spellings(texts: list[str], name: str, log: Log) -> None:
    spellings: dict[str, str] = {}
    for text in texts:
        other = spellings.setdefault(" ".join(text.casefold().rstrip(".").split()), text)
        if other != text:
            log.warn(
                f"{name!r} has the levels {other!r} and {text!r}, which are kept apart. If they "
                "are one level, spell it one way."
            )
            return
