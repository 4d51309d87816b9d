import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import ecoinf

METHODS = ["goodman", "neighborhood", "homogeneous"]
GROUPS = ["x_white", "x_black"]


def least_squares(method, data, group, **errors):
    """The same estimate from statsmodels: its value, error and interval."""
    errors = {"cov_type": "HC3", "use_t": True} | errors
    if method == "goodman":
        fit, at = sm.OLS(data["rep"], data[GROUPS]).fit(**errors), GROUPS.index(group)
    else:
        data = data[data[group] >= (0.9 if method == "homogeneous" else 1e-12)]
        people = data["n"] * (data[group] if method == "neighborhood" else 1)
        fit, at = sm.WLS(data["rep"], np.ones(len(data)), people).fit(**errors), 0
    return [fit.params.iloc[at], fit.bse.iloc[at], *fit.conf_int().iloc[at]]


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("method", METHODS)
def test_errors_are_those_of_least_squares(votes, precincts, method, cov_type):
    res = votes.model.fit(method=method, cov_type=cov_type)
    north = precincts["lat"] > 33
    for estimates, data in ((res, precincts), (res.subset(north), precincts[north])):
        found = estimates.summary_frame().loc["rep[x_white]"].iloc[2:].astype(float)
        assert_allclose(found, least_squares(method, data, "x_white", cov_type=cov_type))


@pytest.mark.parametrize("errors", [{}, {"cluster": "county"}, {"coordinates": ["lat", "lon"]}])
def test_goodman_is_the_default_fit_without_covariates(votes, precincts, errors):
    errors = errors | ({"cutoff": 100} if "coordinates" in errors else {})
    plain = ecoinf.ei("dem + rep + abstain ~ x_white + x_black", precincts, total="n").fit(**errors)
    res = votes.model.fit(method="goodman", **errors)
    assert_allclose(res.params, plain.params)
    assert_allclose(res.cov_params(), plain.cov_params(), rtol=1e-3)
    assert_allclose(res.conf_int(), plain.conf_int(), atol=1e-5)
    assert_allclose(res.local().wide(), plain.local().wide(), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:The denominator is near zero")
def test_each_is_a_column_of_baselines(votes, precincts, method):
    res, north = votes.model.fit(method=method, cluster="county"), precincts["lat"] > 33
    for chain in (
        lambda r: r.counts(),
        lambda r: r.by(north).conditional("abstain").contrast("x_white - x_black"),
    ):
        assert_allclose(chain(res).params, chain(votes).baselines().summary_frame()[method])
        assert_allclose(np.diag(chain(res).cov_params()), chain(res).bse ** 2)
    assert_allclose(res.scores.mean(), res.params)


@pytest.mark.parametrize("method", METHODS)
def test_units_add_up_to_their_outcomes(votes, precincts, method):
    local = votes.model.fit(method=method).local().wide().fillna(0)
    total = sum(local[f"rep[{group}]_estimate"] * precincts[group] for group in GROUPS)
    assert_allclose(total, precincts["rep"], atol=1e-7)


@pytest.mark.parametrize("errors", [{}, {"cluster": "county"}, {"coordinates": ["lat", "lon"]}])
@pytest.mark.parametrize("method", METHODS)
def test_round_trip(votes, tmp_path, method, errors):
    res = votes.model.fit(method=method, **errors)
    res.save(tmp_path / "fit.ecoinf")
    loaded = ecoinf.load(tmp_path / "fit.ecoinf")
    pd.testing.assert_frame_equal(loaded.summary_frame(), res.summary_frame())
    pd.testing.assert_frame_equal(loaded.local().summary_frame(), res.local().summary_frame())
    assert str(loaded.summary()) == str(res.summary())


@pytest.mark.parametrize("method", METHODS)
def test_what_is_left_out_is_said_or_refused(votes, method):
    res = votes.model.fit(method=method)
    assert any("covariates ('density', 'lat', 'lon') were left out" in note for note in res.notes)
    assert "leave out" in " ".join(str(res.summary()).split())
    with pytest.raises(ValueError, match="method='dml'"):
        res.sensitivity(0.1, 0.1)
    with pytest.raises(ValueError, match="penalty= is for"):
        votes.model.fit(method=method, penalty=1)


def test_a_group_with_no_homogeneous_unit_has_no_estimate(precincts):
    mixed = precincts[precincts["x_black"] < 0.8]
    model = ecoinf.ei("dem + rep + abstain ~ x_white + x_black", mixed, total="n")
    res = model.fit(method="homogeneous")
    assert res.params.isna().tolist() == [False, True] * 3
    assert res.bse.isna().tolist() == [False, True] * 3
    assert any("No unit is at least 90% 'x_black'" in note for note in res.notes)
    assert res.diagnostics()["homogeneous_units"].tolist() == [(mixed["x_white"] >= 0.9).sum(), 0]


def test_the_neighborhood_interval_covers_the_mean_of_all_units():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        x = rng.uniform(size=80)
        data = {"x": x, "y": 5 + 3 * x + rng.normal(size=80)}
        lower, upper = ecoinf.ei("y ~ x", data).fit(method="neighborhood").conf_int().loc["x"]
        covered.append(lower < 7 < upper)  # 5 + 3 E[x²] / E[x]
    assert 0.9 < np.mean(covered) < 0.995


def test_the_threshold_can_be_chosen_and_is_saved(votes, precincts, tmp_path):
    votes.model.fit(method="homogeneous", homogeneous=0.75).save(tmp_path / "fit.ecoinf")
    alike = precincts.query("x_black >= 0.75")
    found = ecoinf.load(tmp_path / "fit.ecoinf").params["dem[x_black]"]
    assert found == pytest.approx(np.average(alike["dem"], weights=alike["n"]))
    with pytest.raises(ValueError, match="homogeneous must be a share"):
        votes.model.fit(method="homogeneous", homogeneous=90)
