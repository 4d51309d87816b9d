"""The posterior's numerics, against slow and obvious versions written from docs/calibrated.md."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from ecoinf._core.calibration import prior as constants
from ecoinf._core.calibration.areas import MOST_UNITS, round_to_margins
from ecoinf._core.calibration.blocks import Block
from ecoinf._core.calibration.evidence import Evidence, Likelihood, Polls
from ecoinf._core.calibration.posterior import Posterior
from ecoinf._core.calibration.prior import FITTED, NonCentered, Prior
from ecoinf._core.sampling.hamiltonian import effective_share
from ecoinf._core.tables.raking import Gaps, Margins, Odds, Ratios
from ecoinf._runtime import SERIAL

FAMILIES = [(Odds(), 3), (Ratios(), 1), (Gaps(), 1)]
MANY = 10**9  # degrees of freedom, so that nothing is shrunk


def margins_of(generator, units, groups, columns):
    sizes = generator.lognormal(5, 1, units)
    people = generator.dirichlet(np.full(groups, 1.5), units).T * sizes
    means = generator.dirichlet(np.full(max(columns, 2), 3), units).T[:columns]
    return Margins(people, means * sizes)


def slow_means(family, effects, margins):
    """Draws × groups × columns, from a whole table for every draw and unit."""
    people, totals = margins.people.T[:, :, None], margins.totals.T[:, None]
    sizes, effects = people.sum(axis=1, keepdims=True), effects[:, None]
    if isinstance(family, Gaps):
        average = (people * effects).sum(axis=2, keepdims=True) / sizes
        tables = people * (totals / sizes + effects - average)
    else:
        tables = people * np.exp(effects)
        for _ in range(25):
            if isinstance(family, Odds):
                tables *= people / tables.sum(axis=3, keepdims=True)
            tables *= totals / tables.sum(axis=2, keepdims=True)
    return tables.sum(axis=1) / people.sum(axis=0)


class Slow:
    """The model with dense matrices and SciPy's densities."""

    def __init__(self, family, columns, confounding, units=12, groups=3):
        generator = np.random.default_rng(0)
        self.family, self.confounding, self.shape = family, confounding, (groups, columns)
        self.margins = margins = margins_of(generator, units, groups, columns)
        across = linalg.helmert(columns) if columns > 1 else np.ones((1, 1))
        self.contrasts = contrasts = np.kron(linalg.helmert(groups), across)
        shares = (margins.people / margins.people.sum(axis=0)).T
        residuals = 0.02 * across.T @ np.diag(np.arange(1.0, len(across) + 1)) @ across
        representers = np.linalg.inv(shares.T @ shares / units)
        unit = np.kron(representers, residuals)
        self.evidence = Evidence(np.zeros(0), unit / 100, representers, residuals, MANY, MANY)
        self.unit = contrasts @ unit @ contrasts.T
        self.alike = self.means(np.zeros((1, len(contrasts))))[0]
        self.block = Block(family, np.arange(columns), 0.0, 1.0)
        self.prior = self.block.prior(margins.segregation, FITTED)
        usual = FITTED.bias * len(contrasts) ** FITTED.bias_growth
        variance = (confounding * usual) ** 2 + 0.01
        df = constants.BIAS_DF * variance / (variance - 0.01) if confounding else 1e6
        self.noise = stats.multivariate_t(shape=variance * self.unit, df=df)
        self.error = confounding * np.sqrt(usual**2 + 0.01)

    def theta(self, u, z):
        wide = self.prior.median * np.exp(self.prior.spread * u)
        return z * wide / np.sqrt(1 + (wide / self.prior.largest) ** 2)

    def means(self, theta):
        effects = (theta @ self.contrasts).reshape(-1, *self.shape)
        return slow_means(self.family, effects, self.margins).reshape(len(theta), -1)

    def expected(self, means):
        gaps = (means - self.alike) @ self.contrasts.T
        squares = (gaps @ np.linalg.inv(self.unit) * gaps).sum(axis=1, keepdims=True)
        length = np.sqrt(squares + (constants.SATURATION * self.error) ** 2)
        return gaps * (1 + FITTED.exaggeration * self.error / length)

    def simulate(self, generator):
        z = generator.standard_normal((1, len(self.contrasts)))
        truth = self.means(self.theta(generator.standard_normal(), z))
        return truth[0], self.expected(truth)[0] + self.noise.rvs(random_state=generator).ravel()

    def metropolis(self, seen, generator, chains=400, rounds=600):
        def density(points):
            means = self.means(self.theta(points[:, :1], points[:, 1:]))
            return self.noise.logpdf(seen - self.expected(means)) - (points**2).sum(
                axis=1
            ) / 2, means

        points = generator.standard_normal((chains, 1 + len(seen)))
        value, means = density(points)
        kept = []
        for _ in range(rounds):
            steps = generator.choice([0.05, 0.2, 0.6], (chains, 1))
            tried = points + steps * generator.standard_normal(points.shape)
            new_value, new_means = density(tried)
            moves = np.log(generator.random(chains)) < new_value - value
            points[moves], value[moves], means[moves] = (
                tried[moves],
                new_value[moves],
                new_means[moves],
            )
            kept.append(means.copy())
        return np.vstack(kept[rounds // 2 :])

    def posterior(self, seen, draws):
        estimate = (self.alike + seen @ self.contrasts).reshape(self.shape)
        evidence = replace(self.evidence, estimate=estimate)
        nothing = (
            Polls(*[np.zeros((0, estimate.size)), np.zeros(0)] * 2),
            np.zeros(self.shape, bool),
        )
        settings = self.confounding, draws, (0, 0), FITTED, SERIAL
        found = Posterior.of(self.block, self.margins, evidence, *nothing, *settings).sample
        return found.effects, found.whole.means(found.effects[:, None], found.rounds)[:, 0]


@pytest.mark.parametrize(
    ("family", "columns", "confounding"),
    [(Odds(), 2, 1), (Odds(), 2, 0), (Ratios(), 1, 1), (Gaps(), 1, 0.5)],
)
def test_the_posterior_is_that_of_a_slow_metropolis_sampler(family, columns, confounding):
    slow, generator = Slow(family, columns, confounding, units=6), np.random.default_rng(1)
    seen = slow.expected(slow.means(np.array([[1.0, -0.6]])))[0]
    expected = slow.metropolis(seen, generator)
    found = slow.posterior(seen, 8000)[1].reshape(8000, -1)
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    misses = np.quantile(found, levels, axis=0) - np.quantile(expected, levels, axis=0)
    assert (np.abs(misses) < 0.17 * expected.std(axis=0)).all()
    assert (np.abs(found.mean(axis=0) - expected.mean(axis=0)) < 0.07 * expected.std(axis=0)).all()


def test_truths_drawn_from_the_prior_have_uniform_ranks():
    slow, generator = Slow(Odds(), 3, 1, units=30), np.random.default_rng(2)
    ranks = []
    for _ in range(150):
        truth, seen = slow.simulate(generator)
        ranks.append((slow.posterior(seen, 200)[1].reshape(200, -1) < truth).mean(axis=0))
    reach = np.abs(np.array(ranks) - 0.5) * 2
    assert (reach < 0.95).mean() == pytest.approx(0.95, abs=0.025)
    assert (reach < 0.5).mean() == pytest.approx(0.5, abs=0.06)
    assert stats.kstest(np.array(ranks)[:, 0], "uniform").pvalue > 0.01


@pytest.mark.parametrize(("family", "columns"), FAMILIES)
def test_merged_units_give_the_tables_of_all_the_units(family, columns):
    slow = Slow(family, columns, 1, units=8 * MOST_UNITS)
    effects, means = slow.posterior(slow.simulate(np.random.default_rng(3))[1], 100)
    exact = slow_means(family, effects[:30], slow.margins)
    assert (np.sqrt(((means[:30] - exact) ** 2).mean(axis=0)) < 0.03 * means.std(axis=0)).all()


@pytest.mark.parametrize(("family", "columns"), FAMILIES)
def test_tables_and_their_gradients(family, columns):
    generator = np.random.default_rng(4)
    margins = margins_of(generator, 9, 4, columns)
    effects, weights, move = generator.standard_normal((3, 5, 4, columns))
    people = margins.people.sum(axis=1, keepdims=True)
    table, pull_back = family.table(effects, margins, 40)
    np.testing.assert_allclose(table / people, slow_means(family, effects, margins), atol=1e-5)
    up, down = (slow_means(family, effects + h * move, margins) for h in (1e-5, -1e-5))
    slopes = (pull_back(weights / people) * move).sum(axis=(1, 2))
    np.testing.assert_allclose(slopes, ((up - down) * weights).sum(axis=(1, 2)) / 2e-5, atol=1e-4)


def test_the_densitys_gradient():
    generator, slow = np.random.default_rng(5), Slow(Odds(), 3, 1)
    evidence = replace(slow.evidence, estimate=generator.dirichlet(np.ones(3), 3))
    polls = Polls(generator.standard_normal((2, 9)), np.ones(2), np.eye(2, 9) / 9, np.ones(2))
    likelihood = Likelihood.of(evidence, slow.alike.reshape(3, 3), np.ones(3), polls, 1, FITTED)
    root, (theta, gradient) = generator.standard_normal((9, 9)), generator.standard_normal((2, 9))
    coordinates = NonCentered.of(Prior(0.5, 1, 2), theta / 9, gradient, root.T @ root)
    density = replace(coordinates, stride=0.6).density(likelihood)
    points, move = generator.standard_normal((2, 4, 10))
    slopes = (density(points + 1e-6 * move)[0] - density(points - 1e-6 * move)[0]) / 2e-6
    np.testing.assert_allclose((density(points)[1] * move).sum(axis=1), slopes, rtol=1e-5)


@given(st.integers(0, 10_000), st.integers(2, 6), st.integers(2, 6))
def test_settled_tables_have_their_margins_and_bounds(seed, groups, columns):
    generator = np.random.default_rng(seed)
    table = generator.gamma(2, size=(groups, columns))
    lower, upper = table * generator.uniform(0, 0.9, table.shape), table * 1.1
    lower[0, 0] = upper[0, 0] = table[0, 0]
    rough = table * generator.uniform(0.8, 1.2, (7, groups, columns))
    margins = table.sum(axis=1, keepdims=True), table.sum(axis=0, keepdims=True)
    found = round_to_margins(rough, *margins, lower, upper)
    assert ((lower <= found) & (found <= upper)).all()
    np.testing.assert_allclose(found.sum(axis=2, keepdims=True) - margins[0], 0, atol=1e-6)
    np.testing.assert_allclose(found.sum(axis=1, keepdims=True) - margins[1], 0, atol=1e-6)


def test_the_samplers_coordinates_can_be_undone():
    generator = np.random.default_rng(6)
    root, (theta, gradient) = generator.standard_normal((4, 4)), generator.standard_normal((2, 4))
    coordinates = replace(
        NonCentered.of(Prior(0.5, 1, 2), theta, gradient, root.T @ root), stride=2
    )
    points = generator.standard_normal((3, 5))
    np.testing.assert_allclose(coordinates.points(*coordinates.theta(points)), points)


@pytest.mark.parametrize("repeats", [1, 4, 16])
def test_draws_that_repeat_count_once(repeats):
    values = np.random.default_rng(7).standard_normal((32 // repeats, 2000, 3)).repeat(repeats, 0)
    assert effective_share(values) == pytest.approx(1 / repeats, rel=0.1)
