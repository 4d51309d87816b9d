import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import ecoinf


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


@pytest.mark.parametrize("method", ["dml", "calibrated"])
def test_an_area_is_as_its_subset(precincts, method):
    precincts["clear"] = np.where(precincts["lat"] > 33, "north", "south")
    results = ecoinf.ei("ybar ~ x_white + x_black | lat*lon", precincts, total="n").fit(
        method=method
    )
    areas = results.by("clear").polarization()
    south = results.subset(precincts["lat"] <= 33).polarization()
    for each, one in (
        (areas.preferences, south.preferences),
        (areas.pairs, south.pairs),
        (areas.summary_frame(), south.summary_frame()),
    ):
        assert each.columns[0].rstrip("_") == "clear"
        own = each[each.iloc[:, 0] == "south"].iloc[:, 1:].set_axis(one.index)
        pd.testing.assert_frame_equal(own, one, atol=0.02 if method == "calibrated" else 1e-9)


def test_many_areas_take_bonferronis_intervals(votes, precincts):
    areas = votes.by(precincts.index // 5)
    found = areas.polarization().summary_frame()
    gaps = areas.contrast("x_white - x_black").summary_frame(0.05 / 9)  # six margins, three gaps
    assert_allclose(found[["estimate", "ci_lower"]], gaps[["estimate", "ci_lower"]])


def test_a_preference_is_as_fragile_as_against_its_weakest_rival(precincts):
    noise = np.random.default_rng(0).uniform(-1, 1, (2, 1000))
    data = precincts.assign(
        a=0.5 + 0.001 * noise[0], b=0.4 + 0.001 * noise[1], c=0.3 + 0.29 * noise[1]
    )
    results = ecoinf.ei("a + b + c ~ x_white + x_black", data).fit()
    lead = results.polarization().preferences.iloc[0]
    values = [results.contrast(f"a - {rival}").robustness_value().iloc[0] for rival in "bc"]
    assert lead["runner_up"] == "b"
    assert lead["robustness_value"] == pytest.approx(values[1])
    assert values[1] < values[0]


@pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")
def test_a_flagged_estimate_gives_no_verdict(precincts):
    data = precincts.assign(y=precincts["x_black"] ** 2)
    results = ecoinf.ei("y ~ x_white + x_black", data, total="n").fit()
    assert results.params["x_white"] < 0
    found = results.polarization()
    assert found.preferences["ci_lower"][0] > 0
    assert not found.preferences["clear"][0]
    assert found.pairs["verdict"].tolist() == ["cannot tell"]
    table = ecoinf.compare({"a": results})
    assert table.flags.tolist() == results.flags.tolist()
    for shown in (
        found,
        table,
        table.polarization(),
        results.baselines(),
        results.transfer_table(),
    ):
        assert "impossible" in shown.flags.iloc[0]
        assert shown.summary_frame(flags=True).iloc[:, -1].tolist() == shown.flags.tolist()
        assert "flag" not in shown.summary_frame()
        for export in (str(shown), shown.to_html(notes=False), shown.to_latex(notes=False)):
            assert " !" in export
            assert "impossible" in export


@pytest.mark.parametrize("name", ["model", "label", "flag", "clear", "won", "support", "margin"])
def test_an_area_column_may_have_any_name(votes, precincts, name):
    areas = votes.by(pd.Series(np.where(precincts["lat"] > 33, "north", "south"), name=name))
    table = ecoinf.compare({"a": areas, "b": votes})
    for shown in (
        table,
        table.polarization("abstain"),
        areas.polarization(),
        areas.baselines(),
        areas,
    ):
        frame = shown.summary_frame(flags=True)
        assert frame.columns.is_unique
        assert "north" in set(frame.iloc[:, int("a" in frame.values[:, 0])])
        assert "south" in str(shown)
        shown.plot(Figure().subplots())


def test_outcomes_and_groups_may_share_their_names(precincts):
    before = precincts[["x_white", "x_black"]].set_axis(["rep", "dem"], axis=1)
    results = ecoinf.EI(precincts[["dem", "rep", "abstain"]], before, total=precincts["n"]).fit(
        method="constrained"
    )
    frame = ecoinf.compare({"a": results}).polarization("abstain").summary_frame()
    assert frame["preferred"].tolist() == frame["group"].tolist() == ["rep", "dem"]
    assert results.transfer_table().matrix().loc["rep", "dem"] == results.params["dem[rep]"]
