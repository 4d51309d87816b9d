"""``poly``: products of orthogonal polynomials, each variable up to its degree."""

from functools import partial

import numpy as np

from ...._types import Array
from .expansion import Expansion, State, Variable, per_variable, tensor_product


def poly(
    variables: list[Variable], state: State, degree: int | list[int] = 1, *, raw: bool = False
) -> Expansion:
    sizes = [size + 1 for size in per_variable("degree", degree, len(variables), 1)]
    return tensor_product(variables, sizes, partial(_margin, raw=raw))


def _margin(variable: Variable, size: int, raw: bool) -> Expansion:
    values, state = variable.values, variable.state
    if "steps" not in state:
        degree = min(size, len(np.unique(values))) - 1
        state["steps"] = [(0.0, 0.0, 1.0)] * degree if raw else _recurrence(values, degree)
    return Expansion(len(state["steps"]) + 1, [values], partial(_columns, state["steps"]))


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


def _columns(steps: list[tuple[float, float, float]], values: Array) -> Array:
    columns = [np.zeros(len(values)), np.ones(len(values))]
    for shift, back, norm in steps:
        columns.append(((values - shift) * columns[-1] - back * columns[-2]) / norm)
    return np.array(columns[1:]).T
