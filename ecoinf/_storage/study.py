"""A study to and from a file, which holds each table and each contest's data once."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from .._archive.columns import read_table
from .._archive.container import pack
from .._archive.record import Record, Tree
from .._runtime import Runtime
from .contents import Saved, read_fit, warn_of_losses, write_fit
from .units import read_data, write_data

Pair: TypeAlias = tuple[str, str]  # a contest and a method


def write(
    path: Path, entries: Mapping[Pair, tuple[Saved, pd.DataFrame] | str], alpha: float
) -> None:
    """Each entry is a fit with its estimates, or the cause of its failure."""
    frames: list[pd.DataFrame] = []
    tables, contests, every_loss = [], [], []
    for name in dict.fromkeys(contest for contest, _ in entries):
        own = {method: entry for (contest, method), entry in entries.items() if contest == name}
        data: Tree = {}
        losses: list[str] = []
        if fitted := [entry[0][0].data for entry in own.values() if not isinstance(entry, str)]:
            (data, losses), frame = write_data(fitted[0]), fitted[0].frame
            at = next((at for at, old in enumerate(frames) if _are_same(old, frame)), len(frames))
            if at == len(frames):
                frames.append(frame)
                tables.append({"rows": len(frame), "table": data["table"]})
                every_loss += losses
            data["table"] = at
        fits = [
            {
                "method": method,
                **({"failure": e} if isinstance(e, str) else write_fit(*e[0], e[1], losses)),
            }
            for method, e in own.items()
        ]
        contests.append({"name": name, "data": data or None, "fits": fits})
    provenance = {"versions": {"ecoinf": sys.modules["ecoinf"].__version__}}
    study = {"alpha": float(alpha), "tables": tables, "contests": contests}
    pack({"provenance": provenance, "study": study}, path)
    warn_of_losses(every_loss)


def _are_same(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    try:
        return one.index.identical(other.index) and one.equals(other)
    except (TypeError, ValueError):  # cells that cannot be compared, such as arrays
        return False


def read(record: Record, runtime: Runtime) -> tuple[dict[Pair, Saved | str], float]:
    frames = [read_table(each["table"], each["rows"].integer()) for each in record["tables"].each()]
    entries: dict[Pair, Saved | str] = {}
    for contest in record["contests"].each():
        stored, data = contest["data"], None
        if not stored.is_null:
            data = read_data(stored, frames[stored["table"].integer((0, len(frames) - 1))])
        for fit in contest["fits"].each():
            pair = contest["name"].text(), fit["method"].text()
            fit.require(pair not in entries, "be there once")
            is_fitted = data is not None and fit.get("failure").is_null
            entries[pair] = (
                read_fit(fit, data, runtime) if data and is_fitted else fit["failure"].text()
            )
    contests, methods = ({pair[side] for pair in entries} for side in (0, 1))
    record.require(len(entries) == len(contests) * len(methods), "have each contest by each method")
    record.require(any(not isinstance(entry, str) for entry in entries.values()), "have a fit")
    return entries, record["alpha"].number((1e-12, 1 - 1e-12))
