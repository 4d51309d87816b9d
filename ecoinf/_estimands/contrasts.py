"""Reading contrasts: between groups, between outcomes, between any two estimates, or a matrix."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.inference.steps import Step
from .._design.reading.frames import as_table
from .._messages import quoted
from .._names import spelled
from .._types import Contrast
from ..errors import FormulaError
from .functionals import Keys, cell_label


@dataclass(frozen=True)
class _Row:
    columns: list[int]
    weights: np.ndarray
    offset: float
    outcome: str
    group: str
    cell: str


def read_contrast(spec: Contrast, keys: Keys) -> tuple[Step, Keys]:
    rows = [row for name, item in _named(as_table(spec)) for row in _read(item, name, keys)]
    if not rows:
        raise FormulaError("The contrast is empty. Write one such as 'white - black'.")
    matrix = sparse.csr_matrix(
        (
            np.concatenate([row.weights for row in rows]),
            np.concatenate([row.columns for row in rows]),
            np.cumsum([0] + [len(row.columns) for row in rows]),
        ),
        shape=(len(rows), len(keys.cell)),
    )
    regions = None if keys.region is None else [_shared(keys.region, r.columns) for r in rows]
    outcome, group, cell = ([getattr(r, f) for r in rows] for f in ("outcome", "group", "cell"))
    step = Step(matrix, np.array([row.offset for row in rows]))
    return step, Keys(outcome, group, cell, regions, keys.by)


def _named(spec: Contrast) -> list[tuple[str | None, object]]:
    if isinstance(spec, str):
        return [(None, spec)]
    if isinstance(spec, pd.DataFrame):
        return [(str(name), row) for name, row in spec.iterrows()]
    if isinstance(spec, Mapping):
        if all(np.isscalar(item) and not isinstance(item, str) for item in spec.values()):
            return [(None, pd.Series(spec))] if spec else []
        return [(str(name), item) for name, item in spec.items()]
    if isinstance(spec, list | tuple) and all(isinstance(item, str) for item in spec):
        return [(None, item) for item in spec]
    return [(None, spec)]


def _read(item: object, name: str | None, keys: Keys) -> list[_Row]:
    """Try each kind of name in turn, and repeat the contrast over whatever it leaves open."""
    region = keys.region or [None] * len(keys.cell)
    readings: list[tuple[str, list[str], Sequence[Hashable]]] = [
        ("group", keys.group, list(zip(region, keys.outcome))),
        ("outcome", keys.outcome, list(zip(region, keys.group))),
        ("cell", keys.cell, region),
        ("cell", keys.labels, [None] * len(region)),
    ]
    for kind, names, strata in readings:
        distinct = list(dict.fromkeys(names))
        parsed = _coefficients(item, distinct, kind == "cell" and names is keys.labels)
        if parsed is None:
            continue
        if kind == "group" and _coefficients(item, list(dict.fromkeys(keys.outcome)), False):
            raise FormulaError(
                f"The names in {item!r} are both groups and outcomes. Name single estimates "
                f"instead, as outcome[group]: {quoted(keys.labels, 3)}."
            )
        positions: dict[Hashable, dict[str, int]] = {}
        for at, (stratum, label) in enumerate(zip(strata, names)):
            positions.setdefault(stratum, {})[label] = at
        rows = []
        for within in positions.values():
            for number, (weights, constant) in enumerate(zip(*parsed)):
                used = {distinct[at]: weights[at] for at in np.flatnonzero(weights)}
                if not used:
                    raise FormulaError("A contrast must give some estimate a weight other than 0.")
                if used.keys() <= within.keys():
                    text = _describe(item, name, number, len(parsed[0]), used, constant)
                    columns = [within[label] for label in used]
                    labels = _labels(kind, text, name is not None, columns, keys)
                    rows.append(_Row(columns, np.array(list(used.values())), -constant, *labels))
        if rows:
            return rows
    raise _unreadable(item, keys)


def _coefficients(item: Any, names: list[str], last: bool) -> tuple[np.ndarray, np.ndarray] | None:
    if isinstance(item, str):
        import patsy

        text, bare = item.replace("`", ""), [_unpadded(name) for name in names]
        if len(set(bare)) == len(names):
            text, names = _unpadded(text), bare
        for name in names if "(" in text else []:
            if "(" in name:  # formulaic respaces a term such as I(a+b)
                text = re.sub(
                    r"\s*".join(map(re.escape, "".join(name.split()))),
                    name.replace("\\", r"\\"),
                    text,
                )
        # patsy builds one pattern from all the names, and there may be thousands.
        present = [at for at, name in enumerate(names) if name in text]
        if not present:
            return None
        try:
            constraint = patsy.DesignInfo([names[at] for at in present]).linear_constraint(text)
        except (patsy.PatsyError, ZeroDivisionError):
            return None
        weights = np.zeros((len(constraint.coefs), len(names)))
        weights[:, present] = constraint.coefs
        return weights, constraint.constants[:, 0]
    constants: Any = 0.0
    if isinstance(item, pd.Series):
        item = item.set_axis(spelled(item.index, names))
        if not set(item.index) <= set(names):
            return None
        item = item.reindex(names, fill_value=0)
    elif not last:
        return None
    elif isinstance(item, tuple) and len(item) == 2 and np.ndim(item[0]) > 0:
        item, constants = item
    try:
        weights = np.atleast_2d(np.asarray(item, dtype=float))
        constants = np.broadcast_to(np.asarray(constants, dtype=float).ravel(), len(weights))
    except (TypeError, ValueError):
        return None
    fits = weights.ndim == 2 and weights.shape[1] == len(names) and np.isfinite(weights).all()
    return (weights, constants) if fits else None


def _unpadded(label: str) -> str:
    """A file's names may have spaces around them, which nobody types."""
    return (
        re.sub(r"\s*([][])\s*(?![-+*/=@\s])", r"\1", label).strip()
        if "[" in label
        else label.strip()
    )


def _describe(
    item: object, name: str | None, number: int, rows: int, used: dict[str, float], constant: float
) -> str:
    if name is not None:
        return name if rows == 1 else f"{name} {number + 1}"
    if isinstance(item, str) and rows == 1 and "=" not in item:
        return item.replace("`", "").strip()
    parts = [(w, label if abs(w) == 1 else f"{abs(w):g}*{label}") for label, w in used.items()]
    parts += [(-constant, f"{abs(constant):g}")] if constant else []
    text = " ".join(f"{'-' if weight < 0 else '+'} {label}" for weight, label in parts)
    return text.removeprefix("+ ")


def _labels(
    kind: str, text: str, named: bool, columns: list[int], keys: Keys
) -> tuple[str, str, str]:
    outcome, group = _shared(keys.outcome, columns), _shared(keys.group, columns)
    if kind == "group":
        return outcome, text, cell_label(enclose(outcome), text, keys.has_several_outcomes)
    if kind == "outcome":
        return text, group, f"{text if named else enclose(text)}[{group}]"
    return text if outcome is None else outcome, text if group is None or outcome else group, text


def enclose(text: str) -> str:
    return f"({text})" if any(f" {sign} " in text for sign in "+-/") else text


def _shared(values: list[Any], columns: list[int]) -> Any:
    distinct = {values[at] for at in columns}
    return distinct.pop() if len(distinct) == 1 else None


def _unreadable(item: object, keys: Keys) -> FormulaError:
    if not isinstance(item, str | pd.Series):
        return FormulaError(
            f"A contrast matrix needs finite numbers and one column for each of the "
            f"{len(keys.cell)} estimates ({quoted(keys.labels)})."
        )
    shown = item if isinstance(item, str) else list(item.index)
    return FormulaError(
        f"The contrast {shown!r} cannot be read. It must be a sum or difference, with numbers as "
        f"multipliers, of groups ({quoted(dict.fromkeys(keys.group))}), of outcomes "
        f"({quoted(dict.fromkeys(keys.outcome))}) or of single estimates "
        f"({quoted(keys.labels, 3)}). For a quotient use ratio()."
    )
