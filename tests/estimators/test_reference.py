"""``like=``: how a reference table is read, what it does to the prior, and when it is set aside."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special

import ecoinf
from ecoinf._core.models.calibrated.constants import FITTED
from ecoinf._core.models.calibrated.likelihood import Likelihood
from ecoinf._core.models.calibrated.reference import PRIOR_WEIGHT
from ecoinf._estimators.calibrated.inputs import evidence_of

GROUPS, OUTCOMES = ["north", "south", "west"], ["red", "blue", "home"]
RATES = pd.DataFrame([[0.7, 0.1, 0.2], [0.1, 0.7, 0.2], [0.3, 0.3, 0.4]], GROUPS, OUTCOMES)


@pytest.fixture(scope="module")
def wards():
    generator = np.random.default_rng(0)
    people = generator.multinomial(400, generator.dirichlet([1.5, 1.5, 1], 150))
    leaning = RATES.to_numpy() * generator.lognormal(0, 0.25, (150, 1, 3))
    votes = generator.multinomial(people, leaning / leaning.sum(axis=2, keepdims=True)).sum(axis=1)
    frame = pd.DataFrame(np.c_[people, votes], columns=GROUPS + OUTCOMES)
    means = people @ [50, 30, 40] / 400 + generator.normal(0, 4, 150)
    return frame.assign(n=400, town=np.arange(150) % 5, income=means)


@pytest.fixture(scope="module")
def model(wards):
    return ecoinf.ei("red + blue + home ~ north + south + west", wards, total="n")


def prior_of(model, like):
    fit = model.fit(method="calibrated", like=like, draws=100, confounding=100)
    return fit._functionals.fit.posteriors[0].prior


def interactions(logs):
    return logs - logs.mean(axis=0) - logs.mean(axis=1, keepdims=True) + logs.mean()


def covariance(prior):
    return prior.median**2 * prior.basis.T @ prior.basis


def test_a_fitting_reference_narrows_the_intervals_and_moves_them_to_the_truth(model):
    alone, both = (model.fit(method="calibrated", like=like) for like in (None, RATES))
    errors = [np.abs(fit.matrix().T - RATES).mean(axis=None) for fit in (alone, both)]
    assert errors[1] < 0.8 * errors[0]
    assert both.bse.mean() < 0.8 * alone.bse.mean()


FORMS = {
    "shares": RATES,
    "percent": 100 * RATES,
    "of everyone": RATES / 3,
    "of outcomes": RATES / RATES.sum(),
    "counts": RATES.mul([1e7, 3e7, 2e7], axis=0),
    "reordered": RATES.iloc[::-1, [1, 2, 0]],
    "transposed": RATES.T,
    "padded": RATES.rename(index=" {}".format),
    "stacked": (1e8 * RATES).stack(),
    "read from a file": RATES.reset_index(),
    "polars": pl.DataFrame(RATES.reset_index().to_dict("list")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_centers_the_prior_on_the_log_odds_ratios(model, form):
    expected = FITTED.reference_share * interactions(np.log(RATES.to_numpy()))
    np.testing.assert_allclose(prior_of(model, FORMS[form]).center, expected, atol=1e-4)


def test_what_the_reference_lacks_keeps_the_usual_prior(model):
    usual, prior = prior_of(model, None), prior_of(model, 1e12 * RATES.iloc[:2, :2])
    covered, lacking = np.kron([1, -1, 0], [1, -1, 0]) / 2, np.kron([1, 1, -2], [1, -1, 0])
    assert covered @ prior.center.ravel() == pytest.approx(FITTED.reference_share * np.log(7))
    assert lacking @ prior.center.ravel() == pytest.approx(0, abs=1e-9)
    assert lacking @ covariance(prior) @ lacking == pytest.approx(
        lacking @ covariance(usual) @ lacking
    )
    expected = FITTED.reference_floor * usual.median + FITTED.reference_slope * np.log(7)
    assert covered @ covariance(prior) @ covered == pytest.approx(expected**2)


def test_a_small_survey_counts_for_less_and_its_zero_is_no_empty_cell(model):
    survey = pd.DataFrame([[7, 0, 2], [1, 7, 2], [3, 3, 4]], GROUPS, OUTCOMES)
    small, large = prior_of(model, survey), prior_of(model, 1000 * RATES)
    assert covariance(small).trace() > 1.5 * covariance(large).trace()
    for like in (survey, survey.div(survey.sum(axis=1), axis=0)):
        lower, upper = model.fit(method="calibrated", like=like).conf_int().loc["blue[north]"]
        assert lower < RATES.loc["north", "blue"] < upper


@pytest.mark.parametrize(
    ("limits", "link"),
    [
        (None, lambda means: means),
        ((0, None), np.log),
        ((0, 100), lambda m: special.logit(m / 100)),
    ],
)
def test_means_center_the_prior_on_each_kind_of_outcomes_own_scale(wards, limits, link):
    model = ecoinf.ei(
        "income ~ north + south + west", wards, outcome_scale="means", outcome_range=limits
    )
    like = pd.Series({"north": 60.0, "south": 35.0, "west": 45.0}, name="earnings")
    effects = prior_of(model, like).center
    found = effects[:, 0] - effects[:, 1:].sum(axis=1)
    found *= wards["income"].std(ddof=0) if limits is None else 1
    expected = FITTED.reference_share * (link(like) - link(like).mean())
    np.testing.assert_allclose(found, expected)


def test_a_contradicted_reference_is_named_and_has_no_weight(model):
    with pytest.warns(ecoinf.EcoinfWarning, match=r"contradicts.*'(red|blue)\[(north|south)\]'"):
        fit = model.fit(method="calibrated", like=RATES.set_axis(["south", "north", "west"]))
    pd.testing.assert_frame_equal(fit.draws, model.fit(method="calibrated").draws)
    assert "set aside" in str(fit)


def test_the_weight_is_the_posterior_probability_of_the_references_prior(wards):
    """With one gap and no range, both marginal likelihoods are means over draws from the priors."""
    model = ecoinf.ei("income ~ north", wards, total="n", outcome_scale="means")
    like = pd.Series({"north": 45.0, "rest": 40.0})
    fit = model.fit(method="calibrated", like=like, draws=8000)._functionals.fit
    (posterior,), data, generator = fit.posteriors, fit.data, np.random.default_rng(0)
    margins = posterior.block.margins(data.people, data.outcomes)
    evidence = posterior.block.evidence(evidence_of(data, fit.regression, fit.runtime))
    likelihood = Likelihood.of(evidence, margins, fit.known.polls, 1, FITTED)
    marginals = []
    for prior in (posterior.prior, *fit.usual_priors):
        means = posterior.chains.whole.means(prior.sample(50_000, generator)[:, None], 1)
        marginals.append(np.exp(likelihood(means.reshape(-1, 2))[0]).mean())
    odds = PRIOR_WEIGHT / (1 - PRIOR_WEIGHT) * marginals[0] / marginals[1]
    assert fit.reference_weights[0] == pytest.approx(odds / (1 + odds), abs=0.02)


def test_it_works_with_polls_areas_units_curves_and_files(model, tmp_path):
    fit = model.fit(method="calibrated", like=RATES.iloc[:2], known={"red[west]": (0.3, 0.02)})
    assert fit.bse["red[west]"] < 0.02
    fit.save(tmp_path / "fit.ecoinf")
    loaded = ecoinf.load(tmp_path / "fit.ecoinf")
    for exhibit in (
        lambda res: res.by("town"),
        lambda res: res.local(),
        lambda res: res.confounding_curve(confounding=2),
        lambda res: res.contributions(),
        lambda res: res.transfer_table(),
        lambda res: res.polarization("home"),
        lambda res: ecoinf.compare({"a": res}),
    ):
        pd.testing.assert_frame_equal(exhibit(loaded).summary_frame(), exhibit(fit).summary_frame())
        assert "reference table" in " ".join(str(exhibit(loaded)).split())


def test_contributions_are_the_three_fits(model):
    both = model.fit(method="calibrated", like=RATES)
    frame = both.contrast("north - south").contributions().summary_frame()
    found = {source: part["estimate"].to_numpy() for source, part in frame.groupby("source")}
    for source, fit in (("both", both), ("data alone", model.fit(method="calibrated"))):
        np.testing.assert_allclose(found[source], fit.contrast("north - south").params)
    deaf = model.fit(method="calibrated", like=RATES, confounding=1e5).contrast("north - south")
    np.testing.assert_allclose(found["reference alone"], deaf.params, atol=0.03)
    with pytest.raises(ValueError, match="like="):
        model.fit(method="calibrated").contributions()


@pytest.mark.parametrize(
    ("like", "message"),
    [
        (RATES.rename(columns={"red": "green"}), "has 'green', which the model does not"),
        (RATES.assign(All=1.0), "has 'All'"),
        (RATES.assign(blue=[5, -1, 3]), r"negative at 'blue\[south\]'"),
        (RATES.assign(blue=[0.1, np.nan, 0.3]), r"no value at 'blue\[south\]'"),
        (RATES.assign(blue=["a", 1, 2]), r"not a number at 'blue\[north\]'"),
        (pd.concat([RATES, RATES.iloc[:1]]), "'north' more than once"),
        (RATES.iloc[:1], "at least two groups"),
        (100 * RATES["red"], "outside the outcome's range"),
        (RATES["red"].rename(None), "name the Series"),
        (RATES.to_numpy(), "matched by label"),
    ],
)
def test_a_bad_reference_is_named(model, like, message):
    with pytest.raises(ecoinf.DataError, match=message):
        model.fit(method="calibrated", like=like)


def test_the_same_parties_on_both_sides_need_named_axes(wards):
    before = wards[GROUPS].set_axis(OUTCOMES, axis=1)
    model, like = ecoinf.EI(wards[OUTCOMES], before), RATES.set_axis(OUTCOMES)
    with pytest.raises(ecoinf.DataError, match="either way round"):
        model.fit(method="calibrated", like=like)
    named = like.rename_axis(index="group", columns="outcome")
    expected = FITTED.reference_share * interactions(np.log(RATES.to_numpy()))
    for table in (named, named.T):
        np.testing.assert_allclose(prior_of(model, table).center, expected, atol=1e-9)
