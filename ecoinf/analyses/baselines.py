"""The simpler estimates that readers will ask about, beside the fitted one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.inference.dependence import FEW_CLUSTERS
from .._core.inference.steps import evaluate
from .._estimands.flags import flag_notes, flags
from .._estimands.functionals import Functionals, unused
from .._messages import check_alpha, quoted
from .._report.plots.canvas import level
from .._report.plots.estimates import chosen, plot_methods
from .._report.presented import Flagged
from .._report.tables import Report, sections
from .._types import Array, Axes, Interval, Names
from .._views.plots import scale_of

METHODS = {
    "estimate": "This fit",
    "goodman": "Goodman",
    "neighborhood": "Neighborhood",
    "homogeneous": "Homogeneous units",
}


class Baselines(Flagged):
    """Estimates by several methods, from `Estimates.baselines`."""

    def __init__(self, estimates: Functionals, threshold: float, alpha: float) -> None:
        if not 0.5 <= threshold <= 1:
            raise ValueError(f"homogeneous must be a share from 0.5 to 1, not {threshold!r}.")
        check_alpha(alpha)
        data, regions = estimates.data, estimates.regions
        homogeneous, each = data.design.shares >= threshold - 1e-12, data.outcomes[:, :, None]
        self._goodman, self._homogeneous = (
            Simple.goodman(estimates),
            Simple.homogeneous(estimates, homogeneous),
        )
        counts = np.broadcast_to(regions.sums(1 * homogeneous)[:, None], estimates.shape).ravel()
        involved = np.split(estimates.jacobian.indices, estimates.jacobian.indptr[1:-1])
        lower, upper = estimates.bounds
        self._estimates, self._threshold, self._alpha = estimates, threshold, alpha
        self._frame = estimates.keys.frame(
            estimate=estimates.values,
            goodman=estimates.evaluate(self._goodman.means),
            neighborhood=estimates.evaluate(regions.means(each, data.people)),
            homogeneous=estimates.evaluate(self._homogeneous.means),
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
                ``goodman_`` and ``homogeneous_``. The neighborhood model has no interval.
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
        for method, name in METHODS.items():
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
            f"at least {self._threshold:.0%} of the people. min and max need no assumption.",
            f"Under the estimates are their {level(self._alpha)} intervals. Those of the simpler "
            "methods allow for sampling error alone, and the neighborhood model has none.",
        ]
        for method in ("goodman", "homogeneous"):
            if (outside := self._impossible(method)).any():
                labels = quoted(frame.index[outside], 6)
                notes.append(f"{METHODS[method]}: outside the bounds for {labels}.")
        names = {"goodman": "Goodman", "homogeneous_units": "units", "lower": "min", "upper": "max"}
        unbounded = [end for end in ("lower", "upper") if np.isinf(frame[end]).all()]
        beneath = {
            words: pd.DataFrame({name: ends[side] for name, ends in self._intervals.items()})
            for side, words in enumerate((f"{level(self._alpha)} from", "to"))
        }
        shown = sections(frame.drop(columns=unbounded), names, beneath)
        return Report("Comparison with Simpler Methods", [], shown, notes)


CHUNK = 2_000_000  # cells of influence values


@dataclass(frozen=True)
class Simple:
    """An estimator whose means are weighted sums of their own region's outcomes."""

    estimates: Functionals
    weights: Array  # units × groups; NaN throughout a region that gives the group no mean
    residuals: Array  # units × outcomes × groups, as if the unit were left out
    parameters: int

    @classmethod
    def goodman(cls, estimates: Functionals) -> "Simple":
        data, regions = estimates.data, estimates.regions
        shares, fitted = data.design.shares, np.zeros(data.outcomes.shape)
        weights = np.zeros(shares.shape)
        for units in map(regions.members, range(regions.count)):
            root = np.sqrt(data.design.weights[units, None])
            scaled, present = root * shares[units], shares[units].any(axis=0)
            own = root * np.linalg.pinv(scaled, 1e-15 * max(scaled.shape)).T
            fitted[units] = shares[units] @ (own.T @ data.outcomes[units])
            is_determined = round((own * shares[units]).sum()) == present.sum()
            weights[units] = np.where(present & is_determined, own, np.nan)
        leverage = np.nansum(weights * shares, axis=1)[:, None, None]
        residuals = _left_out((data.outcomes - fitted)[:, :, None], leverage)
        return cls(estimates, weights, residuals, shares.shape[1])

    @classmethod
    def homogeneous(cls, estimates: Functionals, homogeneous: Array) -> "Simple":
        data, regions = estimates.data, estimates.regions
        people, each = data.sizes[:, None] * homogeneous, data.outcomes[:, :, None]
        totals = regions.sums(people)
        weights = people / np.where(totals > 0, totals, np.nan)[regions.codes]
        residuals = each - regions.means(each, people)[regions.codes]
        return cls(estimates, weights, _left_out(residuals, weights[:, None]), 1)

    @cached_property
    def means(self) -> Array:
        outcomes = self.estimates.data.outcomes
        return self.estimates.regions.sums(outcomes[:, :, None] * self.weights[:, None])

    def interval(self, alpha: float) -> Interval:
        """HC3 errors, with the fit's dependence between units, and t quantiles."""
        from scipy.special import stdtrit

        values, jacobian = evaluate(self.estimates.steps, self.means)
        dependence = self.estimates.fit.dependence
        weights = np.broadcast_to(self.weights[:, None], (len(self.weights), *self.means.shape[1:]))
        moved = np.where(weights == 0, 0, weights * self.residuals)
        influence = sparse.csc_matrix(self._spread(moved) @ jacobian.T)
        used = sparse.csc_matrix(self._spread(1.0 * (weights != 0)) @ abs(jacobian).T)
        variance = np.asarray(influence.power(2).sum(axis=0)).ravel()
        # A contrast of two means has no more degrees of freedom than the one with fewer units.
        counts = self.estimates.regions.sums(1.0 * (weights != 0)).ravel()
        involved = np.split(jacobian.indices, jacobian.indptr[1:-1])
        df = np.array([min(counts[at], default=0) - self.parameters for at in involved])
        step = max(1, CHUNK // len(weights))
        region = [at[0] // self.means[0].size if len(at) else 0 for at in involved]
        is_thin, clusters = dependence.thin(self.estimates.regions)[region], dependence.clusters
        for start in range(0, len(values) if dependence.name else 0, step):
            own, most = slice(start, start + step), np.array(dependence.df(np.inf))
            if clusters is not None:
                seen = (clusters.sums(used[:, own].toarray()) > 0).sum(axis=0)
                is_thin[own] |= seen < min(FEW_CLUSTERS, clusters.count)
                most = np.where(is_thin[own], most, seen - 1)
            terms = dependence.terms(len(weights) * influence[:, own].toarray())
            # Influence values cancel within too few clusters, so their own variance is added.
            variance[own] *= is_thin[own]
            variance[own] += (terms * dependence.linked(terms)).sum(axis=0)
            df[own] = np.minimum(df[own], most)
        reach = stdtrit(np.where(df >= 1, df, np.nan), 1 - alpha / 2) * np.sqrt(variance)
        return values - reach, values + reach

    def _spread(self, values: Array) -> sparse.csr_matrix:
        """Units × all the regions' means, from each unit's values for those of its own."""
        codes, cells = self.estimates.regions.codes, values[0].size
        units = np.flatnonzero(codes >= 0)
        places = np.repeat(units, cells), (codes[units, None] * cells + np.arange(cells)).ravel()
        return sparse.csr_matrix((values[units].ravel(), places), (len(codes), self.means.size))


def _left_out(residuals: Array, leverage: Array) -> Array:
    """NaN for a unit that decides its own fitted value, and so shows no error."""
    slack = np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
    return residuals / slack
