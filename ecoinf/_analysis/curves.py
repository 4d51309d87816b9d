"""Each group's mean along one covariate, averaging over the others as the group has them."""

import numpy as np

from .._messages import Log
from .._options import check_choice
from .._types import Array
from .functionals import Functionals

POINTS = 40
MOST_UNITS = 2000  # averaged over; evenly spaced ones stand in for more


def covariate_curve(whole: Functionals, covariate: str, outcome: int) -> tuple[Array, Array, Array]:
    """The grid, and the means and their standard errors as points × groups."""
    data, fit = whole.data, whole.fit
    check_choice("covariate", covariate, list(data.variables))
    if fit.cross_fitted:
        raise ValueError("A learner's curve has no standard errors. Use group_means(data) for it.")
    design, values = fit.design, data.variables[covariate]
    grid = np.unique(values)
    if values.dtype != object and len(grid) > POINTS:
        grid = np.unique(np.quantile(values, np.linspace(0.01, 0.99, POINTS)))
    units = np.unique(np.linspace(0, design.units - 1, MOST_UNITS).astype(int))
    others = {name: column[units] for name, column in data.variables.items()}
    people = fit.people[units] + 1e-12 * fit.people.mean()
    means, errors = np.empty((2, len(grid), design.groups))
    each = np.arange(design.groups)
    for point, value in enumerate(grid):
        moved = {**others, covariate: np.full(len(units), value, dtype=values.dtype)}
        averages = people.T @ data.basis.transform(moved, data.index[units], Log())
        averages /= people.sum(axis=0)[:, None]
        means[point] = fit.means_at(averages)[each, outcome, each]
        functionals = np.zeros((design.groups, design.terms, design.groups))
        functionals[each, :, each] = averages * design.units
        a = fit.ridge.solver.represent(functionals.reshape(design.width, -1))[0]
        terms = fit.covariance.terms(a * (design.weights * fit.errors[:, outcome])[:, None])
        errors[point] = np.sqrt((terms**2).sum(axis=0))
    return grid, means, errors
