"""Input that can be read, but is probably not what was meant."""

import re

import numpy as np
import pandas as pd

from ..._messages import Log, quoted, rows
from ..._types import Array
from ...errors import DataError
from ..reading.rows import NOTABLE_LOSS, Rows, percent
from ..reading.scales import RawMargin, mostly, near

AREA_NAME = re.compile(
    r"(county|parish|state|district|region|ward|tract|precinct|city)(fp|_?(id|code|fips|no|num))?"
    r"|(.*_)?(fips|geoid|zip|zcta|id|code)\d*",
    re.IGNORECASE,
)
_CURVED = {"log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "cbrt", "square", "logit"}
_CURVED |= {"power", "pow", "arcsin", "arcsinh", "rank", "boxcox", "ppf"}
_TIDYING = {"clip", "round", "maximum", "minimum", "where", "fillna", "astype", "replace"}


def check_margin(table: RawMargin, role: str, scale: str, log: Log) -> None:
    """``role`` is "group" or "outcome"."""
    values = table.values
    if scale in ("percent", "counts") and 0 < values.max() <= 1 and not table.is_percent.any():
        log.warn(
            f"The {role}s {quoted(table.names)} never exceed 1, yet were read as {scale}. If "
            f"they are shares already, leave out {role}_scale=."
        )
    if table.is_percent.any() and not table.is_percent.all():
        tiny = table.is_percent & (values.max(axis=0) <= 0.01)
        if tiny.any():
            log.warn(
                f"{quoted(np.array(table.names)[tiny])} has % signs, unlike the other {role}s, and "
                "never exceeds 1%. If its numbers are shares already, remove the signs."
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


def flag_unequal_wholes(sizes: Array, outcome_sums: Array, chosen: Rows, log: Log) -> None:
    """For outcomes that are divided by their own sum, and so scaled to the groups' total."""
    ratio = outcome_sums.sum() / sizes.sum()
    moved = np.abs(outcome_sums - sizes).sum() / sizes.sum()
    said = f"The outcomes count {ratio:.0%} as many people as the groups do"
    if ratio > 1.05:
        log.warn(
            f"{said}, and were scaled down to match, as if all groups grew at the same rate. If "
            "the electorate grew, pass turnover=True, which adds those who entered as a group."
        )
    elif ratio < 0.95:
        log.warn(
            f"{said}. Dividing them by their own sum assumes that all groups take part at the same "
            "rate. If they may not, add the nonvoters with remainder='no_vote', then use "
            "conditional(). If the electorate shrank, pass turnover=True."
        )
    elif moved > NOTABLE_LOSS:
        log.caution(
            f"Each unit's outcomes were scaled to its groups' total, by {percent(moved)} on "
            "average. turnover=True keeps both counts as they are."
        )
    logs = np.log(outcome_sums / sizes)
    typical = np.median(logs)
    # Where the two mostly agree a quarter is a lot; where turnout varies, only outliers are.
    usual = 9 * np.median(np.abs(logs - typical))
    usual = min(usual, np.log(1.25)) if abs(ratio - 1) <= 0.05 else usual
    odd = np.abs(logs - typical) > max(usual, 0.1)
    odd &= np.abs(outcome_sums - sizes * np.exp(typical)) > 2 * np.sqrt(sizes)
    if odd.any():
        larger = np.maximum(sizes, outcome_sums)
        tell = log.warn if larger[odd].sum() > 0.002 * larger.sum() else log.note
        tell(
            f"The outcomes and the groups add up to very different totals in "
            f"{rows(chosen.index, odd, outcome_sums / sizes)}, {chosen.cost(odd)}. Their ratio is "
            f"usually {np.exp(typical):.3g}. If they come from two sources, check how those units "
            "were matched: ecoinf.returns.match can merge those that were split."
        )


def flag_area_code(name: str, values: np.ndarray, log: Log) -> None:
    if values.dtype == object or not AREA_NAME.fullmatch(name):
        return
    if (values % 1 == 0).all() and len(np.unique(values)) > 2:
        log.warn(
            f"{name!r} looks like a code, but enters as a quantity, with one slope. For a "
            f"factor write C({name}); if it is a quantity, write I({name} + 0)."
        )


def flag_transformed(text: str, code: str, given: list[Array], values: Array, log: Log) -> None:
    """Warn of an outcome that is curved in its columns. Sums, ratios and tidying are not."""
    called = set(re.findall(r"(\w+)\(", code))
    curved = (
        bool(called & _CURVED)
        or bool(re.search(r"[_)] \*\*", code))
        or bool(re.fullmatch(r"I\(\w+ [<>][^()]*\)", code))
    )
    if not curved and len(given) == 1 and not called & _TIDYING and np.ptp(given[0]) > 0:
        line = np.polynomial.Polynomial.fit(given[0], values, 1)
        curved = np.abs(values - line(given[0])).max() > 1e-6 * np.abs(values).max()
    if curved:
        log.warn(
            f"The outcome {text} transforms each unit's mean, and is not a mean over its people: "
            "the log of a mean, say, is not the mean of the logs. The estimates are then not the "
            "groups' means of anything. Fit the outcome as it is, and transform the estimates."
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
