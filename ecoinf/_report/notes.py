"""The ranks of notes, and saying once what is true of several fits.

A `Caution` could change a conclusion, so every exhibit keeps it. A plain note explains a table.
`Routine` notes fold into one line.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from .._messages import Caution, count

Source = TypeVar("Source")

SHORT = 150  # characters of routine notes that are simply joined
QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
_NUMBER = r"(?<![\w.])-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]\d+)?%?(?!\w)"
_ROWS = r" \(index (?:[^()]|\([^()]*\))*\)"
_DETAIL = re.compile(rf"({_ROWS}|{QUOTED}(?:, {QUOTED})*(?: and [\d,]+ more)?|{_NUMBER})")


class Routine(str):
    """A decision that is on record, but that a table's reader need not weigh."""


def ranked(notes: Iterable[str]) -> list[str]:
    """A fit's own notes, which are routine unless they are cautions."""
    return [note if isinstance(note, Caution) else Routine(note) for note in notes]


def distinct(notes: Iterable[str]) -> list[str]:
    """Each note once, at the highest rank that it was given."""
    best: dict[str, str] = {}
    for note in notes:
        best[note] = min(best.get(note, note), note, key=_rank)
    return list(best.values())


def cautions(notes: Iterable[str]) -> list[str]:
    return [note for note in distinct(notes) if isinstance(note, Caution)]


def to_print(notes: Iterable[str], whereabouts: str) -> list[str]:
    """One note for the mark !, the other cautions, explanations, and one line for the rest."""
    ordered = sorted(distinct(notes), key=_rank)
    if len(marks := [note for note in ordered if note.startswith("! ")]) > 1:
        key = Caution(" ".join(["!", *(note[2:] for note in marks)]))
        ordered = [key, *(note for note in ordered if note not in marks)]
    routine = [note for note in ordered if isinstance(note, Routine)]
    line = " ".join(routine)
    if len(line) > SHORT and len(routine) > 1:
        subject = f"{count(len(routine), 'routine note')}, on how the data was read and fitted,"
        line = f"{subject} {whereabouts}."
    return [*ordered[: len(ordered) - len(routine)], *([line] if line else [])]


def _rank(note: str) -> int:
    return 0 if isinstance(note, Caution) else 2 if isinstance(note, Routine) else 1


def merged(
    notes: Mapping[Source, Iterable[str]], describe: Callable[[list[Source]], str]
) -> list[str]:
    """Each note once, led by what ``describe`` calls the sources that have it.

    Notes that differ only in figures and names become one, with ranges and lists in their place.
    The originals then follow as routine notes.
    """
    kinds: dict[object, dict[str, list[Source]]] = defaultdict(lambda: defaultdict(list))
    for source, own in notes.items():
        seen: dict[object, int] = defaultdict(int)  # a source's own notes are never merged
        for note in distinct(own):
            wording = type(note), _wording(note)
            seen[wording] += 1
            kinds[wording, seen[wording]][note].append(source)

    def led(note: str, sources: list[Source]) -> str:
        return f"{lead}: {note}" if (lead := describe(sources)) else str(note)

    found: list[str] = []
    originals: list[str] = []
    for variants in kinds.values():
        rank, whole = type(next(iter(variants))), [led(*pair) for pair in variants.items()]
        if len(variants) == 1 or rank is Routine:
            found += map(rank, whole)
        else:
            sources = [source for source in notes if any(source in s for s in variants.values())]
            found.append(rank(led(_blend(list(variants)), sources)))
            originals += map(Routine, whole)
    return found + originals


def _wording(note: str) -> tuple[str, ...]:
    """What is left without figures, names and plurals."""
    parts = _DETAIL.split(note)
    parts[::2] = [re.sub(r"\b(has|have|is|are|was|were)\b|s\b", "", p) for p in parts[::2]]
    parts[1::2] = [_kind(detail) for detail in parts[1::2]]
    return tuple(parts)


def _kind(detail: str) -> str:
    return "rows" if detail[0] == " " else "names" if detail[0] in "'\"" else "number"


def _blend(variants: Sequence[str]) -> str:
    pieces = []
    for at, options in enumerate(zip(*map(_DETAIL.split, variants))):
        if at % 2 == 0 or len(set(options)) == 1:
            pieces.append(max(options, key=len))
        elif _kind(options[0]) == "number":
            ordered = sorted(options, key=lambda text: float(re.sub("[,%]", "", text)))
            pieces.append(f"{ordered[0]} to {ordered[-1]}")
        elif _kind(options[0]) == "names":
            names = list(dict.fromkeys(re.findall(QUOTED, " ".join(options))))
            is_whole = len(names) <= 8 and not any(text.endswith(" more") for text in options)
            pieces.append(", ".join(names[:8]) + ("" if is_whole else " and others"))
    return "".join(pieces)
