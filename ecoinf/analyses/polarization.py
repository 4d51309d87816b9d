"""Whether groups prefer different outcomes, allowing for all the comparisons made."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.steps import Step
from .._estimands.flags import flag_notes, flags
from .._estimands.functionals import Functionals
from .._estimands.keys import Keys, cell_label
from .._estimators.fit import Ability
from .._report.estimate_plots import plot_margins
from .._report.presented import Presented
from .._report.tables import Report, interval_names, section, sections
from .._types import Axes
from ..errors import DataError
from ._diagnostics import positivity_notes
from ._robustness import robustness_value

UNKNOWN = "cannot tell"


class Polarization(Presented):
    """Preferences and gaps, from `Estimates.polarization`. All intervals hold simultaneously.

    Attributes:
        preferences: For each group, its ``preferred`` outcome, the ``runner_up``, the ``margin``
            with its interval and robustness value, and whether the lead is ``clear`` over every
            other outcome.
        pairs: For each pair of groups, a ``verdict`` on their preferred outcomes: ``"differ"``,
            ``"same"`` or ``"cannot tell"``.
    """

    def __init__(self, shares: Functionals, alpha: float) -> None:
        if shares.kind not in ("means", "conditional") or shares.regions.count > 1:
            raise ValueError(
                "polarization() applies to the shares of a fit or of one subset. For several "
                "areas, loop over subset()."
            )
        if shares.data.limits != (0, 1):
            raise DataError("polarization() needs shares as outcomes. Otherwise use contrast().")
        shares = _with_alternative(shares)
        outcomes, groups = (
            list(dict.fromkeys(v)) for v in (shares.keys.outcome, shares.keys.group)
        )
        cells = np.arange(len(shares.values)).reshape(len(outcomes), len(groups))
        present = np.flatnonzero(~np.isnan(shares.values[cells]).any(axis=0))
        margins = [(a, b, j) for j in present for a, b in combinations(range(len(outcomes)), 2)]
        gaps = [(k, i, j) for k in range(len(outcomes)) for i, j in combinations(present, 2)]
        pairs = [(cells[a, j], cells[b, j]) for a, b, j in margins]
        pairs += [(cells[k, i], cells[k, j]) for k, i, j in gaps]
        names = [(outcomes[a], groups[j]) for a, _, j in margins]
        names += [(outcomes[k], f"{groups[i]} - {groups[j]}") for k, i, j in gaps]
        family = _differences(shares, pairs, names)
        frame = family.frame(alpha, simultaneous=True)
        has_values = Ability.SENSITIVITY in shares.fit.abilities
        frame["robustness_value"] = robustness_value(family) if has_values else np.nan
        self._alpha, self._gaps = alpha, frame.iloc[len(margins) :]

        rows, contenders = [], {}
        for j in present:
            own = {(a, b): frame.iloc[at] for at, (a, b, g) in enumerate(margins) if g == j}
            beaten = {b for (_, b), row in own.items() if row["ci_lower"] > 0}
            beaten |= {a for (a, _), row in own.items() if row["ci_upper"] < 0}
            contenders[groups[j]] = set(range(len(outcomes))) - beaten
            first, second = np.argsort(-shares.values[cells[:, j]], kind="stable")[:2]
            row, sign = (own[first, second], 1) if first < second else (own[second, first], -1)
            ends = sorted(sign * row[["ci_lower", "ci_upper"]])
            clear = len(contenders[groups[j]]) == 1
            lead = (sign * row["estimate"], *ends, row["robustness_value"], clear)
            rows.append((groups[j], outcomes[first], outcomes[second], *lead))
        columns = "group preferred runner_up margin ci_lower ci_upper robustness_value clear"
        self.preferences = pd.DataFrame(rows, columns=columns.split())
        verdicts = [
            (a, b, _verdict(contenders[a], contenders[b])) for a, b in combinations(contenders, 2)
        ]
        self.pairs = pd.DataFrame(verdicts, columns=["group", "other", "verdict"])
        impossible = flag_notes(shares.keys.labels, flags(shares))
        self._cautions = [
            *impossible,
            *shares.notes,
            *positivity_notes(shares.data, shares.fit.regression),
        ]

    def summary_frame(self) -> pd.DataFrame:
        """The gaps between groups, in the columns of `Estimates.summary_frame`, with their
        ``robustness_value``."""
        return self._gaps.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each group's margin for its preferred outcome."""
        return plot_margins(self.preferences, self._alpha, ax)

    def _report(self) -> Report:
        names = {**interval_names(self._alpha), "robustness_value": "RV", "runner_up": "runner-up"}
        leads = self.preferences.assign(clear=np.where(self.preferences["clear"], "yes", "no"))
        unused = ["robustness_value"] if leads["robustness_value"].isna().all() else []
        tables = [
            section("Preferred outcomes", leads.drop(columns=unused), names, stubs=3),
            section("Do the preferred outcomes differ?", self.pairs, stubs=3),
            *sections(self._gaps.drop(columns=unused), names),
        ]
        notes = [
            f"All the intervals hold together with {1 - self._alpha:.0%} confidence, barring "
            "confounding. A lead is clear if every other outcome is significantly behind another.",
            f"Preferences differ if no outcome could be both groups' first; '{UNKNOWN}' is not "
            "evidence that they are the same.",
        ]
        if not unused:
            notes.append(
                "RV is the strength of confounding that could erase the margin or the gap."
            )
        return Report("Polarization", [], tables, notes + self._cautions)


def _with_alternative(shares: Functionals) -> Functionals:
    """A single share is compared with its complement."""
    keys = shares.keys
    if len(set(keys.outcome)) > 1:
        return shares
    each = sparse.identity(len(keys.cell))
    step = Step(sparse.vstack([each, -each], "csr"), np.repeat([0.0, 1.0], len(keys.cell)))
    outcome = keys.outcome + [f"not {name}" for name in keys.outcome]
    cells = [cell_label(*pair, True) for pair in zip(outcome, keys.group * 2)]
    return shares.then(step, Keys(outcome, keys.group * 2, cells), shares.kind)


def _differences(
    shares: Functionals, pairs: list[tuple[int, int]], names: list[tuple[str, str]]
) -> Functionals:
    rows = np.repeat(np.arange(len(pairs)), 2)
    entries = (np.tile([1.0, -1.0], len(pairs)), (rows, np.ravel(pairs)))
    matrix = sparse.csr_matrix(entries, shape=(len(pairs), len(shares.values)))
    outcome, group = map(list, zip(*names))
    keys = Keys(outcome, group, [cell_label(*name, True) for name in names])
    return shares.then(Step(matrix), keys, "contrast")


def _verdict(first: set[int], second: set[int]) -> str:
    if not first & second:
        return "differ"
    return "same" if len(first) == len(second) == 1 else UNKNOWN
