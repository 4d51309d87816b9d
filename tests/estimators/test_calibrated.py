"""The calibrated estimator as a user meets it. tests/core/models has its numerics."""

import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import ecoinf
from ecoinf._core.models.calibrated import sampler
from ecoinf._core.models.calibrated.constants import FITTED
from ecoinf._estimators.calibrated.inputs import evidence_of

FORMULA = "dem + rep + abstain ~ x_white + x_black | np.log(density) + lat*lon"


@pytest.fixture(scope="module")
def data():
    return ecoinf.datasets.precincts()


@pytest.fixture(scope="module")
def model(data):
    return ecoinf.ei(FORMULA, data, total="n")


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(method="calibrated")


def assert_possible(estimates, people, totals):
    """Every draw lies within the bounds, and gives back each outcome's total."""
    draws, bounds = estimates.draws.to_numpy(), estimates.bounds().summary_frame()
    slack = 1e-8 * np.nanmax(np.abs(draws))
    assert not (draws < bounds["lower"].to_numpy() - slack).any()
    assert not (draws > bounds["upper"].to_numpy() + slack).any()
    sums = np.nan_to_num(draws).reshape(len(draws), len(totals), -1) @ people
    np.testing.assert_allclose(sums - totals, 0, atol=slack * people.sum())


def assert_alike(one, other, within=0.25):
    """Up to simulation error, which is small beside the intervals."""
    labels = one.params.index
    assert ((one.params - other.params[labels]).abs() < within * one.bse).all()
    np.testing.assert_allclose(one.bse, other.bse[labels], rtol=within)


@settings(max_examples=30)
@given(
    st.integers(0, 10_000),
    st.sampled_from([6, 40, 400]),
    st.integers(2, 4),
    st.sampled_from(["whole", "part", "one", "range", "above", "below", "free"]),
    st.sampled_from([0, 1]),
)
def test_every_draw_is_possible(seed, units, groups, kind, confounding):
    generator = np.random.default_rng(seed)
    people = generator.poisson(40 * generator.dirichlet(np.full(groups, 0.4), units)) + 0.0
    people[np.arange(groups), np.arange(groups)] += 5
    shares = generator.multinomial(8, generator.dirichlet(np.full(3, 0.6), units)) / 8
    outcomes, limits = {
        "whole": (shares, (0, 1)),
        "part": (shares[:, :2], (0, 1)),
        "one": (shares[:, :1], (0, 1)),
        "range": (2 + 5 * shares[:, :2], (2, 7)),
        "above": (3 + 90 * shares[:, :1], (3, None)),
        "below": (-90 * shares[:, :2], (None, 0)),
        "free": (1e3 + shares[:, :2], None),
    }[kind]
    options = {"group_scale": "counts", "outcome_scale": "means", "outcome_range": limits}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecoinf.EcoinfWarning)
        model = ecoinf.EI(outcomes, people, **options)
        fit = model.fit(method="calibrated", confounding=confounding, draws=100)
    totals = people.sum(axis=1)[:, None] * outcomes
    assert_possible(fit, people.sum(axis=0), totals.sum(axis=0))
    for mask in (np.arange(units) % 4 > 0, np.arange(units) == 1):
        assert_possible(fit.subset(mask), people[mask].sum(axis=0), totals[mask].sum(axis=0))
    areas = np.nan_to_num(fit.by(np.arange(units) % 3).counts().draws).reshape(100, 3, -1)
    whole = fit.counts().draws.to_numpy()
    np.testing.assert_allclose(areas.sum(axis=1), whole, atol=1e-3 * np.abs(whole).max())
    local = np.nan_to_num(fit.local().wide().to_numpy()).reshape(units, -1, groups)
    np.testing.assert_allclose(np.einsum("gkj,gj->gk", local, people), totals, atol=1e-5)


def test_the_numbers_are_summaries_of_the_draws(fit):
    draws = fit.draws
    assert draws.shape == (1000, 6)
    pd.testing.assert_series_equal(fit.params, draws.mean(), check_names=False)
    pd.testing.assert_series_equal(fit.bse, draws.std(), check_names=False)
    np.testing.assert_allclose(fit.conf_int(0.2), draws.quantile([0.1, 0.9]).T)
    np.testing.assert_allclose(fit.cov_params(), draws.cov(), atol=1e-15)


def test_every_step_is_taken_draw_by_draw(fit, data):
    draws = fit.draws
    white, black = draws["dem[x_white]"], draws["dem[x_black]"]
    np.testing.assert_allclose(fit.contrast("x_black - x_white").draws.iloc[:, 0], black - white)
    np.testing.assert_allclose(fit.ratio("x_black", "x_white").draws.iloc[:, 0], black / white)
    np.testing.assert_allclose(fit.counts().draws.iloc[:, 0], white * (data.n @ data.x_white))
    voters = fit.conditional("abstain").draws["dem[x_white]"]
    np.testing.assert_allclose(voters, white / (white + draws["rep[x_white]"]))
    ahead, few = black > draws["abstain[x_black]"], white < white.median()
    assert fit.probability("dem[x_black] > abstain[x_black]") == ahead.mean()
    both = f"dem[x_black] > abstain[x_black] and dem[x_white] < {white.median():.17f}"
    assert fit.probability(both) == pytest.approx((ahead & few).mean())
    assert fit.probability("x_black > x_white").iloc[0] == (black > white).mean()


def test_a_seed_fixes_the_draws_and_another_hardly_moves_the_estimates(model, fit, data):
    pd.testing.assert_frame_equal(model.fit(method="calibrated").draws, fit.draws)
    loaded = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(loaded.by("county").draws, fit.by("county").draws)
    other = model.fit(method="calibrated", seed=1)
    assert not other.params.equals(fit.params)
    assert_alike(fit, other)


def test_the_order_of_rows_and_columns_does_not_matter(fit, data):
    formula = "abstain + dem + rep ~ x_black + x_white | np.log(density) + lat*lon"
    shuffled = data.sample(frac=1, random_state=0)
    assert_alike(fit, ecoinf.ei(formula, shuffled, total="n").fit(method="calibrated"))


def test_the_remainder_may_be_left_out(fit, data):
    fewer = ecoinf.ei(FORMULA.replace(" + abstain", ""), data, total="n").fit(method="calibrated")
    assert_alike(fewer, fit)


@pytest.mark.parametrize(
    ("before", "after", "origin", "unit"),
    [((0, 1), (10, 30), 10, 20), ((0, None), (None, 5), 5, -300), (None, None, -1e4, 1e3)],
)
def test_an_outcomes_unit_does_not_matter(data, before, after, origin, unit):
    one, other = (
        ecoinf.ei(
            "y ~ x_white + x_black | income", data.assign(y=y), total="n", outcome_range=limits
        ).fit(method="calibrated")
        for y, limits in ((data.dem, before), (origin + unit * data.dem, after))
    )
    assert ((one.params - (other.params - origin) / unit).abs() < 0.25 * one.bse).all()
    np.testing.assert_allclose(one.bse, other.bse / abs(unit), rtol=0.25)
    areas = [fit.by("county").bse.mean() for fit in (one, other)]
    assert areas[0] == pytest.approx(areas[1] / abs(unit), rel=0.1)


def test_unrelated_outcomes_are_fitted_apart(data):
    both, alone = (
        ecoinf.ei(f"{y} ~ x_white + x_black", data, total="n").fit(method="calibrated")
        for y in ("pm25 + income", "pm25")
    )
    np.testing.assert_allclose(both.params[:2], alone.params, rtol=1e-3)
    assert any("posterior of its own" in note for note in both.notes)


def test_areas_agree_with_subsets_and_add_up_to_the_whole(fit, data):
    pd.testing.assert_frame_equal(fit.subset(data.n > 0).draws, fit.draws)
    areas = fit.by("county")
    frame = areas.summary_frame()
    last = frame["county"].iloc[-1]
    inside = fit.subset(data.county == last)
    own = frame[frame["county"] == last]
    assert (np.abs(own["estimate"].to_numpy() - inside.params) < 0.1 * inside.bse).all()
    np.testing.assert_allclose(own["std_err"], inside.bse, rtol=0.12)
    assert (inside.bse > fit.bse).mean() > 0.5
    summed = areas.counts().draws.to_numpy().reshape(1000, -1, 6).sum(axis=1)
    np.testing.assert_allclose(summed, fit.counts().draws, rtol=1e-6)


def test_two_halves_differ_by_the_difference_of_two_independent_shifts():
    """In like units of many people, a half's log odds ratio is the whole's plus its shift."""
    generator = np.random.default_rng(0)
    share = generator.uniform(0.45, 0.55, 400)
    outcome = 0.4 + 0.2 * share + generator.normal(0, 1e-3, 400)
    model = ecoinf.EI(outcome, share, total=np.full(400, 1e6))
    fit = model.fit(method="calibrated", confounding=0, draws=4000)
    logits = special.logit(fit.by(np.arange(400) % 2).draws.to_numpy())
    # Four cells of each half shift, and exp(2 × spread²) is the mean factor on their variance.
    expected = (8 * np.exp(2 * FITTED.shift_spread**2)) ** 0.5 * FITTED.area_shift
    assert (logits @ [1, -1, -1, 1]).std() == pytest.approx(expected, rel=0.07)


@pytest.mark.parametrize("side", ["outcomes", "groups"])
def test_near_empty_columns_change_nothing(data, side):
    sizes = data[["n"]].to_numpy()
    tables = {
        "outcomes": data[["dem", "rep", "abstain"]] * sizes,
        "groups": data[["x_white", "x_black"]] * sizes,
    }
    fits = [ecoinf.EI(**tables, outcome_scale="counts", group_scale="counts")]
    strays = pd.DataFrame(np.eye(1000)[:, 3:60:9]).add_prefix("stray")
    tables[side].iloc[:, 0] -= strays.sum(axis=1)
    tables[side] = tables[side].join(strays)
    with warnings.catch_warnings(action="ignore", category=ecoinf.EcoinfWarning):
        fits.append(ecoinf.EI(**tables, outcome_scale="counts", group_scale="counts"))
    assert_alike(*(each.fit(method="calibrated", draws=4000) for each in fits), within=0.08)


def test_a_poll_too_precise_to_sample_is_widened_and_named(model):
    with pytest.warns(ecoinf.EcoinfWarning, match="too small for the sampler"):
        fit = model.fit(method="calibrated", known={"dem[x_black]": (0.4, 1e-7)})
    assert fit.params["dem[x_black]"] == pytest.approx(0.4, abs=2e-3)
    assert fit.bse["dem[x_black]"] < 0.006 < fit.bse["rep[x_black]"]
    assert fit.diagnostics()["ess_bulk"].min() > 100


def test_chains_that_never_move_are_warned_of_and_flagged(model, monkeypatch):
    def frozen(density, points, step, generator, adapt):
        return itertools.repeat((points, step))

    monkeypatch.setattr(sampler, "transitions", frozen)
    with pytest.warns(ecoinf.EcoinfWarning, match="did not converge"):
        fit = model.fit(method="calibrated")
    assert (fit.flags == "sampler did not converge").all()
    assert (fit.diagnostics()["rhat"] > 2).all()
    assert not fit.polarization("abstain").preferences["clear"].any()


def test_a_ratio_is_that_of_the_means_and_a_small_denominator_is_flagged(fit):
    ratio = fit.ratio("dem[x_black]", "dem[x_white]")
    assert ratio.params.item() == pytest.approx(fit.params.iloc[1] / fit.params.iloc[0])
    assert ratio.cov_params().iloc[0, 0] == pytest.approx(ratio.bse.item() ** 2)
    assert not ratio.flags.item()
    with pytest.warns(ecoinf.EcoinfWarning, match="denominator is near zero"):
        wild = fit.ratio("dem[x_black]", "abstain[x_black] - abstain[x_white]")
    assert wild.bse.item() < wild.draws.std().item() / 3


def test_a_limit_that_the_seed_could_move_across_the_null_is_named(fit):
    lower = fit.conf_int().iloc[0, 0]
    near, far = (fit.contrast(f"dem[x_white] - {limit}") for limit in (lower + 1e-4, lower / 2))
    assert "Raise draws=" in " ".join(str(near).split())
    assert "Raise draws=" not in " ".join(str(far).split())


def test_scores_average_to_the_estimates(fit):
    pd.testing.assert_series_equal(fit.scores.mean(), fit.params)


def test_clauses_of_a_square_table_are_not_paired_by_position(data):
    fit = ecoinf.ei("dem + rep ~ x_white + x_black", data, total="n").fit(method="calibrated")
    with pytest.raises(ecoinf.FormulaError, match="same estimates"):
        fit.probability("dem > 0.3 and x_black > x_white")


def test_too_large_a_table_is_refused():
    generator = np.random.default_rng(0)
    after, before = (generator.multinomial(9000, generator.dirichlet([1] * 41, 99)) for _ in "ab")
    with pytest.raises(ecoinf.DataError, match=r"up to 1,600 cells.*pool="):
        ecoinf.EI(after, before).fit(method="calibrated")


def test_gaps_scales_the_prior(data):
    """With boundless confounding only the prior is left, and with no range it is linear."""
    model = ecoinf.ei("pm25 ~ x_white + x_black", data, total="n")
    usual, narrow = (model.fit(method="calibrated", confounding=1e5, gaps=g) for g in (1, 0.2))
    widths = [np.diff(each.conf_int(0.5)) for each in (usual, narrow)]
    np.testing.assert_allclose(widths[1], 0.2 * widths[0], rtol=0.15)
    assert "0.2 times the typical size" in " ".join(str(narrow.by("county")).split())


def test_a_group_with_nobody_has_no_probability(data):
    data = data.assign(x_black=data["x_black"].mask(data.index == 0, 0))
    fit = ecoinf.ei("ybar ~ x_black", data, total="n").fit(method="calibrated", cluster="county")
    gap = fit.subset(data.index == 0).contrast("x_black - rest")
    assert np.isnan(gap.probability("x_black - rest > 0"))
    assert "0.000" not in str(gap)
    assert "covariates" not in " ".join(gap.notes)


def test_a_units_estimates_are_those_of_a_subset_of_one(fit, data):
    alone, local = fit.subset(np.arange(len(data)) == 700), fit.local()
    assert (np.abs(local.wide().iloc[700].to_numpy() - alone.params) < 0.3 * alone.bse).all()
    gap = local.contrast("x_black - x_white").wide("std_err").iloc[700]
    np.testing.assert_allclose(gap, alone.contrast("x_black - x_white").bse, rtol=0.25)
    with pytest.raises(ValueError, match="cov= means nothing"):
        fit.local(cov="paper")
    with pytest.raises(ValueError, match="interval= means nothing"):
        fit.local(interval="normal")


@pytest.mark.parametrize("options", [{}, {"cluster": "county"}, {"bounded": True}])
def test_without_confounding_it_is_the_debiased_estimator(data, options):
    model = ecoinf.ei("ybar ~ x_white + x_black | np.log(density)", data, total="n", weights="n")
    debiased, calibrated = (
        model.fit(**options, **more).contrast("x_white - x_black")
        for more in ({}, {"method": "calibrated", "confounding": 0, "draws": 3000})
    )
    assert abs(calibrated.params - debiased.params).item() < 0.2 * debiased.bse.item()
    widths = [np.diff(each.conf_int()).item() for each in (calibrated, debiased)]
    assert widths[0] == pytest.approx(widths[1], rel=0.12)


def test_a_learner_gives_the_evidence(data):
    linear = pytest.importorskip("sklearn.linear_model")
    model = ecoinf.ei("ybar ~ x_white + x_black | np.log(density)", data, total="n")
    learned = model.fit(method="calibrated", learner=linear.LinearRegression(fit_intercept=False))
    assert_alike(model.fit(method="calibrated"), learned, within=0.4)


def test_a_poll_is_combined_as_bayes_rule_says(model):
    without = model.fit(method="calibrated", draws=8000).draws
    gap = without["dem[x_black]"] - without["dem[x_white]"]
    value, std_err = gap.quantile(0.85), gap.std()
    weights = np.exp(-(((gap - value) / std_err) ** 2) / 2)
    known = {"dem[x_black] - dem[x_white]": (value, std_err)}
    polled = model.fit(method="calibrated", known=known, draws=4000)
    assert (np.abs(polled.params - weights @ without / weights.sum()) < 0.1 * polled.bse).all()
    assert "dem[x_black] - dem[x_white]" in " ".join(str(polled.summary()).split())


def test_a_poll_of_voters_is_combined_as_bayes_rule_says(model):
    without = model.fit(method="calibrated", draws=8000).draws
    support = without["dem[x_black]"] / (without["dem[x_black]"] + without["rep[x_black]"])
    value, std_err = support.quantile(0.2), support.std() / 2
    weights = np.exp(-(((support - value) / std_err) ** 2) / 2)
    known = {"dem[x_black] / (dem[x_black] + rep[x_black])": (value, std_err)}
    polled = model.fit(method="calibrated", known=known, draws=4000)
    assert (np.abs(polled.params - weights @ without / weights.sum()) < 0.1 * polled.bse).all()


@pytest.mark.parametrize("limits", [None, (1, None), (1, 50)])
def test_a_poll_of_a_ratio_holds_whatever_the_origin_of_the_range(data, limits):
    model = ecoinf.ei("pm25 ~ x_white + x_black", data, total="n", outcome_range=limits)
    known = {"x_black / x_white": (1.2, 0.002)} if limits else {"x_black / 2": (5.5, 0.002)}
    fit = model.fit(method="calibrated", known=known)
    polled = fit.ratio("x_black", "x_white") if limits else fit.contrast("x_black / 2")
    ((value, std_err),) = known.values()
    assert polled.params.item() == pytest.approx(value, abs=std_err / 3)
    assert polled.bse.item() == pytest.approx(std_err, rel=0.15)
    assert ("prior of a share" in " ".join(fit.notes)) == (limits == (1, 50))


def test_a_poll_that_overrules_the_data_is_named(model):
    known = {"dem[x_black]": (0.6, 0.01), "rep[x_white]": (0.4, 0.2)}
    with pytest.warns(ecoinf.EcoinfWarning, match=r"gives 'dem\[x_black\]' a value that the data"):
        fit = model.fit(method="calibrated", known=known)
    assert fit.params["dem[x_black]"] == pytest.approx(0.6, abs=0.02)


def second_choices():
    generator = np.random.default_rng(0)
    first = generator.multinomial(300, generator.dirichlet([4, 3, 2], 80))
    rates = np.array([[0, 0.7, 0.3], [0.5, 0, 0.5], [0.2, 0.8, 0]])
    second = generator.multinomial(first, rates).sum(axis=1)
    frames = (
        pd.DataFrame(each, columns=list(names)) for each, names in ((second, "ABC"), (first, "abc"))
    )
    return ecoinf.EI(*frames, outcome_scale="counts"), first, second, rates


def test_empty_cells_stay_empty():
    model, first, second, rates = second_choices()
    empty = ["A[a]", "B[b]", "C[c]"]
    fit = model.fit(method="calibrated", known={"A[a]": 0, "B[b] + C[c]": 0})
    assert (fit.draws[empty] == 0).all(axis=None)
    assert (fit.subset(first[:, 0] > 150).draws[empty] == 0).all(axis=None)
    assert (fit.local().wide("ci_upper").iloc[:, [0, 4, 8]] == 0).all(axis=None)
    assert_possible(fit, first.sum(axis=0), second.sum(axis=0))
    np.testing.assert_allclose(fit.params, rates.T.ravel(), atol=0.03)
    assert "A[a]" in str(fit.summary())


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"B[a]": 0}, r"'B\[a\]'.* is 0, but the units' totals allow only .* empty in \d+ rows"),
        ({"A[a] / (A[a] + B[a])": (2, 0.1)}, "allow only"),
        ({"A[a] / (A[a] + B[a])": 0}, "no standard error"),
        ({"A[a] / A[a] + B[a]": (0.5, 0.1)}, "cannot be read"),
        ({"A[a] / (1 - C[a])": (0.5, 0.1)}, "only a sum of them below"),
        ({"A[a] / (B[a] - C[a])": (0.5, 0.1)}, "never be negative"),
        ({"A[a]": (90, 3)}, r"'A\[a\]'.* is 90, but the units' totals allow only"),
        ({"A[a]": 0, "A[b]": 0}, r"'A\[a\]', 'A\[b\]' must be empty, but the totals leave no room"),
        ({"A[a]": 0.2}, "no standard error"),
        ({"A[a] - B[b]": 0}, "no standard error"),
        ({"A[a]": (0.2, -1)}, "positive standard error"),
        ({"A[a]": "low"}, "positive standard error"),
        ({"A": (0.2, 0.1)}, "applies to 3 estimates"),
        ({"D[a]": 0}, "cannot be read"),
        ([("A[a]", 0)], "must be a dict"),
    ],
)
def test_bad_knowledge_is_named(known, message):
    with pytest.raises(ValueError, match=message):
        second_choices()[0].fit(method="calibrated", known=known)


def test_polls_that_contradict_each_other_are_named(model):
    known = {"dem[x_black]": (0.3, 0.01), "2*dem[x_black]": (1.2, 0.02)}
    with pytest.warns(ecoinf.EcoinfWarning, match="another statement contradicts"):
        model.fit(method="calibrated", known=known)


def test_knowledge_cannot_span_unrelated_outcomes(data):
    model = ecoinf.ei("pm25 + income ~ x_white + x_black", data, total="n")
    with pytest.raises(ecoinf.DataError, match="spans outcomes"):
        model.fit(method="calibrated", known={"pm25[x_white] - income[x_white]": (1, 1)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confounding": -1}, "confounding must be"),
        ({"confounding": np.nan}, "confounding must be"),
        ({"gaps": 0}, "gaps must be"),
        ({"draws": 10}, "draws must be"),
        ({"cov_type": "scores"}, "means nothing"),
        ({"method": "dml", "confounding": 2}, "is for method='calibrated'"),
        ({"method": "dml", "known": {"dem[x_black]": (0.5, 0.1)}}, "is for method='calibrated'"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.fit(**{"method": "calibrated", **options})


def test_the_summary_says_how_much_comes_from_the_data(model):
    def shares(confounding):
        text = str(model.fit(method="calibrated", confounding=confounding).summary())
        return np.array([float(line.split()[5]) for line in text.splitlines() if line[:2] == "x_"])

    assert (shares(0) > 0.95).all()
    assert (shares(1000) < 0.2).all()


def test_the_unit_of_bias_is_that_of_the_sensitivity_analysis(data):
    model = ecoinf.ei("ybar ~ x_white + x_black", data, total="n", weights=data.n**2)
    fit = model.fit(method="calibrated", draws=100)._functionals.fit
    evidence = evidence_of(fit.data, fit.regression, fit.runtime)
    bound = model.fit().sensitivity(1, 0.5).summary_frame()["bias_bound"]
    unit = np.sqrt(evidence.representers.diagonal() * evidence.residuals.item())
    np.testing.assert_allclose(unit, bound, rtol=0.01)


def counted(units=600):
    """Two groups whose people all choose among three outcomes with the same chances."""
    generator = np.random.default_rng(0)
    people = generator.multinomial(40, generator.dirichlet([2, 2], units))
    return generator.multinomial(40, [0.6, 0.3, 0.1], units), people


@pytest.mark.parametrize("share", [1, 0.25])
def test_chance_variation_is_no_more_than_the_residuals_allow(share):
    """If the totals understate the people, outcomes vary less than the totals' chance would."""
    outcomes, people = counted()
    model = ecoinf.EI(outcomes / 40, people / 40, total=np.full(len(people), 40 * share))
    (posterior,) = model.fit(method="calibrated", draws=100)._functionals.fit.posteriors
    assert posterior.dispersion == pytest.approx(share, rel=0.1)


def test_local_intervals_of_counts_end_on_whole_people():
    outcomes, people = counted(60)
    model = ecoinf.EI(outcomes, people, group_scale="counts")
    frame = model.fit(method="calibrated").local().summary_frame()
    sizes = np.tile(people, 3).ravel()
    assert (frame["ci_upper"] - frame["ci_lower"]).mean() > 0.1
    for end in (frame["ci_lower"], frame["ci_upper"]):
        free = (sizes > 0) & (end != frame["estimate"])  # an interval is stretched to its estimate
        assert free.mean() > 0.8
        np.testing.assert_allclose((end * sizes)[free], (end * sizes)[free].round(), atol=1e-6)


def test_the_parts_of_a_statement_must_be_about_the_same_estimates(fit):
    with pytest.raises(ecoinf.FormulaError, match="same estimates"):
        fit.probability("dem > rep and x_black > x_white")
