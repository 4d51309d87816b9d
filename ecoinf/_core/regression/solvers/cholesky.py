"""The form for tall designs: G⁻¹ itself, from the Gram matrix."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from ...._runtime import SERIAL, Runtime
from ...._types import Array
from ..kronecker import Kronecker
from ..pairs import folded, pairs_of, quadratic_forms
from .base import LARGE, IllConditioned, Root, Solver, inverse_factor, multiplied_out

# Leverages are found in single precision where they are costly and little cancels in them, and
# again in double where 1 − h would magnify the error.
ROUGH_WIDTH = 1500
ROUGH_INFLATION = 20
ROUGH_LEVERAGE = 0.5
ROUGH_GRAM_LEVERAGE = 0.9
ROUGH_GROUPS = 4  # with fewer, foreseeing the inflation costs much of what it could save

PairForms: TypeAlias = Callable[..., Array]  # rows of the basis to pairs × units


def may_be_rough(design: Kronecker) -> bool:
    """Whether the Gram matrix is costly, and the shares and the basis, each alone, so far from
    collinear that single precision will probably do for it."""
    is_costly = design.width > ROUGH_WIDTH and design.groups >= ROUGH_GROUPS
    if design.is_wide or not is_costly or not isinstance(design[:1].values(), np.ndarray):
        return False
    ones, inflation = np.ones((design.units, 1)), 1.0
    for part in (replace(design, basis=ones), replace(design, shares=ones)):
        gram = part.gram(SERIAL)
        try:
            inflation *= (gram.diagonal() * inverse_factor(gram, 0.0)[1]).max()
        except IllConditioned:
            return False
    return inflation < ROUGH_INFLATION / 2


class CholeskySolver(Solver):
    def __init__(self, design: Kronecker, gram: Array, penalty: float, runtime: Runtime) -> None:
        self.design, self.gram, self.penalty = design, gram, penalty
        root, diagonal = inverse_factor(gram, penalty * design.penalized)
        self.inverse = multiplied_out(root)
        inflation = (gram.diagonal() + penalty * design.penalized) * diagonal
        rough = design.width > ROUGH_WIDTH and inflation.max() < ROUGH_INFLATION
        forms = self._pair_forms(np.float32) if rough else self._exact_forms
        self.leverage = design.stacked(_leverage, forms, runtime=runtime, label="Leverages")
        if rough and (high := np.flatnonzero(self.leverage > ROUGH_LEVERAGE)).size:
            self.leverage[high] = design[high].stacked(_leverage, self._exact_forms)
        self.bears_rough_gram = rough and self.leverage.max() < ROUGH_GRAM_LEVERAGE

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
        shrinkage = self.penalty * self.design.penalized[:, None] * coefficients
        return values + self.design.times(self.inverse @ shrinkage)

    def inverse_root(self) -> Root:
        if self.design.width < LARGE:
            return super().inverse_root()
        from scipy.linalg import solve_triangular

        shifted = self.gram.copy()
        shifted[np.diag_indices_from(shifted)] += self.penalty * self.design.penalized
        solve = partial(
            solve_triangular, np.linalg.cholesky(shifted), lower=True, check_finite=False
        )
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
        if isinstance(rows := design[:1].values(), np.ndarray):
            strips: list[Array] = [strip.astype(precision, copy=False) for strip in folded(blocks)]
            return partial(quadratic_forms, strips=strips)
        return rows.forms_of(blocks)


def _forms(chunk: Kronecker, pair_forms: PairForms) -> Array:
    first, second = pairs_of(chunk.groups)
    forms = np.empty((chunk.groups, chunk.groups, chunk.units))
    forms[first, second] = forms[second, first] = pair_forms(chunk.values())
    return forms.transpose(2, 0, 1)


def _leverage(chunk: Kronecker, pair_forms: PairForms) -> Array:
    first, second = pairs_of(chunk.groups)
    shares = chunk.shares.T
    products = shares[first] * shares[second] * pair_forms(chunk.values())
    return chunk.weights * (np.where(first == second, 1.0, 2.0) @ products)
