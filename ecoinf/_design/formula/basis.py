"""The basis [1, Φ(z)]: the covariate terms' columns, centered and scaled."""

import copy
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.regression.chunked import ChunkedBasis, ScaledTerm
from ..._memory import check_size
from ..._messages import Log
from ..._types import Array
from .bases.expansion import Expansion, State
from .expressions import Data
from .parsing import Term


def term_name(term: Term) -> str:
    return ":".join(factor.text for factor in term)


@dataclass(frozen=True)
class LazyTerm:
    """A term at some rows, before its columns are made. Workers can unpickle it."""

    codes: Array | None  # the position among the combinations of levels that occur, or -1
    cells: int
    numbers: Expansion

    @classmethod
    def read(cls, term: Term, data: Data, index: pd.Index, states: list[State]) -> "LazyTerm":
        parts, codes = [], None
        for factor, state in zip(term, states):
            value = factor.evaluate(data, index, state)
            if isinstance(value, Expansion):
                parts.append(value)
            else:
                codes = value.values if codes is None else codes * value.count + value.values
        numbers = Expansion.product(parts or [Expansion.of(np.ones(len(index), dtype=bool))])
        if codes is None:
            return cls(None, 1, numbers)
        cells = states[0].setdefault("cells", np.unique(codes))
        return cls(pd.Index(cells).get_indexer(codes), len(cells), numbers)

    @property
    def width(self) -> int:
        return self.cells * self.numbers.width

    def take(self, rows: slice | Array) -> "LazyTerm":
        codes = None if self.codes is None else self.codes[rows]
        return LazyTerm(codes, self.cells, self.numbers.take(rows))

    def numeric(self) -> Array:
        return self.numbers.columns().astype(float, copy=False)

    def columns(self) -> Array:
        levels = [] if self.codes is None else [Expansion.indicators(self.codes, self.cells)]
        return Expansion.product([*levels, self.numbers]).columns().astype(float, copy=False)


@dataclass(frozen=True)
class FittedTerm:
    """What one term needs in order to give the same columns for new rows."""

    term: Term
    states: list[State]
    varies: Array
    center: Array
    spread: Array

    @property
    def width(self) -> int:
        return len(self.center)


@dataclass(frozen=True)
class Basis:
    blocks: list[FittedTerm]
    fitted: Data  # the columns that the terms were fitted on

    def positions(self) -> list[Array]:
        """Where each block's columns sit in the matrix."""
        stops = 1 + np.cumsum([block.width for block in self.blocks], dtype=int)
        return [np.arange(stop - block.width, stop) for stop, block in zip(stops, self.blocks)]

    def transform(self, data: Data, index: pd.Index, log: Log) -> Array:
        columns = [np.ones((len(index), 1))]
        for block in self.blocks:
            for factor, state in zip(block.term, block.states):
                factor.check_new_rows(data, index, self.fitted, state)
            states = copy.deepcopy(block.states)
            raw = LazyTerm.read(block.term, data, index, states).columns()
            columns.append((raw[:, block.varies] - block.center) / block.spread)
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


def build_basis(
    terms: list[Term], data: Data, index: pd.Index, weights: Array, groups: int, log: Log
) -> tuple[Basis, ChunkedBasis]:
    units = len(index)
    states: list[list[State]] = [[{} for _ in term] for term in terms]
    pending = [LazyTerm.read(term, data, index, own) for term, own in zip(terms, states)]
    widths = [rows.width for rows in pending]
    if terms:
        widest = terms[widths.index(max(widths))]
        check_size(units, groups, 1 + sum(widths), term_name(widest), max(widths), chunked=True)
    scaled = [ScaledTerm.measure(rows, weights) for rows in pending]
    blocks = []
    for term, own, scales in zip(terms, states, scaled):
        blocks.append(FittedTerm(term, own, scales.varies, scales.center, scales.spread))
        _report(blocks[-1], units, log)
    return Basis(blocks, data), ChunkedBasis(units, scaled)


def _report(block: FittedTerm, units: int, log: Log) -> None:
    name, levels = term_name(block.term), len(block.states[0].get("cells", ()))
    if not block.width:
        log.note(f"The term {name} never varies and was dropped.")
    for note in _find(block.states, "note") if block.width else []:
        log.note(f"In {name}, {note}.")
    if levels and len(block.term) == 1 and block.width:
        log.note(f"The factor {name} has {levels:,} levels.")
    if levels > max(units / 2, 10):
        log.warn(
            f"The factor {name} has {levels:,} levels for {units:,} units, so it looks "
            "like an ID. It can adjust for almost nothing; remove it or use larger areas."
        )


def _find(state: object, key: str) -> Iterator[object]:
    """The values that bases, however nested, have left under a key."""
    if isinstance(state, dict):
        yield from [state[key]] if key in state else []
        state = [value for name, value in state.items() if name not in ("levels", "terms")]
    for item in state if isinstance(state, list) else []:
        yield from _find(item, key)
