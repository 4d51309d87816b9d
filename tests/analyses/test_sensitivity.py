import dense
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import ecoinf
from ecoinf._core.debiasing.omitted_variables import Pieces, scale_and_influence

START = "ybar ~ x_white + x_black | "


def scale_of(estimates):
    """σν, since the multiplier is 1 at these strengths."""
    return estimates.sensitivity(1, 0.5).summary_frame()["bias_bound"].to_numpy()


def test_scale_matches_the_dense_formulas():
    y, x, z, n = dense.sample(0, 120, 3, 4, outcomes=2)
    results, mask = ecoinf.EI(y, x, z, total=n, weights=n).fit(penalty=5), z[:, 1] > 0
    for estimates, slow in (
        (results, dense.fit(y, x, z, n, n, 5)),
        (results.subset(mask), dense.fit(y, x, z, n, n, 5, mask)),
    ):
        assert_allclose(scale_of(estimates) ** 2, np.outer(slow.sigma2, slow.nu2).ravel())
    difference = ecoinf.EI(y[:, 0] - y[:, 1], x, z, total=n, weights=n).fit(penalty=5)
    assert_allclose(scale_of(results.contrast("y1 - y2")), scale_of(difference))
    assert_allclose(scale_of(results.contrast("y1[x1] - y2[x2]")), scale_of(results)[[0, 4]].sum())
    free, slow = ecoinf.EI(y, x, z, total=n).fit(penalty=0), dense.fit(y, x, z, n)
    expected = slow.sigma2 * np.mean((slow.alpha[:, 0] - slow.alpha[:, 1]) ** 2)
    assert_allclose(scale_of(free.contrast("x1 - x2")) ** 2, expected)


@pytest.mark.filterwarnings("ignore:Some units seem to be repeated")
def test_influence_of_nu_is_its_derivative_in_a_units_weight():
    y, x, z, n = dense.sample(1, 3000, 2, 1)

    def moments(rows):
        gap = ecoinf.EI(y[rows], x[rows], z[rows], total=n[rows]).fit(penalty=0).contrast("x1 - x2")
        batch, fit = next(gap._functionals.uncertainty.batches("")), gap._functionals.fit.regression
        pieces = Pieces.of(batch.jacobian)
        return pieces.nu_squared(fit, batch.representers), pieces.nu_influence(
            fit, batch.representers
        )

    influence = moments(np.arange(3000))[1]
    for unit in (0, 1, 2):
        more, less = moments(np.append(np.arange(3000), unit)), moments(np.arange(3000) != unit)
        assert 1500 * (more[0] - less[0]) == pytest.approx(influence[unit], rel=0.01)


def test_bounds_agree_with_doubleml(votes):
    framework = pytest.importorskip("doubleml.double_ml_framework")
    gap = votes.contrast("dem[x_white] - dem[x_black]")
    estimates = gap._functionals.uncertainty
    batch, fit = next(estimates.batches("")), estimates.fit.regression
    pieces, influence = Pieces.of(batch.jacobian), 1000 * estimates.terms(batch)[0]
    squares, nu2 = pieces.residual_squares(fit), pieces.nu_squared(fit, batch.representers)
    sigma2 = squares.mean().reshape(1, 1, 1)
    from doubleml.utils._sensitivity import _compute_sensitivity_bias

    psi = (squares - sigma2[0])[..., None], pieces.nu_influence(fit, batch.representers)[..., None]
    max_bias, psi_max_bias = _compute_sensitivity_bias(sigma2, nu2.reshape(1, 1, 1), *psi)
    core = framework.DoubleMLCore(
        all_thetas=gap.params.to_numpy()[:, None],
        all_ses=gap.bse.to_numpy()[:, None],
        var_scaling_factors=np.array([1000]),
        scaled_psi=(influence - influence.mean())[..., None],
        sensitivity_elements={"max_bias": max_bias, "psi_max_bias": psi_max_bias},
    )
    # DoubleML's bounds are one-sided and normal, so give it the level with the same quantile.
    level = float(stats.norm.cdf(stats.t.ppf(0.975, gap.df_resid)))
    theirs = framework.DoubleMLFramework(core).sensitivity_analysis(0.1, 0.2, 0.7, level)
    found, ours = theirs.sensitivity_params, gap.sensitivity(0.1, 0.2, 0.7).summary_frame()
    for side in ("lower", "upper"):
        assert_allclose(ours[side], found["theta"][side], rtol=1e-10)
        assert_allclose(ours[f"ci_{side}"], found["ci"][side], rtol=1e-10)
    assert_allclose(gap.robustness_value(rho=0.7), found["rv"], atol=1e-4)
    assert_allclose(gap.robustness_value(rho=0.7, alpha=0.05), found["rva"], atol=1e-4)


@given(st.floats(1e-4, 1), st.floats(0.1, 1), st.sampled_from([None, "county"]))
def test_inverses(bias, rho, cluster):
    data = ecoinf.datasets.precincts()
    gap = (
        ecoinf.ei(START + "lat", data, weights="n")
        .fit(cluster=cluster)
        .contrast("x_black - x_white")
    )
    strength = gap.robustness_value(bias, rho).iloc[0]
    assert gap.sensitivity(strength, strength, rho).summary_frame()["bias_bound"].iloc[
        0
    ] == pytest.approx(bias)
    for given_one in ("r2_outcome", "r2_riesz"):
        solved = gap.sensitivity(**{given_one: strength}, rho=rho, bias=bias).summary_frame()
        assert_allclose(solved[["r2_outcome", "r2_riesz"]], strength)
    strength = gap.robustness_value(rho=rho, alpha=0.1).iloc[0]
    assert (
        abs(gap.sensitivity(strength, strength, rho, alpha=0.1).summary_frame()["ci_lower"].iloc[0])
        < 1e-8
    )


def test_edges(votes, precincts):
    none = votes.sensitivity(0, 0.3).summary_frame()
    assert_allclose(none[["ci_lower", "ci_upper"]], votes.conf_int())
    assert np.isinf(votes.sensitivity(0.1, 1).summary_frame()["ci_upper"]).all()
    assert len(votes.sensitivity([0.1, 0.2], [0.1, 0.2, 0.3]).summary_frame()) == 36
    assert votes.sensitivity(r2_riesz=1e-6, bias=1).summary_frame()["r2_outcome"].isna().all()
    assert_allclose(votes.robustness_value(std_errs=2), votes.robustness_value(2 * votes.bse))
    assert (votes.robustness_value(std_errs=1, alpha=0.05) == 0).all()
    everyone = np.average(precincts["dem"], weights=precincts["n"])
    expected = votes.robustness_value(votes.params.iloc[0] - everyone).iloc[0]
    assert votes.robustness_value(null="overall").iloc[0] == pytest.approx(expected)
    assert f" {expected:.3f} " in str(votes.summary())
    for arguments in ((1.5, 0.1), (0.1, -0.1), (0.1, 0.1, 2), (np.nan, 0.1)):
        with pytest.raises(ValueError, match="between 0 and 1"):
            votes.sensitivity(*arguments)
    for method in ("plugin", "constrained"):
        with pytest.raises(ValueError, match="method='dml'"):
            votes.model.fit(method=method).robustness_value()


def test_a_withheld_covariates_benchmark_explains_the_bias():
    drawn = ecoinf.simulate(60_000, seed=0, model_seed=2)
    row = ecoinf.ei(drawn.formula, drawn.data).fit().benchmark("z1").summary_frame().iloc[0]
    short = ecoinf.ei("y ~ x1 + x2 | z2 + z3", drawn.data).fit()
    strengths = (row[name] / (1 + row[name]) for name in ("r2_outcome", "r2_riesz"))
    bound = short.sensitivity(*strengths, abs(row["rho"])).summary_frame()["bias_bound"].iloc[0]
    assert bound == pytest.approx(abs(short.params - drawn.truth).iloc[0], rel=0.05)


@pytest.mark.parametrize(
    ("long", "dropped", "short", "rows"),
    [
        ("county + lat*lon + income", ["lat"], "county + lon + income", 1000),
        ("county:income + lat", ["county"], "income + lat", 1000),
        ("cos(density, lat, k=9) + lon", ["lat"], "cos(density, k=9) + lon", 1000),
        (
            "te(lat, lon, df=[5, 4]) + np.log(income/density)",
            ["lat", "density"],
            "te(lon, df=4)",
            1000,
        ),
        ("cos(lat, lon, k=40) + density", ["density"], "cos(lat, lon, k=40)", 60),
        ("density", ["density"], "1", 1000),
    ],
)
@pytest.mark.filterwarnings("ignore:The model has no covariates")
def test_benchmark_equals_a_refit(long, dropped, short, rows, precincts):
    data = precincts.head(rows)
    fits = [
        ecoinf.ei(START + t, data, total="n", weights="n").fit(penalty=3) for t in (long, short)
    ]
    gaps = [fit.subset(data["lon"] > -89).contrast("x_black - x_white") for fit in fits]
    sigma = [fit._regression.design.weights @ fit.resid**2 / fit.df_resid for fit in fits]
    nu = [scale_of(gap)[0] ** 2 / s for gap, s in zip(gaps, sigma)]
    row = gaps[0].benchmark({"set": dropped}, multiple=0.1).summary_frame().iloc[0]
    assert row["change"] == pytest.approx((gaps[1].params - gaps[0].params).iloc[0])
    assert row["r2_outcome"] == pytest.approx(max(sigma[1] / sigma[0] - 1, 0))
    assert row["r2_riesz"] == pytest.approx(nu[0] / nu[1] - 1)
    bound = gaps[0].sensitivity(row["r2_outcome"] / 10, row["r2_riesz"] / 10).summary_frame()
    least = abs(row["change"]) / 10
    assert row["bias_bound"] == pytest.approx(max(bound["bias_bound"].iloc[0], least))
    if not row["reason"]:
        assert row["rho"] == pytest.approx(
            row["change"] / np.sqrt((sigma[1] - sigma[0]) * (nu[0] - nu[1]))
        )


def test_troubled_benchmarks_are_marked_and_the_rest_stand(precincts):
    noise = np.random.default_rng(0).normal(0, 0.02, 1000)
    data = precincts.assign(proxy=precincts["x_white"] * (1 + noise), same=1.0)
    data["ybar"] += 0.1 * noise * 10
    results = ecoinf.ei(START + "proxy + same + lon", data, outcome_range=None).fit(penalty=0.01)
    frame = results.benchmark().summary_frame().set_index(["covariate", "group"])
    assert np.isinf(frame.loc[("proxy", "x_white"), "bias_bound"])
    assert "no finite bound" in frame.loc[("proxy", "x_white"), "reason"]
    assert frame.loc["same", "rho"].isna().all()
    assert np.isfinite(frame.loc["lon", "bias_bound"]).all()
    pd.testing.assert_frame_equal(
        results.benchmark(n_jobs=2).summary_frame(), results.benchmark().summary_frame()
    )
    with pytest.raises(ecoinf.FormulaError, match="'lat'"):
        results.benchmark(["lat"])


def test_zero_weights_are_the_limit_of_small_ones(precincts):
    fits = [
        ecoinf.ei(START + "lat", precincts, weights=np.tile([1, small], 500)).fit(penalty=1)
        for small in (0, 1e-9)
    ]
    assert_allclose(*map(scale_of, fits), rtol=0.005)


def test_each_robustness_value_names_its_null(votes):
    assert "RV(mean)" in str(votes)
    assert "RV(0)" in str(votes.contrast("dem - rep"))
    assert "RV(1)" in str(votes.ratio("dem", "rep"))
    assert repr(votes.robustness_value()).endswith("Null: 0")
    assert repr(votes.robustness_value(null="overall")).endswith("Null: the mean for everyone")


def test_influence_of_the_scale_follows_the_product_rule():
    squares, of_nu = np.array([[1.0], [3.0], [8.0]]), np.array([[-2.0], [0.0], [2.0]])
    scale, influence = scale_and_influence(squares, np.array([9.0]), of_nu)
    moved = np.sqrt((4 + 1e-7 * (squares - 4)) * (9 + 1e-7 * of_nu))
    assert_allclose(influence, (moved - scale) / 1e-7, rtol=1e-5)


def test_summaries_state_the_multiple_and_the_bias(votes):
    assert "2 times as strong" in " ".join(str(votes.benchmark("lat", multiple=2)).split())
    assert repr(votes.robustness_value(0.1)).endswith("moved by the stated bias")


@pytest.mark.parametrize("contrast", ["x_black - x_white", "x_white - x_black"])
def test_a_stated_bias_moves_the_estimate_toward_zero(precincts, contrast):
    gap = ecoinf.ei(START + "lat", precincts, total="n").fit().contrast(contrast)
    stated = gap.robustness_value(bias=gap.params.abs() / 2, alpha=0.05)
    assert_allclose(stated, gap.robustness_value(null=gap.params / 2, alpha=0.05), rtol=1e-9)
