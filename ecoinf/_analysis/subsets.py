"""Estimates within some of the units: the same regression, with representers of their own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.regions import Regions
from .._messages import count, quoted, rows
from ..errors import DataError, _warn
from .functionals import FEW_CLUSTERS, Functionals, Keys

FEW_UNITS = 10


def subset(whole: Functionals, mask: Any) -> Functionals:
    data = whole.data
    column = data.column(mask, "mask")
    if column.isna().any():
        raise DataError(
            f"The mask is missing in {rows(data.index, column.isna().to_numpy())}. Fill those "
            "with True or False."
        )
    if not column.isin([True, False]).all():
        raise DataError("The mask must be True or False for each row, as in data.state == 'TX'.")
    inside = column.to_numpy(dtype=bool)
    if not inside.any():
        raise DataError("The mask selects none of the units in the fit.")
    note = f"Within {inside.sum():,} of the {len(inside):,} units, from the regression on all."
    return _noted(replace(whole, regions=Regions(inside.astype(np.int32) - 1, 1), notes=(note,)))


def by(whole: Functionals, value: Any) -> Functionals:
    column = whole.data.column(value, "by")
    codes, levels = _levels(column)
    if not len(levels):
        raise DataError(f"{column.name!r} is missing for every unit in the fit.")
    notes = [f"Within each level of {column.name!r}, from the regression on all units."]
    if (codes < 0).any():
        notes.append(
            f"{column.name!r} is missing, so no level holds {rows(column.index, codes < 0)}."
        )
        _warn(notes[-1])
    keys, times = whole.keys, len(levels)
    name = str(column.name)
    reserved = ("outcome", "group", "estimate", "std_err", "lower", "upper", "covariate")
    region = [level for level in levels for _ in keys.cell]
    within = Keys(keys.outcome * times, keys.group * times, keys.cell * times, region, name)
    within = replace(within, by=f"{name}_") if name in reserved else within
    return _noted(replace(whole, regions=Regions(codes, times), keys=within, notes=tuple(notes)))


def clusters(column: pd.Series) -> Regions:
    codes, levels = _levels(column)
    if (codes < 0).any():
        raise DataError(
            f"The cluster {column.name!r} is missing in {rows(column.index, codes < 0)}. Fill "
            "those in or drop the rows."
        )
    if len(levels) < 2:
        raise DataError(f"{column.name!r} has one value; clustering needs several clusters.")
    return Regions(codes, len(levels))


def _levels(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError:
        codes, levels = pd.factorize(column.astype(str).where(column.notna()), sort=True)
    return codes, list(levels)


def _noted(within: Functionals) -> Functionals:
    notes = list(within.notes)
    fit = within.fit
    follows_ridge = fit.method != "constrained" and not fit.cross_fitted
    if fit.design.terms == 1 and fit.method != "constrained":
        notes.append(
            "The model has no covariates, so it assumes that a group is the same everywhere, and "
            "every subset just repeats the overall estimate. Put the area after | in the formula."
        )
        _warn(notes[-1])
    elif follows_ridge and fit.ridge.ignores_covariates:
        notes.append(
            "The penalty has all but removed the covariates, so every subset just repeats the "
            "overall estimate. To tell areas apart, fit them separately or pass a smaller penalty=."
        )
        _warn(notes[-1])
    else:
        notes.append("Areas are told apart only as far as the covariates tell them apart.")
    if within.thinly_clustered.any():
        notes.append(
            f"{count(within.thinly_clustered.sum(), 'set')} of units here lie in fewer than "
            f"{FEW_CLUSTERS} clusters, too few to show shocks that are common to a cluster. Their "
            "errors add the unclustered variance to the clustered, and may still be too small."
        )
        _warn(notes[-1])
    absent = np.flatnonzero(np.isnan(within.values))
    if len(absent):
        labels = quoted((within.keys.labels[at] for at in absent), 4)
        notes.append(f"A group with nobody in these units has no estimate (NaN): {labels}.")
    small = int((within.regions.sums(np.ones((len(within.data.index), 1))) < FEW_UNITS).sum())
    if small:
        notes.append(
            f"With fewer than {FEW_UNITS} units ({count(small, 'set')} here), an interval "
            "describes units like these, not the particular ones; for those, see local()."
        )
    return replace(within, notes=tuple(notes))
