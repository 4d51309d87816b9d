"""A calibrated posterior in a file: its draws, and the prior under which they were drawn."""

from dataclasses import asdict, fields, replace

import numpy as np

from ..._archive.record import NON_NEGATIVE, POSITIVE, Record, Tree, finite_or_null
from ..._core.models.calibrated.areas import MOST_UNITS
from ..._core.models.calibrated.blocks import Block
from ..._core.models.calibrated.constants import FITTED, Constants
from ..._core.models.calibrated.posterior import Posterior
from ..._core.models.calibrated.prior import Prior, interactions
from ..._core.models.calibrated.reference import Reference
from ..._core.models.calibrated.sampler import Chains, whole_area
from ..._core.sampling.convergence import Convergence
from ..._core.tables.raking import Family, Gaps, Odds, Ratios
from ..._design.prepare import Prepared
from ..._types import Array

FAMILIES: dict[str, Family] = {"odds": Odds(), "ratios": Ratios(), "gaps": Gaps()}
MOST_ROUNDS = 1000


def optional(record: Record, key: str) -> Record:
    """What format 1 lacks is null."""
    return record.entries().get(key) or replace(record, value=None)


def read_constants(record: Record, gaps: int) -> Constants:
    stated = {name: value.number() for name, value in record.entries().items()}
    if "exaggeration" in stated:  # format 1, whose bias grew with the count of all gaps
        stated = asdict(FITTED) | stated
        stated["bias"] *= min(gaps, 20) ** record["bias_growth"].number((0, 1))
        stated["growth"] = 0.0
        stated["share_exaggeration"] = stated["mean_exaggeration"] = stated["exaggeration"]
    names = [each.name for each in fields(Constants)]
    record.require(set(names) <= set(stated), f"have {', '.join(names)}")
    return Constants(**{name: stated[name] for name in names})


def write_reference(reference: Reference | None) -> Tree | None:
    return {"values": reference.values, "scale": reference.scale} if reference else None


def read_reference(record: Record, shape: tuple[int, int]) -> Reference | None:
    if record.is_null:
        return None
    values = record["values"].array(shape[::-1], "f")
    rows, columns = (~np.isnan(values).all(axis=axis) for axis in (1, 0))
    is_table = rows.sum() > 1 and np.isfinite(values[rows][:, columns]).all()
    record["values"].require(is_table, "be a table of several groups")
    return Reference(values, record["scale"].choice(("counts", "means", "shares")))


def write_block(posterior: Posterior, usual: Prior, reference_weight: float) -> Tree:
    block, chains = posterior.block, posterior.chains
    return {
        "family": next(name for name, kind in FAMILIES.items() if type(kind) is type(block.family)),
        "outcomes": block.outcomes,
        "origin": float(block.origin),
        "unit": float(block.unit),
        "remainder": bool(block.has_remainder),
        "effect_size": float(block.effect_size),
        "prior": {
            "median": float(usual.median),
            "spread": float(usual.spread),
            "largest": finite_or_null(usual.largest),
        },
        "reference_weight": finite_or_null(reference_weight),
        "effects": chains.effects,
        "center": chains.center,
        "rounds": int(chains.rounds),
        "dispersion": float(posterior.dispersion),
        "areas_add_up": posterior.areas_add_up,
    }


def read_block(
    record: Record, data: Prepared, draws: int, constants: Constants, seed: tuple[int, int]
) -> Posterior:
    """With the usual prior."""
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
    chains = Chains(
        effects=effects,
        convergence=Convergence(*np.full((3, *shape), np.nan)),  # the fit holds its own
        center=center,
        whole=whole_area(block.family, margins, margins.merged(MOST_UNITS), center),
        rounds=record["rounds"].integer((1, MOST_ROUNDS)),
    )
    prior = Prior(
        center=np.zeros(shape),
        basis=interactions(*shape),
        median=record["prior"]["median"].number(POSITIVE),
        spread=record["prior"]["spread"].number(NON_NEGATIVE),
        largest=record["prior"]["largest"].number(POSITIVE, null=np.inf),
    )
    dispersion, add_up = record["dispersion"].number(NON_NEGATIVE), optional(record, "areas_add_up")
    areas_add_up = not add_up.is_null and add_up.flag()
    return Posterior(block, prior, chains, dispersion, constants, seed, areas_add_up)


def _effects(record: Record, *shape: int) -> Array:
    effects = record.array(shape, "f")
    record.require((effects < np.inf).all(), "be finite, or minus infinity in an empty cell")
    return effects
