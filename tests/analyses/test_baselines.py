import numpy as np
import pytest
import statsmodels.api as sm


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


def test_baselines_of_a_gap_within_a_subset(votes, precincts):
    north = precincts["lat"] > 33
    row = votes.subset(north).contrast("x_black - x_white").baselines().summary_frame().iloc[0]
    goodman = sm.OLS(precincts["dem"][north], precincts[["x_white", "x_black"]][north]).fit()
    assert row["goodman"] == pytest.approx(goodman.params.diff().iloc[1])
    assert row["lower"] < row["neighborhood"] < row["upper"]
