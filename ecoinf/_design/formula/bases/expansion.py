"""Columns whose number is known, and which are made only when a chunk of rows is asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from math import prod
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...._memory import check_size
from ...._messages import quoted, rows
from ...._types import Array
from ....errors import DataError
from ...reading.values import label

State: TypeAlias = dict[str, Any]  # numbers, text and arrays, in lists and dicts


@dataclass(frozen=True)
class Expansion:
    width: int
    inputs: Sequence[Array]  # each has an entry for every row
    make: Callable[..., Array]  # takes the inputs; no closure, so that workers can unpickle it

    @classmethod
    def of(cls, values: Array) -> "Expansion":
        matrix = values.reshape(len(values), -1)
        return cls(matrix.shape[1], [matrix], np.asarray)

    @classmethod
    def indicators(cls, codes: Array, levels: int) -> "Expansion":
        return cls(levels, [codes[:, None]], partial(np.equal, np.arange(levels)))

    @classmethod
    def product(cls, factors: Sequence["Expansion"]) -> "Expansion":
        """Every product of one column from each factor."""
        if len(factors) == 1:
            return factors[0]
        makers = [(factor.make, len(factor.inputs)) for factor in factors]
        inputs = [values for factor in factors for values in factor.inputs]
        return cls(prod(factor.width for factor in factors), inputs, partial(_multiply, makers))

    def take(self, rows: slice | Array) -> "Expansion":
        return replace(self, inputs=[values[rows] for values in self.inputs])

    def columns(self) -> Array:
        return self.make(*self.inputs)


def _multiply(makers: list[tuple[Callable[..., Array], int]], *inputs: Array) -> Array:
    """The row-wise Kronecker product of the factors' columns."""
    remaining = iter(inputs)
    blocks = [make(*islice(remaining, count)) for make, count in makers]
    result = blocks[0]
    for block in blocks[1:]:
        result = (result[:, :, None] * block[:, None, :]).reshape(len(result), -1)
    return result


@dataclass(frozen=True)
class Variable:
    values: Array
    count: int  # of levels, whose codes the values are, commonest first; 0 for numbers
    state: State

    @property
    def codes(self) -> Array:
        return self.values

    def level_order(self) -> Array:
        """The codes by size and then by name, which no order of the rows can change."""
        if not self.count:
            return np.empty(0, dtype=int)
        return np.lexsort((self.state["levels"], -np.bincount(self.values, minlength=self.count)))


def read_variable(values: object, state: State) -> Variable:
    if is_labels(values):
        return encode(values, state)
    return Variable(finite_numbers(values), 0, state)


def is_labels(values: object) -> bool:
    if isinstance(values, Variable) or str(getattr(values, "dtype", "")) == "category":
        return True
    return np.asarray(values).dtype.kind in "OUST"


def reserve(variables: Sequence[Variable], width: int) -> None:
    """Refuse a basis that is too wide, before any work goes into it."""
    check_size(len(variables[0].values), 1, width, "this one", width, chunked=True)


def flag_outside(values: Array, state: State) -> None:
    state["outside"] = bool(values.min() < state["knots"][0] or values.max() > state["knots"][-1])


def encode(values: object, state: State) -> Variable:
    """Code labels by the levels seen when the state was first filled."""
    if isinstance(values, Variable):
        return values
    series = pd.Series(values)
    codes, cells = pd.factorize(series)
    if (codes < 0).any():
        raise DataError(f"it has no level in {rows(series.index, codes < 0)}. Give those rows one.")
    labels = [label(cell) or "" for cell in cells]
    if "levels" not in state:
        # By size first: where a basis has room for only some levels, their names must not decide.
        by_size = np.argsort(-np.bincount(codes), kind="stable")
        state["levels"] = list(dict.fromkeys(labels[at] for at in by_size))
    known = {level: code for code, level in enumerate(state["levels"])}
    recoded = np.array([known.get(text, -1) for text in labels], dtype=int)[codes]
    if (recoded < 0).any():
        raise DataError(
            f"it has levels that the fit never saw ({quoted(sorted(set(labels) - set(known)))}) "
            f"in {rows(series.index, recoded < 0)}. Recode them to a known "
            f"level: {quoted(sorted(known))}."
        )
    return Variable(recoded, len(known), state)


def finite_numbers(values: object, index: pd.Index | None = None) -> Array:
    numbers = np.asarray(values)
    if numbers.dtype.kind not in "biuf":
        raise DataError(f"it gives values of type {numbers.dtype}, not real numbers.")
    numbers = numbers.astype(float, copy=False)
    if numbers.size and not max(-numbers.min(), numbers.max()) < 1e150:
        bad = ~(np.abs(numbers) < 1e150).reshape(len(numbers), -1).all(axis=1)
        labels = pd.DataFrame(values).index if index is None else index
        raise DataError(
            f"it is infinite or undefined in {rows(labels, bad)}, as after the log of zero or a "
            "division by zero. Correct those cells, or change the term (np.log1p accepts zero)."
        )
    return numbers
