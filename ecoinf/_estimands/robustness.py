"""How strong a confounder must be to move an estimate by a given amount."""

import numpy as np
import pandas as pd

from .._core.debiasing.influence import Influence
from .._core.debiasing.omitted_variables import (
    Exposure,
    Pieces,
    equal_strength,
    scale_and_influence,
)
from .._estimators.base.fit import Ability
from .._messages import check_alpha
from .._report.plots.canvas import pick
from .._report.plots.confounding import Contours
from .._types import Numbers
from .flags import flags
from .functionals import Functionals


def influence_of(estimates: Functionals) -> Influence:
    estimates.fit.require(Ability.SENSITIVITY)
    assert isinstance(estimates.uncertainty, Influence)
    return estimates.uncertainty


def proportions(name: str, value: Numbers) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(value, dtype=float)).ravel()
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not len(values) or not ((values >= 0) & (values <= 1)).all():
        hint = " Its sign does not matter, so give its size." if name == "rho" else ""
        raise ValueError(f"{name} must lie between 0 and 1 (0.05 for 5%), not {value!r}.{hint}")
    return values


def proportion(name: str, value: Numbers) -> float:
    values = proportions(name, value)
    if len(values) > 1:
        raise ValueError(f"{name} must be a single number here.")
    return float(values[0])


def per_estimate(name: str, value: Numbers, estimates: Functionals) -> np.ndarray:
    labels = estimates.keys.labels
    try:
        if isinstance(value, pd.Series) and list(value.index) != labels:
            value = value.loc[labels]
        return np.broadcast_to(np.asarray(value, dtype=float), len(labels))
    except (TypeError, ValueError, KeyError):
        raise ValueError(f"{name} must be a number, or one for each estimate.") from None


def bias_scale(estimates: Functionals) -> np.ndarray:
    """σν for each estimate."""
    uncertainty, fit, scales = influence_of(estimates), estimates.fit.regression, []
    for batch in uncertainty.batches("Sensitivity"):
        pieces = Pieces.of(batch.jacobian)
        sigma_squared = pieces.residual_squares(fit).mean(axis=0)
        scales.append(
            pieces.total(np.sqrt(sigma_squared * pieces.nu_squared(fit, batch.representers)))
        )
    return np.where(np.isnan(estimates.values), np.nan, np.concatenate(scales))


def exposure(estimates: Functionals) -> Exposure:
    uncertainty, fit, parts = influence_of(estimates), estimates.fit.regression, []
    for batch in uncertainty.batches("Sensitivity"):
        pieces = Pieces.of(batch.jacobian)
        scale, influence = scale_and_influence(
            pieces.residual_squares(fit),
            pieces.nu_squared(fit, batch.representers),
            pieces.nu_influence(fit, batch.representers),
        )
        own, own_linked = uncertainty.terms(batch)
        of_scale = fit.dependence.terms(pieces.total(influence))
        linked = fit.dependence.linked(of_scale)
        pairs = (own, own_linked), (own[: len(linked)], linked), (of_scale, linked)
        moments = [(a * b).sum(axis=0) for a, b in pairs]
        parts.append([pieces.total(scale), *moments])
    return Exposure(*np.where(np.isnan(estimates.values), np.nan, np.hstack(parts)))


def overall_means(estimates: Functionals) -> np.ndarray:
    """What each estimate would be if every group had the mean of everyone in its region."""
    data = estimates.data
    everyone = estimates.regions.means(data.outcomes[:, :, None], data.sizes[:, None])
    return estimates.evaluate(everyone)


def stated_bias(
    estimates: Functionals, bias: Numbers | None, std_errs: Numbers | None, null: Numbers | None
) -> np.ndarray:
    """The bias of interest, signed as the estimate less the value it would be moved to."""
    if sum(option is not None for option in (bias, std_errs, null)) > 1:
        raise ValueError("Give only one of bias, std_errs and null.")
    if isinstance(null, str) and null == "overall":
        null = overall_means(estimates)
    gap = estimates.values - per_estimate(
        "null", estimates.null if null is None else null, estimates
    )
    if bias is not None:
        size = per_estimate("bias", bias, estimates)
    elif std_errs is not None:
        size = per_estimate("std_errs", std_errs, estimates) * estimates.std_err
    else:
        return gap
    return np.where(gap < 0, -1, 1) * np.abs(size)


def stated_null(
    estimates: Functionals, bias: Numbers | None, std_errs: Numbers | None, null: Numbers | None
) -> str:
    if bias is not None or std_errs is not None:
        return "the estimate, moved by the stated bias"
    if isinstance(null, str):
        return "the mean for everyone"
    values = np.ravel(estimates.null if null is None else null)
    return f"{values[0]:g}" if len(values) == 1 else "the stated values"


def robustness_value(
    estimates: Functionals,
    bias: Numbers | None = None,
    rho: float = 1,
    alpha: float | None = None,
    std_errs: Numbers | None = None,
    null: Numbers | None = None,
) -> np.ndarray:
    uncertainty = influence_of(estimates)
    rho = proportion("rho", rho)
    signed = stated_bias(estimates, bias, std_errs, null)
    found = None if alpha is None else exposure(estimates)
    scale = bias_scale(estimates) if found is None else found.scale
    with np.errstate(divide="ignore", invalid="ignore"):
        high = np.where(signed == 0, 0, np.abs(signed) / scale)
    if found is None or alpha is None:
        return equal_strength(high, rho)
    # The confidence bound's reach is convex in the multiple of σν, so it crosses once.
    check_alpha(alpha)
    quantile = uncertainty.quantile(alpha)
    low, top = np.zeros(len(high)), np.nan_to_num(high, posinf=0)
    for _ in range(80):
        middle = (low + top) / 2
        reach = middle * scale + quantile * found.std_err(-np.sign(signed) * middle)
        short = reach < np.abs(signed)
        low, top = np.where(short, middle, low), np.where(short, top, middle)
    already = quantile * estimates.std_err >= np.abs(signed)
    return equal_strength(np.where(already, 0, np.where(np.isfinite(high), low, high)), rho)


def contours(
    estimates: Functionals, label: str | None, rho: float, null: Numbers | None
) -> Contours:
    one = estimates.take([pick("estimate", label, estimates.keys.labels)])
    null = "overall" if null is None and not one.is_comparison else null
    reach, gap = rho * bias_scale(one)[0], stated_bias(one, None, None, null)[0]
    is_overall = isinstance(null, str)
    numbers = one.values[0], one.std_err[0], reach, gap
    return Contours(one.keys.labels[0], *numbers, is_overall, flags(one)[0])
