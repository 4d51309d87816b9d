import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import ecoinf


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


def ends(frame, method):
    return frame[[f"{method}_ci_lower", f"{method}_ci_upper"]].to_numpy()


def test_intervals_are_those_of_least_squares(votes, precincts):
    areas = votes.by(precincts["lat"] > 33).baselines(alpha=0.1).summary_frame(intervals=True)
    frame, north = (
        areas.loc[["rep[x_white] @ True", "rep[x_black] @ True"]],
        precincts.query("lat > 33"),
    )
    robust = {"cov_type": "HC3", "use_t": True}
    goodman = sm.OLS(north["rep"], north[["x_white", "x_black"]]).fit(**robust)
    assert_allclose(ends(frame, "goodman"), goodman.conf_int(0.1))
    alike = north.query("x_white >= 0.9")
    mean = sm.WLS(alike["rep"], np.ones(len(alike)), alike["n"]).fit(**robust)
    assert_allclose(ends(frame, "homogeneous")[:1], mean.conf_int(0.1))
    assert f"{goodman.conf_int(0.1).iloc[0, 0]:.1%}" in str(
        votes.subset(precincts["lat"] > 33).baselines(alpha=0.1)
    )


def test_goodmans_intervals_follow_ratios_and_clusters(precincts):
    formula = "dem + rep + abstain ~ x_white + x_black"
    plain, rich = (
        ecoinf.ei(formula + more, precincts, total="n").fit(cluster="county").conditional("abstain")
        for more in ("", " | lat")
    )
    frame = rich.baselines().summary_frame(intervals=True)
    assert_allclose(ends(frame, "goodman"), plain.conf_int(), atol=1e-5)
    assert_allclose(frame[["ci_lower", "ci_upper"]], rich.conf_int())


@pytest.mark.filterwarnings("ignore:For 30 areas")
def test_one_cluster_or_one_unit_shows_no_certainty(votes, precincts):
    clustered = votes.model.fit(cluster="county")
    one, other = (
        r.by("county").baselines().summary_frame(intervals=True) for r in (votes, clustered)
    )
    assert (np.diff(ends(other, "goodman")) >= 0.999 * np.diff(ends(one, "goodman"))).all()
    alone = one[one["homogeneous_units"] == 1]
    assert len(alone)
    assert np.isnan(ends(alone, "homogeneous")).all()
