"""One block's posterior, and draws from it of the group means overall, in areas and in units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...._runtime import Runtime
from ...._types import Array
from ...tables.raking import Margins, Odds
from ...tables.regions import Regions
from ...tables.rounding import Constraints, rake_to_whole, round_to_margins
from .areas import CACHED, MOST_UNITS, Areas, per_person
from .blocks import Block
from .constants import Constants
from .likelihood import Evidence, Likelihood, Polls
from .prior import Prior
from .sampler import Chains, Surrogate, sample

NOISE_ROWS = 8191  # that areas draw on; a prime, so that any stride visits them all
AREA_UNITS = 16  # an area's shift dwarfs the error of merging its units into so few


@dataclass(frozen=True)
class Posterior:
    block: Block
    prior: Prior
    chains: Chains
    dispersion: float  # one person's variance, over the mean unless the outcome has no range
    constants: Constants
    seed: tuple[int, int]
    areas_add_up: bool = True  # not so in a file of format 1, which keeps its numbers

    @classmethod
    def of(
        cls,
        block: Block,
        prior: Prior,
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
        likelihood = Likelihood.of(evidence, margins, polls, confounding, constants)
        exact = Surrogate(block.family, prior, empty, likelihood, margins)
        chains = sample(exact, draws, np.random.default_rng([*seed, 0]), runtime)
        return cls(block, prior, chains, _dispersion(block, margins, evidence), constants, seed)

    def without_evidence(self, draws: int) -> Self:
        """The prior, with the same empty cells."""
        effects = self.prior.sample(draws, np.random.default_rng([*self.seed, 1]))
        effects[:, np.isneginf(self.chains.center)] = -np.inf
        return replace(self, chains=replace(self.chains, effects=effects))

    def overall(self) -> Array:
        """Draws × the block's outcomes × groups."""
        everyone = self.chains.whole.constraints.people[0]
        return self.block.restored(per_person(self._whole_tables, everyone))

    def in_areas(self, margins: Margins, regions: Regions, runtime: Runtime, add_up: bool) -> Array:
        """Draws × regions × the block's outcomes × groups."""
        parts = regions
        if self.areas_add_up and regions.codes.min() < 0:  # the units outside are one more area
            parts = Regions(regions.codes % (regions.count + 1), regions.count + 1)
        count = len(self.chains.effects)
        most = 2 * AREA_UNITS if self.areas_add_up else MOST_UNITS
        batches = list(_equal_sizes(parts, count * self.chains.center.size, most))
        tasks = ((margins, members, count, 0, self.areas_add_up) for _, members in batches)
        tables, each = np.empty((count, parts.count, *self.chains.center.shape)), []
        drawn = runtime.over_rows(self._shifted, tasks, len(batches), "Areas")
        for (part, constraints), (chosen, _) in zip(drawn, batches):
            tables[:, chosen] = part
            each.append(constraints)
        constraints = _joined(each, np.concatenate([chosen for chosen, _ in batches]).argsort())
        if self.areas_add_up and add_up:
            tables = rake_to_whole(tables, self._whole_tables, constraints)
            tables = round_to_margins(tables, constraints)
        return self.block.restored(per_person(tables, constraints.people))[:, : regions.count]

    def in_units(self, margins: Margins, count: int, first: int) -> Array:
        """Like `in_areas`, for some units from the fit's ``first``, each drawn on its own."""
        members = np.arange(margins.units)[:, None]
        tables, constraints = self._shifted(margins, members, count, first, False)
        return self.block.restored(per_person(tables, constraints.people))

    @cached_property
    def _whole_tables(self) -> Array:
        return self.chains.whole.tables(self.chains.effects[:, None], self.chains.rounds)[:, 0]

    def _shifted(
        self, margins: Margins, members: Array, count: int, first: int, raked: bool
    ) -> tuple[Array, Constraints]:
        """Tables of areas × their units, whose effects are the overall ones plus noise."""
        chains, own = self.chains, margins.take(members)
        most, fewer = (2 * AREA_UNITS, AREA_UNITS) if raked else (MOST_UNITS, MOST_UNITS)
        merged = margins.take(members[0]).merged(fewer) if own.units > most else None
        areas = Areas.of(self.block.family, own, chains.center, chains.rounds, merged)
        shift, mean, chance = (part.astype(np.float32).T for part in self._noise(areas, own, raked))
        # The noise follows from an area's units, so it does not depend on how work is cut up.
        key = (members[:, :1] + first) * 2654435761 + own.units * 40503
        rows = (key + (1 + key // NOISE_ROWS % (NOISE_ROWS - 1)) * np.arange(count)) % NOISE_ROWS
        normals, inflation = self._noise_table
        deviation = np.sqrt(shift[..., None] * inflation[rows] + chance[..., None])
        overall = chains.effects[np.linspace(0, len(chains.effects) - 1, count).astype(int), None]
        effects = normals.take(rows, axis=-1) * deviation + mean[..., None]
        effects += np.ascontiguousarray(overall.T, dtype=np.float32)
        return areas.tables(effects.T, chains.rounds), areas.constraints

    @cached_property
    def _noise_table(self) -> tuple[Array, Array]:
        """Standard normals, and log-normal factors for the variance of a shift."""
        generator = np.random.default_rng([*self.seed, 2])
        shape = *self.chains.center.T.shape, NOISE_ROWS
        normals = generator.standard_normal(shape, dtype=np.float32)
        logs = 2 * self.constants.shift_spread * generator.standard_normal(NOISE_ROWS)
        return normals, np.exp(logs, dtype=np.float32)

    def _noise(self, areas: Areas, own: Margins, raked: bool) -> tuple[Array, Array, Array]:
        """The variance of each area's shift in the effects, and the mean and variance of chance.

        An area differs less from the whole the more of it that it is. Raking sees to most of that.
        """
        everyone, constants = self.chains.whole.constraints.people, self.constants
        sizes = own.people.sum(axis=1)
        people = np.where(areas.constraints.people > 0, areas.constraints.people, np.inf)
        outside = (1 - sizes.sum(axis=1) / everyone.sum()).clip(0)
        if raked:
            outside, per_head = np.minimum(2 * outside, 1), 1 / people
        else:
            per_head = (1 / people - 1 / everyone).clip(0)
        effective_units = sizes.sum(axis=1) ** 2 / (sizes**2).sum(axis=1)
        shift = outside * (constants.area_shift**2 + constants.unit_shift**2 / effective_units)
        chance = self.block.family.chance(self.dispersion * per_head, areas.central / people)
        return shift[:, None, None] * self.block.effect_size**2, *chance


def _dispersion(block: Block, margins: Margins, evidence: Evidence) -> float:
    """People cannot vary by more than would explain all of the residuals."""
    sizes = margins.people.sum(axis=0)
    variances = evidence.residuals.diagonal() / np.mean(1 / sizes)
    if not isinstance(block.family, Odds):
        return float(variances[0])
    shares = np.maximum(margins.totals.sum(axis=1) / sizes.sum(), 1e-12)
    return float(min(1, (variances / shares).sum() / (len(shares) - 1)))


def _equal_sizes(regions: Regions, numbers: int, most: int) -> Iterator[tuple[Array, Array]]:
    """Batches of regions with equally many units, and those units as regions × units."""
    order, starts = regions.sorted
    sizes = np.diff(starts)
    for size in np.unique(sizes):
        same = np.flatnonzero(sizes == size)
        step = 1 if size > most else max(1, 2 * CACHED // (numbers * size))
        for first in range(0, len(same), step):
            chosen = same[first : first + step]
            yield chosen, order[starts[chosen, None] + np.arange(size)]


def _joined(batches: list[Constraints], order: Array) -> Constraints:
    def joined(name: str) -> Array:
        return np.concatenate([getattr(batch, name) for batch in batches])[order]

    rows = None if batches[0].rows is None else joined("rows")
    return Constraints(joined("people"), rows, joined("columns"), joined("lower"), joined("upper"))
