"""Tables laid out as offices publish them, and scales that could be misread."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ecoinf

GROUPS, VOTES = ["own", "rent"], ["left", "right", "none"]
FORMULA = "left + right + none ~ own + rent"


def returns(m=72, size=700, seed=1, spread=0.4):
    rng = np.random.default_rng(seed)
    n = np.ceil(size * rng.lognormal(0, spread, m)).astype(int)
    own = rng.binomial(n, rng.beta(2, 2, m))
    votes = rng.multinomial(own, [0.25, 0.6, 0.15]) + rng.multinomial(n - own, [0.5, 0.2, 0.3])
    places = {"place": [f"P{i:03}" for i in range(m)], "city": [f"C{i // 6:02}" for i in range(m)]}
    data = pd.DataFrame(votes, columns=VOTES).assign(n=n, own=own, rent=n - own, **places)
    return data.assign(region=[f"R{i // 24}" for i in range(m)])


def as_shares(data, decimals=15):
    return data.assign(**{c: (data[c] / data["n"]).round(decimals) for c in GROUPS + VOTES})


def said(data, formula=FORMULA, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ecoinf.ei(formula, data, **{"total": "n", **options})
    return " ".join(str(warning.message) for warning in caught)


def stack(*frames):
    return pd.concat(frames, ignore_index=True)


def sums(data, *keys):
    return data.groupby(list(keys), as_index=False).sum(numeric_only=True)


@pytest.mark.parametrize("residents", [0, np.nan])
@pytest.mark.parametrize("formula", [FORMULA, "left + I(right + none) ~ own + rent"])
def test_dropped_votes_are_weighed(residents, formula):
    data = returns()
    postal = pd.DataFrame({"left": [9000], "right": 1000, "none": 0})
    postal[["n", *GROUPS]] = residents
    message = said(stack(data, postal), formula)
    assert f"{10_000 / (10_000 + data.n.sum()):.1%} of all that the outcomes count" in message
    assert f"{9000 / (9000 + data.left.sum()):.1%} of 'left'" in message
    assert "index 72" in message and "share them out" in message


def test_a_share_in_an_empty_unit_is_noted():
    data = returns().eval("y = left / n")
    data.loc[3, ["n", *GROUPS]] = 0
    notes = " ".join(ecoinf.ei("y ~ own + rent", data, total="n").notes)
    assert "above zero in 1 row (index 3)" in notes and "postal" in notes


def test_postal_rows_do_not_pass_for_a_remainder():
    data = returns()
    data.loc[::6, GROUPS] = 0
    assert f"{data.n[::6].sum() / data.n.sum():.1%} of the total. If these are postal" in said(data)


def layouts(data):
    cities, regions = sums(data, "region", "city"), sums(data, "region")
    nested = stack(data, cities, regions)
    order = ["region", "city", "place"]
    return {
        "after their members": (stack(data, cities).sort_values(order), 12),
        "before their members": (stack(data, cities).sort_values(order, na_position="first"), 12),
        "nested": (nested.sort_values(order), 15),
        "at the end": (nested, 15),
        "at the start": (stack(cities, data), 12),
        "shuffled": (stack(data, cities).sample(frac=1, random_state=0), 12),
        "one only": (stack(data[:6], cities[:1], data[6:]), 1),
    }


@pytest.mark.parametrize("layout", layouts(returns()))
@pytest.mark.parametrize("form", [lambda d: d, lambda d: as_shares(d, 4)], ids=["counts", "shares"])
def test_subtotals_are_named(layout, form):
    data, number = layouts(returns())[layout]
    first = data.index[data.place.isna()][0]
    columns = data.columns if layout == "shuffled" else [*GROUPS, *VOTES, "n"]
    message = said(form(data[columns]))
    assert f"subtotals: in {number} row" in message and f"(index {first}" in message


def test_totals_that_do_not_add_up_are_found_by_name():
    data = returns()
    totals = sums(data, "city").assign(place="City total")
    assert "'place' marks a subtotal" in said(stack(data.drop(data.index[::6]), totals))
    assert "marks a subtotal" in said(as_shares(stack(data, totals)), total=None)


@pytest.mark.parametrize("form", [lambda d: d, as_shares], ids=["counts", "shares"])
@pytest.mark.parametrize(("size", "copies"), [(700, 2), (700, 72), (4, 3)])
def test_repeated_units_are_named(size, copies, form):
    data = returns(size=size)
    data = stack(data, data[:copies]).assign(joined=lambda d: d.index)
    message = said(form(data if size < 10 else data.drop(columns="place")))
    assert f"after a join: in {copies} rows (index 72, 73" in message


def test_coincidences_seldom_raise_an_alarm():
    """Small, rounded and sorted units are often equal, or add up, by chance."""
    sizes = (12, 60, 1500), (2, 20, 100, 5000), (0, 0.3, 1.5)
    designs = itertools.product(*sizes, (None, 2, 5, 15), ("place", "n", "own"))
    alarms = 0
    for seed, (m, size, spread, decimals, order) in enumerate(designs):
        data = returns(m, size, seed, spread)
        data = (data if decimals is None else as_shares(data, decimals)).sort_values(order)
        scales = ("counts", "counts") if decimals is None else ("shares", "means")
        if decimals and seed % 2:
            data[GROUPS + VOTES] = (100 * data[GROUPS + VOTES]).astype("float32")
            scales = ("percent", "percent")
        alarms += bool(said(data, group_scale=scales[0], outcome_scale=scales[1]))
    assert alarms <= 1  # of 432; the checks allow chance one table in a thousand


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(2, 9), st.booleans())
def test_subtotals_of_any_length_are_found(seed, members, after):
    data = returns(seed=seed).assign(city=np.arange(72) // members)
    both = stack(data, sums(data[: 72 // members * members], "city"))
    both = both.sort_values(["city", "place"], na_position="last" if after else "first")
    assert f"subtotals: in {72 // members} rows" in said(both.drop(columns=["city", "place"]))


@pytest.mark.parametrize("options", [{}, {"outcome_scale": "counts"}, {"total": None}])
def test_long_tables_get_advice_that_works(options):
    keys = ["place", "n", *GROUPS]
    long = returns().melt(keys, VOTES, "party", "votes")
    for data in (long, long[long.party != "none"].reset_index()):
        try:
            message = said(data, "votes ~ own + rent", **options)
        except ecoinf.DataError as error:
            message = str(error)
        assert "columns='party', values='votes'" in message
    wide = long.pivot(index=keys, columns="party", values="votes").reset_index()
    assert_allclose(*(ecoinf.ei(FORMULA, d).fit().params for d in (wide, returns())))


def test_other_long_layouts():
    by_group = returns().melt(["n", *VOTES], GROUPS, "tenure", "people")
    with pytest.raises(ecoinf.DataError, match=r"each unit and group.*columns='tenure'"):
        said(by_group, "left + right + none ~ people")
    first = returns()
    second = first.assign(left=first.right, right=first.left)
    assert "fit each apart" in said(stack(first.assign(year=1), second.assign(year=2)))


@pytest.mark.parametrize(
    ("columns", "factor", "total"),
    [(GROUPS, 3, None), (VOTES, 0.5, None), (GROUPS, 0.5, "n"), (VOTES, 0.5, "n")],
)
@pytest.mark.parametrize("wrong", [2, 14])
def test_totals_that_disagree_are_named(columns, factor, total, wrong):
    data = returns().astype(dict.fromkeys(columns, float))
    data.loc[: wrong - 1, columns] *= factor
    assert f"{wrong} rows (index 0: " in said(data, total=total, outcome_scale="counts")


@pytest.mark.parametrize("spread", [0, 0.01])
def test_a_guess_of_means_needs_evidence(spread):
    data = returns(spread=spread).astype({"left": float}).eval("left = left * 0.997")
    try:
        message = said(data, "left ~ own + rent")
    except ecoinf.DataError as error:
        message = str(error)
    assert "outcome_scale='counts'" in message
    assert not said(data, "left ~ own + rent", outcome_scale="counts")


def test_other_doubtful_scales():
    data = returns()
    assert "outcome_scale" in said(data.eval("lead = left - right"), "lead ~ own + rent")
    assert "0 or 1" in said(data.assign(cases=data.left % 2), "cases ~ own + rent")
    grid = as_shares(data).assign(**{c: 350 * data[c] / data.n for c in VOTES})
    assert "add up to 350" in said(grid, total=None)
    assert not said(data.assign(score=400 + 50.5 * data.own / data.n), "score ~ own + rent")
    rates = data.assign(**{c: 1000 * data[c] / data.n for c in GROUPS}, y=data.left / data.n)
    assert "as rates do" in said(rates.eval("n = 9 * n"), "y ~ own + rent")


def test_a_guess_of_percentages_needs_evidence():
    data = returns(size=40).eval("y = left / n").eval("voters = n // 2")
    with pytest.raises(ecoinf.DataError, match="group_scale"):
        said(data, "y ~ own + rent", total="voters")
    assert not said(data.eval("own = 100 * own / n"), "y ~ own", total="voters")


def test_normalize_invents_no_group_from_a_mismatch():
    data = returns()
    off = data.assign(**{c: data[c] * np.linspace(0.9, 1.6, 72) for c in GROUPS})
    with pytest.warns(ecoinf.EcoinfWarning, match="own sum"):
        results = ecoinf.ei(FORMULA, off, total="n", normalize=True).fit()
    assert_allclose(results.params, ecoinf.ei(FORMULA, data, total="n").fit().params)
    assert_allclose(results.predict(off), results.fittedvalues)


@pytest.mark.parametrize("mask", ["****", "*****", "###", "x", "(D)", "[c]", ":", "Suppressed"])
def test_masked_cells_are_missing(mask):
    data = returns(m=400).astype({"left": object})
    data.loc[7, "left"] = mask
    assert ecoinf.ei(FORMULA, data, total="n").dropped.to_dict() == {7: "missing left"}


@pytest.mark.parametrize("negative", ["({:,.2f})", "(${:,.2f})", "$ ({:,.2f})", "{:.2f}-"])
@pytest.mark.parametrize("shift", [500, 5000])
def test_accountants_negatives(negative, shift):
    data = returns().assign(z=np.arange(72) * 37.25 - shift)
    text = data.assign(z=[negative.format(-z) if z < 0 else f"{z:,.2f}" for z in data.z])
    assert_allclose(ecoinf.ei(FORMULA + " | z", text)._data.variables["z"], data.z)


def test_parentheses_beside_minus_signs_may_be_footnotes():
    data = returns().assign(z=["(1)", "-2.5", "3.5"] * 24)
    with pytest.raises(ecoinf.DataError, match="footnotes"):
        said(data, FORMULA + " | z")


def test_the_same_parties_in_two_elections():
    data = returns()
    before = data[GROUPS].set_axis(["left", "right"], axis=1)
    results = ecoinf.EI(data[VOTES], before).fit()
    assert_allclose(results.params, ecoinf.ei(FORMULA, data).fit().params)
    assert results.params.index[1] == "left[right]"
    assert_allclose(results.predict(before), results.fittedvalues)
    with pytest.raises(ecoinf.FormulaError, match="as outcome and as group"):
        ecoinf.EI(data[VOTES], data[VOTES])


@pytest.mark.parametrize(
    ("outcome", "curved"),
    [
        *((text, True) for text in ("np.log(y)", "I(y**2)", "I(1/y)", "I(y > 0.4)", "odds(y)")),
        ("np.log(left/right)", True),
        ("I((left/n)**0.5)", True),
        *((text, False) for text in ("I(1 - y)", "I(left/(left + right))", "y.clip(0, 0.45)")),
    ],
)
def test_a_curved_outcome_is_no_mean(outcome, curved):
    data, context = returns().eval("y = left / n"), {"odds": lambda p: p / (1 - p)}
    message = said(data, f"{outcome} ~ own + rent", context=context, outcome_scale="means")
    assert ("not a mean over its people" in message) == curved
