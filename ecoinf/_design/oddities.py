"""Input that can be read, but is probably not what was meant."""

import re

import numpy as np
import pandas as pd

from .._messages import Log, quoted, rows
from ..errors import DataError
from .scales import Table, mostly, near

_AREA_NAME = re.compile(
    r"(county|parish|state|district|region|ward|tract|precinct|city)(fp|_?(id|code|fips|no|num))?"
    r"|(.*_)?(fips|geoid|zip|zcta|id|code)\d*",
    re.IGNORECASE,
)


def check_table(table: Table, role: str, scale: str, log: Log) -> None:
    """``role`` is "group" or "outcome"."""
    values = table.values
    if scale in ("percent", "counts") and 0 < values.max() <= 1 and not table.is_percent.any():
        log.warn(
            f"The {role}s {quoted(table.names)} never exceed 1, yet were read as {scale}. If "
            f"they are shares already, leave out {role}_scale=."
        )
    if scale != "counts":
        return
    sums = values.sum(axis=1)
    for name, column in zip(table.names, values.T):
        if len(table.names) > 2 and mostly(near(2 * column, sums, 0.002)) and np.ptp(column) > 0:
            raise DataError(
                f"{name!r} is the sum of the other {role}s, so it is their total. Take it out of "
                f"the {role}s and pass total={name!r}."
            )
        flag_thousands(name, column, table.index, log)
    fractional = (values % 1 != 0).mean(axis=0)
    odd = [name for name, share in zip(table.names, fractional) if share > 0.9]
    if len(odd) == 1 and (fractional == 0).sum() == len(table.names) - 1 > 1:
        log.warn(
            f"{odd[0]!r} is fractional while the other {role}s are whole counts. If it is a "
            "covariate, it belongs after | in the formula."
        )


def flag_unequal_wholes(sizes: np.ndarray, outcome_sums: np.ndarray, log: Log) -> None:
    ratio = outcome_sums.sum() / sizes.sum()
    if abs(ratio - 1) > 0.05:
        log.warn(
            f"The outcomes count {ratio:.0%} as many people as the groups do. Dividing them by "
            "their own sum assumes that all groups take part at the same rate. If they may not, "
            "add those left out (non-voters, say) as an outcome, then use conditional()."
        )


def flag_area_code(name: str, values: np.ndarray, log: Log) -> None:
    if values.dtype == object or not _AREA_NAME.fullmatch(name):
        return
    if (values % 1 == 0).all() and len(np.unique(values)) > 2:
        log.warn(
            f"{name!r} looks like a code, but enters as a quantity, with one slope. For a "
            f"factor write C({name}); if it is a quantity, write I({name} + 0)."
        )


def flag_total_row(name: str, values: np.ndarray, index: pd.Index, log: Log) -> None:
    """Warn of a row of totals, which spreadsheets often end with."""
    largest = int(values.argmax())
    others = values.sum() - values[largest]
    is_total = len(values) > 3 and others > 0 and abs(values[largest] - others) <= 0.005 * others
    if is_total:
        log.warn(
            f"In {quoted([name])}, {rows(index, np.arange(len(values)) == largest)} is the sum of "
            "all the others. If it is a row of totals, drop it: it counts everyone twice."
        )


def flag_thousands(name: str, values: np.ndarray, index: pd.Index, log: Log) -> None:
    """Warn where 1.234 stands for 1234: small three-place decimals among larger whole numbers."""
    if values.max() >= 1000:
        return
    fractional = values % 1 != 0
    if fractional.any() and not fractional.all():
        thousands = values[fractional] * 1000
        three_places = np.abs(thousands - thousands.round()).max() < 1e-6 and thousands.min() > 1000
        if three_places and np.median(values[~fractional]) > 20 * np.median(values[fractional]):
            log.warn(
                f"{name!r} has small decimals among much larger whole numbers, in "
                f"{rows(index, fractional, values)}. If the dot separates thousands, read the "
                "file with pd.read_csv(..., thousands='.', decimal=',')."
            )
