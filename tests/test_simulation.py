import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ecoinf
from ecoinf._core.sampling.truncated_normal import cube_normal, gibbs, simplex_shares


def r_squared(y, z):
    z = np.c_[np.ones(len(z)), z]
    return 1 - (y - z @ np.linalg.lstsq(z, y, rcond=None)[0]).var(axis=0) / y.var(axis=0)


def test_two_shares_are_a_truncated_normal():
    spread = np.sqrt(2 / 9 / 4)
    law = stats.truncnorm(-1 / 3 / spread, 2 / 3 / spread, 1 / 3, spread)
    draws = simplex_shares(np.random.default_rng(0), 20_000, 2)[:, 0]
    assert stats.kstest(draws, law.cdf).pvalue > 0.01
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 0.025


@pytest.mark.parametrize("sampler", [cube_normal, gibbs])
def test_cube_moments(sampler):
    rng, covariance = np.random.default_rng(0), 0.02 * (np.eye(3) + 1)
    mean = np.array([0.02, 0.5, 1.05])
    plain = rng.multivariate_normal(mean, covariance, 400_000)
    plain = plain[((plain > 0) & (plain < 1)).all(axis=1)]
    draws = sampler(rng, np.tile(mean, (6000, 1)), covariance)
    assert_allclose(draws.mean(axis=0), plain.mean(axis=0), atol=0.006)
    assert_allclose(np.cov(draws.T), np.cov(plain.T), atol=0.0015)


def test_means_far_outside_the_cube():
    draws = cube_normal(np.random.default_rng(0), np.tile([-2.0, 3.0], (2000, 1)), 0.01 * np.eye(2))
    assert_allclose(draws.mean(axis=0), [0.005, 0.995], atol=0.0005)


@pytest.mark.parametrize(("groups", "covariates"), [(2, 3), (5, 4), (12, 15)])
def test_achieved_r_squared(groups, covariates):
    drawn = ecoinf.simulate(40_000, groups, covariates, r2_xz=0.3, r2_bz=0.6, cov=0.0005, seed=0)
    x, z = (drawn.data.filter(like=prefix).to_numpy() for prefix in "xz")
    assert_allclose(r_squared(x, z), 0.3, atol=0.02)
    assert_allclose(r_squared(drawn.local.to_numpy(), z), 0.6, atol=0.02)
    assert_allclose(np.cov(z.T)[0, :2], [0.25, 0.25 * np.exp(-0.5)], atol=0.01)
    assert_allclose(x.sum(axis=1), 1)
    assert x.min() > 0


def test_truth_and_seeds():
    drawn = ecoinf.simulate(50_000, 3, size_spread=1, seed=5)
    data = drawn.data
    assert_allclose(data["y"], (data[["x1", "x2", "x3"]] * drawn.local).sum(axis=1))
    assert drawn.truth["x2"] == pytest.approx(
        np.average(drawn.local["x2"], weights=data.n * data.x2)
    )
    assert_allclose(drawn.population_truth, drawn.truth, atol=0.004)
    assert np.log(data["n"]).std() == pytest.approx(1, abs=0.02)
    assert ecoinf.simulate(9, seed=1).data.equals(ecoinf.simulate(9, seed=1).data)
    assert not ecoinf.simulate(9, seed=1).data.equals(ecoinf.simulate(9, seed=2).data)


def test_own_groups_and_covariates(precincts):
    own = precincts.set_axis(precincts.index + 5).rename(columns={"lat": "degrees north"})
    groups, covariates = own[["x_white", "x_black"]], own[["degrees north", "income"]]
    drawn = ecoinf.simulate(groups=groups, covariates=covariates, total=own["n"], cov=0.001, seed=0)
    pd.testing.assert_frame_equal(
        drawn.data[list(groups) + list(covariates)], groups.join(covariates)
    )
    assert_allclose(r_squared(drawn.local.to_numpy(), covariates), 0.5, atol=0.06)
    results = ecoinf.ei(drawn.formula, drawn.data, total="n").fit()
    assert (abs(results.params - drawn.truth) < 3 * results.bse).all()


def test_example_data(precincts):
    formula = "ybar ~ x_white + x_black | cos(density, k=10) + lat*lon"
    truth = pd.Series(precincts.attrs["truth"])
    adjusted, plain = (ecoinf.ei(f, precincts, total="n").fit() for f in (formula, formula[:24]))
    assert (abs(adjusted.params - truth) < 2 * adjusted.bse).all()
    assert (abs(plain.params - truth) > 3 * plain.bse).all()
    schools = ecoinf.datasets.schools()
    assert len(schools) == 303
    assert schools[["hispanic", "black", "asian", "white_other"]].min().min() >= 0


@pytest.mark.parametrize("sizes", [(10**9,), (100, 10**6), (100, 2, 10**9)])
def test_huge_simulations_are_refused(sizes, monkeypatch):
    monkeypatch.setenv("ECOINF_MEMORY_LIMIT", "4")
    with pytest.raises(ecoinf.DataError, match="simulation needs about"):
        ecoinf.simulate(*sizes)
