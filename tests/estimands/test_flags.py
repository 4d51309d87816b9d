import dense
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecoinf

pytestmark = pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")


@pytest.fixture(scope="module")
def overshot():
    """The small group's shares come out at -0.45, -0.1 and 1.55."""
    x = np.linspace(0.1, 0.5, 60)
    red, blue = 0.55 - x + 0.003 * np.cos(99 * x), 0.2 - 0.3 * x + 0.003 * np.sin(77 * x)
    data = pd.DataFrame({"red": red, "blue": blue, "home": 1 - red - blue, "small": x})
    return ecoinf.ei("red + blue + home ~ small", data).fit()


def test_a_sound_fit_has_no_flags(votes):
    for estimates in (votes, votes.conditional("abstain"), votes.ratio("dem", "rep")):
        assert (estimates.flags == "").all()
        assert "!" not in str(estimates)
    assert list(votes.summary_frame(flags=True)) == [*votes.summary_frame(), "flag"]


def test_a_possible_share_of_impossible_ones_is_flagged_in_every_format(overshot):
    assert overshot.flags["red[small]"] == "impossible"
    voters = overshot.conditional("home")
    assert 0 < voters.params["red[small]"] < 1
    assert voters.flags["red[small]"] == (
        "made from an impossible value; denominator near or below zero"
    )
    for shown in (str(voters), voters.to_html(notes=False), voters.to_latex(notes=False)):
        assert "small !" in shown
        assert "The denominator is near zero" in " ".join(shown.split())
    assert "small !" in str(voters.sensitivity(0.1, 0.1))


@given(st.integers(0, 1000))
def test_a_contrast_is_flagged_if_any_of_its_parts_is(seed):
    y, x, z, n = dense.extreme(seed, m=15)
    results = ecoinf.EI(y, x, z, total=n).fit()
    weights = np.random.default_rng(seed).choice([-1, 0, 0, 0, 0, 1], (4, 9))
    weights[:, seed % 9] = 2
    inherited = np.abs(weights) @ (results.flags != "") > 0
    assert (results.contrast(weights).flags[inherited] != "").all()
    bounds = results.bounds().summary_frame()
    outside = ~results.params.between(bounds["lower"] - 1e-8, bounds["upper"] + 1e-8)
    assert (results.flags.str.startswith("impossible") == outside).all()


def test_an_extrapolation_follows_its_group_into_areas():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.01, 0.02, 200)
    results = ecoinf.EI(5 + rng.normal(size=200), x, rng.normal(size=200)).fit(penalty=1)
    frame = results.by(np.arange(200) % 4).summary_frame(flags=True)
    assert (frame["flag"].str.contains("extrapolation") == (frame["group"] == "x1")).all()


def test_areas_are_flagged_beyond_their_units_or_on_one_unit(precincts):
    areas = ecoinf.ei("pm25 ~ x_white + x_black | county", precincts, total="n").fit()
    area = np.where(precincts.index == 0, "alone", precincts["county"])
    frame = areas.by(area).summary_frame(flags=True)
    low, high = (frame["by"].map(precincts.groupby(area)["pm25"].agg(f)) for f in ("min", "max"))
    outside = ~frame["estimate"].between(low, high)
    assert 2 < outside.sum() < len(frame)
    assert (frame["flag"].str.contains("beyond") == outside).all()
    assert frame.loc[frame["by"] == "alone", "flag"].str.contains("one unit").all()


@pytest.mark.parametrize(("cluster", "flag"), [(None, "unit"), (np.arange(100) // 2, "cluster")])
def test_an_outlier_that_decides_the_error_is_flagged(cluster, flag):
    x = np.linspace(0, 1, 100)
    y = x + 0.1 * np.cos(99 * x) + 5 * (x == 1)
    assert ecoinf.EI(y, x).fit(cluster=cluster).flags["x1"] == f"rests on one {flag}"


def test_a_negative_denominator_is_fine_where_it_is_a_difference(votes):
    assert (votes.ratio("dem[x_white]", "dem[x_white] - dem[x_black]").flags == "").all()


def test_one_units_write_ins_do_not_taint_the_other_shares(precincts):
    odd = 1e-3 + 0.02 * (precincts.index == precincts["x_white"].idxmax())
    data = precincts.assign(odd=odd, abstain=precincts["abstain"] - odd)
    voters = (
        ecoinf.ei("dem + rep + odd + abstain ~ x_white | density", data)
        .fit()
        .conditional("abstain")
    )
    assert "one unit" in voters.flags["odd[x_white]"]
    assert "one unit" not in voters.flags["rep[x_white]"]


def test_calibrated_shares_of_a_few_need_no_warning(overshot):
    voters = overshot.model.fit(method="calibrated", draws=200).conditional("home")
    assert (voters.flags == "").all()
    assert voters.draws.stack().between(0, 1).all()


def test_flags_do_not_depend_on_the_outcomes_unit(precincts):
    def flags(unit):
        data = precincts.assign(y=precincts["pm25"] * unit)
        model = ecoinf.ei("y ~ x_white + x_black", data, total="n", outcome_range=None)
        return list(model.fit().by("county").flags)

    assert any(flags(1))
    assert flags(1e-9) == flags(1) == flags(1e9)
