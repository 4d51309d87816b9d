"""A whole result, to and from the file's contents."""

from pathlib import Path
from typing import cast

import pandas as pd

from .._archive.packing import pack
from .._archive.record import Tree
from .._archive.unpacking import unpack
from .._estimators import ESTIMATORS
from .._estimators.base.fit import Fit
from .._runtime import Runtime
from ..errors import _warn
from .provenance import Provenance
from .units import read_data, write_data


def write(
    path: Path, fit: Fit, notes: list[str], provenance: Provenance, frame: pd.DataFrame
) -> None:
    data, losses = write_data(fit.data)
    method = next(name for name, estimator in ESTIMATORS.items() if type(fit) is estimator)
    state = fit.write()
    state["estimator"] = {"method": method, **cast(Tree, state["estimator"])}
    tree = {"provenance": provenance.write(frame, losses), "notes": notes, **state, **data}
    pack(tree, path)
    if losses:
        more = f" So it was for {len(losses) - 4:,} more." if len(losses) > 4 else ""
        _warn(
            f"A file holds numbers, text, categories and dates. {' '.join(losses[:4])}{more} "
            "No estimate depends on that."
        )


def read(path: Path, runtime: Runtime) -> tuple[Fit, list[str], Provenance]:
    file = unpack(path)
    estimator, notes = file["estimator"]["method"].lookup(ESTIMATORS), file["notes"].texts()
    data = read_data(file)
    estimates = len(data.outcome_names) * len(data.group_names)
    provenance = Provenance.read(file["provenance"], estimates)
    fit = estimator.read(file, data, runtime)
    file.require(not file.arrays, f"use {next(iter(file.arrays), '')!r}")
    return fit, notes, provenance
