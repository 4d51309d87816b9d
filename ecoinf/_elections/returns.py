"""The actual returns in every row of the data, those that the fit dropped included."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.tables.regions import Regions
from .._design.prepare import Prepared
from .._design.reading.frames import Columns
from .._design.reading.values import Labels, read_labels
from .._estimands.derived import crossed
from .._estimands.functionals import Functionals
from .._messages import Log, count, rows
from .._names import plain
from .._report.notes import Routine
from .._types import Array
from .models import Notes

TIE = 1e-9  # of the votes


class Reread(Log):
    """For columns whose warnings the fit has already given."""

    def warn(self, message: str) -> None:
        self.note(message)


@dataclass(frozen=True)
class Returns:
    data: Prepared
    votes: Array  # rows × candidates; NaN throughout a row that cannot be counted
    people: Array  # rows × groups, likewise

    @classmethod
    def of(cls, shares: Functionals, candidates: list[str]) -> "Returns | None":
        """None if the outcomes are shares of units whose sizes are unknown."""
        data, members = shares.data, shares.members
        if data.counted is None:
            return None
        sizes, width = data.sizes if data.has_sizes else data.counted, len(data.outcome_names)
        every = np.empty((len(data.frame), data.left_out.shape[1]))
        every[np.delete(np.arange(len(every)), data.kept)] = data.left_out
        fitted = data.outcomes * data.counted[:, None], data.design.shares * sizes[:, None]
        every[data.kept] = np.column_stack([*fitted, data.counted])
        every[~np.isfinite(every)] = np.nan
        if width == 1:
            votes = np.c_[every[:, 0], every[:, -1] - every[:, 0]]
        else:
            chosen = members.outcomes[:, [members.outcome_names.index(n) for n in candidates]]
            used = chosen.any(axis=1)
            votes = every[:, :width][:, used] @ chosen[used]
        return cls(data, _usable(votes), _usable(every[:, width:-1]) @ members.groups)

    def notes(self, inside: Array) -> tuple[list[str], list[str]]:
        """Notes and warnings on how the rows ``inside`` were counted."""
        data, notes, warnings = self.data, [], []
        dropped = np.isin(np.arange(len(inside)), data.kept, invert=True) & inside
        if (back := dropped & (self.votes.sum(axis=1) > 0)).any():
            notes.append(f"The returns include {count(back.sum(), 'row')} that the fit dropped.")
        if (lost := inside & np.isnan(self.votes[:, 0])).any():
            warnings.append(
                f"The returns leave out {rows(data.frame.index, lost)}, whose votes are missing or "
                "impossible. Fill them in if they could change a winner."
            )
        if data.options.outcome_scale != "counts":
            notes.append(Routine("Votes are taken to be each unit's shares times its size."))
        return notes, warnings


def margins_of(votes: Array, chosen: Array) -> tuple[Array, Array]:
    """In each row, the chosen column's share and its lead over the best of the others."""
    totals, each = votes.sum(axis=1, keepdims=True), np.arange(len(votes))
    shares = votes / np.where(totals > 0, totals, np.nan)
    own = shares[each, chosen]
    shares[each, chosen] = 0
    margin = own - shares.max(axis=1)
    return own, np.where(np.abs(margin) < TIE, 0, margin)


def winners(margins: Array) -> Array | pd.arrays.BooleanArray:
    """A tie is no win, and no votes are no loss."""
    unknown = np.isnan(margins)
    return pd.arrays.BooleanArray(margins > 0, unknown) if unknown.any() else margins > 0


def votes_in_regions(
    name: str, shares: Functionals, candidates: list[str], notes: Notes
) -> Array | None:
    """Regions × candidates, or None if the votes cannot be counted."""
    data, returns = shares.data, Returns.of(shares, candidates)
    if returns is None:
        return None
    codes = np.zeros(len(data.frame), dtype=int)
    if areas := areas_in_every_row(shares):
        places = {plain(a): at for at, a in enumerate(dict.fromkeys(shares.keys.region or []))}
        codes = np.array([*(places.get(plain(area), -1) for area in areas.levels), -1])[areas.codes]
    elif not shares.regions.is_whole:
        codes -= 1
        codes[data.kept] = shares.regions.codes
        if lost := int((np.delete(returns.votes, data.kept, axis=0).sum(axis=1) != 0).sum()):
            warning = f"Winners leave out {count(lost, 'row')} that the fit dropped, as do shares."
            notes.add(name, [], [f"{warning} To count them, use by() with a column's name."])
    notes.add(name, *returns.notes(codes >= 0))
    return Regions(codes, shares.regions.count).sums(np.nan_to_num(returns.votes))


def areas_in_every_row(estimates: Functionals) -> Labels | None:
    """The columns behind ``by``, dropped rows included, if they are in the data."""
    data, keys, columns = estimates.data, estimates.keys, Columns(estimates.data.frame)
    if keys.by is None or keys.region is None:
        return None
    fitted = np.array([*map(plain, dict.fromkeys(keys.region)), None])[estimates.regions.codes]
    for names in (keys.by, [name.removesuffix("_") for name in keys.by]):
        if all(map(columns.find, names)):
            each = [read_labels(columns[name], name, Reread()) for name in names]
            found = each[0] if len(each) == 1 else crossed(each)
            if (
                np.array([*map(plain, found.levels), None])[found.codes[data.kept]] == fitted
            ).all():
                return found
    return None


def _usable(values: Array) -> Array:
    slack = TIE * np.abs(values).sum(axis=1, keepdims=True)
    sound = (values >= -slack).all(axis=1, keepdims=True)
    return np.where(sound, values.clip(0), np.nan)
