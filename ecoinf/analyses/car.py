"""The test of coarsening at random: is the outcome linear in the shares, given the covariates?"""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.debiasing.permutation import AddedTerms
from .._core.regression.ridge import fit_ridge
from .._core.tables.regions import Regions
from .._design.formula.bases import encode, unit_interval
from .._design.formula.bases.cosine import cosine_columns, ordered_terms
from .._estimands.functionals import Functionals
from .._memory import check_size
from .._messages import check_count
from .._report.layout import Report
from .._report.presented import Presented
from .._report.tables import section
from .._runtime import Runtime
from ..errors import DataError

SLIGHT = 1e-3  # of a typical eigenvalue
MOST_LEVELS = 5  # of a factor, largest first, that enter the added terms


def added_terms(
    whole: Functionals, k: int | None, undersmooth: float | str, runtime: Runtime
) -> AddedTerms:
    fit = whole.fit.regression
    design, ridge, clusters = fit.design, fit.ridge, fit.dependence.blocks
    is_factor = isinstance(undersmooth, Real) and 1 <= float(undersmooth) < np.inf
    if not is_factor and undersmooth != "auto":
        raise ValueError(
            f"undersmooth must be 'auto' or a factor of at least 1, not {undersmooth!r}."
        )
    independent = fit.df_inference
    default = int(np.clip(round(np.sqrt(independent) / 2), 2, 50))
    k = default if k is None else check_count("k", k, 1)
    if k > independent / 2:
        raise DataError(
            f"k={k} added terms are too many for {independent:.0f} degrees of freedom. Use at most "
            "half that many, or a smaller model."
        )
    check_size(design.units, 1, k, f"test_car(k={k})", k)
    solver = ridge.solver
    penalty = solver.penalty / (float(undersmooth) if is_factor else 2)
    if not is_factor and design.width <= design.units / 3:
        # What a penalty leaves unfitted can pass for curvature, and here it is not needed.
        penalty = min(penalty, SLIGHT * design.units / design.groups**2)
    if penalty != solver.penalty:
        solver = fit_ridge(design, fit.outcomes, penalty, runtime, ridge.products).solver
    if clusters is not None:
        clusters = Regions(clusters.codes[design.weights > 0], clusters.count)
    added = AddedTerms.of(solver, _share_terms(whole, k), clusters)
    if not added.df:
        raise DataError("The shares take too few distinct values for any curvature to be tested.")
    return added


def _share_terms(whole: Functionals, k: int) -> np.ndarray:
    """The first k cosine terms, in the shares and the covariates, that involve a share."""
    shares = whole.data.design.shares
    # The smallest group's share follows from the others; going by size ignores the formula's order.
    variables = list(shares.T[np.argsort(-shares.mean(axis=0))[:-1]].round(12))
    groups = len(variables)
    for _, values in sorted(whole.data.variables.items()):
        if values.dtype == object:
            levels = encode(values, {})
            variables += [
                1.0 * (levels.codes == c) for c in range(min(levels.count - 1, MOST_LEVELS))
            ]
        else:
            variables.append(values)
    states: list[dict[str, Any]] = [{} for _ in variables]
    positions = [unit_interval(values, "rank", state) for values, state in zip(variables, states)]
    limits, wanted = [state["distinct"] for state in states], 4 * k
    while True:
        terms = ordered_terms(limits, wanted, range(len(limits)))
        chosen = [term for term in terms if any(variable < groups for variable, _ in term)]
        if len(chosen) >= k or len(terms) < wanted:
            return cosine_columns(positions, chosen[:k], len(shares))
        wanted *= 4


class CarTest(Presented):
    """The test of the key assumption, from `Results.test_car`.

    Attributes:
        statistic: The robust Wald statistic, by outcome.
        df: The number of added terms tested, by outcome.
        pvalue: The p-value, by outcome.
    """

    def __init__(
        self, whole: Functionals, added: AddedTerms, permutations: int, seed: int, runtime: Runtime
    ) -> None:
        self._permutations = check_count("permutations", permutations, 0)
        self._clustered = added.clusters is not None
        statistic, pvalue = added.test(whole.data.outcomes, permutations, seed, runtime)
        index = pd.Index(whole.data.outcome_names, name="outcome")
        self.statistic = pd.Series(statistic, index, name="statistic")
        self.df = pd.Series(added.df, index, name="df")
        self.pvalue = pd.Series(pvalue, index, name="pvalue")

    def summary_frame(self) -> pd.DataFrame:
        """Columns ``outcome, statistic, df, pvalue``."""
        return pd.concat([self.statistic, self.df, self.pvalue], axis=1).reset_index()

    def _report(self) -> Report:
        draws = "sign flips of whole clusters" if self._clustered else "permutations"
        source = f"{self._permutations:,} {draws}" if self._permutations else "the chi-squared law"
        notes = [
            "If the covariates remove all confounding, the outcome is linear in the group shares "
            f"once they are fixed. This tests for curvature; p-values come from {source}.",
            "A rejection shows that the assumption fails or that the covariates' basis is too "
            "small. It does not show how large the bias is.",
            "A non-rejection does not show that the assumption holds: confounding that is linear "
            "in the shares cannot be detected at all. See car_power() and sensitivity().",
        ]
        table = section("", self.summary_frame(), {"pvalue": "p-value"})
        return Report("Test of Coarsening at Random", [], [table], notes)
