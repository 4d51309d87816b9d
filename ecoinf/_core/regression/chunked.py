"""The basis [1, Φ(z)] kept as its covariates, and built for a chunk of rows when it is needed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..._memory import CHUNK_CELLS, holds_basis, row_chunks
from ..._runtime import SERIAL
from ..._types import Array
from .symmetric import SparseRows

MANY_LEVELS = 64  # from here on, sparse products are the quicker


class Moments(NamedTuple):
    weight: Array  # by level, like the others
    mean: Array
    squares: Array  # Σ w (z − mean)²


class RawTerm(Protocol):
    """A term at some rows. Its columns are its numeric ones, for each of its levels in turn."""

    @property
    def codes(self) -> Array | None: ...
    @property
    def cells(self) -> int: ...
    @property
    def width(self) -> int: ...
    def take(self, rows: slice | Array) -> Self: ...
    def numeric(self) -> Array: ...
    def columns(self) -> Array: ...


@dataclass(frozen=True)
class ScaledTerm:
    """A term without its constant columns, and the others' weighted means and spreads."""

    rows: RawTerm
    varies: Array
    center: Array
    spread: Array

    @classmethod
    def measure(cls, rows: RawTerm, weights: Array) -> "ScaledTerm":
        chunks = row_chunks(len(weights), max(rows.width // rows.cells, 8), 256)
        tasks = ((rows.take(chunk), weights[chunk]) for chunk in chunks)
        moments = reduce(_pooled, SERIAL.over_rows(_level_moments, tasks, len(chunks), ""))
        total, zeros = moments.weight.sum(), np.zeros_like(moments.mean)
        if rows.cells > 1:  # each column is zero outside its own level
            moments = _pooled(moments, Moments(total - moments.weight, zeros, zeros))
        center, spread = moments.mean.ravel(), np.sqrt(moments.squares.ravel() / total)
        varies = spread > 1e-13 * np.sqrt(len(weights)) * np.abs(center)
        return cls(rows, varies, center[varies], spread[varies])

    @property
    def is_sparse(self) -> bool:
        return self.rows.cells >= MANY_LEVELS and len(self.center) > 0

    def fill(self, out: Array) -> None:
        raw = self.rows.columns()
        np.subtract(raw.T if self.varies.all() else raw.T[self.varies], self.center[:, None], out)
        out *= 1 / self.spread[:, None]

    def entries(self) -> tuple[Array, Array]:
        """Each row's entries, scaled but not centered, and the columns in which they lie."""
        assert self.rows.codes is not None
        numbers = self.rows.numeric()
        raw = self.rows.codes[:, None] * numbers.shape[1] + np.arange(numbers.shape[1])
        at = np.maximum(np.cumsum(self.varies) - 1, 0)[raw]
        return numbers * self.varies[raw] / self.spread[at], at


def _level_moments(rows: RawTerm, weights: Array) -> Moments:
    numbers, codes = rows.numeric(), rows.codes

    def sums(values: Array) -> Array:
        if codes is None:
            return np.einsum("g,gt->t", weights, values)[None]
        return np.column_stack([np.bincount(codes, weights * v, rows.cells) for v in values.T])

    weight = sums(np.ones((len(weights), 1)))
    mean = sums(numbers) / np.maximum(weight, 1e-300)
    deviations = numbers - (mean if codes is None else mean[codes])
    return Moments(weight, mean, sums(np.square(deviations, out=deviations)))


def _pooled(first: Moments, second: Moments) -> Moments:
    """The pairwise update of Chan, Golub and LeVeque (1979)."""
    weight, gap = first.weight + second.weight, second.mean - first.mean
    shares = [part.weight / np.maximum(weight, 1e-300) for part in (first, second)]
    mean = shares[0] * first.mean + shares[1] * second.mean
    return Moments(weight, mean, first.squares + second.squares + first.weight * shares[1] * gap**2)


@dataclass(frozen=True)
class ChunkedBasis:
    """Stands in for the matrix: ``basis[rows]`` builds those rows."""

    units: int
    terms: Sequence[ScaledTerm]

    @property
    def shape(self) -> tuple[int, int]:
        return self.units, 1 + sum(len(term.center) for term in self.terms)

    @property
    def is_sparse(self) -> bool:
        return any(term.is_sparse for term in self.terms)

    def held_if_small(self) -> "Array | ChunkedBasis":
        cells = self.shape[0] * self.shape[1]
        is_quicker = self.is_sparse and cells > CHUNK_CELLS
        return self[:] if holds_basis(*self.shape) and not is_quicker else self

    def take(self, rows: slice | Array) -> "ChunkedBasis":
        units = len(np.broadcast_to(False, self.units)[rows])
        return ChunkedBasis(units, [replace(t, rows=t.rows.take(rows)) for t in self.terms])

    def with_terms(self, kept: Array, added: "ChunkedBasis") -> "ChunkedBasis":
        """The terms whose columns are kept, in that order, and then those of another basis."""
        starting_at = {at.start: term for term, at in self._placed() if len(term.center)}
        terms = [starting_at[column] for column in kept if column in starting_at]
        return ChunkedBasis(self.units, [*terms, *added.terms])

    def __getitem__(self, rows: slice | Array) -> Array:
        chosen = self if isinstance(rows, slice) and rows == slice(None) else self.take(rows)
        columns = np.empty(chosen.shape[::-1])
        columns[0] = 1
        chunks = row_chunks(*chosen.shape, 2048)
        for chunk in chunks:
            for term, at in (chosen.take(chunk) if len(chunks) > 1 else chosen)._placed():
                term.fill(columns[at, chunk])
        return columns.T

    def sparse_rows(self) -> SparseRows:
        is_dense, offsets = np.ones(self.shape[1], dtype=bool), np.zeros(self.shape[1])
        entries, positions = [], []
        for term, at in self._placed():
            if term.is_sparse:
                is_dense[at], offsets[at] = False, term.center / term.spread
                values, columns = term.entries()
                entries.append(values)
                positions.append(at.start + columns)
        dense = ChunkedBasis(self.units, [term for term in self.terms if not term.is_sparse])[:]
        dense_at = np.flatnonzero(is_dense)
        return SparseRows(dense, dense_at, np.hstack(entries), np.hstack(positions), offsets)

    def _placed(self) -> list[tuple[ScaledTerm, slice]]:
        edges = np.cumsum([1, *(len(term.center) for term in self.terms)]).tolist()
        return [
            (term, slice(start, stop)) for term, start, stop in zip(self.terms, edges, edges[1:])
        ]
