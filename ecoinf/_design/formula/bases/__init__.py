"""The bases that formulas can call. To add one, write its file and name it in ``BASES``.

A basis is a function ``(variables, state, *, settings...)``. It calls ``reserve`` with the most
columns it may have, keeps what it learns from the fitted rows in ``state`` as plain data, and
returns an ``Expansion``, which makes the columns later, for any chunk of rows.
"""

import inspect
from collections.abc import Callable, Sequence
from itertools import takewhile

from ...._messages import quoted
from ....errors import FormulaError
from .cosine import cos, unit_interval
from .expansion import Expansion, State, Variable, encode, read_variable
from .random_features import fourier, trees
from .splines import bs, cc, cr, poly, te

__all__ = ["BASES", "encode", "expand", "unit_interval"]

BASES: dict[str, Callable[..., Expansion]] = {
    "cos": cos,
    "te": te,
    "poly": poly,
    "trees": trees,
    "fourier": fourier,
    "bs": bs,
    "cr": cr,
    "cs": cr,
    "cc": cc,
}


def expand(name: str, arguments: Sequence[object], settings: State, state: State) -> Expansion:
    """Call a basis. Its leading arguments are columns, and any others are settings."""
    given = list(takewhile(lambda a: isinstance(a, Variable) or getattr(a, "ndim", 0), arguments))
    own = state.setdefault("variables", [{} for _ in given])
    variables = [read_variable(values, kept) for values, kept in zip(given, own)]
    arguments = (variables, state, *arguments[len(given) :])
    signature = inspect.signature(BASES[name])
    known = list(signature.parameters)[2:]
    try:
        signature.bind(*arguments, **settings)
    except TypeError:
        variables = []
        if unknown := [setting for setting in settings if setting not in known]:
            raise FormulaError(
                f"it has no setting {quoted(unknown)}; its settings are {quoted(known)}."
            ) from None
    if not variables or (name != "te" and any(v.values.ndim > 1 for v in variables)):
        raise FormulaError(
            f"each argument of {name}() must be one column; give its settings by name, as in "
            "cos(a, b, k=10), te(a, b, df=5) or poly(a, b, degree=2)."
        )
    return BASES[name](*arguments, **settings)
