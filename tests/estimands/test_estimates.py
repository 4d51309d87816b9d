import pickle

import dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import ecoinf


def test_labels_and_sums(votes):
    assert list(votes.params.index[:3]) == ["dem[x_white]", "dem[x_black]", "rep[x_white]"]
    assert " ".join(votes.summary_frame()) == "outcome group estimate std_err ci_lower ci_upper"
    assert_allclose(votes.matrix().sum(), 1)
    assert votes.matrix("std_err").loc["rep", "x_black"] == votes.bse["rep[x_black]"]


@pytest.mark.parametrize(
    ("spec", "labels", "matrix"),
    [
        ("x_white - x_black", ["dem[x_white - x_black]"], np.kron(np.eye(3), [1, -1])),
        ("dem - rep", ["(dem - rep)[x_white]"], np.kron([1, -1, 0], np.eye(2))),
        ("dem[x_white] - 2*rep[x_black]", ["dem[x_white] - 2*rep[x_black]"], [[1, 0, 0, -2, 0, 0]]),
        ({"turnout": "dem + rep"}, ["turnout[x_white]"], np.kron([1, 1, 0], np.eye(2))),
        (["dem[x_black]", "rep[x_black]"], ["dem[x_black]"], np.eye(6)[[1, 3]]),
        ([1, -1, 0, 0, 0, 0], ["dem[x_white] - dem[x_black]"], [[1, -1, 0, 0, 0, 0]]),
        ({"x_black": 1, "x_white": -1}, ["dem[- x_white + x_black]"], np.kron(np.eye(3), [-1, 1])),
    ],
)
def test_contrasts(votes, spec, labels, matrix):
    contrast, matrix = votes.contrast(spec), np.array(matrix)
    assert list(contrast.params.index[:1]) == labels
    assert_allclose(contrast.params, matrix @ votes.params)
    assert_allclose(contrast.cov_params(), matrix @ votes.cov_params() @ matrix.T, atol=1e-15)


def test_contrasts_chain(votes):
    twice = votes.contrast("dem - rep").contrast("x_black - x_white")
    once = votes.contrast([-1, 1, 1, -1, 0, 0])
    assert_allclose(twice.summary_frame().iloc[:, 2:], once.summary_frame().iloc[:, 2:])
    assert_allclose(votes.contrast("1 - abstain").params, votes.contrast("dem + rep").params)


@pytest.mark.parametrize(
    "spec", ["x_white - asian", "dem * rep", "dem - x_white", [1, -1], [], "dem - dem"]
)
def test_bad_contrasts(votes, spec):
    with pytest.raises(ecoinf.FormulaError, match="ontrast"):
        votes.contrast(spec)


def test_tests_match_statsmodels():
    y, x, _, _ = dense.sample(0, 60, 3, 1)
    ours = ecoinf.EI(y, x).fit(cov_type="HC0")
    theirs = sm.OLS(y, pd.DataFrame(x, columns=ours.params.index)).fit(cov_type="HC0", use_t=True)
    assert_allclose(ours.pvalues, theirs.pvalues)
    assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.1))
    spec = "x1 = -0.1, x2 - x3 = 1e-2"
    for name in ("effect", "sd", "tvalue", "pvalue"):
        assert_allclose(getattr(ours.t_test(spec), name), getattr(theirs.t_test(spec), name))
    for use_f in (True, False):
        mine, expected = (fit.wald_test(spec, use_f=use_f, scalar=True) for fit in (ours, theirs))
        assert_allclose([mine.statistic, mine.pvalue], [expected.statistic, expected.pvalue])


def test_redundant_constraints_lose_degrees_of_freedom(votes):
    assert votes.wald_test("x_white = x_black").df_num == 2


def numerical_errors(results, function):
    params = results.params.to_numpy()
    slopes = np.array([(function(params + 1e-7 * e) - function(params)) / 1e-7 for e in np.eye(6)])
    return np.sqrt(np.diag(slopes.T @ results.cov_params().to_numpy() @ slopes))


def test_conditional_and_ratio_use_the_delta_method(votes):
    for found, function in (
        (votes.conditional("abstain"), lambda p: p[:4] / np.tile(p[:2] + p[2:4], 2)),
        (votes.ratio("x_black", "x_white"), lambda p: p[1::2] / p[::2]),
    ):
        assert_allclose(found.params, function(votes.params.to_numpy()))
        assert_allclose(found.bse, numerical_errors(votes, function), rtol=1e-4)
    assert_allclose(found.tvalues, (found.params - 1) / found.bse)
    with pytest.raises(ecoinf.FormulaError, match="exclude"):
        votes.conditional("nobody")


def test_a_denominator_near_zero_warns(precincts):
    rng = np.random.default_rng(0)
    voted = (0.6 * precincts["x_white"] + rng.normal(0, 0.02, 1000)).clip(0.001)
    data = precincts.assign(dem=voted / 3, rep=voted * 2 / 3, abstain=1 - voted)
    with pytest.warns(ecoinf.EcoinfWarning, match=r"near zero for 'dem\[x_black\]'"):
        ecoinf.ei("dem + rep + abstain ~ x_white + x_black", data).fit().conditional(["abstain"])


def test_simultaneous_intervals_match_the_multivariate_t(votes):
    lower = votes.conf_int(simultaneous=True)[0]
    quantile = ((votes.params - lower) / votes.bse).iloc[0]
    correlation = votes.cov_params() / np.outer(votes.bse, votes.bse)
    draws = stats.multivariate_t(shape=correlation, df=votes.df_resid, allow_singular=True, seed=1)
    assert (np.abs(draws.rvs(100_000)).max(axis=1) < quantile).mean() == pytest.approx(
        0.95, abs=0.003
    )


def test_results_pickle_and_never_change(votes):
    before = str(votes.summary())
    for value in (votes.params, votes.resid, votes.riesz, votes.cov_params(), votes.group_means()):
        value.iloc[:] = 0
    votes.notes.clear()
    restored = pickle.loads(pickle.dumps(votes))
    assert str(votes.summary()) == str(restored.summary()) == before
    assert_allclose(restored.by("county").bse, votes.by("county").bse)


def test_a_term_can_be_named_as_it_was_written(precincts):
    results = ecoinf.ei("ybar ~ x_white + I(1-x_white)", precincts).fit()
    assert_allclose(results.contrast("I(1-x_white) - x_white").params, results.params.diff()[1:])


def test_meaningless_requests_are_refused(precincts):
    results = ecoinf.ei("dem + rep ~ x_white + x_black", precincts, total="n").fit()
    with pytest.raises(ecoinf.FormulaError, match="two groups, two outcomes"):
        results.ratio("dem", "x_white")
    with pytest.raises(ValueError, match="Local bounds"):
        results.counts().contrast("dem - rep").bounds(local=True)


@pytest.mark.parametrize("pair", [("dem[x_white]", "x_black"), ("dem", "x_black")])
def test_a_ratio_of_unlike_things_is_refused(votes, pair):
    with pytest.raises(ecoinf.FormulaError, match="two groups, two outcomes"):
        votes.ratio(*pair)
