"""How far a unit's own group means may lie from the regression's: the covariance Σ of each unit."""

import numpy as np

from ..._runtime import Runtime
from ..._types import Array
from ..regression.kronecker import Kronecker
from ..regression.ridge import fit_ridge

PRIOR_CORRELATION = 0.5
# Residuals cannot reveal differences between groups that the fit has absorbed, so the estimated
# correlations run near 1 on real data, which would make the intervals far too short.
CORRELATION_KEPT = 0.5


def share_products(shares: Array) -> Array:
    """x_j² and 2 x_j x_k, whose coefficients in E[r²] = x′Σx are Σ's entries (polarization)."""
    first, second = np.triu_indices(shares.shape[1])
    return shares[:, first] * shares[:, second] * np.where(first == second, 1, 2)


def _symmetric(entries: Array, groups: int) -> Array:
    first, second = np.triu_indices(groups)
    matrix = np.empty((*entries.shape[:-1], groups, groups))
    matrix[..., first, second] = matrix[..., second, first] = entries
    return matrix


def nearest_semidefinite(matrix: Array) -> Array:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(eigenvalues, 0)[..., None, :]) @ np.swapaxes(vectors, -1, -2)


def paper_covariance(design: Kronecker, residuals: Array, runtime: Runtime) -> Array:
    """Σ(z) from a ridge regression of r² on the products of the shares, varying with z."""
    quadratic = Kronecker(share_products(design.shares), design.basis, design.weights)
    ridge = fit_ridge(quadratic, residuals[:, None] ** 2, None, runtime)
    entries = quadratic.group_means(ridge.coefficients)[:, 0]
    return nearest_semidefinite(_symmetric(entries, design.groups))


def common_covariance(
    shares: Array, squares: Array, known: Array, correlation: float | None
) -> Array:
    """One Σ with E[squares] = x′Σx + known, drawn toward equal variances where data is thin.

    A small group hardly moves the residuals, so its entries would otherwise be noise.
    """
    groups = shares.shape[1]
    first, second = np.triu_indices(groups)
    products = share_products(shares)
    shape = np.where(first == second, 1, PRIOR_CORRELATION if correlation is None else correlation)
    level = max((squares - known).mean(), 0.05 * squares.mean()) / (products @ shape).mean()
    if not level > 0:
        return np.zeros((groups, groups))
    target, known = (squares - known) / level, known / level
    entries = shape
    for _ in range(3):  # squares vary in proportion to their mean, so reweight
        expected = np.maximum(products @ entries, 0.25 * products @ np.abs(shape)) + known
        weighted = products / expected[:, None]
        dispersion = max((((target - products @ entries) / expected) ** 2).mean(), 2)
        precision = weighted.T @ weighted / dispersion + np.eye(len(shape))
        score = weighted.T @ ((target - products @ shape) / expected) / dispersion
        entries = shape + np.linalg.solve(precision, score)
    matrix = nearest_semidefinite(_symmetric(entries, groups))
    spread = np.sqrt(np.maximum(matrix.diagonal(), 1))  # none below the common level
    if correlation is None:
        off_diagonal = CORRELATION_KEPT * matrix
    else:
        off_diagonal = correlation * np.outer(spread, spread)
    return level * np.where(np.eye(groups, dtype=bool), spread**2, off_diagonal)
