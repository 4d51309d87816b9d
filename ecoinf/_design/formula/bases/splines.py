"""Polynomials and splines: the products ``poly`` and ``te``, and formulaic's ``bs, cr, cc``."""

import contextlib
from collections.abc import Callable
from functools import partial
from math import prod
from numbers import Integral

import numpy as np
from formulaic.transforms import TRANSFORMS

from ...._memory import check_bytes
from ...._messages import check_count
from ...._types import Array
from ....errors import FormulaError
from .expansion import Expansion, State, Variable, flag_outside, reserve

DEFAULT_DF = 5
HIGHEST_DEGREE = 100  # time grows with its square


def _tensor_product(
    variables: list[Variable], sizes: list[int], margin: Callable[[Variable, int], Expansion]
) -> Expansion:
    """The products of a basis in each variable. A factor's basis is its indicators."""
    reserve(variables, prod(v.count or size for v, size in zip(variables, sizes)))
    return Expansion.product(
        [
            Expansion.indicators(v.values, v.count) if v.count else margin(v, size)
            for v, size in zip(variables, sizes)
        ]
    )


def _per_variable(name: str, setting: object, variables: int, least: int) -> list[int]:
    settings = list(setting) if isinstance(setting, list | tuple) else [setting] * variables
    if len(settings) != variables:
        raise FormulaError(f"{name} must be one number, or one for each variable.")
    return [check_count(name, value, least, FormulaError) for value in settings]


def poly(
    variables: list[Variable], state: State, degree: int | list[int] = 1, *, raw: bool = False
) -> Expansion:
    """Products of orthogonal polynomials, each variable up to its degree."""
    sizes = [size + 1 for size in _per_variable("degree", degree, len(variables), 1)]
    return _tensor_product(variables, sizes, partial(_polynomials, raw=raw))


def _polynomials(variable: Variable, size: int, raw: bool) -> Expansion:
    values, state = variable.values, variable.state
    if "steps" not in state:
        degree = min(size, len(np.unique(values))) - 1
        state["steps"] = [(0.0, 0.0, 1.0)] * degree if raw else _recurrence(values, degree)
    return Expansion(
        len(state["steps"]) + 1, [values], partial(_polynomial_columns, state["steps"])
    )


def _recurrence(values: Array, degree: int) -> list[tuple[float, float, float]]:
    """The (a, b, c) for which each next polynomial, ((z − a) p − b p₋₁) / c, is orthonormal."""
    steps, back = [], 0.0
    previous, current = np.zeros(len(values)), np.ones(len(values))
    for _ in range(degree):
        shift = float(np.average(values, weights=current**2))
        following = (values - shift) * current - back * previous
        norm = float(np.sqrt(np.mean(following**2)))
        steps.append((shift, back, norm))
        previous, current, back = current, following / norm, norm
    return steps


def _polynomial_columns(steps: list[tuple[float, float, float]], values: Array) -> Array:
    columns = [np.zeros(len(values)), np.ones(len(values))]
    for shift, back, norm in steps:
        columns.append(((values - shift) * columns[-1] - back * columns[-2]) / norm)
    return np.array(columns[1:]).T


def te(
    variables: list[Variable], state: State, *, df: int | list[int] = DEFAULT_DF, degree: int = 3
) -> Expansion:
    """Products of B-splines, with knots at each variable's quantiles."""
    degree = _checked_degree(degree)
    sizes = _per_variable("df", df, len(variables), degree + 1)
    sizes = [v.values.shape[1] if v.values.ndim > 1 else n for v, n in zip(variables, sizes)]
    return _tensor_product(variables, sizes, partial(_splines, degree=degree))


def _checked_degree(degree: int) -> int:
    if check_count("degree", degree, 0, FormulaError) > HIGHEST_DEGREE:
        raise FormulaError(f"its degree is over {HIGHEST_DEGREE}. For more detail, raise df.")
    return int(degree)


def _splines(variable: Variable, size: int, degree: int) -> Expansion:
    values, state = variable.values, variable.state
    if values.ndim > 1:  # a basis already, as in patsy's te(cr(a), cr(b))
        return Expansion.of(values)
    if "knots" not in state:
        breaks = np.unique(np.quantile(values, np.linspace(0, 1, size - degree + 1)))
        state["knots"] = np.pad(breaks, degree, mode="edge")
    knots = state["knots"]
    if knots[0] == knots[-1]:
        return Expansion.of(np.ones(len(values)))
    flag_outside(values, state)
    return Expansion(len(knots) - degree - 1, [values], partial(_b_splines, knots, degree))


def _b_splines(knots: Array, degree: int, values: Array) -> Array:
    from scipy.interpolate import BSpline

    return BSpline.design_matrix(values.clip(knots[0], knots[-1]), knots, degree).toarray()


class _UntilKnots(dict[str, object]):
    """A state that stops formulaic once it has placed its knots, before it makes any column."""

    def __setitem__(self, key: str, value: object) -> None:
        super().__setitem__(key, value)
        if key == "knots":
            raise StopIteration


def _from_formulaic(name: str) -> Callable[..., Expansion]:
    def spline(
        variables: list[Variable], state: State, *arguments: object, **settings: object
    ) -> Expansion:
        if len(variables) > 1 or variables[0].count:
            raise FormulaError(f"{name}() takes one column of numbers. For several, use te(a, b).")
        values = variables[0].values
        names = ("df", "knots", "degree") if name == "bs" else ("df", "knots")
        given: State = dict(zip(names, arguments)) | settings
        if name != "bs" and not given.keys() & {"df", "knots"}:
            settings["df"] = DEFAULT_DF
        sizes = [
            given.get("df"),
            _checked_degree(given.get("degree", 3)),
            np.size(given.get("knots", ())),
        ]
        width = max(int(size) for size in sizes if isinstance(size, Integral))
        reserve(variables, width)
        if name != "bs":  # these solve a dense system in the knots
            check_bytes(48 * width**2, "It", "Use a smaller df.")
        if "spline" not in state:
            learned = _UntilKnots()
            with contextlib.suppress(StopIteration):
                TRANSFORMS[name](values, *arguments, **settings, _state=learned)
            state["spline"] = dict(learned)
        make = partial(_formulaic_columns, name, arguments, {**settings, "_state": state["spline"]})
        # Trying the two ends gives the width, and any complaint about the range.
        return Expansion(make(np.array([values.min(), values.max()])).shape[1], [values], make)

    return spline


def _formulaic_columns(
    name: str, arguments: tuple[object, ...], settings: State, values: Array
) -> Array:
    columns = np.array(list(TRANSFORMS[name](values, *arguments, **settings).values())).T
    if np.isnan(columns).any():
        raise FormulaError("some values lie beyond its bounds. Pass extrapolation='clip'.")
    return columns


bs, cr, cc = map(_from_formulaic, ("bs", "cr", "cc"))
