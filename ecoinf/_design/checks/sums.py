"""Finding columns that count the same people twice, and outcomes that pass their whole."""

import numpy as np

from ..._messages import Log, quoted, rows
from ..._types import Array, Range
from ..reading.scales import EXACT, NEARLY_ALL, ROUNDING, RawMargin, mostly, near

SAMPLED = 300  # rows in which sums are sought
FEWEST = 5  # rows, beyond one for each part, in which a sum must hold
EXPAND = "To keep every vote, list no nonvoters and pass remainder='no_vote', excess='expand'."


def flag_summed_columns(margin: RawMargin, role: str, log: Log) -> None:
    """Warn of each column that is the sum of some others, or a copy of one."""
    values = margin.values[:: len(margin.values) // SAMPLED + 1]
    smaller: list[int] = []
    for at in np.argsort(values.sum(axis=0), kind="stable"):
        column = values[:, at]
        fits = (values[:, smaller] <= column[:, None] * (1 + ROUNDING)).mean(axis=0) >= NEARLY_ALL
        candidates = np.array(smaller, dtype=int)[fits]
        parts = candidates[_summands(column, values[:, candidates], values.sum(axis=1))]
        if not len(parts):
            smaller.append(at)
            continue
        name, others = margin.names[at], quoted(margin.names[part] for part in sorted(parts))
        log.warn(
            f"The {role} {name!r} is {'the sum' if len(parts) > 1 else 'a copy'} of {others}, so "
            f"those people count twice. List either {name!r} or its parts."
        )


def _summands(column: Array, others: Array, whole: Array) -> Array:
    """Which of the others add up to the column: those whose least-squares coefficient is near 1."""
    none = np.zeros(others.shape[1], dtype=bool)
    if not others.any():
        return none
    residuals = np.abs(column - others @ np.linalg.lstsq(others, column, rcond=None)[0])
    typical = residuals <= np.quantile(residuals, NEARLY_ALL)  # a few rows may be mistyped
    chosen = np.linalg.lstsq(others[typical], column[typical], rcond=None)[0] > 0.5
    sums = others[:, chosen].sum(axis=1)
    used = (column > 0) | (sums > 0)
    if len(np.unique(column[used])) < FEWEST + chosen.sum() or not chosen.any():
        return none
    column, sums, whole = column[used], sums[used], whole[used]
    if mostly(near(sums, column, EXACT)):
        return chosen
    # Ballots may include a few invalid ones, but the gap is then slight beside the column's spread.
    spread = np.median(np.abs(column / whole - np.median(column / whole)))
    is_slight = np.median(np.abs(column - sums) / whole) < spread / 4
    is_close = chosen.sum() > 1 and is_slight and mostly(near(sums, column, 2 * ROUNDING))
    return chosen if is_close else none


def flag_excess(shares: RawMargin, scale: str, limits: Range, log: Log) -> None:
    """Outcomes that pass the whole cannot be exclusive. If few units do, that is a mismatch."""
    sums = shares.values.sum(axis=1)
    over = sums > 1 + (ROUNDING if mostly(near(sums, 1)) else EXACT)
    if len(shares.names) == 1 or limits != (0, 1) or not over.any():
        return
    is_mismatch = mostly(~over) and sums.max() > 1 + ROUNDING
    if scale == "counts":  # also if the total is a little short everywhere
        is_mismatch = over.mean() < 0.5 or np.quantile(sums, NEARLY_ALL) < 1.25
    said = (
        f"The outcomes add up to more than the total in {rows(shares.index, over, sums)}, "
        f"{shares.cost(over)}, so they are treated as unrelated shares, not as exclusive choices."
    )
    if is_mismatch:
        log.warn(f"{said} {EXPAND} If the electorate changed, pass turnover=True.")
    elif scale == "counts" or mostly(~over):
        log.caution(said)
