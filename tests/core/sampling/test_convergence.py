import warnings

import numpy as np
import pytest

from ecoinf._core.sampling.convergence import Convergence


def autoregressive(correlation, length, chains, seed=0):
    draws = np.random.default_rng(seed).standard_normal((length, chains, 3))
    for step in range(1, length):
        draws[step] = correlation * draws[step - 1] + (1 - correlation**2) ** 0.5 * draws[step]
    return draws


CHAINS = {
    "independent": lambda: autoregressive(0, 500, 4),
    "slow": lambda: autoregressive(0.9, 501, 4),
    "antithetic": lambda: autoregressive(-0.4, 300, 2),
    "many and short": lambda: autoregressive(0.3, 16, 64),
    "heavy tails": lambda: np.exp(5 * autoregressive(0.5, 200, 8)),
    "ties": lambda: autoregressive(0.5, 100, 6).repeat(3, axis=0).round(1),
    "apart": lambda: autoregressive(0.2, 200, 4) + np.arange(4)[:, None],
    "unequal spreads": lambda: autoregressive(0.2, 200, 4) * np.arange(1, 5)[:, None],
}


@pytest.mark.parametrize("kind", CHAINS)
def test_the_diagnostics_are_arvizs(kind):
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
    draws = CHAINS[kind]()
    found = Convergence.of(draws)
    for at, by_chain in enumerate(draws.T):
        assert found.rhat[at] == pytest.approx(arviz.rhat(by_chain), rel=1e-9)
        assert found.ess_bulk[at] == pytest.approx(arviz.ess(by_chain, method="bulk"), rel=0.01)
        tail = arviz.ess(by_chain, method="tail", prob=(0.05, 0.95))
        assert found.ess_tail[at] == pytest.approx(tail, rel=0.01)


def test_an_autoregression_has_its_known_effective_size():
    found = Convergence.of(autoregressive(0.6, 5000, 8))
    np.testing.assert_allclose(found.ess_bulk, 40_000 * 0.4 / 1.6, rtol=0.12)
    assert found.largest_rhat < 1.002


def test_frozen_chains_are_not_mixed_and_a_constant_has_no_diagnostics():
    draws = np.zeros((20, 8, 2))
    draws[..., 0] = 0.42 + 1e-9 * np.arange(8)
    found = Convergence.of(draws)
    assert found.largest_rhat > 100
    assert found.fewest_effective < 20
    assert np.isnan([found.rhat[1], found.ess_bulk[1], found.ess_tail[1]]).all()
