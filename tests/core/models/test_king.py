import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from ecoinf._core.models.king import King, Normal, _phi_of, draw_rates, normal_quantile


def moments(phi):
    sds, rho = np.exp(phi[2:4]), np.tanh(phi[4])
    return phi[:2] * (0.25 + sds**2) + 0.5, np.outer(sds, sds) * [[1, rho], [rho, 1]]


def log_prior(phi):
    means, covariance = moments(phi)
    return -2 * covariance.trace() - 2 * phi[4] ** 2 - ((means - means.clip(0, 1)) ** 2).sum()


def by_integration(phi, x, y):
    """The log posterior, with each unit's density integrated along its line."""
    normal, total = stats.multivariate_normal(*moments(phi)), log_prior(phi)
    nodes, weights = np.polynomial.legendre.leggauss(80)
    grid = np.stack(np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2), axis=-1)
    square = weights @ normal.pdf(grid) @ weights / 4
    for share, outcome in zip(x, y):
        minor, order = min(share, 1 - share), 1 if share <= 0.5 else -1
        low = max(0, (outcome - 1 + minor) / minor) if minor else 0
        rates = np.linspace(low, min(1, outcome / minor) if minor else 1, 401)
        line = np.column_stack([rates, (outcome - minor * rates) / (1 - minor)])[:, ::order]
        total += np.log(integrate.simpson(normal.pdf(line), x=rates) / (1 - minor) / square)
    return total


def simulated(phi, units, rng):
    rates = np.empty((0, 2))
    while len(rates) < units:
        more = rng.multivariate_normal(*moments(phi), 5000)
        rates = np.vstack([rates, more[((more > 0) & (more < 1)).all(axis=1)]])
    x, (b, w) = rng.uniform(size=units), rates[:units].T
    return x, x * b + (1 - x) * w, b


def overall(phi, x, y, rng):
    return draw_rates(phi, x, y, rng.random((len(phi), len(x))))[0] @ x / x.sum()


def test_the_posterior_is_the_one_found_by_integration():
    x, y = np.array([0, 1, 0.3, 0.8, 0.5, 0, 1]), np.array([0.4, 0.7, 0.9, 0.1, 0.5, 0.2, 0.95])
    phi = np.array([[0, 0, -1, -1, 0], [2.5, -1, -1.5, -2, 1], [-3, 1, -0.5, -1.2, -1.3]])
    expected = [by_integration(each, x, y) for each in phi]
    assert_allclose(np.diff(King(x, y).log_posterior(phi)), np.diff(expected), atol=1e-5)


def test_an_outcome_of_zero_or_one_is_the_limit():
    x, y = np.array([0.3, 0.6, 0.5, 0, 1]), np.array([0, 1, 0.4, 0, 1])
    phi = np.array([[0, 0, -1, -1, 0], [1, -1, -0.8, -1.2, 0.5]])
    expected = [by_integration(each, x, y.clip(1e-8, 1 - 1e-8)) for each in phi]
    assert_allclose(np.diff(King(x, y).log_posterior(phi)), np.diff(expected), atol=0.02)


@pytest.mark.parametrize(("mean", "sd"), [(0.5, 1e-4), (-1, 1e-3), (2, 0.05), (0.2, 5)])
def test_the_square_far_into_a_tail(mean, sd):
    normal = Normal(*np.array([mean, 0.9, sd, 0.3, 0])[:, None, None])
    ends = np.sort([-abs(mean - 0.5) - 0.5, 0.5 - abs(mean - 0.5)]) / sd
    low, high = stats.norm.logcdf(ends)
    other = np.diff(stats.norm.cdf([0, 1], 0.9, 0.3))
    assert_allclose(normal.log_square(), high + np.log(-np.expm1(low - high) * other), atol=1e-7)


@pytest.mark.parametrize("rho", [-0.99, 0.6, 0.99])
def test_the_square_with_correlation(rho):
    """The square holds one quadrant of this distribution, whose mass is known."""
    normal = Normal(*np.array([0, 0, 0.05, 0.1, rho])[:, None, None])
    assert_allclose(normal.log_square(), np.log(0.25 + np.arcsin(rho) / (2 * np.pi)), atol=1e-6)


def test_the_jacobian_of_the_samplers_coordinates():
    for point in np.random.default_rng(0).normal([0, 0, -2, -2, 0], 1.5, (10, 5)):
        steps = 1e-6 * np.eye(5)
        slopes = (_phi_of(point + steps)[0] - _phi_of(point - steps)[0]) / 2e-6
        assert_allclose(_phi_of(point[None])[1], np.linalg.slogdet(slopes)[1], atol=1e-5)


@pytest.mark.parametrize("ends", [(-1, 2), (3, 4), (-90, -60), (45, 1000)])
def test_truncated_normal_draws(ends):
    uniforms = (np.arange(999) + 0.5) / 999
    draws = normal_quantile(*np.repeat(np.array(ends, float)[:, None], 999, 1), uniforms)
    assert_allclose(np.sort(draws), stats.truncnorm.ppf(uniforms, *ends), atol=1e-7)


@given(st.floats(0, 1), st.floats(0, 1), st.lists(st.floats(-3, 1), min_size=5, max_size=5))
def test_drawn_rates_give_back_the_outcome(x, y, phi):
    x = round(x, 9)
    b, w = draw_rates(np.array([phi]), np.array([x]), np.array([y]), np.array([[0.3]]))
    assert_allclose(x * b + (1 - x) * w, y, atol=1e-9)


def test_it_agrees_with_random_walk_metropolis():
    rng = np.random.default_rng(0)
    start = np.array([1.2, -0.8, -1.6, -1.8, 0.3])
    x, y, _ = simulated(start, 60, rng)
    model, phi, kept = King(x, y), np.tile(start, (100, 1)), []
    current = model.log_posterior(phi)
    for step in range(900):
        proposed = phi + rng.normal(size=phi.shape) * [0.3, 0.2, 0.3, 0.3, 0.4] * rng.random(
            (100, 1)
        )
        allowed = proposed[:, 2:4].min(axis=1) > np.log(model.resolution)
        density = np.where(allowed, model.log_posterior(proposed), -np.inf)
        moves = np.log(rng.random(100)) < density - current
        phi, current = np.where(moves[:, None], proposed, phi), np.where(moves, density, current)
        if step >= 400 and step % 10 == 0:
            kept.append(phi)
    slow, quick = (
        overall(each, x, y, rng) for each in (np.vstack(kept), model.sample(4000, 3000, rng))
    )
    assert abs(quick.mean() - slow.mean()) < 0.15 * slow.std()
    assert quick.std() == pytest.approx(slow.std(), rel=0.1)


def test_intervals_are_calibrated_for_data_from_the_prior():
    """The prior is flat as log σ falls, so it is cut at σ = 0.03, and μ near the square."""
    rng, ranks = np.random.default_rng(1), []
    while len(ranks) < 30:
        phi = rng.uniform([-2.5, -2.5, -3.5, -3.5, -2], [2.5, 2.5, 0.5, 0.5, 2])
        if np.log(rng.random()) < log_prior(phi) and np.abs(moments(phi)[0] - 0.5).max() < 0.55:
            x, y, b = simulated(phi, 40, rng)
            draws = overall(King(x, y).sample(300, 200, rng), x, y, rng)
            ranks.append(np.mean(draws < b @ x / x.sum()))
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
    assert 0.2 < np.std(ranks) < 0.37  # that of a uniform is 0.29


def test_modes_and_means_are_those_of_r(real):
    senc, south = real("senc.csv"), real("truth/south_registration__race__registration.csv")
    state, census = (
        real("south_carolina.csv").query("total_gov <= total_vap"),
        real("literacy_1910.csv"),
    )
    registered = south.filter(regex="^t_.*__regist").sum(axis=1)
    problems = [
        (senc["black"], senc["dem"], senc["total"]),
        (south["n_black"], registered, south["n_black"] + south["n_white"]),
        (state["black"], state["D_smith"], state["total_vap"]),
        (census["X"] * census["N"], census["Y"] * census["N"], census["N"]),
    ]
    rng = np.random.default_rng(0)
    for counts, reference in zip(problems, real("classic_reference.json")["king"], strict=True):
        group, outcome, total = np.array(counts, dtype=float)
        model = King(group / total, outcome / total)
        phi = model.sample(1000, 800, rng)
        mode = optimize.minimize(lambda p, m=model: -m.log_posterior(p[None])[0], np.median(phi, 0))
        assert_allclose(mode.x, reference["mode"], atol=0.01)
        b, w = draw_rates(phi, model.x, model.y, rng.random((1000, len(total))))
        draws = np.c_[np.average(b, 1, group), np.average(w, 1, total - group)]
        misses = (draws.mean(axis=0) - np.mean(reference["means"], axis=0)) / draws.std(axis=0)
        assert np.abs(misses).max() < 0.5
