"""A posterior over the possible tables, which allows for as much confounding as real data has."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Real
from typing import Self

import numpy as np

from .._core.calibration.blocks import blocks_of
from .._core.calibration.evidence import Evidence
from .._core.calibration.posterior import Posterior
from .._core.calibration.prior import FITTED, Constants
from .._core.calibration.sampler import WELL_MIXED
from .._core.inference.uncertainty import Draws
from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._memory import check_bytes
from .._messages import Log, quoted
from .._options import check_count
from .._types import Array
from .base.drawn import DrawnModel
from .base.first_stage import first_stage
from .base.fit import Ability, Fit
from .base.known import Known
from .base.local import Cov, LocalModel
from .base.options import FitOptions
from .debiased import Debiased

FEWEST_DRAWS = 100
CONFLICT = 3  # standard errors between a poll and the posterior


@dataclass(frozen=True)
class Calibrated(Fit):
    evidence: Evidence
    known: Known
    draws: int
    seed: int
    confounding: float = 1.0
    constants: Constants = FITTED
    posteriors: tuple[Posterior, ...] = ()  # one for each block of outcomes
    overall: Array = field(default_factory=lambda: np.empty(0))  # the draws for all units together

    title = "calibrated"
    takes = ("bounded", "learner", "confounding", "known", "draws")
    from_tables = True

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        if options.cov_type == "scores":
            raise ValueError("cov_type='scores' is the paper's, and means nothing for this method.")
        confounding = check_confounding(options.confounding)
        draws = check_count("draws", options.draws, FEWEST_DRAWS)
        seed = check_count("seed", options.seed, 0)
        shape = len(data.outcome_names), len(data.group_names)
        check_bytes(100.0 * draws * shape[0] * shape[1], "This posterior", "Ask for fewer draws.")
        debiased = Debiased(data, first_stage(data, options, log), options.runtime)
        known = options.known or Known.nothing(data)
        fit = cls(
            data, debiased.regression, options.runtime, evidence_of(debiased), known, draws, seed
        )
        fit = fit.sampled(confounding, log)
        fit._check_polls(log)
        return fit

    def sampled(self, confounding: float, log: Log, constants: Constants | None = None) -> Self:
        """The fit that the same regression gives for some amount of confounding."""
        fit = replace(self, confounding=confounding, constants=constants or self.constants)._drawn()
        data = self.data
        if _are_shares_of_a_whole(data) and not data.exhaustive:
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
        joint = _are_shares_of_a_whole(data)
        blocks = blocks_of(data.outcomes, data.sizes, data.limits, joint, data.exhaustive)
        for number, block in enumerate(blocks):
            margins = block.margins(self.regression.people, data.outcomes)
            empty = self.known.empty_cells(block, margins, data)
            evidence = block.evidence(self.evidence)
            polls = block.polls(self.known.polls, len(data.outcome_names))
            given = block, margins, evidence, polls, empty, self.confounding, self.draws
            posteriors.append(
                Posterior.of(*given, (self.seed, number), self.constants, self.runtime)
            )
        overall = self._draws(tuple(posteriors), Regions.whole(data.design.units))
        return replace(self, posteriors=tuple(posteriors), overall=overall)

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

    @cached_property
    def unit_estimates(self) -> Array:
        return self._local.tables

    def uncertainty(self, regions: Regions) -> Draws:
        draws = self.overall if regions.is_whole else self._draws(self.posteriors, regions)
        return Draws.of(draws, partial(self._prior_draws, regions))

    def local(self, cov: Cov) -> LocalModel:
        if not (isinstance(cov, str) and cov == "auto"):
            raise ValueError("cov= means nothing for a calibrated fit, whose units have draws.")
        return self._local

    @cached_property
    def _local(self) -> DrawnModel:
        return DrawnModel(self.data, self.posteriors, self.runtime)

    def _prior_draws(self, regions: Regions) -> Array:
        return self._draws(tuple(each.without_evidence() for each in self.posteriors), regions)

    def _draws(self, posteriors: tuple[Posterior, ...], regions: Regions) -> Array:
        shape = self.draws, regions.count, *self.evidence.estimate.shape[::-1]
        fix = "Fit with fewer draws=, or use local() if the areas are single units."
        check_bytes(3 * 8.0 * np.prod(shape), f"Drawing in {regions.count:,} areas", fix)
        draws = np.full(shape, np.nan)
        for posterior in posteriors:
            parts = posterior.draws(
                self.regression.people, self.data.outcomes, regions, self.draws, self.runtime
            )
            for chosen, part in parts:
                draws[:, chosen[:, None], posterior.block.outcomes] = part
        return draws

    @property
    def abilities(self) -> set[Ability]:
        return super().abilities | {Ability.DRAWS}

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [("Confounding", f"{self.confounding:g} × typical"), ("Draws", f"{self.draws:,}")]

    @property
    def guide(self) -> str:
        used = f" They use what is known of {quoted(self.known.labels)}." * bool(self.known.labels)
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


def _are_shares_of_a_whole(data: Prepared) -> bool:
    several = len(data.outcome_names) > 1 and data.limits == (0, 1)
    return data.exhaustive or bool(several and data.outcomes.sum(axis=1).max() <= 1 + 1e-9)


def evidence_of(debiased: Debiased) -> Evidence:
    fit = debiased.regression
    found = debiased.uncertainty(Regions.whole(fit.design.units))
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
