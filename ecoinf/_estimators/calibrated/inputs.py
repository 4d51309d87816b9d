"""What the posterior is made from: blocks of outcomes, and the regression's evidence on them."""

from numbers import Real

import numpy as np

from ..._core.models.calibrated.blocks import Block, blocks_of
from ..._core.models.calibrated.constants import Constants
from ..._core.models.calibrated.likelihood import Evidence
from ..._core.models.calibrated.prior import Prior
from ..._core.regression.fitted import Regression
from ..._core.tables.regions import Regions
from ..._design.prepare import Prepared
from ..._memory import check_bytes
from ..._messages import Log
from ..._runtime import Runtime
from ...errors import DataError
from ..base.fit import are_shares_of_a_whole
from ..debiased import Debiased

MOST_CELLS = 1600  # the sampler's time grows with their cube


def check_multiple(name: str, value: object, least: float) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and least <= float(value) <= 1e6):
        raise ValueError(
            f"{name} must be a number from {least:g} upward, with 1 typical, not {value!r}."
        )
    return float(value)


def check_table_size(data: Prepared, draws: int) -> None:
    groups, outcomes = len(data.group_names), len(data.outcome_names)
    if groups * outcomes > MOST_CELLS:
        raise DataError(
            f"A table of {groups:,} groups and {outcomes:,} outcomes is too large for the "
            f"calibrated method, which takes up to {MOST_CELLS:,} cells (40 × 40). Merge the small "
            "ones, as with pool=0.01."
        )
    check_bytes(100.0 * draws * groups * outcomes, "This posterior", "Ask for fewer draws.")


def blocks_in(data: Prepared) -> list[Block]:
    joint = are_shares_of_a_whole(data)
    return blocks_of(data.outcomes, data.sizes, data.limits, joint, data.exhaustive)


def usual_priors(data: Prepared, gaps: float, constants: Constants) -> tuple[Prior, ...]:
    return tuple(
        block.prior(block.margins(data.people, data.outcomes), gaps, constants)
        for block in blocks_in(data)
    )


def note_blocks(data: Prepared, blocks: list[Block], log: Log) -> None:
    if are_shares_of_a_whole(data) and not data.exhaustive:
        log.note("The outcomes never add up to more than one, and each group's were kept so.")
    if len(blocks) > 1:
        log.note(
            "The outcomes are not shares of one whole, so each has a posterior of its own, "
            "and contrasts between them take their errors to be independent."
        )
    if data.limits != (0, 1) and np.isfinite(data.limits).all():
        log.note(
            "With two ends to its range, the outcome has the prior of a share, which often "
            "allows wider gaps. If nobody comes near an end, leave it open in outcome_range=."
        )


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
