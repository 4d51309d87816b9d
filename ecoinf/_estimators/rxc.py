"""The multinomial-Dirichlet model for R × C tables, with eiPack's default prior."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from .._archive.record import POSITIVE, Record, Tree
from .._core.sampling.convergence import Convergence
from .._core.tables.bounds import with_remainder
from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._messages import Log, rows
from .._runtime import Runtime
from .._types import Array
from ..errors import DataError
from .base.classic import draws_and_seed, require_shares
from .base.drawn import DrawnFit, DrawnUnits
from .base.fit import FitOptions, are_shares_of_a_whole

if TYPE_CHECKING:
    from .._core.models.rxc.posterior import Units

RHAT, EFFECTIVE = 1.01, 400
RAKING_ROUNDS = 200


@dataclass(frozen=True, kw_only=True)
class RxC(DrawnFit):
    alphas: tuple[Array, ...]  # for each table: draws × groups × its columns
    unit_sweeps: int  # between one α and the next
    sweeps: int  # of the longest chains
    raked: bool = False  # whether `draw_units` gives tables that meet each unit's margins

    title = "R × C"
    takes = ("draws",)

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        (draws, seed), runtime = draws_and_seed(data, options), options.runtime
        require_shares(data, "rxc")
        if not data.has_sizes and data.counted is None:
            raise DataError(
                "method='rxc' models numbers of people, so it needs the units' sizes. Give the "
                "model total=, or use method='king' or 'calibrated'."
            )
        from .._core.models.rxc.posterior import Run

        alphas, found, unit_sweeps, sweeps = [], [], 1, 0
        for number, (outcomes, units) in enumerate(_tables(data)):
            run = Run(units, (seed, number), runtime)
            for _ in runtime.track(_percent(run.until(RHAT, EFFECTIVE, draws)), 100, "R × C"):
                pass
            alphas.append(run.alphas(draws))
            found.append(np.array([*vars(run.convergence()).values()])[:, :, : len(outcomes)])
            unit_sweeps, sweeps = max(unit_sweeps, run.unit_sweeps()), max(sweeps, run.sweeps)
        fit = cls(
            data,
            runtime,
            overall=np.empty((draws, len(data.outcome_names), len(data.group_names))),
            seed=seed,
            convergence=Convergence(*np.concatenate(found, axis=2).swapaxes(1, 2)),
            alphas=tuple(alphas),
            unit_sweeps=unit_sweeps,
            sweeps=sweeps,
        )
        fit._note_decisions(log)
        fix = "Merge small groups or outcomes, or raise draws=, which lets the chains run longer."
        fit.warn_unless_converged(RHAT, EFFECTIVE, fix, log)
        return replace(fit, overall=fit.draw_areas(Regions.whole(len(data.sizes)))[:, 0])

    def _note_decisions(self, log: Log) -> None:
        data = self.data
        self.note_unused(log)
        if len(self.alphas) > 1:
            log.caution(
                "The outcomes are not shares of one whole, so each was fitted against everyone "
                "else, and contrasts between them take their errors to be independent."
            )
        elif not data.exhaustive:
            log.note("Everyone in no listed outcome was fitted as one more, which is not shown.")
        counts = _counts(data)
        if (fractional := (np.abs(counts - counts.round()) > 1e-6).any(axis=1)).any():
            moved = np.abs(_rounded(counts) - counts).sum() / counts.sum()
            (log.caution if moved > 0.01 else log.note)(
                f"The model counts whole people, so fractional counts in "
                f"{rows(data.index, fractional)} were rounded up or down, keeping each outcome's "
                f"total. That moved {moved:.2%} of them."
            )

    def write(self) -> Tree:
        tables = [{"alpha": each} for each in self.alphas]
        state = {"tables": tables, "unit_sweeps": self.unit_sweeps, "sweeps": self.sweeps}
        return {"estimator": self.write_draws() | state}

    @classmethod
    def read(cls, file: Record, data: Prepared, runtime: Runtime) -> Self:
        record = file["estimator"]
        drawn, blocks = cls.read_draws(record, data), _blocks(data)
        shape = len(drawn["overall"]), len(data.group_names)
        alphas = tuple(
            each["alpha"].numbers(*shape, len(outcomes) + (not data.exhaustive), within=(1e-9, 1e9))
            for each, outcomes in zip(record["tables"].each(len(blocks)), blocks)
        )
        return cls(
            data,
            runtime,
            **drawn,
            alphas=alphas,
            unit_sweeps=record["unit_sweeps"].integer((1, 1000)),
            sweeps=record["sweeps"].integer(POSITIVE),
        )

    @cached_property
    def _tables(self) -> list[tuple[list[int], "Units"]]:
        return _tables(self.data)

    def draw_units(self, rows: slice, count: int) -> Array:
        shares, parts = self.data.design.shares[rows], []
        for number, ((outcomes, units), alphas) in enumerate(zip(self._tables, self.alphas)):
            chosen = alphas[np.arange(count) * self.draws // count]
            rates = units.draw(rows, chosen, self.unit_sweeps, (self.seed, number))
            if self.raked:
                margins = self.data.outcomes[rows][:, outcomes]
                margins = margins if self.data.exhaustive else with_remainder(margins).clip(0)
                rates = _raked(rates, shares, margins)
            parts.append(rates[..., : len(outcomes)])
        return np.concatenate(parts, axis=3).transpose(1, 0, 3, 2)

    @cached_property
    def _local(self) -> DrawnUnits:
        return DrawnUnits(replace(self, raked=True))

    def scores(self) -> Array:
        people = self.data.people
        chunks = self.unit_chunks(self.draws)
        means = np.concatenate([self.draw_units(rows, self.draws).mean(axis=0) for rows in chunks])
        return np.nan_to_num(means) * (people / people.mean(axis=0))[:, None]

    @property
    def name(self) -> str:
        return "multinomial-Dirichlet R × C"

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [
            *super().facts,
            ("Sweeps a chain", f"{self.sweeps:,}"),
            ("Largest R-hat", f"{self.convergence.largest_rhat:.3f}"),
            ("Effective draws", f"{min(self.convergence.fewest_effective, self.draws):,.0f}"),
        ]

    @property
    def guide(self) -> str:
        return (
            "Intervals hold if each group's rates follow one Dirichlet distribution, whatever its "
            "share of a unit. They leave out confounding, and so are often far too narrow."
        )

    @property
    def note_on_units(self) -> str:
        return "Each unit's rates were scaled to its margins, so they add up to its outcome."


def _blocks(data: Prepared) -> list[list[int]]:
    """The outcomes of each table."""
    every = list(range(len(data.outcome_names)))
    return [every] if are_shares_of_a_whole(data) else [[outcome] for outcome in every]


def _counts(data: Prepared) -> Array:
    """Units × (the outcomes, then the whole)."""
    whole = data.sizes if data.counted is None else data.counted
    return np.column_stack([data.outcomes, np.ones(len(whole))]) * whole[:, None]


def _rounded(counts: Array) -> Array:
    """Each to a neighboring integer, by rounding the running total of their fractional parts."""
    whole = np.floor(counts + 1e-6)
    return whole + np.diff((counts - whole).clip(0).cumsum(axis=0).round(), axis=0, prepend=0)


def _tables(data: Prepared) -> list[tuple[list[int], "Units"]]:
    from .._core.models.rxc.posterior import Units

    counts, shares, found = _counts(data), np.ascontiguousarray(data.design.shares), []
    for outcomes in _blocks(data):
        own = counts[:, outcomes]
        own = own if data.exhaustive else with_remainder(own, counts[:, -1:]).clip(0)
        whole = np.ascontiguousarray(_rounded(own), dtype=np.int64)
        found.append((outcomes, Units(shares, whole, data.people)))
    return found


def _raked(rates: Array, shares: Array, outcomes: Array) -> Array:
    """Units × draws × groups × outcomes, scaled by rows and columns in turn to both margins."""
    absent = np.isnan(rates)
    rates = np.where(absent, 0, rates) + 1e-12
    for _ in range(RAKING_ROUNDS):
        rates /= np.einsum("gdjk->gdj", rates)[..., None]
        implied = np.einsum("gj,gdjk->gdk", shares, rates)
        rates *= (outcomes[:, None] / np.maximum(implied, 1e-300))[:, :, None]
        if np.abs(implied - outcomes[:, None]).max() < 1e-7:
            break
    return np.where(absent, np.nan, rates)


def _percent(shares: Iterable[float]) -> Iterator[None]:
    """Yield once for each further hundredth that is reached."""
    done = 0
    for share in shares:
        while done < min(int(100 * share), 99):
            done += 1
            yield
