"""Products with the design A, whose rows are x ⊗ [1, Φ(z)], without ever forming it whole."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._runtime import Runtime
from .._types import Array

T = TypeVar("T")

CHUNK_CELLS = 2**20  # 8 MB of doubles: temporaries of this size are cheap to allocate
MIN_CHUNK_ROWS = 2048  # fewer rows than this and BLAS runs below its peak


def row_chunks(rows: int, width: int, least: int = 1) -> list[slice]:
    step = max(least, CHUNK_CELLS // max(width, 1))
    return [slice(start, start + step) for start in range(0, rows, step)]


@dataclass(frozen=True)
class Kronecker:
    """Coefficients are laid out group by group, each group's intercept first."""

    shares: Array  # units × groups
    basis: Array  # units × terms; the first column is all ones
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
    def penalised(self) -> Array:
        return np.arange(self.width) % self.terms != 0

    def __getitem__(self, rows: slice | Array) -> "Kronecker":
        return Kronecker(self.shares[rows], self.basis[rows], self.weights[rows])

    def chunks(self) -> list[slice]:
        return row_chunks(self.units, self.width, MIN_CHUNK_ROWS)

    def over_chunks(
        self, function: Callable[..., T], runtime: Runtime, label: str, *shared: Any
    ) -> Iterator[T]:
        """Yield ``function(chunk, *shared)`` for each chunk of rows."""
        chunks = self.chunks()
        return runtime.over_rows(
            function, ((self[rows], *shared) for rows in chunks), len(chunks), label
        )

    def rows(self) -> Array:
        """The rows of A. Call it on a chunk."""
        return (self.shares[:, :, None] * self.basis[:, None, :]).reshape(self.units, self.width)

    def group_means(self, coefficients: Array) -> Array:
        """η(z) for each column of coefficients: units × columns × groups."""
        stacked = coefficients.reshape(self.groups, self.terms, -1).transpose(1, 2, 0)
        return (self.basis @ stacked.reshape(self.terms, -1)).reshape(self.units, -1, self.groups)

    def times(self, coefficients: Array) -> Array:
        """A θ."""
        columns = coefficients.shape[1]
        product = np.empty((self.units, columns), dtype=coefficients.dtype)
        for rows in self.chunks():
            chunk = self[rows]
            if columns >= self.terms:
                np.matmul(chunk.rows(), coefficients, out=product[rows])
            else:
                means = chunk.group_means(coefficients)
                product[rows] = np.einsum("gnj,gj->gn", means, chunk.shares)
        return product

    def transposed_times(self, values: Array) -> Array:
        """A′ v, without weights."""
        columns = values.shape[1]
        product = np.zeros((self.groups, columns, self.terms))
        # With few columns, reading the basis is the cost, so groups share one pass over it.
        step = max(1, self.terms // max(columns, 1))
        for rows in self.chunks():
            for group in range(0, self.groups, step):
                groups = slice(group, group + step)
                scaled = self.shares[rows, groups, None] * values[rows, None, :]
                stacked = scaled.reshape(len(scaled), -1).T @ self.basis[rows]
                product[groups] += stacked.reshape(product[groups].shape)
        return product.transpose(0, 2, 1).reshape(self.width, columns)

    def gram(self, runtime: Runtime) -> Array:
        """A′WA, from its d(d + 1)/2 distinct blocks, each itself symmetric."""
        pairs = self.over_chunks(_gram_blocks, runtime, "Cross-products")
        blocks = next(pairs)
        for more in pairs:
            blocks += more
        gram = np.empty((self.groups, self.terms, self.groups, self.terms))
        for block, j, k in zip(blocks, *np.triu_indices(self.groups)):
            gram[j, :, k] = gram[k, :, j] = block
        return gram.reshape(self.width, self.width)

    def basis_kernel(self) -> Array:
        """ΦΦ′, over the penalised terms."""
        return self.basis[:, 1:] @ self.basis[:, 1:].T


def _gram_blocks(chunk: Kronecker) -> Array:
    first, second = np.triu_indices(chunk.groups)
    roots = np.sqrt(chunk.shares * np.sqrt(chunk.weights)[:, None])
    blocks = np.empty((len(first), chunk.terms, chunk.terms))
    scaled = np.empty(chunk.basis.shape)
    for block, j, k in zip(blocks, first, second):
        np.multiply(chunk.basis, (roots[:, j] * roots[:, k])[:, None], out=scaled)
        np.matmul(scaled.T, scaled, out=block)
    return blocks
