"""What tells apart fits of the same data with different covariates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._core.tables.regions import Regions
from .._estimators.base.fit import Ability, Fit
from .._report.layout import Section
from .._report.tables import section

GUIDE_NOTE = (
    "Prefer the formula with the least distance: how far its debiased estimates lie from the "
    "groups being alike within each unit. On real data with a known answer that formula usually "
    "had the least error. Exposure is how "
    "large errors can be; it does not tell formulas apart. Both are shares of the outcome's range "
    "or spread."
)


def covariate_guide(fits: Mapping[str, Fit]) -> pd.DataFrame:
    if not _are_of_the_same_data(list(fits.values())):
        raise ValueError("The guide compares fits with the same outcomes, groups and units.")
    rows = [_measures(fit) for fit in fits.values()]
    return pd.DataFrame(rows, pd.Index(list(fits), name="model"), ["distance", "exposure"])


def guide_sections(fits: Mapping[str, Fit]) -> list[Section]:
    """A table if the fits differ in their covariates and not in their data."""
    have_regressions = all(Ability.REGRESSION in fit.abilities for fit in fits.values())
    if len(fits) < 2 or not have_regressions or not _are_of_the_same_data(list(fits.values())):
        return []
    frame = covariate_guide(fits)
    differ = not np.allclose(frame, frame.iloc[0])
    return [section("Choosing between formulas", frame.reset_index())] if differ else []


def _are_of_the_same_data(fits: list[Fit]) -> bool:
    first = fits[0].data
    return all(
        np.array_equal(fit.data.outcomes, first.outcomes)
        and np.array_equal(fit.data.design.shares, first.design.shares)
        for fit in fits
    )


def _measures(fit: Fit) -> tuple[float, float]:
    data, regression = fit.data, fit.regression
    people, weights = regression.people, regression.design.weights
    gaps = regression.debiased - data.outcomes[:, :, None]
    distance = np.abs(Regions.whole(len(people)).means(gaps, people)[0])
    sigma = np.sqrt(weights @ regression.residuals**2 / max(regression.ridge.df_resid, 1))
    nu = np.sqrt(weights @ regression.overall.a[:, 0] ** 2 / len(people))
    low, high = data.limits
    scale = (
        np.full(len(sigma), high - low) if np.isfinite(high - low) else data.outcomes.std(axis=0)
    )
    shares = people.sum(axis=0) / people.sum()
    per_outcome = np.array([distance @ shares, sigma * (nu @ shares)])
    return tuple((per_outcome / np.where(scale > 0, scale, 1)).mean(axis=1))
