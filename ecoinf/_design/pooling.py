"""Merging the small groups, or the small outcomes, into one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._messages import Log, count, quoted
from .._types import Array
from ..errors import DataError
from .reading.rows import percent

OTHER = "other"


@dataclass(frozen=True)
class Pooling:
    names: list[str]  # after merging
    members: list[list[int]]  # for each name, its columns before merging

    @classmethod
    def none(cls, names: list[str]) -> Self:
        return cls(list(names), [[at] for at in range(len(names))])

    def __call__(self, values: Array) -> Array:
        if self.members == [[at] for at in range(values.shape[1])]:
            return values
        return np.column_stack([values[:, columns].sum(axis=1) for columns in self.members])


def pool(
    names: list[str], shares: Array, sizes: Array, least: float, added: int, role: str, log: Log
) -> Pooling:
    """Merge the columns that hold under the share ``least`` of everyone.

    The last ``added`` columns, such as the nonvoters, are no party and stay as they are. A listed
    column that is called `OTHER` takes in the small ones.
    """
    listed, sums, everyone = range(len(names) - added), sizes @ shares, sizes.sum()
    small = [at for at in listed if sums[at] < least * everyone and names[at] != OTHER]
    if not small:
        return Pooling.none(names)
    if OTHER in names[len(listed) :]:
        raise DataError(f"pool= makes the {role} {OTHER!r}, so give remainder= another name.")
    merged = [at for at in listed if at in small or names[at] == OTHER]
    if len(merged) == len(listed) and (role == "group" or not added):
        raise DataError(
            f"pool={least:g} would merge all the {role}s: the largest is "
            f"{percent(sums[merged].max() / everyone)} of everyone. Choose a smaller share."
        )
    members = {names[at]: [at] for at in listed if at not in merged}
    which = f"{count(len(small), role)} under {percent(least)} of everyone"
    named = quoted([names[at] for at in sorted(small, key=lambda at: -sums[at])], 5)
    if sums[merged].any():
        members[OTHER] = merged
        whole = "votes" if role == "outcome" else "people in the listed groups"
        log.caution(
            f"Pooled {which} into {OTHER!r} ({named}): "
            f"{percent(sums[small].sum() / sums[listed].sum())} of the {whole}, in "
            f"{count(shares[:, small].any(axis=1).sum(), 'unit')}."
        )
    else:
        log.note(f"Left out {which} ({named}), with nobody in any unit.")
    members |= {names[at]: [at] for at in range(len(listed), len(names))}
    return Pooling(list(members), list(members.values()))
