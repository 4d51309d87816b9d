"""remainder=, excess=, turnover= and pool=, against the same arithmetic done by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecoinf
from ecoinf._messages import Caution

pytestmark = pytest.mark.filterwarnings("ignore:The data says little")
VOTES = "red + blue ~ north + south"
KEEP = {"total": "n", "remainder": "home", "excess": "expand"}


def wards(seed=0):
    rng = np.random.default_rng(seed)
    n = rng.integers(400, 1400, 60)
    north = rng.binomial(n, rng.uniform(0.05, 0.95, 60))
    votes = rng.multinomial(north, [0.6, 0.2, 0.2]) + rng.multinomial(n - north, [0.2, 0.6, 0.2])
    return pd.DataFrame(votes[:, :2], columns=["red", "blue"]).assign(
        n=n, north=north, south=n - north
    )


def elections(seed=0):
    rng = np.random.default_rng(seed)
    first = rng.multinomial(rng.integers(500, 1100, 80), rng.dirichlet([8, 8, 0.3, 0.3, 6], 80))
    second = rng.poisson(first * rng.uniform(0.9, 1.15, (80, 1)))
    return (pd.DataFrame(v, columns=["left", "right", "x", "y", "home"]) for v in (second, first))


def margins(model):
    data = model._data
    return (
        pd.DataFrame(data.outcomes * data.sizes[:, None], data.index, data.outcome_names),
        pd.DataFrame(data.people, data.index, data.group_names),
    )


def cautions(model):
    return " ".join(note for note in model.notes if isinstance(note, Caution))


@pytest.mark.parametrize("scale", ["counts", "fractional counts", "shares", "percent"])
def test_a_remainder_is_the_column_made_by_hand(scale):
    d = wards()
    if scale == "fractional counts":
        d["red"] += 0.3
    by_hand = ecoinf.ei(
        "red + blue + home ~ north + south", d.eval("home = n - red - blue"), total="n"
    )
    if scale in ("shares", "percent"):
        d[["red", "blue"]] = d[["red", "blue"]].div(d.n, axis=0) * (1 if scale == "shares" else 100)
    model = ecoinf.ei(VOTES, d, total="n", remainder="home")
    pd.testing.assert_series_equal(model.fit().params, by_hand.fit().params)


def test_without_a_total_the_remainder_is_out_of_the_groups():
    d = wards()
    np.testing.assert_allclose(
        margins(ecoinf.ei(VOTES, d, remainder="home"))[0]["home"], d.n - d.red - d.blue
    )


def test_excess_votes_are_refused_with_their_share_or_kept():
    d = wards()
    d.loc[:3, ["red", "blue"]] *= 2
    cast = d.red + d.blue
    held = f"{cast[:4].sum() / cast.sum():.1%} of the votes"
    with pytest.raises(ecoinf.DataError, match=f"4 rows.*{held}.*excess='expand'"):
        ecoinf.ei(VOTES, d, total="n", remainder="home")
    model = ecoinf.ei("red + blue ~ north", d, **KEEP)
    votes, people = margins(model)
    np.testing.assert_allclose(votes[["red", "blue"]], d[["red", "blue"]])
    np.testing.assert_allclose(people["north"], d.north / d.n * np.maximum(d.n, cast))
    assert f"4 units, holding {held}" in cautions(model)


def test_votes_in_a_unit_of_nobody_are_kept():
    d = wards()
    d.loc[0, ["n", "north", "south"]] = 0
    d.loc[1] = 0
    with pytest.warns(ecoinf.EcoinfWarning, match="votes but no people in 1 row"):
        model = ecoinf.ei(VOTES, d, **KEEP)
    votes, people = margins(model)
    assert votes["red"].sum() == pytest.approx(d.red.sum()) and model.dropped.index.tolist() == [1]
    assert people.loc[0, "north"] / people.loc[0].sum() == pytest.approx(d.north.sum() / d.n.sum())


def test_units_without_the_contest_warn():
    d = wards()
    d.loc[:9, ["red", "blue"]] = 0
    with pytest.warns(ecoinf.EcoinfWarning, match="10 rows.*not held there"):
        ecoinf.ei(VOTES, d, **KEEP)


def test_turnover_is_each_units_net_change():
    after, before = elections()
    before.loc[0], after.loc[1] = 0, 0
    model = ecoinf.EI(after, before, turnover=True)
    change = after.sum(axis=1) - before.sum(axis=1)
    votes, people = margins(model)
    np.testing.assert_allclose(votes, after.assign(departed=(-change).clip(0)))
    np.testing.assert_allclose(people, before.assign(entered=change.clip(0)))
    assert f"{(change > 0).sum()} units is the group 'entered'" in cautions(model)


def test_two_totals_give_both_elections_their_nonvoters():
    after, before = elections()
    totals = before.sum(axis=1), after.sum(axis=1)
    parties = after.columns[:-1]
    model = ecoinf.EI(
        after[parties], before[parties], total=totals, remainder="home", turnover=True
    )
    for found, expected in zip(margins(model), margins(ecoinf.EI(after, before, turnover=True))):
        pd.testing.assert_frame_equal(found, expected)


def test_small_parties_are_pooled_and_added_columns_are_not():
    after, before = elections()
    model = ecoinf.EI(after, before.rename(columns={"y": "other"}), turnover=True, pool=0.05)
    votes, people = margins(model)
    assert list(votes) == ["left", "right", "home", "other", "departed"]
    assert list(people) == ["left", "right", "home", "other", "entered"]
    np.testing.assert_allclose(votes["other"], after.x + after.y)
    np.testing.assert_allclose(people["other"], before.x + before.y)
    assert f"{(after.x + after.y).sum() / after.sum().sum():.1%} of the votes" in cautions(model)


@pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")
@given(st.integers(0, 10**6), st.sampled_from([None, 0.01, 0.1]), st.floats(0.6, 1.2))
def test_no_vote_is_lost_even_among_the_dropped_rows(seed, pool, shrunk):
    after, before = elections(seed)
    totals = (before.sum(axis=1) * shrunk).round(), (after.sum(axis=1) * shrunk).round()
    after, before = after.drop(columns="home"), before.drop(columns="home")
    z = pd.Series(np.r_[np.nan, np.arange(79.0)])
    options = {"remainder": "home", "excess": "expand", "turnover": True, "pool": pool}
    model = ecoinf.EI(after, before, z, total=totals, **options)
    votes, people = margins(model)
    lost = pd.Series(model._data.left_out[0, : votes.shape[1]], votes.columns)
    cast = (votes.sum() + lost).drop(["home", "departed"], errors="ignore")
    assert cast.sum() == pytest.approx(after.sum().sum())
    np.testing.assert_allclose(votes.sum(axis=1), people.sum(axis=1))


def test_a_saved_fit_keeps_the_options_and_predicts_new_rows(tmp_path):
    d = wards()
    d["east"], d["west"] = d.north // 50, d.south // 40
    d = d.eval("north = north - east").eval("south = south - west")
    res = ecoinf.ei("red + blue ~ east + north + west + south", d, pool=0.03, **KEEP).fit()
    res.save(tmp_path / "fit.ecoinf")
    loaded = ecoinf.load(tmp_path / "fit.ecoinf", evaluate=True)
    assert loaded.model._data.remainder == "home"
    pd.testing.assert_frame_equal(loaded.predict(d), res.fittedvalues)


def test_new_rows_are_refused_with_turnover(tmp_path):
    after, before = elections()
    ecoinf.EI(after, before, turnover=True).fit().save(tmp_path / "fit.ecoinf")
    loaded = ecoinf.load(tmp_path / "fit.ecoinf", evaluate=True)
    assert loaded.model._data.nonvoters == ["departed"]
    with pytest.raises(ecoinf.DataError, match="turnover=True"):
        loaded.predict(before)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"remainder": "red"}, "listed already"),
        ({"remainder": True}, "must be a name"),
        ({"excess": "expand"}, "goes with remainder"),
        ({"remainder": "home", "excess": "clip"}, "excess must be one of"),
        ({"pool": 3}, "such as 0.03"),
        ({"remainder": "home", "pool": 0.9}, "merge all the groups"),
        ({"turnover": True, "outcome_scale": "means"}, "two counts"),
        ({"turnover": True, "remainder": "home"}, "needs the electorate"),
        ({"total": ("n", "n")}, "turnover=True"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ecoinf.ei(VOTES, wards(), **options)
