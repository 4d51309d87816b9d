"""One block's posterior, and draws from it of the group means in any regions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._runtime import Runtime
from ..._types import Array
from ..tables.raking import Margins, Odds
from ..tables.regions import Regions
from .areas import CACHED, MOST_UNITS, Areas
from .blocks import Block
from .evidence import Evidence, Likelihood, Polls, helmert
from .prior import Constants, Prior
from .sampler import ROUNDS, Sample, Surrogate, sample

NOISE_ROWS = 8191  # rows of noise that regions draw on; a prime, so that any stride visits them all


@dataclass(frozen=True)
class Posterior:
    block: Block
    prior: Prior
    sample: Sample
    dispersion: float  # one person's variance, over the mean unless the outcome has no range
    constants: Constants
    seed: tuple[int, int]

    @classmethod
    def of(
        cls,
        block: Block,
        margins: Margins,
        evidence: Evidence,
        polls: Polls,
        empty: Array,
        confounding: float,
        draws: int,
        seed: tuple[int, int],
        constants: Constants,
        runtime: Runtime,
    ) -> Self:
        """``empty`` marks the cells, groups × columns, that are known to hold nobody."""
        sizes = margins.people.sum(axis=0)
        alike = margins.people @ (margins.totals / sizes).T / margins.people.sum(axis=1)[:, None]
        overall = margins.totals.sum(axis=1) / sizes.sum()
        likelihood = Likelihood.of(evidence, alike, overall, polls, confounding, constants)
        offsets = np.where(empty, -np.inf, 0)
        search = Surrogate(block.family, _basis(*empty.shape), offsets, likelihood, margins, ROUNDS)
        prior = block.prior(margins.segregation, constants)
        found = sample(search, prior, draws, np.random.default_rng([*seed, 0]), runtime)
        # People cannot vary by more than would explain all of the residuals.
        variances = np.diag(evidence.residuals) / np.mean(1 / sizes)
        dispersion = variances[0]
        if isinstance(block.family, Odds):
            dispersion = min(1, (variances / np.maximum(overall, 1e-12)).sum() / (len(overall) - 1))
        return cls(block, prior, found, float(dispersion), constants, seed)

    def without_evidence(self) -> Self:
        """The prior, with the same empty cells."""
        draws, *shape = self.sample.effects.shape
        basis, generator = _basis(*shape), np.random.default_rng([*self.seed, 1])
        effects = (self.prior.sample(draws, len(basis), generator) @ basis).reshape(draws, *shape)
        effects[:, np.isneginf(self.sample.center)] = -np.inf
        return replace(self, sample=replace(self.sample, effects=effects))

    def draws(
        self, people: Array, outcomes: Array, regions: Regions, count: int, runtime: Runtime
    ) -> Iterator[tuple[Array, Array]]:
        """Some regions at a time, with draws × regions × the block's outcomes × groups."""
        found = self.sample
        if regions.is_whole:
            means = found.whole.means(found.effects[:, None], found.rounds)
            return iter([(np.zeros(1, int), self.block.restored(means))])
        margins = self.block.margins(people, outcomes)
        batches = list(_equal_sizes(regions, count * found.center.size))
        tasks = ((margins, members, count) for _, members in batches)
        parts = runtime.over_rows(self.within, tasks, len(batches), "Areas")
        return ((chosen, part) for part, (chosen, _) in zip(parts, batches))

    def within(self, margins: Margins, members: Array, count: int, first: int = 0) -> Array:
        """Draws for areas × their units, which are counted from the fit's ``first`` unit."""
        found, own = self.sample, margins.take(members)
        merged = margins.take(members[0]).merged(MOST_UNITS) if own.units > MOST_UNITS else None
        areas = Areas.of(self.block.family, own, found.center, found.rounds, merged)
        shift, mean, variance = (part.astype(np.float32) for part in self._noise(areas, own))
        # The noise follows from an area's units, whichever other areas are asked for.
        key = (members[:, :1] + first) * 2654435761 + own.units * 40503
        rows = (key + (1 + key // NOISE_ROWS % (NOISE_ROWS - 1)) * np.arange(count)) % NOISE_ROWS
        normals, widths = self._noise_table
        spread = np.sqrt(shift.T[..., None] * widths[rows] + variance.T[..., None])
        effects = found.effects[np.linspace(0, len(found.effects) - 1, count).astype(int), None]
        shifted = normals.take(rows, axis=-1) * spread + mean.T[..., None]
        shifted += np.ascontiguousarray(effects.T, dtype=np.float32)
        return self.block.restored(areas.means(shifted.T, found.rounds))

    @cached_property
    def _noise_table(self) -> tuple[Array, Array]:
        generator = np.random.default_rng([*self.seed, 2])
        normals = generator.standard_normal(
            (*self.sample.center.T.shape, NOISE_ROWS), dtype=np.float32
        )
        return normals, np.exp(
            2 * self.constants.shift_spread * generator.standard_normal(NOISE_ROWS),
            dtype=np.float32,
        )

    def _noise(self, areas: Areas, own: Margins) -> tuple[Array, Array, Array]:
        """The variance of each area's shift in the effects, and the moments of chance in it."""
        everyone, constants = self.sample.whole.people, self.constants
        sizes = own.people.sum(axis=1)
        outside = (1 - sizes.sum(axis=1) / everyone.sum()).clip(0)
        lumpiness = (sizes**2).sum(axis=1) / sizes.sum(axis=1) ** 2  # 1 / the number of units
        shift = outside * (constants.area_shift**2 + constants.unit_shift**2 * lumpiness)
        people = np.where(areas.people > 0, areas.people, np.inf)
        variance = self.dispersion * (1 / people - 1 / everyone).clip(0)
        chance = self.block.family.chance(variance, areas.central / people)
        return shift[:, None, None] * self.block.effect_size**2, *chance


def _basis(groups: int, columns: int) -> Array:
    """Orthonormal contrasts of the cells, so that nothing depends on the order of either."""
    return np.kron(helmert(groups), helmert(columns) if columns > 1 else np.ones((1, 1)))


def _equal_sizes(regions: Regions, numbers: int) -> Iterator[tuple[Array, Array]]:
    """Batches of regions with equally many units, and those units as regions × units."""
    order, starts = regions.sorted
    sizes = np.diff(starts)
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        step = 1 if size > MOST_UNITS else max(1, 2 * CACHED // (numbers * size))
        for first in range(0, len(alike), step):
            chosen = alike[first : first + step]
            yield chosen, order[starts[chosen, None] + np.arange(size)]
