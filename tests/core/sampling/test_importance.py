import numpy as np
from numpy.testing import assert_allclose

from ecoinf._core.sampling.importance import effective_size, importance_sample, resample

LIMITS = np.full(2, -50.0), np.full(2, 50.0)


def test_a_curved_ridge_has_its_known_moments():
    def banana(points):
        first, second = points.T
        return -(first**2) / 2 - (second - first**2) ** 2 / (2 * 0.2**2)

    rng = np.random.default_rng(0)
    points, weights = importance_sample(banana, np.ones((1, 2)), LIMITS, 5000, 10**5, rng)
    assert effective_size(weights) >= 5000
    assert_allclose(weights @ points, [0, 1], atol=0.07)
    assert_allclose(weights @ points**2, [1, 3.04], rtol=0.15)


def test_each_mode_gets_its_mass_and_limits_hold():
    def two(points):
        return np.logaddexp(-((points - 5) ** 2).sum(1) / 2, -2 * ((points + 5) ** 2).sum(1))

    limits, starts = (LIMITS[0], np.array([50, 5.0])), np.array([[4.0, 4], [-4, -4]])
    points, weights = importance_sample(two, starts, limits, 3000, 10**5, np.random.default_rng(0))
    assert points[:, 1].max() <= 5
    assert_allclose(weights @ (points[:, 0] > 0), 0.5 / (0.5 + 0.25), atol=0.03)


def test_resampling_takes_each_point_as_often_as_it_should():
    weights = np.random.default_rng(0).dirichlet(np.ones(50))
    times = np.bincount(resample(weights, 400, np.random.default_rng(1)), minlength=50)
    assert np.abs(times - 400 * weights).max() < 1
