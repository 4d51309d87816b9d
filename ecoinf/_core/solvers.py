"""One factorisation of G = A′WA + λI, which then serves every outcome and every functional.

Three forms answer the same questions. The Cholesky form suits tall designs and the kernel form
wide ones. Both square the condition number, so the orthogonal form takes over when that matters.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._runtime import Runtime
from .._types import Array
from .kronecker import Kronecker

MAX_CONDITION = 1e7  # beyond it, normal equations keep fewer than eight or nine digits
STRIP = 48
TILE = (1024, 384)  # rows and columns of a product that stays in the processor's cache
LARGE = 256  # SciPy has its own BLAS threads, and waking them only pays above this order


class IllConditioned(ArithmeticError):
    """The normal equations would lose too many digits."""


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

    def all_forms(self) -> Array:
        return np.concatenate([self.forms(rows) for rows in self.design.chunks()])

    def own_influence(self) -> Array:
        """a′ G⁻¹ (e_j ⊗ φ): how far each unit moves its own group means."""
        return np.einsum("gjk,gk->gj", self.all_forms(), self.design.shares)


class CholeskySolver(Solver):
    def __init__(self, design: Kronecker, gram: Array, penalty: float, runtime: Runtime) -> None:
        self.design, self.penalty = design, penalty
        self.inverse = _inverse(gram, penalty * design.penalised)
        self.strips = _folded_strips(self.inverse, design.groups)
        parts = design.over_chunks(_leverage, runtime, "Leverages", self.strips)
        self.leverage = np.concatenate(list(parts))

    def regress(self, outcomes: Array) -> Array:
        design, weights = self.design, self.design.weights[:, None]
        first = self.inverse @ design.transposed_times(weights * outcomes)
        # One step of refinement wins back the digits lost by multiplying with an inverse.
        gradient = design.transposed_times(weights * (outcomes - design.times(first)))
        return first + self.inverse @ (gradient - self.penalty * design.penalised[:, None] * first)

    def represent(self, functionals: Array) -> tuple[Array, Array]:
        coefficients = self.coefficients_of(functionals)
        return self.design.times(coefficients), coefficients

    def coefficients_of(self, functionals: Array) -> Array:
        return self.inverse @ functionals

    def twiced(self, values: Array, coefficients: Array) -> Array:
        shrinkage = self.penalty * self.design.penalised[:, None] * coefficients
        return values + self.design.times(self.inverse @ shrinkage)

    def forms(self, rows: slice) -> Array:
        chunk = self.design[rows]
        first, second = np.triu_indices(chunk.groups)
        forms = np.empty((chunk.groups, chunk.groups, chunk.units))
        forms[first, second] = forms[second, first] = _pair_forms(chunk.basis, self.strips)
        return forms.transpose(2, 0, 1)


def _inverse(matrix: Array, ridge: Array | float) -> Array:
    """(matrix + diag(ridge))⁻¹, if that can be had accurately."""
    shifted = matrix.copy()
    shifted[np.diag_indices_from(shifted)] += ridge
    diagonal = shifted.diagonal().copy()
    if len(matrix) < LARGE:
        try:
            root = np.linalg.inv(np.linalg.cholesky(shifted))
        except np.linalg.LinAlgError:
            raise IllConditioned from None
        inverse = root.T @ root
    else:
        from scipy.linalg import lapack

        root, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)
        if failed:
            raise IllConditioned
        inverse = lapack.dpotri(root, lower=True, overwrite_c=True)[0].T
        for start in range(0, len(inverse), LARGE):  # mirror by strips, to avoid a second copy
            stop = start + LARGE
            inverse[stop:, start:stop] = inverse[start:stop, stop:].T
            corner = inverse[start:stop, start:stop]
            corner += np.triu(corner, 1).T
    if not (diagonal * inverse.diagonal()).max() * np.sqrt(len(matrix)) < MAX_CONDITION:
        raise IllConditioned
    return inverse


def _folded_strips(inverse: Array, groups: int) -> list[Array]:
    """Each pair of groups' block, folded onto its lower triangle: pairs × rows × columns.

    A quadratic form sees only the symmetric part of a block, so this halves the work.
    """
    terms = len(inverse) // groups
    blocks = inverse.reshape(groups, terms, groups, terms)
    first, second = np.triu_indices(groups)
    strips = []
    for start in range(0, terms, STRIP):
        rows = slice(start, start + STRIP)
        strip = blocks[first, rows, second, : rows.stop]
        strip[:, :, :start] += blocks[first, :start, second, rows].transpose(0, 2, 1)
        strips.append(strip)
    return strips


def _pair_forms(basis: Array, strips: list[Array]) -> Array:
    """φ′Bφ for each pair's block B: pairs × units."""
    forms = np.zeros((len(strips[0]), len(basis)))
    for unit in range(0, len(basis), TILE[1]):
        units = slice(unit, unit + TILE[1])
        columns = np.ascontiguousarray(basis[units].T)
        for strip in strips:
            height, width = strip.shape[1:]
            step = TILE[0] // height
            for pair in range(0, len(strip), step):
                pairs = slice(pair, pair + step)
                product = strip[pairs].reshape(-1, width) @ columns[:width]
                product = product.reshape(-1, height, columns.shape[1])
                own = columns[width - height : width]
                forms[pairs, units] += np.einsum("ptg,tg->pg", product, own)
    return forms


def _leverage(chunk: Kronecker, strips: list[Array]) -> Array:
    first, second = np.triu_indices(chunk.groups)
    shares = chunk.shares.T
    products = shares[first] * shares[second] * _pair_forms(chunk.basis, strips)
    return chunk.weights * (np.where(first == second, 1.0, 2.0) @ products)


class Intercepts:
    """The unpenalised part of a design: √w x = QR."""

    def __init__(self, design: Kronecker) -> None:
        self.design = design
        self.root_weights = np.sqrt(design.weights)[:, None]
        self.q, r = np.linalg.qr(self.root_weights * design.shares)
        self.r_inverse = np.linalg.inv(r)

    def remove(self, values: Array) -> Array:
        return values - self.q @ (self.q.T @ values)

    @cached_property
    def slopes(self) -> Array:
        """C: the regression of each penalised column on the shares, zero on the intercepts."""
        slopes = self.design.transposed_times(self.root_weights * self.q @ self.r_inverse.T)
        return slopes * self.design.penalised[:, None]

    def partialled_products(self, rows: slice) -> Array:
        """b_j′b_k, where b_j is e_j ⊗ φ less what the shares alone predict of it."""
        chunk = self.design[rows]
        cross = chunk.group_means(self.slopes)
        own = np.einsum("gt,gt->g", chunk.basis[:, 1:], chunk.basis[:, 1:])
        products = own[:, None, None] * np.eye(chunk.groups) + self.slopes.T @ self.slopes
        return products - cross - cross.transpose(0, 2, 1)


def projected_kernel(intercepts: Intercepts, basis_kernel: Array) -> Array:
    """(xx′) ∘ (ΦΦ′), weighted, with the shares projected out of both sides."""
    weighted = intercepts.root_weights * intercepts.design.shares
    kernel = weighted @ weighted.T
    kernel *= basis_kernel
    q = intercepts.q
    side = kernel @ q
    side -= q @ (q.T @ side) / 2
    kernel -= np.hstack([q, side]) @ np.hstack([side, q]).T
    return kernel


class KernelSolver(Solver):
    """Works with R = (K + λI)⁻¹ on the complement of the shares, where I − H = λR."""

    def __init__(
        self, intercepts: Intercepts, basis_kernel: Array, kernel: Array, penalty: float
    ) -> None:
        self.design, self.penalty = intercepts.design, penalty
        self.intercepts, self.basis_kernel = intercepts, basis_kernel
        # K is null along the shares; lifting it there keeps that from counting as ill-conditioned.
        lift, q = np.trace(kernel) / len(kernel), intercepts.q
        if penalty * MAX_CONDITION < lift:
            raise IllConditioned  # coefficients are found by dividing by the penalty
        self.resolvent = _inverse(kernel + (lift * q) @ q.T, penalty)
        self.resolvent -= (q / (lift + penalty)) @ q.T
        self.leverage = 1 - penalty * self.resolvent.diagonal()

    def regress(self, outcomes: Array) -> Array:
        target = self.intercepts.root_weights * outcomes
        return self._with_intercepts(self._pull(self._resolve(target)), target)

    def represent(self, functionals: Array) -> tuple[Array, Array]:
        design, root_weights = self.design, self.intercepts.root_weights
        base = self.intercepts.q @ (self.intercepts.r_inverse.T @ functionals[~design.penalised])
        partialled = functionals * design.penalised[:, None] - self._pull(base)
        dual = self._resolve(root_weights * design.times(partialled))
        coefficients = self._with_intercepts((partialled - self._pull(dual)) / self.penalty, base)
        weighted = design.weights > 0
        if weighted.all():
            return (base + dual) / root_weights, coefficients
        values = design.times(coefficients)
        values[weighted] = (base + dual)[weighted] / root_weights[weighted]
        return values, coefficients

    def forms(self, rows: slice) -> Array:
        design, intercepts = self.design, self.intercepts
        shift = intercepts.root_weights * design.times(intercepts.slopes)
        weighted = intercepts.root_weights * design.shares
        columns = self.basis_kernel[:, rows]
        forms = intercepts.partialled_products(rows)
        for j in range(design.groups):
            resolved = self.resolvent @ (weighted[:, [j]] * columns - shift[:, [j]])
            forms[:, j] -= (resolved * columns).T @ weighted - resolved.T @ shift
        return forms / self.penalty + intercepts.r_inverse @ intercepts.r_inverse.T

    def _resolve(self, values: Array) -> Array:
        return self.resolvent @ self.intercepts.remove(values)

    def _pull(self, dual: Array) -> Array:
        pulled = self.design.transposed_times(self.intercepts.root_weights * dual)
        return pulled * self.design.penalised[:, None]

    def _with_intercepts(self, coefficients: Array, target: Array) -> Array:
        rest = target - self.intercepts.root_weights * self.design.times(coefficients)
        intercepts = self.intercepts.r_inverse @ (self.intercepts.q.T @ rest)
        coefficients[~self.design.penalised] = intercepts
        return coefficients


class OrthogonalSolver(Solver):
    """G⁻¹ = TT′ from a running QR of the rows, plus 1/λ in directions that no unit spans."""

    def __init__(self, design: Kronecker, penalty: float, runtime: Runtime) -> None:
        self.design, self.penalty = design, penalty
        self.intercepts = Intercepts(design)
        groups, penalised = design.groups, design.penalised
        order = np.argsort(penalised, kind="stable")
        triangle: Any = np.empty((0, design.width))
        chunks = design.chunks()
        for rows in runtime.track(chunks, len(chunks), "Factorising"):
            weighted = (self.intercepts.root_weights[rows] * design[rows].rows())[:, order]
            triangle = np.linalg.qr(np.vstack([triangle, weighted]), mode="r")
        _, singular, directions = np.linalg.svd(triangle[groups:, groups:], full_matrices=False)
        noise = np.finfo(float).eps * max(design.units, design.width) * np.abs(triangle).max()
        spanned = singular > noise
        self.scales = np.sqrt(singular[spanned] ** 2 + penalty)
        self.directions = np.zeros((design.width, spanned.sum()))
        self.directions[penalised] = directions[spanned].T
        free = np.zeros((design.width, groups))
        free[~penalised] = self.intercepts.r_inverse
        self.root = np.hstack([free, self._with_intercepts(self.directions) / self.scales])
        squares = [(design[rows].times(self.root) ** 2).sum(axis=1) for rows in chunks]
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
        penalised = self.design.penalised
        partialled = functionals * penalised[:, None]
        partialled -= self.intercepts.slopes @ functionals[~penalised]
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
        full[~self.design.penalised] = -self.intercepts.slopes.T @ coefficients
        return full
