"""Reading ``known=``: polls and empty cells, each checked against the bounds."""

import contextlib
from collections.abc import Mapping

import numpy as np

from .._core.inference.steps import Step
from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._estimators.base.known import Known
from .._messages import Log, quoted, rows
from .._types import Knowledge
from ..errors import DataError, FormulaError
from .bounds import local_bounds, overall_bounds
from .contrasts import read_contrast
from .functionals import Keys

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
        step = _read_step(label, keys)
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
        is_empty = step.divisor is None and _is_at_end(weights, value - np.sum(step.offset), data)
        if beyond > 0 and std_err == 0 and is_empty:
            least = local_bounds(data, (step,))[0][:, 0]
            raise DataError(
                f"{outside}: it cannot be empty in {rows(data.index, least > value + 1e-9)}. "
                "Correct those rows, or give a small value with a standard error instead."
            )
        if beyond > CONTRADICTION * std_err:
            raise DataError(f"{outside}. Check that it is on the scale of the estimates.")
        if beyond > 0:
            log.warn(f"{outside}. That is within its error, so it was used.")
        if std_err == 0 and not is_empty:
            raise DataError(
                f"known[{label!r}] has no standard error, which is only for cells that are empty. "
                f"Write ({value:g}, standard error)."
            )
        divisors = np.zeros(weights.shape)
        if step.divisor is not None:
            if not overall_bounds(data, whole, (Step(step.divisor),))[0][0] >= 0:
                raise DataError(f"The denominator of known[{label!r}] must never be negative.")
            divisors = step.divisor.toarray()
            weights, value = weights - value * divisors, 0
        value -= float(np.sum(step.offset))
        statements.append((label, weights.reshape(shape), value, std_err, divisors.reshape(shape)))
    if not statements:
        return None
    labels, *arrays = zip(*statements)
    return Known(list(labels), *map(np.array, arrays))


def _read_step(label: str, keys: Keys) -> Step:
    """A contrast, or a quotient of two. A name may itself hold a slash."""
    for at in [at for at, sign in enumerate(label) if sign == "/"]:
        sides = label[:at].strip(), label[at + 1 :].strip()
        with contextlib.suppress(FormulaError):
            top, bottom = (read_contrast(side, keys)[0] for side in sides)
            is_one = top.matrix.shape == bottom.matrix.shape
            # Without brackets, a / b + c would be read as a / (b + c).
            if is_one and not np.any(bottom.offset) and all(_is_term(s, keys) for s in sides):
                return Step(top.matrix, top.offset, bottom.matrix)
    try:
        return read_contrast(label, keys)[0]
    except FormulaError:
        raise FormulaError(
            f"known[{label!r}] cannot be read. Write an estimate ({quoted(keys.labels, 3)}), a sum "
            "or difference of them, or a quotient with only a sum of them below, as in "
            "'dem[black] / (dem[black] + rep[black])'."
        ) from None


def _is_term(text: str, keys: Keys) -> bool:
    """Whether the text is one estimate, or wholly in brackets."""
    depths = np.cumsum([(sign == "(") - (sign == ")") for sign in text])
    return text.replace("`", "") in keys.labels or (len(text) > 1 and bool(depths[:-1].all()))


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
