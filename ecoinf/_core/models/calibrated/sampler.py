"""Draws of the effects from their posterior, by Hamiltonian Monte Carlo on a few merged units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from math import ceil
from typing import Self

import numpy as np

from ...._runtime import Runtime
from ...._types import Array
from ...sampling.convergence import Convergence
from ...sampling.hamiltonian import LONGEST_STEP, Density, transitions
from ...tables.raking import Family, Margins, Pullback
from .areas import MOST_UNITS, Areas
from .likelihood import Likelihood
from .prior import GRID, NonCentered, Prior

FIRST_UNITS, FIRST_ROUNDS = 12, 3  # of the first surrogate: merged units, and rounds of raking
EXACT_ROUNDS, MOST_ROUNDS = 12, 24
AGREEMENT = 0.2  # of the surrogate's tables with the exact ones, in posterior standard deviations
# Few parameters cost little more on many chains. Many need a long run, which fewer chains allow.
FEW_PARAMETERS, MANY_CHAINS, FEW_CHAINS = 16, 32, 16
WARMUP_WINDOWS = 3
CURVATURE_DRAWS = 8
FEWEST_ITERATIONS = 32
LARGEST_RHAT, FEWEST_EFFECTIVE = 1.1, 100  # the chains run on until they pass these
MOST_THINNING = 8


@dataclass(frozen=True)
class Surrogate:
    """The likelihood of θ, with a few merged units and a constant correction in place of all."""

    family: Family
    prior: Prior
    empty: Array  # groups × columns: the cells that are known to hold nobody
    likelihood: Likelihood
    margins: Margins
    rounds: int = FIRST_ROUNDS
    correction: Array | float = 0.0

    @property
    def exact_rounds(self) -> int:
        return max(2 * self.rounds, EXACT_ROUNDS)

    def effects(self, theta: Array) -> Array:
        return np.where(self.empty, -np.inf, self.prior.effects(theta))

    def cells(self, theta: Array) -> tuple[Array, Pullback]:
        people = self.margins.group_sizes
        table, pull_back = self.family.differentiated(
            self.effects(theta), self.margins, self.rounds
        )

        def in_theta(gradient: Array) -> Array:
            gradient = pull_back(gradient.reshape(-1, *self.empty.shape) / people)
            return gradient.reshape(len(gradient), -1) @ self.prior.basis.T

        return (table / people).reshape(len(theta), -1) + self.correction, in_theta

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        cells, pull_back = self.cells(theta)
        value, gradient = self.likelihood(cells)
        return value, pull_back(gradient)

    def curvature(self, theta: Array) -> Array:
        """Gauss–Newton's J′R′RJ, averaged over the rows."""
        each = [self.cells(row[None]) for row in theta]
        root = self.likelihood.root(np.vstack([cells for cells, _ in each]))
        if not len(root):
            return np.zeros((theta.shape[1], theta.shape[1]))
        jacobian = np.vstack([pull_back(root) for _, pull_back in each])
        return jacobian.T @ jacobian / len(theta)

    def corrected(self, theta: Array, whole: Areas, fine: Margins) -> Self:
        """A surrogate that agrees with the exact tables at these θ, made finer if it has to be."""
        exact = whole.means(self.effects(theta)[:, None], self.exact_rounds).reshape(len(theta), -1)
        errors = exact - self.cells(theta)[0]
        root = self.likelihood.root(exact)
        error_variance = (errors @ root.T).var(axis=0).sum()
        posterior_variance = max((exact @ root.T).var(axis=0).sum(), 1)
        if error_variance > AGREEMENT**2 * posterior_variance and self.rounds < MOST_ROUNDS:
            margins = fine.merged(2 * self.margins.units)
            finer = replace(self, margins=margins, rounds=2 * self.rounds)
            return finer.corrected(theta, whole, fine)
        return replace(self, correction=self.correction + errors.mean(axis=0))


@dataclass(frozen=True)
class Chains:
    effects: Array  # draws × groups × columns
    convergence: Convergence  # of the group means
    center: Array  # effects near the posterior's mean
    whole: Areas
    rounds: int


def sample(
    exact: Surrogate, draws: int, generator: np.random.Generator, runtime: Runtime
) -> Chains:
    """``exact`` has every unit's margins."""
    fine = exact.margins.merged(MOST_UNITS)
    surrogate = replace(exact, margins=fine.merged(FIRST_UNITS))
    theta, u = _start(surrogate, generator)
    center = surrogate.effects(theta.mean(axis=0, keepdims=True))[0]
    whole = whole_area(exact.family, exact.margins, fine, center)
    step, window = LONGEST_STEP, 1 + ceil(theta.shape[1] ** 0.5)
    visited = theta, u
    for _ in range(WARMUP_WINDOWS):  # each tunes the surrogate, the coordinates and the step
        surrogate = surrogate.corrected(theta, whole, fine)
        gradient = surrogate(theta)[1].mean(axis=0)
        curvature = surrogate.curvature(theta[:CURVATURE_DRAWS])
        coordinates = NonCentered.of(exact.prior, theta.mean(axis=0), gradient, curvature)
        spread = coordinates.points(*visited).std(axis=0)
        coordinates = replace(coordinates, scales=spread.clip(0.1, 3))
        density = coordinates.density(surrogate)
        path = transitions(density, coordinates.points(theta, u), step, generator, adapt=True)
        states = list(runtime.track(islice(path, window), window, "Warming up"))
        points, step = states[-1]
        visited = coordinates.theta(np.vstack([each for each, _ in states[window // 2 :]]))
        theta, u = coordinates.theta(_restart_outliers(points, density))
    path = transitions(density, coordinates.points(theta, u), step, generator, adapt=False)
    thetas = (coordinates.theta(points)[0] for points, _ in path)
    iterations = max(ceil(draws / len(theta)), FEWEST_ITERATIONS)
    kept, convergence = _until_converged(thetas, surrogate, iterations, runtime)
    effects = surrogate.effects(kept[np.linspace(0, len(kept) - 1, draws).astype(int)])
    return Chains(effects, convergence, center, whole, surrogate.exact_rounds)


def whole_area(family: Family, margins: Margins, fine: Margins, center: Array) -> Areas:
    everyone = Margins(margins.people[None], margins.totals[None])
    return Areas.of(family, everyone, center, MOST_ROUNDS, None if fine is margins else fine)


def _until_converged(
    thetas: Iterator[Array], surrogate: Surrogate, iterations: int, runtime: Runtime
) -> tuple[Array, Convergence]:
    """So many iterations of every chain, thinned from as long a run as they need."""
    run: list[Array] = []
    for thinning in range(1, MOST_THINNING + 1):
        run += runtime.track(islice(thetas, iterations), iterations, "Drawing")
        kept = np.vstack(run[thinning - 1 :: thinning])
        cells = surrogate.cells(kept)[0].reshape(iterations, -1, *surrogate.empty.shape)
        found = Convergence.of(np.where(surrogate.empty, 0, cells))
        if found.passes(LARGEST_RHAT, FEWEST_EFFECTIVE):
            break
    return kept, found


def _restart_outliers(points: Array, density: Density) -> Array:
    """A chain that started far in a tail may never return, so it restarts from another."""
    values = density(points)[0]
    outliers = ~(values > np.nanmedian(values) - 10 - 3 * points.shape[1] ** 0.5)
    points[outliers] = np.resize(points[~outliers], points[outliers].shape)
    return points


def _start(surrogate: Surrogate, generator: np.random.Generator) -> tuple[Array, Array]:
    """θ and u for each chain, from the Laplace approximation at a mode under a wide prior."""
    prior = surrogate.prior
    theta, precision = np.zeros(len(prior.basis)), prior.precision(np.array(1.5))
    fractions = np.append(0.5 ** np.arange(8), 0)[:, None]
    gradient = surrogate(theta[None])[1][0]
    for _ in range(40):  # Gauss–Newton steps of at most two prior deviations, with a line search
        curvature = surrogate.curvature(theta[None])
        damped = curvature + precision * np.eye(len(theta))
        move = np.linalg.solve(damped, gradient - precision * theta)
        tried = theta + fractions * move / max(1, np.abs(move).max() * precision**0.5 / 2)
        values, gradients = surrogate(tried)
        penalized = values - precision * (tried**2).sum(axis=1) / 2
        best = penalized.argmax()
        theta, gradient = tried[best], gradients[best]
        if penalized[best] - penalized[-1] < 0.05:
            break
    coordinates = NonCentered.of(prior, theta, gradient, curvature)
    log_weights = coordinates.log_marginal(GRID[:, None])
    weights = np.exp(log_weights - log_weights.max())
    chains = MANY_CHAINS if len(theta) <= FEW_PARAMETERS else FEW_CHAINS
    u = generator.choice(GRID, (chains, 1), p=weights / weights.sum())
    return coordinates.theta(np.hstack([u, generator.standard_normal((chains, len(theta)))]))
