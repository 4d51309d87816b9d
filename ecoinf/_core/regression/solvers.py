"""One factorization of G = A′WA + λI, which then serves every outcome and every functional.

The Cholesky form suits tall designs, and the form in `kernel` wide ones. Both square the condition
number, so the orthogonal form takes over when that matters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._memory import check_size
from ..._runtime import Runtime
from ..._types import Array
from . import symmetric
from .kronecker import Kronecker

# Leverages are found in single precision where they are costly and little cancels in them, and
# again in double where 1 − h would magnify the error.
SINGLE_WIDTH = 1500
SINGLE_INFLATION = 20
SINGLE_LEVERAGE = 0.5

PairForms: TypeAlias = Callable[..., Array]  # rows of the basis to pairs × units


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
        """Tukey's twicing of a representer a = Aθ: a + (I − H)a, with H = A G⁻¹A′W."""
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


class CholeskySolver(Solver):
    def __init__(self, design: Kronecker, gram: Array, penalty: float, runtime: Runtime) -> None:
        self.design, self.gram, self.penalty = design, gram, penalty
        root, diagonal = symmetric.inverse_factor(gram, penalty * design.penalized)
        self.inverse = symmetric.multiplied_out(root)
        inflation = (gram.diagonal() + penalty * design.penalized) * diagonal  # the VIFs
        self.is_single = design.width > SINGLE_WIDTH and inflation.max() < SINGLE_INFLATION
        forms = self._pair_forms(np.float32) if self.is_single else self._exact_forms
        self.leverage = design.stacked(_leverage, forms, runtime=runtime, label="Leverages")
        high = np.flatnonzero(self.leverage > SINGLE_LEVERAGE)
        if self.is_single and high.size:
            self.leverage[high] = design[high].stacked(_leverage, self._exact_forms)

    def regress(self, outcomes: Array) -> Array:
        right = self.design.transposed_times(self.design.weights[:, None] * outcomes)
        first = self.inverse @ right
        # One step of refinement wins back the digits lost by multiplying with an inverse.
        shrinkage = self.penalty * self.design.penalized[:, None] * first
        return first + self.inverse @ (right - self.gram @ first - shrinkage)

    def represent(self, functionals: Array) -> tuple[Array, Array]:
        coefficients = self.coefficients_of(functionals)
        return self.design.times(coefficients), coefficients

    def coefficients_of(self, functionals: Array) -> Array:
        return self.inverse @ functionals

    def twiced(self, values: Array, coefficients: Array) -> Array:
        # Ha = a − A G⁻¹λθ, which saves a pass over the rows.
        shrinkage = self.penalty * self.design.penalized[:, None] * coefficients
        return values + self.design.times(self.inverse @ shrinkage)

    def inverse_root(self) -> Root:
        if self.design.width < symmetric.LARGE:
            return super().inverse_root()
        from scipy.linalg import solve_triangular

        shifted = symmetric.plus_diagonal(self.gram, self.penalty * self.design.penalized)
        lower = np.linalg.cholesky(shifted)
        solve = partial(solve_triangular, lower, lower=True, check_finite=False)
        return Root(partial(solve, trans=1), solve)

    def forms(self, rows: slice) -> Array:
        return self.design[rows].stacked(_forms, self._exact_forms)

    def all_forms(self) -> Array:
        return self.forms(slice(None))

    @cached_property
    def _exact_forms(self) -> PairForms:
        return self._pair_forms(np.float64)

    def _pair_forms(self, precision: type) -> PairForms:
        design = self.design
        blocks = self.inverse.reshape(design.groups, design.terms, design.groups, design.terms)
        rows = design[:1].values()
        if isinstance(rows, symmetric.SparseRows):
            return symmetric.SparseForms(blocks, rows)
        strips: list[Array] = [s.astype(precision, copy=False) for s in symmetric.folded(blocks)]
        return partial(symmetric.quadratic_forms, strips=strips)


def _forms(chunk: Kronecker, pair_forms: PairForms) -> Array:
    first, second = symmetric.pairs_of(chunk.groups)
    forms = np.empty((chunk.groups, chunk.groups, chunk.units))
    forms[first, second] = forms[second, first] = pair_forms(chunk.values())
    return forms.transpose(2, 0, 1)


def _leverage(chunk: Kronecker, pair_forms: PairForms) -> Array:
    """h = w Σ_jk x_j x_k φ′(G⁻¹)_jk φ, the diagonal of H."""
    first, second = symmetric.pairs_of(chunk.groups)
    shares = chunk.shares.T
    products = shares[first] * shares[second] * pair_forms(chunk.values())
    return chunk.weights * (np.where(first == second, 1.0, 2.0) @ products)


class OrthogonalSolver(Solver):
    """G⁻¹ = TT′ from a running QR of the rows, plus 1/λ in directions that no unit spans."""

    def __init__(self, design: Kronecker, penalty: float, runtime: Runtime) -> None:
        self.design, self.penalty = design, penalty
        self.intercepts = Intercepts(design)
        groups, penalized = design.groups, design.penalized
        order = np.argsort(penalized, kind="stable")
        triangle: Array = np.empty((0, design.width))
        chunks = design.chunks()
        for rows in runtime.track(chunks, len(chunks), "Factoring"):
            weighted = (self.intercepts.root_weights[rows] * design[rows].rows())[:, order]
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, weighted]), mode="r"))
        _, singular, directions = np.linalg.svd(triangle[groups:, groups:], full_matrices=False)
        noise = np.finfo(float).eps * max(design.units, design.width) * np.abs(triangle).max()
        spanned = singular > noise
        self.scales = np.sqrt(singular[spanned] ** 2 + penalty)
        self.directions = np.zeros((design.width, spanned.sum()))
        self.directions[penalized] = directions[spanned].T
        free = np.zeros((design.width, groups))
        free[~penalized] = self.intercepts.r_inverse
        self.root = np.hstack([free, self._with_intercepts(self.directions) / self.scales])
        squares = [(values**2).sum(axis=1) for _, values in self._whitened()]
        self.leverage = design.weights * np.concatenate(squares)

    def regress(self, outcomes: Array) -> Array:
        weighted = self.design.weights[:, None] * outcomes
        return self.root @ sum(values.T @ weighted[rows] for rows, values in self._whitened())

    def represent(self, functionals: Array) -> tuple[Array, Array]:
        whitened = self.root.T @ functionals
        values = np.concatenate([part @ whitened for _, part in self._whitened()])
        coefficients = self.root @ whitened
        if self.penalty > 0:
            coefficients += self._with_intercepts(self.unspanned(functionals)) / self.penalty
        return values, coefficients

    def unspanned(self, functionals: Array) -> Array:
        """The part of each functional about which the data is silent."""
        penalized = self.design.penalized
        partialled = functionals * penalized[:, None]
        partialled -= self.intercepts.slopes @ functionals[~penalized]
        for _ in range(2):  # the second pass removes rounding error, which 1/λ would magnify
            partialled -= self.directions @ (self.directions.T @ partialled)
        return partialled

    def forms(self, rows: slice) -> Array:
        whitened = self.design[rows].group_means(self.root)
        forms = whitened.transpose(0, 2, 1) @ whitened
        if self.penalty > 0:
            along = whitened[:, self.design.groups :] * self.scales[:, None]
            products = self.intercepts.partialled_products(rows)
            across = products - along.transpose(0, 2, 1) @ along
            across[np.abs(across) < 1e-10 * np.abs(products).max()] = 0  # rounding, not a gap
            forms += across / self.penalty
        return forms

    def own_influence(self) -> Array:
        parts = [
            np.einsum("gr,grj->gj", values, self.design[rows].group_means(self.root))
            for rows, values in self._whitened()
        ]
        return np.concatenate(parts)

    def _whitened(self) -> Iterator[tuple[slice, Array]]:
        return ((rows, self.design[rows].times(self.root)) for rows in self.design.chunks())

    def _with_intercepts(self, coefficients: Array) -> Array:
        full = coefficients.copy()
        full[~self.design.penalized] = -self.intercepts.slopes.T @ coefficients
        return full
