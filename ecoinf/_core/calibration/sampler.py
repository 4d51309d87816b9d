"""Draws of the effects from their posterior, searching on a few merged units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from math import ceil
from typing import Self

import numpy as np

from ..._runtime import Runtime
from ..._types import Array
from ..sampling.hamiltonian import LONGEST_STEP, Density, effective_share, transitions
from ..tables.raking import Family, Margins, Pullback
from .areas import MOST_UNITS, Areas
from .evidence import Likelihood
from .prior import NonCentered, Prior

CHAINS = 64
FIRST_MERGED, ROUNDS = 12, 6  # the first search's merged units, and rounds of raking
MOST_ROUNDS = 24
AGREEMENT = 0.2  # of the search's tables with the exact ones, in posterior standard deviations
WELL_MIXED = 0.2  # independent draws per draw
THINNING = (1, 3, 8)


@dataclass(frozen=True)
class Surrogate:
    """The likelihood of θ, by way of a cheap stand-in for the tables."""

    family: Family
    basis: Array  # θ × cells
    offsets: Array  # groups × outcomes: −∞ for an empty cell
    likelihood: Likelihood
    margins: Margins
    rounds: int
    correction: Array | float = 0.0

    def effects(self, theta: Array) -> Array:
        return (theta @ self.basis).reshape(-1, *self.offsets.shape) + self.offsets

    def cells(self, theta: Array) -> tuple[Array, Pullback]:
        people = self.margins.people.sum(axis=1, keepdims=True)
        table, pull_back = self.family.table(self.effects(theta), self.margins, self.rounds)

        def in_theta(gradient: Array) -> Array:
            gradient = pull_back(gradient.reshape(-1, *self.offsets.shape) / people)
            return gradient.reshape(len(gradient), -1) @ self.basis.T

        return (table / people).reshape(len(theta), -1) + self.correction, in_theta

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        cells, pull_back = self.cells(theta)
        value, gradient = self.likelihood(cells)
        return value, pull_back(gradient)

    def curvature(self, theta: Array) -> Array:
        """Gauss–Newton's, averaged over the rows."""
        each = [self.cells(row[None]) for row in theta]
        root = self.likelihood.root(np.vstack([cells for cells, _ in each]))
        if not len(root):
            return np.zeros((len(self.basis), len(self.basis)))
        jacobian = np.vstack([pull_back(root) for _, pull_back in each])
        return jacobian.T @ jacobian / len(theta)

    def corrected(self, theta: Array, whole: Areas, fine: Margins) -> Self:
        """A search that agrees with the exact tables at these θ, made finer if it has to be."""
        exact = whole.means(self.effects(theta)[:, None], 2 * self.rounds).reshape(len(theta), -1)
        errors = exact - self.cells(theta)[0]
        root = self.likelihood.root(exact)
        approximation_error, spread = (
            (part @ root.T).var(axis=0).sum() for part in (errors, exact)
        )
        if approximation_error > AGREEMENT**2 * max(spread, 1) and self.rounds < MOST_ROUNDS:
            margins = fine.merged(4 * self.margins.units)
            finer = replace(self, margins=margins, rounds=2 * self.rounds)
            return finer.corrected(theta, whole, fine)
        return replace(self, correction=self.correction + errors.mean(axis=0))


@dataclass(frozen=True)
class Sample:
    effects: Array  # draws × groups × outcomes
    center: Array
    whole: Areas
    rounds: int
    mixing: float  # independent draws per draw


def sample(
    search: Surrogate, prior: Prior, draws: int, generator: np.random.Generator, runtime: Runtime
) -> Sample:
    """``search`` comes with every unit's margins."""
    margins, fine = search.margins, search.margins.merged(MOST_UNITS)
    search = replace(search, margins=fine.merged(FIRST_MERGED))
    theta, u = _start(search, prior, generator)
    center = search.effects(theta.mean(axis=0, keepdims=True))[0]
    whole = whole_area(search.family, margins, fine, center)
    step, length = LONGEST_STEP, 1 + ceil(len(search.basis) ** 0.5)

    def moves(coordinates: NonCentered, count: int, adapt: bool) -> Iterator[tuple[Array, float]]:
        points = coordinates.points(theta, u)
        path = transitions(coordinates.density(search), points, step, generator, adapt)
        return runtime.track(islice(path, count), count, "Posterior")

    for thinning in THINNING:
        for _ in range(3):
            search = search.corrected(theta[: CHAINS // 2], whole, fine)
            gradient, curvature = search(theta)[1].mean(axis=0), search.curvature(theta[:4])
            coordinates = NonCentered.of(prior, theta.mean(axis=0), gradient, curvature)
            coordinates = replace(coordinates, stride=float(np.clip(u.std(), 0.1, 1)))
            *_, (points, step) = moves(coordinates, length * thinning, adapt=True)
            theta, u = coordinates.theta(_restart_outliers(points, coordinates.density(search)))
        count = max(ceil(draws / CHAINS), 12) * thinning
        kept = islice(moves(coordinates, count, adapt=False), thinning - 1, None, thinning)
        states = [coordinates.theta(points) for points, _ in kept]
        theta, u = states[-1]
        thetas = np.vstack([each for each, _ in states])
        mixing = effective_share(search.cells(thetas)[0].reshape(len(states), CHAINS, -1))
        if mixing >= WELL_MIXED:
            break
    effects = search.effects(thetas[-draws:])
    return Sample(effects, center, whole, 2 * search.rounds, mixing)


def whole_area(family: Family, margins: Margins, fine: Margins, center: Array) -> Areas:
    everyone = Margins(margins.people[None], margins.totals[None])
    return Areas.of(family, everyone, center, 4 * ROUNDS, None if fine is margins else fine)


def _restart_outliers(points: Array, density: Density) -> Array:
    """A chain that started far in a tail may never return, so it restarts from another."""
    values = density(points)[0]
    outliers = ~(values > np.nanmedian(values) - 10 - 3 * points.shape[1] ** 0.5)
    points[outliers] = points[~outliers][: outliers.sum()]
    return points


def _start(search: Surrogate, prior: Prior, generator: np.random.Generator) -> tuple[Array, Array]:
    """θ and u for each chain, from the normal approximation at a mode under a wide prior."""
    theta, precision = np.zeros(len(search.basis)), prior.precision(np.array(1.5))
    fractions = np.append(0.5 ** np.arange(8), 0)[:, None]
    gradient = search(theta[None])[1][0]
    for _ in range(40):
        curvature = search.curvature(theta[None])
        damped = curvature + precision * np.eye(len(theta))
        move = np.linalg.solve(damped, gradient - precision * theta)
        tried = theta + fractions * move / max(1, np.abs(move).max() * precision**0.5 / 2)
        values, gradients = search(tried)
        values -= precision * (tried**2).sum(axis=1) / 2
        best = values.argmax()
        theta, gradient = tried[best], gradients[best]
        if values[best] - values[-1] < 0.05:
            break
    coordinates = NonCentered.of(prior, theta, gradient, curvature)
    grid = np.linspace(-4, 5, 91)[:, None]
    chosen = (coordinates.log_marginal(grid) + generator.gumbel(size=(CHAINS, len(grid)))).argmax(1)
    scores = generator.standard_normal((CHAINS, len(theta)))
    return coordinates.theta(np.hstack([grid[chosen], scores]))
