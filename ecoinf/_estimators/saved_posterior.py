"""A calibrated posterior in a file: its draws, and the prior under which they were drawn."""

from dataclasses import fields

import numpy as np

from .._archive.record import NON_NEGATIVE, POSITIVE, Record, Tree, finite_or_null
from .._core.calibration.areas import MOST_UNITS
from .._core.calibration.blocks import Block
from .._core.calibration.posterior import Posterior
from .._core.calibration.prior import Constants, Prior
from .._core.calibration.sampler import Sample, whole_area
from .._core.tables.raking import Family, Gaps, Odds, Ratios
from .._design.prepare import Prepared
from .._types import Array

FAMILIES: dict[str, Family] = {"odds": Odds(), "ratios": Ratios(), "gaps": Gaps()}
MOST_ROUNDS = 1000


def write_posterior(posterior: Posterior) -> Tree:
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


def read_constants(record: Record) -> Constants:
    # A constant that a later release adds needs a value here that keeps old files as they were.
    return Constants(**{each.name: record[each.name].number() for each in fields(Constants)})


def read_posterior(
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
