import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from ecoinf._core.models.rxc.noncentered import fill, layout_of, scores_of
from ecoinf._core.models.rxc.posterior import Run, Units
from ecoinf._core.models.rxc.sweep import Moves, sweep
from ecoinf._core.models.rxc.units import TINY
from ecoinf._runtime import SERIAL


def dirichlet(concentrations, rng):
    gammas = rng.gamma(concentrations)
    return gammas / gammas.sum(axis=-1, keepdims=True)


def from_prior(shares, people, rng, outcomes=3):
    alpha = rng.gamma(4, 1 / 2, (shares.shape[1], outcomes))
    tables = shares[:, :, None] * dirichlet(np.tile(alpha, (len(shares), 1, 1)), rng)
    return alpha, tables, rng.multinomial(people, tables.sum(axis=1))


@pytest.mark.parametrize("seed", range(6))
def test_scores_give_back_the_table_and_the_jacobian_is_right(seed):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.ones(3), 1)
    alpha, tables, counts = from_prior(shares, 100, rng, outcomes=4)
    layout = layout_of(shares, counts, tables)
    given, filled = scores_of(tables, alpha, layout), np.empty_like(tables)
    fill(filled, given, alpha, layout)
    assert_allclose(filled, tables)

    other, slopes = rng.gamma(4, 1 / 2, alpha.shape), []
    density = fill(filled, given, other, layout)
    for axis in (1, 2):
        assert_allclose(filled.sum(axis), tables.sum(axis))
    for r, c in np.ndindex(2, 3):
        nudged, moved = given._replace(scores=given.scores.copy()), np.empty_like(tables)
        nudged.scores[0, r, c] += 1e-6
        fill(moved, nudged, other, layout)
        slopes.append((moved - filled)[0, :2, :3].ravel() / 1e-6)
    expected = ((other - 1) * np.log(filled[0])).sum() + np.linalg.slogdet(slopes)[1]
    assert density == pytest.approx(expected, abs=1e-4)


def test_a_cell_that_underflows_is_censored():
    tables, counts = np.array([[[0.0, 0.4], [0.1, 0.5]]]), np.array([[1, 9]])
    layout = layout_of(tables.sum(axis=2), counts, tables)
    given = scores_of(tables, np.ones((2, 2)), layout)
    one, other = (fill(tables, given, np.array([[a, 1], [1, 1]]), layout) for a in (0.001, 0.004))
    masses = stats.beta.cdf(TINY, [0.001, 0.004], 1) * special.beta([0.001, 0.004], 1)
    assert other - one == pytest.approx(np.diff(np.log(masses))[0])


def test_sweeps_leave_the_prior_as_it_is():
    """Data from the prior, then steps in its posterior, give the prior again (Geweke 2004)."""
    rng, found = np.random.default_rng(0), []
    shares = np.array([[0.1, 0.3, 0.6], [0.5, 0.5, 0], [0, 1, 0], [0.7, 0.1, 0.2], [0.3, 0.4, 0.3]])
    moves = Moves(np.eye(9).reshape(9, 3, 3), np.full(9, 0.6))
    for _ in range(1500):
        alpha, tables, counts = from_prior(shares, [5, 80, 30, 400, 2], rng)
        layout = layout_of(shares, counts, Units(shares, counts, shares).alike())
        for _ in range(4):
            sweep(rng, tables, alpha, shares, counts, layout, moves, moves, np.arange(9), 0.0)
        rest = alpha.sum(axis=1) - alpha[:, 0]
        rates = special.betainc(alpha[:, 0], rest, tables[3, :, 0] / shares[3])
        found.append([*special.gammainc(4, 2 * alpha.ravel()), *rates])
    for uniform in (*np.transpose(found), np.array(found)[:, :9].ravel()):
        assert stats.kstest(uniform, "uniform").pvalue > 0.001


def plain_gibbs(shares, counts, rng, chains=150):
    """Latent counts, β and α in turn, for many chains at once. Gives draws of β."""
    alpha, kept = np.full((chains, shares.shape[1], counts.shape[1]), 2.0), []
    beta = np.full((chains, *shares.shape, counts.shape[1]), 1 / counts.shape[1])

    def density(alpha):
        own = 4 * np.log(alpha) - 2 * alpha - len(shares) * special.gammaln(alpha)
        own += alpha * np.log(beta).sum(axis=1)
        return own.sum(axis=2) + len(shares) * special.gammaln(alpha.sum(axis=2))

    for step in range(700):
        cells = (shares[:, :, None] * beta).swapaxes(2, 3)
        people = rng.multinomial(counts, cells / cells.sum(axis=3, keepdims=True)).swapaxes(2, 3)
        beta = dirichlet(alpha[:, None] + people, rng)
        for _ in range(3):
            proposed = alpha * np.exp(0.25 * rng.normal(size=alpha.shape))
            moves = np.log(rng.random(alpha.shape[:2])) < density(proposed) - density(alpha)
            alpha = np.where(moves[:, :, None], proposed, alpha)
        if step >= 250 and step % 5 == 0:
            kept.append(beta)
    return np.concatenate(kept)


def posterior(units, draws, effective):
    run = Run(units, (0,), SERIAL)
    assert max(run.until(1.05, effective, draws)) <= 1
    rates = units.draw(slice(None), run.alphas(draws), run.unit_sweeps(), (0,))
    return np.einsum("gdjk,gj->djk", rates, units.people / units.people.sum(axis=0))


def test_it_agrees_with_a_plain_gibbs_sampler():
    rng = np.random.default_rng(1)
    shares = rng.dirichlet([2, 1, 0.5], 10)
    counts = rng.multinomial(25, shares @ [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.3, 0.3, 0.4]])
    slow = np.einsum("dgjk,gj->djk", plain_gibbs(shares, counts, rng), shares / shares.sum(axis=0))
    quick = posterior(Units(shares, counts, shares), 5000, 2500)
    assert np.abs((quick.mean(axis=0) - slow.mean(axis=0)) / slow.std(axis=0)).max() < 0.12
    assert_allclose(quick.std(axis=0), slow.std(axis=0), rtol=0.07)


def test_intervals_are_calibrated_for_data_from_the_prior():
    rng, ranks = np.random.default_rng(0), []
    for _ in range(25):
        shares = rng.dirichlet([2, 1], 15)
        _, tables, counts = from_prior(shares, 500, rng)
        truth = tables.sum(axis=0) / shares.sum(axis=0)[:, None]
        ranks.append((posterior(Units(shares, counts, shares), 200, 50) < truth).mean(axis=0)[1])
    assert stats.kstest(np.array(ranks)[:, 0], "uniform").pvalue > 0.01
    assert 0.24 < np.std(ranks) < 0.34  # that of a uniform is 0.29
