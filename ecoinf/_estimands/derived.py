"""Estimates made from group means: within areas, as numbers of people, and as quotients."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._core.inference.steps import Step
from .._core.tables.regions import Regions
from .._estimators.base.fit import Ability
from .._messages import Log, quoted, rows
from .._types import Names, PerRow
from ..errors import DataError, FormulaError, _warn
from .contrasts import enclose, read_contrast
from .flags import REASONS, Flag, shaky_denominators
from .functionals import Functionals, Keys, cell_label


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


def counts(means: Functionals) -> Functionals:
    _require_means(means, "counts()")
    if not means.data.has_sizes:
        raise DataError("counts() needs the units' sizes. Fit with total=, or groups as counts.")
    people = means.regions.sums(means.data.people)[:, None, :]
    matrix = sparse.diags(np.broadcast_to(people, means.shape).ravel(), format="csr")
    note = "Each mean is multiplied by its group's size, which is taken as known."
    return means.then(Step(matrix), means.keys, "counts", note)


def conditional(means: Functionals, exclude: Names) -> Functionals:
    step, keys = conditional_step(means, exclude)
    excluded = [name for name in means.data.outcome_names if name not in keys.outcome]
    note = f"Shares among those outside {quoted(excluded)}."
    return _quotient(means, step, keys, "conditional", note)


def conditional_step(means: Functionals, exclude: Names) -> tuple[Step, Keys]:
    _require_means(means, "conditional()")
    data = means.data
    excluded = [exclude] if isinstance(exclude, str) else list(exclude)
    kept = [name not in excluded for name in data.outcome_names]
    if not excluded or not any(kept) or set(excluded) - set(data.outcome_names):
        raise FormulaError(
            f"exclude must name some, but not all, of the outcomes {quoted(data.outcome_names)}; "
            f"it names {quoted(excluded) or 'none'}."
        )
    if not data.exhaustive:
        raise DataError(
            "conditional() needs outcomes that are shares adding up to one. Add the missing "
            "category (other candidates, abstention) as an outcome."
        )
    regions, groups = sparse.identity(means.regions.count), sparse.identity(len(data.group_names))
    pick = np.eye(len(kept))[kept]
    numerator, denominator = (
        sparse.csr_matrix(sparse.kron(regions, sparse.kron(sparse.csr_matrix(part), groups), "csr"))
        for part in (pick, np.tile(np.array(kept, dtype=float), (len(pick), 1)))
    )
    numerator.eliminate_zeros()
    denominator.eliminate_zeros()
    keys = means.keys.take(numerator.indices)
    cells = [cell_label(*pair, True) for pair in zip(keys.outcome, keys.group)]
    return Step(numerator, 0.0, denominator), replace(keys, cell=cells)


def ratio(estimates: Functionals, numerator: str, denominator: str) -> Functionals:
    (top, above), (bottom, below) = (
        read_contrast(s, estimates.keys) for s in (numerator, denominator)
    )
    same_outcome, same_group = above.outcome == below.outcome, above.group == below.group
    paired = len(above.cell) == len(below.cell) and (
        len(above.cell) == 1 or above.region == below.region
    )
    if len(set(above.cell)) > 1:  # several ratios, so each must stay within an outcome or a group
        paired &= same_outcome or same_group
    if not paired or np.any(bottom.offset):
        raise FormulaError(
            "ratio() needs two groups, two outcomes or two single estimates, as in "
            "ratio('black', 'white')."
        )
    outcome, group, cell = (
        [f"{enclose(a)} / {enclose(b)}" for a, b in zip(getattr(above, f), getattr(below, f))]
        for f in ("outcome", "group", "cell")
    )
    outcome, group = (
        above.outcome if same_outcome else outcome,
        above.group if same_group else group,
    )
    keys = Keys(outcome, group, cell, above.region, above.by)
    note = "For ratios, tests and robustness values are against 1."
    if Ability.DRAWS in estimates.fit.abilities:
        note = (
            "A ratio's draws have heavy tails, so its estimate is the ratio of the means, and its "
            "standard error half the width of the middle 68% of the draws. Tests are against 1."
        )
    return _quotient(estimates, Step(top.matrix, top.offset, bottom.matrix), keys, "ratio", note)


def _quotient(estimates: Functionals, step: Step, keys: Keys, kind: str, note: str) -> Functionals:
    quotient = estimates.then(step, keys, kind, note)
    if (shaky := shaky_denominators(quotient)).any():
        _warn(REASONS[Flag.DENOMINATOR][1].format(quoted(np.array(keys.labels)[shaky], 6)))
    return quotient


def _require_means(estimates: Functionals, what: str) -> None:
    if estimates.kind != "means":
        raise ValueError(f"{what} applies to group means: call it first, then take contrasts.")
