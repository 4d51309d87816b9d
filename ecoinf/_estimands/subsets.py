"""Estimates within some of the units."""

from dataclasses import replace

import numpy as np

from .._core.tables.regions import Regions
from .._messages import Log, quoted, rows
from .._types import PerRow
from ..errors import DataError, _warn
from .functionals import Functionals
from .keys import Keys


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
    note = f"Within {inside.sum():,} of the {len(inside):,} units, from the fit to all."
    return _noted(replace(whole, regions=Regions(inside.astype(np.int32) - 1, 1), notes=(note,)))


def by(whole: Functionals, value: PerRow) -> Functionals:
    log = Log()
    column = whole.data.labels(value, "by", log)
    codes, levels = column.codes, column.levels
    if not len(levels):
        raise DataError(f"{column.name!r} is missing for every unit in the fit.")
    notes = [f"Within each level of {column.name!r}, from the fit to all units.", *log.notes]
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
    log = Log(list(within.notes))
    within.fit.notes_on_areas(within.regions, log)
    if len(absent := np.flatnonzero(np.isnan(within.values))):
        labels = quoted((within.keys.labels[at] for at in absent), 4)
        log.note(f"A group with nobody in these units has no estimate (NaN): {labels}.")
    return replace(within, notes=tuple(log.notes))
