import numpy as np
import pytest
from scipy import stats

from ecoinf._core.sampling import compiled


@pytest.mark.parametrize("shape", [0.03, 0.7, 1.0, 40.0])
def test_gamma(shape):
    rng = np.random.default_rng(0)
    draws = [compiled.gamma(rng, shape) for _ in range(5000)]
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 0.001


@pytest.mark.parametrize(("trials", "chance"), [(3, 0.4), (50, 0.5), (900, 0.93), (10**8, 1e-3)])
def test_binomial(trials, chance):
    rng, exact = np.random.default_rng(0), stats.binom(trials, chance)
    draws = np.array([compiled.binomial(rng, trials, chance) for _ in range(5000)])
    uniform = exact.cdf(draws) - rng.random(len(draws)) * exact.pmf(draws)
    assert stats.kstest(uniform, "uniform").pvalue > 0.001


def test_binomial_at_the_ends():
    rng = np.random.default_rng(0)
    assert [compiled.binomial(rng, 70, chance) for chance in (0.0, 1.0)] == [0, 70]


def test_code_compiles_with_nowhere_to_keep_it():
    names = {}
    exec("def double(x):\n    return 2 * x", names)  # it has no file, and so no cache
    assert compiled.compiled(names["double"])(4) == 8
