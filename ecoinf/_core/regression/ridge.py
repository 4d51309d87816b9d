"""The ridge regression: picks the form that suits the design, and the penalty."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from ..._runtime import SERIAL, Runtime, only_scipy_threads
from ..._types import Array
from . import solvers
from .kernel import Kernel, KernelSolver
from .kronecker import LARGE_KERNEL, Kronecker
from .penalty import SMALLEST_SLACK, tall_penalty, wide_penalty
from .solvers import CholeskySolver, Intercepts, OrthogonalSolver, Solver
from .symmetric import IllConditioned, inverse_factor

NEGLIGIBLE_DF = 0.05
SINGLE_GRAM_LEVERAGE = 0.9  # a Gram matrix in single precision is kept only below this leverage
SINGLE_GRAM_GROUPS = 4  # with fewer, foreseeing the inflation costs much of what it could save


@dataclass(frozen=True)
class Ridge:
    solver: Solver
    products: Array  # A′WA if the design is tall, ΦΦ′ if it is wide
    coefficients: Array  # width × outcomes

    @property
    def design(self) -> Kronecker:
        return self.solver.design

    @property
    def df_model(self) -> float:
        return float(self.solver.leverage.sum())

    @property
    def df_resid(self) -> float:
        return np.count_nonzero(self.design.weights) - self.df_model

    @property
    def ignores_covariates(self) -> bool:
        """Whether there are covariates, and the penalty leaves next to nothing of them."""
        return self.design.terms > 1 and self.df_model - self.design.groups < NEGLIGIBLE_DF

    def left_out(self, residuals: Array) -> Array:
        """r / (1 − h). A unit fitted exactly has none, and gets the others' root mean square."""
        slack = 1 - self.solver.leverage
        usable = slack > SMALLEST_SLACK
        inflated = residuals / np.where(usable, slack, 1)[:, None]
        if not usable.all():
            inflated[~usable] = np.sqrt((inflated[usable] ** 2).mean(axis=0))
        return inflated

    def products_of(self, terms: Array, short: Kronecker) -> Array | None:
        """The products of ``short``, which keeps only some terms, taken from this fit's."""
        design = self.design
        if not design.is_wide:
            kept = (np.arange(design.groups)[:, None] * design.terms + terms).ravel()
            return self.products[np.ix_(kept, kept)]
        if not short.is_wide:
            return None
        removed = np.delete(design.basis[:], terms, axis=1)
        return self.products - removed @ removed.T


def blas_threads_for(design: Kronecker) -> contextlib.AbstractContextManager[object]:
    """For the fit, and for the light products that follow it while SciPy's threads still spin."""
    is_large_kernel = design.is_wide and design.units > LARGE_KERNEL
    return only_scipy_threads() if is_large_kernel else contextlib.nullcontext()


def _suits_single_precision(design: Kronecker) -> bool:
    """Whether the Gram matrix is costly, and the shares and the basis, each alone, so far from
    collinear that single precision will probably do for it."""
    is_costly = design.width > solvers.SINGLE_WIDTH and design.groups >= SINGLE_GRAM_GROUPS
    if design.is_wide or not is_costly or not isinstance(design[:1].values(), np.ndarray):
        return False
    ones, inflation = np.ones((design.units, 1)), 1.0
    for part in (replace(design, basis=ones), replace(design, shares=ones)):
        gram = part.gram(SERIAL)
        try:
            inflation *= (gram.diagonal() * inverse_factor(gram, 0.0)[1]).max()
        except IllConditioned:
            return False
    return inflation < solvers.SINGLE_INFLATION / 2


def fit_ridge(
    design: Kronecker,
    outcomes: Array,
    penalty: float | None,
    runtime: Runtime,
    products: Array | None = None,
) -> Ridge:
    """Fit at a penalty, or at the one with the least leave-one-out error if it is None."""
    if design.terms == 1:
        penalty = 0.0
    solver: Solver
    if products is None and _suits_single_precision(design):
        single = fit_ridge(design, outcomes, penalty, runtime, design.gram(runtime, np.float32))
        solver = single.solver
        is_accurate = isinstance(solver, CholeskySolver) and solver.is_single
        if is_accurate and solver.leverage.max() < SINGLE_GRAM_LEVERAGE:
            return single
    with blas_threads_for(design):
        if products is None:
            products = design.basis_kernel() if design.is_wide else design.gram(runtime)
        with contextlib.suppress(IllConditioned):
            if design.is_wide:
                intercepts = Intercepts(design)
                kernel = Kernel(intercepts, products)
                if penalty is None:
                    penalty = wide_penalty(intercepts, kernel, outcomes, runtime)
                solver = KernelSolver(intercepts, products, kernel, penalty)
            else:
                if penalty is None:
                    penalty = tall_penalty(design, products, outcomes, runtime)
                solver = CholeskySolver(design, products, penalty, runtime)
            return Ridge(solver, products, regress(solver, outcomes))
    assert penalty is not None
    solver = OrthogonalSolver(design, penalty, runtime)
    return Ridge(solver, products, regress(solver, outcomes))


def regress(solver: Solver, outcomes: Array) -> Array:
    """Centering first keeps an outcome's origin from costing digits."""
    center = outcomes.mean(axis=0)
    coefficients = solver.regress(outcomes - center)
    coefficients[~solver.design.penalized] += center
    return coefficients
