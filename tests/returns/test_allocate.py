import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecoinf
from ecoinf.returns import allocate


@pytest.fixture
def data():
    return pd.DataFrame(
        {
            "area": ["A", "A", "A", "B", "B", "B"],
            "early": [False, False, True, False, False, True],
            "dem": [30, 10, 20, 5, 15, 40],
            "rep": [10, 40, 10, 25, 55, 0],
        }
    )


def test_each_column_is_shared_by_its_own_counts(data):
    before = data.copy()
    shared = allocate(data, data["early"], "area")
    assert shared[["dem", "rep"]].to_numpy().tolist() == [[45, 12], [15, 48], [15, 25], [45, 55]]
    assert shared.index.tolist() == [0, 1, 3, 4]
    pd.testing.assert_frame_equal(data, before)


def test_the_area_may_be_a_level_or_the_whole_table(data):
    assert allocate(data.set_index("area"), "early", "area")["dem"].tolist() == [45, 15, 15, 45]
    assert allocate(data, "early", data["area"])["dem"].tolist() == [45, 15, 15, 45]
    assert allocate(data, "early", None)["dem"].tolist() == [60, 20, 10, 30]


def test_a_column_with_nothing_to_share_by_follows_the_others(data):
    data["green"] = [0, 0, 9, 0, 0, 0]
    with pytest.warns(ecoinf.EcoinfWarning, match=r"In 'A'.*'green' 9 \(100%\)"):
        assert allocate(data, "early", "area")["green"].tolist() == [4, 5, 0, 0]


def test_an_area_with_no_unit_is_reported_by_column(data):
    data.loc[2, "area"] = "C"
    with pytest.warns(ecoinf.EcoinfWarning, match=r"'C'.*'dem' 20 \(16.7%\), 'rep' 10 \(7.1%\)"):
        allocate(data, "early", "area")


def test_a_unit_without_the_race_gets_none_of_it(data):
    data["dem"] = data["dem"].mask(data.index == 0)
    np.testing.assert_array_equal(allocate(data, "early", "area")["dem"], [np.nan, 30, 15, 45])


def test_codes_and_shares_are_left_alone(data):
    others = {"precinct_id": range(1, 7), "x": np.linspace(0.2, 0.7, 6), "median_age": 40}
    data = data.assign(**others)
    shared = allocate(data, "early", "area")
    pd.testing.assert_frame_equal(shared[list(others)], data.loc[shared.index, list(others)])


def test_counts_held_as_text_are_not_passed_over_in_silence(data):
    data["rep"] = data["rep"].astype(str)
    with pytest.warns(ecoinf.EcoinfWarning, match="held as text"):
        allocate(data, "early", "area")
    assert allocate(data, "early", "area", ["dem", "rep"])["rep"].sum() == 140


def test_bad_input_is_refused(data):
    for special, message in ((data["area"], "True or False"), ([True] * 6, "Every row")):
        with pytest.raises(ecoinf.DataError, match=message):
            allocate(data, special, "area")
    with pytest.raises(ecoinf.DataError, match="'dem' must hold counts"):
        allocate(data.assign(dem=[1, 2, -3, 4, 5, 6]), "early", "area")


COUNT = st.one_of(st.just(0), st.integers(0, 500))


@given(st.lists(st.tuples(st.sampled_from("ABC"), st.booleans(), COUNT, COUNT), max_size=12))
def test_votes_are_conserved_or_their_loss_is_reported(rows):
    data = pd.DataFrame([("A", False, 0, 0), *rows], columns=["area", "early", "dem", "rep"])
    with warnings.catch_warnings(record=True, action="always") as caught:
        shared = allocate(data, "early", "area")
    placed = data["area"].isin(shared["area"])
    for name in ("dem", "rep"):
        assert (shared[name] >= data.loc[shared.index, name]).all()
        expected = data[placed].groupby("area")[name].sum()
        np.testing.assert_allclose(shared.groupby("area")[name].sum(), expected)
        if lost := data.loc[~placed, name].sum():
            assert f"'{name}' {lost:,} (" in str(caught[-1].message).partition("are lost")[2]
