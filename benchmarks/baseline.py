"""The paper's estimator as one would first write it: the whole design and its SVD."""

import numpy as np


def dense_fit(y: np.ndarray, x: np.ndarray, basis: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Standard errors, with the penalty chosen on a grid. ``basis`` starts with a constant."""
    units, groups = x.shape
    left, s, right = np.linalg.svd(
        (x[:, :, None] * basis[:, None, :]).reshape(units, -1), full_matrices=False
    )
    rotated, squares = left.T @ y, left**2

    def error(penalty: float) -> float:
        kept = s**2 / (s**2 + penalty)
        residuals = y - left @ (kept[:, None] * rotated)
        return ((residuals / (1 - squares @ kept)[:, None]) ** 2).sum()

    penalty = min(np.logspace(-3, 5, 33), key=error)
    gain = (s / (s**2 + penalty))[:, None]
    eta = np.stack([basis @ part for part in np.split(right.T @ (gain * rotated), groups)], axis=2)
    u = n[:, None] * x / (n @ x / units)
    functionals = np.hstack(
        [np.kron(np.eye(groups)[:, [j]], basis.T @ u[:, [j]]) for j in range(groups)]
    )
    alpha = left @ (gain * (right @ functionals))
    residuals = y - np.einsum("gkj,gj->gk", eta, x)
    scores = u[:, None] * eta + alpha[:, None] * residuals[:, :, None]
    return scores.std(axis=0) / np.sqrt(units)
