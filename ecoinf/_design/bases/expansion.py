"""Columns whose number is known, and which are made only when a chunk of rows is asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from math import prod
from typing import Any, TypeAlias

import numpy as np

from ..._types import Array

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
    remaining = iter(inputs)
    result, *others = (make(*islice(remaining, count)) for make, count in makers)
    for block in others:
        result = (result[:, :, None] * block[:, None, :]).reshape(len(result), -1)
    return result
