"""Finding rows that are the sum of other rows, as in official returns.

Candidates come from the sizes alone. Small units add up by chance all the time, so a candidate
counts only if its groups and outcomes agree with its members' too well for that.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._messages import Log, rows
from ..._types import Array
from ..reading.rows import Rows

FALSE_ALARMS = 1e-3  # the most that chance should give in a table
LEVELS = 4  # ward, town, county, state, nation
ROUNDED = 0.011  # how far shares of two decimals can be from their members' mean
NAMED = r"(?i)\b(?:sub)?totals?\W*$|^\W*(?:sub-? ?|grand )?totals?\b"
LARGEST = 2000  # rows searched for such a name


@dataclass(frozen=True)
class _Candidates:
    sums: Callable[[Array], tuple[Array, Array]]  # of a column: in each candidate, in its members
    rows: Callable[[Array], Array]  # the rows of those accepted


def flag_subtotals(
    sizes: Array, shares: Array, outcomes: Array, counted: bool, chosen: Rows, log: Log
) -> None:
    """``shares`` and ``outcomes`` lie in [0, 1]; ``counted`` is whether the groups were counts."""
    left = np.arange(len(sizes))
    largest = sizes.max()
    for _ in range(LEVELS if largest >= 1.99 * sizes.min() else 0):
        at = left if len(left) < len(sizes) else slice(None)
        found = _search(sizes[at], shares[at], outcomes[at], counted, chosen, left)
        if not len(found):
            break
        left = np.delete(left, found)
    flagged = np.ones(len(sizes), dtype=bool)
    flagged[left] = False
    if len(sizes) > 3 and abs(2 * largest - sizes.sum()) <= 0.005 * largest:
        log.warn(
            f"The size in {rows(chosen.index, sizes == largest)} is the sum of all the others, "
            f"{chosen.cost(sizes == largest)}. If it is a row of totals, drop it: it counts "
            "everyone twice."
        )
        flagged[sizes == largest] = False
    if flagged.any():
        log.warn(
            f"The table seems to hold subtotals: in {rows(chosen.index, flagged)}, size and groups "
            f"are the sum of other rows. They count people twice, {chosen.cost(flagged)}, and "
            "shrink the standard errors. Drop every subtotal and any row of totals, keeping only "
            "the smallest units."
        )
    elif abs(2 * largest - sizes.sum()) > 0.005 * largest:
        _flag_named(sizes, chosen, log)


def _search(
    sizes: Array, shares: Array, outcomes: Array, counted: bool, chosen: Rows, left: Array
) -> Array:
    """The first candidates for which P(sizes match) · P(shares match) · rows < FALSE_ALARMS."""
    for candidates in _candidates(sizes, chosen, left):
        own, members = candidates.sums(sizes)
        agree = np.ones(len(own), dtype=bool)
        by_shares = np.ones(len(own))
        for position, column in enumerate([*shares.T[:-1], *outcomes.T]):
            first, second = candidates.sums(sizes * column)
            share, gap = (second / members).clip(0, 1), np.abs(first / own - second / members)
            if position < shares.shape[1] - 1:
                agree &= gap <= (1.5 / own if counted else ROUNDED)
            if not agree.any():
                break
            # Neighbors differ by at least the noise of sampling their people.
            noise = np.sqrt(share * (1 - share) / own) + 1e-300
            by_shares *= np.minimum(1, np.maximum(gap, 0.5 / own) / noise)
        if not agree.any():
            continue
        # Sizes rounded to hundreds match a hundred times as often.
        step = np.gcd.reduce(sizes[:1000].round().astype(np.int64)) if sizes.max() < 1e15 else 1
        by_size = np.minimum(1, max(step, 1) * candidates.sums(np.ones(len(sizes)))[1] / members)
        accepted = agree & (by_size * by_shares * len(sizes) < FALSE_ALARMS)
        doubled = own[agree].sum() / sizes.sum()
        if agree.sum() >= 3 and doubled > max(0.15, 20 * np.median(by_size[agree])):
            accepted = agree
        if accepted.any():
            return candidates.rows(accepted)
    return left[:0]


def _candidates(sizes: Array, chosen: Rows, left: Array) -> Iterator[_Candidates]:
    positions = np.arange(len(sizes))
    yield from _runs(sizes, positions)
    yield from _runs(sizes, positions[::-1])
    # A full set of subtotals holds as many people as its members, in at most half as many rows.
    third = len(sizes) - len(sizes) // 3
    if np.partition(sizes, third - 1)[third:].sum() < 0.49 * sizes.sum():
        return
    yield from _stretches(sizes, positions)
    if _cuts(np.sort(sizes)):
        yield from _stretches(sizes, np.argsort(sizes))
    for _, codes in chosen.identifiers():
        yield from _within(sizes, codes[left])


def _runs(sizes: Array, order: Array) -> Iterator[_Candidates]:
    """Rows whose size is that of the two or more just before them."""
    ends = _cumulative(sizes[order])
    targets, slack = ends[:-1] - sizes[order], 1e-12 * ends[-1]
    starts = np.searchsorted(ends, targets - slack)
    stops = np.flatnonzero(
        (ends[starts] <= targets + slack) & (starts + 2 <= np.arange(len(order)))
    )

    def sums(values: Array) -> tuple[Array, Array]:
        running = _cumulative(values[order])
        return values[order[stops]], running[stops] - running[starts[stops]]

    if len(stops):
        yield _Candidates(sums, lambda accepted: order[stops[accepted]])


def _stretches(sizes: Array, order: Array) -> Iterator[_Candidates]:
    """Stretches of rows that each hold everyone, such as all wards and then all towns."""
    cuts = _cuts(sizes[order])
    *totals, units = sorted(np.split(order, cuts), key=len)
    totals = [block for block in totals if 2 * len(block) <= len(units)]

    def sums(values: Array) -> tuple[Array, Array]:
        own = np.array([values[block].sum() for block in totals])
        return own, np.full(len(totals), values[units].sum())

    if totals:
        yield _Candidates(sums, lambda ok: np.concatenate([b for b, k in zip(totals, ok) if k]))


def _cuts(sizes: Array) -> list[int]:
    """Where to cut the rows into a few stretches of exactly equal size, if anywhere."""
    ends = np.cumsum(sizes)
    for parts in range(2, LEVELS + 2):
        cuts = []
        for part in range(1, parts):
            cuts.append(int(ends.searchsorted(ends[-1] * part / parts * (1 - 1e-12))) + 1)
            if ends[cuts[-1] - 1] > ends[-1] * part / parts * (1 + 1e-12):
                break
        else:
            return cuts
    return []


def _within(sizes: Array, codes: Array) -> Iterator[_Candidates]:
    """Rows whose size is that of the two or more others with the same label."""
    whole, count = np.bincount(codes, sizes)[codes], np.bincount(codes)[codes]
    found = np.flatnonzero((np.abs(2 * sizes - whole) <= 1e-12 * whole) & (count > 2))

    def sums(values: Array) -> tuple[Array, Array]:
        return values[found], np.bincount(codes, values)[codes[found]] - values[found]

    if len(found):
        yield _Candidates(sums, lambda accepted: found[accepted])


def _cumulative(values: Array) -> Array:
    return np.concatenate([[0], np.cumsum(values)])


def _flag_named(sizes: Array, chosen: Rows, log: Log) -> None:
    """Totals that do not add up, since some members are absent, may still say what they are."""
    for name, values in chosen.possible_names:
        if values.dtype.kind in "iuf":
            continue
        cells = chosen.take(values)
        large = cells[np.argpartition(-sizes, LARGEST)[:LARGEST]] if len(sizes) > LARGEST else cells
        if "total" not in " ".join(map(str, np.asarray(large, dtype=object))).lower():
            continue
        named = pd.Series(cells).astype(str).str.contains(NAMED, na=False).to_numpy(dtype=bool)
        if 0 < named.mean() < 0.5:
            log.warn(
                f"{name!r} marks a subtotal or a row of totals in "
                f"{rows(chosen.index, named, cells)}, {chosen.cost(named)}. Such rows count "
                "people twice: drop them, keeping only the smallest units."
            )
            return
