import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import ecoinf

pytestmark = pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")


def fitted(seed, m=8):
    y, x, _, n = dense.extreme(seed, m=m)
    return ecoinf.EI(y, x, total=n).fit(), y, x, n


def extreme_ratio(top, below, y, x, n, sign):
    """By the Charnes-Cooper linear program over every unit's table."""
    m, d, q = *x.shape, y.shape[1]
    margins = np.vstack([np.kron(np.eye(q), np.ones(d)), np.kron(np.ones(q), np.eye(d))])
    of_means = lambda weights: np.append(np.kron(n, (weights / (n @ x)).ravel()), 0)  # noqa: E731
    equations = np.c_[np.kron(np.eye(m), margins), -np.c_[y, x].ravel()]
    goal = np.append(np.zeros(len(equations)), 1)
    found = linprog(-sign * of_means(top), A_eq=np.vstack([equations, of_means(below)]), b_eq=goal)
    return sign * (np.inf if found.status == 3 else -found.fun)


@pytest.mark.parametrize("seed", range(4))
def test_bounds_on_conditional_shares_and_ratios_are_sharp(seed):
    results, *margins = fitted(seed)
    cell = np.eye(9).reshape(3, 3, 3, 3)
    for estimates, top, below in [
        (results.conditional("y3"), cell[0, 0], cell[0, 0] + cell[1, 0]),
        (results.ratio("x1", "x2"), cell[0, 0], cell[0, 1]),
        (results.ratio("y1", "y2"), cell[0, 0], cell[1, 0]),
    ]:
        found = estimates.bounds().summary_frame().iloc[0][["lower", "upper"]].astype(float)
        assert_allclose(found, [extreme_ratio(top, below, *margins, s) for s in (-1, 1)], atol=1e-6)


def test_a_gap_between_conditional_shares_holds_the_truth(votes, precincts):
    people = {g: precincts["n"] * precincts[f"x_{g}"] for g in ("white", "black")}
    truth = {
        g: n @ precincts[f"true_dem_{g}"] / (n @ (1 - precincts[f"true_abstain_{g}"]))
        for g, n in people.items()
    }
    gap = votes.conditional("abstain").contrast("dem[x_black] - dem[x_white]")
    lower, upper = gap.bounds().summary_frame().iloc[0][["lower", "upper"]]
    assert -1 < lower < truth["black"] - truth["white"] < upper < 1


@pytest.mark.parametrize("spec", ["x_white - x_black", "dem[x_white] - rep[x_black] + 1"])
def test_areas_bounds_are_those_of_each_subset(votes, precincts, spec):
    areas = votes.by("county").contrast(spec).bounds().summary_frame()
    for county in ("County 03", "County 20"):
        own = votes.subset(precincts["county"] == county).contrast(spec).bounds().summary_frame()
        assert_allclose(
            areas[areas["county"] == county][["lower", "upper"]], own[["lower", "upper"]]
        )


@given(st.integers(0, 1000))
def test_constrained_intervals_lie_within_the_bounds(seed):
    results = fitted(seed, 20)[0].model.fit(method="constrained")
    for estimates in (results, results.contrast("x1 - x2"), results.conditional("y3")):
        frame, bounds = estimates.summary_frame(), estimates.bounds().summary_frame()
        assert (frame["ci_lower"] >= bounds["lower"] - 1e-7).all()
        assert (frame["ci_upper"] <= bounds["upper"] + 1e-7).all()


def test_a_ratio_of_signed_means_lies_within_the_ratios_of_their_bounds():
    y, x, _, n = dense.extreme(3, d=2)
    results = ecoinf.EI(
        np.c_[y[:, 0] - 0.9, y[:, 1] + 2], x, total=n, outcome_range=(-0.9, 3)
    ).fit()
    part, others = (results.contrast(name).bounds().summary_frame() for name in ("y1", "y2"))
    found = results.ratio("y1", "y1 + y2").bounds().summary_frame()
    for end in ("lower", "upper"):
        values = part[end].to_numpy() / (part[end].to_numpy() + others["upper"].to_numpy())
        assert ((found["lower"] - 1e-9 <= values) & (values <= found["upper"] + 1e-9)).all()
