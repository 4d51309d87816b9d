"""The bases that ecoinf adds to formulas. Each keeps plain data in ``_state``, for new rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._memory import check_size
from .._messages import quoted, rows
from .._options import check_count
from ..errors import DataError, FormulaError
from .tensor import cosine_columns, ordered_terms, row_products
from .values import _label

State = dict[str, Any]
TENSOR_BASES = ("cos", "te", "poly")


@dataclass(frozen=True)
class Levels:
    """A factor as codes, so that its size is known before its columns are made."""

    codes: np.ndarray
    count: int

    def indicators(self) -> np.ndarray:
        return (self.codes[:, None] == np.arange(self.count)).astype(float)


def is_labels(values: Any) -> bool:
    return isinstance(values, Levels) or np.asarray(values).dtype.kind in "OUST"


def encode(values: Any, state: State) -> Levels:
    """Code labels by the levels seen when the state was first filled."""
    if isinstance(values, Levels):
        return values
    series = pd.Series(values)
    codes, cells = pd.factorize(series)
    if (codes < 0).any():
        raise DataError(f"it has no level in {rows(series.index, codes < 0)}. Drop those rows.")
    labels = [_label(cell) or "" for cell in cells]
    if "levels" not in state:
        # By size first: where a basis has room for only some levels, their names must not decide.
        sizes = np.bincount(codes)
        state["levels"] = list(
            dict.fromkeys(labels[at] for at in np.argsort(-sizes, kind="stable"))
        )
    known = {level: code for code, level in enumerate(state["levels"])}
    recoded = np.array([known.get(label, -1) for label in labels], dtype=int)[codes]
    if (recoded < 0).any():
        raise DataError(
            f"it has levels that the fit never saw ({quoted(sorted(set(labels) - set(known)))}) "
            f"in {rows(series.index, recoded < 0)}. Drop those rows, or recode them to a known "
            f"level: {quoted(sorted(known))}."
        )
    return Levels(recoded, len(known))


def factor(values: Any, *_: Any, _state: State, **__: Any) -> Levels:
    """``C(x)``. Every level gets a column, so a choice of contrasts has nothing to change."""
    return encode(values, _state)


def cos(
    *variables: Any, k: int | None = None, scale: str = "rank", _state: State, **unknown: Any
) -> np.ndarray:
    """The first ``k`` terms of the tensor-product cosine basis."""
    _refuse_unknown(unknown, "k and scale")
    if k is None:
        raise FormulaError(
            "cos() is the cosine basis and needs its size, as in cos(z, k=10). For the "
            "trigonometric function, write np.cos."
        )
    k = check_count("k", k, 1, FormulaError)
    if scale not in ("rank", "range"):
        raise FormulaError(f"scale must be 'rank' or 'range', not {scale!r}.")
    margins = _margins(variables, _state, "cos")
    units = len(margins[0][0].codes if isinstance(margins[0][0], Levels) else margins[0][0])
    check_size(units, 1, k, f"cos(..., k={k})", k)
    positions: list[np.ndarray] = []
    limits: list[int] = []
    families: list[int] = []
    for family, (margin, state) in enumerate(margins):
        if isinstance(margin, Levels):
            # The second of two indicators would only repeat the first.
            columns = list(margin.indicators().T[: margin.count - (margin.count <= 2)])
            limits += [2] * len(columns)
        else:
            columns = [unit_interval(margin, scale, state)]
            limits.append(state["distinct"])
        positions += columns
        families += [family] * len(columns)
    if "terms" not in _state:
        _state["terms"] = ordered_terms(limits, k, families)
        if len(_state["terms"]) < k:
            _state["note"] = f"its variables support only {len(_state['terms'])} of the {k} terms"
    return cosine_columns(positions, _state["terms"], units)


def unit_interval(values: np.ndarray, scale: str, state: State) -> np.ndarray:
    if "knots" in state:
        _flag_outside(values, state)
        return np.interp(values, state["knots"], state["positions"])
    distinct, inverse, sizes = np.unique(values, return_inverse=True, return_counts=True)
    measure = np.cumsum(sizes) - (sizes - 1) / 2 if scale == "rank" else distinct
    positions = (measure - measure[0]) / ((measure[-1] - measure[0]) or 1)
    kept = slice(None) if scale == "rank" else [0, -1]
    state.update(knots=distinct[kept], positions=positions[kept], distinct=len(distinct))
    return positions[inverse]


def te(*variables: Any, df: Any = 5, degree: int = 3, _state: State, **unknown: Any) -> np.ndarray:
    """Tensor-product B-splines, ``df`` to a variable, with knots at its quantiles."""
    _refuse_unknown(unknown, "df and degree")
    degree = check_count("degree", degree, 0, FormulaError)
    sizes = _per_variable("df", df, len(variables), degree + 1)

    def splines(values: np.ndarray, size: int, state: State) -> np.ndarray:
        from scipy.interpolate import BSpline

        if "knots" not in state:
            breaks = np.unique(np.quantile(values, np.linspace(0, 1, size - degree + 1)))
            state["knots"] = np.pad(breaks, degree, mode="edge")
        knots = state["knots"]
        if knots[0] == knots[-1]:
            return np.ones((len(values), 1))
        _flag_outside(values, state)
        return BSpline.design_matrix(values.clip(knots[0], knots[-1]), knots, degree).toarray()

    return _tensor(_margins(variables, _state, "te"), sizes, splines, "te")


def poly(*variables: Any, degree: Any = 1, raw: bool = False, _state: State, **unknown: Any) -> Any:
    """Products of orthogonal polynomials, each variable up to ``degree``."""
    _refuse_unknown(unknown, "degree and raw")
    if len(variables) > 1 and np.isscalar(variables[-1]):
        variables, degree = variables[:-1], variables[-1]
    sizes = [size + 1 for size in _per_variable("degree", degree, len(variables), 1)]

    def polynomials(values: np.ndarray, size: int, state: State) -> np.ndarray:
        from formulaic.transforms import poly as orthogonal

        if "degree" not in state:
            state["degree"] = min(size, len(np.unique(values))) - 1
            state["origin"] = (0.0, 1.0) if raw else (values.mean(), values.std() or 1.0)
        columns = np.ones((len(values), state["degree"] + 1))
        if state["degree"]:
            centred = (values - state["origin"][0]) / state["origin"][1]
            fitted = state.setdefault("recurrence", {})
            columns[:, 1:] = orthogonal(centred, state["degree"], raw=raw, _state=fitted)
        return columns

    return _tensor(_margins(variables, _state, "poly"), sizes, polynomials, "poly")


def _tensor(
    margins: list[tuple[Any, State]],
    sizes: list[int],
    expand: Callable[[np.ndarray, int, State], np.ndarray],
    name: str,
) -> np.ndarray:
    width = 1
    for (margin, _), size in zip(margins, sizes):
        width *= margin.count if isinstance(margin, Levels) else size
        units = len(margin.codes if isinstance(margin, Levels) else margin)
    check_size(units, 1, width, f"{name}(...)", width)
    return row_products(
        [
            margin.indicators() if isinstance(margin, Levels) else expand(margin, size, state)
            for (margin, state), size in zip(margins, sizes)
        ]
    )


def _margins(variables: tuple[Any, ...], state: State, name: str) -> list[tuple[Any, State]]:
    if not variables or any(not isinstance(v, Levels) and np.ndim(v) != 1 for v in variables):
        raise FormulaError(
            f"each argument of {name}() must be one column; give its settings by name, as in "
            "cos(a, b, k=10), te(a, b, df=5) or poly(a, b, degree=2)."
        )
    margins: list[tuple[Any, State]] = []
    for variable, own in zip(variables, state.setdefault("margins", [{} for _ in variables])):
        if is_labels(variable):
            margins.append((encode(variable, own), own))
        else:
            margins.append((finite_numbers(variable), own))
    return margins


def finite_numbers(values: Any, index: pd.Index | None = None) -> np.ndarray:
    numbers = np.asarray(values)
    if numbers.dtype.kind not in "biuf":
        raise DataError(f"it gives values of type {numbers.dtype}, not real numbers.")
    numbers = numbers.astype(float, copy=False)
    if numbers.size and not max(-numbers.min(), numbers.max()) < 1e150:
        bad = ~(np.abs(numbers) < 1e150).reshape(len(numbers), -1).all(axis=1)
        labels = pd.Series(values).index if index is None else index
        raise DataError(
            f"it is infinite or undefined in {rows(labels, bad)}, as after the log of zero or a "
            "division by zero. Drop those rows, or change the term (np.log1p accepts zero)."
        )
    return numbers


def _per_variable(name: str, setting: Any, variables: int, least: int) -> list[int]:
    settings = list(setting) if isinstance(setting, list | tuple) else [setting] * variables
    if len(settings) != variables:
        raise FormulaError(f"{name} must be one number, or one for each variable.")
    return [check_count(name, value, least, FormulaError) for value in settings]


def _flag_outside(values: np.ndarray, state: State) -> None:
    state["outside"] = bool(((values < state["knots"][0]) | (values > state["knots"][-1])).any())


def _refuse_unknown(keywords: State, known: str) -> None:
    unknown = [name for name in keywords if not name.startswith("_")]
    if unknown:
        raise FormulaError(f"it has no setting {quoted(unknown)}; its settings are {known}.")


for _transform in (factor, cos, te, poly):
    _transform.__is_stateful_transform__ = True  # type: ignore[union-attr]
