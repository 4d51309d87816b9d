import itertools

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import ecoinf
from ecoinf._report.canvas import text
from ecoinf.analyses._views import covariate_curve

PLOTS = {
    "estimates": lambda r, ax: r.plot(ax),
    "areas": lambda r, ax: r.by("county").plot(ax),
    "ratio": lambda r, ax: r.ratio("rep", "abstain").plot(ax),
    "matrix": lambda r, ax: r.plot_matrix(ax),
    "fit": lambda r, ax: r.plot_fit(ax=ax),
    "tomography": lambda r, ax: r.plot_tomography(ax=ax),
    "curve": lambda r, ax: r.plot_covariate("density", ax=ax),
    "levels": lambda r, ax: r.plot_covariate("county", ax=ax),
    "residuals": lambda r, ax: r.plot_residuals(ax=ax),
    "riesz": lambda r, ax: r.plot_riesz(ax=ax),
    "local": lambda r, ax: r.local().plot(ax),
    "bounds": lambda r, ax: r.bounds().plot(ax),
    "local bounds": lambda r, ax: r.bounds(local=True).plot(ax),
    "baselines": lambda r, ax: r.baselines().plot(ax),
    "polarization": lambda r, ax: r.polarization().plot(ax),
    "contours": lambda r, ax: r.sensitivity().plot(ax, benchmark=r.benchmark()),
    "power": lambda r, ax: r.car_power(replicates=3, permutations=0).plot(ax),
    "compare": lambda r, ax: ecoinf.compare({"_$\\bad{$": r, "two": r}).plot(ax),
}


@pytest.fixture(scope="module")
def awkward():
    data = ecoinf.datasets.precincts().rename(columns={"dem": "$_^$", "x_white": "$^_$"})
    return ecoinf.ei("`$_^$` + rep + abstain ~ `$^_$` + x_black | county + density", data).fit()


@pytest.mark.parametrize("name", PLOTS)
def test_draws_on_the_given_axes_with_names_as_text(name, awkward):
    ax, settings = Figure().subplots(), dict(matplotlib.rcParams)
    assert PLOTS[name](awkward, ax) is ax
    ax.figure.draw_without_rendering()  # these names are a syntax error as mathtext
    assert ax.has_data()
    assert ax.get_xlabel()
    assert dict(matplotlib.rcParams) == settings


def test_what_is_drawn_is_what_was_estimated(votes, precincts):
    ax = votes.plot(Figure().subplots())
    assert_allclose(ax.lines[0].get_xdata(), votes.params)
    assert_allclose(
        [segment[:, 0] for segment in ax.collections[0].get_segments()], votes.conf_int()
    )
    ax = votes.plot_fit("x_black", "rep", Figure().subplots())
    assert_allclose(
        ax.collections[1].get_offsets(), np.c_[precincts["x_black"], votes.fittedvalues["rep"]]
    )
    lines = np.array(votes.plot_tomography(ax=Figure().subplots()).collections[0].get_segments())
    mixed = np.einsum("gej,gj->eg", lines, precincts[["x_white", "x_black"]])
    assert_allclose(mixed, np.tile(precincts["dem"], (2, 1)))


def test_a_curve_is_least_squares_at_each_value(precincts):
    import statsmodels.formula.api as smf

    results = ecoinf.ei("ybar ~ x_white + x_black | lat", precincts).fit(penalty=0, cov_type="HC0")
    means, reach = covariate_curve(results._functionals, "lat", "x_black", "ybar", 0.05)
    ols = smf.ols("ybar ~ x_black * lat", precincts).fit(cov_type="HC0")
    expected = ols.get_prediction(pd.DataFrame({"lat": means.index, "x_black": 1.0}))
    assert_allclose(means["x_black"], expected.predicted_mean)
    assert_allclose(
        reach["x_black"], stats.t.isf(0.025, ols.df_resid) * expected.se_mean, rtol=1e-6
    )


def test_crowded_benchmark_labels_do_not_overlap():
    drawn = ecoinf.simulate(500, covariates=14, seed=0)
    gap = ecoinf.ei(drawn.formula, drawn.data).fit().contrast("x2 - x1")
    ax = gap.benchmark().plot(Figure(layout="constrained").subplots())
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert sum(text.get_text().startswith("z") for text in ax.texts) == 14
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    riesz, outcome = next(
        line for line in ax.lines if "could be 0" in line.get_label()
    ).get_xydata()[-1]
    bound = gap.sensitivity(outcome, riesz).summary_frame()["bias_bound"].iloc[0]
    assert bound == pytest.approx(gap.params.iloc[0])


def test_long_names_wrap_between_words():
    assert text("households_with_income_in_bracket_14", 28).split() == [
        "households_with_income_in_",
        "bracket_14",
    ]
