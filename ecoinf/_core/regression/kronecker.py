"""Products with the design A, whose rows are x ⊗ [1, Φ(z)], without ever forming it whole."""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np

from ..._memory import row_chunks
from ..._runtime import SERIAL, Runtime
from ..._types import Array
from .chunked import ChunkedBasis
from .symmetric import SparseRows, add_products, mirrored, pairs_of, unfolded

Join: TypeAlias = Callable[[Iterator[Array], int], Array]  # of pieces, given their units in all

MIN_CHUNK_ROWS = 2048  # fewer rows than this and BLAS runs below its peak
MOST_PARTS = 64
LARGE_KERNEL = 1200  # units; a larger kernel is made and factorized by SciPy's BLAS alone


@dataclass(frozen=True, eq=False)
class Kronecker:
    """Coefficients are laid out group by group, each group's intercept first.

    Workers are handed parts of the rows, and go through each part chunk by chunk.
    """

    shares: Array  # units × groups
    basis: Array | ChunkedBasis  # units × terms; the first column is all ones
    weights: Array

    @property
    def units(self) -> int:
        return self.shares.shape[0]

    @property
    def groups(self) -> int:
        return self.shares.shape[1]

    @property
    def terms(self) -> int:
        return self.basis.shape[1]

    @property
    def width(self) -> int:
        return self.groups * self.terms

    @property
    def is_wide(self) -> bool:
        return self.width > self.units

    @property
    def penalized(self) -> Array:
        return np.arange(self.width) % self.terms != 0

    def __getitem__(self, rows: slice | Array) -> "Kronecker":
        basis = self.basis.take(rows) if isinstance(self.basis, ChunkedBasis) else self.basis[rows]
        return Kronecker(self.shares[rows], basis, self.weights[rows])

    def with_terms(self, kept: Array, added: ChunkedBasis) -> "Kronecker":
        """The design with the columns of only some terms, and then those of another basis."""
        if isinstance(self.basis, ChunkedBasis):
            return Kronecker(self.shares, self.basis.with_terms(kept, added), self.weights)
        columns = np.vstack([self.basis.T[kept], added[:].T[1:]])
        return Kronecker(self.shares, columns.T, self.weights)

    def chunks(self) -> list[slice]:
        return row_chunks(self.units, self.width, MIN_CHUNK_ROWS)

    def parts(self) -> list[slice]:
        """Equal in size, a power of two in number, and large beside the blocks that they return."""
        most = min(MOST_PARTS, len(self.chunks()), self.units // (8 * self.terms) or 1)
        step = -(-self.units // 2 ** (most.bit_length() - 1))
        return [slice(start, start + step) for start in range(0, self.units, step)]

    def stacked(
        self,
        function: Callable[..., Array],
        *shared: object,
        per_row: Sequence[Array] = (),
        runtime: Runtime = SERIAL,
        label: str = "",
    ) -> Array:
        """``function(chunk, *its rows of per_row, *shared)`` for each chunk, one below another."""
        return self._map_reduce(function, _stack, shared, per_row, runtime, label)

    def summed(
        self,
        function: Callable[..., Array],
        *shared: object,
        per_row: Sequence[Array] = (),
        runtime: Runtime = SERIAL,
        label: str = "",
    ) -> Array:
        """Like `stacked`, but adding up what the chunks give."""
        return self._map_reduce(function, _sum, shared, per_row, runtime, label)

    def _map_reduce(
        self,
        function: Callable[..., Array],
        join: Join,
        shared: Sequence[object],
        per_row: Sequence[Array],
        runtime: Runtime,
        label: str,
        whole_parts: bool = False,
    ) -> Array:
        """Workers join the results for their parts' chunks, and then theirs are joined here."""
        if len(self.chunks()) <= 1:
            return function(self, *per_row, *shared)
        parts, common = self.parts(), (function, join, shared, whole_parts)
        tasks = ((self[rows], [values[rows] for values in per_row], *common) for rows in parts)
        return join(runtime.over_rows(_on_part, tasks, len(parts), label, source=self), self.units)

    def values(self) -> Array | SparseRows:
        """The basis, in the form that is quickest to multiply with. Call it on a chunk."""
        if isinstance(self.basis, ChunkedBasis) and self.basis.is_sparse:
            return self.basis.sparse_rows()
        return self.basis[:]

    def rows(self) -> Array:
        """The rows of A. Call it on a chunk."""
        shares = np.ascontiguousarray(self.shares.T)
        return (shares[:, None] * self.basis[:].T).reshape(self.width, self.units).T

    def group_means(self, coefficients: Array) -> Array:
        """η(z) for each column of coefficients: units × columns × groups."""
        return self.stacked(_group_means, self._by_term(coefficients))

    def times(self, coefficients: Array) -> Array:
        """A θ, in the precision of θ."""
        if coefficients.shape[1] >= self.terms and isinstance(self[:1].values(), np.ndarray):
            return self.stacked(_rows_times, coefficients)
        return self.stacked(_times, self._by_term(coefficients))

    def transposed_times(self, values: Array) -> Array:
        """A′ v, without weights."""
        product = self.summed(_transposed_times, per_row=[values])
        return product.transpose(0, 2, 1).reshape(self.width, values.shape[1])

    def basis_sums(self, values: Array) -> Array:
        """v′Φ: columns × terms."""
        return self.summed(_basis_sums, per_row=[values])

    def gram(self, runtime: Runtime, precision: type = np.float64) -> Array:
        """A′WA, from its d(d + 1)/2 distinct blocks, each itself symmetric. Whatever the precision
        of a few units' products, they are added up in double."""
        blocks = self._map_reduce(
            _gram_blocks, _sum, [precision], [], runtime, "Cross-products", whole_parts=True
        )
        if isinstance(rows := self[:1].values(), SparseRows):
            rows.center_products(blocks)
        return unfolded(blocks, self.groups)

    def basis_kernel(self) -> Array:
        """ΦΦ′, over the penalized terms."""
        penalized = self.basis[:][:, 1:]
        if self.units <= LARGE_KERNEL:
            return penalized @ penalized.T
        from scipy.linalg.blas import dsyrk

        return mirrored(dsyrk(1.0, penalized, lower=True).T)

    def _by_term(self, coefficients: Array) -> Array:
        by_group = coefficients.reshape(self.groups, self.terms, -1)
        return by_group.transpose(1, 2, 0).reshape(self.terms, -1)


def _on_part(
    part: Kronecker,
    per_row: list[Array],
    function: Callable[..., Array],
    join: Join,
    shared: Sequence[object],
    whole: bool,
) -> Array:
    chunks = part.chunks()
    if whole or len(chunks) == 1:
        return function(part, *per_row, *shared)
    pieces = (function(part[at], *[values[at] for values in per_row], *shared) for at in chunks)
    return join(pieces, part.units)


def _stack(pieces: Iterator[Array], units: int) -> Array:
    """Unlike np.concatenate, this never holds all the pieces beside the result."""
    start = 0
    for piece in pieces:
        if start == 0:
            whole = np.empty((units, *piece.shape[1:]), piece.dtype)
        whole[start : start + len(piece)] = piece
        start += len(piece)
    return whole


def _sum(pieces: Iterator[Array], units: int) -> Array:
    return reduce(operator.iadd, pieces)


def _group_means(chunk: Kronecker, by_term: Array) -> Array:
    values = chunk.values()
    if isinstance(values, np.ndarray):
        values = values.astype(by_term.dtype, copy=False)
    return (values @ by_term).reshape(chunk.units, by_term.shape[1] // chunk.groups, chunk.groups)


def _times(chunk: Kronecker, by_term: Array) -> Array:
    shares = chunk.shares.astype(by_term.dtype, copy=False)
    return np.einsum("gnj,gj->gn", _group_means(chunk, by_term), shares)


def _rows_times(chunk: Kronecker, coefficients: Array) -> Array:
    return chunk.rows().astype(coefficients.dtype, copy=False) @ coefficients


def _transposed_times(chunk: Kronecker, values: Array) -> Array:
    basis, columns = chunk.values(), values.shape[1]
    product = np.empty((chunk.groups, columns, chunk.terms))
    # With few columns, reading the basis is the cost, so groups share one pass over it.
    step = max(1, chunk.terms // max(columns, 1))
    for group in range(0, chunk.groups, step):
        groups = slice(group, group + step)
        scaled = chunk.shares[:, groups, None] * values[:, None, :]
        product[groups] = (scaled.reshape(chunk.units, -1).T @ basis).reshape(product[groups].shape)
    return product


def _basis_sums(chunk: Kronecker, values: Array) -> Array:
    return values.T @ chunk.values()


def _gram_blocks(part: Kronecker, precision: type) -> Array:
    """Φ′diag(w x_j x_k)Φ for j ≤ k. The blocks are large, so chunks add to them in place."""
    first, second = pairs_of(part.groups)
    blocks = np.zeros((part.terms, len(first), part.terms))
    for rows in part.chunks():
        chunk = part[rows]
        values, scales = chunk.values(), chunk.shares.T[first] * chunk.shares.T[second]
        scales *= chunk.weights
        if isinstance(values, np.ndarray):
            add_products(blocks, values.astype(precision, copy=False), scales.astype(precision))
        else:
            values.add_products(blocks, scales)
    return blocks
