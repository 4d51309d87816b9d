"""The search for the penalty where each one tried costs a Cholesky factorization."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._runtime import Runtime
from ..._types import Array
from .kernel import Kernel
from .kronecker import Kronecker
from .solvers import Intercepts
from .symmetric import plus_diagonal

# Powers of ten times the mean eigenvalue: from all but unpenalized to all but Goodman's regression.
LOWEST, HIGHEST = -8, 6
CONTENDER = 1.03  # a scanned error within this factor of the best may hide the minimum nearby
LEVEL = 1e-4  # errors within this share of each other count as level
SLIGHT = 0.1  # a penalty that shrinks no direction by more leaves no further turn below it
GENTLE = 0.1  # interpolation is safe once a second difference is this share of the error
LABEL = "Choosing the penalty"
SMALLEST_SLACK = 1e-9  # 1 − h below this is rounding error
SINGLE = 5e-4  # single precision is ample down to this share of the mean eigenvalue
PROBES = 96
FEWER_PROBES = 48  # enough where units are five times the coefficients, so that leverage is low
DISTINCT_PROBES = 8192  # further units take these again, with random signs
EXACT_LEVERAGES = 192  # for the units through which the probes' noise would matter most


class Trial(NamedTuple):
    error: float  # leave-one-out
    residual_squares: float
    shrinkage: float  # λ / (e + λ) for the least eigenvalue e


FAILED = Trial(np.inf, 0.0, 1.0)


def search(attempt: Callable[[float], Trial], scale: float, runtime: Runtime) -> float:
    """Scan the powers of ten up and down from `scale`, then refine each minimum that contends."""
    trials: dict[float, Trial] = {}
    power: float
    ticks = runtime.track(itertools.count(), 0, LABEL)

    def error(power: float) -> float:
        if power not in trials:
            next(ticks)
            trials[power] = attempt(scale * 10**power)
        return trials[power].error

    def best() -> float:
        return min(trials.values()).error

    with contextlib.closing(ticks):
        # The residuals grow with the penalty, and the error is never below them.
        for power in range(HIGHEST + 1):
            error(power)
            if trials[power].residual_squares > best() * (1 - LEVEL):
                break
        power, previous = 0, error(0)
        while power > LOWEST:
            power -= 2 if previous > CONTENDER * best() and power > LOWEST + 1 else 1
            change = error(power) - previous
            previous = error(power)
            is_level = abs(change) < max(LEVEL * previous, (previous - best()) / 20)
            if trials[power].shrinkage < SLIGHT and (is_level or change > 0):
                break
            if is_level and power < -3:
                break  # the curve has leveled off, with no way down to the best
        scanned, least = sorted(trials), best()
        candidates = [(error(power), power) for power in scanned]
        for before, power, after in zip(scanned, scanned[1:], scanned[2:]):
            if error(power) <= min(error(before), error(after), CONTENDER * least):
                candidates.append(_refined(error, (before, power, after)))
    return scale * 10 ** min(candidates)[1]


def _refined(error: Callable[[float], float], bracket: Sequence[float]) -> tuple[float, float]:
    """The error and place of a bracketed minimum, by halved steps and then interpolation."""
    tried, power = set(bracket), bracket[1]
    for step in (0.5, 0.25, 0.125):
        tried |= {power - step, power + step}
        center, power = power, min(tried, key=error)
        if error(center - step) + error(center + step) < (2 + GENTLE) * error(center):
            break
    near = sorted((at for at in tried if error(at) < np.inf), key=lambda at: abs(at - power))[:5]
    if len(near) < 3:
        return error(power), power
    curve = np.polynomial.Polynomial.fit(near, [error(at) for at in near], len(near) - 1)
    fine = np.round(power + np.linspace(-step, step, 101), 3).clip(min(near), max(near))
    return float(curve(fine).min()), float(fine[curve(fine).argmin()])


class _Factor:
    """The Cholesky factor of matrix + diag(ridge), in single precision if asked and it can be."""

    def __init__(self, matrix: Array, ridge: Array, single: bool) -> None:
        from scipy.linalg import get_lapack_funcs

        self.ridge = ridge
        precisions = [np.float32, np.float64] if single else [np.float64]
        for precision in precisions:
            shifted = plus_diagonal(matrix, ridge, precision)
            self.lapack = partial(get_lapack_funcs, arrays=(shifted,))
            factorize = self.lapack("potrf")
            self.root, self.failed = factorize(shifted.T, lower=True, overwrite_a=True, clean=False)
            if not self.failed:
                break

    def solve(self, right: Array) -> Array:
        return self.lapack("potrs")(self.root, right.astype(self.root.dtype), lower=True)[0]

    def shrinkage(self, solved_probe: Array) -> float:
        """The most that the ridge shrinks any direction, by two more steps of the power method."""
        from scipy.linalg import get_blas_funcs

        substitute = get_blas_funcs("trsv", (self.root,))
        for _ in range(2):
            probe = self.ridge * solved_probe / np.abs(solved_probe).max()
            half = substitute(self.root, probe, lower=True)
            solved_probe = substitute(self.root, half, lower=True, trans=1)
        return float(np.abs(solved_probe).max())

    def forms(self, columns: Array) -> Array:
        """a′G⁻¹a for each column a."""
        half = self.lapack("trtrs")(self.root, columns.astype(self.root.dtype), lower=True)[0]
        return np.square(half, dtype=float).sum(axis=0)

    def inverse_diagonal(self) -> Array:
        """For a matrix given as its upper triangle. This uses the factor up."""
        inverse = self.lapack("trtri")(self.root, lower=True, overwrite_c=True)[0]
        return np.einsum("ij,ij->j", inverse, inverse)


class KernelTrials:
    """Exact errors for a wide design, where I − H = λ(K + λI)⁻¹ on the complement of the shares."""

    def __init__(self, intercepts: Intercepts, kernel: Kernel, targets: Array) -> None:
        self.kernel, self.scale, self.slack = kernel.lifted, kernel.lift, intercepts.slack
        self.single_kernel = np.triu(self.kernel.astype(np.float32))
        self.is_single = bool(self.slack.min() > 0.01)
        probe = intercepts.remove(probes_by_rank(self.kernel.diagonal(), 1))
        self.right = np.hstack([targets, probe])

    def __call__(self, penalty: float) -> Trial:
        ridge, single = np.full(len(self.kernel), penalty), self.is_single
        factor = _Factor(self.single_kernel if single else np.triu(self.kernel), ridge, single)
        if factor.failed:
            return FAILED
        solved = factor.solve(self.right)
        shrinkage = factor.shrinkage(solved[:, -1])
        # λ / shrinkage is the least eigenvalue of K + λI, which single precision must resolve.
        if single and not penalty > 10 * SINGLE * self.scale * min(shrinkage, 1):
            self.is_single = False
            return self(penalty)
        slack = penalty * (factor.inverse_diagonal() - (1 - self.slack) / (self.scale + penalty))
        squares = ((penalty * solved[:, :-1].astype(float)) ** 2).sum(axis=1)
        counted = self.slack > SMALLEST_SLACK
        error = (squares / np.maximum(slack, 1e-15) ** 2)[counted].sum()
        return Trial(float(error), float(squares[counted].sum()), shrinkage)


def probes_by_rank(key: Array, count: int) -> Array:
    """Gaussian probes in the order of a key, so that the order of rows and groups is immaterial."""
    probes = np.empty((len(key), count))
    probes[np.argsort(key)] = np.random.default_rng(0).standard_normal(probes.shape)
    return probes


class SketchedTrials:
    """Leave-one-out errors with exact residuals and leverages estimated by random probes.

    H is a corner of the projection onto the columns of [√W A; √λ I]. For a Gaussian probe, a
    unit's projected and residual parts are independent with variances h and 1 − h, so the ratio
    of their mean squares is h / (1 − h) times an F variable, whose moments are known.
    """

    def __init__(
        self,
        design: Kronecker,
        gram: Array,
        targets: Array,
        intercepts: Intercepts,
        runtime: Runtime,
    ) -> None:
        self.design, self.gram, self.runtime = design, gram, replace(runtime, progress=False)
        key = design.weights * (design.shares**2).sum(axis=1) + (targets**2).sum(axis=1)
        key += design.group_means(probes_by_rank(gram.diagonal(), 1))[:, 0].var(axis=1)
        self.scale = float(gram.diagonal().mean())
        probes = FEWER_PROBES if design.units > 5 * design.width else PROBES
        generator = np.random.default_rng(1)
        self.table = generator.standard_normal((min(design.units, DISTINCT_PROBES), probes))
        ranks = np.argsort(np.argsort(key))
        signs = generator.choice([-1.0, 1.0], design.units)[ranks]
        counted = intercepts.slack > SMALLEST_SLACK
        self.per_row = [targets, ranks % len(self.table), signs, counted]
        self.right = design.summed(_right_side, self.table, per_row=self.per_row[:3])
        self.column_probes = probes_by_rank(gram.diagonal(), probes) * design.penalized[:, None]

    def __call__(self, penalty: float) -> Trial:
        factor = _Factor(self.gram, penalty * self.design.penalized, penalty > SINGLE * self.scale)
        if factor.failed:
            return FAILED
        right = self.right.copy()
        right[:, -self.table.shape[1] :] += np.sqrt(penalty) * self.column_probes
        solved = factor.solve(right)
        shrinkage = factor.shrinkage(solved[:, -1])
        squares, inflation = self.design.stacked(
            _sketched_errors, self.table, solved, per_row=self.per_row, runtime=self.runtime
        ).T
        at = np.argsort(squares * (inflation - np.sqrt(inflation)))[-EXACT_LEVERAGES:]
        influential = self.design[at]
        slack = 1 - influential.weights * factor.forms(influential.rows().T)
        clear = slack > 1e4 * np.finfo(factor.root.dtype).eps
        inflation[at[clear]] = slack[clear] ** -2
        return Trial(float(squares @ inflation), float(squares.sum()), shrinkage)


def _right_side(chunk: Kronecker, targets: Array, at: Array, signs: Array, table: Array) -> Array:
    stacked = np.hstack([targets, signs[:, None] * table[at]])
    return chunk.transposed_times(np.sqrt(chunk.weights)[:, None] * stacked)


def _sketched_errors(
    chunk: Kronecker,
    targets: Array,
    at: Array,
    signs: Array,
    counted: Array,
    table: Array,
    solved: Array,
) -> Array:
    """Each unit's squared residual, and an unbiased estimate of 1 / (1 − h)²."""
    probes = table.shape[1]
    fitted = np.sqrt(chunk.weights)[:, None] * chunk.times(solved)
    squares = np.where(counted, ((targets - fitted[:, :-probes]) ** 2).sum(axis=1), 0)
    projected = fitted[:, -probes:]
    residual = ((signs[:, None] * table[at] - projected) ** 2).sum(axis=1)
    odds = np.where(counted, (projected**2).sum(axis=1), 0) / np.maximum(residual, 1e-200)
    mean = probes / (probes - 2)  # of an F variable with (probes, probes) degrees of freedom
    mean_square = mean * (probes + 2) / (probes - 4)
    return np.column_stack([squares, 1 + 2 * odds / mean + odds**2 / mean_square])
