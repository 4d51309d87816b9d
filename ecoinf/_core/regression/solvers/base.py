"""What the three forms share: their interface, the unpenalized part, and a careful inverse."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._memory import check_size
from ...._types import Array
from ..kronecker import Kronecker
from ..pairs import mirrored

MAX_CONDITION = 1e7  # beyond it, normal equations keep fewer than eight or nine digits
LARGE = 256  # SciPy has its own BLAS threads, and waking them only pays above this order


class IllConditioned(ArithmeticError):
    """The normal equations would lose too many digits."""


class Root(NamedTuple):
    """Products with some T for which TT′ = G⁻¹."""

    times: Callable[[Array], Array]
    transposed_times: Callable[[Array], Array]


class Solver(ABC):
    design: Kronecker
    penalty: float
    leverage: Array

    @abstractmethod
    def regress(self, outcomes: Array) -> Array:
        """The coefficients G⁻¹A′W y."""

    @abstractmethod
    def represent(self, functionals: Array) -> tuple[Array, Array]:
        """A G⁻¹M and G⁻¹M, for each column M."""

    @abstractmethod
    def forms(self, rows: slice) -> Array:
        """(e_j ⊗ φ)′ G⁻¹ (e_k ⊗ φ) for some units: units × groups × groups."""

    def coefficients_of(self, functionals: Array) -> Array:
        return self.represent(functionals)[1]

    def twiced(self, values: Array, coefficients: Array) -> Array:
        """2a − Ha for a representer a = Aθ."""
        return 2 * values - self.design.times(self.regress(values))

    def inverse_root(self) -> Root:
        width = self.design.width
        check_size(width, 1, width, "the basis, for bounded=True", width)
        chunks = np.array_split(np.eye(width), -(-width // 256), axis=1)
        inverse = np.hstack([self.coefficients_of(chunk) for chunk in chunks])
        scale = np.sqrt(np.maximum(inverse.diagonal(), 1e-300))
        eigenvalues, vectors = np.linalg.eigh(inverse / np.outer(scale, scale))
        kept = eigenvalues > 1e-15 * eigenvalues[-1]
        root = scale[:, None] * vectors[:, kept] * np.sqrt(eigenvalues[kept])
        return Root(root.dot, root.T.dot)

    def all_forms(self) -> Array:
        return np.concatenate([self.forms(rows) for rows in self.design.chunks()])

    def own_influence(self) -> Array:
        """a′ G⁻¹ (e_j ⊗ φ): how far each unit moves its own group means."""
        return np.einsum("gjk,gk->gj", self.all_forms(), self.design.shares)


class Intercepts:
    """The unpenalized part of a design: √w x = QR."""

    def __init__(self, design: Kronecker) -> None:
        self.design = design
        self.root_weights = np.sqrt(design.weights)[:, None]
        self.q, r = np.linalg.qr(self.root_weights * design.shares)
        self.r_inverse = np.linalg.inv(r)

    @property
    def slack(self) -> Array:
        """1 − h, with the shares alone."""
        return 1 - np.einsum("gj,gj->g", self.q, self.q)

    def remove(self, values: Array) -> Array:
        return values - self.q @ (self.q.T @ values)

    @cached_property
    def slopes(self) -> Array:
        """C: the regression of each penalized column on the shares, zero on the intercepts."""
        slopes = self.design.transposed_times(self.root_weights * self.q @ self.r_inverse.T)
        return slopes * self.design.penalized[:, None]

    def partialled_products(self, rows: slice) -> Array:
        """b_j′b_k, where b_j is e_j ⊗ φ less what the shares alone predict of it."""
        chunk = self.design[rows]
        cross = chunk.group_means(self.slopes)
        penalized = chunk.basis[:][:, 1:]
        own = np.einsum("gt,gt->g", penalized, penalized)
        products = own[:, None, None] * np.eye(chunk.groups) + self.slopes.T @ self.slopes
        return products - cross - cross.transpose(0, 2, 1)


def inverse_factor(matrix: Array, ridge: Array | float) -> tuple[Array, Array]:
    """The upper triangular T with TT′ = (matrix + diag(ridge))⁻¹, and that inverse's diagonal, if
    they can be had accurately."""
    shifted = matrix.copy()
    shifted[np.diag_indices_from(shifted)] += ridge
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
