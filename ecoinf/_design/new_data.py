"""Reading new rows the way the fitted ones were read."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._messages import Log, rows
from .._types import Frame
from ..errors import DataError
from .formula.bases.expansion import State
from .pooling import Pooling
from .prepare import Prepared, evaluate_margin, read_columns
from .reading.frames import Columns, as_frame
from .reading.rows import Rows
from .reading.scales import DUST, ROUNDING, RawMargin
from .reading.values import check_finite, read_factor, read_numbers


class NewRows:
    """The rows of a new frame that have every value needed; the others give NaN."""

    def __init__(self, data: Frame, fitted: Prepared, with_groups: bool) -> None:
        self.fitted, log = fitted, Log()
        if with_groups and fitted.options.turnover:
            raise DataError(
                "With turnover=True a unit's groups depend on its second count, so new rows cannot "
                "be predicted. Use group_means(data) for each group's rates."
            )
        # A group that shares its name with an outcome is held under another.
        held = {g.text: g.aliases[0] for g in fitted.specification.groups if not g.code}
        columns = Columns(as_frame(data).rename(columns=held if with_groups else {}))
        variables = {}
        for name, old in fitted.variables.items():
            read = read_factor if old.dtype == object else read_numbers
            variables[name] = read(columns[name], name, log)
        groups = fitted.specification.groups if with_groups else []
        self.numbers = read_columns(groups, columns, log)
        self.total = None
        options = fitted.options
        if with_groups and options.group_scale == "counts" and options.total is not None:
            self.total = read_numbers(columns[options.total], options.total, log)
        needed = [*variables.values(), *self.numbers.values(), *filter(None, [self.total])]
        self.chosen = chosen = Rows(columns, log)
        if self.total is not None:
            chosen.drop_empty(self.total.values, "nobody in them")
        chosen.drop_missing(needed, "drop")
        for column in needed:
            check_finite(replace(column, values=chosen.take(column.values)), chosen.index)
        values = {name: chosen.take(column.values) for name, column in variables.items()}
        self.basis = fitted.basis.transform(values, chosen.index, log)

    def shares(self) -> np.ndarray:
        shares, pooled = self._listed_shares(), self.fitted.pooled
        return shares if pooled is None else Pooling(self.fitted.group_names, pooled)(shares)

    def _listed_shares(self) -> np.ndarray:
        parts, fitted, log = self.fitted.specification.groups, Columns(self.fitted.frame), Log()
        states: list[State] = [{} for _ in parts]
        for part, state in zip(parts, states):
            if part.code:  # evaluated on the fitted rows first, for any mean or maximum in it
                read = read_columns([part], fitted, log)
                old = {name: column.values[self.fitted.kept] for name, column in read.items()}
                new = {name: self.chosen.take(self.numbers[name].values) for name in old}
                part.evaluate(old, self.fitted.index, state)
                part.check_new_rows(new, self.chosen.index, old, state)
        groups = evaluate_margin(parts, self.numbers, self.chosen, states)
        groups.refuse(groups.values < -DUST, "is negative", "Correct those rows.")
        members = self.fitted.pooled or Pooling.none(self.fitted.group_names).members
        has_rest = any(len(parts) in columns for columns in members)
        shares = self._of_whole(groups, has_rest)
        sums = shares.sum(axis=1)
        off = (sums > 1 + ROUNDING) | ((sums < 1 - ROUNDING) & (sums > 0) & (not has_rest))
        if off.any() and not self.fitted.options.normalize:
            raise DataError(
                f"Read as {self.fitted.options.group_scale}, as in the fit, the groups do not add "
                f"up to the whole in {rows(groups.index, off, sums)}. Give them on that scale."
            )
        if has_rest:
            return np.column_stack([shares / np.maximum(sums, 1)[:, None], np.maximum(1 - sums, 0)])
        return shares / np.where(sums > 0, sums, np.nan)[:, None]

    def on_index(self, values: np.ndarray, columns: list[str]) -> pd.DataFrame:
        full = np.full((len(self.chosen.full_index), values.shape[1]), np.nan)
        full[self.chosen.kept] = values
        return pd.DataFrame(full, index=self.chosen.full_index, columns=columns)

    def _of_whole(self, groups: RawMargin, has_rest: bool) -> np.ndarray:
        scale = self.fitted.options.group_scale
        if scale != "counts":
            return groups.from_percent() if scale == "percent" else groups.values
        if self.total is not None:
            return groups.values / self.chosen.take(self.total.values)[:, None]
        if has_rest:
            raise DataError(
                "The groups are counts with a remainder, so new rows need their totals. Fit with "
                "total= naming a column."
            )
        sums = groups.values.sum(axis=1, keepdims=True)
        return groups.values / np.where(sums > 0, sums, 1)
