"""The basis [1, Φ(z)]: the covariate terms' columns, centred and scaled."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .._core.kronecker import row_chunks
from .._memory import check_size
from .._messages import Log
from .bases import Levels, State
from .formula import Term
from .tensor import row_products

Data = Mapping[str, np.ndarray]


def term_name(term: Term) -> str:
    return ":".join(factor.text for factor in term)


@dataclass(frozen=True)
class Block:
    """What one term needs in order to give the same columns for new rows."""

    term: Term
    states: list[State]
    cells: np.ndarray | None  # the combinations of its factors' levels that occur
    varies: np.ndarray
    centre: np.ndarray
    spread: np.ndarray

    @property
    def width(self) -> int:
        return len(self.centre)


@dataclass(frozen=True)
class Basis:
    blocks: list[Block]

    def positions(self) -> list[np.ndarray]:
        """Where each block's columns sit in the matrix."""
        stops = 1 + np.cumsum([block.width for block in self.blocks], dtype=int)
        return [np.arange(stop - block.width, stop) for stop, block in zip(stops, self.blocks)]

    def transform(self, data: Data, index: pd.Index, log: Log) -> np.ndarray:
        columns = [np.ones((len(index), 1))]
        for block in self.blocks:
            states = copy.deepcopy(block.states)
            raw = _Factors(block.term, data, index, states, block.cells).columns()
            columns.append((raw[:, block.varies] - block.centre) / block.spread)
            if any(_find(states, "outside")):
                log.warn(
                    f"Some rows lie outside the range on which {term_name(block.term)} was "
                    "fitted; they were given the basis's value at the nearest edge."
                )
        return np.hstack(columns)

    def terms_without(self, dropped: Collection[str]) -> list[Term]:
        """The terms with some columns taken out of every one."""
        terms: dict[frozenset[str], Term] = {}
        for block in self.blocks:
            reduced = [factor.without(dropped) for factor in block.term]
            # Summing a factor's levels leaves the rest of an interaction; a number leaves nothing.
            lost = [state for state, factor in zip(block.states, reduced) if factor is None]
            term = tuple(factor for factor in reduced if factor is not None)
            if term and all("result" in state for state in lost):
                terms.setdefault(frozenset(factor.text for factor in term), term)
        return list(terms.values())


class _Factors:
    """A term's evaluated factors, whose product's width is known before it is formed."""

    def __init__(
        self,
        term: Term,
        data: Data,
        index: pd.Index,
        states: list[State],
        cells: np.ndarray | None = None,
    ) -> None:
        values = [factor.evaluate(data, index, state) for factor, state in zip(term, states)]
        self.term, self.states, self.cells = term, states, cells
        self.numeric = [value for value in values if not isinstance(value, Levels)]
        self.width = prod(value.shape[1] for value in self.numeric)
        factors = [value for value in values if isinstance(value, Levels)]
        if factors:
            self.codes = np.zeros(len(index), dtype=np.int64)
            for factor in factors:
                self.codes = self.codes * factor.count + factor.codes
            self.cells = np.unique(self.codes) if cells is None else cells
            self.width *= len(self.cells)

    def columns(self) -> np.ndarray:
        indicators = [] if self.cells is None else [self.codes[:, None] == self.cells]
        return row_products(indicators + self.numeric)


def build_basis(
    terms: list[Term], data: Data, index: pd.Index, weights: np.ndarray, groups: int, log: Log
) -> tuple[Basis, np.ndarray]:
    units = len(index)
    pending: list[_Factors] = []
    width, widest = 1, None
    for term in terms:
        factors = _Factors(term, data, index, [{} for _ in term])
        pending.append(factors)
        width += factors.width
        widest = factors if widest is None or factors.width > widest.width else widest
        if factors.width > 1 or term is terms[-1]:
            check_size(units, groups, width, term_name(widest.term), widest.width)
    matrix = np.empty((units, width))
    matrix[:, 0] = 1
    blocks, filled = [], 1
    while pending:
        factors = pending.pop(0)
        block = _standardise(factors, weights, matrix[:, filled:])
        _report(block, units, log)
        blocks.append(block)
        filled += block.width
    return Basis(blocks), np.ascontiguousarray(matrix[:, :filled])


def _standardise(factors: _Factors, weights: np.ndarray, out: np.ndarray) -> Block:
    raw = factors.columns()
    chunks = row_chunks(len(raw), raw.shape[1], 256)
    centre = sum(weights[rows] @ raw[rows] for rows in chunks) / weights.sum()
    variance = sum(weights[rows] @ (raw[rows] - centre) ** 2 for rows in chunks) / weights.sum()
    spread = np.sqrt(variance)
    varies = spread > 1e-13 * np.sqrt(len(raw)) * np.abs(centre)
    centre, spread = centre[varies], spread[varies]
    for rows in chunks:
        kept = raw[rows] if varies.all() else raw[rows][:, varies]
        out[rows, : len(centre)] = (kept - centre) / spread
    return Block(factors.term, factors.states, factors.cells, varies, centre, spread)


def _report(block: Block, units: int, log: Log) -> None:
    name = term_name(block.term)
    if not block.width:
        log.note(f"The term {name} never varies and was dropped.")
    for note in _find(block.states, "note") if block.width else []:
        log.note(f"In {name}, {note}.")
    if block.cells is not None and len(block.term) == 1 and block.width:
        log.note(f"The factor {name} has {len(block.cells):,} levels.")
    if block.cells is not None and len(block.cells) > max(units / 2, 10):
        log.warn(
            f"The factor {name} has {len(block.cells):,} levels for {units:,} units, so it looks "
            "like an ID. It can adjust for almost nothing; remove it or use larger areas."
        )


def _find(state: Any, key: str) -> list[Any]:
    """The values that transforms, however nested, have left under a key."""
    if isinstance(state, dict):
        nested = [value for name, value in state.items() if name not in ("levels", "terms")]
        return ([state[key]] if key in state else []) + _find(nested, key)
    return [hit for item in state for hit in _find(item, key)] if isinstance(state, list) else []
