import itertools
import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import stats

import ecoinf
from ecoinf._report.plots.canvas import text
from ecoinf._report.plots.confounding import Contours, plot_contours
from ecoinf._views.plots import covariate_curve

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
    "contests": lambda r, ax: ecoinf.compare({"_$^": r}).polarization("abstain").plot(ax),
    "districts": lambda r, ax: (
        ecoinf.compare({"_$^": r}).performance("x_black", "county", "abstain").plot(ax)
    ),
    "heat map": lambda r, ax: r.transfer_table().plot(ax),
    "flows": lambda r, ax: r.transfer_table().plot_flows(ax),
    "density": lambda r, ax: r.model.fit(method="calibrated", draws=200).plot_density(ax),
    "compare": lambda r, ax: ecoinf.compare({"_$\\bad{$": r, "two": r}).plot(ax),
}


@pytest.fixture(scope="module")
def awkward():
    data = ecoinf.datasets.precincts().rename(columns={"dem": "$_^$", "x_white": "$^_$"})
    return ecoinf.ei(
        "`$_^$` + rep + abstain ~ `$^_$` + x_black | county + density", data, total="n"
    ).fit()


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


def words(ax):
    ax.figure.draw_without_rendering()
    return " ".join(each.get_text() for each in ax.findobj(Text) if each.get_visible())


def blank():
    return Figure(layout="constrained").subplots()


@pytest.fixture(scope="module")
def impossible():
    data = ecoinf.datasets.precincts().eval("y = x_black ** 2")
    return ecoinf.ei("y ~ x_white + x_black | lat", data, total="n").fit()


@pytest.mark.parametrize(
    "name",
    "estimates, areas, matrix, fit, tomography, baselines, polarization, contours, compare, "  # noqa: SIM905
    "heat map, flows".split(", "),
)
@pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")
def test_a_flag_is_drawn_with_its_key(name, impossible, votes):
    assert re.search("![^!]*(nreliable|impossible)", words(PLOTS[name](impossible, blank())))
    if name not in ("areas", "baselines"):
        assert "!" not in words(PLOTS[name](votes, blank()))


def test_shares_have_percentages_and_a_majority_line(votes, precincts):
    ax = votes.conditional("abstain").plot(blank(), group="x_black")
    assert "%" in ax.xaxis.get_major_formatter()(0.5)
    assert [0.5, 0.5] in [list(line.get_xdata()) for line in ax.lines]
    assert "x_white" not in words(ax)
    for other in (
        votes.counts(),
        votes.ratio("dem", "rep"),
        ecoinf.ei("pm25 ~ x_black", precincts).fit(),
    ):
        assert words(other.plot(blank())).count("%") == 1  # the intervals' level
    with pytest.raises(ValueError, match="group must be one of"):
        votes.plot(group=["black"])


def test_wide_bounds_leave_room_for_the_estimates(precincts):
    results = ecoinf.ei("pm25 ~ x_black", precincts, outcome_range=(0, 500)).fit()
    assert np.ptp(results.conf_int().to_numpy()) > 0.4 * np.ptp(results.plot(blank()).get_xlim())


def test_points_line_up_with_their_labels(votes):
    ax = ecoinf.compare({"all": votes, "gap": votes.contrast("dem - rep")}).plot(blank())
    names = [label.get_text() for label in ax.get_yticklabels()]
    drawn = {names[int(y)]: x for x, y in ax.lines[0].get_xydata() if y.is_integer()}
    assert drawn == votes.params.to_dict()


def test_the_heat_map_can_match_the_matrix(votes):
    assert_allclose(votes.plot_matrix(blank()).images[0].get_array(), votes.matrix().T)
    assert_allclose(
        votes.plot_matrix(blank(), transpose=True).images[0].get_array(), votes.matrix()
    )


def test_ribbons_are_as_wide_as_their_people(votes):
    table = votes.transfer_table(True)
    ribbons = [each.get_paths()[0].vertices for each in table.plot_flows(blank()).collections]
    people = table.matrix(margins=False).to_numpy().ravel()
    assert_allclose([np.ptp(v[v[:, 0] == 0, 1]) for v in ribbons], people / people.sum())


def test_twelve_long_names_do_not_overprint():
    import matplotlib.pyplot as plt

    rng = np.random.default_rng(0)
    names = [f"Coalition for the Renewal of the Northern Provinces, list {n}" for n in range(12)]
    shares = pd.DataFrame(rng.dirichlet(np.ones(12), 300), columns=names)
    results = ecoinf.EI(shares @ rng.uniform(0.2, 0.8, 12) + rng.normal(0, 0.01, 300), shares).fit()
    for ax in (
        results.plot(),
        results.plot(blank()),
        results.plot_matrix(),
        results.polarization().plot(),
    ):
        words(ax)
        assert len({label.get_text() for label in ax.get_yticklabels()}) == 12
        for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
            boxes = [label.get_window_extent() for label in labels]
            assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
    plt.close("all")


def test_a_benchmark_that_cannot_be_drawn_is_named():
    one = Contours("gap", 1, 0.1, 2, 1, False, "")
    points = pd.DataFrame({"r2_outcome": 0.1, "r2_riesz": [0.1, np.nan], "name": ["age", "town"]})
    ax = plot_contours(one, points.assign(label="gap"), None, blank())
    assert re.search("Not drawn.*town", words(ax))


def test_tomography_pools_everyone_else_by_their_numbers():
    data = ecoinf.datasets.schools()
    results = ecoinf.ei("above_median ~ hispanic + black + asian", data, total="n").fit()
    ax = results.plot_tomography("black", ax=Figure().subplots())
    black, own = data["n"] @ data["black"], results.params["black"]
    others = (data["n"] @ data["above_median"] - black * own) / (data["n"].sum() - black)
    assert "everyone else" in ax.get_ylabel()
    assert_allclose(ax.lines[0].get_xydata(), [[own, others]], atol=0.02)


def test_a_curve_averages_over_the_groups_own_people(precincts):
    results = ecoinf.ei("ybar ~ x_white + x_black | lat + income", precincts, total="n").fit()
    means = covariate_curve(results._functionals, "lat", None, "ybar", 0.05)[0]
    each = results.group_means(precincts.assign(lat=means.index[0]))
    people = precincts[list(each)].mul(precincts["n"], axis=0)
    assert_allclose(means.iloc[0], np.average(each, axis=0, weights=people), rtol=1e-11)


def test_benchmarks_are_drawn_at_their_multiple(precincts):
    gap = ecoinf.ei("ybar ~ x_white + x_black | density + lat", precincts).fit()
    marks = gap.contrast("x_black - x_white").benchmark(["density"], multiple=2)
    assert "2× density" in words(marks.plot(ax=blank()))
