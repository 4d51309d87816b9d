"""How much the data can say about each group, and whether a few units decide the answer."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._core.inference.spatial import Spatial, neighbor_correlation
from .._core.regression.fitted import Regression
from .._core.regression.penalty import SMALLEST_SLACK
from .._design.prepare import Prepared
from .._estimands.functionals import Functionals
from .._messages import rows

HIGH_LEVERAGE = 0.95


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
    if isinstance(fit.dependence, Spatial):
        each = neighbor_correlation(fit.dependence.points, influence.reshape(len(influence), -1))
        columns["spatial_correlation"] = each.reshape(influence.shape[1:]).max(axis=0)
    return pd.DataFrame(columns, index=pd.Index(data.group_names, name="group"))


def positivity_notes(
    data: Prepared, fit: Regression, groups: Iterable[int] | None = None
) -> list[str]:
    notes = []
    for group in range(fit.design.groups) if groups is None else groups:
        name, moment = data.group_names[group], fit.second_moments[group]
        if fit.extrapolates[group]:
            share = fit.design.shares[:, group]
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
