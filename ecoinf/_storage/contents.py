"""A whole result to and from a file, with how it came about and what it said then."""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Self, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from .._archive.cells import read_cell, write_cell
from .._archive.container import pack, unpack
from .._archive.record import Record, Tree, Unreadable, write_notes
from .._design.prepare import Prepared
from .._estimators import ESTIMATORS
from .._estimators.base.fit import Fit, FitOptions
from .._estimators.base.known import Known
from .._messages import Caution, quoted
from .._runtime import Runtime
from .._types import Array
from ..errors import _warn
from .units import read_data, write_data

T = TypeVar("T")

LIBRARIES = ("ecoinf", "numpy", "scipy", "pandas", "formulaic")
REPORTED = ("estimate", "std_err", "ci_lower", "ci_upper")
NOTICEABLE = 1e-4  # standard errors; other machines round differently


@dataclass(frozen=True)
class Provenance:
    options: dict[str, object]
    versions: dict[str, str]
    reported: Array | None = None  # estimates × REPORTED, when the result was first saved
    losses: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()  # since then; found on each loading, and so never saved

    @classmethod
    def of(cls, options: FitOptions) -> Self:
        given = {each.name: getattr(options, each.name) for each in fields(options)}
        del given["runtime"]  # no result depends on it
        versions = {name: sys.modules[name].__version__ for name in LIBRARIES}
        if options.learner is not None:
            given["learner"] = " ".join(repr(options.learner).split())
            versions["scikit-learn"] = sys.modules["sklearn"].__version__
        return cls({name: _described(value) for name, value in given.items()}, versions)

    def shown(self, frame: pd.DataFrame) -> dict[str, object]:
        if self.reported is not None:
            frame = frame.assign(**dict(zip(REPORTED, self.reported.T.copy())))
        options, versions = dict(self.options), dict(self.versions)
        return {
            "options": options,
            "versions": versions,
            "reported": frame,
            "losses": [*self.losses],
        }

    def write(self, frame: pd.DataFrame, losses: list[str]) -> Tree:
        reported = frame[list(REPORTED)].to_numpy() if self.reported is None else self.reported
        return {
            "versions": self.versions,
            "options": {name: write_cell(value) for name, value in self.options.items()},
            "reported": np.ascontiguousarray(reported),
            "losses": [*self.losses, *losses],
        }

    @classmethod
    def read(cls, record: Record, estimates: int) -> Self:
        record["versions"]["ecoinf"].text()
        return cls(
            {name: read_cell(value) for name, value in record["options"].entries().items()},
            {name: value.text() for name, value in record["versions"].entries().items()},
            record["reported"].array((estimates, len(REPORTED)), "f"),
            tuple(record["losses"].texts()),
        )

    def compared(self, frame: pd.DataFrame) -> Self:
        """Warns if ``frame``, the estimates as this release computes them, is not as reported."""
        assert self.reported is not None
        now, then = frame[list(REPORTED)].to_numpy(), self.reported
        scales = np.abs(np.nan_to_num(now))
        allowed = NOTICEABLE * scales[:, [1]] + 1e-9 * scales.max()
        with np.errstate(invalid="ignore"):  # infinite limits
            changed = (np.isnan(now) != np.isnan(then)) | (np.abs(now - then) > allowed)
        if not changed.any():
            return self
        row, column = np.argwhere(changed)[0]
        change = (
            f"The results for {quoted(frame.index[changed.any(axis=1)], 4)} differ from those "
            f"that ecoinf {self.versions['ecoinf']} saved: the first one's {REPORTED[column]} "
            f"was {then[row, column]:.6g} and is now {now[row, column]:.6g}. "
            "provenance['reported'] has the saved ones."
        )
        _warn(change)
        return replace(self, changes=(change,))


def _described(value: object) -> object:
    """An option as plain data. Values for each row are stored where they are used."""
    if isinstance(value, Known):
        pairs = zip(value.labels, value.values.tolist(), value.std_errs.tolist())
        return {label: (number, std_err) for label, number, std_err in pairs}
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, dict):
        return {str(key): _described(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and len(value) == 2:
        return [_described(item) for item in value]
    return str(value) if np.isscalar(value) else "(given as values)"


Saved: TypeAlias = tuple[Fit, list[str], Provenance]  # with its notes


def write(
    path: Path, fit: Fit, notes: list[str], provenance: Provenance, frame: pd.DataFrame
) -> None:
    data, losses = write_data(fit.data)
    pack({**write_fit(fit, notes, provenance, frame, losses), **data}, path)
    warn_of_losses(losses)


def write_fit(
    fit: Fit, notes: list[str], provenance: Provenance, frame: pd.DataFrame, losses: list[str]
) -> Tree:
    """All but the data. ``losses`` are what was lost of the user's frame."""
    method = next(name for name, estimator in ESTIMATORS.items() if type(fit) is estimator)
    state = fit.write()
    state["estimator"] = {"method": method, **cast(Tree, state["estimator"])}
    return {"provenance": provenance.write(frame, losses), "notes": write_notes(notes), **state}


def warn_of_losses(losses: list[str]) -> None:
    if losses:
        more = f" So it was for {len(losses) - 4:,} more." if len(losses) > 4 else ""
        _warn(
            f"A file holds numbers, text, categories and dates. {' '.join(losses[:4])}{more} "
            "No estimate depends on that."
        )


def read(path: Path, reader: Callable[[Record], T]) -> T:
    file = unpack(path)
    try:
        contents = reader(file)
        file.require(not file.arrays, f"use {next(iter(file.arrays), '')!r}")
        return contents
    except Unreadable:
        # The checksums held, so a later release may just have written more than this one knows.
        theirs = file["provenance"]["versions"]["ecoinf"].text()
        ours = sys.modules["ecoinf"].__version__
        if _release(theirs) <= _release(ours):
            raise
        raise Unreadable(
            f"was saved by ecoinf {theirs[:20]}, which is newer than this one ({ours}), and holds "
            "something that this one cannot read. Upgrade ecoinf."
        ) from None


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d{1,9}", version)[:3]]


def read_result(file: Record, runtime: Runtime) -> Saved:
    fit, notes, provenance = read_fit(file, read_data(file), runtime)
    if file["input"].get("excess").is_null:  # format 1, where any note may be a caution
        notes = [Caution(note) for note in notes]
    return fit, notes, provenance


def read_fit(record: Record, data: Prepared, runtime: Runtime) -> Saved:
    estimator, notes = record["estimator"]["method"].lookup(ESTIMATORS), record["notes"].notes()
    estimates = len(data.outcome_names) * len(data.group_names)
    provenance = Provenance.read(record["provenance"], estimates)
    return estimator.read(record, data, runtime), notes, provenance
