import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecoinf
from ecoinf.returns import match

quiet = pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")


def table(keys, column="votes", **others):
    """Counts are powers of two, so that a sum shows which rows it holds."""
    counts = 2 ** np.arange(len(keys))
    return pd.DataFrame({column: counts, **others}, pd.Index(keys, name="key"))


def test_rows_are_matched_by_key_and_not_by_position():
    m = match(table(["a", "b", "c"]), table(["c", "a", "b"]))
    pd.testing.assert_frame_equal(m.left, table(["a", "b", "c"]))
    assert m.right["votes"].to_dict() == {"a": 2, "b": 4, "c": 1}
    assert m.respelled.empty and m.unmatched.empty


@pytest.mark.parametrize(
    "ours, theirs",
    [
        ("St. Mary 1", "ST MARY  01"),
        (7, "007"),
        (7.0, "7"),
        ("01 02A", "0001-2a"),
        ("00 005 B", "00005B"),
        ("12-034", "12034"),
        ("O'Neill", "ONeill"),
    ],
)
def test_other_spellings_are_matched_and_listed(ours, theirs):
    m = match(table([ours]), table([theirs]))
    assert m.respelled.to_numpy().tolist() == [[ours, theirs]]
    assert repr(theirs) in str(m)


@quiet
@pytest.mark.parametrize(
    "ours, theirs",
    [
        (["1-11"], ["11-1"]),
        ([1.1], [11]),
        (["1.1"], ["11"]),
        (["10"], ["1"]),
        (["1-a", "1 A"], ["1a"]),
        (["कल"], ["काल"]),
        (["-"], ["*"]),
        ([None], [None]),
    ],
)
def test_keys_that_differ_or_are_ambiguous_are_not(ours, theirs):
    assert match(table(ours), table(theirs)).left.empty


def test_near_misses_are_suggested_and_can_be_confirmed():
    left, right = table(["Elm", "Springfield", "5A", "5B"]), table(["Elm", "Springfeild", "5"])
    with pytest.warns(ecoinf.EcoinfWarning) as caught:
        m = match(left, right)
    assert "'votes' 14 (93.3%)" in str(caught[0].message)
    assert m.left.index.tolist() == ["Elm"]
    assert m.near_misses["right"].tolist() == ["Springfeild", "5", "5"]
    linked = match(left, right, links=m.near_misses)
    assert linked.left["votes"].to_dict() == {"Elm": 1, "Springfield": 2, "5A + 5B": 12}


def test_duplicate_keys_are_named():
    with pytest.raises(ecoinf.DataError, match="right table has 1 duplicate key, in 2 rows: 'b'"):
        match(table(["a", "b"]), table(["b", "a", "b"]))


@pytest.mark.parametrize("form", [list, pd.DataFrame, np.array])
def test_linked_units_are_summed_through_chains(form):
    links = form([(1, 10), (2, 10), (2, 20), (3, 20)])
    m = match(table([1, 2, 3, 4]), table([10, 20, 4]), links=links)
    assert (m.left["votes"].tolist(), m.right["votes"].tolist()) == ([7, 8], [3, 4])


def test_a_crosswalk_overrules_reused_numbers():
    m = match(table([1, 2]), table([1, 2]), links={1: 2, 2: 1})
    assert m.right["votes"].tolist() == [2, 1]


def test_a_link_to_an_unknown_key_is_reported():
    with pytest.warns(ecoinf.EcoinfWarning, match=r"left table lacks \(9\)"):
        match(table([1, 2]), table([1, 2]), links=[(9, 1)])


def test_an_areas_unmatched_rows_become_one_unit():
    left = table(["a", "b", "c", "d"], town=[1, 1, 1, 2], name=list("wxyz"), pct=50.0)
    right = table(["a", "e", "f"], "adults", town=["01", "01", "02"])
    m = match(left.reset_index(), right.reset_index(), on="key", within="town")
    assert (
        m.left.index.tolist() == m.right.index.tolist() == ["a", "1 (unmatched)", "2 (unmatched)"]
    )
    assert (m.left["votes"].tolist(), m.right["adults"].tolist()) == ([1, 6, 8], [1, 2, 4])
    assert m.left["town"].tolist() == [1, 1, 2] and m.left["pct"].tolist() == [50] * 3
    assert m.left["name"].isna().tolist() == [False, True, False]


def test_keys_that_repeat_across_areas_are_matched_within_them():
    left, right = table([1, 1], town=["A", "B"]), table([1, 1], town=["B", "A"])
    assert match(left, right, within="town").right["votes"].to_dict() == {("A", 1): 2, ("B", 1): 1}


def test_an_area_with_leftovers_on_one_side_keeps_them_and_says_so():
    with pytest.warns(ecoinf.EcoinfWarning, match="only the left table"):
        m = match(table(["a", "b"], town="T"), table(["a"], town="T"), within="town")
    assert m.right["votes"].tolist() == [1, 0] and m.right["town"].tolist() == ["T", "T"]


def test_keys_of_several_columns_may_have_other_names():
    left = pd.DataFrame({"county": ["A", "A", "B"], "precinct": [1, 2, 1], "votes": [1, 2, 4]})
    right = pd.DataFrame({"county": ["b", "a"], "vtd": ["001", "009"], "adults": [8, 16]})
    links = pd.DataFrame([("A", 1, 9), ("A", 2, 9)])
    m = match(left, right, {"county": "county", "precinct": "vtd"}, links=links)
    assert m.left.join(m.right).to_dict("index") == {
        ("A", "1 + 2"): {"votes": 3, "adults": 16},
        ("B", 1): {"votes": 4, "adults": 8},
    }


@pytest.mark.parametrize("names", [[None], [None, None], [1, 0]])
def test_an_index_needs_no_names(names):
    def indexed(keys):
        levels = [keys] * len(names)
        index = pd.MultiIndex.from_arrays(levels, names=names) if len(names) > 1 else keys
        return table(keys, town="T").set_axis(index)

    m = match(indexed(["a", "b", "c"]), indexed(["d", "A"]), within="town")
    assert (m.left["votes"].tolist(), m.right["votes"].tolist()) == ([1, 6], [2, 1])
    assert list(m.left.index.names) == names
    with pytest.raises(ecoinf.DataError, match="1 duplicate key"):
        match(indexed(["a", "a"]), indexed(["a"]))


def test_tables_with_no_key_warn():
    frame = pd.DataFrame({"votes": [1, 2]})
    with pytest.warns(ecoinf.EcoinfWarning, match="by position"):
        match(frame, frame)


def test_users_text_stays_text():
    m = match(table(["<b>&1"]), table(["<B>&01"]))
    assert "<b>" not in m.to_html() and r"\&" in m.to_latex()


KEYS = st.lists(st.sampled_from(["1", "01", "2", "3", "a", "A", "b", "c"]), min_size=1, unique=True)


@given(KEYS, KEYS, st.booleans(), st.data())
def test_every_count_is_kept_or_reported_lost(ours, theirs, by_area, data):
    left, right = (
        table(keys, town=[data.draw(st.sampled_from("XYZ")) for _ in keys])
        for keys in (ours, theirs)
    )
    links = data.draw(st.lists(st.tuples(st.sampled_from(ours), st.sampled_from(theirs))))
    with warnings.catch_warnings(record=True, action="always") as caught:
        m = match(left, right, within="town" if by_area else None, links=links)
    assert m.left.index.equals(m.right.index) and m.left.index.is_unique
    account = m.summary_frame().set_index("side")
    for side, given_, kept in (("left", left, m.left), ("right", right, m.right)):
        total = given_["votes"].sum()
        lost = total - kept["votes"].sum()
        assert account.loc[side, ["total", "lost", "lost_share"]].tolist() == [
            total,
            lost,
            lost / total,
        ]
        assert bool(lost) == any(f"{side} table loses" in str(w.message) for w in caught)
    assert "Matched Units" in str(m)
