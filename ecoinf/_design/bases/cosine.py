"""``cos``: the first k terms of the tensor-product cosine basis."""

from functools import partial

import numpy as np

from ..._options import check_count
from ..._types import Array
from ...errors import FormulaError
from ..tensor import Term, cosine_columns, ordered_terms
from .expansion import Expansion, State
from .variables import Variable, flag_outside, reserve


def cos(
    variables: list[Variable], state: State, *, k: int | None = None, scale: str = "rank"
) -> Expansion:
    if k is None:
        raise FormulaError(
            "cos() is the cosine basis and needs its size, as in cos(z, k=10). For the "
            "trigonometric function, write np.cos."
        )
    k = check_count("k", k, 1, FormulaError)
    reserve(variables, k)
    inputs = [v.values if v.count else unit_interval(v.values, scale, v.state) for v in variables]
    # A factor enters as indicators, of which k terms can reach only k. The second of two would
    # repeat the first.
    sources = [
        (at, level)
        for at, v in enumerate(variables)
        for level in (range(min(k, v.count - (v.count <= 2))) if v.count else [None])
    ]
    if "terms" not in state:
        limits = [variables[at].state.get("distinct", 2) for at, _ in sources]
        state["terms"] = ordered_terms(limits, k, [at for at, _ in sources])
        if len(state["terms"]) < k:
            state["note"] = f"its variables support only {len(state['terms'])} of the {k} terms"
        used = {sources[source][0] for term in state["terms"] for source, _ in term}
        if len(state["terms"]) == k and len(used) < len(variables):
            state["note"] = f"{k} terms reach only {len(used)} of its {len(variables)} variables"
    return Expansion(len(state["terms"]), inputs, partial(_columns, sources, state["terms"]))


def _columns(sources: list[tuple[int, int | None]], terms: list[Term], *inputs: Array) -> Array:
    positions = [inputs[at] if level is None else inputs[at] == level for at, level in sources]
    return cosine_columns(positions, terms, len(inputs[0]))


def unit_interval(values: Array, scale: str, state: State) -> Array:
    """Map values to [0, 1] by their ranks or their range; new ones are interpolated."""
    if scale not in ("rank", "range"):
        raise FormulaError(f"scale must be 'rank' or 'range', not {scale!r}.")
    if "knots" in state:
        flag_outside(values, state)
        return np.interp(values, state["knots"], state["positions"])
    order = np.argsort(values)
    ordered = values[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    distinct = ordered if len(edges) > len(values) else ordered[edges[:-1]]
    measure = (edges[:-1] + edges[1:]) / 2 if scale == "rank" else distinct
    positions = (measure - measure[0]) / ((measure[-1] - measure[0]) or 1)
    kept = slice(None) if scale == "rank" else [0, -1]
    state.update(knots=distinct[kept], positions=positions[kept], distinct=len(distinct))
    mapped = np.empty(len(values))
    mapped[order] = positions if distinct is ordered else positions.repeat(np.diff(edges))
    return mapped
