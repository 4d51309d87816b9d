"""The bounded regression, the constrained estimator, and learners."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression

import ecoinf
from ecoinf._core import projection
from ecoinf._core.constrained import positive_mean


def extreme(seed, m=40, d=3, q=3):
    """Tables near the edges, with empty cells, single-group units and outcomes of 0 and 1."""
    rng = np.random.default_rng(seed)
    x = rng.dirichlet(np.full(d, 0.6), m).round(2)
    x[:d] = np.eye(d)
    x /= x.sum(axis=1, keepdims=True)
    b = np.stack([rng.dirichlet(0.3 + 6 * np.eye(q)[j % q], m) for j in range(d)], axis=2)
    y = np.einsum("gkj,gj->gk", b, x)
    y[-1], y[0] = np.eye(q)[0], np.eye(q)[1]
    return y, x, rng.normal(size=(m, 1)), rng.integers(5, 500, m)


def minimise(hessian, centre, start, constraints):
    found = optimize.minimize(
        lambda v: (v - centre) @ hessian @ (v - centre),
        start,
        jac=lambda v: 2 * hessian @ (v - centre),
        constraints=constraints,
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    return found.x


@pytest.mark.parametrize("rounds", [0, projection.ACTIVE_SET_ROUNDS])
@pytest.mark.parametrize("joint", [False, True])
def test_projection_matches_a_general_solver(joint, rounds, monkeypatch):
    monkeypatch.setattr(projection, "ACTIVE_SET_ROUNDS", rounds)
    rng = np.random.default_rng(0)
    x, y = rng.dirichlet(np.ones(3), 12), rng.dirichlet(np.ones(3), 12)
    means, roots = rng.normal(0.3, 0.6, (12, 3, 3)), rng.normal(size=(12, 3, 3, 5))
    covariance = roots @ roots.swapaxes(2, 3)
    found = projection.project(means, covariance, x, y, (0, 1), joint)
    for g in range(12):
        inverse = np.einsum("kl,kij->kilj", np.eye(3), np.linalg.inv(covariance[g])).reshape(9, 9)
        rules = [
            optimize.LinearConstraint(np.eye(9), 0, 1),
            optimize.LinearConstraint(np.kron(np.eye(3), x[g])[joint:], y[g, joint:], y[g, joint:]),
        ]
        rules += [optimize.LinearConstraint(np.tile(np.eye(3), 3), 1, 1)] * joint
        best = minimise(inverse, means[g].ravel(), np.repeat(y[g], 3), rules)
        assert_allclose(found[g].ravel(), best, atol=1e-5)


@pytest.mark.parametrize("outcomes", [1, 3])
def test_bounded_regression_matches_a_general_solver(outcomes):
    y, x, z, n = extreme(1, d=2)
    model = ecoinf.EI(y[:, :outcomes], x, 3 * z + 5 * x[:, :1], total=n)
    free, bounded = model.fit(penalty=0.1), model.fit(penalty=0.1, bounded=True)
    assert free.group_means().min().min() < -0.005
    design = free._fit.design
    gram = design.rows().T @ design.rows() + np.diag(0.1 * design.penalised)
    predictions = np.kron(np.eye(outcomes * 2), design.basis)
    rules = [optimize.LinearConstraint(predictions, 0, 1)]
    if outcomes > 1:
        ones = 1.0 * ~design.penalised
        rules.append(optimize.LinearConstraint(np.tile(np.eye(4), outcomes), ones, ones))
    centre = free._fit.ridge.coefficients.T.ravel()
    best = minimise(np.kron(np.eye(outcomes), gram), centre, 0 * centre, rules)
    assert_allclose(bounded.group_means().T.to_numpy().ravel(), predictions @ best, atol=1e-5)
    assert_allclose(bounded.scores.mean(), bounded.params)


def test_bounded_wide_and_one_sided():
    y, x, _, _ = extreme(2, m=30)
    z = np.random.default_rng(0).normal(size=(30, 20))
    model = ecoinf.EI(50 * y[:, 0] + 0.1, x, z, outcome_range=(0, None))
    assert model.fit(penalty=1).group_means().min().min() < -1
    assert -1e-7 < model.fit(penalty=1, bounded=True).group_means().min().min() < 1e-7


def test_positive_mean_is_a_truncated_normal_mean():
    means = np.array([-3, -0.2, 0, 0.4, 9])
    expected = stats.truncnorm.mean(-means / 0.3, np.inf, means, 0.3)
    assert_allclose(positive_mean(means, np.array(0.3)), expected, rtol=1e-8)


@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(2, 4), st.sampled_from(range(5)))
def test_constrained_is_always_possible(seed, d, q, form):
    y, x, z, n = extreme(seed, d=d, q=q)
    y, limits = [
        (y, "auto"),
        (y[:, 1:], "auto"),
        (7 * y - 2, (-2, 5)),
        (y, (0, None)),
        (-y, (None, 0)),
    ][form]
    results = ecoinf.EI(y, x, z, total=n, outcome_range=limits, outcome_scale="means").fit(
        method="constrained"
    )
    bounds, table = results.bounds().summary_frame(), results.matrix().to_numpy()
    assert results.params.between(bounds["lower"] - 1e-9, bounds["upper"] + 1e-9).all()
    assert_allclose(table @ (n @ x), n @ y, rtol=1e-10)
    low, high = results._data.limits
    assert low <= results.conf_int().min().min() <= results.conf_int().max().max() <= high
    if form == 0:
        assert_allclose(table.sum(axis=0), 1)
    if form == 1:
        assert table.sum(axis=0).max() <= 1 + 1e-9
    local = results.local().summary_frame()
    assert_allclose((local["estimate"] * local["size"]).sum(), (n @ y).sum())


def test_constrained_errors_are_the_estimators_derivatives():
    drawn = ecoinf.simulate(400, cov=0.0005, seed=1)
    data, mask = drawn.data, drawn.data["z1"] > 0

    def fit(frame):
        model = ecoinf.ei(drawn.formula, frame, total="n")
        return model.fit(method="constrained", penalty=1).subset(mask)

    estimates = fit(data)._functionals
    batch = next(estimates.batches(""))
    shifted = dataclasses.replace(estimates.fit)
    shifted.__dict__["honest_residuals"] = estimates.fit.honest_residuals + 1
    weights = shifted.influence(batch.representers, batch.means)
    weights = (weights - estimates.fit.influence(batch.representers, batch.means))[:, 0, 0] / 400
    step = np.random.default_rng(0).normal(size=400) * 1e-6
    moved = fit(data.assign(y=data["y"] + step)).params - fit(data).params
    assert_allclose(moved, step @ weights, atol=0.03 * 1e-6 * np.linalg.norm(weights[:, 0]))


def test_constrained_has_no_raking_bias_and_covers():
    drawn = ecoinf.simulate(30_000, seed=0)
    model = ecoinf.ei(drawn.formula, drawn.data, total="n")
    assert_allclose(model.fit(method="constrained").params, model.fit().params, atol=0.001)
    truth, covered = ecoinf.simulate(300, model_seed=3).population_truth, []
    for seed in range(150):
        drawn = ecoinf.simulate(300, seed=seed, model_seed=3)
        results = ecoinf.ei(drawn.formula, drawn.data).fit(method="constrained")
        covered.append(truth.between(*results.conf_int().T.to_numpy()).mean())
    assert 0.92 <= np.mean(covered) <= 0.985


def test_unbounded_outcomes_are_refused(precincts):
    model = ecoinf.ei("pm25 ~ x_white + x_black", precincts)
    for options in ({"bounded": True}, {"method": "constrained"}):
        with pytest.raises(ecoinf.DataError, match="outcome_range"):
            model.fit(**options)


def test_linear_learner_is_cross_fitted_least_squares():
    drawn = ecoinf.simulate(300, seed=2)
    model, data = ecoinf.ei(drawn.formula, drawn.data), drawn.data
    results = model.fit(learner=LinearRegression(), seed=4)
    held_out = np.random.default_rng(4).permutation(300) % 5 == 2
    others = ecoinf.ei(drawn.formula, data[~held_out]).fit(penalty=0)
    assert_allclose(results.group_means()[held_out], others.group_means(data[held_out]), atol=1e-8)
    pd.testing.assert_frame_equal(results.riesz, model.fit().riesz)
    assert_allclose(results.scores.mean(), results.params)


def test_forest_finds_the_truth_repeatably(precincts):
    model = ecoinf.ei(
        "ybar ~ x_white + x_black | np.log(density) + lat + lon", precincts, total="n"
    )
    forest = ExtraTreesRegressor(20, min_samples_leaf=3)
    results = model.fit(learner=forest)
    assert (abs(results.params - pd.Series(precincts.attrs["truth"])) < 3 * results.bse).all()
    assert results.bse.max() < 0.02
    assert results.params.equals(model.fit(learner=forest, n_jobs=2).params)
    assert not hasattr(forest, "estimators_")
    restored = pickle.loads(pickle.dumps(results))
    assert np.corrcoef(restored.predict(precincts), precincts["ybar"])[0, 1] > 0.9


def test_noisy_areas_do_not_push_a_small_share_upward():
    errors = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        share, area = rng.beta(1.5, 12, 1000), rng.integers(50, size=1000)
        majority = rng.uniform(0.3, 0.7, 50)[area] + rng.uniform(-0.12, 0.12, 1000)
        data = {"y": majority * (1 - share) + 0.03 * share, "share": share, "area": area}
        results = ecoinf.ei("y ~ share | C(area)", data).fit(method="constrained")
        errors.append((results.params["share"] - 0.03) / results.bse["share"])
    assert abs(np.mean(errors)) < 0.6
    assert np.mean(np.abs(errors) < 2) >= 0.92


def test_outcomes_that_nearly_add_up_are_not_forced_to():
    small = np.linspace(0.02, 0.08, 60)
    x, truth = np.c_[1 - small, small], np.array([[0.5, 0.78], [0.5, 0.0]])
    model = ecoinf.EI(x @ truth.T, x)
    assert any("exactly one" in note for note in model.notes)
    for results in (model.fit(), model.fit(bounded=True), model.fit(method="constrained")):
        assert_allclose(results.matrix(), truth, atol=1e-4)
        assert_allclose(results.local().wide().mean(), truth.ravel(), atol=1e-4)
    bounds = results.contrast("y1 + y2").bounds().summary_frame().iloc[1]
    assert_allclose([bounds["lower"], bounds["upper"]], [0.78, 1])


def test_constrained_intervals_hold_their_estimates(votes):
    results = votes.model.fit(method="constrained")
    for top, bottom in (("dem - 0.9", "rep"), ("dem", "dem - 9*abstain"), ("dem + 1", "dem + rep")):
        frame = results.ratio(top, bottom).summary_frame()
        assert frame["estimate"].between(frame["ci_lower"], frame["ci_upper"]).all()


@pytest.mark.parametrize("limits", [(-20, 50), (-20, None)])
def test_constrained_follows_a_change_of_units(limits):
    y, x, z, n = extreme(3)
    unit_range = (0, None if limits[1] is None else 1)
    plain, scaled = (
        ecoinf.EI(values, x, z, total=n, outcome_range=ends, outcome_scale="means").fit(
            method="constrained"
        )
        for values, ends in ((y[:, 0], unit_range), (70 * y[:, 0] - 20, limits))
    )
    assert_allclose(scaled.params, 70 * plain.params - 20, rtol=1e-6)
    assert_allclose(scaled.bse, 70 * plain.bse, rtol=1e-6)


def test_constrained_shares_out_residuals_by_multinomial_variance():
    rng = np.random.default_rng(0)
    x, truth = rng.dirichlet([1, 1], 200), np.array([[0.5, 0.2], [0.3, 0.3], [0.2, 0.5]])
    y = x @ truth.T + 0.05 * (rng.dirichlet(np.ones(3), 200) - 1 / 3)
    model = ecoinf.EI(y, x)
    p = model.fit().matrix().to_numpy()
    variances = np.array([np.diag(column) - np.outer(column, column) for column in p.T])
    found = model.fit(method="constrained").local().wide().to_numpy().reshape(200, 3, 2)
    for g in range(0, 200, 20):
        pooled = np.linalg.pinv(np.tensordot(x[g], variances, 1), 1e-10)
        assert_allclose(found[g], p + (variances @ pooled @ (y[g] - p @ x[g])).T, atol=1e-7)
    without_last = ecoinf.EI(y[:, :2], x).fit(method="constrained")
    assert_allclose(without_last.bse, model.fit(method="constrained").bse[:4], rtol=1e-6)


def test_any_table_is_repaired_to_both_margins():
    y, x, _, _ = extreme(4)
    tables = np.random.default_rng(0).normal(0.3, 0.5, (40, 3, 3))
    repaired = projection._repair_table(tables, x, y, (0, 1))
    assert repaired.min() >= 0
    assert_allclose(repaired.sum(axis=1), 1)
    assert_allclose(np.einsum("gkj,gj->gk", repaired, x), y, atol=1e-12)


def test_a_contrasts_range_follows_from_the_outcomes():
    y, x, _, _ = extreme(5, d=2)
    results = ecoinf.EI(7 * y[:, 0] - 2, x, outcome_range=(-2, 5)).fit(method="constrained")
    contrast = results.contrast("3*x1 - x2 + 1")
    for _ in range(2):  # asking must not change the contrast
        low, high = contrast._functionals.limits()
        assert_allclose([low[0], high[0]], [3 * -2 - 5 + 1, 3 * 5 + 2 + 1])
    assert contrast.params.iloc[0] == pytest.approx(results.params @ [3, -1] + 1)
