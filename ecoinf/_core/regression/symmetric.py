"""The costly work on symmetric matrices: inverses, Φ′diag(v)Φ, and φ′Bφ for each unit.

The products see one triangle of a block, so they work through it in strips, for half the
arithmetic. A strip of all pairs of groups is one matrix product that BLAS runs near its peak.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from ..._types import Array

TILE = 1024  # units in a product, so that it stays in the processor's cache
MAX_CONDITION = 1e7  # beyond it, normal equations keep fewer than eight or nine digits
LARGE = 256  # SciPy has its own BLAS threads, and waking them only pays above this order


class IllConditioned(ArithmeticError):
    """The normal equations would lose too many digits."""


def plus_diagonal(matrix: Array, ridge: Array | float, precision: type = np.float64) -> Array:
    shifted: Array = matrix.astype(precision)
    shifted[np.diag_indices_from(shifted)] += ridge
    return shifted


def inverse_factor(matrix: Array, ridge: Array | float) -> tuple[Array, Array]:
    """The upper triangular T with TT′ = (matrix + diag(ridge))⁻¹, and that inverse's diagonal, if
    they can be had accurately."""
    shifted = plus_diagonal(matrix, ridge)
    diagonal = shifted.diagonal().copy()
    if len(matrix) < LARGE:
        try:
            root = np.linalg.inv(np.linalg.cholesky(shifted)).T
        except np.linalg.LinAlgError:
            raise IllConditioned from None
    else:
        from scipy.linalg import lapack

        lower, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)
        if failed:
            raise IllConditioned
        root = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0].T
    inverse_diagonal = np.einsum("ij,ij->i", root, root)
    if not (diagonal * inverse_diagonal).max() * np.sqrt(len(matrix)) < MAX_CONDITION:
        raise IllConditioned
    return root, inverse_diagonal


def multiplied_out(root: Array) -> Array:
    """TT′ for an upper triangular T, in its place."""
    if len(root) < LARGE:
        return root @ root.T
    from scipy.linalg import lapack

    return mirrored(lapack.dlauum(root.T, lower=True, overwrite_c=True)[0].T)


@cache
def pairs_of(groups: int) -> tuple[Array, ...]:
    """The first and the second group of each distinct pair."""
    return np.triu_indices(groups)


def _strips(terms: int, pairs: int) -> list[slice]:
    """Low strips waste little on the diagonal, but with few pairs they make thin products."""
    height = 8 if pairs > 64 else 16 if terms < 128 * pairs else 48
    return [slice(start, min(start + height, terms)) for start in range(0, terms, height)]


def add_products(blocks: Array, basis: Array, scales: Array) -> None:
    """Add Φ′diag(v)Φ, for each row v of scales, to the lower triangles of terms × pairs × terms."""
    for start in range(0, len(basis), TILE):
        columns, own = basis[start : start + TILE].T, scales[:, start : start + TILE]
        for strip in _strips(len(columns), len(scales)):
            scaled = (columns[strip, None] * own).reshape(-1, columns.shape[1])
            product = scaled @ columns[: strip.stop].T
            blocks[strip, :, : strip.stop] += product.reshape(-1, len(scales), strip.stop)


def unfolded(blocks: Array, groups: int) -> Array:
    """The whole symmetric matrix, from the lower triangles of its distinct blocks."""
    terms = len(blocks)
    lower = np.tri(terms, dtype=bool)
    matrix = np.empty((groups, terms, groups, terms))
    for pair, (j, k) in enumerate(zip(*pairs_of(groups))):
        block = np.ascontiguousarray(blocks[:, pair])
        matrix[j, :, k] = matrix[k, :, j] = np.where(lower, block, block.T)
    return matrix.reshape(groups * terms, -1)


def mirrored(matrix: Array) -> Array:
    """Copy the upper triangle over a lower one of zeros, by strips, to avoid a second matrix."""
    for start in range(0, len(matrix), 256):
        stop = start + 256
        matrix[stop:, start:stop] = matrix[start:stop, stop:].T
        corner = matrix[start:stop, start:stop]
        corner += np.triu(corner, 1).T
    return matrix


def folded(blocks: Array) -> list[Array]:
    """The distinct blocks of groups × terms × groups × terms, folded onto their lower strips."""
    first, second = pairs_of(len(blocks))
    strips = []
    for rows in _strips(blocks.shape[1], len(first)):
        strip = blocks[first, rows, second, : rows.stop]
        strip[:, :, : rows.start] += blocks[first, : rows.start, second, rows].transpose(0, 2, 1)
        strips.append(strip)
    return strips


def quadratic_forms(basis: Array, strips: list[Array]) -> Array:
    """φ′Bφ for each pair's folded block B, in the precision of the strips: pairs × units."""
    forms = np.zeros((len(strips[0]), len(basis)))
    for start in range(0, len(basis), TILE):
        units = slice(start, start + TILE)
        columns = np.ascontiguousarray(basis[units].T, dtype=strips[0].dtype)
        for strip in strips:
            pairs, height, width = strip.shape
            product = (strip.reshape(-1, width) @ columns[:width]).reshape(pairs, height, -1)
            forms[:, units] += np.einsum("ptg,tg->pg", product, columns[width - height : width])
    return forms


@dataclass(frozen=True)
class SparseRows:
    """Rows of the basis in which factors of many levels stay sparse.

    Centering would fill in their zeros, so it is put off: Φ = Ψ − 1o′, where Ψ is sparse in the
    factors' columns and o is zero in the others. Since Ψ's first column is 1, that is a small
    correction to whatever Ψ is multiplied with.
    """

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
