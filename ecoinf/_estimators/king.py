"""King's (1997) model, iterated for larger tables as in eiCompare."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .._archive.record import Record, Tree
from .._core.models.king import King, draw_rates
from .._core.sampling.convergence import Convergence
from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._messages import Log, count, quoted
from .._runtime import Runtime
from .._types import Array
from .base.classic import draws_and_seed, require_shares
from .base.drawn import FEWEST_DRAWS, DrawnFit
from .base.fit import FitOptions

EFFECTIVE = 400
ROUGH = 50  # effective draws, enough to see whether an estimate leaves its interval
LEAST_SHOWN = 0.001  # a share's last printed digit
WORTH = 0.8  # of the importance sample, in independent points for each draw


@dataclass(frozen=True, kw_only=True)
class KingsEI(DrawnFit):
    phi: Array  # 2 × 2 tables × draws × parameters

    title = "King's EI"
    takes = ("draws",)

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        (draws, seed), runtime = draws_and_seed(data, options), options.runtime
        require_shares(data, "king")
        shares, tables = data.design.shares, _tables(data)
        aim = WORTH * max(draws, 1000)
        tasks = [(shares[:, j], data.outcomes[:, k], draws, aim, (seed, k, j)) for k, j in tables]
        phi = np.array(list(runtime.over_rows(_sample, tasks, len(tasks), "King's EI")))
        shape = len(data.outcome_names), len(data.group_names)
        # Resampling repeats some points, and Kish's size counts what the distinct ones are worth.
        repeats = [np.unique(each, axis=0, return_counts=True)[1] for each in phi]
        worth = np.array([draws**2 / (times @ times) for times in repeats])
        effective = np.broadcast_to(worth.reshape(_fitted(data)), shape)
        fit = cls(
            data,
            runtime,
            overall=np.empty((draws, *shape)),
            seed=seed,
            convergence=Convergence(np.full(shape, np.nan), effective, effective),
            phi=phi,
        )
        fit = replace(fit, overall=fit.draw_areas(Regions.whole(len(shares)))[:, 0])
        fit._note_decisions(log)
        return fit

    def _note_decisions(self, log: Log) -> None:
        self.note_unused(log)
        if len(self.phi) > 1:
            self._note_iteration(log)
        self._note_ends(log)
        # Where the margins settle a mean, it does not matter how well φ was drawn.
        effective = np.where(np.ptp(self.overall, axis=0) > 1e-9, self.convergence.ess_bulk, np.inf)
        if (few := effective < (aim := min(EFFECTIVE, 0.4 * self.draws))).any():
            log.warn(
                f"The sampler did not converge for {self._cells(few)}, with as few as "
                f"{effective.min():,.0f} effective draws (the aim is {aim:,.0f}). Merge small "
                "groups or outcomes, or raise draws=, which lets it run longer."
            )

    def _note_iteration(self, log: Log) -> None:
        data, (outcomes, groups) = self.data, _fitted(self.data)
        means, people = self.overall.mean(axis=0), data.people.sum(axis=0)
        parts = {"each group": groups > 1, "each outcome": outcomes > 1}
        which = " and ".join(part for part, is_iterated in parts.items() if is_iterated)
        text = (
            f"King's model is for 2 × 2 tables, so {which} was fitted against the rest, with "
            "errors taken to be independent."
        )
        if outcomes > 1 and data.exhaustive:
            sums = zip(data.group_names, means.sum(axis=0))
            listed = ", ".join(f"{name!r} {total:.3f}" for name, total in sums)
            text += f" Iterated estimates do not add up to one. The groups' sums are {listed}."
        if groups > 1:
            miss = np.abs(means @ people - data.sizes @ data.outcomes).max() / people.sum()
            text += f" The outcomes' totals are missed by as much as {miss:.2%} of everyone."
        log.caution(text)

    def _note_ends(self, log: Log) -> None:
        """An outcome of 0 or 1 puts both rates in a corner of the square, where the density has
        no limit as ρ nears 1 or a σ nears 0. A few such units can outweigh all the others."""
        data = self.data
        at_end = (data.outcomes == 0) | (data.outcomes == 1)
        if not at_end.any():
            return
        text = (
            f"An outcome is exactly 0 or 1 in {count(at_end.any(axis=1).sum(), 'unit')}. King's "
            "model takes that as exact, not as chance, which can narrow its intervals."
        )
        means, without = self.overall.mean(axis=0), self._means_without(at_end)
        low, high = np.quantile(self.overall, [0.025, 0.975], axis=0)
        moved = np.maximum(low - without, without - high) >= LEAST_SHOWN
        if not moved.any():
            log.note(f"{text} Such units move no estimate beyond its interval.")
            return
        log.caution(
            f"{text} Such units move {self._cells(moved)} beyond the intervals, by "
            f"as much as {100 * np.abs(without - means)[moved].max():.1f} points. The R × C and "
            "calibrated methods allow for chance."
        )

    def _cells(self, chosen: Array) -> str:
        outcomes, groups = self.data.outcome_names, self.data.group_names
        return quoted([f"{outcomes[k]}[{groups[j]}]" for k, j in np.argwhere(chosen)], 4)

    def _means_without(self, left_out: Array) -> Array:
        """The estimates when each table's φ is fitted without some units (units × outcomes)."""
        data, phi, tasks = self.data, self.phi[:, :FEWEST_DRAWS].copy(), {}
        for at, (k, j) in enumerate(_tables(data)):
            kept = ~left_out[:, k]
            if kept.any() and not kept.all():
                x, y = data.design.shares[kept, j], data.outcomes[kept, k]
                tasks[at] = x, y, FEWEST_DRAWS, ROUGH, (self.seed, k, j)
        found = self.runtime.over_rows(_sample, list(tasks.values()), len(tasks), "King's EI")
        for at, drawn in zip(tasks, found):
            phi[at] = drawn
        rough = replace(self, phi=phi, overall=self.overall[:FEWEST_DRAWS])
        return rough.draw_areas(Regions.whole(len(left_out)))[:, 0].mean(axis=0)

    def write(self) -> Tree:
        return {"estimator": self.write_draws() | {"phi": self.phi}}

    @classmethod
    def read(cls, file: Record, data: Prepared, runtime: Runtime) -> Self:
        record = file["estimator"]
        drawn = cls.read_draws(record, data)
        phi = record["phi"].numbers(
            len(_tables(data)), len(drawn["overall"]), 5, within=(-1e9, 1e9)
        )
        record["phi"].require(np.abs(phi[..., 2:]).max() < 15, "have possible σ and ρ")
        return cls(data, runtime, **drawn, phi=phi)

    def draw_units(self, rows: slice, count: int) -> Array:
        shares, outcomes = self.data.design.shares[rows], self.data.outcomes[rows]
        draws = np.empty((count, len(shares), *self.overall.shape[1:]))
        for (k, j), phi in zip(_tables(self.data), self.phi):
            # Each unit has its own stretch of the stream, however the rows are cut up.
            stream = np.random.PCG64([self.seed, k, j, 1]).advance(rows.start * count)
            uniforms = np.random.Generator(stream).random((len(shares), count)).T
            chosen = phi[np.arange(count) * self.draws // count]
            draws[:, :, k, j], others = draw_rates(chosen, shares[:, j], outcomes[:, k], uniforms)
            if shares.shape[1] == 2:
                draws[:, :, k, 1] = others
        if _fitted(self.data)[0] < outcomes.shape[1]:
            draws[:, :, 1] = 1 - draws[:, :, 0]
        return np.where(shares[:, None] > 0, draws, np.nan)

    def diagnostics(self) -> pd.DataFrame:
        return super().diagnostics().drop(columns=["rhat", "ess_tail"])  # which need chains

    @property
    def name(self) -> str:
        return self.title if len(self.phi) == 1 else f"{self.title}, iterated"

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [*super().facts, ("Effective draws", f"{self.convergence.fewest_effective:,.0f}")]

    @property
    def guide(self) -> str:
        return (
            "Intervals hold if groups' rates follow one truncated normal distribution, whatever "
            "their shares of a unit. They leave out confounding, and so are often far too narrow."
        )

    @property
    def note_on_units(self) -> str:
        if len(self.data.group_names) == 2:
            return super().note_on_units
        return "Each group was fitted against the rest, so a unit's estimates need not add up."


def _fitted(data: Prepared) -> tuple[int, int]:
    """How many outcomes and groups need fitting: of just two, the second is the first's rest."""
    outcomes, groups = len(data.outcome_names), len(data.group_names)
    is_pair = outcomes == 2 and np.abs(data.outcomes.sum(axis=1) - 1).max() <= 1e-9
    return 1 if is_pair else outcomes, 1 if groups == 2 else groups


def _tables(data: Prepared) -> list[tuple[int, ...]]:
    """The outcome and the group of each 2 × 2 table."""
    return list(np.ndindex(_fitted(data)))


def _sample(x: Array, y: Array, draws: int, effective: float, seed: tuple[int, ...]) -> Array:
    return King(x, y).sample(draws, effective, np.random.default_rng(seed))
