"""The posterior probability of a statement such as ``dem[black] > rep[black]``."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._core.inference.uncertainty import Draws
from .._estimators.base.fit import Ability
from .._types import Array
from ..errors import FormulaError
from .contrasts import read_contrast
from .functionals import Functionals, Keys

COMPARISONS = {">=": np.greater_equal, "<=": np.less_equal, ">": np.greater, "<": np.less}


def samples_of(estimates: Functionals) -> Array:
    estimates.fit.require(Ability.DRAWS)
    assert isinstance(estimates.uncertainty, Draws)
    return estimates.uncertainty.samples


def probability(estimates: Functionals, statement: str) -> float | pd.Series:
    samples_of(estimates)
    keys, hidden = estimates.keys, str(statement)
    # A name may itself hold "and" or ">".
    for name in sorted({*keys.labels, *keys.outcome, *keys.group}, key=len, reverse=True):
        if re.search(r"[<>&]|\sand\s", name):
            hidden = hidden.replace(name, "_" * len(name))
    cuts = [0, *(at for m in re.finditer(r"\sand\s|&", hidden) for at in m.span()), len(hidden)]
    clauses = []
    for start, stop in zip(cuts[::2], cuts[1::2]):
        signs = list(re.compile("|".join(COMPARISONS)).finditer(hidden, start, stop))
        if len(signs) != 1:
            raise FormulaError(
                f"The statement {statement!r} cannot be read. Write comparisons such as "
                "'dem[black] > rep[black]' or 'white < 0.5', joined by 'and' if there are several. "
                "For the size of a difference, take its contrast() first."
            )
        left, right = statement[start : signs[0].start()], statement[signs[0].end() : stop]
        gaps = estimates.then(*read_contrast(f"{left} = {right}", keys), "contrast")
        holds = COMPARISONS[signs[0][0]](samples_of(gaps), 0)
        clauses.append((gaps.keys, np.where(np.isnan(gaps.values), np.nan, holds)))
    if len({_left_open(own) for own, _ in clauses if len(own.cell) > 1}) > 1:
        raise FormulaError(f"The parts of {statement!r} do not apply to the same estimates.")
    chances = np.prod(np.broadcast_arrays(*(holds for _, holds in clauses)), axis=0).mean(axis=0)
    if len(chances) == 1:
        return float(chances[0])
    labels = next(own.labels for own, _ in clauses if len(own.cell) > 1)
    return pd.Series(chances, labels, name="probability")


def _left_open(keys: Keys) -> tuple[tuple[Hashable, ...], ...]:
    """The areas, outcomes and groups that a clause is repeated over."""
    sides = keys.region or [], keys.outcome, keys.group
    return tuple(tuple(side) if len(set(side)) > 1 else () for side in sides)
