"""Gathering arrays, frames and patsy matrices into one frame, to be read like any other."""

import numpy as np
import pandas as pd

from ..errors import DataError
from .formula.expressions import Expression, lookup
from .formula.parsing import Specification, check_roles
from .reading.frames import Foreign, align, as_frame, as_series, as_table, mismatch, unmasked


def gather(
    outcomes: Foreign, groups: Foreign, covariates: Foreign
) -> tuple[Specification, pd.DataFrame]:
    given = {"outcomes": outcomes, "groups": groups, "covariates": covariates}
    if covariates is None:
        del given["covariates"]
    frames = {role: _frame(value, role) for role, value in given.items()}
    labeled = [role for role, value in given.items() if isinstance(value, pd.Series | pd.DataFrame)]
    index = frames[labeled[0] if labeled else "outcomes"].index
    for role, frame in frames.items():
        if len(frame) != len(index):
            if role in labeled and not isinstance(frame.index, pd.RangeIndex):
                raise mismatch(frame.index, index, role)
            raise DataError(
                f"There are {len(frame):,} rows of {role} but {len(index):,} of "
                f"{labeled[0] if labeled else 'outcomes'}. Give one row for each unit in all."
            )
        frames[role] = align(frame, index, role) if role in labeled else frame.set_axis(index)
    parts = {role: [lookup(name) for name in frame.columns] for role, frame in frames.items()}
    after, before = frames["outcomes"], frames["groups"]
    # Two elections have the same parties. A column that is on both sides is still a mistake.
    shared = [n for n in before if n in after and not before[n].equals(after[n])]
    held = {name: f"{name} (group)" for name in shared}
    frames["groups"] = before.rename(columns=held) if held else before
    parts["groups"] = [Expression(name, (held.get(name, name),)) for name in before]
    terms = [(part,) for part in parts.get("covariates", [])]
    specification = Specification(None, parts["outcomes"], parts["groups"], list(terms))
    check_roles(specification)
    joined = pd.concat([frame.reset_index(drop=True) for frame in frames.values()], axis=1)
    return specification, joined.set_axis(index)


def _frame(value: Foreign, role: str) -> pd.DataFrame:
    prefix = {"outcomes": "y", "groups": "x", "covariates": "z"}[role]
    names = getattr(getattr(value, "design_info", None), "column_names", None)
    value = as_series(as_table(value))
    if isinstance(value, pd.Series):
        frame = value.to_frame(0 if value.name is None else value.name)
    elif isinstance(value, pd.DataFrame):
        frame = value
    elif isinstance(value, dict) or hasattr(value, "columns"):
        frame = as_frame(value)
    else:
        try:
            array = unmasked(value)
        except ValueError:
            array = np.empty(())
        if array.ndim not in (1, 2):
            raise DataError(f"{role} must be one column, or a table with a row for each unit.")
        name = getattr(value, "name", None)
        frame = pd.DataFrame(array, columns=[name] if name else names, copy=True)
    if frame.columns.tolist() == list(range(frame.shape[1])):
        numbered = [f"{prefix}{number + 1}" for number in range(frame.shape[1])]
        frame = frame.set_axis(["y"] if numbered == ["y1"] else numbered, axis=1)
    return as_frame(frame)
