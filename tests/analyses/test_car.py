import itertools

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ecoinf
from ecoinf._core.debiasing.permutation import _shuffled
from ecoinf._core.tables.regions import Regions
from ecoinf.analyses.car import _share_terms


def test_statistic_matches_the_dense_formula():
    y, x, z, n = dense.sample(0, 150, 3, 2, outcomes=2)
    results = ecoinf.EI(y, x, z, weights=n).fit(penalty=8)
    found, root = results.test_car(6, 0, undersmooth=2), np.sqrt(n / n.mean())[:, None]
    rows = root * results._regression.design.rows()
    ridge = np.diag(4.0 * results._regression.design.penalized)
    maker = np.eye(150) - rows @ np.linalg.solve(rows.T @ rows + ridge, rows.T)
    added, residuals = maker @ (root * _share_terms(results._functionals, 6)), maker @ (root * y)
    for k, e in enumerate(residuals.T):
        slopes, weights = np.linalg.lstsq(added, e, rcond=None)[0], np.linalg.pinv(added) @ maker
        left_out = (e / maker.diagonal()) ** 2
        left_out *= (e**2 / maker.diagonal()).sum() / left_out.sum()
        wald = slopes @ np.linalg.solve(weights * left_out @ weights.T, slopes)
        assert found.statistic.iloc[k] == pytest.approx(wald)
        assert found.pvalue.iloc[k] == pytest.approx(stats.chi2.sf(wald, 6))
    assert found.df.tolist() == [6, 6]


@pytest.mark.filterwarnings("ignore:The outcome I")
def test_size_and_power_with_unequal_variances():
    null, curved = [], []
    for seed in range(200):
        data = ecoinf.simulate(300, seed=seed).data
        noise = (0.02 + 0.1 * data["x1"]) * np.random.default_rng([1, seed]).normal(size=300)
        data = data.assign(y=2 + data["z1"] * data["x1"] + noise)
        results = ecoinf.ei("y + I(y + x1**2) ~ x1 + x2 | z1 + z2", data).fit()
        pvalues = results.test_car(permutations=99, seed=seed).pvalue
        null.append(pvalues.iloc[0])
        curved.append(pvalues.iloc[1])
    assert stats.kstest(null, "uniform").pvalue > 0.01
    assert np.mean(np.array(curved) <= 0.05) > 0.9


def test_clustered_fits_keep_their_size():
    rejected = []
    for seed in range(100):
        rng, area = np.random.default_rng(seed), np.repeat(np.arange(40), 8)
        x = (rng.uniform(0.1, 0.9, 40)[area] + rng.uniform(-0.05, 0.05, 320)).clip(0, 1)
        model = ecoinf.EI(9 + rng.normal(size=40)[area] + rng.normal(size=320), x)
        fits = (model.fit(cluster=area), model.fit())
        rejected.append([fit.test_car(3, 39, seed).pvalue.iloc[0] <= 0.05 for fit in fits])
    clustered, naive = np.mean(rejected, axis=0)
    assert clustered <= 0.1 < 0.3 < naive


def test_seeded_and_indifferent_to_group_order(precincts):
    fits = [
        ecoinf.ei(f"ybar ~ {g} | density + lat*lon", precincts).fit()
        for g in ("x_white + x_black", "x_black + x_white")
    ]
    assert_allclose(fits[0].test_car().statistic, fits[1].test_car().statistic)
    pvalues = [fits[0].test_car(3, seed=seed).pvalue.iloc[0] for seed in (1, 1, 2, 3, 4)]
    assert pvalues[0] == pvalues[1]
    assert len(set(pvalues)) > 1
    with pytest.raises(ecoinf.DataError, match="too many"):
        fits[0].test_car(900)


def test_semi_synthetic_check():
    drawn = ecoinf.simulate(1500, r2_xz=0, seed=0)
    results = ecoinf.ei(drawn.formula, drawn.data).fit()
    frame = (
        results.car_power(0.3, replicates=100, permutations=0).summary_frame().set_index("affects")
    )
    assert frame.loc["nobody", "rejection_rate"] <= 0.1
    assert abs(frame.loc["nobody", "bias_in_std_errs"]) < 0.35
    assert frame.loc["this group", "rejection_rate"] > 0.5
    # A shift common to all groups is linear in the share: invisible, with a bias known in advance.
    assert frame.loc["all groups", "rejection_rate"] <= 0.12
    biased = frame.loc["all groups"]
    assert biased["bias"] / biased["bias_in_std_errs"] == pytest.approx(results.bse["x1"], rel=0.25)
    x = drawn.data["x1"]
    slope = 0.3 / np.sqrt(0.7) * results.resid.std() / x.std()
    assert frame.loc["all groups", "bias"] == pytest.approx(
        slope * (1 - (x**2).mean() / x.mean()), rel=0.1
    )


def test_clustered_statistic_matches_the_dense_formula():
    y, x, z, _ = dense.sample(1, 240, 2, 2)
    cluster = np.arange(240) % 40
    results = ecoinf.EI(y, x, z).fit(penalty=0, cluster=cluster)
    rows = results._regression.design.rows()
    maker = np.eye(240) - rows @ np.linalg.pinv(rows)
    added, e = maker @ _share_terms(results._functionals, 3), maker @ y[:, 0]
    left_out = e / maker.diagonal()
    left_out *= np.sqrt((e**2 / maker.diagonal()).sum() / (left_out**2).sum())
    sums = np.eye(40)[cluster].T @ (added * left_out[:, None])
    found = results.test_car(permutations=0)
    assert found.df.iloc[0] == round(np.sqrt(39) / 2)
    wald = e @ added @ np.linalg.solve(sums.T @ sums, added.T @ e)
    assert found.statistic.iloc[0] == pytest.approx(wald)


def test_cluster_sign_flips_match_their_enumeration():
    rng, cluster = np.random.default_rng(0), np.arange(24) % 4
    column, residuals = rng.normal(size=(24, 1)), rng.normal(size=24)
    drawn = _shuffled(column, residuals, Regions(cluster, 4), 200, np.random.SeedSequence(0))
    sums = np.bincount(cluster, column[:, 0] * residuals)
    every = [(sums @ signs) ** 2 / (sums @ sums) for signs in itertools.product((-1, 1), repeat=4)]
    assert_allclose(np.unique(drawn.round(8)), np.unique(np.round(every, 8)), atol=1e-7)


def test_the_statistic_does_not_depend_on_the_outcomes_units(precincts):
    found = [
        ecoinf.ei(
            "y ~ x_white | lat",
            precincts.assign(y=scale * precincts["pm25"]),
            outcome_scale="means",
        )
        .fit()
        .test_car(permutations=0)
        .statistic
        for scale in (1, 1e-9)
    ]
    assert_allclose(*found, rtol=1e-6)
