"""One factor of a formula: which columns it uses, and evaluating it with formulaic's transforms.

Names are resolved here, once, rather than by formulaic, which lets a variable stand in for a
missing column and a user's own ``cos`` replace the basis.
"""

import ast
import builtins
import copy
import importlib
import pickle
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._messages import Log
from .._types import Array
from ..errors import DataError, FormulaError
from .bases import BASES
from .bases.expansion import Expansion, State
from .bases.variables import Variable, encode, finite_numbers
from .evaluation import BUILT_IN, run
from .frames import Columns

Data: TypeAlias = Mapping[str, Array]
Context: TypeAlias = Mapping[str, object]  # the caller's variables

_ALIAS = re.compile(r"_column_(\d+)_")
_STRING_OR_BACKTICKS = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")


class Captured(dict[str, object]):
    """The user's variables that a formula mentions, as they were when it was read."""

    def __reduce__(self) -> tuple[object, ...]:
        modules = {name: v.__name__ for name, v in self.items() if isinstance(v, ModuleType)}
        values = {name: value for name, value in self.items() if _can_pickle(value)}
        return _restore, (modules, values)


def _can_pickle(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _restore(modules: dict[str, str], values: dict[str, object]) -> Captured:
    return Captured(values, **{name: importlib.import_module(v) for name, v in modules.items()})


@dataclass(frozen=True)
class Expression:
    text: str
    aliases: tuple[str, ...]  # code calls the i-th of these columns _column_i_
    code: str | None = None  # None for a bare column
    label_columns: frozenset[str] = frozenset()  # those wrapped in C()
    captured: Captured = field(default_factory=Captured)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.aliases if self.code is None else self._columns_in(self.code)

    def evaluate(self, data: Data, index: pd.Index, state: State) -> Variable | Expansion:
        """The factor's levels or its columns; fills ``state`` the first time."""
        try:
            value = data[self.aliases[0]] if self.code is None else self._run(data, index, state)
            value = getattr(value, "__wrapped__", value)
            if isinstance(value, dict):
                value = np.column_stack([v for k, v in value.items() if str(k)[:2] != "__"])
            if isinstance(value, Variable):
                state["result"] = {}
                return value
            first = value.inputs[0] if isinstance(value, Expansion) else np.asarray(value)
            if first.shape[:1] != (len(index),):
                raise FormulaError("it does not give one value for each row.")
            if isinstance(value, Expansion):
                return value
            if first.dtype.kind in "OUST" or str(getattr(value, "dtype", "")) == "category":
                return encode(pd.Series(value, index), state.setdefault("result", {}))
            return Expansion.of(finite_numbers(first, index))
        except (DataError, FormulaError) as error:
            raise type(error)(f"In the term {self.text}: {error}") from None
        except Exception as error:
            raise self._failure(error, data) from None

    def without(self, dropped: Collection[str]) -> "Expression | None":
        """This factor with some columns taken out: itself, a smaller basis, or nothing."""
        if not set(dropped) & set(self.columns):
            return self
        call = ast.parse(self.code or "0", mode="eval").body
        if not (isinstance(call, ast.Call) and ast.unparse(call.func) in BASES):
            return None
        used = [set(self._columns_in(ast.unparse(argument))) for argument in call.args]
        keep = [not columns & set(dropped) for columns in used]
        if not any(kept and columns for kept, columns in zip(keep, used)):
            return None
        call.args = [argument for argument, kept in zip(call.args, keep) if kept]
        for keyword in call.keywords:
            setting = self.captured.get(ast.unparse(keyword.value))
            if isinstance(setting, list | tuple):
                keyword.value = ast.parse(repr([int(v) for v in setting]), mode="eval").body
            if isinstance(keyword.value, ast.List | ast.Tuple):
                keyword.value.elts = [v for v, kept in zip(keyword.value.elts, keep) if kept]
        code = ast.unparse(call)
        return replace(self, code=code, text=_ALIAS.sub(lambda m: self.aliases[int(m[1])], code))

    def _columns_in(self, code: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.aliases[int(at)] for at in _ALIAS.findall(code)))

    def _run(self, data: Data, index: pd.Index, state: State) -> object:
        names = dict(self.captured)
        for position, column in enumerate(self.aliases):
            if column in data:
                names[f"_column_{position}_"] = pd.Series(data[column], index, copy=True)
        return run(self.code or "", names, state.setdefault("calls", {}))

    def _failure(self, error: Exception, data: Data) -> ValueError:
        reason = _ALIAS.sub(lambda m: self.aliases[int(m[1])], str(error)).rstrip(".")
        failed = f"The term {self.text} cannot be computed: {reason}."
        text = [name for name in self.columns if data[name].dtype == object]
        if "bound" in reason:
            return DataError(
                f"{failed} Keep new values within the fitted range, or use te(), which holds "
                "them at its edge."
            )
        if isinstance(error, NameError):
            return FormulaError(f"{failed} A pickle cannot keep a lambda or a local function.")
        if text:
            return DataError(f"{failed} {text[0]!r} holds labels; this term may need numbers.")
        return FormulaError(failed)


def lookup(column: str) -> Expression:
    return Expression(column, (column,))


def compile_expression(source: str, columns: Columns, context: Context, log: Log) -> Expression:
    quoted = _STRING_OR_BACKTICKS.sub(lambda m: m[1] or f"Q({m[2]!r})", source)
    resolver = _Resolver(columns, context, log)
    try:
        tree = resolver.visit(ast.parse(quoted.strip(), mode="eval").body)
    except (SyntaxError, UnicodeError):
        raise FormulaError(
            f"The term {source} is not valid Python. Inside a function, a name with spaces or a "
            "leading digit goes in backticks."
        ) from None
    if not resolver.aliases:
        raise columns.missing(next(iter(resolver.constants), source))
    for name in resolver.constants:
        log.note(
            f"In {source}, {name!r} is not a column: it is your variable, "
            f"{resolver.captured[name]!r}."
        )
    code = ast.unparse(tree)
    if _ALIAS.fullmatch(code):
        return lookup(resolver.aliases[0])
    labels = frozenset(resolver.labels)
    return Expression(source, tuple(resolver.aliases), code, labels, resolver.captured)


class _Resolver(ast.NodeTransformer):
    """Replaces each column by a safe alias and captures whatever else is named."""

    def __init__(self, columns: Columns, context: Context, log: Log) -> None:
        self.columns, self.context, self.log = columns, context, log
        self.aliases: list[str] = []
        self.labels: set[str] = set()
        self.constants: list[str] = []
        self.captured = Captured()
        self.in_setting = False

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = ast.unparse(node.func)
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._alias(self.columns.require(str(node.args[0].value)))
        if isinstance(node.func, ast.Name):
            self._function(name)
        elif isinstance(node.func, ast.Attribute):
            node.func.value = self.visit(node.func.value)
        if name == "C" and (node.args[1:] or node.keywords):
            self.log.note("Every level of a factor gets a column, so C()'s settings are unused.")
            node.args, node.keywords = node.args[:1], []
        node.args = [self.visit(argument) for argument in node.args]
        outer, self.in_setting = self.in_setting, True
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        self.in_setting = outer
        if name == "C" and node.args and (match := _ALIAS.fullmatch(ast.unparse(node.args[0]))):
            self.labels.add(self.aliases[int(match[1])])
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        column = self.columns.find(ast.unparse(node))
        return self.generic_visit(node) if column is None else self._alias(column)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):
            raise FormulaError(f"In {ast.unparse(node)}, ^ is not a power. Write ** instead.")
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        column, value = self.columns.find(node.id), self.context.get(node.id)
        is_setting = self.in_setting and isinstance(value, int | float | str | list | tuple)
        if column is not None and not is_setting:
            return self._alias(column)
        if node.id in ("np", "contr") or node.id in ("int", "float", "str", "bool"):
            return node
        if isinstance(value, ModuleType):
            self.captured[node.id] = value
        elif node.id in self.context and (np.isscalar(value) or self._is_short_list(value)):
            self.captured[node.id] = copy.deepcopy(value)
            if not self.in_setting:
                self.constants.append(node.id)
        else:
            raise self.columns.missing(node.id)
        return node

    def _is_short_list(self, value: object) -> bool:
        """Knots or levels, say; one value a row would be a variable posing as a column."""
        units = len(self.columns.frame)
        return isinstance(value, list | tuple | set | dict | np.ndarray) and len(value) != units

    def _function(self, name: str) -> None:
        if name in BUILT_IN:
            return
        if callable(self.context.get(name)):
            self.captured[name] = self.context[name]
        elif not hasattr(builtins, name):
            advice = f"Did you mean np.{name}?" if hasattr(np, name) else "Define or import it."
            advice = "For a factor, write C(...)." if name == "factor" else advice
            raise FormulaError(f"The formula calls {name}(), which is not known. {advice}")

    def _alias(self, column: str) -> ast.Name:
        if column not in self.aliases:
            self.aliases.append(column)
        return ast.Name(f"_column_{self.aliases.index(column)}_", ast.Load())
