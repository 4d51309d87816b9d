"""Estimates made from group means: within areas, as numbers of people, and as quotients."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.inference.steps import Step
from .._core.tables.regions import Regions
from .._design.reading.values import Labels
from .._estimators.base.fit import Ability
from .._messages import Caution, Log, quoted, rows
from .._names import spelled
from .._types import Names, PerRow
from ..errors import DataError, FormulaError, _warn
from .contrasts import enclose, read_contrast
from .flags import REASONS, Flag, shaky_denominators
from .functionals import Area, Functionals, Keys, cell_label

NOTABLE = 0.001  # of everyone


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
    note = f"Within {inside.sum():,} of the {len(inside):,} units{_source(whole)}."
    return _noted(replace(whole, regions=Regions(inside.astype(np.int32) - 1, 1), notes=(note,)))


def by(whole: Functionals, value: PerRow | Sequence[PerRow]) -> Functionals:
    log = Log()
    columns = [whole.data.labels(each, "by", log) for each in _area_columns(whole, value)]
    for column in columns:
        if not len(column.levels):
            raise DataError(f"{column.name!r} is missing for every unit in the fit.")
        if (column.codes < 0).any():
            where = rows(whole.data.index, column.codes < 0)
            log.warn(f"{column.name!r} is missing, so no level holds {where}.")
    areas = columns[0] if len(columns) == 1 else crossed(columns)
    names = " and ".join(repr(column.name) for column in columns)
    if not areas.levels:
        raise DataError(f"No unit in the fit has both {names}.")
    notes = (f"Within each level of {names}{_source(whole)}.", *log.notes)
    keys, times = whole.keys, len(areas.levels)
    reserved = ("outcome", "group", "estimate", "std_err", "lower", "upper", "covariate", "flag")
    titles = tuple(f"{c.name}_" if c.name in reserved else c.name for c in columns)
    region = [level for level in areas.levels for _ in keys.cell]
    within = Keys(keys.outcome * times, keys.group * times, keys.cell * times, region, titles)
    return _noted(replace(whole, regions=Regions(areas.codes, times), keys=within, notes=notes))


def _area_columns(whole: Functionals, value: PerRow | Sequence[PerRow]) -> list[PerRow]:
    """A list is of columns unless it has a label for each row."""
    if isinstance(value, pd.DataFrame) and value.shape[1] > 1:
        return [column for _, column in value.items()]
    lengths = 0, len(whole.data.frame), len(whole.data.index)
    if isinstance(value, list | tuple) and len(value) not in lengths:
        is_short = len(value) <= len(whole.data.frame.columns)
        if all(np.ndim(each) == 1 or (is_short and isinstance(each, str)) for each in value):
            return list(value)
    return [value]  # type: ignore[list-item]


def crossed(columns: Sequence[Labels]) -> Labels:
    """The combinations of levels that occur."""
    each = np.column_stack([column.codes for column in columns])
    known, codes = (each >= 0).all(axis=1), np.full(len(each), -1)
    found, positions = np.unique(each[known], axis=0, return_inverse=True)
    codes[known] = positions.ravel()
    return Labels("", codes, [Area(c.levels[at] for c, at in zip(columns, row)) for row in found])


def _source(whole: Functionals) -> str:
    """The simple methods are fitted afresh in each area."""
    is_shared = whole.fit.abilities & {Ability.REGRESSION, Ability.DRAWS}
    return ", from the fit to all units" if is_shared else ""


def _noted(within: Functionals) -> Functionals:
    log = Log(list(within.notes))
    within.fit.notes_on_areas(within.regions, log)
    if len(absent := np.flatnonzero(np.isnan(within.values))):
        labels = quoted((within.keys.labels[at] for at in absent), 4)
        log.note(f"No estimate (NaN) where a group has nobody, or the method gives none: {labels}.")
    return within.with_notes(log.notes)


def counts(means: Functionals) -> Functionals:
    _require_means(means, "counts()")
    if not means.data.has_sizes:
        raise DataError("counts() needs the units' sizes. Fit with total=, or groups as counts.")
    people = means.regions.sums(means.people)[:, None, :]
    matrix = sparse.diags(people.repeat(len(means.outcome_names), axis=1).ravel(), format="csr")
    return means.then(Step(matrix), means.keys, "counts", *scaling_cautions(means))


def scaling_cautions(means: Functionals) -> list[str]:
    """Numbers of people add up to the groups' total, which may not be the outcomes' own."""
    data = means.data
    if not data.has_sizes or data.counted is None:
        return []
    votes, people = (each[means.regions.codes >= 0] for each in (data.counted, data.sizes))
    if np.abs(votes - people).sum() <= NOTABLE * people.sum():
        return []
    note = (
        f"The outcomes count {votes.sum():,.0f} people and the groups {people.sum():,.0f}. Each "
        "unit's outcomes were scaled to its groups' total, so these are not numbers of votes. Add "
        "nonvoters to both sides to avoid that."
    )
    return [Caution(note)]


def origins(means: Functionals) -> Functionals:
    """Each group's share of an outcome's people: n_j B_kj / Σ_i n_i B_ki."""
    people = means.regions.sums(means.people)
    groups, tables = people.shape[1], len(means.values) // people.shape[1]
    counted = sparse.diags(np.tile(people, tables // len(people)).ravel(), format="csr")
    counted.eliminate_zeros()  # a group with nobody has no mean, and sends nobody
    totals = sparse.csr_matrix(
        sparse.kron(sparse.identity(tables), np.ones((groups, groups)), "csr") @ counted
    )
    return _quotient(means, Step(counted, 0.0, totals), means.keys, "conditional")


def default_exclusion(estimates: Functionals) -> list[str]:
    """The outcomes that the model added for people in no listed one, if they are still shown."""
    names = estimates.outcome_names if estimates.kind == "means" else []
    return [name for name in estimates.data.nonvoters if name in names]


def exclusion_note(excluded: list[str]) -> str:
    return f"Shares are among those outside {quoted(excluded)}."


def conditional(means: Functionals, exclude: Names | None) -> Functionals:
    step, keys = conditional_step(means, exclude)
    excluded = [name for name in means.outcome_names if name not in keys.outcome]
    return _quotient(means, step, keys, "conditional", exclusion_note(excluded))


def conditional_step(means: Functionals, exclude: Names | None) -> tuple[Step, Keys]:
    _require_means(means, "conditional()")
    data, outcomes = means.data, means.outcome_names
    excluded = default_exclusion(means) if exclude is None else spelled(exclude, outcomes)
    kept = [name not in excluded for name in outcomes]
    if not excluded or not any(kept) or set(excluded) - set(outcomes):
        default = " It has a default only after remainder=." if exclude is None else ""
        raise FormulaError(
            f"exclude must name some, but not all, of the outcomes {quoted(outcomes)}; "
            f"it names {quoted(excluded) or 'none'}.{default}"
        )
    if not data.exhaustive:
        raise DataError(
            "conditional() needs outcomes that are shares adding up to one. Add the missing "
            "category (other candidates, abstention) as an outcome."
        )
    regions, groups = sparse.identity(means.regions.count), sparse.identity(len(means.group_names))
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


def _quotient(
    estimates: Functionals, step: Step, keys: Keys, kind: str, *notes: str
) -> Functionals:
    quotient = estimates.then(step, keys, kind, *notes)
    if (shaky := shaky_denominators(quotient)).any():
        _warn(REASONS[Flag.DENOMINATOR][1].format(quoted(np.array(keys.labels)[shaky], 6)))
    return quotient


def _require_means(estimates: Functionals, what: str) -> None:
    if estimates.kind != "means":
        raise ValueError(f"{what} applies to group means: call it first, then take contrasts.")
