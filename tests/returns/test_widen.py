import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecoinf
from ecoinf.returns import widen


@pytest.fixture
def long():
    levels = [["A", "B"], range(1, 9), ["Ann Lee", "Bob Ray", "Cy Poe"], ["day", "mail"]]
    index = pd.MultiIndex.from_product(levels, names=["county", "precinct", "name", "mode"])
    votes = np.random.default_rng(0).integers(30, 400, len(index))
    return pd.DataFrame({"votes": votes, "office": "Mayor"}, index).reset_index()


def wide(long, **options):
    return widen(long, ["county", "precinct"], "name", "votes", **options)


def test_modes_are_summed_as_by_a_pivot_table(long):
    expected = long.pivot_table("votes", ["county", "precinct"], "name", "sum")
    before = long.copy()
    pd.testing.assert_frame_equal(wide(long), expected.rename_axis(columns=None))
    pd.testing.assert_frame_equal(long, before)


@pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")
@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 2, "x", None]),
            st.sampled_from(["a", "b", 7, None]),
            st.sampled_from(["p", "q", None]),
            st.integers(0, 1000),
        ),
        min_size=1,
    )
)
def test_no_vote_is_lost(rows):
    long = pd.DataFrame(rows, columns=["unit", "option", "contest", "votes"])
    result = widen(long, "unit", "option", "votes", "contest")
    assert result.sum().sum() == long["votes"].sum()
    assert len(result) == long["unit"].nunique(dropna=False)


def test_an_absent_race_is_missing_and_an_absent_candidate_is_zero(long):
    council = long.query("county == 'A'").assign(office="Council")
    council["name"] = council["name"].replace({"Ann Lee": "Di", "Bob Ray": "Ed"})
    both = pd.concat([long, council.query("not (precinct == 1 and name == 'Di')")])
    result = wide(both, contest="office")
    assert result.loc[("A", 1), "Di"] == 0
    assert result.loc["B", ["Di", "Ed", "Cy Poe (Council)"]].isna().all(axis=None)
    assert result["Cy Poe (Mayor)"].notna().all()


def test_an_unopposed_candidate_with_no_tally_is_missing(long):
    unopposed = long.query("name == 'Ann Lee'").assign(office="Clerk", name="Flo", votes=0)
    with pytest.warns(ecoinf.EcoinfWarning, match="'Clerk' is uncontested"):
        assert wide(pd.concat([long, unopposed]), contest="office")["Flo"].isna().all()


def test_a_race_that_is_uncontested_in_places_is_noticed(long):
    with pytest.warns(ecoinf.EcoinfWarning, match="single option in 8 rows"):
        wide(long.query("county == 'A' or name == 'Ann Lee'"))


def test_a_masked_count_is_not_zero(long):
    long["votes"] = long["votes"].astype(str).mask(long.index < 2, "***")
    with pytest.warns(ecoinf.EcoinfWarning, match="missing in 2 rows"):
        assert wide(long).isna().sum().tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    "column, name",
    [("mode", "Total"), ("mode", "all"), ("name", "Total"), ("name", "Valid"), ("precinct", 99)],
)
def test_subtotals_are_noticed(long, column, name):
    others = [each for each in long.columns if each not in (column, "votes")]
    totals = long.groupby(others, as_index=False)["votes"].sum().assign(**{column: name})
    with pytest.warns(ecoinf.EcoinfWarning, match="subtotal"):
        wide(pd.concat([long, totals]))


@pytest.mark.parametrize("other", ["ANN LEE", "Lee, Ann", "Ann B. Lee", "Annie Lee", "Ann Lea"])
def test_a_second_spelling_is_noticed_and_not_merged(long, other):
    long.loc[long.eval("county == 'B' and name == 'Ann Lee'"), "name"] = other
    with pytest.warns(ecoinf.EcoinfWarning) as caught:
        assert {other, "Ann Lee"} < set(wide(long))
    assert "spelled two ways" in str(caught[-1].message)


@pytest.mark.parametrize("names", [("Lance Harris", "Glenn Harris"), ("Party A", "Party B")])
def test_other_candidates_are_not_taken_for_spellings(long, names):
    is_ann = long["name"] == "Ann Lee"
    long.loc[is_ann, "name"] = np.where(long["county"][is_ann] == "A", *names)
    assert wide(long).shape == (16, 4)


def test_padded_headers_and_empty_rows_change_nothing(long):
    messy = long.reindex(range(len(long) + 2)).rename(columns=lambda name: f" {name}")
    np.testing.assert_array_equal(wide(messy), wide(long))
    assert wide(messy).index.names == ["county", "precinct"]


def test_bad_input_is_refused(long):
    with pytest.raises(ecoinf.DataError, match="Did you mean 'precinct'"):
        widen(long, "Precinct", "name", "votes")
    with pytest.raises(ecoinf.DataError, match="negative in 1 row"):
        wide(long.assign(votes=long["votes"].mask(long.index == 3, -1)))
    with pytest.raises(ValueError, match="different columns"):
        widen(long, "name", "name", "votes")


def test_polars_gives_the_same(long):
    polars = pytest.importorskip("polars")
    pd.testing.assert_frame_equal(wide(polars.DataFrame(long.to_dict("list"))), wide(long))
