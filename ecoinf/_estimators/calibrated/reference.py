"""Reading ``like=``: a table of other people, matched to the groups and outcomes by label."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._core.models.calibrated.reference import Reference
from ..._design.prepare import Prepared
from ..._design.reading.frames import as_table
from ..._design.reading.values import label
from ..._messages import Log, quoted
from ..._types import Array, Columnar
from ...errors import DataError
from ..base.fit import are_shares_of_a_whole

ROUNDING = 0.02  # within which shares add up to one
AXES = ("group", "outcome")
FORM = "like must be a frame with groups as rows and outcomes as columns, or a Series by group."


def read_reference(like: Columnar, data: Prepared, log: Log) -> Reference:
    table = _oriented(_as_frame(like, data), data, log)
    table = table.dropna(how="all").dropna(how="all", axis=1)
    _refuse(table, table.isna() | np.isinf(table), "has no value", "For a count of none, write 0.")
    if are_shares_of_a_whole(data) and table.shape[1] > 1:
        table, scale = _as_shares_or_counts(table)
    else:
        table, scale = _as_means(table, data, log), "means"
    if len(table) < 2:
        raise DataError(
            f"like= needs at least two groups, and has {quoted(table.index) or 'none'}."
        )
    lacking = [name for name in data.group_names if name not in table.index]
    lacking += [name for name in data.outcome_names if name not in table.columns]
    if scale == "counts":
        log.note("The reference table was read as counts, so small ones carry their own error.")
    if lacking:
        log.note(f"The reference table lacks {quoted(lacking)}, whose gaps keep the usual prior.")
    values = table.reindex(index=data.group_names, columns=data.outcome_names)
    return Reference(values.to_numpy(dtype=float), scale)


def contradiction(data: Prepared, outcomes: Array, reference: Array, found: Array) -> str:
    """Names the cells in which draws from the reference alone lie farthest from the fit's."""
    expected, estimate = np.median(reference[:, outcomes], axis=0), found[:, outcomes].mean(axis=0)
    distance = np.abs(expected - estimate) / (found[:, outcomes].std(axis=0) + 1e-300)
    distance *= np.abs(expected - estimate)  # a sure difference that is also a large one
    cells = []
    for at in np.argsort(-distance, axis=None)[:4]:
        k, j = np.unravel_index(at, distance.shape)
        if distance[k, j] >= distance.max() / 10:
            name = f"{data.outcome_names[outcomes[k]]}[{data.group_names[j]}]"
            cells.append(f"{name!r} ({expected[k, j]:.3g} by it, {estimate[k, j]:.3g} by the data)")
    return (
        f"The data contradicts the reference table, most of all for {', '.join(cells)}. It was "
        "given no weight. Check its labels, and that it is about like people."
    )


def _as_frame(like: Columnar, data: Prepared) -> pd.DataFrame:
    table = as_table(like)
    if isinstance(table, Mapping):
        is_flat = all(np.isscalar(value) for value in table.values())
        table = pd.Series(table) if is_flat else pd.DataFrame(table)
    if isinstance(table, pd.Series) and table.index.nlevels == 2:
        table = table.unstack(fill_value=0)
    elif isinstance(table, pd.Series):
        is_named = table.name is not None and len(data.outcome_names) > 1
        if len(data.outcome_names) > 1 and not is_named:
            raise DataError(f"{FORM} With several outcomes, name the Series after one of them.")
        table = table.to_frame(table.name if is_named else data.outcome_names[0]).rename_axis(
            "group"
        )
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise DataError(f"{FORM} It is matched by label, so an array will not do.")
    first = table.iloc[:, 0]
    if isinstance(table.index, pd.RangeIndex) and not pd.api.types.is_numeric_dtype(first):
        table = table.set_index(table.columns[0])  # as read from a file
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    _refuse(table, numbers.isna() & table.notna(), "is not a number", "Give numbers alone.")
    return numbers


def _oriented(table: pd.DataFrame, data: Prepared, log: Log) -> pd.DataFrame:
    """With groups as rows and outcomes as columns, under the model's own names."""
    groups, outcomes = (
        {label(name): name for name in n} for n in (data.group_names, data.outcome_names)
    )

    def unmatched(frame: pd.DataFrame) -> list[object]:
        rows = [name for name in frame.index if label(name) not in groups]
        return rows + [name for name in frame.columns if label(name) not in outcomes]

    if table.index.name == AXES[1] or table.columns.name == AXES[0]:
        table = table.T
    is_stated = table.index.name == AXES[0] or table.columns.name == AXES[1]
    if not is_stated and not unmatched(table) and not unmatched(table.T):
        raise DataError(
            f"like= could be read either way round, since {quoted(table.index, 4)} name both "
            "groups and outcomes. Say which are the rows, as in "
            "like=table.rename_axis(index='group', columns='outcome')."
        )
    if len(unmatched(table.T)) < len(unmatched(table)):
        table = table.T
        log.note("The reference table has the outcomes as rows, and was turned round.")
    if unknown := unmatched(table):
        raise DataError(
            f"like= has {quoted(unknown)}, which the model does not. Its groups are "
            f"{quoted(data.group_names)}, and its outcomes {quoted(data.outcome_names)}. Rename "
            "those labels, or leave them out."
        )
    table = table.set_axis([groups[label(name)] for name in table.index])
    table = table.set_axis([outcomes[label(name)] for name in table.columns], axis=1)
    if repeated := [name for axis in table.axes for name in axis[axis.duplicated()]]:
        raise DataError(f"like= has {quoted(repeated)} more than once. Add those up.")
    return table


def _as_shares_or_counts(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Only odds ratios are used, so shares may be of rows, of columns or of everyone."""
    _refuse(table, table < 0, "is negative", "Give counts or shares.")
    table = table.loc[table.sum(axis=1) > 0]  # a group with nobody says nothing
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    if np.allclose(rows, 100, rtol=ROUNDING):
        return table / 100, "means"
    if (table > 1).any(axis=None):
        return table, "counts"
    is_normalized = any(np.allclose(sums, 1, rtol=ROUNDING) for sums in (columns, columns.sum()))
    return table, "shares" if is_normalized else "means"


def _as_means(table: pd.DataFrame, data: Prepared, log: Log) -> pd.DataFrame:
    low, high = data.limits
    if data.options.outcome_scale == "percent" and (table > 1).any(axis=None):
        table = table / 100
        log.note("The reference table was read as percentages, like the outcomes.")
    fix = "Give each group's mean, on the scale of the estimates, as groupby().mean() does."
    fault = f"lies outside the outcome's range ({low:g} to {high:g})"
    _refuse(table, (table < low) | (table > high), fault, fix)
    return table


def _refuse(table: pd.DataFrame, wrong: pd.DataFrame, fault: str, fix: str) -> None:
    rows, columns = np.nonzero(wrong.to_numpy())
    if len(rows):
        cells = [f"{table.columns[k]}[{table.index[j]}]" for j, k in zip(rows, columns)]
        raise DataError(f"like= {fault} at {quoted(cells, 4)}. {fix}")
