"""Estimates within some of the units: the same regression, with representers of their own."""

from dataclasses import replace

import numpy as np

from .._core.tables.regions import Regions
from .._estimators.base.fit import Ability
from .._messages import Log, count, quoted, rows
from .._types import PerRow
from ..errors import DataError, _warn
from .functionals import Functionals
from .keys import Keys

FEW_UNITS = 10


def subset(whole: Functionals, mask: PerRow) -> Functionals:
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


def by(whole: Functionals, value: PerRow) -> Functionals:
    log = Log()
    column = whole.data.labels(value, "by", log)
    codes, levels = column.codes, column.levels
    if not len(levels):
        raise DataError(f"{column.name!r} is missing for every unit in the fit.")
    notes = [f"Within each level of {column.name!r}, from the regression on all units.", *log.notes]
    if (codes < 0).any():
        notes.append(
            f"{column.name!r} is missing, so no level holds {rows(whole.data.index, codes < 0)}."
        )
        _warn(notes[-1])
    keys, times = whole.keys, len(levels)
    name = str(column.name)
    reserved = ("outcome", "group", "estimate", "std_err", "lower", "upper", "covariate", "flag")
    region = [level for level in levels for _ in keys.cell]
    within = Keys(keys.outcome * times, keys.group * times, keys.cell * times, region, name)
    within = replace(within, by=f"{name}_") if name in reserved else within
    return _noted(replace(whole, regions=Regions(codes, times), keys=within, notes=tuple(notes)))


def _noted(within: Functionals) -> Functionals:
    notes = list(within.notes)
    if Ability.DRAWS in within.fit.abilities:
        notes.append(
            "Areas are told apart by their own units' totals, and intervals allow for each to "
            "stray from the overall pattern. Their estimates add up to the overall one only nearly."
        )
    else:
        notes += _notes_on_errors(within)
    absent = np.flatnonzero(np.isnan(within.values))
    if len(absent):
        labels = quoted((within.keys.labels[at] for at in absent), 4)
        notes.append(f"A group with nobody in these units has no estimate (NaN): {labels}.")
    return replace(within, notes=tuple(notes))


def _notes_on_errors(within: Functionals) -> list[str]:
    regression, reason = within.fit.regression, within.fit.why_areas_are_alike()
    notes = [reason or "Areas are told apart only as far as the covariates tell them apart."]
    if reason:
        _warn(reason)
    elif regression.cov_type != "scores":
        notes.append("Errors allow for the penalty's pull of each area toward the whole.")
    if (thin := regression.dependence.thin(within.regions)).any():
        notes.append(
            f"For {count(thin.sum(), 'area')} here, {regression.dependence.too_thin}, so shocks "
            "that they share cannot be seen. Their standard errors add the variance for "
            "independent units, and may still be too small."
        )
        _warn(notes[-1])
    small = int((within.regions.sums(np.ones((len(within.data.index), 1))) < FEW_UNITS).sum())
    if small:
        notes.append(
            f"With fewer than {FEW_UNITS} units ({count(small, 'area')} here), an interval "
            "describes units like these, not the particular ones; for those, see local()."
        )
    return notes
