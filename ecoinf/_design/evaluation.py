"""Running a term's code, with a state for each call in it."""

import ast
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from types import CodeType

import numpy as np
from formulaic.transforms import TRANSFORMS

from .bases import BASES, encode, expand
from .bases.expansion import State
from .bases.variables import reserve

BUILT_IN: dict[str, object] = {
    **{name: value for name, value in TRANSFORMS.items() if name not in ("lag", "hashed")},
    "exp10": lambda values: 10.0**values,
    "sqrt": np.sqrt,
    "C": encode,
    **{name: name for name in BASES},
}


def run(code: str, names: Mapping[str, object], state: State) -> object:
    """A basis that is the whole of the code stays an ``Expansion``; others become arrays."""

    def call(
        key: str, function: str | Callable[..., object], /, *arguments: object, **settings: object
    ) -> object:
        if isinstance(function, str):
            expansion = expand(function, arguments, settings, state.setdefault(key, {}))
            if key == code:
                return expansion
            reserve(expansion.width, len(expansion.inputs[0]))
            return expansion.columns()
        if function is encode:
            return encode(arguments[0], state.setdefault(key, {}))
        if getattr(function, "__is_stateful_transform__", False):
            settings["_state"] = state.setdefault(key, {})
        return function(*arguments, **settings)

    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what they warn of is checked in the result
        return eval(_compiled(code), {**names, **BUILT_IN, "_call_": call})


@lru_cache(256)
def _compiled(code: str) -> CodeType:
    tree = ast.parse(code, mode="eval")
    calls = [(node, ast.unparse(node)) for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for node, key in calls:
        node.args = [ast.Constant(key), node.func, *node.args]
        node.func = ast.Name("_call_", ast.Load())
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")
