import numpy as np
import pytest
from elections import CONTESTS, OPTIONS, wards
from hypothesis import given
from hypothesis import strategies as st

import ecoinf
from ecoinf._elections.thresholds import _level_from


def fit(formula=CONTESTS["Mayor"], data=None, **options):
    return ecoinf.ei(formula, wards() if data is None else data, **OPTIONS).fit(**options)


@pytest.mark.parametrize("method", ["dml", "goodman", "calibrated"])
def test_the_candidate_draws_level_there(method):
    results, data = fit("cy + di + ed ~ north + east + west", method=method), wards()
    found = results.needed_to_win("north")
    row, others = found.summary_frame().iloc[0], data[["east", "west"]].sum()
    votes = results.matrix() @ np.r_[row.estimate, (1 - row.estimate) * others / others.sum()]
    assert votes["cy"] == pytest.approx(votes[["di", "ed"]].max())
    assert row.ci_lower < 0.1 / 0.35 < row.ci_upper
    assert (row.preferred, row.rival) == ("cy", "ed")
    assert found.curve(row.estimate)["margin"][0] == pytest.approx(0, abs=0.01)
    assert "assumes" in found.to_html(notes=False)
    assert found.plot().get_xlabel() == "Share of north among the people"


def test_the_interval_is_fiellers():
    results = fit()
    for end in results.needed_to_win("north", alpha=0.1).summary_frame().iloc[0, 4:6]:
        lead = results.contrast([end, 1 - end, -end, end - 1, 0, 0])
        assert abs(lead.conf_int(0.1).iloc[0]).min() < 0.02 * lead.bse.iloc[0]


def test_plain_answers():
    data = wards().eval("ann = ann + bob - bob // 5").eval("bob = bob // 5")
    row = fit(data=data).needed_to_win("north").summary_frame().iloc[0]
    assert (row.estimate, row.ci_upper, row.answer[:9]) == (0, 0, "Any share")
    data = wards()  # the north is split evenly
    data["ann"] = np.random.default_rng(1).binomial(data["north"], 0.2) + data["south"] // 10
    data["bob"] = np.random.default_rng(2).binomial(data["north"], 0.199) + data["south"] // 2
    found = fit(data=data).needed_to_win("north")
    assert found.flags.iloc[0] == "preference not clear"
    assert "no share is enough" in found.summary_frame()["answer"][0]


@given(st.lists(st.integers(0, 9), min_size=6, max_size=6))
def test_the_threshold_is_where_a_search_finds_it(numbers):
    votes, shares = np.reshape(numbers, (2, 3)) / 10, np.linspace(0, 1, 1001)[:, None]
    cast = shares * votes[0] + (1 - shares) * votes[1]
    behind = shares[cast[:, 0] < cast[:, 1:].max(axis=1) - 1e-12]
    assert min(_level_from(votes).max(), 1) == pytest.approx(behind.max(initial=0), abs=0.002)


def test_areas_and_single_outcomes(precincts):
    results = ecoinf.ei("ybar ~ x_white + x_black | lat", precincts, total="n").fit()
    side = precincts["lat"] > 33
    found = results.by(side).needed_to_win("x_black").summary_frame()
    white, black = results.subset(side).params
    assert found["estimate"][1] == pytest.approx((0.5 - white) / (black - white))
