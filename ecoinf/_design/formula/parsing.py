"""Parsing ``outcomes ~ groups | covariates`` with formulaic, refusing what it would misread."""

import keyword
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, TypeAlias

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from ..._messages import Log
from ...errors import FormulaError
from ..reading.frames import Columns
from .expressions import Expression, lookup
from .names import STRING_OR_BACKTICKS, Context, compile_expression

SHAPE = "A formula reads 'outcomes ~ groups | covariates', as in 'y ~ x1 + x2 | z1 + z2'."

Node: TypeAlias = Any  # formulaic's operators and tokens, which share no base class
Term: TypeAlias = tuple[Expression, ...]


@dataclass(frozen=True)
class Specification:
    text: str | None
    outcomes: list[Expression]
    groups: list[Expression]
    terms: list[Term]

    @property
    def covariates(self) -> list[Expression]:
        return list({part.text: part for term in self.terms for part in term}.values())


@cache
def _parser() -> DefaultFormulaParser:
    return DefaultFormulaParser(include_intercept=False)


def _tree(text: str) -> Node:
    """formulaic mangles some names in backticks, so it is shown a stand-in for each."""
    names: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        return match[1] or f"`{names.setdefault(match[2], f'_quoted_{len(names)}_')}`"

    def written(match: re.Match[str]) -> str:
        name = list(names)[int(match[1])]
        is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
        return name if is_plain else f"`{name}`"

    tree = _parser().get_ast(STRING_OR_BACKTICKS.sub(hide, text))
    hidden = {stand_in: name for name, stand_in in names.items()}
    for node in _nodes(tree) if names and tree else []:
        if _symbol(node) is None:
            node.token = hidden.get(node.token) or re.sub(
                r"`?_quoted_(\d+)_`?", written, node.token
            )
    return tree


@lru_cache(64)  # one formula is often fitted to many districts
def _read(text: str) -> tuple[Node, Node, list[list[tuple[str, bool]]]]:
    outcomes, groups, covariates = _parts(_tree(text))
    return outcomes, groups, _covariate_terms(covariates)


def parse(formula: str, columns: Columns, context: Context, log: Log) -> Specification:
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be text, not a {type(formula).__name__}. {SHAPE}")
    text = formula.strip()
    try:
        outcomes, groups, factors = _read(text)
    except (FormulaicError, SyntaxError, IndexError) as error:
        raise _malformed(text, error, columns) from None
    compiled: dict[str, Expression] = {}

    def expression(source: str, is_name: bool) -> Expression:
        if source not in compiled:
            compiled[source] = (
                lookup(columns.require(source))
                if is_name
                else compile_expression(source, columns, context, log)
            )
        return compiled[source]

    specification = Specification(
        re.sub(r"\s*\n\s*", " ", text),
        [expression(*item) for item in _listed(outcomes, "outcomes")],
        [expression(*item) for item in _listed(groups, "groups")],
        [tuple(expression(*item) for item in term) for term in factors],
    )
    check_roles(specification)
    return specification


def check_roles(specification: Specification) -> None:
    if not specification.outcomes or not specification.groups:
        raise FormulaError(f"At least one outcome and one group are needed. {SHAPE}")
    roles: dict[str, str] = {}
    for role, parts in (("an outcome", specification.outcomes), ("a group", specification.groups)):
        for part in parts:
            source = part.text if part.code else part.aliases[0]
            if roles.get(source) == role:
                raise FormulaError(f"{part.text!r} is listed twice as {role}. List it once.")
            if source in roles:
                raise FormulaError(
                    f"{part.text!r} is listed as outcome and as group. For the same parties in two "
                    "elections, rename one set or pass two tables: ecoinf.EI(after, before)."
                )
            roles[source] = role
    for covariate in specification.covariates:
        for name in (covariate.text, *covariate.columns):
            if name in roles:
                raise FormulaError(
                    f"{name!r} is {roles[name]} and is also used in the covariate "
                    f"{covariate.text}. Holding it fixed leaves nothing to learn about the groups "
                    "from. Remove it from the covariates."
                )


def _symbol(node: Node) -> str | None:
    return node.operator.symbol if isinstance(node, ASTNode) else None


def _nodes(node: Node) -> Iterator[Node]:
    pending = [node]
    while pending:  # a long sum is too deep for recursion
        node = pending.pop()
        yield node
        if isinstance(node, ASTNode):
            pending.extend(reversed(list(node.args)))


def _parts(tree: Node) -> tuple[Node, Node, Node]:
    if _symbol(tree) != "~" or len(tree.args) != 2:
        raise FormulaError(f"The formula needs outcomes, then ~, then groups. {SHAPE}")
    outcomes, right = tree.args
    groups, covariates = right.args if _symbol(right) == "|" else (right, None)
    if any(
        _symbol(node) in ("|", "~") for p in (outcomes, groups, covariates) for node in _nodes(p)
    ):
        raise FormulaError(
            f"The formula may have one ~ and one |, after the groups. Join several outcomes or "
            f"covariates with +. {SHAPE}"
        )
    for node in _nodes(tree):
        if _symbol(node) == "." or getattr(node, "token", None) == ".":
            raise FormulaError(
                "'.' would stand for every column, the groups and IDs among them. List the "
                "columns by name, for example with ' + '.join(names)."
            )
    return outcomes, groups, covariates


def _listed(part: Node, role: str) -> list[tuple[str, bool]]:
    items = []
    for node in _nodes(part):
        symbol = _symbol(node)
        if symbol is None and node.kind.value != "value":
            items.append((node.token, node.kind.value == "name"))
        elif symbol is None and node.token not in ("0", "1"):
            raise _stray_value(node.token)
        elif symbol not in (None, "+") and not (symbol == "-" and str(node.args[-1]) == "1"):
            raise FormulaError(
                f"The {role} can be joined only by +, and {symbol!r} is not arithmetic in a "
                f"formula. For arithmetic write I(a {symbol} b); for counts, pass total= and "
                f"{role[:-1]}_scale='counts'. A name with {symbol!r} in it goes in backticks."
            )
    return items


def _covariate_terms(part: Node) -> list[list[tuple[str, bool]]]:
    if part is None:
        return []
    for node in _nodes(part):
        symbol = _symbol(node)
        if symbol in ("^", "**") and not any(
            _symbol(n) in ("+", "*") for n in _nodes(node.args[0])
        ):
            base, power = node.args
            raise FormulaError(
                f"In a formula, {base}{symbol}{power} means {base} itself. For the power write "
                f"I({base}**{power}), or poly({base}, {power}) for all powers up to it."
            )
        if symbol == "/":
            raise FormulaError(
                "In a formula, a/b means a + a:b. Write I(a/b) for the ratio, or a + a:b if "
                "nesting is what you want."
            )
        for position, argument in enumerate(
            node.args if symbol else [node] if node is part else []
        ):
            is_value = _symbol(argument) is None and argument.kind.value == "value"
            is_power = symbol in ("^", "**") and position == 1
            is_intercept = symbol in (None, "+", "-") and str(argument) in ("0", "1")
            if is_value and not is_power and not is_intercept:
                raise _stray_value(argument.token)
    terms = part.to_terms()
    named = [
        [(f.expr, f.eval_method.value == "lookup") for f in term.factors]
        for term in getattr(terms, "root", terms)
        if all(f.eval_method.value != "literal" for f in term.factors)
    ]
    kept = {source for term in named for source, _ in term}
    for node in _nodes(part):
        if _symbol(node) == "-" and _symbol(removed := node.args[-1]) is None:
            before = {str(n) for n in _nodes(node.args[0])} if len(node.args) == 2 else set()
            if removed.kind.value != "value" and removed.token not in before | kept:
                raise FormulaError(
                    f"In a formula, '- {removed}' removes a term, and there is no such term to "
                    f"remove. For a difference write I(a - {removed})."
                )
    return named


def _stray_value(token: str) -> FormulaError:
    return FormulaError(
        f"{token} stands alone in the formula. If it is a column's name, put it in backticks "
        "without quotes; arithmetic goes inside I(...)."
    )


def _malformed(text: str, error: Exception, columns: Columns) -> FormulaError:
    reason = str(error).partition("\n")[0].rstrip(".")
    spaced = [name for name in columns.names if " " in name and name in text]
    unquoted = [name for name in spaced if f"`{name}`" not in text]
    advice = f"Put names with spaces in backticks: `{unquoted[0]}`." if unquoted else SHAPE
    return FormulaError(f"The formula {text!r} cannot be read: {reason}. {advice}")
