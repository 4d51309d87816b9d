"""Measuring observed covariates on the scale of the sensitivity analysis, by leaving them out."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from .._core.debiasing.omitted_variables import Pieces, multiplier
from .._core.regression.fitted import Regression
from .._core.regression.ridge import Ridge, fit_ridge
from .._design.formula.basis import build_basis, term_name
from .._estimands.flags import flag_notes, flags
from .._estimands.functionals import Functionals
from .._estimands.robustness import bias_scale, contours, influence_of, proportion
from .._estimators.debiased import Debiased
from .._messages import Caution, Log, quoted
from .._report.layout import Report
from .._report.plots.confounding import plot_contours
from .._report.presented import Presented
from .._report.tables import sections
from .._runtime import SERIAL, Runtime
from .._types import (
    Axes,
    Covariates,
    Numbers,
)
from ..errors import _EVALUATE, FormulaError

NEGLIGIBLE = 1e-9


class Benchmark(Presented):
    """Observed covariates as yardsticks for a confounder, from `Estimates.benchmark`."""

    def __init__(
        self,
        estimates: Functionals,
        covariates: Covariates | None,
        multiple: float,
        rho: float,
        runtime: Runtime,
    ) -> None:
        scale = bias_scale(estimates)
        if not (isinstance(multiple, Real | float) and 0 < float(multiple) < np.inf):
            raise ValueError(f"multiple must be a positive number, not {multiple!r}.")
        self._estimates, self._multiple = estimates, float(multiple)
        self._rho = proportion("rho", rho)
        sets = _covariate_sets(covariates, list(estimates.data.variables))
        long = _refitted(estimates, estimates.fit.regression.ridge)
        batches = [(b.regions, Pieces.of(b.jacobian)) for b in influence_of(long).batches("")]
        regions, pieces = map(list, zip(*batches))
        reference = _moments(long, regions, pieces)
        tasks = ((long, names, regions, pieces, reference) for names in sets.values())
        compared = list(runtime.map(_compare, tasks, len(sets), "Benchmarks"))
        columns = {name: np.concatenate([c[name] for c in compared]) for name in compared[0]}
        scale = np.tile(scale, len(sets))
        self._keys = estimates.keys.take(np.tile(np.arange(len(estimates.values)), len(sets)))
        self._frame = self._keys.frame(**_judged(columns, scale, self._multiple, self._rho))
        names = np.repeat(list(sets), len(estimates.values)).astype(object)
        self._frame.insert(0, "covariate", names)

    def summary_frame(self) -> pd.DataFrame:
        """A row for each covariate and estimate.

        ``r2_outcome``, ``r2_riesz`` and ``rho`` are the covariate's own. ``change`` is the
        estimate without it less the estimate with it. ``bias_bound`` is for a confounder
        ``multiple`` times as strong, and ``reason`` explains any value that is not ordinary.
        """
        return self._frame.copy()

    def plot(
        self,
        ax: Axes | None = None,
        *,
        estimate: str | None = None,
        null: Numbers | None = None,
        limit: float | None = None,
    ) -> Axes:
        """Draw the benchmarks on contours of the bias bound; see `Sensitivity.plot`."""
        one = contours(self._estimates, estimate, self._rho, null)
        return plot_contours(one, self._points(), limit, ax)

    def _points(self) -> pd.DataFrame:
        frame, times = self._frame, self._multiple
        names = frame["covariate"] if times == 1 else f"{times:g}× " + frame["covariate"]
        strengths = frame[["r2_outcome", "r2_riesz"]] * times
        return strengths.assign(name=names, label=self._keys.labels)

    def _report(self) -> Report:
        frame = self._frame
        reasons = [reason for reason in frame["reason"].unique() if reason]
        marks = {reason: chr(ord("a") + at) for at, reason in enumerate(reasons)}
        own = flags(self._estimates)
        shown = frame.drop(columns="reason").assign(flag=np.resize(own, len(frame)))
        if reasons:
            shown[""] = [f"({marks[reason]})" if reason else "" for reason in frame["reason"]]
        strong = "as strong as" if self._multiple == 1 else f"{self._multiple:g} times as strong as"
        notes = [
            *flag_notes(self._estimates.keys.labels, own),
            "change is what leaving the covariate out does to the estimate. The bias bound is for "
            f"an omitted variable {strong} that covariate, with rho = {self._rho:g}.",
            "Benchmarks are yardsticks: nothing guarantees that what is unobserved is no stronger.",
            *(f"({mark}) {reason}." for reason, mark in marks.items()),
        ]
        if self._estimates.fit.regression.ridge.ignores_covariates:
            notes.append(
                Caution(
                    "The penalty has all but removed the covariates, so the strengths are near 0 "
                    "whatever the truth. They are no guide to a confounder."
                )
            )
        if not self._estimates.fit.regression.is_plain:
            notes.append("Strengths are measured on the plain ridge regression.")
        names = {"r2_outcome": "r2_outcome", "r2_riesz": "r2_riesz"}
        return Report("Benchmarks for Confounding", [], sections(shown, names), notes)


def _covariate_sets(covariates: Covariates | None, known: list[str]) -> dict[str, list[str]]:
    if not known:
        raise ValueError(
            "The model has no covariates to benchmark. Add some after | in the formula."
        )
    if not isinstance(covariates, Mapping):
        listed = [covariates] if isinstance(covariates, str) else covariates
        covariates = {
            name if isinstance(name, str) else " + ".join(name): name
            for name in (known if listed is None else listed)
        }
    sets = {str(k): [v] if isinstance(v, str) else list(v) for k, v in covariates.items()}
    unknown = [name for names in sets.values() for name in names if name not in known]
    if unknown or not sets or not all(sets.values()):
        raise FormulaError(
            f"Cannot benchmark {quoted(unknown) or 'an empty set'}: name columns that the "
            f"covariates use ({quoted(known, 20)})."
        )
    return sets


def _refitted(estimates: Functionals, ridge: Ridge) -> Functionals:
    data = estimates.data
    return estimates.of_fit(Debiased(data, SERIAL, Regression(ridge, data.people, data.outcomes)))


def _without(estimates: Functionals, names: list[str]) -> Functionals:
    data, ridge = estimates.data, estimates.fit.regression.ridge
    design = ridge.design
    positions = {term_name(b.term): at for b, at in zip(data.basis.blocks, data.basis.positions())}
    terms = data.basis.terms_without(names)
    rebuilt = [term for term in terms if term_name(term) not in positions]
    kept = np.concatenate([[0], *(positions.get(term_name(t), []) for t in terms)]).astype(int)
    _, added = build_basis(
        rebuilt, data.variables, data.index, design.weights, design.groups, Log()
    )
    short = design.with_terms(kept, added)
    products = None if rebuilt else ridge.products_of(kept, short)
    return _refitted(
        estimates, fit_ridge(short, data.outcomes, ridge.solver.penalty, SERIAL, products)
    )


def _moments(
    estimates: Functionals, regions: list[np.ndarray], pieces: list[Pieces]
) -> list[tuple[np.ndarray, np.ndarray]]:
    fit = estimates.fit.regression
    return [
        (
            part.residual_squares(fit).mean(axis=0),
            part.nu_squared(fit, fit.representers(estimates.regions, chosen)),
        )
        for chosen, part in zip(regions, pieces)
    ]


def _compare(
    long: Functionals,
    names: list[str],
    regions: list[np.ndarray],
    pieces: list[Pieces],
    reference: list[tuple[np.ndarray, np.ndarray]],
) -> dict[str, np.ndarray]:
    try:
        short = _without(long, names)
    except ValueError as error:
        if str(error).endswith(_EVALUATE):  # no fault of the refit's
            raise
        missing = dict.fromkeys(("outcome", "riesz", "joint", "change"), np.nan * long.values)
        return {**missing, "failure": np.full(len(long.values), f"the refit failed: {error}")}
    gains = []
    for part, (sigma, nu), (short_sigma, short_nu) in zip(
        pieces, reference, _moments(short, regions, pieces)
    ):
        with np.errstate(divide="ignore", invalid="ignore"):
            joint = np.sqrt(np.maximum(short_sigma - sigma, 0) * np.maximum(nu - short_nu, 0))
            outcome, riesz = short_sigma / sigma - 1, nu / short_nu - 1
            gains.append([part.largest(outcome), part.largest(riesz), part.total(joint)])
    return {
        **dict(zip(("outcome", "riesz", "joint"), np.hstack(gains))),
        "change": short.values - long.values,
        "failure": np.full(len(long.values), ""),
    }


def _judged(
    measured: dict[str, np.ndarray], scale: np.ndarray, multiple: float, assumed_rho: float
) -> dict[str, np.ndarray]:
    outcome = np.maximum(measured["outcome"], 0)
    riesz = np.where(measured["riesz"] < -NEGLIGIBLE, np.nan, np.maximum(measured["riesz"], 0))
    gained = (outcome > NEGLIGIBLE) & (riesz > NEGLIGIBLE)
    rho = measured["change"] / np.where(gained & (measured["joint"] > 0), measured["joint"], np.nan)
    capped = np.minimum(multiple * np.array([outcome, riesz]), 1)
    with np.errstate(invalid="ignore"):
        formula = scale * multiplier(capped[0], capped[1], assumed_rho)
    # The strengths are estimates, and a covariate is at least as strong as its own effect shows.
    seen = multiple * assumed_rho * np.abs(measured["change"])
    bound = np.where(measured["failure"] != "", np.inf, np.fmax(formula, seen))
    faults = [
        (np.isnan(scale + measured["outcome"]), "the estimate or its error is undefined"),
        (np.isnan(riesz), "r2_riesz cannot be estimated, so the bound is from the change alone"),
        (np.isinf(bound), "no finite bound: a confounder this strong could fix the groups' makeup"),
        (
            seen > formula * (1 + 1e-9),
            "its strengths understate it, so the bound is from the change",
        ),
        (multiple * outcome > 1, "r2_outcome exceeds 1, so the bound takes it as 1"),
        (
            outcome <= NEGLIGIBLE,
            "it explains no more of the outcome than noise, so rho is undefined",
        ),
        (riesz <= NEGLIGIBLE, "it leaves the representer unchanged, so rho is undefined"),
        (np.abs(rho) > 1, "rho is estimated beyond 1 in size, and is shown as 1"),
    ]
    reason = np.select([flag for flag, _ in faults], [text for _, text in faults], default="")
    return {
        "r2_outcome": outcome,
        "r2_riesz": riesz,
        "rho": np.clip(rho, -1, 1),
        "change": measured["change"],
        "bias_bound": bound,
        "reason": np.where(measured["failure"] != "", measured["failure"], reason).astype(object),
    }
