"""Running a term's code as pandas would, with a state for each call in it."""

import ast
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from ..._memory import check_bytes
from ..._messages import quoted, rows
from ..._types import Array
from ...errors import DataError
from ..reading.values import label
from .bases import BASES, encode, expand
from .bases.expansion import State

ALIAS = re.compile(r"_column_(\d+)_")  # what code calls a term's i-th column
BUILT_IN: dict[str, object] = {
    **{name: value for name, value in TRANSFORMS.items() if name not in ("lag", "hashed")},
    "exp10": lambda values: 10.0**values,
    "sqrt": np.sqrt,
    "C": encode,
    **{name: name for name in BASES},
}
_BITWISE = (ast.BitAnd, ast.BitOr, ast.Invert)
_MATCHING = ("isin", "eq", "ne", "map", "replace", "between")
_RECODING = ("map", "replace", "where", "mask", "apply", "fillna")


@dataclass(frozen=True)
class ColumnType:
    """What a column was before it was read as floats or as text."""

    kind: str  # boolean, integer, text, category, ordered or number
    categories: tuple[str | float, ...] = ()

    @classmethod
    def of(cls, series: pd.Series) -> "ColumnType":
        if isinstance(series.dtype, pd.CategoricalDtype):
            cells = series.cat.categories
            kept = cells.tolist() if cells.dtype.kind in "biuf" else filter(None, map(label, cells))
            return cls("ordered" if series.cat.ordered else "category", tuple(dict.fromkeys(kept)))
        held = pd.api.types.infer_dtype(series)
        return cls({"boolean": held, "integer": held, "string": "text"}.get(held, "number"))

    def restore(self, values: Array, index: pd.Index) -> pd.Series:
        series = pd.Series(values, index, copy=True)
        if values.dtype != object:
            whole = self.kind == "integer" and (values % 1 == 0).all()
            if self.kind == "text":
                return series.map(label)
            return series.astype(bool if self.kind == "boolean" else np.int64 if whole else float)
        if not self.categories:
            return series
        known = {label(cell): cell for cell in self.categories}
        unseen = [text for text in series.unique() if text not in known]
        if unseen and self.kind == "ordered":
            where = rows(index, series.isin(unseen).to_numpy())
            raise DataError(f"the ordered categories lack {quoted(unseen)}, in {where}.")
        codes = pd.Index([*known, *unseen]).get_indexer(values)
        ordered = self.kind == "ordered"
        return pd.Series(
            pd.Categorical.from_codes(codes, [*known.values(), *unseen], ordered), index
        )


def run(
    code: str,
    columns: Mapping[int, Array],
    types: Sequence[ColumnType],
    index: pd.Index,
    captured: Mapping[str, object],
    state: State,
) -> object:
    """A basis that is the whole of the code stays an ``Expansion``; others become arrays."""

    def call(
        key: str, function: str | Callable[..., object], /, *arguments: object, **settings: object
    ) -> object:
        if isinstance(function, str):
            expansion = expand(function, arguments, settings, state.setdefault(key, {}))
            if key == code:
                return expansion
            check_bytes(24 * expansion.width * len(index), "It", "Make its inner basis smaller.")
            return expansion.columns()
        if function is encode:
            return encode(arguments[0], state.setdefault(key, {}))
        if getattr(function, "__is_stateful_transform__", False):
            return function(*arguments, **settings, _state=state.setdefault(key, {}))
        if key in state:
            return state[key]
        value = function(*arguments, **settings)
        if key.count("_column_") and _is_summary(value, len(index)):
            state[key] = value  # a mean or some quantiles, which new rows must not change
        return value

    compiled, used = _compiled(code, tuple(column.kind for column in types))
    # A name that is called is kept apart, so that a variable may share it with a function.
    names = {**BUILT_IN, **captured, "_call_": call}
    names |= {f"_{name}_function": value for name, value in BUILT_IN.items()}
    names |= {f"_{name}_function": value for name, value in captured.items() if callable(value)}
    for name, at in used.items():
        if name.startswith("_typed"):
            names[name] = types[at].restore(columns[at], index)
        elif types[at].categories:
            names[name] = pd.Series(np.asarray(types[at].restore(columns[at], index)), index)
        else:
            names[name] = pd.Series(columns[at], index, copy=True)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what they warn of is checked in the result
        return eval(compiled, names)


def _is_summary(value: object, units: int) -> bool:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return units not in value.shape
    return isinstance(value, int | float | str | np.number | np.bool_)


@lru_cache(256)
def _compiled(code: str, kinds: tuple[str, ...]) -> tuple[CodeType, dict[str, int]]:
    """The code with its calls routed through ``_call_``, and the names it has for columns."""
    tree = ast.parse(code, mode="eval")
    nodes = list(ast.walk(tree))
    calls = [(node, ast.unparse(node)) for node in nodes if isinstance(node, ast.Call)]
    parents = {child: node for node in nodes for child in ast.iter_child_nodes(node)}
    used = {}
    for node in nodes:
        if isinstance(node, ast.Name) and (match := ALIAS.fullmatch(node.id)):
            parent = parents[node]
            constants = _matched_text(parents[parent] if _method(parent) in _MATCHING else parent)
            for constant in constants:  # spelled as the column's own labels are
                constant.value = label(constant.value) or ""
            if _needs_type(kinds[int(match[1])], parent, bool(constants)):
                node.id = f"_typed_{match[1]}_"
            used[node.id] = int(match[1])
    for node, key in calls:
        _index_by_column(node, parents.get(node))
        if isinstance(node.func, ast.Name) and node.func.id in BUILT_IN:
            node.func.id = f"_{node.func.id}_function"
        if not _is_in_lambda(node, parents):
            node.args = [ast.Constant(key), node.func, *node.args]
            node.func = ast.Name("_call_", ast.Load())
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval"), used


def _index_by_column(call: ast.Call, parent: ast.AST | None) -> None:
    """As in formulaic, ``bs(x)[1]`` is the first column after the intercept's, not a row."""
    is_spline = ast.unparse(call.func) in ("bs", "cr", "cs", "cc")
    if is_spline and isinstance(parent, ast.Subscript) and isinstance(parent.slice, ast.Constant):
        first = ast.Constant(int("include_intercept=True" not in ast.unparse(call)))
        column = ast.BinOp(parent.slice, ast.Sub(), first)
        parent.slice = ast.Tuple([ast.Slice(), column], ast.Load())


def _needs_type(kind: str, parent: ast.AST, meets_text: bool) -> bool:
    """Arithmetic is done in floats, so that integers cannot overflow and booleans add up."""
    operator = getattr(parent, "op", None)
    if kind == "integer":
        return isinstance(operator, _BITWISE) or _method(parent) == "astype"
    if kind == "text":
        return meets_text or _method(parent) == "str"
    if operator is not None and not isinstance(operator, _BITWISE):
        return False
    return kind == "boolean" or (kind != "number" and _method(parent) not in _RECODING)


def _method(node: ast.AST) -> str | None:
    return node.attr if isinstance(node, ast.Attribute) else None


def _matched_text(node: ast.AST) -> list[ast.Constant]:
    """The strings that a comparison, or a method such as ``isin``, sets against a column."""
    operands = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
    if isinstance(node, ast.Call) and _method(node.func) in _MATCHING:
        operands = node.args
    items = [i for o in operands for i in getattr(o, "elts", getattr(o, "keys", [o]))]
    return [item for item in items if isinstance(item, ast.Constant) and type(item.value) is str]


def _is_in_lambda(node: ast.AST, parents: dict[ast.AST, ast.AST]) -> bool:
    return node in parents and (
        isinstance(node, ast.Lambda) or _is_in_lambda(parents[node], parents)
    )
