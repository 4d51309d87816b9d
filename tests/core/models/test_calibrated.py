"""The posterior's numerics, against slow and obvious versions written from the docs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

from ecoinf._core.models.calibrated import constants
from ecoinf._core.models.calibrated.areas import MOST_UNITS
from ecoinf._core.models.calibrated.blocks import Block
from ecoinf._core.models.calibrated.constants import FITTED
from ecoinf._core.models.calibrated.likelihood import Evidence, Likelihood, Polls
from ecoinf._core.models.calibrated.posterior import Posterior
from ecoinf._core.models.calibrated.prior import NonCentered, Prior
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
        self.alike = self.means(np.zeros((1, len(contrasts))))[0]
        self.block = Block(family, np.arange(columns), 0.0, 1.0)
        self.prior = self.block.prior(margins, 1, FITTED)
        # Each group against the larger ones, in each outcome but the largest; largest first.
        people, totals, gaps = margins.people.sum(axis=1), margins.totals.sum(axis=1), []
        for group in np.argsort(-people)[1:]:
            larger = people * (people > people[group])
            for outcome in np.argsort(-totals)[min(columns - 1, 1) :]:
                weights = np.kron(
                    np.eye(groups)[group] - larger / larger.sum(), np.eye(columns)[outcome]
                )
                gaps.append((people[group] * abs(totals[outcome]), weights))
        sizes, rows = map(np.array, zip(*gaps))
        self.to_gaps = np.linalg.solve(np.linalg.cholesky(rows @ unit @ rows.T), rows)
        effective = sizes.sum() ** 2 / (sizes**2).sum()
        self.bias = confounding * FITTED.bias * effective**FITTED.growth
        self.exaggeration = FITTED.share_exaggeration if columns > 1 else FITTED.mean_exaggeration
        variance = self.bias**2 + 0.01
        df = constants.BIAS_DF * variance / self.bias**2 if confounding else 1e6
        self.noise = stats.multivariate_t(shape=variance * np.eye(len(rows)), df=df)

    def theta(self, u, z):
        wide = self.prior.median * np.exp(self.prior.spread * u)
        return z * wide / np.sqrt(1 + (wide / self.prior.largest) ** 2)

    def means(self, theta):
        effects = (theta @ self.contrasts).reshape(-1, *self.shape)
        return slow_means(self.family, effects, self.margins).reshape(len(theta), -1)

    def expected(self, means):
        gaps = (means - self.alike) @ self.to_gaps.T
        squares = (gaps**2).sum(axis=1, keepdims=True) + (constants.SATURATION * self.bias) ** 2
        return gaps * (1 + self.exaggeration * self.bias / np.sqrt(squares))

    def simulate(self, generator):
        z = generator.standard_normal((1, len(self.contrasts)))
        truth = self.means(self.theta(generator.standard_normal(), z))
        return truth[0], self.expected(truth)[0] + self.noise.rvs(random_state=generator).ravel()

    def metropolis(self, seen, generator, chains=400, rounds=600):
        def density(points):
            means = self.means(self.theta(points[:, :1], points[:, 1:]))
            likelihood = self.noise.logpdf(seen - self.expected(means))
            return likelihood - (points**2).sum(axis=1) / 2, means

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
        move = np.linalg.solve(self.to_gaps @ self.contrasts.T, seen) @ self.contrasts
        estimate = (self.alike + move).reshape(self.shape)
        evidence = replace(self.evidence, estimate=estimate)
        nothing = (
            Polls(*[np.zeros((0, estimate.size)), np.zeros(0)] * 2),
            np.zeros(self.shape, bool),
        )
        settings = self.confounding, draws, (0, 0), FITTED, SERIAL
        found = Posterior.of(
            self.block, self.prior, self.margins, evidence, *nothing, *settings
        ).chains
        return found.effects, found.whole.means(found.effects[:, None], found.rounds)[:, 0]


@pytest.mark.parametrize(
    ("family", "columns", "confounding"),
    [(Odds(), 2, 1), (Odds(), 2, 0), (Ratios(), 1, 1), (Gaps(), 1, 0.5)],
)
def test_the_posterior_is_that_of_a_slow_metropolis_sampler(family, columns, confounding):
    slow, generator = Slow(family, columns, confounding, units=6), np.random.default_rng(1)
    seen = slow.expected(slow.means(np.array([[1.0, -0.6]])))[0]
    expected = slow.metropolis(seen, generator)
    found = slow.posterior(seen, 16_000)[1].reshape(16_000, -1)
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
    table, pull_back = family.differentiated(effects, margins, 40)
    np.testing.assert_allclose(table / people, slow_means(family, effects, margins), atol=1e-5)
    up, down = (slow_means(family, effects + h * move, margins) for h in (1e-5, -1e-5))
    slopes = (pull_back(weights / people) * move).sum(axis=(1, 2))
    np.testing.assert_allclose(slopes, ((up - down) * weights).sum(axis=(1, 2)) / 2e-5, atol=1e-4)


def test_the_densitys_gradient():
    generator, slow = np.random.default_rng(5), Slow(Odds(), 3, 1)
    evidence = replace(slow.evidence, estimate=generator.dirichlet(np.ones(3), 3))
    polls = Polls(generator.standard_normal((2, 9)), np.ones(2), np.eye(2, 9) / 9, np.ones(2))
    likelihood = Likelihood.of(evidence, slow.margins, polls, 1, FITTED)
    root, (theta, gradient) = generator.standard_normal((9, 9)), generator.standard_normal((2, 9))
    coordinates = NonCentered.of(
        Prior(np.zeros(1), np.eye(1), 0.5, 1, 2), theta / 9, gradient, root.T @ root
    )
    density = replace(coordinates, scales=generator.uniform(0.5, 2, 10)).density(likelihood)
    points, move = generator.standard_normal((2, 4, 10))
    slopes = (density(points + 1e-6 * move)[0] - density(points - 1e-6 * move)[0]) / 2e-6
    np.testing.assert_allclose((density(points)[1] * move).sum(axis=1), slopes, rtol=1e-5)


def test_the_samplers_coordinates_can_be_undone():
    generator = np.random.default_rng(6)
    root, (theta, gradient) = generator.standard_normal((4, 4)), generator.standard_normal((2, 4))
    coordinates = replace(
        NonCentered.of(Prior(np.zeros(1), np.eye(1), 0.5, 1, 2), theta, gradient, root.T @ root),
        scales=2,
    )
    points = generator.standard_normal((3, 5))
    np.testing.assert_allclose(coordinates.points(*coordinates.theta(points)), points)


def test_the_gradient_is_that_of_the_rounds_that_were_run():
    """With loyal voters two rounds are far from converged, yet the sampler needs their slope."""
    generator = np.random.default_rng(7)
    margins = margins_of(generator, 9, 4, 4)
    weights, move = generator.standard_normal((2, 5, 4, 4)) / margins.people.sum() ** 0.5
    effects = 5 * np.eye(4) + generator.standard_normal((5, 4, 4))
    pull_back = Odds().differentiated(effects, margins, 2)[1]
    up, down = (Odds().table(effects + h * move, margins, 2) for h in (1, -1))
    slopes = (pull_back(weights) * move).sum(axis=(1, 2))
    np.testing.assert_allclose(slopes, ((up - down) * weights).sum(axis=(1, 2)) / 2, atol=2e-4)


def test_the_priors_density_is_a_scale_mixture_of_normals():
    basis = linalg.helmert(3) * np.array([[1], [0.3]])
    prior = Prior(np.array([[0.5], [0], [-0.5]]), basis, 0.7, 0.8, 2.0)
    theta, u = np.random.default_rng(8).standard_normal((4, 2)), np.linspace(-6, 6, 4001)
    scales = ((0.7 * np.exp(0.8 * u)) ** -2 + 0.25) ** -0.5
    expected = stats.norm.pdf(theta[:, :, None], 0, scales).prod(axis=1) @ stats.norm.pdf(u)
    differences = prior.log_density(prior.effects(theta)) - np.log(expected)
    assert np.ptp(differences) < 1e-3
