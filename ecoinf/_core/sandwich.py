"""Covariances within each of many regions, in time that does not grow with units × regions.

Outside its region, an estimate's influence value is only (a′κ) w r for some coefficients κ. So one
matrix, the cross-product of the rows a ⊗ w r, serves every region.
"""

import numpy as np
from scipy import sparse

from .._runtime import Runtime
from .._types import Array
from .kronecker import CHUNK_CELLS, Kronecker, row_chunks
from .regions import Regions
from .regression import Regression
from .solvers import CholeskySolver

WIDEST = 6000


def is_quicker(fit: Regression, regions: Regions) -> bool:
    design, count = fit.design, fit.outcomes.shape[1]
    return (
        isinstance(fit.ridge.solver, CholeskySolver)
        and fit.cov_type != "scores"
        and fit.dependence.name is None
        and count * design.width <= min(WIDEST, design.units)
        and regions.count > max(30, count**2 * design.terms / 4)
    )


def region_covariances(
    fit: Regression, regions: Regions, estimates: Array, twiced: bool, runtime: Runtime
) -> Array:
    """Regions × cells × cells, where cells run over outcomes, then groups."""
    design = fit.design
    errors = design.weights[:, None] * fit.errors
    count, width = errors.shape[1], design.width
    chunks = design.chunks()
    tasks = ((design[rows], errors[rows]) for rows in chunks)
    meat = sum(runtime.over_rows(_meat, tasks, len(chunks), "Standard errors"))
    meat = np.reshape(meat, (count * width * count, width))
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
        kappa, missed = _slopes(fit, units, member, u, twiced)
        pulled = (meat @ kappa.reshape(width, -1)).reshape(count, width, count, *kappa.shape[1:])
        products = np.einsum("psj,kplsi->skjli", kappa, pulled, optimize=True)
        hidden = np.einsum("psj,psi->sji", missed, missed) * design.units**2
        products = products + np.einsum("kl,sji->skjli", fit.residual_covariance, hidden)
        products = products.reshape(last - first, estimates[0].size, -1)
        totals = np.einsum("psj,pk->skj", kappa, error_sums).reshape(last - first, -1)
        for rows in row_chunks(len(units), width * design.groups + estimates[0].size ** 2):
            inside, region = units[rows], codes[rows]
            own = u[rows, None] * (fit.means[inside] - np.nan_to_num(estimates[first + region]))
            weights = np.einsum("gp,pgj->gj", design[inside].rows(), kappa[:, region])
            own, through_fit = own.reshape(len(own), -1), errors[inside, :, None] * weights[:, None]
            half = own[:, :, None] * (own / 2 + through_fit.reshape(own.shape))[:, None]
            half = (member[:, rows] @ half.reshape(len(own), -1)).reshape(products.shape)
            products = products + half + half.transpose(0, 2, 1)
            totals = totals + member[:, rows] @ own
        parts.append(products - totals[:, :, None] * totals[:, None] / design.units)
    return np.concatenate(parts) / design.units**2


def _meat(chunk: Kronecker, errors: Array) -> Array:
    rows = (errors[:, :, None] * chunk.rows()[:, None, :]).reshape(chunk.units, -1)
    return rows.T @ rows


def _slopes(
    fit: Regression, units: Array, member: sparse.csc_matrix, u: Array, twiced: bool
) -> tuple[Array, Array]:
    """κ (width × regions × groups), such that a′κ w is each unit's weight; and the shrinkage."""
    design, solver = fit.design, fit.ridge.solver
    basis = design.basis[units]
    functionals = np.zeros((design.groups, design.terms, member.shape[0], design.groups))
    for group in range(design.groups):
        functionals[group, :, :, group] = (member @ (u[:, [group]] * basis)).T
    kappa = solver.coefficients_of(functionals.reshape(design.width, -1))
    missed = fit.shrinkage(kappa, twiced)
    if twiced:
        kappa += solver.penalty * solver.coefficients_of(design.penalised[:, None] * kappa)
    return kappa.reshape(design.width, -1, design.groups), missed
