"""How calibrated estimates, and a conclusion drawn from them, change with the confounding."""

import numpy as np
import pandas as pd

from .._estimands.flags import flags
from .._estimands.functionals import Functionals
from .._estimands.statements import probability
from .._messages import Log, check_alpha
from .._report.cells import formatted
from .._report.layout import Report
from .._report.notes import ranked
from .._report.plots.confounding import plot_chances, plot_confounding
from .._report.presented import Presented
from .._report.tables import interval_names, section, sections
from .._types import Axes, Numbers
from .._views.plots import scale_of


class ConfoundingCurve(Presented):
    """Estimates under several amounts of confounding, from `Estimates.confounding_curve`."""

    def __init__(
        self, estimates: Functionals, statement: str | None, amounts: Numbers | None, alpha: float
    ) -> None:
        check_alpha(alpha)
        frames, chances, log = [], [], Log()
        fits = estimates.fit.over_confounding(amounts, log)
        self._amounts = list(fits)
        self._estimates, self._statement, self._alpha = estimates, statement, alpha
        for amount, fit in fits.items():
            each = estimates if fit is estimates.fit else estimates.of_fit(fit)
            frames.append(each.frame(alpha))
            frames[-1].insert(frames[-1].columns.get_loc("estimate"), "confounding", amount)
            if statement is not None:
                found = probability(each, statement)
                chances.append(found if isinstance(found, pd.Series) else {statement: found})
        order = np.arange(len(frames) * len(frames[0])).reshape(len(frames), -1).T.ravel()
        self._frame, self._notes = pd.concat(frames).iloc[order], ranked(log.notes)
        self._chances = pd.DataFrame(chances) if chances else None

    def summary_frame(self) -> pd.DataFrame:
        """The estimates' own frame, with a row for each amount in a column ``confounding``."""
        return self._frame.reset_index(drop=True)

    @property
    def probabilities(self) -> pd.DataFrame:
        """The statement's probability, with a row for each amount of confounding."""
        if self._chances is None:
            raise ValueError("Give a statement, as in confounding_curve('black > white').")
        return self._chances.set_axis(pd.Index(self._amounts, name="confounding"))

    def plot(self, ax: Axes | None = None, *, outcome: str | None = None) -> Axes:
        """Draw one outcome's estimates with their intervals; by default the first outcome's."""
        frame = self._frame.assign(flag=np.repeat(flags(self._estimates), len(self._amounts)))
        return plot_confounding(frame, outcome, scale_of(self._estimates, None), self._alpha, ax)

    def plot_probability(self, ax: Axes | None = None) -> Axes:
        """Draw the statement's probability."""
        return plot_chances(self.probabilities, str(self._statement), ax)

    def _report(self) -> Report:
        frame = self._frame.assign(confounding=self._frame["confounding"].map("{:g}".format))
        tables = sections(frame, interval_names(self._alpha))
        if self._chances is not None:
            chances = self._chances.T.set_axis([f"{a:g}" for a in self._amounts], axis=1)
            shown = (
                chances.apply(lambda column: formatted(column, 3))
                .rename_axis("confounding")
                .reset_index()
            )
            tables.append(section(f"Probability that {self._statement}", shown))
        notes = [
            "confounding is a multiple of what is typical of real data with a known answer. At 0 "
            "the intervals allow for sampling error alone; as it grows, the regression counts for "
            "less, until only the prior and the units' totals are left.",
            *self._notes,
        ]
        return Report("Estimates by Amount of Confounding", [], tables, notes)
