"""The Kennedy–Cade permutation test of a heteroskedasticity-robust Wald statistic."""

from dataclasses import dataclass

import numpy as np

from ..._memory import CHUNK_CELLS, row_chunks
from ..._runtime import Runtime
from ..._types import Array
from ..regression.penalty import SMALLEST_SLACK
from ..regression.solvers import Solver
from ..tables.regions import Regions


@dataclass(frozen=True)
class AddedTerms:
    """Added terms net of the restricted model, as orthonormal columns.

    Regressing residuals on residualized terms gives y the weights (I − H)²Z. Under a penalty these
    differ from (I − H)Z, and only they give the right variance when the errors' variances differ.
    """

    solver: Solver
    columns: Array
    clusters: Regions | None

    @classmethod
    def of(cls, solver: Solver, added: Array, clusters: Regions | None) -> "AddedTerms":
        twice = _weighted(solver, _residuals(solver, _residuals(solver, added)))
        left, singular, _ = np.linalg.svd(twice, full_matrices=False)
        return cls(solver, left[:, singular > 1e-7 * np.sqrt(len(added))], clusters)

    @property
    def df(self) -> int:
        return self.columns.shape[1]

    def test(
        self, outcomes: Array, permutations: int, seed: int, runtime: Runtime
    ) -> tuple[Array, Array]:
        """Statistics and p-values for each outcome; χ² p-values if there are no permutations."""
        from scipy.special import chdtrc

        solver, centered = self.solver, outcomes - outcomes.mean(axis=0)
        residuals = _residuals(solver, centered)
        inexact = np.abs(residuals).max(axis=0) > 1e-12 * np.abs(outcomes).max(axis=0)
        slack = np.maximum(1 - solver.leverage, SMALLEST_SLACK)[:, None]
        unbiased = np.linalg.norm(_weighted(solver, residuals / np.sqrt(slack)), axis=0)
        residuals = _weighted(solver, residuals / slack)
        # Left-out residuals guard against leverage, but run large, which would cost power.
        residuals *= np.where(inexact, unbiased, 0) / np.maximum(
            np.linalg.norm(residuals, axis=0), 1e-300
        )
        slopes = _weighted(solver, np.where(inexact, centered, 0)).T @ self.columns
        observed = _wald(self.columns, slopes, residuals.T, self.clusters)
        if not permutations:
            return observed, chdtrc(self.df, observed)
        batch = int(np.clip(2 * CHUNK_CELLS // max(len(outcomes), self.df**2), 16, 500))
        sizes = [min(batch, permutations - start) for start in range(0, permutations, batch)]
        seeds = np.random.SeedSequence(seed).spawn(len(sizes))
        tasks = [
            (self.columns, column, self.clusters, size, child)
            for column in residuals.T
            for size, child in zip(sizes, seeds)
        ]
        null = np.concatenate(list(runtime.map(_shuffled, tasks, len(tasks), "Permutations")))
        reached = null.reshape(len(observed), -1) >= observed[:, None] * (1 - 1e-10)
        return observed, (1 + reached.sum(axis=1)) / (1 + permutations)


def _residuals(solver: Solver, values: Array) -> Array:
    return values - solver.design.times(solver.regress(values))


def _weighted(solver: Solver, values: Array) -> Array:
    weights = solver.design.weights
    return (np.sqrt(weights)[:, None] * values)[weights > 0]


def _shuffled(
    columns: Array,
    residuals: Array,
    clusters: Regions | None,
    count: int,
    seed: np.random.SeedSequence,
) -> Array:
    generator = np.random.default_rng(seed)
    if clusters is None:
        draws = generator.permuted(np.tile(residuals, (count, 1)), axis=1)
    else:
        # Units of one cluster are not exchangeable with others, but whole clusters can flip sign.
        signs = generator.choice([-1.0, 1.0], (count, clusters.count))
        draws = signs[:, clusters.codes] * residuals
    return _wald(columns, draws @ columns, draws, clusters)


def _wald(columns: Array, slopes: Array, residuals: Array, clusters: Regions | None) -> Array:
    """b′V⁻¹b for each row of slopes, with V from that row of the restricted model's residuals."""
    count, df = len(residuals), columns.shape[1]
    if clusters is None:
        first, second = np.triu_indices(df)
        packed = np.zeros((count, len(first)))
        for rows in row_chunks(len(columns), len(first), 256):
            packed += residuals[:, rows] ** 2 @ (columns[rows][:, first] * columns[rows][:, second])
        position = np.empty((df, df), dtype=int)
        position[first, second] = position[second, first] = np.arange(len(first))
        variance = packed.take(position, axis=1)
    else:
        sums = [clusters.sums(columns * row[:, None]) for row in residuals]
        variance = np.array([part.T @ part for part in sums])
    each = np.arange(df)
    variance[:, each, each] += 1e-12 * variance[:, each, each].mean(axis=1, keepdims=True) + 1e-300
    return (slopes * np.linalg.solve(variance, slopes[:, :, None])[:, :, 0]).sum(axis=1)
