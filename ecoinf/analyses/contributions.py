"""What a reference table and the data each contribute to calibrated estimates."""

import numpy as np
import pandas as pd

from .._estimands.functionals import Functionals, unused
from .._messages import Log, check_alpha
from .._report.layout import Report
from .._report.notes import ranked
from .._report.plots.estimates import chosen, plot_methods
from .._report.presented import Presented
from .._report.tables import interval_names, sections
from .._types import Axes, Names
from .._views.plots import scale_of


class Contributions(Presented):
    """Estimates from a reference alone, the data alone and both, from `Estimates.contributions`."""

    def __init__(self, estimates: Functionals, alpha: float) -> None:
        check_alpha(alpha)
        log = Log()
        self._frames = {
            source: (estimates if fit is estimates.fit else estimates.of_fit(fit)).frame(alpha)
            for source, fit in estimates.fit.by_evidence(log).items()
        }
        self._estimates, self._alpha, self._notes = estimates, alpha, ranked(log.notes)

    def summary_frame(self) -> pd.DataFrame:
        """The estimates' own frame, with three rows for each, told apart by a column ``source``."""
        stacked, count = pd.concat(self._frames.values()), len(self._estimates.values)
        stacked = stacked.rename(columns={"source": unused("source", stacked.columns)})
        sources = np.repeat(list(self._frames), count)
        stacked.insert(stacked.columns.get_loc("estimate"), "source", sources)
        together = np.arange(len(stacked)).reshape(-1, count).T.ravel()
        return stacked.iloc[together].reset_index(drop=True)

    def plot(
        self, ax: Axes | None = None, *, outcome: Names | None = None, group: Names | None = None
    ) -> Axes:
        """Draw the three estimates and their intervals over the bounds."""
        rows = chosen(self._estimates.keys.frame(), outcome, group)
        lower, upper = self._estimates.bounds
        frames = {
            source: frame.assign(lower=lower, upper=upper, flag="").iloc[rows]
            for source, frame in self._frames.items()
        }
        return plot_methods(frames, scale_of(self._estimates, self._alpha, rows), ax)

    def _report(self) -> Report:
        note = (
            "The reference alone is its gaps between groups, fitted to these units' totals. The "
            "data alone is the fit without a reference."
        )
        tables = sections(self.summary_frame(), interval_names(self._alpha))
        return Report("The Reference Table and the Data", [], tables, [note, *self._notes])
