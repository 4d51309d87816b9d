"""What a file holds, read by saying what each value must be."""

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from .._messages import Caution
from .._types import Array, Range

T = TypeVar("T")
Tree: TypeAlias = dict[str, object]  # what JSON can hold, and arrays
Shape: TypeAlias = tuple[int | None, ...]  # None allows any length

ANY: Range = (-math.inf, math.inf)
NON_NEGATIVE: Range = (0, math.inf)
POSITIVE: Range = (1e-300, math.inf)


class Unreadable(ValueError):
    """Why a file cannot be loaded, as the rest of a sentence that starts with its name."""


def damaged(fault: str) -> Unreadable:
    return Unreadable(f"is damaged or has been altered: {fault}. Use another copy of it.")


@dataclass(frozen=True)
class Record:
    """A value in the JSON. Where an array belongs, the JSON has the name of its file."""

    value: object
    place: str
    arrays: dict[str, Array]  # those that have not been asked for yet

    @classmethod
    def parse(cls, text: bytes, name: str, arrays: dict[str, Array]) -> "Record":
        try:
            return cls(json.loads(text), name, arrays)
        except (ValueError, RecursionError):
            raise damaged(f"{name} is not JSON") from None

    def __getitem__(self, key: str) -> "Record":
        entries = self._of(dict, "an object")
        self.require(key in entries, f"have {key!r}")
        return Record(entries[key], f"{self.place}/{key}", self.arrays)

    def get(self, key: str, default: object = None) -> "Record":
        """An entry that earlier formats lack."""
        value = self._of(dict, "an object").get(key, default)
        return Record(value, f"{self.place}/{key}", self.arrays)

    @property
    def is_null(self) -> bool:
        return self.value is None

    def require(self, condition: object, must: str) -> None:
        if not condition:
            raise damaged(f"{self.place} must {must}")

    def each(self, length: int | None = None) -> list["Record"]:
        items = self._of(list, "a list")
        self.require(length in (None, len(items)), f"have {length} items")
        return [Record(item, f"{self.place}/{at}", self.arrays) for at, item in enumerate(items)]

    def entries(self) -> dict[str, "Record"]:
        return {key: self[key] for key in self._of(dict, "an object")}

    def flag(self) -> bool:
        return self._of(bool, "true or false")

    def text(self) -> str:
        return self._of(str, "text")

    def text_or_none(self) -> str | None:
        return None if self.is_null else self.text()

    def texts(self) -> list[str]:
        items = self._of(list, "a list")
        self.require(all(type(item) is str for item in items), "hold only text")
        return list(items)

    def notes(self) -> list[str]:
        """As `write_notes` gave them."""
        return [
            Caution(each["caution"].text()) if isinstance(each.value, dict) else each.text()
            for each in self.each()
        ]

    def choice(self, choices: Collection[str]) -> str:
        self.require(self.text() in choices, f"be one of {', '.join(choices)}")
        return self.text()

    def lookup(self, choices: Mapping[str, T]) -> T:
        return choices[self.choice(choices)]

    def integer(self, within: Range = NON_NEGATIVE) -> int:
        value = self._of(int, "a whole number")
        self.require(within[0] <= value <= within[1], f"be from {within[0]} to {within[1]}")
        return value

    def number(self, within: Range = ANY, null: float | None = None) -> float:
        """A finite number. ``null`` is what stands for a null, where there may be one."""
        if self.is_null and null is not None:
            return null
        value = self.value if type(self.value) is int else self._of(float, "a number")
        is_within = max(within[0], -1e300) <= value <= min(within[1], 1e300)
        self.require(is_within, f"be finite and from {within[0]:g} to {within[1]:g}")
        return float(value)

    def array(self, shape: Shape, kinds: str) -> Array:
        # An array serves once, or a small file could stand for any amount of data.
        self.require(self.text() in self.arrays, "name an array of its own")
        array = self.arrays.pop(self.text())
        fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape))
        wanted = " × ".join("any" if length is None else str(length) for length in shape)
        self.require(fits, f"have the shape {wanted}, not {array.shape}")
        self.require(array.dtype.kind in kinds, f"not have the type {array.dtype}")
        return array

    def numbers(self, *shape: int | None, within: Range = ANY) -> Array:
        array = self.array(shape, "f")
        low, high = max(within[0], -1e300), min(within[1], 1e300)
        is_within = not array.size or low <= float(array.min()) <= float(array.max()) <= high
        self.require(is_within, f"be finite and from {within[0]:g} to {within[1]:g}")
        return array

    def codes(self, length: int | None, count: int, lowest: int = 0) -> Array:
        """Positions among so many things."""
        codes = self.array((length,), "i")
        is_within = not len(codes) or lowest <= int(codes.min()) <= int(codes.max()) < count
        self.require(is_within, f"be from {lowest} to {count - 1}")
        return codes.astype(np.intp, copy=False)

    def _of(self, kind: type[T], name: str) -> T:
        if type(self.value) is not kind:
            raise damaged(f"{self.place} must be {name}")
        return self.value


def write_notes(notes: list[str]) -> list[object]:
    return [{"caution": str(note)} if isinstance(note, Caution) else note for note in notes]


def finite_or_null(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
