"""Bounds on the bias from a confounder of a given strength, and the strength for a given bias."""

import numpy as np
import pandas as pd

from .._core.debiasing.omitted_variables import multiplier
from .._estimands.flags import flag_notes, flags
from .._estimands.functionals import Functionals
from .._estimands.robustness import contours, exposure, influence_of, per_estimate, proportions
from .._messages import check_alpha
from .._report.layout import Report
from .._report.plots.confounding import plot_contours
from .._report.presented import Presented
from .._report.tables import interval_names, sections
from .._types import Axes, Numbers
from .benchmark import Benchmark

DEFAULT_STRENGTHS = (0.01, 0.05, 0.1)


class Sensitivity(Presented):
    """Bias bounds with their confidence bounds, from `Estimates.sensitivity`."""

    def __init__(
        self,
        estimates: Functionals,
        r2_outcome: Numbers | None,
        r2_riesz: Numbers | None,
        rho: Numbers,
        bias: Numbers | None,
        alpha: float,
    ) -> None:
        check_alpha(alpha)
        self._estimates, self._alpha = estimates, alpha
        self._rho = proportions("rho", rho)
        self._solved = bias is not None
        outcome, riesz, correlation = _grid(r2_outcome, r2_riesz, self._rho, self._solved)
        self._exposure = found = exposure(estimates)
        if self._solved:
            with np.errstate(divide="ignore", invalid="ignore"):
                f = (per_estimate("bias", bias, estimates) / (correlation * found.scale)) ** 2
                if r2_outcome is None:
                    outcome = f * (1 - riesz) / riesz
                    outcome = np.where(outcome <= 1, outcome, np.nan)
                else:
                    riesz = f / (f + outcome)
                    riesz = np.where(riesz < 1, riesz, np.nan)
        shape = (len(correlation), len(found.scale))
        self._multiple = np.broadcast_to(multiplier(outcome, riesz, correlation), shape)
        parameters = {"r2_outcome": outcome, "r2_riesz": riesz, "rho": correlation}
        self._parameters = {k: np.broadcast_to(v, shape).T.ravel() for k, v in parameters.items()}

    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """A row for each estimate and each setting of the parameters.

        After the labels and parameters come ``estimate``, ``bias_bound``, the range ``lower`` to
        ``upper`` that it allows, and ``ci_lower`` and ``ci_upper``, which add sampling error.
        """
        estimates, found, multiple = self._estimates, self._exposure, self._multiple
        alpha = self._alpha if alpha is None else alpha
        check_alpha(alpha)
        quantile = influence_of(estimates).quantile(alpha)
        finite = np.where(np.isinf(multiple), 0, multiple)
        bound = np.where(np.isinf(multiple), np.inf, finite * found.scale)
        lower, upper = estimates.values - bound, estimates.values + bound
        columns = {
            "estimate": np.broadcast_to(estimates.values, bound.shape),
            "bias_bound": bound,
            "lower": lower,
            "upper": upper,
            "ci_lower": lower - quantile * found.std_err(-finite),
            "ci_upper": upper + quantile * found.std_err(finite),
        }
        keys = estimates.keys.take(np.repeat(np.arange(bound.shape[1]), len(bound)))
        frame = keys.frame(**self._parameters, **{k: v.T.ravel() for k, v in columns.items()})
        return frame.set_axis(keys.labels) if len(bound) == 1 else frame

    def plot(
        self,
        ax: Axes | None = None,
        *,
        estimate: str | None = None,
        benchmark: Benchmark | None = None,
        null: Numbers | None = None,
        limit: float | None = None,
    ) -> Axes:
        """Draw contours of the bias bound.

        Args:
            ax: The axes to draw on.
            estimate: The label of the estimate to show; by default the first.
            benchmark: Benchmarks of the same estimates, to mark as points.
            null: The value at which the conclusion changes. By default it is 0 for a contrast,
                1 for a ratio and the mean of everyone for a group's mean.
            limit: The largest strength on both axes.
        """
        points = None if benchmark is None else benchmark._points()
        rho = float(self._rho.max())
        return plot_contours(contours(self._estimates, estimate, rho, null), points, limit, ax)

    def _report(self) -> Report:
        reasons = flags(self._estimates)
        frame = self.summary_frame().assign(flag=np.repeat(reasons, len(self._multiple)))
        constant = [name for name in self._parameters if frame[name].nunique(dropna=False) == 1]
        facts = [(name, f"{frame[name].iloc[0]:.4g}") for name in constant]
        if len(constant) < 2:
            constant.append("bias_bound" if self._solved else "lower")
            constant += [] if self._solved else ["upper"]
        notes = [
            *flag_notes(self._estimates.keys.labels, reasons),
            "r2_outcome is the share of the outcome's unexplained variation that an omitted "
            "variable explains. r2_riesz is the same for the groups' makeup (strictly, the Riesz "
            "representer). rho = 1 is the worst case.",
            "Such a variable moves the estimate by at most the bias bound. The interval allows "
            "for that bias and for sampling error.",
        ]
        if self._solved and frame["bias_bound"].isna().any():
            notes.append("Where a strength is n/a, no value of it can produce the stated bias.")
        if not self._estimates.is_linear:
            notes.append("For ratios the bound is a linear approximation, good for small biases.")
        names = {**interval_names(self._alpha), "r2_outcome": "r2_outcome", "r2_riesz": "r2_riesz"}
        names |= {end: ("with that bias", end) for end in ("lower", "upper")}
        return Report(
            "Sensitivity to Confounding",
            facts,
            sections(frame.drop(columns=constant), names),
            notes,
        )


def _grid(
    r2_outcome: Numbers | None, r2_riesz: Numbers | None, rho: np.ndarray, solving: bool
) -> list[np.ndarray]:
    given = (r2_outcome is not None) + (r2_riesz is not None)
    if (given == 1) != solving:
        raise ValueError(
            "Give both r2_outcome and r2_riesz for a bias bound, or one of them with bias= to "
            "solve for the other."
        )
    if not given:
        strength, correlation = np.meshgrid(DEFAULT_STRENGTHS, rho, indexing="ij")
        return [values.reshape(-1, 1) for values in (strength, strength, correlation)]
    outcome = proportions("r2_outcome", 0 if r2_outcome is None else r2_outcome)
    riesz = proportions("r2_riesz", 0 if r2_riesz is None else r2_riesz)
    return [values.reshape(-1, 1) for values in np.meshgrid(outcome, riesz, rho, indexing="ij")]
