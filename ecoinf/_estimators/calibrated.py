"""A posterior over the possible tables, which allows for as much confounding as real data has."""

import math
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from .._archive.record import NON_NEGATIVE, Record, Tree
from .._core.calibration.blocks import blocks_of
from .._core.calibration.evidence import Evidence
from .._core.calibration.posterior import Posterior
from .._core.calibration.prior import FITTED, Constants
from .._core.calibration.sampler import WELL_MIXED
from .._core.regression.fitted import Regression
from .._core.sampling.convergence import Convergence
from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._memory import check_bytes
from .._messages import Log, check_count, quoted
from .._runtime import Runtime
from .._types import Array, Numbers
from .base.drawn import FEWEST_DRAWS, DrawnFit
from .base.first_stage import first_stage
from .base.fit import Ability, FitOptions, are_shares_of_a_whole
from .base.known import Known
from .base.regression import REGRESSION_OPTIONS, RegressionFit
from .base.saved import read_regression
from .debiased import Debiased
from .saved_posterior import read_constants, read_posterior, write_posterior

CONFLICT = 3  # standard errors between a poll and the posterior
AMOUNTS = (0, 0.5, 1, 2, 4)  # of confounding, for a curve


@dataclass(frozen=True, kw_only=True)
class Calibrated(DrawnFit, RegressionFit):
    known: Known
    confounding: float
    constants: Constants
    posteriors: tuple[Posterior, ...]  # one for each block of outcomes

    title = "calibrated"
    takes = (*REGRESSION_OPTIONS, "bounded", "learner", "confounding", "known", "draws")
    from_tables = True

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        if options.cov_type == "scores":
            raise ValueError("cov_type='scores' is the paper's, and means nothing for this method.")
        confounding = check_confounding(options.confounding)
        draws = check_count("draws", options.draws, FEWEST_DRAWS)
        seed = check_count("seed", options.seed, 0)
        shape = draws, len(data.outcome_names), len(data.group_names)
        check_bytes(100.0 * math.prod(shape), "This posterior", "Ask for fewer draws.")
        undrawn = cls(
            data,
            options.runtime,
            first_stage(data, options, log),
            overall=np.empty(shape),
            seed=seed,
            convergence=Convergence(*np.full((3, *shape[1:]), np.nan)),
            known=options.known or Known.nothing(data),
            confounding=confounding,
            constants=FITTED,
            posteriors=(),
        )
        fit = undrawn.sampled(log)
        fit._check_polls(log)
        return fit

    def write(self) -> Tree:
        state = {
            "confounding": self.confounding,
            **self.write_draws(),
            "constants": {name: float(value) for name, value in asdict(self.constants).items()},
            "known": self.known.write(),
            "blocks": [write_posterior(posterior) for posterior in self.posteriors],
        }
        return super().write() | {"estimator": state}

    @classmethod
    def read(cls, file: Record, data: Prepared, runtime: Runtime) -> Self:
        record, shape = file["estimator"], (len(data.outcome_names), len(data.group_names))
        drawn = cls.read_draws(record, data)
        constants = read_constants(record["constants"])
        posteriors = tuple(
            read_posterior(each, data, len(drawn["overall"]), constants, (drawn["seed"], number))
            for number, each in enumerate(record["blocks"].each())
        )
        covered = sorted(outcome for each in posteriors for outcome in each.block.outcomes)
        record["blocks"].require(covered == list(range(shape[0])), "hold each outcome once")
        return cls(
            data,
            runtime,
            read_regression(file["regression"], data, runtime),
            **drawn,
            known=Known.read(record["known"], shape),
            confounding=record["confounding"].number(NON_NEGATIVE),
            constants=constants,
            posteriors=posteriors,
        )

    def over_confounding(self, amounts: Numbers | None, log: Log) -> dict[float, Self]:
        given = (*AMOUNTS, self.confounding) if amounts is None else np.ravel(amounts).tolist()
        if not given:
            raise ValueError(f"confounding needs at least one amount, as in {AMOUNTS}.")
        ordered = sorted({check_confounding(amount) for amount in given})
        return {
            amount: self if amount == self.confounding else self.sampled(log, confounding=amount)
            for amount in self.runtime.track(ordered, len(ordered), "Confounding")
        }

    def sampled(self, log: Log, **settings: Any) -> Self:
        """The fit that the same regression gives, with some settings changed."""
        fit, data = replace(self, **settings)._drawn(), self.data
        if are_shares_of_a_whole(data) and not data.exhaustive:
            log.note("The outcomes never add up to more than one, and each group's were kept so.")
        if len(fit.posteriors) > 1:
            log.note(
                "The outcomes are not shares of one whole, so each has a posterior of its own, "
                "and contrasts between them take their errors to be independent."
            )
        if data.limits != (0, 1) and np.isfinite(data.limits).all():
            log.note(
                "With two ends to its range, the outcome has the prior of a share, which often "
                "allows wider gaps. If nobody comes near an end, leave it open in outcome_range=."
            )
        mixing = min(posterior.sample.mixing for posterior in fit.posteriors)
        if mixing < WELL_MIXED / 2:
            log.warn(
                f"The sampler mixed slowly: the draws are worth about {mixing * self.draws:.0f} "
                "independent ones. Compare another seed=, or raise confounding= or the standard "
                "errors in known=."
            )
        return fit

    def _drawn(self) -> Self:
        data, posteriors = self.data, []
        joint, every = are_shares_of_a_whole(data), evidence_of(data, self.regression, self.runtime)
        blocks = blocks_of(data.outcomes, data.sizes, data.limits, joint, data.exhaustive)
        for number, block in enumerate(blocks):
            margins = block.margins(self.regression.people, data.outcomes)
            empty = self.known.empty_cells(block, margins, data)
            evidence = block.evidence(every)
            polls = block.polls(self.known.polls, len(data.outcome_names))
            given = block, margins, evidence, polls, empty, self.confounding, self.draws
            posteriors.append(
                Posterior.of(*given, (self.seed, number), self.constants, self.runtime)
            )
        fit = replace(self, posteriors=tuple(posteriors))
        return replace(fit, overall=fit.draw_areas(Regions.whole(data.design.units))[:, 0])

    def _check_polls(self, log: Log) -> None:
        """A poll can overrule the regression, so it is also held against the fit without it."""
        known, polls = self.known, self.known.polls
        if not len(polls.values):
            return
        unpolled = replace(self, known=known.only(known.std_errs == 0))
        apart = np.zeros(len(polls.values), dtype=bool)
        for fit in (self, unpolled._drawn()):
            misses = polls.misses(fit.overall.reshape(self.draws, -1))[0]
            low, middle, high = np.quantile(misses, [0.16, 0.5, 0.84], axis=0)
            apart |= np.abs(middle) > CONFLICT * np.hypot(1, (high - low) / 2)
        if apart.any():
            labels = np.array(known.labels)[known.std_errs > 0][apart]
            log.warn(
                f"known= gives {quoted(labels)} a value that the data or another statement "
                f"contradicts, by over {CONFLICT} standard errors. It was used. Check that it is "
                "a share of the same people: for a poll of voters alone, write a quotient such as "
                "'dem[black] / (dem[black] + rep[black])'."
            )

    def draw_units(self, rows: slice, count: int) -> Array:
        data = self.data
        people = data.sizes[rows, None] * data.design.shares[rows]
        draws = np.empty((count, len(people), *self.overall.shape[1:]))
        members = np.arange(len(people))[:, None]
        for posterior in self.posteriors:
            margins = posterior.block.margins(people, data.outcomes[rows])
            part = posterior.within(margins, members, count, rows.start)
            draws[:, :, posterior.block.outcomes] = part
        return draws

    def draw_areas(self, regions: Regions) -> Array:
        draws = np.full((self.draws, regions.count, *self.overall.shape[1:]), np.nan)
        for posterior in self.posteriors:
            parts = posterior.draws(
                self.regression.people, self.data.outcomes, regions, self.draws, self.runtime
            )
            for chosen, part in parts:
                draws[:, chosen[:, None], posterior.block.outcomes] = part
        return draws

    def draw_prior(self, regions: Regions) -> Array:
        priors = tuple(each.without_evidence() for each in self.posteriors)
        return replace(self, posteriors=priors).draw_areas(regions)

    def notes_on_areas(self, regions: Regions, log: Log) -> None:
        log.note(
            "Areas are told apart by their own units' totals, and intervals allow for each to "
            "stray from the overall pattern. Their estimates add up to the overall one only nearly."
        )

    @property
    def abilities(self) -> set[Ability]:
        return super().abilities | {Ability.CONFOUNDING}

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [("Confounding", f"{self.confounding:g} × typical"), *super().facts]

    @property
    def guide(self) -> str:
        labels = self.known.labels
        used = f" They use what is known of {quoted(labels)}." if labels else ""
        if self.confounding == 0:
            return (
                "Intervals allow for sampling error alone: confounding=0 trusts that a group's "
                f"outcome does not depend on its neighbors, given the covariates.{used}"
            )
        amount = "as much" if self.confounding == 1 else f"{self.confounding:g} times as much"
        return (
            f"Intervals allow for sampling error and for {amount} confounding as is typical of "
            "real data with a known answer. Where that leaves doubt, estimates lean toward "
            f"groups being alike within a unit.{used}"
        )


def check_confounding(value: object) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= 1e6):
        raise ValueError(
            f"confounding must be a number from 0 (none) upward, with 1 typical, not {value!r}."
        )
    return float(value)


def evidence_of(data: Prepared, fit: Regression, runtime: Runtime) -> Evidence:
    found = Debiased(data, runtime, fit).uncertainty(Regions.whole(fit.design.units))
    shape = found.means.shape[1:]
    covariance = found.covariance.reshape(*shape, *shape).transpose(1, 0, 3, 2)
    a, weights, df = fit.overall.a[:, 0], fit.design.weights, max(fit.ridge.df_resid, 1)
    return Evidence(
        found.means[0].T,
        covariance.reshape(found.means.size, -1),
        (a.T * weights) @ a / len(a),
        (fit.residuals.T * weights) @ fit.residuals / (df if fit.sees_own_unit else len(a)),
        df,
        max(fit.df_inference, 1),
    )
