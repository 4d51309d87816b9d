"""What long returns often hold beside votes: totals, unopposed races and second spellings."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import combinations

import numpy as np
import pandas as pd

from .._design.checks.subtotals import FALSE_ALARMS, NAMED, flag_subtotals
from .._design.reading.frames import Columns
from .._design.reading.rows import Rows, percent
from .._design.reading.scales import mostly, near
from .._messages import Log, quoted, rows
from .._types import Array
from ._columns import first_rows
from ._keys import words

SIMILAR = 0.8  # difflib's ratio, for two spellings of a name
MOST_COMPARED = 400  # options of one contest, every pair of which is compared
FEW_VOTES = 25  # so few can all go to one candidate in a contested race
_TALLY = re.compile(r"(?i)ballots cast|votes cast|registered|times counted|turnout|eligible")
_TITLES = {"jr", "sr", "ii", "iii", "iv", "dr", "mr", "mrs", "ms"}


@dataclass(frozen=True)
class Race:
    title: str
    options: list[Hashable]
    votes: Array  # units × options
    has_row: Array
    index: pd.Index

    @property
    def name(self) -> str:
        return f"The contest {self.title!r}" if self.title else "The contest"


def flag_uncontested(race: Race, log: Log) -> None:
    votes = np.nansum(race.votes, axis=1)
    if len(race.options) == 1:
        log.warn(
            f"{race.name} is uncontested: its only option is {race.options[0]!r}. It says nothing "
            "about whom voters prefer."
        )
    elif (alone := (race.has_row.sum(axis=1) == 1) & (votes > FEW_VOTES)).any():
        log.warn(
            f"{race.name} lists a single option in {rows(race.index, alone)}, holding "
            f"{percent(votes[alone].sum() / votes.sum())} of its votes, and the others count as 0. "
            "If it was uncontested there, those zeros are no choice: add the district to contest=."
        )


def flag_spellings(race: Race, log: Log) -> None:
    """Two spellings of one candidate are alike, and no unit lists both."""
    largest = np.argsort(-np.nansum(race.votes, axis=0), kind="stable")[:MOST_COMPARED]
    has_row = race.has_row[:, largest].astype(np.float32)
    together = has_row.T @ has_row > 0
    names = [race.options[at] for at in largest]
    parts = [[word for word in each if word not in _TITLES] for each in words(map(str, names))]
    pairs = [
        f"{names[a]!r} and {names[b]!r}"
        for a, b in combinations(range(len(names)), 2)
        if not together[a, b] and _are_alike(parts[a], parts[b])
    ]
    if pairs:
        more = f"; and {len(pairs) - 5:,} more pairs" if len(pairs) > 5 else ""
        log.warn(
            f"An option may be spelled two ways, since no unit lists both: {'; '.join(pairs[:5])}"
            f"{more}. They were kept apart. If they are one, replace a spelling and widen again."
        )


def _are_alike(one: list[str], other: list[str]) -> bool:
    if not one or not other:
        return False
    only_one, only_other = set(one) - set(other), set(other) - set(one)
    if "".join(one) == "".join(other) or not only_one or not only_other:
        return True  # as in "Biden, Joseph" and "Joseph R. Biden"
    if all(word.isdigit() or len(word) == 1 for word in only_one | only_other):
        return False  # numbered or lettered options
    if min(len(one), len(other)) > 1 and one[-1] == other[-1] and one[0][0] == other[0][0]:
        return True  # as in "Joe Biden" and "Joseph Biden"
    matcher = SequenceMatcher(None, "".join(one), "".join(other))
    digits = [re.findall(r"\d+", " ".join(each)) for each in (one, other)]
    if digits[0] != digits[1] or matcher.quick_ratio() < SIMILAR:
        return False
    return matcher.ratio() >= SIMILAR


def flag_total_option(race: Race, log: Log) -> None:
    votes = np.nan_to_num(race.votes)
    sums, found = votes.sum(axis=1), []
    for name, own in zip(race.options, votes.T):
        is_sum = False
        if len(race.options) > 2 and (own > 0).sum() > 2:
            is_sum = mostly(near(2 * own[own > 0], sums[own > 0], 1e-9))
        if is_sum or re.search(NAMED, str(name)) or _TALLY.search(str(name)):
            found.append(name)
    if found:
        log.warn(
            f"Among the options, {quoted(found)} seems to be a total or subtotal, which counts "
            "votes twice. Leave it out of the model's outcomes."
        )


def flag_total_rows(
    cells: Array, units: Array, votes: Array, others: pd.DataFrame, log: Log
) -> None:
    """Among the rows of one cell, such as its modes of voting, one may be the sum of the rest."""
    cell = pd.factorize(cells)[0]
    number, sums = np.bincount(cell), np.bincount(cell, votes)
    is_half = (2 * votes == sums[cell]) & (votes > 0)
    tested, doubled = (number > 1) & (sums > 0), np.bincount(cell, is_half) > 0
    # An even split of n votes has a chance of at most 1/√n. A total splits every cell of its unit.
    unit = units[first_rows(cell)]
    log_chance = np.bincount(unit, np.where(tested, -np.log(np.maximum(sums, 1)) / 2, 0))
    always = np.bincount(unit, tested & ~doubled) == 0
    beyond_chance = always & (log_chance < np.log(FALSE_ALARMS / len(always)))
    if tested.sum() > 2 and mostly(doubled[tested]):
        beyond_chance[:] = True
    flagged = is_half & beyond_chance[units]
    for _, values in others.items():
        if values.dtype.kind in "OU" and not flagged.any():
            codes, labels = pd.factorize(values.astype(str))
            named = np.array([*(bool(re.search(NAMED, text)) for text in labels), False])[codes]
            flagged = named & (np.bincount(cell, ~named) > 0)[cell]
    if flagged.any():
        log.warn(
            f"Some rows seem to be a subtotal or a copy of the others for their unit and option: "
            f"{rows(others.index, flagged)}. Summing them counts votes twice. Keep the totals or "
            "their parts, not both."
        )


def flag_total_units(wide: Array, index: pd.Index, order: Array, log: Log) -> None:
    """``order`` is that of the file, where a subtotal stands beside its members."""
    sizes = np.nansum(wide, axis=1)
    order = order[sizes[order] > 0]
    if len(order) < 3:
        return
    largest = np.argsort(-np.nansum(wide, axis=0), kind="stable")[:8]  # evidence enough
    shares = np.nan_to_num(wide[np.ix_(order, largest)]) / sizes[order, None]
    units = Columns(pd.DataFrame(index=index[order]))
    chosen = Rows(units, log, stakes=lambda: (sizes[order], "votes"))
    flag_subtotals(sizes[order], shares, shares[:, :0], True, chosen, log)
