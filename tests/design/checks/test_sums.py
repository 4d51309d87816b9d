"""Counts that disagree with their totals, and what the advice about them costs."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from design.test_electorate import elections, wards

import ecoinf

COUNTS = {"total": "n", "outcome_scale": "counts"}


def said(*arguments, make=ecoinf.ei, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            make(*arguments, **options)
        except ecoinf.DataError as error:
            return " ".join([*(str(each.message) for each in caught), str(error)])
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("turnout", [1.01, 1.25])
def test_more_votes_than_people_are_named(turnout):
    d = wards()
    d.loc[[5, 9], ["red", "blue"]] = np.outer(d.n[[5, 9]] * turnout / 2, [1, 1]).astype(int)
    message = said("red + blue ~ north", d, **COUNTS)
    assert "2 rows (index 5:" in message and "excess='expand'" in message


@pytest.mark.parametrize("column", ["home", "south", "n"])
def test_a_negative_count_comes_with_the_share_of_votes_at_stake(column):
    d = wards().eval("home = n - red - blue")
    d.loc[:11, column] *= -1
    cast = d.red + d.blue + (0 if column == "home" else d.home)
    held = f"{cast[:12].sum() / cast.sum():.1%} of the outcomes".replace(".0%", "%")
    assert held in said("red + blue + home ~ north + south", d, **COUNTS)


@pytest.mark.parametrize("invalid", [0, 0.01])
@pytest.mark.parametrize("side", [0, 1])
def test_a_column_that_sums_some_others_is_named(side, invalid):
    tables = list(elections())
    tables[side]["ballots"] = (tables[side].iloc[:, :4].sum(axis=1) * (1 + invalid)).round()
    tables[side].loc[3, "ballots"] += 100
    assert "'ballots' is the sum of 'left', 'right'" in said(*tables, make=ecoinf.EI, turnover=True)


def test_a_copied_column_is_named():
    assert "'again' is a copy of 'red'" in said(
        "red + again ~ north", wards().eval("again = red"), **COUNTS
    )


def test_a_changed_electorate_is_sent_to_turnover():
    after, before = elections()
    message = said((1.1 * after).round(), before, make=ecoinf.EI, outcome_scale="counts")
    assert "turnover=True" in message and "remainder" not in message


@pytest.mark.parametrize("gone", [["S10"], ["S10", "S11"]])
def test_unmatched_labels_are_named_and_never_paired_by_position(gone):
    after, before = (each.rename(lambda at: f"S{at}") for each in elections())
    message = said(after.drop(gone), before.drop("S70"), make=ecoinf.EI)
    assert "'S10'" in message and "'S70'" in message and "to_numpy" not in message


def test_a_bottom_code_is_not_negative_but_a_ledgers_amounts_are():
    d = wards()
    year = np.random.default_rng(1).integers(1928, 1995, 60).clip(1939)
    d["built"] = np.where(year == 1939, "1939-", year.astype(str))
    d["net"] = [f"{abs(v)}-" if v < 0 else str(v) for v in year - 1960]
    options = {"total": "n", "outcome_scale": "means"}
    with pytest.warns(ecoinf.EcoinfWarning, match="bottom code, 1939 or less"):
        model = ecoinf.ei("built + net ~ north", d, **options)
    np.testing.assert_array_equal(model._data.outcomes, np.c_[year, year - 1960])


@pytest.mark.filterwarnings("ignore:The dropped rows")
@pytest.mark.parametrize("formula", ["red ~ north | z", "red ~ north | C(z)", "z ~ north"])
def test_statas_missing_values_are_missing(formula):
    d = wards().assign(z=np.r_[np.nan, np.arange(59) % 3])
    d.to_stata(file := io.BytesIO(), write_index=False)
    d = pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)
    assert ecoinf.ei(formula, d, **COUNTS).dropped.to_dict() == {0: "missing z"}


@pytest.mark.parametrize("largest", [2, 5])
@pytest.mark.parametrize("groups", ["north", "north + south"])
def test_counts_in_units_of_one_person_are_counts(groups, largest):
    rng = np.random.default_rng(0)
    n = np.where(rng.random(300) < 0.5, 1, largest)
    north, red = rng.binomial(n, 0.5), rng.binomial(n, 0.4)
    d = pd.DataFrame({"n": n, "north": north, "south": n - north, "red": red, "blue": n - red})
    data = ecoinf.ei(f"red + blue ~ {groups}", d, total="n")._data
    np.testing.assert_allclose(data.people[:, 0], north)
    np.testing.assert_allclose(data.outcomes[:, 0], red / n)
