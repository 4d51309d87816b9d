import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecoinf

START = "ybar ~ x_white + x_black | "


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("", "needs outcomes"),
        ("ybar", "needs outcomes"),
        ("~ x_white", "needs outcomes"),
        ("ybar ~ 1", "At least one"),
        ("ybar ~ x_white |", "cannot be read"),
        ("ybar ~ x_white | (lat", "cannot be read"),
        ("ybar ~ x_white | lat | lon", r"one \|"),
        ("dem | rep ~ x_white", r"one \|"),
        ("dem/n ~ x_white", "outcome_scale='counts'"),
        ("ybar ~ x_white * x_black", "only by"),
        ("ybar ~ x_white + x_white", "twice as a group"),
        ("dem + dem ~ x_white", "twice as an outcome"),
        ("dem ~ dem + x_white", "as outcome and as group"),
        (START + "cos(x_white, k=3)", "also used in the covariate"),
        (START + "ybar", "also used in the covariate"),
        (START + "lat^2", r"I\(lat\*\*2\)"),
        (START + "lat**2", r"I\(lat\*\*2\)"),
        (START + "I(lat^2)", r"Write \*\*"),
        (START + "income/density", r"I\(a/b\)"),
        (START + "lat - lon", "no such term"),
        (START + "2*lat", "stands alone"),
        (START + ".", "every column"),
        (START + "cos(2*np.pi*lat)", r"k=10.*np\.cos"),
        (START + "cos(lat, 5)", "k=10"),
        (START + "cos(lat, k=2.5)", "whole number"),
        (START + "cos(lat, k=3, size=2)", "no setting 'size'"),
        (START + "trees(lat)", "k=200"),
        (START + "fourier(lat, k=3, seed=-1)", "whole number"),
        (START + "bs(lat, degree=10**7)", "degree is over"),
        (START + "sin(lat)", r"np\.sin"),
        (START + "lat.head()", "one value for each row"),
    ],
)
def test_traps_are_refused(formula, advice, precincts):
    with pytest.raises(ecoinf.FormulaError, match=advice):
        ecoinf.ei(formula, precincts)


def test_harmless_spellings_agree(precincts):
    expected = ecoinf.ei(START + "lat + lon + lat:lon", precincts).fit().params
    for formula in (
        "ybar ~ 0 + x_white + x_black | (lat + lon)^2",
        "ybar ~ x_white +\n x_black - 1 | 1 + lat*lon + income - income",
        "ybar ~ x_white + I(1 - x_white) | Q('lat')*`lon`",
    ):
        assert_allclose(ecoinf.ei(formula, precincts).fit().params, expected)


def test_the_callers_names_replace_neither_columns_nor_bases(precincts):
    context = {"cos": np.cos, "wealth": precincts["income"], "lat": 0, "size": 4}
    results = ecoinf.ei(START + "cos(lat, k=size)", precincts, context=context).fit()
    context["size"] = 9
    assert results._regression.design.terms == 5
    assert_allclose(results.predict(precincts), results.fittedvalues)
    for term in ("wealth", "np.log(wealth)", "size", "I(lat*wealth)"):
        with pytest.raises(ecoinf.DataError, match="no column"):
            ecoinf.ei(START + term, precincts, context=context)


def test_the_callers_functions_and_constants_are_found(precincts):
    cutoff = 33  # noqa: F841

    def twice(values):
        return 2 * values

    results = ecoinf.ei(START + "twice(lon) + I(lat > cutoff)", precincts).fit()
    assert any("'cutoff' is not a column" in note for note in results.notes)
    restored = pickle.loads(pickle.dumps(results))
    assert restored.params.equals(results.params)
    with pytest.raises(ecoinf.FormulaError, match="pickle"):
        restored.predict(precincts)


def test_awkward_names_keep_their_own_state(precincts):
    names = {"lat": "a b", "lon": "a.b", "income": "año", "x_white": "2020_w", "density": "scale"}
    formula = "ybar ~ 2020_w + x_black | scale(`a b`):scale(a.b) + cos(año, k=2) + log(scale)"
    plain = START + "scale(lat):scale(lon) + cos(income, k=2) + log(density)"
    renamed = precincts.rename(columns=names)
    results = ecoinf.ei(formula, renamed).fit()
    assert_allclose(results.params, ecoinf.ei(plain, precincts).fit().params)
    assert results.contrast("2020_w - x_black").params.iloc[0] < 0
    assert set(results.benchmark().summary_frame()["covariate"]) == {"a b", "a.b", "año", "scale"}
    with pytest.raises(ecoinf.FormulaError, match="backticks: `a b`"):
        ecoinf.ei("ybar ~ x_black | a b", renamed)


def test_exp10_is_a_power_of_ten(precincts):
    fits = [
        ecoinf.ei(START + t, precincts).fit().params for t in ("exp10(pm25/9)", "I(10**(pm25/9))")
    ]
    assert_allclose(*fits)


def test_undefined_values_of_a_term_are_named(precincts):
    precincts.loc[17, "density"] = 0
    for term in ("np.log(density)", "cos(np.log(density), k=3)"):
        with pytest.raises(ecoinf.DataError, match=r"log\(density\).*index 17"):
            ecoinf.ei(START + term, precincts)


@pytest.mark.parametrize(
    "term",
    [
        "cos(lat, k=10**7)",
        "te(lat, lon, df=10**5)",
        "bs(lat, df=np.int64(10**7))",
        "cr(lat, df=20000)",
        "cc(lat, 20000)",
        "trees(lat, k=10**7)",
        "fourier(lat, k=10**9)",
        "te(cr(lat, df=900), cr(lon, df=900))",
    ],
)
def test_huge_terms_are_refused(term, precincts, monkeypatch):
    monkeypatch.setenv("ECOINF_MEMORY_LIMIT", "4")
    with pytest.raises(ecoinf.DataError, match=r"GB.*limit is 4 GB.*ECOINF_MEMORY_LIMIT"):
        ecoinf.ei(START + term, precincts)


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced address-space limit")
def test_an_id_factor_is_refused_under_a_memory_cap():
    code = """
import os, resource
os.environ["OPENBLAS_NUM_THREADS"] = "1"
import ecoinf
data = ecoinf.simulate(20_000, seed=0).data.rename_axis("id").reset_index()
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9,) * 2)
try:
    ecoinf.ei("y ~ x1 + x2 | z1 + C(id)", data)
except ecoinf.DataError as error:
    print(error)
"""
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "limit is 0." in output
    assert "C(id), with 20,000 columns" in output
