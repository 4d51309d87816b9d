"""A posterior over the possible tables, which allows for as much confounding as real data has."""

from dataclasses import asdict, astuple, dataclass, replace
from typing import Self

import numpy as np

from ..._archive.record import NON_NEGATIVE, POSITIVE, Record, Tree
from ..._core.models.calibrated.constants import FITTED, Constants
from ..._core.models.calibrated.posterior import Posterior
from ..._core.models.calibrated.prior import Prior
from ..._core.models.calibrated.reference import Reference, weight_of
from ..._core.models.calibrated.sampler import FEWEST_EFFECTIVE, LARGEST_RHAT
from ..._core.sampling.convergence import Convergence
from ..._core.tables.regions import Regions
from ..._design.prepare import Prepared
from ..._messages import Log, check_count, quoted
from ..._runtime import Runtime
from ..._types import Array, Numbers
from ..base.drawn import FEWEST_DRAWS, SHARE_OF_DRAWS, DrawnFit
from ..base.first_stage import first_stage
from ..base.fit import Ability, FitOptions
from ..base.known import Known
from ..base.regression import REGRESSION_OPTIONS, RegressionFit
from ..base.saved import read_regression
from . import saved
from .inputs import (
    blocks_in,
    check_multiple,
    check_table_size,
    evidence_of,
    note_blocks,
    usual_priors,
)
from .reference import contradiction, read_reference

AMOUNTS = (0, 0.5, 1, 2, 4)  # of confounding, for a curve
MOST_PRECISE = (200, 10)  # times that a poll may narrow the draws; the second if chains stick


@dataclass(frozen=True, kw_only=True)
class Calibrated(DrawnFit, RegressionFit):
    """Its tuples have an item for each block of outcomes."""

    known: Known
    confounding: float
    gaps: float
    constants: Constants
    usual_priors: tuple[Prior, ...]
    reference: Reference | None
    reference_weights: tuple[float, ...]  # NaN where there is no reference
    posteriors: tuple[Posterior, ...]

    title = "calibrated"
    takes = (
        *REGRESSION_OPTIONS,
        *("bounded", "learner", "confounding", "known", "like", "gaps", "draws"),
    )
    from_tables = True

    @classmethod
    def of(cls, data: Prepared, options: FitOptions, log: Log) -> Self:
        if options.cov_type == "scores":
            raise ValueError("cov_type='scores' is the paper's, and means nothing for this method.")
        confounding = check_multiple("confounding", options.confounding, 0)
        gaps = check_multiple("gaps", options.gaps, 0.001)
        draws = check_count("draws", options.draws, FEWEST_DRAWS)
        check_table_size(data, draws)
        blocks, groups = blocks_in(data), len(data.group_names)
        reference = None if options.like is None else read_reference(options.like, data, log)
        shape = len(data.outcome_names), groups
        undrawn = cls(
            data,
            options.runtime,
            first_stage(data, options, log),
            overall=np.empty((draws, *shape)),
            seed=check_count("seed", options.seed, 0),
            convergence=Convergence(*np.full((3, *shape), np.nan)),
            known=options.known or Known.nothing(data),
            confounding=confounding,
            gaps=gaps,
            constants=FITTED,
            usual_priors=usual_priors(data, gaps, FITTED),
            reference=reference,
            reference_weights=(np.nan,) * len(blocks),
            posteriors=(),
        )
        note_blocks(data, blocks, log)
        if gaps != 1:
            log.caution(f"The prior expects gaps within a unit of {gaps:g} times the typical size.")
        return undrawn.fitted(log)

    def fitted(self, log: Log) -> Self:
        """Try any reference, and keep it where the data leaves it more weight than not."""
        offered = self._reference_priors()
        priors = [reference or usual for reference, usual in zip(offered, self.usual_priors)]
        fit, unpolled = self._polled(priors)
        weights = tuple(
            np.nan if reference is None else weight_of(reference, usual, found.chains.effects)
            for reference, usual, found in zip(offered, self.usual_priors, fit.posteriors)
        )
        kept = replace(self, reference_weights=weights)
        if set_aside := [at for at, weight in enumerate(weights) if weight < 0.5]:
            fit, unpolled = kept._polled(kept._priors())
            outcomes = np.concatenate([fit.posteriors[at].block.outcomes for at in set_aside])
            log.warn(
                contradiction(self.data, outcomes, fit._reference_alone().overall, fit.overall)
            )
        if used := [weight for weight in weights if weight >= 0.5]:
            log.caution(
                "The estimates draw on a reference table of other people. The data does not "
                f"contradict it (its weight is {min(*used, 0.99):.0%}), but often cannot expose "
                "a wrong one."
            )
        fit.known.warn_of_conflicts(self.known, [fit.overall, unpolled.overall], log)
        return replace(fit, reference_weights=weights)._checked(log)

    def _polled(self, priors: list[Prior]) -> tuple[Self, Self]:
        """The fit with any polls and the fit without, which sets how precise they can be."""
        unpolled = replace(self, known=self.known.only(self.known.std_errs == 0))._drawn(priors)
        if not self.known.std_errs.any():
            return unpolled, unpolled
        tight, loose = (self.known.widened(unpolled.overall, most) for most in MOST_PRECISE)
        fit = replace(self, known=tight)._drawn(priors)
        is_stuck = not fit.convergence.passes(LARGEST_RHAT, FEWEST_EFFECTIVE)
        if is_stuck and (loose.std_errs > tight.std_errs).any():
            fit = replace(self, known=loose)._drawn(priors)
        return fit, unpolled

    def _drawn(self, priors: list[Prior]) -> Self:
        data, posteriors = self.data, []
        evidence = evidence_of(data, self.regression, self.runtime)
        for number, (block, prior) in enumerate(zip(blocks_in(data), priors)):
            margins = block.margins(self.regression.people, data.outcomes)
            posterior = Posterior.of(
                block,
                prior,
                margins,
                block.evidence(evidence),
                block.polls(self.known.polls, len(data.outcome_names)),
                self.known.empty_cells(block, margins, data),
                self.confounding,
                self.draws,
                (self.seed, number),
                self.constants,
                self.runtime,
            )
            posteriors.append(posterior)
        return self._with(posteriors)

    def _with(self, posteriors: list[Posterior]) -> Self:
        """Blocks hold the outcomes in order."""
        overall = np.concatenate([each.overall() for each in posteriors], axis=1)
        found = [
            np.array(astuple(each.chains.convergence)).swapaxes(1, 2)[:, : len(each.block.outcomes)]
            for each in posteriors
        ]
        convergence = Convergence(*np.concatenate(found, axis=1))
        return replace(self, posteriors=tuple(posteriors), overall=overall, convergence=convergence)

    def _checked(self, log: Log) -> Self:
        fix = "Raise draws=, confounding= or the standard errors in known=."
        self.warn_unless_converged(LARGEST_RHAT, FEWEST_EFFECTIVE, fix, log)
        return self

    def _reference_priors(self) -> list[Prior | None]:
        blocks = blocks_in(self.data)
        return [
            self.reference.prior(block, usual, self.constants) if self.reference else None
            for block, usual in zip(blocks, self.usual_priors)
        ]

    def _priors(self) -> list[Prior]:
        offered = zip(self._reference_priors(), self.reference_weights, self.usual_priors)
        return [ours if ours and weight >= 0.5 else usual for ours, weight, usual in offered]

    def _reference_alone(self) -> Self:
        return self._with(
            [
                replace(each, prior=reference or each.prior).without_evidence(self.draws)
                for each, reference in zip(self.posteriors, self._reference_priors())
            ]
        )

    def over_confounding(self, amounts: Numbers | None, log: Log) -> dict[float, Self]:
        given = (*AMOUNTS, self.confounding) if amounts is None else np.ravel(amounts).tolist()
        if not given:
            raise ValueError(f"confounding needs at least one amount, as in {AMOUNTS}.")
        ordered = sorted({check_multiple("confounding", amount, 0) for amount in given})
        fits = dict.fromkeys(ordered, self)
        for amount in self.runtime.track(ordered, len(ordered), "Confounding"):
            if amount != self.confounding:
                fits[amount] = (
                    replace(self, confounding=amount)._drawn(self._priors())._checked(log)
                )
        return fits

    def by_evidence(self, log: Log) -> dict[str, Self]:
        self.require(Ability.REFERENCE)
        data_alone = self._drawn(list(self.usual_priors))._checked(log)
        return {"reference alone": self._reference_alone(), "data alone": data_alone, "both": self}

    def write(self) -> Tree:
        state = {
            **self.write_draws(),
            "confounding": self.confounding,
            "gaps": self.gaps,
            "constants": {name: float(value) for name, value in asdict(self.constants).items()},
            "known": self.known.write(),
            "reference": saved.write_reference(self.reference),
            "blocks": list(
                map(saved.write_block, self.posteriors, self.usual_priors, self.reference_weights)
            ),
        }
        return super().write() | {"estimator": state}

    @classmethod
    def read(cls, file: Record, data: Prepared, runtime: Runtime) -> Self:
        record, shape = file["estimator"], (len(data.outcome_names), len(data.group_names))
        drawn, blocks = cls.read_draws(record, data), record["blocks"].each()
        expected = blocks_in(data)
        gaps = (shape[1] - 1) * max(expected[0].width - 1, 1)
        constants = saved.read_constants(record["constants"], gaps)
        posteriors = [
            saved.read_block(each, data, len(drawn["overall"]), constants, (drawn["seed"], number))
            for number, each in enumerate(blocks)
        ]
        found = [list(each.block.outcomes) for each in posteriors]
        is_whole = found == [list(block.outcomes) for block in expected]
        record["blocks"].require(is_whole, "hold each outcome once")
        fit = cls(
            data,
            runtime,
            read_regression(file["regression"], data, runtime),
            **drawn,
            known=Known.read(record["known"], shape),
            confounding=record["confounding"].number(NON_NEGATIVE),
            gaps=saved.optional(record, "gaps").number(POSITIVE, null=1.0),
            constants=constants,
            usual_priors=tuple(each.prior for each in posteriors),
            reference=saved.read_reference(saved.optional(record, "reference"), shape),
            reference_weights=tuple(
                saved.optional(each, "reference_weight").number((0, 1), null=np.nan)
                for each in blocks
            ),
            posteriors=(),
        )
        used = (replace(each, prior=prior) for each, prior in zip(posteriors, fit._priors()))
        return replace(fit, posteriors=tuple(used))

    def draw_units(self, rows: slice, count: int) -> Array:
        data = self.data
        people, outcomes = data.sizes[rows, None] * data.design.shares[rows], data.outcomes[rows]
        parts = [
            each.in_units(each.block.margins(people, outcomes), count, rows.start)
            for each in self.posteriors
        ]
        return np.concatenate(parts, axis=2)

    def draw_areas(self, regions: Regions) -> Array:
        return self._in_areas(list(self.posteriors), regions, add_up=True)

    def draw_prior(self, regions: Regions) -> Array:
        if regions.is_whole:
            priors = [each.without_evidence(self.draws) for each in self.posteriors]
            return self._with(priors).overall[:, None]
        count = max(self.draws // SHARE_OF_DRAWS, FEWEST_DRAWS)
        priors = [each.without_evidence(count) for each in self.posteriors]
        return self._in_areas(priors, regions, add_up=False)  # only their spread is used

    def _in_areas(self, posteriors: list[Posterior], regions: Regions, add_up: bool) -> Array:
        people, outcomes = self.regression.people, self.data.outcomes
        parts = [
            each.in_areas(each.block.margins(people, outcomes), regions, self.runtime, add_up)
            for each in posteriors
        ]
        return np.concatenate(parts, axis=2)

    def notes_on_areas(self, regions: Regions, log: Log) -> None:
        log.note(
            "Areas are told apart by their own units' totals, and intervals allow for each to "
            "differ from the overall pattern."
        )
        if not self.posteriors[0].areas_add_up:
            log.caution(
                "This fit was saved by ecoinf 0.2, whose areas are drawn independently, so "
                "contrasts between large areas are too narrow. Fit again for those."
            )

    @property
    def abilities(self) -> set[Ability]:
        reference = {Ability.REFERENCE} if self.reference else set()
        return super().abilities | {Ability.CONFOUNDING} | reference

    @property
    def facts(self) -> list[tuple[str, str]]:
        facts = [("Confounding", f"{self.confounding:g} × typical")]
        if self.gaps != 1:
            facts.append(("Gaps", f"{self.gaps:g} × typical"))
        if self.reference:
            is_used = any(weight >= 0.5 for weight in self.reference_weights)
            facts.append(("Reference table", "used" if is_used else "set aside"))
        return facts + super().facts

    @property
    def guide(self) -> str:
        labels = self.known.labels
        polls = f" They use what is known of {quoted(labels)}." if labels else ""
        if self.confounding == 0:
            return (
                "Intervals allow for sampling error alone. They trust that a group's outcome does "
                f"not depend on its neighbors, given the covariates.{polls}"
            )
        amount = "as much" if self.confounding == 1 else f"{self.confounding:g} times as much"
        is_used = any(weight >= 0.5 for weight in self.reference_weights)
        prior = "the reference table" if is_used else "groups being alike within a unit"
        return (
            f"Intervals allow for sampling error and for {amount} confounding as is typical of "
            f"real data with a known answer. In doubt, estimates lean toward {prior}.{polls}"
        )
