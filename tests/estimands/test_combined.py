"""Coalitions, areas by two columns, and names as users type them."""

import numpy as np
import pandas as pd
import pytest
from elections import OPTIONS, wards
from numpy.testing import assert_allclose

import ecoinf

SOUTH = {"south": ["east", "west"]}


@pytest.fixture(scope="module", params=["constrained", "calibrated"])
def results(request):
    model = ecoinf.ei("cy + di + ed ~ north + east + west", wards(), **OPTIONS)
    return model.fit(method=request.param)


def test_a_coalitions_people_are_its_members(results):
    for each in (results, results.by("plan")):
        people, joined = each.counts().matrix(), each.combine(SOUTH)
        assert_allclose(joined.counts().matrix()["south"], people["east"] + people["west"])
        assert_allclose(each.conditional().combine(SOUTH).params, joined.conditional().params)
    both = results.combine({**SOUTH, "others": ["di", "ed"]})
    assert list(both.matrix().index) == ["cy", "others", "home"]
    assert both.polarization().preferences["preferred"].tolist() == ["cy", "others"]
    assert both.transfer_table(True).matrix().loc["south", "All"] == pytest.approx(
        wards().south.sum()
    )
    table = ecoinf.compare({"a": results}).combine({"others": ["di", "ed"]})
    votes = wards()[["cy", "di", "ed"]].sum()
    assert table.table().actual["actual"][1] == pytest.approx(1 - votes["cy"] / votes.sum())
    needed = (
        each.needed_to_win("north").summary_frame() for each in (results, results.combine(SOUTH))
    )
    assert_allclose(*(frame["estimate"] for frame in needed))


def test_bad_coalitions(results):
    for wrong, words in (
        ({"a": ["east", "cy"]}, "all groups"),
        ({"north": ["east", "west"]}, "taken"),
        ({"a": ["east"], "b": ["east"]}, "twice"),
        (["east", "west"], "a dict"),
    ):
        with pytest.raises(ecoinf.FormulaError, match=words):
            results.combine(wrong)


def test_areas_by_two_columns_have_their_own_tables():
    data = wards()
    results = ecoinf.ei("ann + bob ~ north + south", data, **OPTIONS).fit(method="constrained")
    areas, one = results.by(["plan", "side"]), results.subset((data.plan == 1) & (data.side == 0))
    assert_allclose(areas.summary_frame().query("plan == 1 and side == 0")["estimate"], one.params)
    assert list(areas.polarization().preferences)[:2] == ["plan", "side"]
    for options in ({}, {"counts": True}, {"origins": True}):
        table = areas.transfer_table(**options)
        assert_allclose(table.matrix().loc[1, 0], one.transfer_table(**options).matrix())
        assert "1, 0" in str(table)
    people = one.counts().matrix().T
    assert_allclose(one.transfer_table(origins=True).matrix(margins=False), people / people.sum())
    won = ecoinf.compare({"a": areas}).polarization().summary_frame().query("preferred == 'ann'")
    sums = data.groupby(["plan", "side"]).sum()
    assert won["won"].tolist() == (sums["ann"] > sums["bob"]).tolist()
    areas.plot()


def test_the_scatter_is_of_shares_of_the_votes():
    data = wards()
    voters = ecoinf.ei("ann + bob ~ north + south", data, **OPTIONS).fit().conditional()
    points = voters.plot_fit("south", "bob").collections[0].get_offsets()
    assert_allclose(points, np.c_[data.south / data.n, data.bob / (data.ann + data.bob)])


@pytest.mark.parametrize("names", [[11, 45, 99], [" ann", "bob ", " home"]])
def test_names_are_found_as_typed(names):
    data = wards().eval("home = n - ann - bob")
    outcomes = data[["ann", "bob", "home"]].set_axis(names, axis=1)
    results = ecoinf.EI(outcomes, data[["north", "south"]].add_prefix(" ")).fit()
    first, second, last = (name.strip() if isinstance(name, str) else name for name in names)
    assert results.polarization(last).pairs["verdict"][0] == "differ"
    assert len(results.combine({"voted": [first, second]}).params) == 4
    assert len(results.contrast("north - south").params) == 3
    assert len(results.contrast(f"{first}[north] - {second}[south]").params) == 1
    assert len(results.contrast(pd.Series({first: 1, second: -1})).params) == 2
    ecoinf.compare({"a": results}).performance("north", data["plan"], last)
    results.plot(outcome=first, group="north")


@pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")
@pytest.mark.parametrize("ward", [0, 4, 60, 119])
def test_a_write_in_hides_no_polarization(ward):
    data = wards().assign(odd=lambda frame: 1 * (frame.index == ward))
    results = ecoinf.ei("ann + bob + odd ~ north + south", data, **OPTIONS).fit()
    assert results.flags.filter(like="odd").any()
    assert not results.conditional().flags.filter(like="ann").any()
    assert results.polarization().pairs["verdict"][0] == "differ"
