import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecoinf

OUTCOMES, GROUPS = ["dem", "rep", "abstain"], ["x_white", "x_black"]


@pytest.mark.parametrize("method", ["dml", "constrained", "calibrated"])
def test_cells_and_margins(votes, precincts, method):
    results = votes.model.fit(method=method)
    totals = precincts[OUTCOMES + GROUPS].mul(precincts["n"], axis=0).sum()
    shares, counts = results.transfer_table(), results.transfer_table(counts=True)
    for table, same, scale in (
        (shares, results, totals[GROUPS].sum()),
        (counts, results.counts(), 1),
    ):
        for column in ("estimate", "ci_upper"):
            assert_allclose(table.matrix(column, margins=False), same.matrix(column).T)
        assert_allclose(table.matrix().loc["All", OUTCOMES], totals[OUTCOMES] / scale)
        assert_allclose(table.matrix().loc[GROUPS, "All"], totals[GROUPS] / scale)
    if method != "dml":
        assert_allclose(counts.matrix(margins=False).sum(), totals[OUTCOMES], rtol=1e-4)
    lower, upper = 100 * results.conf_int().iloc[0]
    assert f"[{lower:.1f}, {upper:.1f}]" in str(shares)
    assert f"{totals['rep']:,.0f}" in counts.to_latex()
    assert str(results.counts().transfer_table()) == str(counts)


def test_among_voters_and_in_a_subset(votes, precincts):
    north = precincts.query("lat > 33")
    table = votes.subset(precincts["lat"] > 33).conditional("abstain").transfer_table().matrix()
    cast = north[["dem", "rep"]].mul(north["n"], axis=0).sum()
    assert_allclose(table.loc["All"], [*cast / cast.sum(), 1])
    assert table["All"][:-1].sum() == pytest.approx(1)


def test_a_single_share_has_a_complement(precincts):
    results = ecoinf.ei("ybar ~ x_black", precincts, total="n").fit()
    table = results.transfer_table().matrix(margins=False)
    assert list(table) == ["ybar", "not ybar"]
    assert_allclose(table["not ybar"], 1 - results.params)


@pytest.mark.filterwarnings("ignore:The outcomes count")
def test_margins_that_count_different_people_are_named(precincts):
    data = precincts[OUTCOMES + GROUPS].mul(precincts["n"], axis=0)
    results = ecoinf.ei("dem + rep ~ x_white + x_black", data, outcome_scale="counts").fit()
    votes = data[["dem", "rep"]].to_numpy().sum()
    assert f"outcomes count {votes:,.0f}" in results.transfer_table(True).to_latex(notes=False)


def test_refusals(votes, precincts):
    unsized = ecoinf.ei("ybar ~ x_black", precincts).fit()
    for make, words in (
        (votes.by("county").transfer_table().plot, "Give area="),
        (votes.contrast("dem - rep").transfer_table, "not to contrasts"),
        (lambda: unsized.transfer_table(True), "total="),
        (ecoinf.ei("pm25 ~ x_black", precincts).fit().transfer_table, "needs shares"),
    ):
        with pytest.raises(ValueError, match=words):
            make()


def test_a_wide_table_keeps_every_cell_within_the_page():
    rng = np.random.default_rng(0)
    before = rng.dirichlet(np.ones(12), 200)
    after = np.array([rng.multinomial(9000, p) for p in before @ rng.dirichlet(np.ones(12), 12)])
    table = ecoinf.EI(after, 9000 * before).fit().transfer_table(True)
    assert max(map(len, str(table).splitlines())) <= 80
    assert all(f"{cell:,.0f}" in str(table) for cell in table.matrix().to_numpy().flat)
