"""The form for wide designs, which works with units × units matrices."""

from functools import cached_property, partial

import numpy as np

from ..._memory import row_chunks
from ..._types import Array
from .solvers import Intercepts, Root, Solver
from .symmetric import MAX_CONDITION, IllConditioned, inverse_factor, multiplied_out


class Kernel:
    """K = (xx′) ∘ (ΦΦ′), weighted, with the shares projected out of both sides.

    K is then null along the shares. It is kept with its mean eigenvalue put there instead, so that
    those directions do not count as ill-conditioned.
    """

    def __init__(self, intercepts: Intercepts, basis_kernel: Array) -> None:
        weighted, q = intercepts.root_weights * intercepts.design.shares, intercepts.q
        chunks = row_chunks(len(q), 16 * len(q), 16)  # small enough to stay in the cache
        self.lifted = kernel = np.empty(basis_kernel.shape)
        for rows in chunks:
            np.multiply(weighted[rows] @ weighted.T, basis_kernel[rows], out=kernel[rows])
        side = kernel @ q
        inner = q.T @ side
        self.lift = float(np.trace(kernel) - np.trace(inner)) / len(kernel)
        side -= q @ (inner + self.lift * np.eye(len(inner))) / 2
        left, right = np.hstack([q, side]), np.hstack([side, q]).T
        for rows in chunks:
            kernel[rows] -= left[rows] @ right


class KernelSolver(Solver):
    """Works with R = (K + λI)⁻¹ on the complement of the shares, where I − H = λR."""

    def __init__(
        self, intercepts: Intercepts, basis_kernel: Array, kernel: Kernel, penalty: float
    ) -> None:
        self.design, self.penalty = intercepts.design, penalty
        self.intercepts, self.basis_kernel = intercepts, basis_kernel
        if penalty * MAX_CONDITION < kernel.lift:
            raise IllConditioned  # coefficients are found by dividing by the penalty
        self.root, diagonal = inverse_factor(kernel.lifted, penalty)
        self.along_shares = 1 / (kernel.lift + penalty)
        self.leverage = 1 - penalty * (diagonal - self.along_shares * (1 - intercepts.slack))

    @cached_property
    def resolvent(self) -> Array:
        q = self.intercepts.q
        return multiplied_out(self.root.copy()) - (self.along_shares * q) @ q.T

    def regress(self, outcomes: Array) -> Array:
        target = self.intercepts.root_weights * outcomes
        return self._with_intercepts(self._primal(self._resolvent_times(target)), target)

    def represent(self, functionals: Array) -> tuple[Array, Array]:
        design, root_weights = self.design, self.intercepts.root_weights
        base = self.intercepts.q @ (self.intercepts.r_inverse.T @ functionals[~design.penalized])
        partialled = functionals * design.penalized[:, None] - self._primal(base)
        dual = self._resolvent_times(root_weights * design.times(partialled))
        coefficients = self._with_intercepts((partialled - self._primal(dual)) / self.penalty, base)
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

    def inverse_root(self) -> Root:
        """With K = BB′ and K + λI = LL′, a root of λ(B′B + λI)⁻¹ is I − B′L′⁻¹(L + √λI)⁻¹B."""
        from scipy.linalg import solve_triangular

        design, intercepts = self.design, self.intercepts
        penalized, identity = design.penalized, np.eye(design.units)
        kernel, q = Kernel(intercepts, self.basis_kernel), intercepts.q
        lower = np.linalg.cholesky(kernel.lifted - kernel.lift * q @ q.T + self.penalty * identity)
        shifted = lower + np.sqrt(self.penalty) * identity
        solve = partial(solve_triangular, lower=True, check_finite=False)

        def shrunk(slopes: Array, first: Array, second: Array) -> Array:
            dual = intercepts.remove(intercepts.root_weights * design.times(slopes))
            dual = intercepts.remove(solve(second, solve(first, dual), trans=1))
            return (slopes - self._primal(dual)) / np.sqrt(self.penalty)

        def times(moves: Array) -> Array:
            slopes = shrunk(moves * penalized[:, None], shifted, lower)
            return self._with_intercepts(slopes, q @ moves[~penalized])

        def transposed_times(normals: Array) -> Array:
            free = normals[~penalized]
            whitened = shrunk(
                normals * penalized[:, None] - intercepts.slopes @ free, lower, shifted
            )
            whitened[~penalized] = intercepts.r_inverse.T @ free
            return whitened

        return Root(times, transposed_times)

    def _resolvent_times(self, values: Array) -> Array:
        remove = self.intercepts.remove
        return remove(self.root @ (self.root.T @ remove(values)))

    def _primal(self, dual: Array) -> Array:
        """A′√W v on the penalized coefficients, and zero on the intercepts."""
        primal = self.design.transposed_times(self.intercepts.root_weights * dual)
        return primal * self.design.penalized[:, None]

    def _with_intercepts(self, coefficients: Array, target: Array) -> Array:
        rest = target - self.intercepts.root_weights * self.design.times(coefficients)
        intercepts = self.intercepts.r_inverse @ (self.intercepts.q.T @ rest)
        coefficients[~self.design.penalized] = intercepts
        return coefficients
