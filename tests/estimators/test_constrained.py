import dataclasses

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import ecoinf
from ecoinf._core.debiasing.constrained import positive_mean


def test_positive_mean_is_a_truncated_normal_mean():
    means = np.array([-3, -0.2, 0, 0.4, 9])
    expected = stats.truncnorm.mean(-means / 0.3, np.inf, means, 0.3)
    assert_allclose(positive_mean(means, np.array(0.3)), expected, rtol=1e-8)


@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(2, 4), st.sampled_from(range(5)))
def test_constrained_is_always_possible(seed, d, q, form):
    y, x, z, n = dense.extreme(seed, d=d, q=q)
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

    estimates = fit(data)._functionals.uncertainty
    batch = next(estimates.batches(""))
    regression = dataclasses.replace(estimates.fit.regression)
    regression.__dict__["loo_residuals"] = regression.loo_residuals + 1
    shifted = dataclasses.replace(estimates.fit, first_stage=regression)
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
    y, x, z, n = dense.extreme(3)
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
