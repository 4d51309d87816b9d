"""Fits made of draws from a posterior: their areas, units and diagnostics."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..._archive.record import Record, Tree
from ..._core.inference.steps import Steps, on_draws
from ..._core.inference.uncertainty import Draws
from ..._core.sampling.convergence import Convergence
from ..._core.tables.regions import Regions
from ..._design.prepare import Prepared
from ..._memory import check_bytes
from ..._messages import Log
from ..._types import Array
from .fit import Ability, Cov, Fit, LocalModel

FEWEST_DRAWS = 100
FEWEST_EFFECTIVE = 50  # draws, below which an estimate is flagged
SHARE_OF_DRAWS = 4  # a unit's interval is wide, so fewer draws place it well enough
CHUNK = 2**18  # numbers drawn at a time


@dataclass(frozen=True, kw_only=True)
class DrawnFit(Fit):
    """An estimator gives `draw_units`, and may have a quicker `draw_areas`."""

    overall: Array  # draws × outcomes × groups
    seed: int
    convergence: Convergence  # outcomes × groups

    def write_draws(self) -> Tree:
        convergence = {
            name: values.astype(float) for name, values in vars(self.convergence).items()
        }
        return {"seed": int(self.seed), "draws": self.overall, "convergence": convergence}

    @staticmethod
    def read_draws(record: Record, data: Prepared) -> dict[str, Any]:
        """This class's fields, from what `write_draws` gave."""
        shape = len(data.outcome_names), len(data.group_names)
        overall = record["draws"].numbers(None, *shape)
        record["draws"].require(len(overall) > 1, "have several draws")
        convergence = Convergence(*np.full((3, *shape), np.nan))  # format 1 has none
        if stored := record.entries().get("convergence"):
            names = ("rhat", "ess_bulk", "ess_tail")
            convergence = Convergence(*(stored[name].array(shape, "f") for name in names))
        return {"overall": overall, "seed": record["seed"].integer(), "convergence": convergence}

    @abstractmethod
    def draw_units(self, rows: slice, count: int) -> Array:
        """Draws × units × outcomes × groups, which go with so many evenly spaced overall draws."""

    def draw_areas(self, regions: Regions) -> Array:
        """Draws × regions × outcomes × groups, as sums of units; NaN for a group with nobody."""
        people = self.data.people
        sums = np.zeros((regions.count, self.draws, *self.overall.shape[1:]))
        chunks = self.unit_chunks(self.draws)
        tasks = [(rows, self.draws) for rows in chunks]
        parts = self.runtime.over_rows(self.draw_units, tasks, len(tasks), "Areas")
        for rows, part in zip(chunks, parts):
            counts = np.nan_to_num(part).swapaxes(0, 1) * people[rows, None, None]
            codes = regions.codes[rows]
            np.add.at(sums, codes[codes >= 0], counts[codes >= 0])
        totals = regions.sums(people)[:, None]
        return sums.swapaxes(0, 1) / np.where(totals > 0, totals, np.nan)

    def draw_prior(self, regions: Regions) -> Array | None:
        """Like `draw_areas` without the evidence, if the summary is to say what that added."""
        return None

    @property
    def draws(self) -> int:
        return len(self.overall)

    def unit_chunks(self, count: int) -> list[slice]:
        step = max(1, CHUNK // (count * self.overall[0].size))
        return [slice(start, start + step) for start in range(0, len(self.data.sizes), step)]

    def uncertainty(self, regions: Regions) -> Draws:
        fix = "Fit with fewer draws=, or use local() if the areas are single units."
        needed = 3 * 8.0 * self.overall.size * regions.count
        check_bytes(needed, f"Drawing in {regions.count:,} areas", fix)
        draws = self.overall[:, None] if regions.is_whole else self.draw_areas(regions)
        effective = np.fmin.reduce(self.convergence.ess_tail, axis=None, initial=self.draws)
        return Draws.of(draws, partial(self.draw_prior, regions), effective)

    def local(self, cov: Cov) -> LocalModel:
        if not (isinstance(cov, str) and cov == "auto"):
            raise ValueError(f"cov= means nothing for a {self.title} fit, whose units have draws.")
        return self._local

    @cached_property
    def _local(self) -> "DrawnUnits":
        return DrawnUnits(self)

    def scores(self) -> Array:
        """The units' estimates come from fewer draws, so they are centered on the overall ones."""
        scores, people = Fit.scores(self), self.data.people
        shortfall = self.overall.mean(axis=0) - scores.mean(axis=0)
        return scores + shortfall * (people / people.mean(axis=0))[:, None]

    @property
    def extrapolates(self) -> Array:
        """A posterior is simply wide where the data says little."""
        return np.zeros(len(self.data.group_names), dtype=bool)

    @property
    def unconverged(self) -> Array:
        return self.convergence.ess_bulk < FEWEST_EFFECTIVE

    def diagnostics(self) -> pd.DataFrame:
        """With the worst of each group's outcomes."""
        return (
            super()
            .diagnostics()
            .assign(
                rhat=np.fmax.reduce(self.convergence.rhat),
                ess_bulk=np.fmin.reduce(self.convergence.ess_bulk),
                ess_tail=np.fmin.reduce(self.convergence.ess_tail),
            )
        )

    def warn_unless_converged(self, rhat: float, effective: float, fix: str, log: Log) -> None:
        found = self.convergence
        if not found.passes(rhat, effective):
            log.warn(
                f"The sampler did not converge: R-hat reaches {found.largest_rhat:.3f} (the aim is "
                f"under {rhat:g}), and one estimate has {found.fewest_effective:,.0f} effective "
                f"draws (the aim is {effective:,.0f}). See diagnostics(). {fix}"
            )

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [("Draws", f"{self.draws:,}"), *super().facts]

    @property
    def abilities(self) -> set[Ability]:
        return super().abilities | {Ability.DRAWS}


@dataclass(frozen=True)
class DrawnUnits:
    """Each unit's own table, summarized a few units at a time so that no draws are kept."""

    fit: DrawnFit

    @cached_property
    def tables(self) -> Array:
        return self._over_units(_mean)

    def remaining(self, outcomes: Array) -> Array:
        return self._over_units(partial(_covariance, outcomes))

    def summary(self, steps: Steps, alpha: float, interval: str) -> tuple[Array, ...]:
        if interval != "unimodal":
            raise ValueError(
                f"interval= means nothing for a {self.fit.title} fit, which uses quantiles."
            )
        in_whole_people = not steps and self._counts_people
        summarize = partial(_summary, steps, alpha, in_whole_people)
        return tuple(self._over_units(summarize).swapaxes(0, 1))

    @cached_property
    def _counts_people(self) -> bool:
        """Whether every margin is a whole number, so that an interval ends on a whole person."""
        data = self.fit.data
        margins = data.people, data.sizes[:, None] * data.outcomes
        return data.limits == (0, 1) and all(np.abs(m - m.round()).max() < 1e-6 for m in margins)

    def _over_units(self, summarize: Callable[[Array, Array], Array]) -> Array:
        fit = self.fit
        count = max(fit.draws // SHARE_OF_DRAWS, FEWEST_DRAWS)
        people = fit.data.people
        tasks = [(fit, rows, count, people[rows], summarize) for rows in fit.unit_chunks(count)]
        return np.concatenate(list(fit.runtime.over_rows(_in_chunk, tasks, len(tasks), "Units")))


def _in_chunk(
    fit: DrawnFit, rows: slice, count: int, people: Array, summarize: Callable[..., Array]
) -> Array:
    return summarize(fit.draw_units(rows, count), people)


def _mean(draws: Array, people: Array) -> Array:
    return np.nan_to_num(draws.mean(axis=0))


def _covariance(outcomes: Array, draws: Array, people: Array) -> Array:
    combined = np.nan_to_num(outcomes @ (draws - draws.mean(axis=0)))
    return np.einsum("cgi,cgj->gij", combined, combined) / (len(draws) - 1)


def _summary(
    steps: Steps, alpha: float, in_whole_people: bool, draws: Array, people: Array
) -> Array:
    """Units × (mean, standard deviation, lower end, upper end) × estimates."""
    count, units, outcomes, _ = draws.shape
    values = on_draws(steps, draws.reshape(count * units, -1)).reshape(count, units, -1)
    ordered = np.sort(np.ascontiguousarray(values.transpose(1, 2, 0)))
    # The quantile at rank p (n + 1): on average, exactly the share p lies below it.
    ranks = np.clip(np.array([alpha / 2, 1 - alpha / 2]) * (count + 1) - 1, 0, count - 1)
    below, above, part = np.floor(ranks).astype(int), np.ceil(ranks).astype(int), ranks % 1
    ends = ordered[..., below] * (1 - part) + ordered[..., above] * part
    mean, std_err = ordered.mean(axis=2), ordered.std(axis=2, ddof=1)
    if in_whole_people:
        sizes = np.tile(people, outcomes)[..., None]
        ends = np.round(ends * sizes) / np.maximum(sizes, 0.5)
    lower, upper = np.minimum(ends[..., 0], mean), np.maximum(ends[..., 1], mean)
    return np.stack([mean, std_err, lower, upper], axis=1)
