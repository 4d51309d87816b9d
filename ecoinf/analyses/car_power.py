"""What the test would notice, and what bias would follow, on the user's own units."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.debiasing.permutation import AddedTerms
from .._core.regression.fitted import Regression
from .._core.regression.kronecker import Kronecker
from .._core.regression.ridge import fit_ridge, regress
from .._core.tables.regions import Regions
from .._estimands.functionals import Functionals
from .._estimands.robustness import proportions
from .._memory import row_chunks
from .._messages import check_alpha, check_count
from .._report.layout import Report
from .._report.plots.canvas import pick
from .._report.plots.confounding import plot_power
from .._report.presented import Presented
from .._report.tables import section
from .._runtime import SERIAL, Runtime
from .._types import Array, Axes, Numbers

REPLICATES_PER_TASK = 25


class CarPower(Presented):
    """The test's size and power on semi-synthetic outcomes, from `Results.car_power`."""

    def __init__(
        self,
        whole: Functionals,
        added: AddedTerms,
        strengths: Numbers,
        target: tuple[str | None, str | None],
        replicates: int,
        permutations: int,
        alpha: float,
        seed: int,
        runtime: Runtime,
    ) -> None:
        data, fit = whole.data, whole.fit.regression
        check_alpha(alpha)
        check_count("replicates", replicates, 2)
        check_count("permutations", permutations, 0)
        levels = proportions("strength", strengths)
        if (levels == 1).any():
            raise ValueError("strength must be below 1.")
        self._outcome = data.outcome_names[pick("outcome", target[0], data.outcome_names)]
        self._group = data.group_names[pick("group", target[1], data.group_names)]
        cell = data.outcome_names.index(self._outcome), data.group_names.index(self._group)
        signal = _unexplained_share(fit.design, cell[1])
        scenarios = [(0.0, "nobody")]
        scenarios += [(s, who) for s in levels[levels > 0] for who in ("this group", "all groups")]
        per_task = min(REPLICATES_PER_TASK, row_chunks(replicates, fit.means[:, 0].size)[0].stop)
        sizes = [min(per_task, replicates - start) for start in range(0, replicates, per_task)]
        tasks = [
            (
                fit,
                added,
                cell,
                signal,
                strength,
                who == "all groups",
                size,
                permutations,
                [seed, at],
            )
            for strength, who in scenarios
            for at, size in enumerate(sizes)
        ]
        draws = np.hstack(list(runtime.map(_replicates, tasks, len(tasks), "Simulating")))
        pvalues, errors = draws.reshape(2, len(scenarios), replicates)
        self._alpha, self._replicates = alpha, replicates
        self._frame = pd.DataFrame(scenarios, columns=["strength", "affects"]).assign(
            rejection_rate=(pvalues <= alpha).mean(axis=1),
            bias=errors.mean(axis=1),
            bias_in_std_errs=errors.mean(axis=1) / errors[0].std(ddof=1),
        )

    def summary_frame(self) -> pd.DataFrame:
        """Columns ``strength, affects, rejection_rate, bias, bias_in_std_errs``.

        The first row has no confounder, so its rejection rate is the test's size.
        """
        return self._frame.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the rejection rate against the bias."""
        return plot_power(self._frame, self._alpha, ax)

    def _report(self) -> Report:
        facts = [("Outcome", self._outcome), ("Group", self._group)]
        facts += [("Replicates", f"{self._replicates:,}"), ("Level", f"{self._alpha:g}")]
        notes = [
            "Outcomes were simulated for your own shares and covariates, with a hidden variable "
            "that explains the stated share of what the covariates leave unexplained, in both the "
            "outcome and this group's share. The first row is the test's size, the rest power.",
            "Where the bias matters and the rejection rate is low, passing the test is no comfort.",
        ]
        frame = self._frame.assign(strength=self._frame["strength"].map("{:g}".format))
        return Report("Size and Power of the Test", facts, [section("", frame, stubs=2)], notes)


def _unexplained_share(design: Kronecker, group: int) -> Array:
    share, on_basis = design.shares[:, [group]], replace(design, shares=np.ones((design.units, 1)))
    residual = (share - on_basis.times(fit_ridge(on_basis, share, None, SERIAL).coefficients))[:, 0]
    return residual / np.sqrt(design.weights @ residual**2 / design.units)


def _replicates(
    fit: Regression,
    added: AddedTerms,
    cell: tuple[int, int],
    signal: Array,
    strength: float,
    everyone: bool,
    count: int,
    permutations: int,
    seed: list[int],
) -> Array:
    """p-values and errors of the estimate, at the fit's own penalty."""
    design, (outcome, group), generator = fit.design, cell, np.random.default_rng(seed)
    noise = generator.standard_normal((design.units, count))
    hidden = np.sqrt(strength) * signal[:, None] + np.sqrt(1 - strength) * noise
    # Halfway between in-sample and left-out residuals lies the errors' own size.
    errors = np.sqrt(np.abs(fit.residuals * fit.loo_residuals))[:, outcome]
    reach = np.ones(design.units) if everyone else design.shares[:, group]
    ratio = (design.weights @ errors**2) / (design.weights @ reach**2)
    shift = np.sqrt(strength / (1 - strength) * ratio) * hidden
    blocks = fit.dependence.blocks or Regions(np.arange(design.units), design.units)
    signs = generator.choice([-1.0, 1.0], (blocks.count, count))[blocks.codes]
    outcomes = (fit.outcomes - fit.residuals)[:, [outcome]] + reach[:, None] * shift
    outcomes += (
        np.sqrt(1 - strength) * (errors * np.sign(fit.residuals[:, outcome]))[:, None] * signs
    )
    ridge = replace(fit.ridge, coefficients=regress(fit.ridge.solver, outcomes))
    synthetic = Regression(ridge, fit.people, outcomes)
    u = fit.people[:, group] / fit.people[:, group].sum()
    error = u @ (synthetic.debiased[:, :, group] - fit.means[:, [outcome], group] - shift)
    pvalues = added.test(outcomes, permutations, int(generator.integers(2**32)), SERIAL)[1]
    return np.array([pvalues, error])
