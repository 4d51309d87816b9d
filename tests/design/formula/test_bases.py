import itertools
import pickle

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy.stats import rankdata

import ecoinf
from benchmarks.bases import stepped
from benchmarks.bases import terms as basis_terms
from ecoinf._design.formula import bases
from ecoinf._design.formula.bases.cosine import ordered_terms
from ecoinf._design.formula.basis import LazyTerm

START = "ybar ~ x_white + x_black | "


def fit(covariates, data, **options):
    return ecoinf.ei(START + covariates, data, total="n").fit(**options)


def test_terms_come_by_product_then_largest_entry():
    limits = [9, 3, 30]
    vectors = list(itertools.product(*(range(1, limit + 1) for limit in limits)))[1:]
    terms = ordered_terms(limits, 10**4, range(3))
    found = [tuple(dict(term).get(v, 1) for v in range(3)) for term in terms]
    assert sorted(found) == vectors
    keys = [(np.prod(vector), max(vector)) for vector in found]
    assert keys == sorted(keys)
    assert len(set(ordered_terms([100] * 50, 1000, range(50)))) == 1000


@pytest.mark.parametrize("scale", ["rank", "range"])
def test_cosine_values(scale):
    a, b = np.random.default_rng(0).poisson(9, (2, 50))
    positions = [rankdata(v) if scale == "rank" else v for v in (a, b)]
    s, t = ((p - p.min()) / np.ptp(p) for p in positions)
    waves = [np.sqrt(2) * np.cos(np.pi * v) for v in (s, t, 2 * s, 2 * t)]
    expected = np.column_stack([*waves, waves[0] * waves[1]])
    assert_allclose(
        bases.expand("cos", [a, b], {"k": 5, "scale": scale}, {}).columns(), expected, atol=1e-12
    )


def test_few_values_support_few_frequencies(precincts):
    precincts["band"] = np.arange(1000) % 4
    precincts["name"] = precincts["band"].map(dict(enumerate("abcd")))
    results = fit("cos(band, k=10)", precincts)
    assert results._regression.design.terms == 4
    assert any("only 3 of the 10" in note for note in results.notes)
    assert_allclose(fit("cos(name, k=10)", precincts).params, fit("name", precincts).params)


@pytest.mark.parametrize(
    "terms",
    [
        "cos(density, lat, k=12)",
        "cos(np.log(density), C(county), k=40, scale='range')",
        "te(lat, lon, df=[4, 5])",
        "te(cr(lat), cr(lon, df=3))",
        "trees(lat, np.log(density), county, k=50) + fourier(lon, C(county), k=30, seed=3)",
        "poly(lat, lon, degree=2) + poly(income, 3)",
        "bs(lat, df=5) + cr(lon, df=4) + scale(income) + center(density)",
        "county:lat + I(density > 500) + lat*lon",
    ],
)
def test_new_rows_use_the_fitted_state(terms, precincts):
    results = pickle.loads(pickle.dumps(fit(terms, precincts)))
    some = precincts.iloc[[700, 3, 42]]
    assert_allclose(results.predict(some), results.fittedvalues.loc[some.index], atol=1e-10)
    assert_allclose(results.group_means(some), results.group_means().loc[some.index], atol=1e-10)


def test_formulaic_terms_give_formulaics_columns(precincts):
    terms = "county + bs(lat, df=4):lon + np.log(density)*income + poly(lon, 2)"
    matrix = formulaic.model_matrix(terms, precincts, ensure_full_rank=False)
    groups = precincts[["x_white", "x_black"]]
    arrays = ecoinf.EI(precincts["ybar"], groups, pd.DataFrame(matrix), total=precincts["n"]).fit()
    assert_allclose(fit(terms, precincts).params, arrays.params, rtol=1e-8)


@pytest.mark.parametrize("term", ["te(lat, lon, df=4)", "poly(lat, lon, degree=3)"])
def test_tensor_bases_span_the_products(term, precincts):
    a, b = precincts["lat"] - 33, precincts["lon"] + 88
    precincts["ybar"] = 5 + precincts["x_white"] * a**3 * b**2
    results = fit(term, precincts, penalty=0)
    assert_allclose(results.group_means()["x_white"], 5 + a**3 * b**2, atol=1e-8)


def test_outside_the_fitted_range(precincts):
    far, edge = (precincts.head(1).assign(lat=v) for v in (99, precincts["lat"].max()))
    for term in ("cos(lat, k=3)", "te(lat)", "fourier(lat, k=5)"):
        results = fit(term, precincts)
        with pytest.warns(ecoinf.EcoinfWarning, match="outside the range"):
            assert_allclose(results.predict(far), results.predict(edge))
    with pytest.raises(ecoinf.DataError, match="fitted range"):
        fit("bs(lat, df=4)", precincts).predict(far)


def test_prediction_marks_missing_rows_and_refuses_unseen_levels(precincts):
    results, new = fit("county + lat", precincts), precincts.head(3).copy()
    new.loc[1, "lat"] = np.nan
    assert results.predict(new).isna().tolist() == [False, True, False]
    new.loc[2, "county"] = "Atlantis"
    with pytest.raises(ecoinf.DataError, match=r"county.*Atlantis.*index 2"):
        results.predict(new)
    with pytest.raises(ecoinf.DataError, match="do not add up"):
        results.predict(precincts.assign(x_white=100 * precincts["x_white"]))


@pytest.mark.parametrize(
    "term",
    [
        "cos(np.log(density), county, k=40)",
        "te(lat, county, df=4):lon",
        "poly(lat, lon, degree=2)",
        "county:bs(lat, df=5)",
        "cr(lat, df=4):own(lon)",
        "county",
        "trees(lat, county, k=20):fourier(lon, county, k=3)",
    ],
)
def test_a_term_knows_its_width_and_builds_any_rows_in_another_process(term, precincts):
    data = ecoinf.ei(START + term, precincts, context={"own": lambda z: z + 1})._data
    block = data.basis.blocks[0]
    whole = LazyTerm.read(block.term, data.variables, data.index, block.states)
    assert whole.columns().shape == (1000, whole.width)
    for rows in (slice(10, 13), np.array([999, 4])):
        raw = pickle.loads(pickle.dumps(whole.take(rows))).columns()[:, block.varies]
        assert_allclose((raw - block.center) / block.spread, data.design.basis[rows][:, 1:])


def test_a_basis_inside_an_expression_is_an_array(precincts):
    nested = fit("I(2 * cos(lat, k=3)) + I(poly(lon, 2)[:, 1])", precincts)
    assert_allclose(nested.params, fit("cos(lat, k=3) + lon", precincts).params)


@pytest.mark.parametrize("basis", ["trees", "fourier"])
def test_random_bases_are_seeded_and_ignore_order_and_units(basis, precincts):
    term = basis + "(lat, density, county, k=60, seed={})"
    results = fit(term.format(0), precincts, penalty=50)
    assert results._data.design.terms == 61
    changed = precincts.sample(frac=1, random_state=1).eval("lat = 100 * lat - 7")
    assert_allclose(fit(term.format(0), changed, penalty=50).params, results.params)
    assert abs(fit(term.format(1), precincts, penalty=50).params - results.params).max() > 1e-5
    frame = results.benchmark().summary_frame()
    assert set(frame["covariate"]) == {"lat", "density", "county"}
    short = fit(basis + "(lat, county, k=60, seed=0)", precincts, penalty=50).params
    assert_allclose(frame.query("covariate == 'density'")["change"], short - results.params)


def test_trees_on_many_rows_ignore_their_order():
    rng = np.random.default_rng(0)
    z, order = rng.normal(size=30_000), rng.permutation(30_000)
    labels = np.array(list("abc"))[np.arange(30_000) % 3]
    first, second = (
        bases.expand("trees", [z[at], labels[at]], {"k": 30}, {}).columns()
        for at in (slice(None), order)
    )
    assert (first[order] == second).all() and set(np.unique(first)) == {0, 1}


def test_trees_stop_when_a_factor_is_used_up(precincts):
    precincts["band"] = np.array(list("abcd"))[np.arange(1000) % 4]
    results = fit("trees(band, k=50)", precincts, penalty=1e-6)
    assert any("of the 50 terms" in note for note in results.notes)
    assert_allclose(results.params, fit("band", precincts, penalty=1e-6).params, atol=1e-6)


@pytest.mark.parametrize("basis", ["trees", "fourier"])
def test_random_bases_remove_most_of_a_steps_bias(basis):
    data, truth = stepped("corner", 2000, seed=100)
    written = basis_terms([f"z{at}" for at in range(5)], 400)
    linear, flexible = (
        abs(ecoinf.ei(f"y ~ x | {written[name]}", data).fit().params - truth).sum()
        for name in ("linear", basis)
    )
    assert flexible < 0.4 * linear


def test_a_tensor_product_of_splines_is_patsys(precincts):
    matrix = patsy.dmatrix("0 + te(cr(lat, df=5), cc(lon, df=3))", precincts)
    groups = precincts[["x_white", "x_black"]]
    arrays = ecoinf.EI(precincts["ybar"], groups, matrix, total=precincts["n"]).fit()
    assert_allclose(fit("te(cr(lat), cc(lon, df=3))", precincts).params, arrays.params)


def test_a_factor_with_many_levels_costs_a_cosine_basis_only_its_k_columns():
    labels, z = np.arange(200_000).astype(str), np.linspace(0, 1, 200_000)
    state = {}
    assert bases.expand("cos", [labels, z], {"k": 10}, state).columns().shape == (200_000, 10)
    assert state["note"] == "10 terms reach only 1 of its 2 variables"


@pytest.mark.parametrize(
    "term", ["bs(lat, df=5)", "bs(lat, df=5, include_intercept=True)", "cr(lat, df=4)"]
)
def test_a_spline_is_indexed_as_in_formulaic(precincts, term):
    column = formulaic.model_matrix(f"0 + {term}", precincts)[f"{term}[2]"]
    ours, theirs = (
        ecoinf.ei(f"ybar ~ x_white | {covariate}", precincts.assign(own=column)).fit(penalty=1)
        for covariate in (f"{term}[2]", "own")
    )
    assert_allclose(ours.params, theirs.params)
