"""Estimates and intervals for every group in every unit."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.confounding import Pieces
from .._design.frames import align
from .._options import check_alpha, check_choice
from .._report.presented import Presented
from .._report.tables import Report, sections
from ..errors import DataError, _warn
from .bounds import local_bounds, unit_keys
from .contrasts import read_contrast
from .derived import conditional_step
from .functionals import Functionals, Step
from .local_model import LocalModel, read_cov


def local_estimates(whole: Functionals, alpha: float, interval: str, cov: Any) -> "LocalEstimates":
    check_alpha(alpha)
    check_choice("interval", interval, ("unimodal", "chebyshev", "normal"))
    model = LocalModel(whole, read_cov(cov, whole.data.group_names))
    local = LocalEstimates(model, whole, alpha, interval)
    if isinstance(model.cov, str) and model.cov == "paper":
        _warn_if_collapsed(local._columns, whole.fit.residuals)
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


def half_width(alpha: float, interval: str) -> float:
    """In standard deviations."""
    from scipy.special import ndtri

    if interval == "normal":
        return float(-ndtri(alpha / 2))
    if interval == "chebyshev":
        return alpha**-0.5
    # Vysochanskij–Petunin, which has a second branch for intervals this narrow.
    return 2 / (3 * alpha**0.5) if alpha <= 1 / 6 else 2 / (3 * alpha + 1) ** 0.5


def _linear_columns(model: LocalModel, cells: Functionals) -> dict[str, np.ndarray]:
    if not cells.is_linear:
        raise ValueError("Contrasts of conditional shares are not available for single units.")
    data, shape = cells.data, cells.base.shape
    offset, jacobian = cells.evaluate(np.zeros(shape))
    weights = jacobian.toarray()
    lower, upper = local_bounds(data, Step(jacobian, offset) if cells.steps else None)
    estimate = model.tables.reshape(len(lower), -1) @ weights.T + offset
    pieces = Pieces.of(weights.reshape(-1, *shape))
    spreads = np.empty((len(lower), len(pieces.owner)))
    distinct, which = np.unique(pieces.outcomes, axis=1, return_inverse=True)
    for number, outcomes in enumerate(distinct.T):
        groups = pieces.groups[:, which.ravel() == number]
        variances = (model.remaining(outcomes) @ groups * groups).sum(axis=1)
        spreads[:, which.ravel() == number] = np.sqrt(np.maximum(variances, 0))
    involved = weights.reshape(-1, *shape[1:]).any(axis=1)
    absent = np.isnan(lower)
    return {
        "size": data.people @ involved.T,
        # Clipping only removes rounding error, which a tiny share magnifies in the bounds.
        "estimate": np.where(absent, np.nan, estimate.clip(lower, upper)),
        "std_err": np.where(absent, np.nan, pieces.total(spreads)),
        "bound_lower": lower,
        "bound_upper": upper,
    }


def _conditional_columns(model: LocalModel, cells: Functionals) -> dict[str, np.ndarray]:
    """part / (part + others), allowing for the two to err in opposite directions."""
    step, whole = cells.steps[-1], model.whole
    part, others = (
        _linear_columns(model, whole.then(Step(matrix), cells.keys, "contrast"))
        for matrix in (step.matrix, step.divisor - step.matrix)
    )

    def share(top: np.ndarray, rest: np.ndarray, otherwise: float) -> np.ndarray:
        nobody = top + rest < 1e-9
        return np.where(nobody, otherwise, top / np.where(nobody, 1, top + rest)).clip(0, 1)

    estimate = share(part["estimate"], others["estimate"], np.nan)
    spread = (1 - estimate) * part["std_err"] + estimate * others["std_err"]
    return {
        "size": part["size"] * (part["estimate"] + others["estimate"]),
        "estimate": estimate,
        "std_err": spread / np.maximum(part["estimate"] + others["estimate"], 1e-9),
        "bound_lower": share(part["bound_lower"], others["bound_upper"], 0),
        "bound_upper": share(part["bound_upper"], others["bound_lower"], 1),
    }


class LocalEstimates(Presented):
    """Estimates for each unit, from `Results.local`. A group with nobody in a unit has NaN."""

    def __init__(
        self,
        model: LocalModel,
        cells: Functionals,
        alpha: float,
        interval: str,
        columns: dict[str, np.ndarray] | None = None,
    ) -> None:
        self._model, self._cells, self._alpha, self._interval = model, cells, alpha, interval
        self._columns = columns or _linear_columns(model, cells)

    @cached_property
    def _labels(self) -> list[str]:
        return self._cells.keys.labels

    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """A row for each unit, outcome and group; ``unit`` is the data's index label.

        The other columns are ``size`` (the group's people there), ``estimate``, ``std_err``,
        ``ci_lower``, ``ci_upper``, and the unit's own bounds ``bound_lower`` and ``bound_upper``.
        """
        values = {name: column.ravel() for name, column in self._values(alpha).items()}
        return pd.DataFrame({**unit_keys(self._cells.data, self._cells.keys), **values})

    def wide(self, column: str = "estimate") -> pd.DataFrame:
        """One column of `summary_frame` on the data's index, ready for ``data.join``."""
        values = self._values(None)
        check_choice("column", column, list(values))
        names = [f"{label}_{column}" for label in self._labels]
        return pd.DataFrame(values[column], self._cells.data.index, names, copy=True)

    def contrast(self, spec: Any) -> "LocalEstimates":
        """Differences within each unit, written as for `Estimates.contrast`."""
        cells = self._cells.then(*read_contrast(spec, self._cells.keys), "contrast")
        return LocalEstimates(self._model, cells, self._alpha, self._interval)

    def conditional(self, exclude: Any) -> "LocalEstimates":
        """Shares among those outside the excluded outcomes; NaN where there seem to be none."""
        cells = self._cells.then(*conditional_step(self._cells, exclude), "conditional")
        columns = _conditional_columns(self._model, cells)
        return LocalEstimates(self._model, cells, self._alpha, self._interval, columns)

    def contains(self, values: Any) -> pd.Series | pd.DataFrame:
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

    def plot(self, ax: Any = None, *, estimate: str | None = None) -> Any:
        """Draw one estimate's intervals and bounds across units; by default the first label."""
        from .._report.fit_plots import plot_local

        label = self._labels[0] if estimate is None else estimate
        check_choice("estimate", label, self._labels)
        at = self._labels.index(label)
        return plot_local(
            {k: v[:, at] for k, v in self._values(None).items()}, label, self._alpha, ax
        )

    def _points(self, values: Any) -> np.ndarray:
        index, labels = self._cells.data.index, self._labels
        if isinstance(values, dict | pd.Series) and set(labels) <= set(values.keys()):
            values = [values[label] for label in labels]
        if isinstance(values, pd.DataFrame):
            values = align(
                values[labels] if set(labels) <= set(values) else values, index, "values"
            )
        try:
            return np.broadcast_to(np.asarray(values, dtype=float), (len(index), len(labels)))
        except ValueError:
            raise DataError(
                f"values must have {len(labels)} columns, and one row or {len(index):,}."
            ) from None

    def _values(self, alpha: float | None) -> dict[str, np.ndarray]:
        alpha = self._alpha if alpha is None else alpha
        check_alpha(alpha)
        size, estimate, std_err, lower, upper = self._columns.values()
        reach = half_width(alpha, self._interval) * std_err
        ends = {
            "ci_lower": np.maximum(estimate - reach, lower),
            "ci_upper": np.minimum(estimate + reach, upper),
        }
        leading = {"size": size, "estimate": estimate, "std_err": std_err}
        return {**leading, **ends, "bound_lower": lower, "bound_upper": upper}

    def _report(self) -> Report:
        values = self._values(None)
        present = ~np.isnan(values["estimate"])
        frame = self._cells.keys.frame().assign(units=present.sum(axis=0))
        quantiles = pd.DataFrame(values["estimate"]).quantile([0.1, 0.5, 0.9]).to_numpy()
        frame["lower"], frame["estimate"], frame["upper"] = quantiles
        for kind in ("ci", "bound"):
            widths = pd.DataFrame(values[f"{kind}_upper"] - values[f"{kind}_lower"])
            frame[f"{kind}_width"] = widths.mean().to_numpy()
        names = {"lower": "10%", "estimate": "median", "upper": "90%", "ci_width": "CI width"}
        notes = [
            "The table gives percentiles of the units' estimates, and mean widths of their "
            "intervals and bounds. summary_frame() and wide() have every unit.",
            "Each unit's estimates add up to its outcome. Intervals hold on average over units, "
            "assuming no confounding, and are cut to the unit's bounds.",
        ]
        if not present.all():
            notes.append(f"{(~present).sum():,} estimates are NaN: the group has nobody there.")
        facts = [("Level", f"{100 * (1 - self._alpha):g}%"), ("Intervals", self._interval)]
        return Report("Local Estimates", facts, sections(frame, names), notes)
