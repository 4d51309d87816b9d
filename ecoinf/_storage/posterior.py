"""A calibrated fit: its draws, and the prior and constants under which they were drawn."""

from dataclasses import asdict, fields

import numpy as np

from .._archive.record import NON_NEGATIVE, POSITIVE, Record, Tree, finite_or_null
from .._core.calibration.areas import MOST_UNITS
from .._core.calibration.blocks import Block
from .._core.calibration.posterior import Posterior
from .._core.calibration.prior import Constants, Prior
from .._core.calibration.sampler import Sample, whole_area
from .._core.regression.fitted import Regression
from .._core.tables.raking import Family, Gaps, Odds, Ratios
from .._design.prepare import Prepared
from .._estimators.base.known import Known
from .._estimators.calibrated import Calibrated, evidence_of
from .._estimators.debiased import Debiased
from .._runtime import Runtime
from .._types import Array

FAMILIES: dict[str, Family] = {"odds": Odds(), "ratios": Ratios(), "gaps": Gaps()}
MOST_ROUNDS = 1000


def write_calibrated(fit: Calibrated) -> Tree:
    known = fit.known
    return {
        "confounding": fit.confounding,
        "seed": int(fit.seed),
        "constants": {name: float(value) for name, value in asdict(fit.constants).items()},
        "known": {
            "labels": known.labels,
            "weights": known.weights.astype(float),
            "values": known.values.astype(float),
            "std_errs": known.std_errs.astype(float),
            **({"divisors": known.divisors} if known.divisors.any() else {}),
        },
        "draws": fit.overall[:, 0],
        "blocks": [_write_posterior(posterior) for posterior in fit.posteriors],
    }


def _write_posterior(posterior: Posterior) -> Tree:
    block, prior, sample = posterior.block, posterior.prior, posterior.sample
    return {
        "family": next(name for name, family in FAMILIES.items() if family == block.family),
        "outcomes": block.outcomes,
        "origin": float(block.origin),
        "unit": float(block.unit),
        "remainder": bool(block.has_remainder),
        "effect_size": float(block.effect_size),
        "prior": {
            "median": float(prior.median),
            "spread": float(prior.spread),
            "largest": finite_or_null(prior.largest),
        },
        "effects": sample.effects,
        "center": sample.center,
        "rounds": int(sample.rounds),
        "mixing": finite_or_null(sample.mixing),
        "dispersion": float(posterior.dispersion),
    }


def read_calibrated(
    record: Record, data: Prepared, regression: Regression, runtime: Runtime
) -> Calibrated:
    shape = len(data.outcome_names), len(data.group_names)
    overall, seed = record["draws"].numbers(None, *shape), record["seed"].integer()
    record["draws"].require(len(overall) > 1, "have several draws")
    # A constant that a later release adds needs a value here that keeps old files as they were.
    stated = {each.name: record["constants"][each.name].number() for each in fields(Constants)}
    constants = Constants(**stated)
    posteriors = tuple(
        _read_posterior(each, data, len(overall), constants, (seed, number))
        for number, each in enumerate(record["blocks"].each())
    )
    covered = sorted(outcome for each in posteriors for outcome in each.block.outcomes)
    record["blocks"].require(covered == list(range(shape[0])), "hold each outcome once")
    return Calibrated(
        data,
        regression,
        runtime,
        evidence=evidence_of(Debiased(data, regression, runtime)),
        known=_read_known(record["known"], shape),
        draws=len(overall),
        seed=seed,
        confounding=record["confounding"].number(NON_NEGATIVE),
        constants=constants,
        posteriors=posteriors,
        overall=overall[:, None],
    )


def _read_known(record: Record, shape: tuple[int, int]) -> Known:
    labels, divisors = record["labels"].texts(), record.entries().get("divisors")
    return Known(
        labels,
        record["weights"].numbers(len(labels), *shape),
        record["values"].numbers(len(labels)),
        record["std_errs"].numbers(len(labels), within=NON_NEGATIVE),
        divisors.numbers(len(labels), *shape) if divisors else np.zeros((len(labels), *shape)),
    )


def _read_posterior(
    record: Record, data: Prepared, draws: int, constants: Constants, seed: tuple[int, int]
) -> Posterior:
    block = Block(
        family=record["family"].lookup(FAMILIES),
        outcomes=record["outcomes"].codes(None, len(data.outcome_names)),
        origin=record["origin"].number(),
        unit=record["unit"].number(),
        has_remainder=record["remainder"].flag(),
        effect_size=record["effect_size"].number(NON_NEGATIVE),
    )
    is_table = block.width > 1 if isinstance(block.family, Odds) else block.width == 1
    record.require(block.unit and len(block.outcomes) and is_table, "describe a table")
    shape = len(data.group_names), block.width
    effects, center = _effects(record["effects"], draws, *shape), _effects(record["center"], *shape)
    margins = block.margins(data.people, data.outcomes)
    sample = Sample(
        effects=effects,
        center=center,
        whole=whole_area(block.family, margins, margins.merged(MOST_UNITS), center),
        rounds=record["rounds"].integer((1, MOST_ROUNDS)),
        mixing=record["mixing"].number(null=np.nan),
    )
    prior = Prior(
        median=record["prior"]["median"].number(POSITIVE),
        spread=record["prior"]["spread"].number(NON_NEGATIVE),
        largest=record["prior"]["largest"].number(POSITIVE, null=np.inf),
    )
    return Posterior(
        block, prior, sample, record["dispersion"].number(NON_NEGATIVE), constants, seed
    )


def _effects(record: Record, *shape: int) -> Array:
    effects = record.array(shape, "f")
    record.require((effects < np.inf).all(), "be finite, or minus infinity in an empty cell")
    return effects
