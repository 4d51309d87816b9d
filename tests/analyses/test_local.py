import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import ecoinf
from ecoinf._core.debiasing.local_variance import common_covariance
from ecoinf._estimators.base.local import ProjectedModel, half_width


def small(seed, m=9):
    rng = np.random.default_rng(seed)
    x, y = rng.dirichlet(np.ones(3), m), rng.dirichlet(np.ones(3), m)
    x[0], x[1], y[2] = [1, 0, 0], [0, 0.4, 0.6], [0, 1, 0]
    return y, x, rng.integers(10, 100, m)


def program(costs, y, x, limits, joint):
    """The least and greatest of one unit's Σ costs · B."""
    rows, targets = np.kron(np.eye(3), x), y
    if joint:
        rows, targets = np.vstack([rows, np.tile(np.eye(3), 3)]), np.append(y, np.ones(3))
    ends = [linprog(s * costs.ravel(), A_eq=rows, b_eq=targets, bounds=limits) for s in (1, -1)]
    return np.array([s * end.fun if end.success else -s * np.inf for s, end in zip((1, -1), ends)])


@pytest.mark.parametrize("limits", [(0, 1), (-1, 2), (0, None), (None, 1), (None, None)])
@pytest.mark.parametrize("kind", ["cell", "groups", "outcomes", "product", "general"])
def test_bounds_match_a_linear_program(kind, limits):
    y, x, n = small(0)
    weights = {
        "cell": np.outer([0, 1, 0], [0, 0, 1]),
        "groups": np.outer([1, 0, 0], [1, -1, 0]),
        "outcomes": np.outer([1, -1, 0], [0, 1, 0]),
        "product": np.outer([2, -1, 0.5], [1, -3, 1]),
        "general": np.random.default_rng(1).normal(size=(3, 3)),
    }[kind]
    results = ecoinf.EI(y, x, np.arange(9), total=n, outcome_range=limits).fit()
    joint, mask = limits == (0, 1), np.arange(9) != 4
    u = (mask * n)[:, None] * x / (mask * n @ x)
    expected = sum(program(weights * u[g], y[g], x[g], limits, joint) for g in range(9))
    found = results.subset(mask).contrast(weights.ravel()).bounds().summary_frame()
    assert_allclose(found[["lower", "upper"]].iloc[0], expected, atol=1e-9)
    local = results.contrast(weights.ravel()).bounds(local=True).summary_frame()
    assert_allclose(
        local[["lower", "upper"]][2:],
        [program(weights, y[g], x[g], limits, joint) for g in range(2, 9)],
        atol=1e-9,
    )
    if kind == "cell":
        plain = results.subset(mask).bounds().summary_frame()
        assert_allclose(plain.loc["y2[x3]", ["lower", "upper"]].astype(float), expected, atol=1e-9)


def test_summary_flags_an_impossible_estimate():
    x = np.linspace(0.1, 0.5, 30)
    text = str(ecoinf.EI(0.55 - x + 0.01 * np.cos(99 * x), x).fit().summary())
    assert "x1 !" in text
    assert "method='calibrated'" in text


@pytest.mark.filterwarnings("ignore:With cov=.paper")
@given(st.integers(0, 10**6), st.sampled_from(["auto", "paper", 0.3, 1, np.eye(3)]), st.booleans())
def test_local_tables_are_possible(seed, cov, joint):
    y, x, n = small(seed, 25)
    y = y if joint else y[:, :2]
    frame = ecoinf.EI(y, x, total=n).fit().local(cov=cov).summary_frame()
    tables = frame["estimate"].to_numpy().reshape(25, -1, 3)
    assert (np.isnan(tables) == (x == 0)[:, None]).all()
    assert_allclose(np.nansum(tables * x[:, None], axis=2), y, atol=1e-10)
    ordered = frame.dropna()[["bound_lower", "ci_lower", "estimate", "ci_upper", "bound_upper"]]
    assert np.diff(ordered, axis=1).min() >= 0
    assert 0 <= ordered.min().min() <= ordered.max().max() <= 1
    if joint:
        assert_allclose(tables.sum(axis=1)[x > 0], 1)


def test_unbounded_projection_has_its_closed_form(precincts):
    sigma = np.array([[0.3, 0.1], [0.1, 0.6]])
    results = ecoinf.ei("pm25 ~ x_white + x_black | lat", precincts).fit()
    local, x = (
        results.local(cov=sigma, interval="normal"),
        precincts[["x_white", "x_black"]].to_numpy(),
    )
    along = x @ sigma
    variance = (along * x).sum(axis=1, keepdims=True)
    expected = results.group_means() + along * results.resid.to_numpy()[:, None] / variance
    assert_allclose(local.wide(), expected, atol=1e-6)
    assert_allclose(local.wide("std_err") ** 2, np.diag(sigma) - along**2 / variance)
    assert_allclose(
        local.wide("ci_upper") - local.wide().to_numpy(), 1.959964 * local.wide("std_err")
    )
    gap = local.contrast("x_white - x_black")
    assert_allclose(gap.wide("std_err").iloc[:, 0], local.wide("std_err").sum(axis=1))
    assert local.contains(local.wide("estimate")).all()
    for reach, expected in ((0.99, True), (1.01, False)):
        step = reach * 1.959964 * local.wide("std_err").to_numpy() * [1, -1]
        assert (local.contains(local.wide() + step) == expected).all()
    assert not local.contains(local.wide() + 0.01).any()


def test_half_widths():
    assert half_width(0.04, "chebyshev") == pytest.approx(5)
    assert half_width(0.04, "unimodal") == pytest.approx(10 / 3)
    # A uniform variable is unimodal, and 2/(3√α) would cover it only 54% of the time here.
    assert half_width(0.4, "unimodal") / np.sqrt(3) >= 0.6
    assert half_width(1 / 6 + 1e-9, "unimodal") == pytest.approx(half_width(1 / 6, "unimodal"))


def test_paper_covariance_recovers_the_truth():
    sigma = np.array([[0.004, -0.001], [-0.001, 0.002]])
    drawn = ecoinf.simulate(40_000, covariates=1, cov=sigma, r2_bz=0.2, seed=0)
    results = ecoinf.ei(drawn.formula, drawn.data).fit()
    estimated, known = (results.local(cov=cov).wide("std_err") for cov in ("paper", sigma))
    assert_allclose(estimated.mean(), known.mean(), rtol=0.08)


def test_intervals_without_width_are_reported():
    drawn = ecoinf.simulate(50, seed=0)
    results = ecoinf.ei(drawn.formula, drawn.data).fit()
    with pytest.warns(ecoinf.EcoinfWarning, match="no width") as caught:
        frame = results.local(cov="paper").summary_frame()
    assert f" {(frame['std_err'] < 1e-7).sum()} of 100 " in str(caught[0].message)
    assert results.local().summary_frame()["std_err"].min() > 1e-4


@pytest.mark.parametrize("groups", [2, 5])
def test_local_intervals_and_regions_cover(groups):
    drawn = ecoinf.simulate(1000, groups, seed=groups)
    local = ecoinf.ei(drawn.formula, drawn.data, total="n").fit().local()
    lower, upper = (local.wide(end).to_numpy() for end in ("ci_lower", "ci_upper"))
    assert ((lower <= drawn.local) & (drawn.local <= upper)).mean().min() >= 0.95
    assert (upper - lower).mean() < 0.6
    assert local.contains(drawn.local).mean() >= 0.95


def test_contrasts_across_outcomes_cover(votes, precincts):
    margin = votes.local().contrast("dem - rep").summary_frame().query("group == 'x_white'")
    truth = (precincts["true_dem_white"] - precincts["true_rep_white"]).to_numpy()
    assert ((margin["ci_lower"] <= truth) & (truth <= margin["ci_upper"])).mean() >= 0.95
    assert (margin["ci_upper"] - margin["ci_lower"]).mean() < 0.3


def test_frames_join_onto_the_data(precincts):
    data = precincts.set_index(["county", precincts.index])
    local = ecoinf.ei("ybar ~ x_white + x_black", data, total="n").fit().local()
    frame = local.summary_frame()
    assert frame["unit"].iloc[2] == data.index[1]
    assert_allclose(data.join(local.wide())["x_black_estimate"], frame["estimate"][1::2])
    assert_allclose(frame["size"][::2], data["n"] * data["x_white"])


@pytest.mark.parametrize("cov", ["best", 2, np.eye(3), pd.DataFrame([[1, 2], [2, 1]])])
def test_bad_covariances(votes, cov):
    with pytest.raises(ValueError, match="cov must be"):
        votes.local(cov=cov)


def test_support_among_each_units_voters(votes, precincts):
    local = votes.local()
    shares, frame = local.wide().to_numpy(), local.conditional("abstain").summary_frame()
    found = frame.query("outcome == 'dem'")
    assert_allclose(found["estimate"], (shares[:, :2] / (1 - shares[:, 4:])).ravel())
    truth = precincts[["true_white", "true_black"]].to_numpy().ravel()
    assert ((found["bound_lower"] <= truth) & (truth <= found["bound_upper"])).all()
    assert ((found["ci_lower"] <= truth) & (truth <= found["ci_upper"])).mean() >= 0.95


def test_local_conditional_errors_are_the_delta_methods_worst_case(votes):
    local = votes.local()
    dem, rep = (local.contrast(name).summary_frame() for name in ("dem", "rep"))
    found = local.conditional("abstain").summary_frame().query("outcome == 'dem'")
    voters = dem["estimate"] + rep["estimate"]
    slopes = rep["estimate"] / voters**2, dem["estimate"] / voters**2
    assert_allclose(found["std_err"], slopes[0] * dem["std_err"] + slopes[1] * rep["std_err"])
    assert_allclose(found["size"], dem["size"] * voters)


def test_a_share_and_its_complement_get_mirrored_intervals(precincts):
    one, other = (
        ecoinf.ei(f"{outcome} ~ x_white + x_black | density", precincts, total="n").fit().local()
        for outcome in ("ybar", "I(1 - ybar)")
    )
    assert_allclose(one.wide("std_err"), other.wide("std_err"), rtol=1e-6)
    assert_allclose(one.wide("ci_lower"), 1 - other.wide("ci_upper"), atol=1e-6)


def test_the_lowest_correlation_depends_on_the_groups():
    y, x, _ = small(0, 25)
    results = ecoinf.EI(y, x).fit()
    assert results.local(cov=-0.49).wide("std_err").max().max() > 0
    with pytest.raises(ValueError, match=r"above -0\.5 "):
        results.local(cov=-0.51)


def test_one_matrix_for_several_outcomes_assumes_the_worst(votes):
    local = votes.local(cov=0.01 * np.eye(2))
    own, gap = local.wide("std_err"), local.contrast("dem - rep").wide("std_err")
    assert_allclose(gap, 2 * own.iloc[:, :2])
    assert list(local.contains(local.wide())) == ["dem", "rep", "abstain"]
    with pytest.raises(ValueError, match="cov must be"):
        votes.local(cov=np.diag([1, np.inf]))


def test_a_stated_correlation_is_that_of_the_common_covariance():
    generator = np.random.default_rng(0)
    shares = generator.dirichlet(np.ones(3), 3000)
    squares = (shares * generator.normal(0, [1, 2, 6], shares.shape)).sum(axis=1) ** 2
    found = common_covariance(shares, squares, np.zeros(3000), 0.3)
    spread = np.sqrt(found.diagonal())
    assert spread.max() > 1.2 * spread.min()
    assert_allclose(found / np.outer(spread, spread), 0.3 + 0.7 * np.eye(3))


def test_chance_variation_of_a_sum_of_outcomes_is_multinomial():
    generator = np.random.default_rng(0)
    people = 1 + generator.multinomial(400, generator.dirichlet([2, 2], 500))
    results = ecoinf.EI(generator.multinomial(402, [0.5, 0.3, 0.2], 500), people).fit()
    fit = results._functionals.fit
    model = ProjectedModel(fit.data, fit.regression, fit.runtime, "auto")
    assert_allclose(model._sampling_variance(np.array([1, 1, 0])), 0.8 * 0.2 / people, rtol=0.05)
