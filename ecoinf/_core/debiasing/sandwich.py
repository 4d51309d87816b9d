"""Covariances within each of many regions, in time that does not grow with units × regions.

Outside its region, an estimate's influence value is only (a′κ) w r for some coefficients κ. So one
matrix, the cross-product of the rows a ⊗ w r, serves every region.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from ..._memory import CHUNK_CELLS, row_chunks
from ..._runtime import Runtime
from ..._types import Array
from ..regression.fitted import Regression
from ..regression.kronecker import Kronecker
from ..regression.solvers import CholeskySolver
from ..tables.regions import Regions

WIDEST = 6000


def is_quicker(fit: Regression, regions: Regions) -> bool:
    design, count = fit.design, fit.outcomes.shape[1]
    # Influence values take passes over the rows for every few regions, and a pass may be dear.
    is_held = isinstance(design.basis, np.ndarray)
    least = max(30, count**2 * design.terms / 4) if is_held else 4 * count**2
    return (
        isinstance(fit.ridge.solver, CholeskySolver)
        and fit.cov_type != "scores"
        and fit.dependence.name is None
        and count * design.width <= min(max(WIDEST, design.width), design.units)
        and regions.count > least
    )


def region_covariances(
    fit: Regression, regions: Regions, estimates: Array, twiced: bool, runtime: Runtime
) -> Array:
    """Regions × cells × cells, where cells chunk over outcomes, then groups."""
    design = fit.design
    errors = design.weights[:, None] * fit.errors
    count, width = errors.shape[1], design.width
    scaled = (errors[:, :, None] * design.shares[:, None]).reshape(design.units, -1)
    meat = Kronecker(scaled, design.basis, np.ones(design.units)).gram(runtime)
    meat = meat.reshape(count * width * count, width)
    error_sums = design.transposed_times(errors)
    order, starts = regions.sorted
    step = max(1, CHUNK_CELLS // (len(meat) * design.groups))
    parts = []
    for first in range(0, regions.count, step):
        last = min(first + step, regions.count)
        units = order[starts[first] : starts[last]]
        codes = regions.codes[units] - first
        member = sparse.csc_matrix((np.ones(len(units)), (codes, np.arange(len(units)))))
        people = fit.people[units]
        u = people * design.units / np.maximum(member @ people, 1e-300)[codes]
        chunks = _region_chunks(codes, width * design.groups, estimates[0].size ** 2)
        functionals = np.zeros((design.terms, last - first, design.groups))
        for rows in chunks:
            _add_sums(functionals, design[units[rows]], codes[rows], u[rows])
        kappa, missed = _weight_coefficients(fit, functionals, twiced)
        pulled = (meat @ kappa.reshape(width, -1)).reshape(count, width, count, *kappa.shape[1:])
        products = np.einsum("psj,kplsi->skjli", kappa, pulled, optimize=True)
        hidden = np.einsum("psj,psi->sji", missed, missed) * design.units**2
        products = products + np.einsum("kl,sji->skjli", fit.residual_covariance, hidden)
        products = products.reshape(last - first, estimates[0].size, -1)
        totals = np.einsum("psj,pk->skj", kappa, error_sums).reshape(last - first, -1)
        for rows in chunks:
            inside, region = units[rows], codes[rows]
            own = u[rows, None] * (fit.means[inside] - np.nan_to_num(estimates[first + region]))
            if region[0] == region[-1]:
                weights = design[inside].times(kappa[:, region[0]])
            else:
                weights = np.einsum("gp,pgj->gj", design[inside].rows(), kappa[:, region])
            own = own.reshape(len(own), -1)
            through_fit = errors[inside, :, None] * weights[:, None]
            half = own[:, :, None] * (own / 2 + through_fit.reshape(own.shape))[:, None]
            half = (member[:, rows] @ half.reshape(len(own), -1)).reshape(products.shape)
            products = products + half + half.transpose(0, 2, 1)
            totals = totals + member[:, rows] @ own
        parts.append(products - totals[:, :, None] * totals[:, None] / design.units)
    return np.concatenate(parts) / design.units**2


def _region_chunks(codes: Array, mixed_cells: int, cells: int) -> list[slice]:
    """Chunks of sorted units. One within a region needs no rows of A, so it is much cheaper."""
    edges = np.flatnonzero(np.diff(codes, prepend=-1, append=-1)).tolist()
    if len(codes) * mixed_cells <= len(edges) * CHUNK_CELLS / 8:
        return row_chunks(len(codes), mixed_cells + cells)
    step = max(1, CHUNK_CELLS // cells)
    return [
        slice(start, min(start + step, stop))
        for begin, stop in pairwise(edges)
        for start in range(begin, stop, step)
    ]


def _add_sums(functionals: Array, chunk: Kronecker, codes: Array, u: Array) -> None:
    """Add Σ u φ within each region, to terms × regions × groups."""
    if codes[0] == codes[-1]:
        functionals[:, codes[0]] += chunk.basis_sums(u).T
    else:
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        sums = np.add.reduceat(u.T[:, None] * chunk.basis[:].T, starts, axis=2)
        functionals[:, codes[starts]] += sums.transpose(1, 2, 0)


def _weight_coefficients(fit: Regression, sums: Array, twiced: bool) -> tuple[Array, Array]:
    """κ = G⁻¹M, plus λG⁻¹κ on the penalized terms if twiced, so that a′κ w is the weight of a
    unit (width × regions × groups); and the shrinkage."""
    design, solver = fit.design, fit.ridge.solver
    functionals = np.eye(design.groups)[:, None, None] * sums
    kappa = solver.coefficients_of(functionals.reshape(design.width, -1))
    missed = fit.shrinkage(kappa, twiced)
    if twiced:
        kappa += solver.penalty * solver.coefficients_of(design.penalized[:, None] * kappa)
    return kappa.reshape(design.width, -1, design.groups), missed
