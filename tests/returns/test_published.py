"""From files as they were published to a printed result, in twelve lines at most."""

import inspect
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecoinf
from ecoinf import returns

pytestmark = pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")
BIDEN, TRUMP = "Joseph R. Biden Jr.", "Donald J. Trump"


@pytest.fixture
def folder(real):
    real("returns/new_mexico.csv")
    return Path(os.environ["ECOINF_DATA"], "returns")


def israel(folder):
    old = pd.read_csv(folder / "israel_2021.csv", encoding="cp1255").dropna(axis="columns")
    new = pd.read_csv(folder / "israel_2022.csv")
    town, box, eligible = "סמל ישוב", "קלפי", "בזב"
    before, after = old.columns[11:], new.columns[11:]
    old = returns.allocate(old, old[eligible] == 0, within=None, columns=before)
    new = returns.allocate(new, new[eligible] == 0, within=None, columns=after)
    m = returns.match(old, new, on=[town, box], within=town)
    totals = m.left[eligible], m.right[eligible]
    options = {"remainder": "no_vote", "excess": "expand", "turnover": True, "pool": 0.03}
    res = ecoinf.EI(m.right[after], m.left[before], total=totals, **options).fit()
    print(res.transfer_table())
    return m, res


def louisiana(folder):
    long = pd.read_csv(folder / "louisiana_2020_votes.csv").query("office == 'President'")
    census = pd.read_csv(folder / "louisiana_2020_census.csv")
    census["county"] = census["county"].str.removesuffix(" Parish")
    wide = returns.widen(long, ["county", "precinct"], "candidate", "votes")
    early = wide.index.isin(["Early Voting", "Provisional Votes"], level="precinct")
    votes = returns.allocate(wide, early, within="county")
    m = returns.match(votes, census.set_index(["county", "vtd"]), within="county")
    options = {"total": m.right["vap"], "remainder": "no_vote", "excess": "expand", "pool": 0.03}
    res = ecoinf.EI(m.left, m.right[["vap_white", "vap_black"]], **options).fit(method="calibrated")
    print(res.conditional("no_vote"))
    return m, res


def new_mexico(folder):
    data = pd.read_csv(folder / "new_mexico.csv")
    formula = "pre_20_dem_bid + pre_20_rep_tru ~ vap_hisp + vap_white + vap_aian"
    model = ecoinf.ei(formula, data, total="vap", remainder="no_vote", excess="expand")
    res = model.fit(method="calibrated")
    print(res.conditional("no_vote"))
    return data, res


def counted(res):
    data = res.model._data
    return pd.Series(data.sizes @ data.outcomes, data.outcome_names)


@pytest.mark.parametrize("recipe", [israel, louisiana, new_mexico])
def test_recipes_are_short(recipe):
    assert len(inspect.getsourcelines(recipe)[0][1:-1]) <= 12


def test_israel_accounts_for_every_vote(folder):
    m, res = israel(folder)
    published = pd.read_csv(folder / "israel_2022.csv").iloc[:, 11:].sum()
    lost = m.summary_frame().query("side == 'right'").set_index("column")["lost"][published.index]
    kept = counted(res).drop(["no_vote", "departed"])
    assert kept.sum() + lost.sum() == pytest.approx(published.sum())
    assert lost.sum() < 0.002 * published.sum()
    large = kept.index.drop("other")
    np.testing.assert_allclose(kept[large] + lost[large], published[large])


def test_louisiana_keeps_every_vote_and_agrees_with_another_allocation(folder):
    m, res = louisiana(folder)
    published = pd.read_csv(folder / "louisiana_2020_votes.csv").groupby("candidate")["votes"].sum()
    np.testing.assert_allclose(counted(res)[[BIDEN, TRUMP]], published[[BIDEN, TRUMP]])
    orleans = m.left.join(m.right).loc["Orleans"]
    assert len(orleans) == 352
    for ours, theirs in ((BIDEN, "pre_20_dem_bid"), (TRUMP, "pre_20_rep_tru")):
        gaps = (orleans[ours] - orleans[theirs]).abs()
        print(f"{ours}: {gaps.sum() / orleans[ours].sum():.1%} in all, median {gaps.median():.2f}")
        assert gaps.median() < 1
    gap = res.conditional("no_vote").contrast("vap_black - vap_white")
    assert gap.summary_frame().set_index("outcome").loc[BIDEN, "ci_lower"] > 0


def test_new_mexico_keeps_every_vote(folder):
    data, res = new_mexico(folder)
    names = ["pre_20_dem_bid", "pre_20_rep_tru"]
    np.testing.assert_allclose(res.counts().matrix().sum(axis=1)[names], data[names].sum(), 1e-4)
