"""The simpler estimates that readers will ask about, beside the fitted one."""

from functools import cached_property

import numpy as np
import pandas as pd

from .._estimands.flags import flag_notes, flags
from .._estimands.functionals import Functionals, unused
from .._estimators.simple import Goodman, Homogeneous, Neighborhood, check_threshold
from .._messages import check_alpha, quoted
from .._report.plots.canvas import level
from .._report.plots.estimates import chosen, plot_methods
from .._report.presented import Flagged
from .._report.tables import BOUND_NAMES, Report, sections
from .._types import Array, Axes, Interval, Names
from .._views.plots import scale_of

METHODS = {
    "goodman": "Goodman",
    "neighborhood": "Neighborhood",
    "homogeneous": "Homogeneous units",
}


class Baselines(Flagged):
    """Estimates by several methods, from `Estimates.baselines`."""

    def __init__(self, estimates: Functionals, threshold: float, alpha: float) -> None:
        threshold = check_threshold(threshold)
        check_alpha(alpha)
        shared = estimates.data, estimates.fit.runtime, "HC3", estimates.fit.dependence
        homogeneous = Homogeneous(*shared, threshold)
        self._goodman = estimates.of_fit(Goodman(*shared))
        self._homogeneous = estimates.of_fit(homogeneous)
        counts = estimates.regions.sums(1 * homogeneous.members)
        counts = np.broadcast_to(counts[:, None], estimates.shape).ravel()
        involved = np.split(estimates.jacobian.indices, estimates.jacobian.indptr[1:-1])
        lower, upper = estimates.bounds
        self._estimates, self._threshold, self._alpha = estimates, threshold, alpha
        self._frame = estimates.keys.frame(
            estimate=estimates.values,
            goodman=self._goodman.values,
            neighborhood=estimates.of_fit(Neighborhood(*shared)).values,
            homogeneous=self._homogeneous.values,
            homogeneous_units=[int(min(counts[at], default=0)) for at in involved],
            lower=lower,
            upper=upper,
            flag=flags(estimates),
        ).set_axis(estimates.keys.labels)

    def summary_frame(self, *, intervals: bool = False, flags: bool = False) -> pd.DataFrame:
        """A row for each estimate.

        After the labels come ``estimate``, ``goodman``, ``neighborhood``, ``homogeneous`` with
        its number of ``homogeneous_units``, and the bounds ``lower`` and ``upper``.

        Args:
            intervals: Add ``ci_lower`` and ``ci_upper`` for the fit, and the same after
                ``goodman_`` and ``homogeneous_``. For the neighborhood model's interval, fit
                with ``method="neighborhood"``.
            flags: Add a last column ``flag``, which holds `flags`.
        """
        frame = super().summary_frame()
        for method, ends in self._intervals.items() if intervals else ():
            for name, end in zip(("ci_lower", "ci_upper"), ends):
                name = name if method == "estimate" else f"{method}_{name}"
                frame = frame.rename(columns={name: unused(name, frame.columns)})
                frame[name] = end
        return frame.assign(flag=self._frame["flag"]) if flags else frame

    def plot(
        self, ax: Axes | None = None, *, outcome: Names | None = None, group: Names | None = None
    ) -> Axes:
        """Draw each method's estimate and interval over the bounds."""
        rows, frames = chosen(self._frame, outcome, group), {}
        own = self._estimates.fit.name
        own = own[0].upper() + own[1:]
        names = {"estimate": f"{own} (fitted)" if own in METHODS.values() else own, **METHODS}
        for method, name in names.items():
            lower, upper = self._intervals.get(method, (np.nan, np.nan))
            frame = self._frame.assign(estimate=self._frame[method], ci_lower=lower, ci_upper=upper)
            if method != "estimate":
                frame["flag"] = np.where(self._impossible(method), "impossible", "")
            frames[name] = frame.iloc[rows]
        return plot_methods(frames, scale_of(self._estimates, self._alpha, rows), ax)

    @cached_property
    def _intervals(self) -> dict[str, Interval]:
        return {
            "estimate": self._estimates.interval(self._alpha),
            "goodman": self._goodman.interval(self._alpha),
            "homogeneous": self._homogeneous.interval(self._alpha),
        }

    def _impossible(self, method: str) -> Array:
        values, lower, upper = self._frame[[method, "lower", "upper"]].to_numpy().T
        slack = 1e-8 * np.maximum(np.abs(values), 1)
        return (values < lower - slack) | (values > upper + slack)

    def _report(self) -> Report:
        frame = self._frame
        notes = [
            *flag_notes(list(frame.index), list(frame["flag"])),
            "Goodman's ecological regression uses no covariates. The neighborhood model gives "
            "every group its unit's average: right if people in one unit are alike, as for air "
            "pollution.",
            "Homogeneous is the mean outcome of the units (counted beside it) where the group is "
            f"at least {self._threshold:.0%} of the people. The Duncan-Davis bounds need no "
            "assumption.",
            f"Under the estimates are their {level(self._alpha)} intervals. Those of the simpler "
            "methods allow for sampling error alone. The neighborhood model's is in its own fit.",
        ]
        for method in ("goodman", "homogeneous"):
            if (outside := self._impossible(method)).any():
                labels = quoted(frame.index[outside], 6)
                notes.append(f"{METHODS[method]}: outside the bounds for {labels}.")
        names = {"goodman": "Goodman", "homogeneous_units": "units", **BOUND_NAMES}
        unbounded = [end for end in ("lower", "upper") if np.isinf(frame[end]).all()]
        beneath = {
            words: pd.DataFrame({name: ends[side] for name, ends in self._intervals.items()})
            for side, words in enumerate((f"{level(self._alpha)} from", "to"))
        }
        shown = sections(frame.drop(columns=unbounded), names, beneath)
        return Report("Comparison with Simpler Methods", [], shown, notes)
