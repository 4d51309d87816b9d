"""Running the chains until they have converged, and drawing the units' tables afterwards.

Only α is kept, so memory does not grow with units × draws. Given α the units are independent, and
each unit's tables are drawn again, from a seed of its own, whenever they are needed.
"""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._runtime import Runtime
from ...._types import Array
from ...sampling.convergence import Convergence, effective_sample_size
from .noncentered import Layout, layout_of
from .sweep import RATE, SHAPE, Moves, sweep
from .units import follow

CHAINS = 4
WARM_UP = ((100, 0.3), (100, 0.15), (150, 0.1), (50, 0.1))  # sweeps, and how fast steps adapt
JOINT_MOVES = 10  # in a sweep, at most
THIN = 2
BATCH = 500_000  # cells × sweeps between chances to interrupt
# A run's limit is so many cells × sweeps in each chain, within a range of sweeps. It is
# stretched for a run that has a quarter of the effective draws by then.
WORK, SWEEPS, STRETCH = 30_000_000, (1000, 20_000), 4
MOST_UNIT_SWEEPS = 30


@dataclass(frozen=True)
class Units:
    shares: Array  # units × groups
    counts: Array  # units × outcomes, as integers
    people: Array  # units × groups, by which the estimates are weighted

    @property
    def cells(self) -> int:
        return self.shares.size * self.counts.shape[1]

    def alike(self, rows: slice = slice(None)) -> Array:
        """Tables to start from, in which all groups are alike."""
        counts = self.counts[rows] + 0.5
        return self.shares[rows, :, None] * (counts / counts.sum(axis=1, keepdims=True))[:, None]

    def draw(self, rows: slice, alphas: Array, sweeps: int, seed: tuple[int, ...]) -> Array:
        """β as units × draws × groups × outcomes, by following each unit through the α."""
        starts = self.alike(rows)
        tables = np.empty((len(starts), *alphas.shape))
        for unit, start, own in zip(range(len(self.shares))[rows], starts, tables):
            shares, counts = self.shares[unit], self.counts[unit]
            orders = np.argsort(shares, kind="stable"), np.argsort(counts, kind="stable")
            given = np.random.default_rng([*seed, unit]), start, shares, counts, *orders
            follow(*given, alphas[:1], 10 * sweeps, own)
            follow(*given, alphas, sweeps, own)
        return tables / np.where(self.shares[rows] > 0, self.shares[rows], np.nan)[:, None, :, None]


@dataclass
class Chain:
    generator: np.random.Generator
    tables: Array
    alpha: Array
    collapsed: Moves
    joint: Moves
    chances: Array  # of each joint move

    @classmethod
    def start(cls, units: Units, generator: np.random.Generator) -> Self:
        """From the prior, so that chains begin far apart."""
        tables = units.alike()
        alpha = generator.gamma(SHAPE, 1 / RATE, tables.shape[1:])
        axes = np.eye(alpha.size).reshape(-1, *alpha.shape)
        collapsed, joint = (Moves(axes, np.full(alpha.size, len(tables) ** -0.5)) for _ in range(2))
        return cls(generator, tables, alpha, collapsed, joint, np.full(alpha.size, 1 / alpha.size))


def _advance(
    chain: Chain, units: Units, layout: Layout, records: int, adaptation: float
) -> tuple[Chain, Array]:
    """The chain later on, and records × (α, the groups' means) × groups × outcomes."""
    chain = deepcopy(chain)  # so that it is all the same whether workers are threads or processes
    generator, tables, alpha = chain.generator, chain.tables, chain.alpha
    sizes, totals = units.people.sum(axis=1), units.people.sum(axis=0)
    found = np.empty((records, 2, *alpha.shape))
    shape = records, THIN, min(JOINT_MOVES, alpha.size)
    for record, choices in zip(found, generator.choice(alpha.size, shape, p=chain.chances)):
        for chosen in choices:
            moves = chain.collapsed, chain.joint, chosen, adaptation
            sweep(generator, tables, alpha, units.shares, units.counts, layout, *moves)
        record[:] = alpha, np.einsum("g,gjk->jk", sizes, tables) / totals[:, None]
    return chain, found


class Run:
    """Several chains, and what they have recorded since warming up."""

    def __init__(self, units: Units, seed: tuple[int, ...], runtime: Runtime) -> None:
        self.units, self.runtime = units, runtime.override(None, progress=False)
        generators = np.random.default_rng(seed).spawn(CHAINS)
        self.chains = [Chain.start(units, generator) for generator in generators]
        self.layout = layout_of(units.shares, units.counts, units.alike())
        self.history: list[Array] = []  # of records × chains × (α, means) × groups × outcomes
        self.sweeps = 0

    def until(self, rhat: float, effective: float, draws: int) -> Iterator[float]:
        """Run to those aims or to the limit, yielding about what share of the work is done."""
        limit = np.clip(WORK / self.units.cells, *SWEEPS) * max(draws / 1000, 1)
        for sweeps, adaptation in WARM_UP:
            self._tune()
            for _ in self._run(sweeps, adaptation):
                yield self.sweeps / limit / STRETCH
        self.history.clear()
        more = max(200, math.ceil(1.25 * THIN * draws / CHAINS))
        needed = limit
        while True:
            for _ in self._run(more, 0.0):
                yield self.sweeps / max(needed, self.sweeps + 1)
            found = self.convergence()
            reached = found.fewest_effective / effective
            if reached >= 1 and found.largest_rhat < rhat:
                return
            if self.sweeps >= (STRETCH * limit if reached * STRETCH >= 1 else limit):
                return
            needed = min(1.5 * self.sweeps / min(reached, 1), STRETCH * limit)
            more = self.sweeps // 6

    def _run(self, sweeps: int, adaptation: float) -> Iterator[None]:
        records, step = math.ceil(sweeps / THIN), max(1, BATCH // THIN // self.units.cells)
        for start in range(0, records, step):
            given = self.units, self.layout, min(step, records - start), adaptation
            tasks = [(chain, *given) for chain in self.chains]
            chains, found = zip(*self.runtime.over_rows(_advance, tasks, CHAINS, "Chains"))
            self.chains = list(chains)
            self.history.append(np.stack(found, axis=1))
            self.sweeps += THIN * len(found[0])
            yield

    def _tune(self) -> None:
        """Step along the principal axes of log α, most often where most steps are needed."""
        if not self.history:
            return
        recent = np.concatenate(self.history)
        logs = np.log(recent[len(recent) // 2 :, :, 0]).reshape(-1, *recent.shape[3:])
        flat, (groups, outcomes) = logs.reshape(len(logs), -1), logs.shape[1:]
        within = np.zeros((groups, outcomes, groups, outcomes))
        for j in range(groups):
            within[j, :, j] = _principal_axes(logs[:, j])
        directions = within.reshape(-1, groups, outcomes), _principal_axes(flat)
        is_last = self.sweeps >= sum(sweeps for sweeps, _ in WARM_UP[:-1])
        typical = np.mean([chain.tables for chain in self.chains], axis=0)
        for chain in self.chains:
            if is_last:
                spread = (flat @ chain.joint.directions.reshape(len(flat.T), -1).T).std(axis=0)
                needs = np.clip(spread / chain.joint.lengths, 0.5, 5) ** 2
                chain.chances = needs / needs.sum()
            else:
                chain.collapsed = _turned(chain.collapsed, directions[0])
                chain.joint = _turned(chain.joint, directions[1])
        self.layout = layout_of(self.units.shares, self.units.counts, typical)

    @property
    def kept(self) -> Array:
        """The history without its first tenth, which a slow run may have spent on arriving."""
        history = np.concatenate(self.history)
        return history[len(history) // 10 :]

    def convergence(self) -> Convergence:
        """Of the groups' means, as groups × outcomes."""
        return Convergence.of(self.kept[:, :, 1])

    def alphas(self, draws: int) -> Array:
        """Evenly spaced, chain after chain."""
        every = self.kept[:, :, 0].swapaxes(0, 1).reshape(-1, *self.chains[0].alpha.shape)
        return every[np.arange(draws) * len(every) // draws]

    def unit_sweeps(self) -> int:
        """How many sweeps the units need to forget one α, from their autocorrelation time."""
        alphas = np.repeat(self.chains[0].alpha[None], 400, axis=0)
        sums = np.zeros(alphas.shape)
        for unit in range(0, len(self.units.shares), math.ceil(len(self.units.shares) / 500)):
            rates = self.units.draw(slice(unit, unit + 1), alphas, 1, (0,))[0]
            sums += np.nan_to_num(rates) * self.units.people[unit, :, None]
        halves = sums[100:].reshape(2, 150, -1).swapaxes(0, 1)
        slowest = np.fmax.reduce(300 / effective_sample_size(halves), initial=1.0)
        return min(math.ceil(1.5 * slowest), MOST_UNIT_SWEEPS)


def _principal_axes(values: Array) -> Array:
    """As rows. Correlations are shrunk a little, since a short run overstates them."""
    covariance = np.cov(values.T)
    trust = len(values) / (len(values) + 5 * len(covariance))
    return np.linalg.eigh(trust * covariance + (1 - trust) * np.diag(np.diag(covariance)))[1].T


def _turned(moves: Moves, directions: Array) -> Moves:
    """New directions, with lengths to try that follow from the old ones."""
    old, new = (each.reshape(len(each), -1) for each in (moves.directions, directions))
    lengths = ((new @ old.T) ** 2 @ moves.lengths**-2) ** -0.5
    return Moves(np.ascontiguousarray(directions).reshape(moves.directions.shape), lengths)
