"""``te``, tensor-product B-splines, and formulaic's splines in one variable: ``bs, cr, cc``."""

import contextlib
from collections.abc import Callable
from functools import partial
from numbers import Integral

import numpy as np
from formulaic.transforms import TRANSFORMS

from ...._memory import check_bytes
from ...._options import check_count
from ...._types import Array
from ....errors import FormulaError
from .expansion import (
    Expansion,
    State,
    Variable,
    flag_outside,
    per_variable,
    reserve,
    tensor_product,
)

DEFAULT_DF = 5
HIGHEST_DEGREE = 100  # time grows with its square


def te(
    variables: list[Variable], state: State, *, df: int | list[int] = DEFAULT_DF, degree: int = 3
) -> Expansion:
    degree = _checked(degree)
    sizes = per_variable("df", df, len(variables), degree + 1)
    sizes = [v.values.shape[1] if v.values.ndim > 1 else n for v, n in zip(variables, sizes)]
    return tensor_product(variables, sizes, partial(_margin, degree=degree))


def _checked(degree: int) -> int:
    if check_count("degree", degree, 0, FormulaError) > HIGHEST_DEGREE:
        raise FormulaError(f"its degree is over {HIGHEST_DEGREE}. For more detail, raise df.")
    return int(degree)


def _margin(variable: Variable, size: int, degree: int) -> Expansion:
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
        sizes = [given.get("df"), _checked(given.get("degree", 3)), np.size(given.get("knots", ()))]
        width = max(int(size) for size in sizes if isinstance(size, Integral))
        reserve(variables, width)
        if name != "bs":  # these solve a dense system in the knots
            check_bytes(48 * width**2, "It", "Use a smaller df.")
        if "spline" not in state:
            learned = _UntilKnots()
            with contextlib.suppress(StopIteration):
                TRANSFORMS[name](values, *arguments, **settings, _state=learned)
            state["spline"] = dict(learned)
        make = partial(_columns, name, arguments, {**settings, "_state": state["spline"]})
        # Trying the two ends gives the width, and any complaint about the range.
        return Expansion(make(np.array([values.min(), values.max()])).shape[1], [values], make)

    return spline


def _columns(name: str, arguments: tuple[object, ...], settings: State, values: Array) -> Array:
    columns = np.array(list(TRANSFORMS[name](values, *arguments, **settings).values())).T
    if np.isnan(columns).any():
        raise FormulaError("some values lie beyond its bounds. Pass extrapolation='clip'.")
    return columns


bs, cr, cc = map(_from_formulaic, ("bs", "cr", "cc"))
