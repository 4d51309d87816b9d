"""The one place where input is read, for formulas and arrays alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core.regression.kronecker import Kronecker
from .._messages import Log, rows
from .._types import Array, PerRow, Range
from ..errors import DataError
from .checks import oddities
from .checks.subtotals import flag_subtotals
from .checks.sums import flag_excess
from .dropped import every_row, left_out, stakes
from .electorate import unused_name
from .formula.bases.expansion import Expansion, State
from .formula.basis import Basis, build_basis
from .formula.expressions import Expression
from .formula.parsing import Specification
from .margins import CheckedMargins, check_groups, read_margins
from .options import Argument, Options
from .pooling import Pooling, pool
from .reading import scales
from .reading.frames import Columns, per_row
from .reading.rows import Rows
from .reading.scales import RawMargin
from .reading.values import (
    Column,
    Labels,
    check_finite,
    read_covariate,
    read_factor,
    read_labels,
    read_numbers,
)


@dataclass(frozen=True)
class Prepared:
    """Checked arrays for the rows in use, and what is needed to label them or read new rows."""

    specification: Specification
    options: Options  # with the scales decided, and total and weights by name only
    frame: pd.DataFrame
    kept: np.ndarray  # positions in the frame
    index: pd.Index
    dropped: pd.Series
    notes: list[str]
    outcome_names: list[str]
    group_names: list[str]
    outcomes: np.ndarray
    sizes: np.ndarray
    has_sizes: bool
    counted: np.ndarray | None  # what each unit's outcomes are shares of, if that is known
    left_out: np.ndarray  # dropped rows × (outcomes, groups and that whole), as counts
    limits: Range
    exhaustive: bool  # the outcomes are exclusive shares that add up to one, or nearly
    variables: dict[str, np.ndarray]  # the columns that the covariates use
    basis: Basis
    design: Kronecker
    remainder: str | None = None  # the outcome that holds everyone in no listed one
    departed: str | None = None  # the outcome that holds the electorate's net loss
    pooled: list[list[int]] | None = None  # each group's columns, as listed, if some were merged

    @property
    def nonvoters(self) -> list[str]:
        """The outcomes that were added to hold people who are in no listed one."""
        return [name for name in (self.remainder, self.departed) if name is not None]

    @property
    def people(self) -> np.ndarray:
        """The size of each group in each unit."""
        return self.sizes[:, None] * self.design.shares

    def column(self, value: PerRow, argument: str) -> pd.Series:
        """A column's name or an array, for all rows or only those in use, on the rows in use."""
        trimmed = len(self.kept) < len(self.frame)
        if trimmed and not isinstance(value, str) and np.shape(value)[:1] == self.kept.shape:
            return per_row(value, Columns(pd.DataFrame(index=self.index)), argument)
        return per_row(value, Columns(self.frame), argument).iloc[self.kept]

    def labels(self, value: PerRow, argument: str, log: Log) -> Labels:
        """Clusters or areas, given as for `column` and read as a factor's levels are."""
        column = self.column(value, argument)
        return read_labels(column, str(column.name), log)


def prepare(specification: Specification, columns: Columns, options: Options, log: Log) -> Prepared:
    options.check()
    numbers = read_columns(specification.outcomes + specification.groups, columns, log)
    variables = read_covariates(specification.covariates, columns, log)
    first, total = (_read_argument(each, columns, "total", log) for each in options.totals)
    if first is not None:
        first = replace(first, name=f"{first.name} (first total)")
    weights = _read_argument(options.weights, columns, "weights", log)
    arguments = [column for column in (first, total, weights) if column is not None]
    every = [*numbers.values(), *variables.values(), *arguments]
    margin_names = [*numbers, *([total.name] if total else [])]
    chosen = Rows(
        columns, log, margin_names, lambda: stakes(specification, numbers, total, options)
    )
    counts = _listed_sum(specification.groups, numbers)
    if not options.turnover:  # where either count may be zero
        chosen.drop_empty(_occupancy(specification, numbers, total, options), "nobody in them")
    chosen.drop_missing(every, options.missing)
    for column in every:
        check_finite(replace(column, values=chosen.take(column.values)), chosen.index)
    for column in arguments:
        _refuse_negative(column, chosen)

    groups = evaluate_margin(specification.groups, numbers, chosen)
    outcomes = evaluate_margin(specification.outcomes, numbers, chosen)
    for part, column in zip(specification.outcomes, outcomes.values.T):
        if part.code:
            given = [chosen.take(numbers[name].values) for name in part.columns]
            oddities.flag_transformed(part.text, part.code, given, column, log)
    margins = read_margins(groups, outcomes, (first, total), options, chosen, log)
    groups, outcomes = margins.groups, margins.outcomes
    group_scale, outcome_scale = margins.group_scale, margins.outcome_scale
    every_size = counts if group_scale == "counts" else None
    if len(chosen.kept) < len(columns.frame):
        blank = np.logical_and.reduce([column.missing for column in numbers.values()])
        counted = every_row(specification.outcomes, numbers) if outcome_scale == "counts" else {}
        if total is not None and not counted:
            chosen.note_unplaced(total.values, numbers[specification.outcomes[0].columns[0]].values)
        chosen.report_loss(every_size if total is None else total.values, blank, counted)
    index = chosen.index

    sizes = np.ones(len(index)) if margins.sizes is None else margins.sizes
    shares, has_rest = scales.group_shares(groups, group_scale, sizes, options.normalize, log)
    names = list(groups.names)
    if has_rest:
        names.append(unused_name("rest", names + outcomes.names))
        log.note(f"Everyone outside the listed groups forms the group {names[-1]!r}.")
    means = replace(outcomes, values=scales.outcome_means(outcomes, outcome_scale, margins.whole))
    values, limits = scales.outcome_range(means, outcome_scale, options.outcome_range, log)
    flag_excess(means, outcome_scale, limits, log)
    _flag_subtotals(margins, shares, values if limits == (0, 1) else values[:, :0], chosen, log)
    added_outcomes = outcomes.names[len(specification.outcomes) :]
    by_group, by_outcome = Pooling.none(names), Pooling.none(outcomes.names)
    if options.pool:
        added_groups = len(groups.names) - len(specification.groups)
        by_group = pool(names, shares, sizes, options.pool, added_groups, "group", log)
    if options.pool and len(specification.outcomes) > 1:
        if scales.are_exclusive(values, limits):
            added = len(added_outcomes)
            by_outcome = pool(outcomes.names, values, sizes, options.pool, added, "outcome", log)
        else:
            log.note("The outcomes are not parts of one whole, so none was pooled.")
    shares, values = by_group(shares), by_outcome(values)
    is_pooled, names = by_group.names != names, by_group.names
    scaled_weights = _scaled_weights(weights, chosen)
    check_groups(shares[scaled_weights > 0], names)
    data = {name: chosen.take(column.values) for name, column in variables.items()}
    for covariate in specification.covariates:
        if covariate.code is None:
            oddities.flag_area_code(covariate.text, data[covariate.text], log)
    basis, matrix = build_basis(specification.terms, data, index, scaled_weights, len(names), log)
    gone = np.delete(np.arange(len(columns.frame)), chosen.kept)
    lost_votes, lost_people, lost_sizes = left_out(
        specification, numbers, (first, total), margins, options, gone, has_rest
    )
    decided = replace(
        options,
        total=options.total if isinstance(options.total, str) else None,
        weights=weights.name if weights else None,
        group_scale=group_scale,
        outcome_scale=outcome_scale,
    )
    return Prepared(
        specification=specification,
        options=decided,
        frame=columns.frame,
        kept=chosen.kept,
        index=index,
        dropped=chosen.dropped(),
        notes=log.notes,
        outcome_names=by_outcome.names,
        group_names=names,
        outcomes=values,
        sizes=sizes,
        has_sizes=margins.sizes is not None,
        counted=margins.whole,
        left_out=np.column_stack([by_outcome(lost_votes), by_group(lost_people), lost_sizes]),
        limits=limits,
        exhaustive=scales.are_exhaustive(values, limits, sizes, index, log),
        variables=data,
        basis=basis,
        design=Kronecker(shares, matrix.held_if_small(), scaled_weights),
        remainder=options.remainder,
        departed=next((name for name in added_outcomes if name != options.remainder), None),
        pooled=by_group.members if is_pooled else None,
    )


def read_columns(parts: list[Expression], columns: Columns, log: Log) -> dict[str, Column]:
    names = dict.fromkeys(name for part in parts for name in part.columns)
    return {name: read_numbers(columns[name], name, log) for name in names}


def read_covariates(parts: list[Expression], columns: Columns, log: Log) -> dict[str, Column]:
    as_given = {name for part in parts for name in set(part.columns) - part.label_columns}
    return {
        name: (read_covariate if name in as_given else read_factor)(columns[name], name, log)
        for name in dict.fromkeys(name for part in parts for name in part.columns)
    }


def evaluate_margin(
    parts: list[Expression], numbers: dict[str, Column], chosen: Rows, states: Sequence[State] = ()
) -> RawMargin:
    index = chosen.index
    values = np.empty((len(index), len(parts)))
    for position, part in enumerate(parts):
        data = {name: chosen.take(numbers[name].values) for name in part.columns}
        value = part.evaluate(data, index, states[position] if states else {})
        if not isinstance(value, Expansion) or value.width != 1:
            raise DataError(f"{part.text} must give one number a row, as an outcome or a group.")
        values[:, position] = value.columns()[:, 0]
    percent = [all(numbers[name].is_percent for name in part.columns) for part in parts]
    return RawMargin([part.text for part in parts], values, np.array(percent), index, chosen.cost)


def _read_argument(value: Argument, columns: Columns, argument: str, log: Log) -> Column | None:
    if value is None:
        return None
    series = per_row(value, columns, argument)
    return read_numbers(series, str(series.name), log)


def _listed_sum(groups: list[Expression], numbers: dict[str, Column]) -> np.ndarray | None:
    """The groups' sum in every row, dropped or not, where they are plain columns."""
    if any(group.code for group in groups):
        return None
    with np.errstate(all="ignore"):
        return np.sum([numbers[group.aliases[0]].values for group in groups], axis=0)


def _occupancy(
    parts: Specification, numbers: dict[str, Column], total: Column | None, options: Options
) -> Array:
    """Zero in the rows that are known to be empty before the scales are decided."""
    sizes = _listed_sum(parts.groups, numbers) if total is None else total.values
    if sizes is None or (total is None and not _are_counts(sizes, len(parts.groups), options)):
        return np.ones(len(next(iter(numbers.values())).values))
    if options.remainder is None:
        return sizes
    has_votes = np.any([votes > 0 for votes in every_row(parts.outcomes, numbers).values()], axis=0)
    return np.where(has_votes, 1, sizes)


def _flag_subtotals(
    margins: CheckedMargins, shares: Array, outcomes: Array, chosen: Rows, log: Log
) -> None:
    if margins.sizes is None or margins.given_sizes is None:
        sizes = np.ones(len(shares))
    else:  # a subtotal adds up only as it was published
        sizes = np.where(margins.given_sizes > 0, margins.given_sizes, scales.EXACT)
    # The last of several outcomes often follows from the others, and is then no evidence.
    evidence = outcomes[:, : max(1, outcomes.shape[1] - 1)]
    flag_subtotals(sizes, shares, evidence, margins.group_scale == "counts", chosen, log)


def _are_counts(sums: np.ndarray, groups: int, options: Options) -> bool:
    """Whether a row of zeros means an empty unit, rather than a unit of nobody but the rest."""
    if groups == 1 or options.group_scale != "auto":
        return groups > 1 and options.group_scale == "counts"
    occupied = sums[sums > 0]
    complete = any((np.abs(occupied / whole - 1) <= scales.ROUNDING).all() for whole in (1, 100))
    return len(occupied) > 0 and (complete or np.median(occupied) > 100 * groups)


def _refuse_negative(column: Column, chosen: Rows) -> None:
    values = chosen.take(column.values)
    if (values < 0).any():
        where = rows(chosen.index, values < 0, values)
        raise DataError(
            f"{column.name!r} is negative in {where}, {chosen.cost(values < 0)}. Correct it."
        )


def _scaled_weights(weights: Column | None, chosen: Rows) -> np.ndarray:
    if weights is None:
        return np.ones(len(chosen.kept))
    values = chosen.take(weights.values)
    if not values.any():
        raise DataError(f"The weights {weights.name!r} are all zero. Leave out weights=.")
    return values / values.mean()
