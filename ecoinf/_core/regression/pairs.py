"""The two costly products, for each pair of groups at once: Φ′diag(v)Φ, and φ′Bφ for each unit.

Both see only one triangle of a symmetric block, so they work through it in strips, for half the
arithmetic. A strip of all the pairs together is one matrix product that BLAS runs near its peak.
"""

from functools import cache

import numpy as np

from ..._types import Array

TILE = 1024  # units in a product, so that it stays in the processor's cache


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
