"""Against seine's stored output, and real data whose true answer is known."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecoinf
from benchmarks.common import ELECTION
from benchmarks.validation import real as known

pytestmark = pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")


@pytest.mark.parametrize("name", ["goodman", "linear_fixed", "weighted_fixed", "cosine_fixed"])
def test_matches_seine(name, real):
    reference = real("elec_1968_reference.json")
    stored, data = reference["fits"][name], real("elec_1968.csv")
    model = ecoinf.ei(stored["formula"], data, total=stored["total"], weights=stored["weights"])
    results = model.fit(penalty=stored["penalty"], cov_type="scores")
    assert (abs(results.params - stored["estimate"]) <= np.tile([1e-5, 1e-5, 1e-3], 4)).all()
    assert_allclose(results.bse, stored["score_se"], rtol=0.005)
    sigma2 = results._regression.design.weights @ results.resid.iloc[:, 0] ** 2 / results.df_resid
    nu2 = results.sensitivity(1, 0.5).summary_frame()["bias_bound"] ** 2 / sigma2
    assert_allclose(nu2[:2], stored["nu2"][:2], rtol=0.001)
    for end in ("lower", "upper"):
        assert_allclose(results.bounds().summary_frame()[end], reference["bounds"][end], atol=1e-9)
    assert [n.split("'")[1] for n in results.notes if "says little" in n] == ["vap_other"]


def test_the_lower_of_two_minima_is_found(real):
    data = real("elec_1968.csv")
    model = ecoinf.ei(ELECTION.partition("|")[0] + "| state + pop_urban + farm", data)
    ready = model._data

    def error(lam):
        return dense.fit(ready.outcomes, ready.design.shares, ready.design.basis, penalty=lam).loo

    assert error(model.fit().penalty) <= 1.0001 * min(map(error, np.logspace(-2, 2, 17)))


def test_bounded_fit_relaxes_nothing(real):
    results = ecoinf.ei(ELECTION, real("elec_1968.csv"), total="pres_total").fit(bounded=True)
    means = results.group_means().to_numpy().reshape(-1, 4, 3)
    assert means.min() > -1e-9
    assert_allclose(means.sum(axis=1), 1, atol=1e-9)


def check_identity(results):
    fit = results._regression
    for fitted in (results, results.model.fit(method="constrained")):
        tables = fitted.local().wide().to_numpy().reshape(fit.means.shape)
        assert_allclose(np.nansum(tables * fit.design.shares[:, None], 2), fit.outcomes, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "formula", "options", "advice"),
    [
        (
            "louisiana",
            "dem + rep + ind ~ white + black + other | parish + lat*lon",
            {"total": "registered"},
            {},
        ),
        ("senc", "dem + rep + non ~ white + black + natam | county", {}, {}),
        ("literacy_1910", "Y ~ X", {"total": "N"}, {}),
        ("elec_1968", ELECTION, {"total": "pres_total"}, {}),
        (
            "california",
            "pm25 ~ white + latino + black + asian | C(county) + cos(unemployed, traffic, k=9)",
            {"total": "pop", "outcome_range": (0, None)},
            {"normalize": True},
        ),
        (
            "gwinnett",
            "kemp + abrams + metz ~ white + black + hispanic + other",
            {"total": "turnout"},
            {"normalize": True},
        ),
        (
            "gwinnett",
            "kemp + abrams + metz ~ white + black + hispanic + other",
            {},
            {"outcome_scale": "counts"},
        ),
        (
            "south_carolina",
            "R_mcmaster + D_smith ~ hisp + white + black + race_other",
            {"total": "total_vap"},
            {"outcome_scale": "counts"},
        ),
        (
            "waterbury",
            "Tom.Foley + Dan.Malloy ~ White.Pct + Black.Pct + Hispanic.Pct",
            {"total": "Total.Votes"},
            {"normalize": True},
        ),
    ],
)
def test_every_file_fits_or_gets_advice_that_works(name, formula, options, advice, real):
    data = real(f"{name}.csv")
    for keyword, value in advice.items():
        with pytest.raises(ecoinf.DataError, match=f"{keyword}={value!r}"):
            ecoinf.ei(formula, data, **options)
    results = ecoinf.ei(formula, data, **options, **advice).fit()
    assert np.isfinite(results.bse).all()
    assert max(map(len, str(results.summary()).splitlines())) <= 80
    check_identity(results)


def test_constrained_accuracy(real):
    real("senc.csv")
    districts = known.new_zealand()
    for sets, most in (
        ([known.louisiana()], 4.0),
        ([known.north_carolina()], 2.2),
        (districts, 9.0),
    ):
        fits = [each.model.fit(method="constrained").params.to_numpy() for each in sets]
        assert np.mean(list(map(known.misplaced, fits, sets))) <= most
    for district in districts:
        check_identity(district.model.fit())


def test_local_coverage(real):
    real("senc.csv")
    louisiana = known.local_coverage(known.louisiana()).loc[["dem", "rep"]]
    for table in (
        louisiana,
        *map(known.local_coverage, (known.north_carolina(), known.literacy())),
    ):
        assert table["covered"].mean() >= 0.92
        assert table["covered"].min() >= 0.75
    assert louisiana.loc["dem", "width"].sum() <= 0.6 * louisiana.loc["dem", "bounds"].sum()
