"""Finding the outcomes, groups and contests that a user names."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from ._messages import check_choice


def plain(name: object) -> str:
    """The text by which names are matched: 99, 99.0 and " 99" are one name."""
    if isinstance(name, tuple):  # an area by several columns
        return ", ".join(map(plain, name))
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    return unicodedata.normalize("NFKC", str(name)).strip()


def find(name: object, names: Iterable[str]) -> str | None:
    names = list(names)
    if str(name) in names:
        return str(name)
    return next((known for known in names if plain(known) == plain(name)), None)


def require(argument: str, name: object, names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    found = find(name, distinct)
    check_choice(argument, name if found is None else found, distinct)
    return str(found)


def listed(names: Any) -> list[Any]:
    """One name, several or None, as a list."""
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def spelled(given: Any, names: Sequence[str]) -> list[str]:
    """The given names as the fit spells them. Unknown ones stay, for the caller to refuse."""
    return [find(name, names) or str(name) for name in listed(given)]
