"""One factor of a formula: which columns it uses, and its values on fitted rows and new ones."""

import ast
import copy
import importlib
import pickle
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._types import Array
from ...errors import DataError, FormulaError
from .bases import BASES
from .bases.expansion import Expansion, State, Variable, encode, finite_numbers, is_labels
from .evaluation import ALIAS, BUILT_IN, ColumnType, run

Data: TypeAlias = Mapping[str, Array]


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
    types: tuple[ColumnType, ...] = ()  # one for each alias

    @property
    def columns(self) -> tuple[str, ...]:
        return self.aliases if self.code is None else self._columns_in(self.code)

    def evaluate(self, data: Data, index: pd.Index, state: State) -> Variable | Expansion:
        """The factor's levels or its columns; fills ``state`` the first time."""
        try:
            value = self._run(data, index, state)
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
            if is_labels(value):
                return encode(pd.Series(value, index), state.setdefault("result", {}))
            return Expansion.of(finite_numbers(first, index))
        except (DataError, FormulaError) as error:
            raise type(error)(f"In the term {self.text}: {error}") from None
        except Exception as error:
            raise self._failure(error, data) from None

    def raw(self, data: Data) -> object:
        """What the code gives, unchecked."""
        return self._run(data, pd.RangeIndex(len(data[self.columns[0]])), {})

    def check_new_rows(self, data: Data, index: pd.Index, fitted: Data, state: State) -> None:
        """Refuse a factor whose value in one row depends on which other rows come with it."""
        names = self.columns
        if self._is_plainly_by_row() or all(np.array_equal(data[n], fitted[n]) for n in names):
            return

        def inputs(values: Data, labels: pd.Index | None = None) -> list[Array]:
            labels = pd.RangeIndex(len(values[names[0]])) if labels is None else labels
            value = self.evaluate(values, labels, copy.deepcopy(state))
            return list(value.inputs) if isinstance(value, Expansion) else [value.values]

        def gives(values: Data, *parts: list[Array]) -> bool:
            try:
                return all(
                    np.allclose(found, np.concatenate(expected), 1e-9, 1e-12 * np.abs(found).max())
                    for found, *expected in zip(inputs(values), *parts)
                )
            except ValueError:
                return False

        old, half = inputs(fitted), len(fitted[names[0]]) // 2
        together = {name: np.concatenate([fitted[name], data[name]]) for name in names}
        # The fitted rows come first, so that a fault of the new ones gets its own message.
        if not (
            gives({name: fitted[name][half:] for name in names}, [part[half:] for part in old])
            and gives(together, old, inputs(data, index))
        ):
            raise FormulaError(
                f"The term {self.text} depends on the whole column, so a row's value changes with "
                "the other rows and cannot be found for new ones. Make it a column of the data "
                "first, or use scale(), bs(), cr() or cos(), which remember the fitted rows."
            )

    def _is_plainly_by_row(self) -> bool:
        for node in ast.walk(ast.parse(self.code or "0", mode="eval")):
            if isinstance(node, ast.Attribute):
                if not isinstance(getattr(np, ast.unparse(node).removeprefix("np."), 0), np.ufunc):
                    return False
            elif isinstance(node, ast.Name):
                if (
                    not (node.id in BUILT_IN or ALIAS.fullmatch(node.id))
                    or node.id in self.captured
                ):
                    return False
            elif isinstance(node, ast.Subscript | ast.MatMult):
                return False
        return True

    @property
    def arguments(self) -> list[tuple[str, ...]]:
        """If this is a call to a basis, the columns in each of its arguments."""
        call = ast.parse(self.code or "0", mode="eval").body
        bases = BASES.keys() - {name for name, value in self.captured.items() if callable(value)}
        if not (isinstance(call, ast.Call) and ast.unparse(call.func) in bases):
            return []
        return [self._columns_in(ast.unparse(argument)) for argument in call.args]

    def without(self, dropped: Collection[str]) -> "Expression | None":
        """This factor with some columns taken out: itself, a smaller basis, or nothing."""
        if not set(dropped) & set(self.columns):
            return self
        keep = [not set(columns) & set(dropped) for columns in self.arguments]
        if not any(kept and columns for kept, columns in zip(keep, self.arguments)):
            return None
        call = ast.parse(self.code or "0", mode="eval").body
        assert isinstance(call, ast.Call)
        call.args = [argument for argument, kept in zip(call.args, keep) if kept]
        for keyword in call.keywords:
            setting = self.captured.get(ast.unparse(keyword.value))
            if isinstance(setting, list | tuple):
                keyword.value = ast.parse(repr([int(v) for v in setting]), mode="eval").body
            if isinstance(keyword.value, ast.List | ast.Tuple):
                keyword.value.elts = [v for v, kept in zip(keyword.value.elts, keep) if kept]
        code = ast.unparse(call)
        return replace(self, code=code, text=ALIAS.sub(lambda m: self.aliases[int(m[1])], code))

    def _columns_in(self, code: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.aliases[int(at)] for at in ALIAS.findall(code)))

    def _run(self, data: Data, index: pd.Index, state: State) -> object:
        if self.code is None:
            return data[self.aliases[0]]
        columns = {at: data[name] for at, name in enumerate(self.aliases) if name in self.columns}
        calls = state.setdefault("calls", {})
        return run(self.code, columns, self.types, index, self.captured, calls)

    def _failure(self, error: Exception, data: Data) -> ValueError:
        reason = ALIAS.sub(lambda m: self.aliases[int(m[1])], str(error)).rstrip(".")
        failed = f"The term {self.text} cannot be computed: {reason}."
        text = [name for name in self.columns if data[name].dtype == object]
        if "bound" in reason:
            return DataError(
                f"{failed} Keep new values within the fitted range, or use te(), which holds "
                "them at its edge."
            )
        if isinstance(error, NameError):
            return FormulaError(f"{failed} A pickle cannot keep a lambda or a local function.")
        if "Unordered Categoricals" in reason:
            return DataError(
                f"{failed} Give them an order, with pd.Categorical(..., ordered=True)."
            )
        if "truth value" in reason:
            return FormulaError(
                f"{failed} Write &, | and ~ for and, or and not: (a > 0) & (b > 0)."
            )
        if text:
            return DataError(f"{failed} {text[0]!r} holds labels; this term may need numbers.")
        return FormulaError(failed)


def lookup(column: str) -> Expression:
    return Expression(column, (column,))
