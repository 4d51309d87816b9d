"""What a statsmodels user types works, and without covariates gives statsmodels' numbers."""

import inspect

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import ecoinf

OURS, THEIRS = "ybar ~ x_white + x_black", "ybar ~ 0 + x_white + x_black"


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3"])
def test_robust_errors_and_the_f_test(precincts, cov_type):
    ours = ecoinf.ei(OURS, precincts).fit(cov_type=cov_type)
    theirs = smf.ols(THEIRS, precincts).fit(cov_type=cov_type, use_t=True)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-6)
    found, expected = (fit.f_test("x_white = 0.28, x_black = 0.92") for fit in (ours, theirs))
    assert_allclose([found.fvalue, found.df_num], [expected.fvalue, expected.df_num], rtol=1e-6)


def test_other_spellings(precincts):
    model = ecoinf.ei(f"{OURS} | lat", precincts)
    ours = model.fit(cluster="county")
    theirs = model.fit(method="debiased", cov_type="cluster", cov_kwds={"groups": precincts.county})
    assert str(theirs) == str(ours)
    with pytest.raises(ValueError, match="cov_kwds takes only"):
        model.fit(cov_type="cluster", cov_kwds={"maxlags": 2})


def test_predictions_are_those_of_least_squares(precincts):
    new = precincts.iloc[[5, 9, 2]]
    ours = ecoinf.ei("ybar + dem ~ x_white + x_black | lat", precincts).fit(
        penalty=0, cov_type="HC1"
    )
    for outcome in ("ybar", "dem"):
        theirs = smf.ols(f"{outcome} ~ x_black * lat", precincts).fit(cov_type="HC1", use_t=True)
        for data in (None, new):
            found = ours.get_prediction(data).summary_frame(0.1).query("outcome == @outcome")
            expected = theirs.get_prediction(data).summary_frame(0.1)
            assert_allclose(found[expected.columns], expected, rtol=1e-6)
    missing = ours.get_prediction(exog=new.assign(lat=[33, np.nan, 33]))
    assert list(np.isnan(missing.se_mean)) == [False, False, True, True, False, False]
    assert "Predictions" in str(missing)


def test_summary_col_takes_contrasts_and_subsets(votes, precincts):
    gap, north = votes.contrast("x_black - x_white"), votes.subset(precincts["lat"] > 33)
    table = str(summary_col([votes, gap, north], float_format="%.4f", stars=True))
    assert "dem[x_black - x_white]" in table
    assert f"({north.bse.iloc[0]:.4f})" in table


@pytest.mark.parametrize("function", [ecoinf.ei, ecoinf.EI.fit])
def test_help_describes_every_option(function):
    for name in set(inspect.signature(function).parameters) - {"self"}:
        assert f"    {name}: " in inspect.getdoc(function)


def test_a_hypothesis_as_a_matrix_and_its_values(precincts):
    hypothesis = np.array([[1.0, -1], [0, 1]]), np.array([-0.6, 0.9])
    ours = ecoinf.ei(OURS, precincts).fit().f_test(hypothesis)
    theirs = smf.ols(THEIRS, precincts).fit(cov_type="HC3", use_t=True).f_test(hypothesis)
    assert_allclose(ours.fvalue, theirs.fvalue, rtol=1e-6)
