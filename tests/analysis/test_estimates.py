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


def test_subset_has_its_own_representer():
    y, x, z, n = dense.sample(1, 150, 3, 3, outcomes=2)
    mask = z[:, 0] > 0.3
    subset = ecoinf.EI(y, x, z, total=n).fit(penalty=2).subset(mask)
    slow = dense.fit(y, x, z, n, penalty=2, mask=mask)
    assert_allclose(subset.params, slow.beta)
    assert_allclose(subset.cov_params(), dense.covariance(slow.hc3), atol=1e-13)
    assert subset.nobs == mask.sum()


def test_areas_add_up_to_the_whole(votes):
    frame = votes.by("county").counts().summary_frame()
    assert frame.columns[0] == "county"
    assert_allclose(
        frame.groupby(["outcome", "group"], sort=False)["estimate"].sum(), votes.counts().params
    )
    between = votes.by("county").contrast("dem[x_white] @ County 01 - dem[x_white] @ County 02")
    each = votes.by("county").params
    assert between.params.iloc[0] == pytest.approx(each.iloc[0] - each.iloc[6])


def test_masks_follow_the_users_rows(precincts):
    precincts.loc[0, "lat"] = np.nan
    precincts.loc[precincts["county"] == "County 01", ["x_white", "x_black"]] = [1.0, 0.0]
    results, east = (
        ecoinf.ei("ybar ~ x_white + x_black | lat", precincts).fit(),
        precincts["lon"] > -88,
    )
    expected = results.subset(east).params
    for mask in (east[::-1], east.to_numpy(), east.iloc[1:]):
        assert results.subset(mask).params.equals(expected)
    empty = results.subset(precincts["county"] == "County 01")
    assert empty.summary_frame().isna().sum(axis=1).tolist() == [0, 4]
    assert "nobody" in str(empty)
    for mask in (east & False, precincts["lon"], east[:5]):
        with pytest.raises(ecoinf.DataError, match="mask"):
            results.subset(mask)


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


def test_baselines(votes, precincts):
    row = votes.baselines().summary_frame().loc["rep[x_white]"]
    goodman = sm.OLS(precincts["rep"], precincts[["x_white", "x_black"]]).fit()
    alike = precincts.query("x_white >= 0.9")
    assert row["goodman"] == pytest.approx(goodman.params["x_white"])
    assert row["neighborhood"] == pytest.approx(
        np.average(precincts.rep, weights=precincts.n * precincts.x_white)
    )
    assert row["homogeneous"] == pytest.approx(np.average(alike.rep, weights=alike.n))
    assert row["homogeneous_units"] == len(alike)


def test_polarization(votes, precincts):
    found = votes.polarization(exclude="abstain")
    assert found.preferences["preferred"].tolist() == ["rep", "dem"]
    assert found.pairs["verdict"].tolist() == ["differ"]
    assert "with 95% confidence" in str(found)
    margin = votes.conditional("abstain").contrast("rep - dem").summary_frame().iloc[0]
    assert found.preferences["margin"][0] == pytest.approx(margin["estimate"])
    assert found.preferences["ci_lower"][0] < margin["ci_lower"]
    noise = np.random.default_rng(0).normal(0, 0.05, 1000)
    for level, verdict in ((0.5, "cannot tell"), (0.7, "same")):
        results = ecoinf.ei("ybar ~ x_white + x_black", precincts.assign(ybar=level + noise)).fit()
        assert results.polarization().pairs["verdict"].tolist() == [verdict]


def test_results_pickle_and_never_change(votes):
    before = str(votes.summary())
    for value in (votes.params, votes.resid, votes.riesz, votes.cov_params(), votes.group_means()):
        value.iloc[:] = 0
    votes.notes.clear()
    restored = pickle.loads(pickle.dumps(votes))
    assert str(votes.summary()) == str(restored.summary()) == before
    assert_allclose(restored.by("county").bse, votes.by("county").bse)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ml"},
        {"penalty": -1},
        {"cov_type": "HC1"},
        {"cov_type": "cluster"},
        {"n_jobs": 0},
    ],
)
def test_bad_options(votes, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        votes.model.fit(**options)


def test_subsets_without_covariates_warn(precincts):
    results = ecoinf.ei("dem + rep + abstain ~ x_white + x_black", precincts).fit()
    with pytest.warns(ecoinf.EcoinfWarning, match="repeats the overall estimate"):
        city = results.subset(precincts["density"] > 3000)
    assert "impossible" in str(city.polarization("abstain"))


def test_baselines_of_a_gap_within_a_subset(votes, precincts):
    north = precincts["lat"] > 33
    row = votes.subset(north).contrast("x_black - x_white").baselines().summary_frame().iloc[0]
    goodman = sm.OLS(precincts["dem"][north], precincts[["x_white", "x_black"]][north]).fit()
    assert row["goodman"] == pytest.approx(goodman.params.diff().iloc[1])
    assert row["lower"] < row["neighborhood"] < row["upper"]


def test_a_term_can_be_named_as_it_was_written(precincts):
    results = ecoinf.ei("ybar ~ x_white + I(1-x_white)", precincts).fit()
    assert_allclose(results.contrast("I(1-x_white) - x_white").params, results.params.diff()[1:])


def test_meaningless_requests_are_refused(precincts):
    results = ecoinf.ei("dem + rep ~ x_white + x_black", precincts, total="n").fit()
    with pytest.raises(ecoinf.FormulaError, match="two groups, two outcomes"):
        results.ratio("dem", "x_white")
    with pytest.raises(ValueError, match="Local bounds"):
        results.counts().contrast("dem - rep").bounds(local=True)


def test_covariates_removed_by_the_penalty_are_reported():
    drawn = ecoinf.simulate(200, seed=0)
    model = ecoinf.ei(drawn.formula, drawn.data)
    assert not any("removed" in note for note in model.fit().notes)
    flat = model.fit(penalty=1e9)
    assert_allclose(flat.params, ecoinf.ei("y ~ x1 + x2", drawn.data).fit().params, atol=1e-6)
    assert any("removed the covariates" in note for note in flat.notes)
    assert "no guide to a confounder" in " ".join(str(flat.benchmark()).split())
    with pytest.warns(ecoinf.EcoinfWarning, match="repeats the overall"):
        flat.subset(drawn.data["z1"] > 0)


def test_a_heavy_penalty_does_not_hide_poor_overlap():
    rng = np.random.default_rng(0)
    z = rng.uniform(size=400)
    share = 0.05 + 0.3 * z + 0.01 * rng.uniform(size=400)
    results = ecoinf.ei("y ~ share | z", {"y": z + rng.normal(size=400), "share": share, "z": z})
    results = results.fit(penalty=0.05)
    alpha, design = results.riesz["share"].to_numpy(), results._fit.design
    theta = np.linalg.lstsq(design.rows(), alpha, rcond=None)[0]
    orthogonal = np.mean(2 * share / share.mean() * (design.basis @ theta[:2]) - alpha**2)
    assert orthogonal > 1.05 * np.mean(alpha**2)
    assert any(f"second moment {orthogonal:,.0f})" in note for note in results.notes)
