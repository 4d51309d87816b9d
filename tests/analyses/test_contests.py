"""Contests side by side, and districts. The actual returns are checked against pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ecoinf
from ecoinf._elections.returns import margins_of

pytestmark = pytest.mark.filterwarnings("ignore:The (dropped|estimates leave|outcomes count)")
MAYOR, CLERK = "ann + bob + home ~ north + south", "cy + di + ed + away ~ north + south"
EXCLUDE = ["home", "away"]
COLUMNS = ["model", "group", "preferred", "estimate", "ci_lower", "ci_upper", "clear", "won"]


@pytest.fixture
def wards():
    """The north prefers Ann and Cy, the south Bob and Ed. Most of both stay at home."""
    rng = np.random.default_rng(0)
    n, north = rng.integers(800, 1600, 120), np.linspace(0.03, 0.9, 120)
    data = pd.DataFrame({"n": n, "north": rng.binomial(n, north)}, index=range(1000, 1120))
    data = data.eval("south = n - north").assign(z=rng.normal(size=120))
    for names, north, south in (
        (["ann", "bob", "home"], [0.35, 0.1, 0.55], [0.1, 0.35, 0.55]),
        (["cy", "di", "ed", "away"], [0.3, 0.1, 0.05, 0.55], [0.05, 0.1, 0.15, 0.7]),
    ):
        data[names] = rng.multinomial(data["north"], north) + rng.multinomial(data["south"], south)
    return data.assign(plan=np.arange(120) // 40)


def fits(data, other=None, more="", **options):
    each = {"mayor": (MAYOR, data), "clerk": (CLERK, data if other is None else other)}
    return {k: ecoinf.ei(f + more, d, total="n").fit(**options) for k, (f, d) in each.items()}


def check_returns(frame, data, preferred="ann", rivals=("bob",)):
    sums = data.groupby("plan").sum()
    cast = sums[[preferred, *rivals]].sum(axis=1)
    margin = (sums[preferred] - sums[list(rivals)].max(axis=1)) / cast
    assert frame["district"].tolist() == sums.index.tolist()
    assert_allclose(frame["share"], sums[preferred] / cast)
    assert_allclose(frame["margin"], margin)
    assert_allclose(frame["group_share"], sums["north"] / (sums["north"] + sums["south"]))
    assert frame["won"].tolist() == (margin > 0).tolist()


def mayor(results, districts="plan", exclude="home"):
    return ecoinf.compare({"mayor": results}).performance("north", districts, exclude)


@pytest.mark.parametrize("method", ["dml", "plugin", "riesz", "constrained", "calibrated"])
def test_both_tables_with_every_method(wards, method):
    results = fits(wards, method=method)
    frame = ecoinf.compare(results, 0.1).polarization(EXCLUDE).summary_frame()
    assert list(frame) == COLUMNS + ["probability"] * (method == "calibrated")
    assert frame["preferred"].tolist() == ["ann", "bob", "cy", "ed"]
    assert wards["bob"].sum() > wards["ann"].sum()
    assert frame["won"].tolist() == [False, True, True, False]  # though most stayed at home
    voters = results["clerk"].conditional("away")
    expected = voters.summary_frame(0.1).loc[["cy[north]", "ed[south]"], COLUMNS[3:6]]
    assert_allclose(frame[COLUMNS[3:6]][2:], expected)
    assert (
        frame["clear"][2:].tolist() == voters.polarization(alpha=0.1).preferences["clear"].tolist()
    )
    if method == "calibrated":
        chance = voters.probability("ed[south] > cy[south] and ed[south] > di[south]")
        assert frame["probability"][3] == pytest.approx(chance)
    frame = ecoinf.compare(results).performance("north", "plan", EXCLUDE).summary_frame()
    assert list(frame) == "model district group_share preferred share margin won".split()  # noqa: SIM905
    check_returns(frame[:3], wards)
    check_returns(frame[3:], wards, "cy", ("di", "ed"))


def test_exclusions(wards):
    results = fits(wards)
    table = ecoinf.compare(results)
    expected = table.polarization(EXCLUDE).summary_frame()
    voters = {"mayor": results["mayor"].conditional("home"), "clerk": results["clerk"]}
    for same in (
        table.polarization({"mayor": "home", "clerk": ["away"]}),
        ecoinf.compare(voters).polarization(EXCLUDE),
        ecoinf.compare(voters).polarization("away"),
    ):
        pd.testing.assert_frame_equal(same.summary_frame(), expected)
    assert "exclude any abstention" in str(table.polarization())
    with pytest.warns(ecoinf.EcoinfWarning, match="Nothing is excluded from 'clerk'"):
        table.polarization("home")
    for wrong, words in (
        ("hom", "no contest"),
        ({"major": "home"}, "contests are"),
        ({"mayor": "away"}, "In the contest 'mayor'"),
        ({"mayor": ["home", "bob"]}, "one candidate"),
    ):
        with pytest.raises(ValueError, match=words):
            table.polarization(wrong)
    with pytest.raises(ValueError, match=r"'gap'.*not to contrasts"):
        ecoinf.compare({"gap": results["mayor"].contrast("north - south")}).polarization()


@pytest.mark.parametrize("form", ["counts", "own sum", "shares", "percent", "single", "code"])
def test_returns_include_the_rows_that_the_fit_dropped(wards, form):
    wards.loc[1040:1055, "z"] = np.nan
    data, formula, options = wards.copy(), MAYOR, {"total": "n"}
    if form in ("shares", "percent"):
        parts = ["ann", "bob", "home", "north", "south"]
        data[parts] = data[parts].div(data["n"], axis=0) * (100 if form == "percent" else 1)
        options = {"total": data["n"].to_numpy()}
    elif form == "own sum":  # turnout varies, so shares times residents would not be the votes
        data.loc[::2, ["ann", "bob"]] = wards.loc[::2, ["ann", "bob"]] = data[["ann", "bob"]] // 2
        formula, options = "ann + bob ~ north + south", {"outcome_scale": "counts"}
    elif form == "single":
        data[["north", "south"]] = data[["north", "south"]].div(data["n"], axis=0)
        wards[["north", "south"]] = data[["north", "south"]].mul(wards.eval("ann + bob"), axis=0)
        data = data.eval("cast = ann + bob").eval("ann = ann / cast")
        formula, options = "ann ~ north", {"total": "cast"}
    elif form == "code":
        formula = "ann + I(n - ann - home) + home ~ north"
    results = ecoinf.ei(f"{formula} | z", data, **options).fit()
    found = mayor(results, exclude="home" if "home" in formula else None)
    check_returns(found.summary_frame(), wards)
    assert "include 16 rows that the fit dropped" in str(found)


def test_postal_votes_decide_the_winner(wards):
    postal = pd.DataFrame({"ann": [9000], "bob": 10, "n": 0, "north": 0, "south": 0, "plan": 0})
    data = pd.concat([wards, postal])
    results = ecoinf.ei(MAYOR, data, total="n").fit()
    check_returns(mayor(results).summary_frame(), data)
    assert ecoinf.compare({"a": results}).polarization("home").summary_frame()["won"][0]
    with pytest.warns(ecoinf.EcoinfWarning, match="no covariates"):
        areas = ecoinf.compare({"a": results.by("plan")})
    frame, sums = areas.polarization("home").summary_frame(), data.groupby("plan").sum()
    assert list(frame)[:3] == ["model", "plan", "group"]
    assert frame["won"][::2].tolist() == (sums["ann"] > sums["bob"]).tolist()
    with pytest.raises(ValueError, match="Leave out by"):
        areas.performance("north", "plan")


def test_a_subset_has_its_own_winner(wards):
    wards.loc[1000, "z"] = np.nan
    inside = fits(wards, more=" | z", penalty=1)["mayor"].subset(wards["plan"] == 2)
    with pytest.warns(ecoinf.EcoinfWarning, match="Winners leave out 1 row"):
        frame = ecoinf.compare({"a": inside}).polarization("home").summary_frame()
    assert frame["won"].tolist() == [True, False]


def test_what_cannot_be_counted_is_reported(wards):
    wards.loc[1001, "bob"] = wards.loc[[1002, 1003], "plan"] = np.nan
    with pytest.warns(ecoinf.EcoinfWarning) as caught:
        found = mayor(ecoinf.ei(MAYOR, wards, total="n").fit())
    said = " ".join(str(warning.message) for warning in caught)
    for words in ("leave out 1 row (index 1001)", "no district for 2 rows (index 1002, 1003)"):
        assert words in said
        assert words in found.to_latex(notes=False)
    wards.loc[1001, "ann"] = 0  # its residents still count
    check_returns(found.summary_frame(), wards)


@pytest.mark.filterwarnings("ignore:The preference")  # the two wards are outliers
def test_ties_and_districts_without_votes(wards):
    wards.loc[1000, ["ann", "bob", "plan"]] = [200, 200, 3]
    wards.loc[1000, "home"] = wards["n"][1000] - 400
    wards.loc[1001, ["ann", "bob", "home", "plan"]] = [0, 0, wards["n"][1001], 4]
    found = mayor(ecoinf.ei(MAYOR, wards, total="n").fit())
    tied, empty = found.summary_frame()[3:].itertuples()
    assert (tied.margin, tied.won) == (0, False)
    assert "tied" in str(found)
    assert np.isnan(empty.share)
    assert empty.won is pd.NA


def test_districts_are_matched_by_index(wards):
    results = fits(wards, wards[::-1])
    shuffled = wards["plan"].sample(frac=1, random_state=0)
    for plan in (shuffled, shuffled.to_dict()):
        frame = ecoinf.compare(results).performance("north", plan, EXCLUDE).summary_frame()
        check_returns(frame[3:], wards, "cy", ("di", "ed"))
    check_returns(mayor(results["mayor"], wards["plan"].to_numpy()).summary_frame(), wards)
    with pytest.raises(ecoinf.DataError, match="by position"):
        ecoinf.compare(results).performance("north", wards["plan"].to_numpy(), EXCLUDE)
    with pytest.raises(ecoinf.DataError, match="index of districts"):
        mayor(results["mayor"], shuffled.reset_index(drop=True))
    with pytest.warns(ecoinf.EcoinfWarning, match=r"'clerk': The data lacks 2 rows \(index 1000"):
        ecoinf.compare(fits(wards, wards[2:])).performance("north", "plan", EXCLUDE)


def test_shares_without_sizes_name_no_winner(precincts):
    table = ecoinf.compare({"a": ecoinf.ei("ybar ~ x_white + x_black", precincts).fit()})
    with pytest.warns(ecoinf.EcoinfWarning, match="Who won is unknown"):
        frame = table.polarization().summary_frame()
    assert frame["preferred"].tolist() == ["not ybar", "ybar"]
    assert frame["won"].isna().all()
    with pytest.raises(ecoinf.DataError, match="total="):
        table.performance("x_black", "county")


def test_shares_of_everyone_are_not_passed_off_as_support(wards):
    table = ecoinf.compare(
        {"a": ecoinf.ei("ann + bob ~ north", wards, total="n", outcome_scale="counts").fit()}
    )
    with pytest.warns(ecoinf.EcoinfWarning, match="shares are of everyone"):
        table.polarization()


def test_an_unclear_preference_flags_its_districts(wards):
    wards["ann"] = np.random.default_rng(1).binomial(cast := wards.eval("ann + bob"), 0.5)
    wards["bob"] = cast - wards["ann"]
    with pytest.warns(ecoinf.EcoinfWarning, match="not clear in 'mayor'"):
        found = mayor(ecoinf.ei(MAYOR, wards, total="n").fit())
    assert found.flags.tolist() == ["preference not clear"] * 3
    assert "is not clear" in found.to_html(notes=False)


def test_a_long_plan_is_exported_whole(precincts):
    results = ecoinf.ei("ybar ~ x_black", precincts, total="n").fit()
    plan = [f"D{number % 200:03}" for number in range(1000)]
    latex = ecoinf.compare({"a": results}).performance("x_black", plan).to_latex()
    assert all(latex.count(f"D{number:03} &") == 1 for number in range(200))
    assert latex.count(r"\begin{tabular}") == 4


@given(st.lists(st.integers(0, 6), min_size=2, max_size=5), st.floats(0.01, 1e6))
def test_at_most_one_candidate_wins_at_any_scale(votes, scale):
    table = np.tile(np.multiply(votes, scale), (len(votes), 1))
    won = margins_of(table, np.arange(len(votes)))[1] > 0
    assert won.tolist() == [v == max(votes) and votes.count(v) == 1 for v in votes]


@pytest.mark.filterwarnings("ignore:The denominator")
def test_south_carolina(real):
    data = real("south_carolina.csv").eval("home = total_vap - total_gov")
    data["home"] = data["home"].mask(data["home"] < 0)
    formula = "R_mcmaster + D_smith + other_gov + home ~ white + black + hisp + race_other"
    table = ecoinf.compare({"governor": ecoinf.ei(formula, data, total="total_vap").fit()})
    frame = table.polarization("home").summary_frame(flags=True).set_index("group")
    assert frame.loc["black", ["preferred", "clear", "won"]].tolist() == ["D_smith", True, True]
    assert "denominator" in frame.loc["hisp", "flag"]
    districts = table.performance("black", "District", "home").summary_frame()
    sums = data.groupby("District").sum()
    assert_allclose(districts["share"], sums["D_smith"] / sums["total_gov"])
    assert_allclose(districts["group_share"], sums["black"] / sums["total_vap"])
