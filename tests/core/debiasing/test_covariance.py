import dense
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ecoinf
from ecoinf._core.debiasing import sandwich

FORMULA = "pm25 ~ x_white + x_black | county + cos(density, lat, k=8) + income"


def test_each_kind_matches_its_formula():
    y, x, z, n = dense.sample(1, 120, 3, 4, outcomes=2)
    model, slow = ecoinf.EI(y, x, z, total=n, weights=n), dense.fit(y, x, z, n, n, 3)
    for kind, influence in (("HC3", slow.hc3), ("HC0", slow.hc0), ("scores", slow.scores)):
        found = model.fit(penalty=3, cov_type=kind).cov_params()
        assert_allclose(found, dense.covariance(influence), atol=1e-12)
    area = np.arange(120) % 15
    sums = pd.DataFrame(slow.hc3 - slow.hc3.mean(axis=0)).groupby(area).sum().to_numpy()
    clustered = model.fit(penalty=3, cov_type="cluster", cluster=area)
    assert_allclose(clustered.cov_params(), sums.T @ sums / 120**2 * 15 / 14, atol=1e-12)
    assert clustered.df_resid == 14


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.integers(0, 100))
def test_only_what_should_matter_does(shift, scale, seed):
    data = ecoinf.datasets.precincts().head(250)
    before = ecoinf.ei(FORMULA, data, total="n").fit()
    changed = data.sample(frac=1, random_state=seed).assign(
        pm25=lambda d: d.pm25 + shift,
        income=lambda d: d.income * scale + shift,
        density=lambda d: d.density * scale,
        county=lambda d: "area " + d.county.str[::-1],
    )
    swapped = FORMULA.replace("x_white + x_black", "x_black + x_white")
    after = ecoinf.ei(swapped, changed, total="n", outcome_range=None).fit()
    assert_allclose(after.params[before.params.index] - shift, before.params, rtol=1e-7)
    assert_allclose(after.bse[before.bse.index], before.bse, rtol=1e-6)


def test_intervals_cover():
    truth, covered = ecoinf.simulate(200, model_seed=1).population_truth, []
    for seed in range(300):
        drawn = ecoinf.simulate(200, size_spread=1, seed=seed, model_seed=1)
        results = ecoinf.ei(drawn.formula, drawn.data, total="n").fit()
        covered.append(
            [truth.between(*results.conf_int(a).T.to_numpy()).mean() for a in (0.05, 0.5)]
        )
    wide, narrow = np.mean(covered, axis=0)
    assert 0.92 <= wide <= 0.975
    assert 0.44 <= narrow <= 0.57


def test_a_unit_fitted_exactly_is_named_and_errors_stay_finite():
    y, x, _, _ = dense.sample(2, 50, 3, 1)
    x[1:, 2] = 0
    x[1:] /= x[1:].sum(axis=1, keepdims=True)
    results = ecoinf.EI(y, x).fit()
    assert np.isfinite(results.bse).all()
    assert results.bse["x3"] > results.resid.std()
    assert any("exactly through 1 row (index 0)" in note for note in results.notes)
    assert results.diagnostics().loc["x3", "influential_unit"] == 0


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC0"}, {"method": "plugin"}])
def test_many_regions_match_one_subset_at_a_time(options):
    y, x, z, n = dense.sample(3, 600, 3, 2, outcomes=2)
    results, area = ecoinf.EI(y, x, z, total=n, weights=n).fit(**options), np.arange(600) % 50
    by = results.by(area)
    assert sandwich.is_quicker(results._regression, by._functionals.regions)
    assert_allclose(by.bse, np.sqrt(np.diag(by.cov_params())), rtol=1e-9)
    one = results.subset(area == 7).contrast("y1[x1] - y2[x3]")
    assert_allclose(by.contrast("y1[x1] - y2[x3]").bse.iloc[7], one.bse, rtol=1e-9)


def test_a_subset_of_one_cluster_keeps_its_variance(precincts):
    model = ecoinf.ei("ybar ~ x_white + x_black | county + density", precincts)
    with pytest.warns(ecoinf.EcoinfWarning, match="fewer than 5 clusters"):
        clustered = model.fit(cluster="county").by("county")
    assert (clustered.bse >= model.fit().by("county").bse).all()
    assert_allclose(clustered.bse**2, np.diag(clustered.cov_params()))
    none = clustered.sensitivity(0, 0).summary_frame()
    assert_allclose(none["ci_lower"], clustered.conf_int()[0])


def test_only_regions_with_few_clusters_get_the_unclustered_variance():
    y, x, z, n = dense.sample(2, 240, 2, 2)
    cluster = np.arange(240) // 8
    model, region = ecoinf.EI(y, x, z, total=n), np.where(cluster < 4, "few", "many")
    clustered = model.fit(penalty=1, cluster=cluster)
    with pytest.warns(ecoinf.EcoinfWarning, match="For 1 area"):
        found = clustered.by(region).bse.to_numpy().reshape(2, 2)
    for errors, name in zip(found, ("few", "many")):
        influence = dense.fit(y, x, z, n * (region == name), penalty=1).hc3
        sums = pd.DataFrame(influence - influence.mean(axis=0)).groupby(cluster).sum()
        variance = (sums**2).sum().to_numpy() / 240**2 * 30 / 29
        variance += np.diag(dense.shrinkage(y, x, z, n, 1, region == name))
        if name == "few":
            variance += np.diag(dense.covariance(influence))
        assert_allclose(errors**2, variance, rtol=1e-8)
