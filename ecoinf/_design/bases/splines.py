"""``te``, tensor-product B-splines, and formulaic's splines in one variable: ``bs, cr, cc``."""

from functools import partial

import numpy as np
from formulaic.transforms import TRANSFORMS

from ..._options import check_count
from ..._types import Array
from ...errors import FormulaError
from .expansion import Expansion, State
from .variables import Variable, finite_numbers, flag_outside, per_variable, reserve, tensor_product


def te(
    variables: list[Variable], state: State, *, df: int | list[int] = 5, degree: int = 3
) -> Expansion:
    degree = check_count("degree", degree, 0, FormulaError)
    sizes = per_variable("df", df, len(variables), degree + 1)
    return tensor_product(variables, sizes, partial(_margin, degree=degree))


def _margin(variable: Variable, size: int, degree: int) -> Expansion:
    values, state = variable.values, variable.state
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


def from_formulaic(
    name: str, variables: list[Variable], state: State, *arguments: object, **settings: object
) -> Expansion:
    if len(variables) > 1 or variables[0].count:
        raise FormulaError(f"{name}() takes one column of numbers. For several, use te(a, b).")
    values, df = variables[0].values, arguments[0] if arguments else settings.get("df")
    if isinstance(df, int):
        reserve(df, len(values))
    columns = TRANSFORMS[name](values, *arguments, **settings, _state=state)
    return Expansion.of(finite_numbers(np.column_stack(list(columns.values()))))
