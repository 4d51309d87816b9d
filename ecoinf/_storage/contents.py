"""A whole result, to and from the file's contents."""

from pathlib import Path

import pandas as pd

from .._archive.packing import pack
from .._archive.record import Record, Tree
from .._archive.unpacking import unpack
from .._core.regression.fitted import Regression
from .._design.prepare import Prepared
from .._estimators import ESTIMATORS
from .._estimators.base.fit import Fit
from .._estimators.calibrated import Calibrated
from .._runtime import Runtime
from ..errors import _warn
from .posterior import read_calibrated, write_calibrated
from .provenance import Provenance
from .regression import read_regression, write_regression
from .units import read_data, write_data


def write(
    path: Path, fit: Fit, notes: list[str], provenance: Provenance, frame: pd.DataFrame
) -> None:
    data, losses = write_data(fit.data)
    tree = {
        "provenance": provenance.write(frame, losses),
        "notes": notes,
        "estimator": _write_estimator(fit),
        "regression": write_regression(fit.regression),
        **data,
    }
    pack(tree, path)
    if losses:
        more = f" So it was for {len(losses) - 4:,} more." * (len(losses) > 4)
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
    regression = read_regression(file["regression"], data, runtime)
    fit = _read_estimator(file["estimator"], estimator, data, regression, runtime)
    file.require(not file.arrays, f"use {next(iter(file.arrays), '')!r}")
    return fit, notes, provenance


def _write_estimator(fit: Fit) -> Tree:
    method = next(name for name, estimator in ESTIMATORS.items() if type(fit) is estimator)
    if isinstance(fit, Calibrated):
        return {"method": method, **write_calibrated(fit)}
    return {"method": method, **{name: getattr(fit, name) for name in fit.saved}}


def _read_estimator(
    record: Record, estimator: type[Fit], data: Prepared, regression: Regression, runtime: Runtime
) -> Fit:
    if estimator is Calibrated:
        return read_calibrated(record, data, regression, runtime)
    units, outcomes = data.outcomes.shape
    lengths = {"units": units, "outcomes": outcomes, "groups": data.design.groups}
    arrays = {
        name: record[name].numbers(*(lengths[axis] for axis in axes))
        for name, axes in estimator.saved.items()
    }
    return estimator(data, regression, runtime, **arrays)
