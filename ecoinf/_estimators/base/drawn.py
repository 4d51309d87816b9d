"""Each unit's own table as draws, a few units at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.calibration.posterior import Posterior
from ..._core.inference.steps import Steps, on_draws
from ..._design.prepare import Prepared
from ..._runtime import Runtime
from ..._types import Array

SHARE_OF_DRAWS = 4  # a unit's interval is wide, so fewer draws place it well enough
FEWEST_DRAWS = 100
CHUNK = 2**18  # numbers drawn at a time


@dataclass(frozen=True)
class DrawnModel:
    data: Prepared
    posteriors: tuple[Posterior, ...]
    runtime: Runtime

    @cached_property
    def tables(self) -> Array:
        return self._over_units(lambda draws, _: np.nan_to_num(draws.mean(axis=0)))

    def remaining(self, outcomes: Array) -> Array:
        def covariance(draws: Array, _: slice) -> Array:
            combined = np.nan_to_num(outcomes @ (draws - draws.mean(axis=0)))
            return np.einsum("cgi,cgj->gij", combined, combined) / (len(draws) - 1)

        return self._over_units(covariance)

    def summary(self, steps: Steps, alpha: float, interval: str) -> tuple[Array, ...]:
        if interval != "unimodal":
            raise ValueError("interval= means nothing for a calibrated fit, which uses quantiles.")

        def summarize(draws: Array, rows: slice) -> Array:
            count, units = draws.shape[:2]
            values = on_draws(steps, draws.reshape(count * units, -1)).reshape(count, units, -1)
            ordered = np.sort(np.ascontiguousarray(values.transpose(1, 2, 0)))
            # Between these ranks lies, on average, exactly the share asked for.
            ranks = np.clip(np.array([alpha / 2, 1 - alpha / 2]) * (count + 1) - 1, 0, count - 1)
            below, part = np.floor(ranks).astype(int), ranks % 1
            ends = (
                ordered[..., below] * (1 - part) + ordered[..., np.ceil(ranks).astype(int)] * part
            )
            mean, std_err = ordered.mean(axis=2), ordered.std(axis=2, ddof=1)
            if not steps and self._counts_people:
                people = np.tile(
                    self.data.sizes[rows, None] * self.data.design.shares[rows], draws.shape[2]
                )[..., None]
                ends = np.round(ends * people) / np.maximum(people, 0.5)
            lower, upper = np.minimum(ends[..., 0], mean), np.maximum(ends[..., 1], mean)
            return np.stack([mean, std_err, lower, upper], axis=1)

        return tuple(self._over_units(summarize).swapaxes(0, 1))

    @cached_property
    def _counts_people(self) -> bool:
        """Whether every margin is a whole number, so that an interval ends on a whole person."""
        data = self.data
        margins = data.people, data.sizes[:, None] * data.outcomes
        return data.limits == (0, 1) and all(np.abs(m - m.round()).max() < 1e-6 for m in margins)

    def _over_units(self, summarize: Callable[[Array, slice], Array]) -> Array:
        data, count = self.data, len(self.posteriors[0].sample.effects) // SHARE_OF_DRAWS
        count, shape = max(count, FEWEST_DRAWS), (data.outcomes.shape[1], data.design.groups)
        step = max(1, CHUNK // (count * shape[0] * shape[1]))

        def chunk(rows: slice) -> Array:
            people = data.sizes[rows, None] * data.design.shares[rows]
            draws = np.empty((count, len(people), *shape))
            members = np.arange(len(people))[:, None]
            for posterior in self.posteriors:
                margins = posterior.block.margins(people, data.outcomes[rows])
                draws[:, :, posterior.block.outcomes] = posterior.within(
                    margins, members, count, rows.start
                )
            return summarize(draws, rows)

        tasks = [(slice(start, start + step),) for start in range(0, data.design.units, step)]
        return np.concatenate(list(self.runtime.over_rows(chunk, tasks, len(tasks), "Units")))
