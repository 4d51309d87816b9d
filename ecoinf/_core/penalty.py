"""Choosing the penalty that minimises the leave-one-out error, over its whole range."""

import contextlib
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime import Runtime
from .._types import Array
from .kronecker import Kronecker
from .solvers import Intercepts

# Powers of ten times the mean eigenvalue: from all but unpenalised to all but Goodman's regression.
LOWEST, HIGHEST = -8, 6
STEPS_PER_DECADE = 5
EXACT_WIDTH = 1500  # above it, one eigendecomposition costs more than a whole sketched search
ROUGH_UNITS = 1000  # above it, the kernel is first decomposed in single precision
RESOLVED = 1e-5  # the share of the largest eigenvalue that single precision still measures well
PROBES = 96
CONTENDER = 1.03  # a scanned error within this factor of the best may hide the minimum nearby
LEVEL = 1e-4
TIED = 1e-7  # errors this close are equal, and the larger penalty is the safer one
SMALLEST_SLACK = 1e-9  # 1 − h below this is rounding error


def tall_penalty(design: Kronecker, gram: Array, outcomes: Array, runtime: Runtime) -> float:
    intercepts = Intercepts(design)
    targets = _comparable(intercepts, outcomes)
    if design.width > EXACT_WIDTH:
        return _Sketch(design, gram, targets, intercepts).search(runtime)
    penalised, slopes = design.penalised, intercepts.slopes[design.penalised]
    schur = gram[np.ix_(penalised, penalised)] - slopes @ gram[np.ix_(~penalised, penalised)]
    eigenvalues, vectors = np.linalg.eigh(schur)
    directions = np.empty((design.width, len(eigenvalues)))
    directions[penalised], directions[~penalised] = vectors, -slopes.T @ vectors
    grid = _grid(eigenvalues)
    inverses = 1 / (np.maximum(eigenvalues, 0)[:, None] + grid)
    loadings = directions.T @ design.transposed_times(intercepts.root_weights * targets)
    slack = 1 - (intercepts.q**2).sum(axis=1)
    chunks = design.chunks()
    tasks = (
        (design[rows], targets[rows], slack[rows], directions, loadings, inverses)
        for rows in chunks
    )
    errors = np.zeros(len(grid))
    for part in runtime.over_rows(_chunk_errors, tasks, len(chunks), "Choosing the penalty"):
        errors += part
    return _minimiser(grid, errors)


def wide_penalty(intercepts: Intercepts, kernel: Array, outcomes: Array) -> float:
    targets = _comparable(intercepts, outcomes)
    q = intercepts.q
    # Pushing the shares' directions below zero sets them apart from the kernel's own null space.
    shifted = kernel - (np.trace(kernel) / len(kernel) * q) @ q.T
    if len(kernel) > ROUGH_UNITS:
        from scipy.linalg import eigh

        single = shifted.astype(np.float32).T
        values, vectors = eigh(single, driver="evd", overwrite_a=True, check_finite=False)
        # The outcome may follow a faint direction, so every one of them must be measured well.
        if values[q.shape[1]] > RESOLVED * values[-1]:
            return _kernel_penalty(values.astype(float), vectors.astype(float), q, targets)
    values, vectors = np.linalg.eigh(shifted)
    return _kernel_penalty(values, vectors, q, targets)


def _kernel_penalty(values: Array, vectors: Array, q: Array, targets: Array) -> float:
    values, vectors = values[q.shape[1] :], vectors[:, q.shape[1] :]
    grid = _grid(values)
    kept = grid / (np.maximum(values, 0)[:, None] + grid)
    squares = sum((vectors @ (loading[:, None] * kept)) ** 2 for loading in targets.T @ vectors)
    return _minimiser(grid, _errors(squares, vectors**2 @ kept, 1 - (q**2).sum(axis=1)))


def _comparable(intercepts: Intercepts, outcomes: Array) -> Array:
    """Weighted outcomes net of the shares, each in units of its own spread."""
    weights = intercepts.design.weights
    centred = intercepts.root_weights * (outcomes - weights @ outcomes / weights.sum())
    spread = np.sqrt((centred**2).sum(axis=0))
    varies = spread > 1e-12 * np.sqrt(weights @ outcomes**2)
    return intercepts.remove(centred * np.divide(1, spread, where=varies, out=0 * spread))


def _grid(eigenvalues: Array) -> Array:
    steps = np.arange(LOWEST * STEPS_PER_DECADE, HIGHEST * STEPS_PER_DECADE + 1)
    return max(eigenvalues.mean(), 1e-6) * 10.0 ** (steps / STEPS_PER_DECADE)


def _chunk_errors(
    chunk: Kronecker,
    targets: Array,
    slack: Array,
    directions: Array,
    loadings: Array,
    inverses: Array,
) -> Array:
    rotated = chunk.times(directions)
    rotated *= np.sqrt(chunk.weights)[:, None]
    squares = sum(
        (target[:, None] - rotated @ (loading[:, None] * inverses)) ** 2
        for target, loading in zip(targets.T, loadings.T)
    )
    rotated *= rotated
    return _errors(squares, slack[:, None] - rotated @ inverses, slack)


def _errors(squares: Any, slack: Array, unpenalised_slack: Array) -> Array:
    # A unit that alone decides a group's intercept cannot be left out at any penalty.
    counted = (unpenalised_slack > SMALLEST_SLACK).astype(float)
    return counted @ (squares / np.maximum(slack, 1e-15) ** 2)


def _minimiser(grid: Array, errors: Array) -> float:
    """The best grid point, moved to the minimum of the quartic through its neighbours."""
    best = int(np.flatnonzero(errors <= errors.min() * (1 + TIED) + 1e-24)[-1])
    if not 2 <= best < len(grid) - 2 or errors[best] >= errors[best - 1]:
        return float(grid[best])
    offsets = np.arange(-2.0, 3.0)
    rise = errors[best - 2 : best + 3] / errors[best] - 1
    quartic = np.linalg.solve(np.vander(offsets), rise)
    fine = np.linspace(-1, 1, 201)
    offset = fine[np.argmin(np.polyval(quartic, fine))]
    return float(grid[best] * 10 ** (offset / STEPS_PER_DECADE))


class _Sketch:
    """Leave-one-out errors with exact residuals and leverages estimated by random probes.

    H is a corner of the projection onto the columns of [√W A; √λ I]. For a Gaussian probe, a
    unit's projected and residual parts are independent with variances h and 1 − h, so the ratio
    of their mean squares is h / (1 − h) times an F variable, whose moments are known.
    """

    def __init__(
        self, design: Kronecker, gram: Array, targets: Array, intercepts: Intercepts
    ) -> None:
        self.design, self.gram, self.targets = design, gram, targets
        self.root_weights = intercepts.root_weights
        self.single = Kronecker(
            *(a.astype(np.float32) for a in (design.shares, design.basis, design.weights))
        )
        self.counted = 1 - (intercepts.q**2).sum(axis=1) > SMALLEST_SLACK
        # Probes are dealt out by rank, so that the order of rows and groups does not matter.
        norms = np.einsum("gt,gt->g", design.basis, design.basis)
        key = design.weights * norms * (design.shares**2).sum(axis=1) + (targets**2).sum(axis=1)
        generator = np.random.default_rng(0)
        self.row_probes = np.empty((design.units, PROBES))
        self.row_probes[np.argsort(key)] = generator.standard_normal(self.row_probes.shape)
        self.column_probes = np.empty((design.width, PROBES))
        dealt = generator.standard_normal(self.column_probes.shape)
        self.column_probes[np.argsort(gram.diagonal())] = dealt
        self.column_probes *= design.penalised[:, None]
        stacked = self.root_weights * np.hstack([targets, self.row_probes])
        self.right = design.transposed_times(stacked)

    def search(self, runtime: Runtime) -> float:
        scale = float(self.gram.diagonal().mean())
        errors: dict[float, float] = {}
        fits: dict[float, float] = {}
        power: float
        ticks = runtime.track(itertools.count(), 0, "Choosing the penalty")

        def error(power: float) -> float:
            if power not in errors:
                next(ticks)
                errors[power], fits[power] = self._error(scale * 10**power, rough=power > -3.5)
            return errors[power]

        with contextlib.closing(ticks):
            # The residuals grow with the penalty, and the error is never below them.
            for power in range(HIGHEST + 1):
                error(power)
                if fits[power] > min(errors.values()) * (1 - LEVEL):
                    break
            power, previous = 0, error(0)
            while power > LOWEST:
                power -= 2 if previous > CONTENDER * min(errors.values()) else 1
                change, previous = abs(error(power) - previous), error(power)
                gap = previous - min(errors.values())
                if power < -3 and change < max(LEVEL * previous, gap / 20):
                    break  # the curve has levelled off, with no way down to the best
            scanned = sorted(errors)
            best = min(errors.values())
            candidates = [(errors[power], power) for power in scanned]
            for before, power, after in zip(scanned, scanned[1:], scanned[2:]):
                if errors[power] <= min(errors[before], errors[after], CONTENDER * best):
                    candidates.append(_refined(error, power))
        return scale * 10 ** min(candidates)[1]

    def _error(self, penalty: float, rough: bool) -> tuple[float, float]:
        """The leave-one-out error, and the residual sum of squares."""
        from scipy.linalg import lapack

        # Single precision is twice as quick, and ample while the penalty keeps G well conditioned.
        shifted: Array = self.gram.astype(np.float32 if rough else np.float64)
        shifted[np.diag_indices_from(shifted)] += penalty * self.design.penalised
        factorise, solve = lapack.get_lapack_funcs(("potrf", "potrs"), (shifted,))
        root, failed = factorise(shifted.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            return self._error(penalty, rough=False) if rough else (np.inf, 0.0)
        outcomes = self.targets.shape[1]
        right = self.right.copy()
        right[:, outcomes:] += np.sqrt(penalty) * self.column_probes
        solved = solve(root, right.astype(shifted.dtype), lower=True)[0]
        fitted = self.root_weights * (self.single if rough else self.design).times(solved)
        squares = ((self.targets - fitted[:, :outcomes]) ** 2).sum(axis=1)
        projected = fitted[:, outcomes:]
        residual = ((self.row_probes - projected) ** 2).sum(axis=1)
        odds = (projected**2).sum(axis=1) / np.maximum(residual, 1e-300)
        mean = PROBES / (PROBES - 2)
        mean_square = mean * (PROBES + 2) / (PROBES - 4)
        inflation = 1 + 2 * odds[self.counted] / mean + odds[self.counted] ** 2 / mean_square
        return float(squares[self.counted] @ inflation), float(squares[self.counted].sum())


def _refined(error: Callable[[float], float], power: float) -> tuple[float, float]:
    """The error and place of a bracketed minimum: half steps, then a parabola's vertex."""
    power = min(power - 0.5, power, power + 0.5, key=error)
    before, here, after = error(power - 0.5), error(power), error(power + 0.5)
    curvature = before - 2 * here + after
    if not 0 < curvature < np.inf or here > min(before, after):
        return here, power
    shift = (before - after) / (2 * curvature)
    return here - curvature * shift**2 / 2, round(power + shift / 2, 2)
