"""How much the data can say about each group, and whether a few units decide the answer."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._core.penalty import SMALLEST_SLACK
from .._core.regression import Regression
from .._design.prepare import Prepared
from .._estimands.functionals import Functionals
from .._messages import quoted, rows, show

FEW_EFFECTIVE_UNITS = 2
LARGE_SECOND_MOMENT = 1000
HIGH_LEVERAGE = 0.95
DOMINANT_SHARE = 0.5


def diagnostics(whole: Functionals) -> pd.DataFrame:
    data, fit = whole.data, whole.fit.regression
    alpha, solver, shares = fit.riesz(fit.overall)[:, 0], fit.ridge.solver, fit.design.shares
    own = fit.design.weights[:, None] * fit.overall.u[:, 0] * solver.own_influence()
    slack = 1 - solver.leverage
    usable = slack > SMALLEST_SLACK
    left_out = (alpha - own)[usable] / slack[usable, None]
    influence = whole.fit.influence(fit.overall, whole.uncertainty.means)[:, 0]
    squares = (influence - influence.mean(axis=0)) ** 2
    portions = (squares / np.maximum(squares.sum(axis=0), 1e-300)).max(axis=1)
    most = portions.argmax(axis=0)
    second_moment = (alpha**2).mean(axis=0)
    columns = {
        "second_moment": second_moment,
        "second_moment_loo": (left_out**2).mean(axis=0),
        "effective_units": len(alpha) / second_moment,
        "min_share": shares.min(axis=0),
        "max_share": shares.max(axis=0),
        "influential_unit": list(data.index[most]),
        "variance_share": portions.max(axis=0),
        "leverage": solver.leverage[most],
        "max_leverage_unit": [data.index[solver.leverage.argmax()]] * len(most),
        "max_leverage": solver.leverage.max(),
    }
    return pd.DataFrame(columns, index=pd.Index(data.group_names, name="group"))


def positivity_notes(
    data: Prepared, fit: Regression, groups: Iterable[int] | None = None
) -> list[str]:
    overall, units = fit.overall, fit.design.units
    in_sample = (fit.riesz(fit.overall)[:, 0] ** 2).mean(axis=0)
    # A penalty shrinks α just where overlap is worst; the orthogonal estimate ν² undoes that.
    inner = (overall.functionals * overall.coefficients).sum(axis=0)
    orthogonal = (2 * inner - fit.design.weights @ overall.a[:, 0] ** 2) / units
    notes = []
    for group in range(fit.design.groups) if groups is None else groups:
        name = data.group_names[group]
        moment = max(in_sample[group], orthogonal[group])
        share = fit.design.shares[:, group]
        # Few effective units are less of a worry where the group is sometimes the majority.
        fewest = FEW_EFFECTIVE_UNITS if share.max() < 0.5 else 1 / FEW_EFFECTIVE_UNITS
        if moment > min(LARGE_SECOND_MOMENT, units / fewest):
            given = " once the covariates are fixed" if fit.design.terms > 1 else ""
            notes.append(
                f"The data says little about {name!r}: its share ({share.min():.1%} to "
                f"{share.max():.1%} of a unit) varies too little{given}, so its estimate is an "
                f"extrapolation (second moment {moment:,.0f}). Do not rely on it; consider "
                "merging it with another group."
            )
    return notes


def leverage_notes(data: Prepared, fit: Regression) -> list[str]:
    leverage = fit.ridge.solver.leverage
    if leverage.max() <= HIGH_LEVERAGE:
        return []
    note = (
        f"The regression passes almost exactly through {rows(data.index, leverage > HIGH_LEVERAGE)}"
        f" (leverage above {HIGH_LEVERAGE}), which can inflate standard errors; see diagnostics()."
    )
    if leverage.max() >= 1 - SMALLEST_SLACK:
        note += " Units fitted exactly were given a typical residual in the standard errors."
    return [note]


def dominance_notes(estimates: Functionals) -> list[str]:
    if estimates.uncertainty.dominant is None:
        return []
    largest, share = estimates.uncertainty.dominant
    flagged = np.flatnonzero((share > DOMINANT_SHARE) & (estimates.std_err > 1e-12))
    if not len(flagged):
        return []
    labels = quoted((estimates.keys.labels[at] for at in flagged), 4)
    if estimates.fit.regression.dependence.clusters is not None:
        return [f"One cluster makes up over half the variance of {labels}."]
    units = ", ".join(show(estimates.data.index[at]) for at in np.unique(largest[flagged])[:4])
    return [f"A single unit makes up over half the variance of {labels} (see index {units})."]
