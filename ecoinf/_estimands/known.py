"""Reading ``known=``: polls and empty cells, each checked against the bounds."""

from collections.abc import Mapping

import numpy as np

from .._core.regions import Regions
from .._design.prepare import Prepared
from .._estimators.known import Known
from .._messages import Log
from .._types import Knowledge
from ..errors import DataError
from .bounds import overall_bounds
from .contrasts import read_contrast
from .keys import Keys

CONTRADICTION = 3  # standard errors beyond the bounds
EXAMPLE = "{'dem[black]': (0.9, 0.03), 'snp[snp]': 0}"


def read_known(known: Knowledge, data: Prepared, log: Log) -> Known | None:
    if not (isinstance(known, Mapping) and all(isinstance(key, str) for key in known)):
        raise ValueError(f"known must be a dict such as {EXAMPLE}, not {known!r}.")
    keys, whole = Keys.of_means(data), Regions.whole(data.design.units)
    shape = len(data.outcome_names), len(data.group_names)
    statements = []
    for label, given in known.items():
        value, std_err = _numbers(label, given)
        step = read_contrast(label, keys)[0]
        weights = step.matrix.toarray()
        if len(weights) > 1:
            raise DataError(
                f"known[{label!r}] applies to {len(weights)} estimates. Name one, as in "
                f"{keys.labels[0]!r}."
            )
        (lower,), (upper,) = overall_bounds(data, whole, (step,))
        beyond = max(lower - value, value - upper) - 1e-9 * max(abs(value), 1)
        outside = (
            f"known[{label!r}] is {value:g}, but the units' totals allow only {lower:.4g} to "
            f"{upper:.4g}"
        )
        if beyond > CONTRADICTION * std_err:
            raise DataError(f"{outside}. Check that it is on the scale of the estimates.")
        if beyond > 0:
            log.warn(f"{outside}. That is within its error, so it was used.")
        value -= float(np.sum(step.offset))
        if std_err == 0 and not _is_at_end(weights, value, data):
            raise DataError(
                f"known[{label!r}] has no standard error, which is only for cells that are empty. "
                f"Write ({value:g}, standard error)."
            )
        statements.append((label, weights.reshape(shape), value, std_err))
    if not statements:
        return None
    labels, *arrays = zip(*statements)
    return Known(list(labels), *map(np.array, arrays))


def _numbers(label: str, given: object) -> tuple[float, float]:
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.ndim == 0:
        numbers = np.append(numbers, 0)
    if numbers.shape != (2,) or not np.isfinite(numbers).all() or numbers[1] < 0:
        raise DataError(
            f"known[{label!r}] must be an estimate with a positive standard error, or 0 for an "
            f"empty cell, as in {EXAMPLE}, not {given!r}."
        )
    return float(numbers[0]), float(numbers[1])


def _is_at_end(weights: np.ndarray, value: float, data: Prepared) -> bool:
    """Whether the statement puts each of its cells where the outcome's range starts."""
    low, high = data.limits
    end = low if np.isfinite(low) else high
    return bool(weights.min() >= 0 and np.isfinite(end) and np.isclose(value, end * weights.sum()))
