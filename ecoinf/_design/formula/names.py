"""Deciding what each name in a term stands for: a column, a function or the user's variable.

It is done here, once, rather than by formulaic, which lets a variable stand in for a missing
column and a user's own ``cos`` replace the basis.
"""

import ast
import builtins
import copy
import re
from collections.abc import Mapping
from types import FunctionType, ModuleType
from typing import TypeAlias

import numpy as np

from ..._messages import Log
from ...errors import FormulaError
from ..reading.frames import Columns
from .evaluation import ALIAS, BUILT_IN, ColumnType
from .expressions import Captured, Expression, lookup

Context: TypeAlias = Mapping[str, object]  # the caller's variables

STRING_OR_BACKTICKS = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")
# A user's own function of one of these names is meant; a library's does what ours does.
_REPLACEABLE = ("scale", "center", "standardize", "trees", "fourier")
_LIBRARIES = ("patsy", "formulaic", "sklearn", "scipy", "numpy")


def compile_expression(source: str, columns: Columns, context: Context, log: Log) -> Expression:
    quoted = STRING_OR_BACKTICKS.sub(lambda m: m[1] or f"Q({m[2]!r})", source)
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
    if ALIAS.fullmatch(code):
        return lookup(resolver.aliases[0])
    labels = frozenset(resolver.labels)
    types = tuple(ColumnType.of(columns[name]) for name in resolver.aliases)
    return Expression(source, tuple(resolver.aliases), code, labels, resolver.captured, types)


class _Resolver(ast.NodeTransformer):
    """Replaces each column by a safe alias and captures whatever else is named."""

    def __init__(self, columns: Columns, context: Context, log: Log) -> None:
        self.columns, self.context, self.log = columns, context, log
        self.aliases: list[str] = []
        self.labels: set[str] = set()
        self.constants: list[str] = []
        self.captured = Captured()
        self.in_setting = False
        self.parameters: list[str] = []  # of the lambdas around this point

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
        if name == "C" and node.args and (match := ALIAS.fullmatch(ast.unparse(node.args[0]))):
            self.labels.add(self.aliases[int(match[1])])
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        column = self.columns.find(ast.unparse(node))
        return self.generic_visit(node) if column is None else self._alias(column)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):
            raise FormulaError(f"In {ast.unparse(node)}, ^ is not a power. Write ** instead.")
        return self.generic_visit(node)

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        outer = self.parameters
        self.parameters = outer + [argument.arg for argument in node.args.args]
        self.generic_visit(node)
        self.parameters = outer
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.parameters:
            return node
        column, value = self.columns.find(node.id), self.context.get(node.id)
        is_setting = self.in_setting and (np.isscalar(value) or isinstance(value, list | tuple))
        if column is not None and not is_setting:
            return self._alias(column)
        if node.id in ("np", "contr") or node.id in ("int", "float", "str", "bool"):
            return node
        if isinstance(value, ModuleType | FunctionType):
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
        own = self.context.get(name)
        library = str(getattr(own, "__module__", "")).partition(".")[0]
        if name in BUILT_IN:
            if name in _REPLACEABLE and callable(own) and library not in _LIBRARIES:
                self.log.note(f"In the formula, {name}() is your own function.")
                self.captured[name] = own
        elif callable(own):
            self.captured[name] = own
        elif not hasattr(builtins, name):
            advice = f"Did you mean np.{name}?" if hasattr(np, name) else "Define or import it."
            advice = "For a factor, write C(...)." if name == "factor" else advice
            raise FormulaError(f"The formula calls {name}(), which is not known. {advice}")

    def _alias(self, column: str) -> ast.Name:
        if column not in self.aliases:
            self.aliases.append(column)
        return ast.Name(f"_column_{self.aliases.index(column)}_", ast.Load())
