"""Choosing the penalty that minimizes the leave-one-out error, over its whole range."""

import numpy as np

from ..._runtime import Runtime
from ..._types import Array
from .kernel import Kernel
from .kronecker import LARGE_KERNEL, Kronecker
from .search import HIGHEST, LABEL, LOWEST, KernelTrials, SketchedTrials, probes_by_rank, search
from .search import SMALLEST_SLACK as SMALLEST_SLACK
from .solvers import Intercepts

STEPS_PER_DECADE = 5
# Above these, one eigendecomposition costs more than a whole search by trials.
EXACT_WIDTH, EXACT_UNITS = 1500, LARGE_KERNEL
SAMPLE, SAMPLE_PER_COEFFICIENT = 20_000, 30
PILOT_PROBES = 12
TIED = 1e-7  # errors this close are equal, and the larger penalty is the safer one


def tall_penalty(design: Kronecker, gram: Array, outcomes: Array, runtime: Runtime) -> float:
    """Partialling the intercepts (0) out of the other columns (1) of A′WA leaves the Schur
    complement G₁₁ − G₁₀G₀₀⁻¹G₀₁ = V diag(e) V′, which λ turns into V diag(e + λ) V′."""
    intercepts = Intercepts(design)
    targets = _standardized(intercepts, outcomes)
    if design.width > EXACT_WIDTH:
        trials = SketchedTrials(design, gram, targets, intercepts, runtime)
        return search(trials, trials.scale, runtime)
    penalized = design.penalized
    slopes = gram[np.ix_(penalized, ~penalized)] @ intercepts.r_inverse @ intercepts.r_inverse.T
    schur = gram[np.ix_(penalized, penalized)] - slopes @ gram[np.ix_(~penalized, penalized)]
    eigenvalues, vectors = np.linalg.eigh(schur)
    directions = np.empty((design.width, len(eigenvalues)))
    directions[penalized], directions[~penalized] = vectors, -slopes.T @ vectors
    grid = _grid(eigenvalues)
    inverses = 1 / (np.maximum(eigenvalues, 0)[:, None] + grid)
    loadings = directions.T @ design.transposed_times(intercepts.root_weights * targets)
    spectrum, per_row = (directions, loadings, inverses), [targets, intercepts.slack]
    size = max(SAMPLE, SAMPLE_PER_COEFFICIENT * design.width)
    if design.units < 3 * size:
        per_row.append(np.ones(design.units))
        found = design.summed(
            _chunk_errors, *spectrum, per_row=per_row, runtime=runtime, label=LABEL
        )
        return _minimizer(grid, found[0])
    # Among so many units the error is nearly all residual sum of squares, which the spectrum
    # gives exactly. A sample estimates the little that leverage adds to it.
    least = inverses[:, :1]
    probes = vectors.T @ probes_by_rank(gram.diagonal()[penalized], PILOT_PROBES)
    pilot = directions @ np.hstack([loadings * least, probes * np.sqrt(least)])
    squares, leverage = design.stacked(
        _pilot, pilot, per_row=per_row, runtime=runtime, label=LABEL
    ).T
    rows, counts = _sample(leverage * (squares + squares.mean() + 1e-200), size)
    per_row = [*(values[rows] for values in per_row), counts]
    errors, fits = design[rows].summed(_chunk_errors, *spectrum, per_row=per_row)
    # RSS(λ) − RSS(λ₀) = Σ loading² · (1/(e + λ₀) − 1/(e + λ)) · (λ₀/(e + λ₀) + λ/(e + λ))
    rise = (loadings**2).sum(axis=1) @ ((least - inverses) * (grid[0] * least + grid * inverses))
    return _minimizer(grid, squares.sum() + rise + errors - fits)


def _pilot(chunk: Kronecker, targets: Array, slack: Array, coefficients: Array) -> Array:
    """Each unit's squared residual at the least penalty, and its leverage by random probes."""
    fitted, outcomes = np.sqrt(chunk.weights)[:, None] * chunk.times(coefficients), targets.shape[1]
    squares = ((targets - fitted[:, :outcomes]) ** 2).sum(axis=1)
    return np.column_stack([squares, 1 - slack + (fitted[:, outcomes:] ** 2).mean(axis=1)])


def _sample(importance: Array, size: int) -> tuple[Array, Array]:
    """Rows at even steps of importance, whatever their order, and how many each stands for."""
    order = np.argsort(importance)
    chances = np.minimum(importance[order] * (size / importance.sum()), 1)
    taken = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
    return order[taken], 1 / chances[taken]


def wide_penalty(
    intercepts: Intercepts, kernel: Kernel, outcomes: Array, runtime: Runtime
) -> float:
    """With K = V diag(e) V′, at any λ, I − H = V diag(λ / (e + λ)) V′."""
    targets, q = _standardized(intercepts, outcomes), intercepts.q
    if len(q) > EXACT_UNITS:
        return search(KernelTrials(intercepts, kernel, targets), max(kernel.lift, 1e-6), runtime)
    # Pushing the shares' directions below zero sets them apart from the kernel's own null space.
    values, vectors = np.linalg.eigh(kernel.lifted - (2 * kernel.lift * q) @ q.T)
    values, vectors = values[q.shape[1] :], vectors[:, q.shape[1] :]
    grid = _grid(values)
    kept = grid / (np.maximum(values, 0)[:, None] + grid)
    squares = np.zeros((len(vectors), len(grid)))
    for loading in targets.T @ vectors:
        squares += (vectors @ (loading[:, None] * kept)) ** 2
    return _minimizer(grid, _loo_error(squares, vectors**2 @ kept, intercepts.slack))


def _standardized(intercepts: Intercepts, outcomes: Array) -> Array:
    """Weighted outcomes net of the shares, each in units of its own spread."""
    weights = intercepts.design.weights
    centered = intercepts.root_weights * (outcomes - weights @ outcomes / weights.sum())
    spread = np.sqrt((centered**2).sum(axis=0))
    varies = spread > 1e-12 * np.sqrt(weights @ outcomes**2)
    return intercepts.remove(
        centered * np.divide(1, spread, where=varies, out=np.zeros(len(spread)))
    )


def _grid(eigenvalues: Array) -> Array:
    steps = np.arange(LOWEST * STEPS_PER_DECADE, HIGHEST * STEPS_PER_DECADE + 1)
    return max(eigenvalues.mean(), 1e-6) * 10.0 ** (steps / STEPS_PER_DECADE)


def _chunk_errors(
    chunk: Kronecker,
    targets: Array,
    slack: Array,
    counts: Array,
    directions: Array,
    loadings: Array,
    inverses: Array,
) -> Array:
    """The leave-one-out error and the residual sum of squares, at each penalty."""
    rotated = chunk.times(directions)
    rotated *= np.sqrt(chunk.weights)[:, None]
    squares = sum(
        (target[:, None] - rotated @ (loading[:, None] * inverses)) ** 2
        for target, loading in zip(targets.T, loadings.T)
    )
    rotated *= rotated
    squares = counts[:, None] * squares
    return np.array(
        [_loo_error(squares, slack[:, None] - rotated @ inverses, slack), squares.sum(axis=0)]
    )


def _loo_error(squares: Array, slack: Array, unpenalized_slack: Array) -> Array:
    """Σ r² / (1 − h)²."""
    # A unit that alone decides a group's intercept cannot be left out at any penalty.
    counted = (unpenalized_slack > SMALLEST_SLACK).astype(float)
    return counted @ (squares / np.maximum(slack, 1e-15) ** 2)


def _minimizer(grid: Array, errors: Array) -> float:
    """The best grid point, moved to the minimum of the quartic through its neighbors."""
    best = int(np.flatnonzero(errors <= errors.min() * (1 + TIED) + 1e-24)[-1])
    if not 2 <= best < len(grid) - 2 or errors[best] >= errors[best - 1]:
        return float(grid[best])
    offsets = np.arange(-2.0, 3.0)
    rise = errors[best - 2 : best + 3] / errors[best] - 1
    quartic = np.linalg.solve(np.vander(offsets), rise)
    fine = np.linspace(-1, 1, 201)
    offset = fine[np.argmin(np.polyval(quartic, fine))]
    return float(grid[best] * 10 ** (offset / STEPS_PER_DECADE))
