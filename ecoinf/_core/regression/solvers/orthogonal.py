"""The form for ill-conditioned designs, which never squares the condition number."""

from collections.abc import Iterator

import numpy as np

from ...._runtime import Runtime
from ...._types import Array
from ..kronecker import Kronecker
from .base import Intercepts, Solver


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
