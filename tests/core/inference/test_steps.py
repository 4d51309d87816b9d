import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

from ecoinf._core.inference.steps import Step, bounds_after, evaluate, on_draws, spread_through
from ecoinf._core.inference.uncertainty import Draws


def random_step(rng, is_ratio):
    matrix, more = (sparse.csr_matrix(rng.choice([0, 0, 1.0, 2], (3, 3))) for _ in range(2))
    if is_ratio:
        return Step(matrix, 0.0, matrix + more if rng.random() < 0.5 else more)
    return Step(sparse.csr_matrix(matrix - more), rng.choice([0.0, 1], 3))


@given(st.integers(0, 10_000), st.lists(st.booleans(), min_size=1, max_size=3))
def test_bounds_hold_whatever_the_steps_give(seed, ratios):
    rng = np.random.default_rng(seed)
    low = rng.choice([-1.0, 0, 0, 1], 3)
    high, steps = low + rng.uniform(0.1, 2, 3), tuple(random_step(rng, r) for r in ratios)

    def linear(chain):
        offset, slope = evaluate(chain, np.zeros(3))
        return spread_through(Step(slope, offset), low, high)

    with np.errstate(invalid="ignore"):
        lower, upper = bounds_after(steps, linear)
    points = rng.uniform(low, high, (200, 3))
    values = on_draws(steps, points)
    assert not ((values < lower - 1e-9) | (values > upper + 1e-9)).any()
    assert_allclose(values[0], evaluate(steps, points[0])[0], atol=1e-9)


def test_a_step_with_any_constant_is_no_selection():
    each = sparse.identity(2, format="csr")
    assert Step(each, np.zeros(2)).is_selection
    assert not Step(each, np.array([0.0, 1.0])).is_selection


def test_draws_give_the_intervals_and_tails_of_their_distribution():
    law = stats.gamma(3, loc=-1)
    samples = law.rvs((200_000, 1, 1, 4), random_state=0) * [1, 1, -1, -1]
    draws = Draws.of(samples, lambda: 2 * samples, len(samples))
    assert_allclose(np.array(draws.interval(0.1, False))[:, 0], law.ppf([0.05, 0.95]), atol=0.02)
    assert_allclose(draws.pvalues(0, np.ones(4)), 2 * law.cdf(0), atol=0.004)
    assert_allclose(draws.data_share, 0.75)
    lower, upper = draws.interval(0.1, True)
    held = ((lower <= draws.samples) & (draws.samples <= upper)).all(axis=1)
    assert abs(held.mean() - 0.9) < 0.001
