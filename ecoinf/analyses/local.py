"""Estimates and intervals for every group in every unit."""

from typing import Any

import numpy as np
import pandas as pd

from .._design.reading.frames import align, as_table
from .._estimands.bounds import local_bounds
from .._estimands.contrasts import read_contrast
from .._estimands.derived import conditional_step
from .._estimands.functionals import Functionals
from .._estimators.base.fit import Ability, Cov, LocalModel
from .._estimators.base.local import read_cov
from .._messages import check_alpha, check_choice
from .._names import require
from .._report.layout import Report
from .._report.plots.maps import Geometry, MapLook
from .._report.plots.units import plot_local
from .._report.presented import Presented
from .._report.tables import Heading, sections
from .._types import Array, Axes, Contrast, Frame, Names, Numbers
from .._views.maps import map_of_units
from .._views.plots import extrapolated, scale_of
from ..errors import DataError, _warn
from .bounds import unit_keys


def local_estimates(whole: Functionals, alpha: float, interval: str, cov: Cov) -> "LocalEstimates":
    check_alpha(alpha)
    check_choice("interval", interval, ("unimodal", "chebyshev", "normal"))
    model = whole.fit.local(read_cov(cov, whole.data.group_names))
    local = LocalEstimates(model, whole, alpha, interval)
    if isinstance(cov, str) and cov == "paper":
        _warn_if_collapsed(local._columns, whole.fit.regression.residuals)
    return local


def _warn_if_collapsed(columns: dict[str, np.ndarray], residuals: np.ndarray) -> None:
    """A singular Σ leaves no variance once the outcome is known, which passes for certainty."""
    tiny = 1e-5 * residuals.std()
    room = columns["bound_upper"] - columns["bound_lower"] > 1e3 * tiny
    collapsed = (room & (columns["std_err"] < tiny)).sum()
    if collapsed > 0.01 * room.sum():
        _warn(
            f"With cov='paper', {collapsed:,} of {room.sum():,} intervals have no width because "
            "the estimated covariance is singular, not because the values are known. "
            "Use cov='auto'."
        )


def _sizes(model: LocalModel, cells: Functionals) -> Array:
    """The people whom each estimate is about."""
    people = cells.data.people
    if cells.is_linear:
        return people @ cells.jacobian.toarray().reshape(-1, *cells.shape[1:]).any(axis=1).T
    counts = (model.tables * people[:, None]).reshape(len(people), -1)
    divisor = next(step.divisor for step in cells.steps if step.divisor is not None)
    sizes = counts @ divisor.T
    for step in cells.steps[1:]:
        sizes = sizes @ (step.matrix != 0).T
    return sizes


class LocalEstimates(Presented):
    """Estimates for each unit, from `Results.local`. A group with nobody in a unit has NaN."""

    def __init__(self, model: LocalModel, cells: Functionals, alpha: float, interval: str) -> None:
        self._model, self._cells, self._alpha, self._interval = model, cells, alpha, interval
        self._labels, self._columns = cells.keys.labels, self._at_level(alpha)

    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """A row for each unit, outcome and group; ``unit`` is the data's index label.

        The other columns are ``size`` (the group's people there), ``estimate``, ``std_err``,
        ``ci_lower``, ``ci_upper``, and the unit's own bounds ``bound_lower`` and ``bound_upper``.
        """
        columns = self._columns if alpha is None else self._at_level(alpha)
        values = {name: column.ravel() for name, column in columns.items()}
        return pd.DataFrame({**unit_keys(self._cells.data, self._cells.keys), **values})

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The intervals in columns 0 and 1, indexed by unit and label."""
        frame = self.summary_frame(alpha)
        labels = np.tile(np.array(self._labels, object), len(self._cells.data.index))
        index = pd.MultiIndex.from_arrays([frame["unit"], labels], names=["unit", "label"])
        return pd.DataFrame(frame[["ci_lower", "ci_upper"]].to_numpy(), index)

    def wide(self, column: str = "estimate") -> pd.DataFrame:
        """One column of `summary_frame` on the data's index, ready for ``data.join``."""
        values = self._columns
        check_choice("column", column, list(values))
        names = [f"{label}_{column}" for label in self._labels]
        return pd.DataFrame(values[column], self._cells.data.index, names, copy=True)

    def contrast(self, spec: Contrast) -> "LocalEstimates":
        """Differences within each unit, written as for `Estimates.contrast`."""
        cells = self._cells.then(*read_contrast(spec, self._cells.keys), "contrast")
        return self._passed_on(LocalEstimates(self._model, cells, self._alpha, self._interval))

    def conditional(self, exclude: Names | None = None) -> "LocalEstimates":
        """Shares among those outside the excluded outcomes; NaN where there seem to be none."""
        cells = self._cells.then(*conditional_step(self._cells, exclude), "conditional")
        return self._passed_on(LocalEstimates(self._model, cells, self._alpha, self._interval))

    def contains(self, values: Numbers | Frame) -> pd.Series | pd.DataFrame:
        """Whether each unit's joint confidence region holds a point, for each outcome.

        The region is the ellipsoid of the multivariate Chebyshev inequality (or of the χ²
        distribution, with ``interval="normal"``), within the values that the unit allows.

        Args:
            values: One value for each estimate, in the order of ``params``: a single row for
                all the units, or a row for each. Groups with nobody in a unit are ignored.
        """
        from scipy.special import chdtri

        if self._cells.steps:
            raise ValueError("The joint region is for the groups' means, not for contrasts.")
        data, tables = self._cells.data, self._model.tables
        shares = data.design.shares
        present = shares > 0
        points = np.where(present[:, None], self._points(values).reshape(tables.shape), tables)
        slack = 1e-6 * np.abs(data.outcomes).max(axis=0)
        inside = np.abs(np.einsum("gkj,gj->gk", points, shares) - data.outcomes) <= slack
        inside &= (np.abs(points - points.clip(*data.limits)) <= slack[:, None]).all(axis=2)
        free = np.maximum(present.sum(axis=1) - 1, 1)
        radius = chdtri(free, self._alpha) if self._interval == "normal" else free / self._alpha
        for k, outcome in enumerate(np.eye(tables.shape[1])):
            covariance = self._model.remaining(outcome) * (present[:, :, None] & present[:, None])
            eigenvalues, vectors = np.linalg.eigh(covariance)
            along = np.einsum("gj,gji->gi", points[:, k] - tables[:, k], vectors)
            # A direction with no variance admits no movement, beyond rounding.
            inside[:, k] &= (along**2 / np.maximum(eigenvalues, 100 * slack[k] ** 2 + 1e-300)).sum(
                1
            ) <= radius
        frame = pd.DataFrame(inside, data.index, data.outcome_names)
        return frame if frame.shape[1] > 1 else frame.iloc[:, 0]

    def plot(self, ax: Axes | None = None, *, estimate: str | None = None) -> Axes:
        """Draw one estimate's intervals and bounds across units; by default the first label."""
        label = self._labels[0] if estimate is None else estimate
        label = require("estimate", label, self._labels)
        at = self._labels.index(label)
        columns = {name: values[:, at] for name, values in self._columns.items()}
        scale, flagged = scale_of(self._cells, None), bool(extrapolated(self._cells)[at])
        return plot_local(columns, label, scale, flagged, self._alpha, ax)

    def plot_map(
        self,
        geometry: Geometry,
        group: str | None = None,
        outcome: str | None = None,
        ax: Axes | None = None,
        *,
        widest: float | None = None,
        cmap: Any = None,
        title: str | None = None,
    ) -> Axes:
        """Map the units' estimates, as `Estimates.plot_map` maps areas'.

        ``geometry`` is indexed like the data. It may leave out the rows that the fit dropped.
        """
        look = MapLook(widest, cmap, title)
        return map_of_units(self._cells, self._columns, geometry, (outcome, group), look, ax)

    def _points(self, values: Numbers | Frame) -> np.ndarray:
        index, labels = self._cells.data.index, self._labels
        if isinstance(values, dict | pd.Series) and set(labels) <= set(values.keys()):
            values = [values[label] for label in labels]
        if isinstance(table := as_table(values), pd.DataFrame):
            table = table[labels] if set(labels) <= set(table) else table
            values = align(table, index, "values") if isinstance(values, pd.DataFrame) else table
        try:
            return np.broadcast_to(np.asarray(values, dtype=float), (len(index), len(labels)))
        except ValueError:
            raise DataError(
                f"values must have {len(labels)} columns, and one row or {len(index):,}."
            ) from None

    def _at_level(self, alpha: float) -> dict[str, Array]:
        check_alpha(alpha)
        estimate, std_err, *ends = self._model.summary(self._cells.steps, alpha, self._interval)
        lower, upper = local_bounds(self._cells.data, self._cells.steps)
        return {
            "size": _sizes(self._model, self._cells),
            # Clipping only removes rounding error, which a tiny share magnifies in the bounds.
            "estimate": estimate.clip(lower, upper),
            "std_err": np.where(np.isnan(lower), np.nan, std_err),
            "ci_lower": ends[0].clip(lower, upper),
            "ci_upper": ends[1].clip(lower, upper),
            "bound_lower": lower,
            "bound_upper": upper,
        }

    def _report(self) -> Report:
        values = self._columns
        present = ~np.isnan(values["estimate"])
        frame = self._cells.keys.frame().assign(units=present.sum(axis=0))
        quantiles = pd.DataFrame(values["estimate"]).quantile([0.1, 0.5, 0.9]).to_numpy()
        frame["lower"], frame["estimate"], frame["upper"] = quantiles
        for kind in ("ci", "bound"):
            widths = pd.DataFrame(values[f"{kind}_upper"] - values[f"{kind}_lower"])
            frame[f"{kind}_width"] = widths.mean().to_numpy()
        percentiles = {"lower": "10th", "estimate": "50th", "upper": "90th"}
        names: dict[str, Heading] = {c: ("percentile of units", n) for c, n in percentiles.items()}
        names |= {"ci_width": ("mean width", "interval"), "bound_width": ("mean width", "bounds")}
        fit = self._cells.fit
        drawn = Ability.DRAWS in fit.abilities
        sense = "allow for" if Ability.CONFOUNDING in fit.abilities else "assume no"
        notes = [
            "The table describes the units' estimates; summary_frame() and wide() have each one. "
            f"{fit.note_on_units}",
            f"Intervals hold on average over units, and {sense} confounding. They stay within "
            "each unit's Duncan-Davis bounds.",
        ]
        if not present.all():
            notes.append(f"{(~present).sum():,} estimates are NaN: the group has nobody there.")
        kind = "quantiles" if drawn else self._interval
        facts = [("Level", f"{100 * (1 - self._alpha):g}%"), ("Intervals", kind)]
        return Report("Local Estimates", facts, sections(frame, names), notes)
