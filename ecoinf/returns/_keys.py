"""Deciding which keys of two tables are the same, and which are only alike."""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher

import numpy as np
import pandas as pd
from pandas.api import types

from .._types import Array
from ._columns import combined, first_rows

NEAR = 0.75  # difflib's ratio, for a near miss
MOST_SUGGESTED = 1000  # unmatched keys for which one is sought
NEIGHBORS = 8  # on each side of a key, in alphabetical order
END = "\0"  # Keys are joined into one text, which is much quicker to rewrite than each in turn.


def words(texts: Iterable[str]) -> list[list[str]]:
    return [text.split() for text in _split(_spaced(_joined(texts)))]


def _joined(cells: Iterable[object]) -> str:
    texts = ["", *map(str, cells), ""]
    text = END.join(texts)
    if text.count(END) >= len(texts):
        text = END.join(each.replace(END, " ") for each in texts)
    return unicodedata.normalize("NFKC", text).replace(f".0{END}", END)  # 7.0 is 7


def _split(text: str) -> list[str]:
    return text.split(END)[1:-1]


def _spaced(text: str) -> str:
    """In lower case, with a space for anything but a letter, an accent or a digit."""
    marks = [c for c in set(text) - {END} if unicodedata.category(c)[0] not in "LMN"]
    return text.casefold().translate(dict.fromkeys(map(ord, marks), " "))


def _loose(text: str) -> str:
    """Without case, punctuation or leading zeros. Numbers stay apart: 1-11 is not 11-1."""
    text = re.sub(r"0(?<!\d0)0*(?=\d)", "", _spaced(text))
    text = re.sub(r"\0 *(?:0 +)+(?=\d)", END, text)
    return re.sub(r" (?<=\d ) *(?=\d)", ".", text).replace(" ", "")


@dataclass(frozen=True)
class Pairs:
    partner: Array  # for each row on the left, its row on the right, or -1
    respelled: Array  # whether the two differ in how they are written


def distinct(keys: pd.DataFrame) -> tuple[Array, pd.DataFrame]:
    """Each row's position among the distinct rows, and those rows."""
    codes = combined((pd.factorize(values)[0] for _, values in keys.items()), len(keys))
    return codes, keys.iloc[first_rows(codes)]


def pair(left: pd.DataFrame, right: pd.DataFrame) -> Pairs:
    """Pair rows of distinct keys: equal ones, then under ever looser spellings.

    A spelling pairs two rows only if no third row, on either side, shares it. A key with a
    missing part pairs with nothing.
    """
    partner, respelled = np.full(len(left), -1), np.zeros(len(left), dtype=bool)
    is_free = np.concatenate([keys.notna().all(axis=1).to_numpy() for keys in (left, right)])
    levels = [_spellings(left.iloc[:, at], right.iloc[:, at]) for at in range(left.shape[1])]
    for stage, parts in enumerate(zip(*levels)):
        codes = combined(parts, len(is_free))
        ours, theirs = codes[: len(left)], codes[len(left) :]
        sides = (np.bincount(side, minlength=codes.max() + 1) for side in (ours, theirs))
        is_unique = (next(sides) == 1) & (next(sides) == 1)
        row_of = np.zeros(len(is_unique), dtype=np.intp)
        row_of[theirs] = np.arange(len(right))
        found = is_unique[ours] & is_free[: len(left)] & is_free[len(left) + row_of[ours]]
        partner[found], respelled[found] = row_of[ours[found]], stage > 0
        is_free[: len(left)][found] = is_free[len(left) + partner[found]] = False
        if not is_free[: len(left)].any() or not is_free[len(left) :].any():
            break
    return Pairs(partner, respelled)


def _spellings(left: pd.Series, right: pd.Series) -> Iterator[Array]:
    """Codes for one column of the key, left rows then right, under four ever looser spellings."""
    (ours, our_cells), (theirs, their_cells) = pd.factorize(left), pd.factorize(right)
    rows = np.concatenate([ours, np.where(theirs < 0, -1, theirs + len(our_cells))])
    sides = our_cells.tolist(), their_cells.tolist()
    cells = sides[0] + sides[1]

    def coded(values: list[object] | list[str]) -> Array:
        return np.append(pd.factorize(np.fromiter(values, object, len(values)))[0], -1)[rows]

    def coded_text(texts: list[str]) -> Array:
        split = _split(texts[0]) + _split(texts[1])
        if "" in split:  # keys of nothing but marks
            split = [new or str(old) for new, old in zip(split, cells)]
        return coded(split)

    yield (codes := coded(cells))
    if all(types.is_numeric_dtype(side.dtype) for side in (left, right)):
        yield from (codes, codes, codes)
        return
    written = [_joined(side) for side in sides]
    yield coded_text(written)
    loose = [_loose(text) for text in written]
    yield (codes := coded_text(loose))
    # 12-034 is 12034 only if one table never puts a mark between numbers. 1.1 is never 11.
    if ("." in loose[0]) != ("." in loose[1]) and not re.search(r"\0\d+\.\d+\0", "".join(written)):
        codes = coded_text([_loose(_spaced(text).replace(" ", "")) for text in written])
    yield codes


def near_misses(left: pd.DataFrame, right: pd.DataFrame) -> list[tuple[int, int]]:
    """For the first rows on the left, the most similar row on the right, if one is near.

    Only a key's neighbors in alphabetical order, read from either end, are compared with it.
    """
    ours, theirs = _loose_rows(left.head(MOST_SUGGESTED)), _loose_rows(right)
    candidates: list[set[int]] = [set() for _ in ours]
    for step in (1, -1):
        texts = [END.join(part[::step] for part in key) for key in theirs]
        order = sorted(range(len(texts)), key=texts.__getitem__)
        for found, key in zip(candidates, ours):
            at = bisect_left(order, END.join(part[::step] for part in key), key=texts.__getitem__)
            found.update(order[max(0, at - NEIGHBORS) : at + NEIGHBORS])
    pairs = []
    for row, (key, found) in enumerate(zip(ours, candidates)):
        scores = {at: min(map(_similarity, key, theirs[at])) for at in sorted(found)}
        if scores and max(scores.values()) >= NEAR:
            pairs.append((row, max(scores, key=scores.__getitem__)))
    return pairs


def _loose_rows(keys: pd.DataFrame) -> list[tuple[str, ...]]:
    return list(zip(*(_split(_loose(_joined(values.tolist()))) for _, values in keys.items())))


def _similarity(one: str, other: str) -> float:
    short, long = sorted((one, other), key=len)
    if short == long:
        return 1
    is_longer_number = short[-1:].isdigit() and long[len(short) :][:1].isdigit()
    is_start = bool(short) and long.startswith(short) and not is_longer_number  # 5 and 5A
    if not is_start and not re.search(r"[^\d.]", one + other):
        return 0  # numbers that look alike are not near
    return max(SequenceMatcher(None, one, other).ratio(), NEAR if is_start else 0)
