"""Products with rows of the basis in which factors of many levels stay sparse.

Centering would fill in a factor's zeros, so it is put off: Φ = Ψ − 1o′, where Ψ is sparse in the
factors' columns and o is zero in the others. Since Ψ's first column is 1, that is a small
correction to whatever Ψ is multiplied with.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._types import Array
from .pairs import add_products, folded, pairs_of, quadratic_forms


@dataclass(frozen=True)
class SparseRows:
    dense: Array  # units × the other columns, the first of them all ones
    dense_at: Array  # their positions in the basis
    entries: Array  # units × the factors' entries, of which every unit has equally many
    entries_at: Array
    offsets: Array

    __array_ufunc__ = None  # so that NumPy leaves `array @ rows` to us

    @cached_property
    def _sparse(self) -> sparse.csr_matrix:
        return self._scaled(np.ones(len(self.dense)))

    def _scaled(self, scale: Array) -> sparse.csr_matrix:
        units, each = self.entries.shape
        values = (self.entries * scale[:, None]).ravel()
        stored = (values, self.entries_at.ravel(), np.arange(units + 1) * each)
        return sparse.csr_matrix(stored, shape=(units, len(self.offsets)))

    def __matmul__(self, right: Array) -> Array:
        return self.dense @ right[self.dense_at] + self._sparse @ right - self.offsets @ right

    def __rmatmul__(self, left: Array) -> Array:
        product = (self._sparse.T @ left.T).T - np.outer(left.sum(axis=1), self.offsets)
        product[:, self.dense_at] = left @ self.dense
        return product

    def add_products(self, blocks: Array, scales: Array) -> None:
        """As for dense rows, but of Ψ, and in both triangles: `center_products` must follow."""
        at = self.dense_at
        own = np.zeros((len(at), len(scales), len(at)))
        add_products(own, self.dense, scales)
        for pair, scale in enumerate(scales):
            block, scaled = blocks[:, pair], self._scaled(scale).T
            cross = scaled @ self.dense
            block[at] += cross.T
            cross[at] = np.tril(own[:, pair])
            block[:, at] += cross
            among = (scaled @ self._sparse).tocoo()
            block[among.row, among.col] += among.data

    def center_products(self, blocks: Array) -> None:
        for block in blocks.transpose(1, 0, 2):
            half = block[:, 0] - block[0, 0] * self.offsets / 2
            block -= np.column_stack([half, self.offsets]) @ np.vstack([self.offsets, half])

    def forms_of(self, blocks: Array) -> "SparseForms":
        return SparseForms(blocks, self)


class SparseForms:
    """φ′Bφ for the distinct blocks B of groups × terms × groups × terms."""

    def __init__(self, blocks: Array, rows: SparseRows) -> None:
        at, groups = rows.dense_at, len(blocks)
        dense = np.empty((groups, len(at), groups, len(at)))
        self.blocks, self.crosses = [], []
        for j, k in zip(*pairs_of(groups)):
            block = (blocks[j, :, k] + blocks[k, :, j]) / 2
            block[0] -= rows.offsets @ block
            block[:, 0] -= block @ rows.offsets
            dense[j, :, k] = block[np.ix_(at, at)]
            self.blocks.append(block)
            self.crosses.append(np.ascontiguousarray(2 * block[:, at]))
        self.strips = folded(dense)

    def __call__(self, rows: SparseRows) -> Array:
        forms = quadratic_forms(rows.dense, self.strips)
        for form, block, cross in zip(forms, self.blocks, self.crosses):
            form += np.einsum("gt,gt->g", rows._sparse @ cross, rows.dense)
            for entry, at in zip(rows.entries.T, rows.entries_at.T):
                form += entry * (block[at[:, None], rows.entries_at] * rows.entries).sum(axis=1)
        return forms
