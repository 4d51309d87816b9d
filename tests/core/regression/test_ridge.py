import warnings

import dense
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ecoinf
from ecoinf import _memory
from ecoinf._core.regression import kronecker, penalty, search, solvers
from ecoinf._runtime import SERIAL


def close(actual, expected, tolerance=1e-8):
    expected = np.asarray(expected)
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("m", "d", "p", "lam", "collinear", "solver"),
    [
        (200, 3, 5, 1.0, False, "CholeskySolver"),
        (600, 7, 60, 1.0, False, "CholeskySolver"),  # several strips, and tiles of group pairs
        (200, 3, 5, 0.0, False, "CholeskySolver"),
        (700, 2, 200, 2.0, False, "CholeskySolver"),
        (60, 3, 40, 1.0, False, "KernelSolver"),
        (300, 3, 150, 1e-2, False, "KernelSolver"),
        (200, 3, 5, 1e-4, True, "CholeskySolver"),
        (200, 3, 5, 1e-9, True, "OrthogonalSolver"),
        (60, 3, 40, 1e-4, True, "KernelSolver"),
        (60, 3, 40, 1e-6, True, "OrthogonalSolver"),
    ],
)
def test_agrees_with_dense_svd(m, d, p, lam, collinear, solver, weighted, monkeypatch):
    monkeypatch.setattr(kronecker, "MIN_CHUNK_ROWS", 37)
    monkeypatch.setattr(_memory, "CHUNK_CELLS", 100)
    y, x, z, n = dense.sample(1, m, d, p, outcomes=2)
    if collinear:
        z[:, 1], z[:, 2] = z[:, 0] + 1e-6 * z[:, 1], z[:, 3] + z[:, 4]
    w = n if weighted else None
    results = ecoinf.EI(y, x, z, total=n, weights=w).fit(penalty=lam)
    slow = dense.fit(y, x, z, n, w, lam)
    assert type(results._regression.ridge.solver).__name__ == solver
    close(results.params, slow.beta)
    close(results.riesz, slow.alpha)
    close(results.scores, slow.scores)
    close(results.group_means(), slow.eta.reshape(m, -1))
    close(results._regression.ridge.solver.leverage, slow.h)
    if slow.h.max() < 1 - 1e-5:  # otherwise the dense r / (1 - h) is itself rounding error
        close(results.cov_params(), dense.covariance(slow.hc3))


@pytest.mark.parametrize(
    ("m", "p", "lam"), [(80, 4, 0.5), (400, 90, 0.5), (30, 20, 3.0), (30, 20, 1e-7)]
)
def test_forms_are_those_of_the_inverse(m, p, lam):
    y, x, z, n = dense.sample(2, m, 3, p)
    fit = ecoinf.EI(y, x, z, weights=n).fit(penalty=lam)._regression
    design = fit.design
    rows = design.rows()
    inverse = np.linalg.inv(rows.T * design.weights @ rows + np.diag(lam * design.penalized))
    vertices = np.kron(np.eye(3), design.basis[7])
    root = fit.ridge.solver.inverse_root()
    whitened = root.transposed_times(vertices.T)
    close(whitened.T @ whitened, vertices @ inverse @ vertices.T, 1e-5)
    close(root.times(whitened), inverse @ vertices.T, 1e-5)
    close(fit.ridge.solver.all_forms()[7], vertices @ inverse @ vertices.T, 1e-5)


@pytest.mark.parametrize(("m", "p"), [(150, 6), (40, 30)])
def test_penalty_minimises_the_dense_leave_one_out_error(m, p):
    y, x, z, n = dense.sample(3, m, 3, p, outcomes=2)
    y[:, 1] *= 1000
    chosen = ecoinf.EI(y, x, z, weights=n).fit().penalty
    best = min(dense.fit(y, x, z, w=n, penalty=lam).loo for lam in np.logspace(-3, 5, 161))
    assert dense.fit(y, x, z, w=n, penalty=chosen).loo <= best * 1.0001


def test_sketched_search_is_within_a_thousandth_and_ignores_order(monkeypatch):
    y, x, z, _ = dense.sample(4, 1500, 3, 100)
    y += np.random.default_rng(0).normal(size=y.shape)
    exact = ecoinf.EI(y, x, z).fit().penalty
    monkeypatch.setattr(penalty, "EXACT_WIDTH", 0)
    sketched = ecoinf.EI(y, x, z).fit().penalty
    assert sketched != exact
    assert dense.fit(y, x, z, penalty=sketched).loo <= 1.001 * dense.fit(y, x, z, penalty=exact).loo
    assert ecoinf.EI(y[::-1], x[::-1, ::-1], z[::-1]).fit().penalty == pytest.approx(sketched)


@pytest.mark.parametrize("collinear", [False, True])
def test_trials_of_the_kernel_are_within_a_thousandth(collinear, monkeypatch):
    y, x, z, _ = dense.sample(4, 120, 3, 60)
    if collinear:  # the outcome follows a direction too faint for single precision
        z = z[:, :1] + 1e-3 * z
        y = 1e3 * (z[:, 1:2] - z[:, 2:3]) + 0.1 * y
    exact = ecoinf.EI(y, x, z).fit().penalty
    monkeypatch.setattr(penalty, "EXACT_UNITS", 0)
    monkeypatch.setattr(kronecker, "LARGE_KERNEL", 0)
    tried = ecoinf.EI(y, x, z).fit().penalty
    assert tried != exact
    assert dense.fit(y, x, z, penalty=tried).loo <= 1.001 * dense.fit(y, x, z, penalty=exact).loo


def test_a_sample_of_leverages_is_within_a_thousandth_and_ignores_order(monkeypatch):
    y, x, z, n = dense.sample(4, 6000, 3, 20, outcomes=2)
    z[:, :5] = np.exp(2.5 * z[:, :5])  # a few units have most of the leverage
    y += 3 * np.random.default_rng(0).normal(size=y.shape)
    exact = ecoinf.EI(y, x, z, weights=n).fit().penalty
    monkeypatch.setattr(penalty, "SAMPLE", 0)
    sizes, sample = [], penalty._sample
    monkeypatch.setattr(
        penalty, "_sample", lambda *a: sizes.append(len(sample(*a)[0])) or sample(*a)
    )
    sampled = ecoinf.EI(y, x, z, weights=n).fit().penalty
    assert sizes[0] < 2000 and sampled == pytest.approx(exact, rel=0.05)
    errors = [dense.fit(y, x, z, w=n, penalty=lam).loo for lam in (sampled, exact)]
    assert errors[0] <= 1.0001 * errors[1]
    turned = ecoinf.EI(y[::-1], x[::-1, ::-1], z[::-1], weights=n[::-1])
    assert turned.fit().penalty == pytest.approx(sampled)


def test_leverages_in_single_precision_keep_six_digits(monkeypatch):
    y, x, z, _ = dense.sample(8, 900, 3, 100)
    z[:3] *= 30
    exact = ecoinf.EI(y, x, z).fit(penalty=50)._regression.ridge.solver.leverage
    monkeypatch.setattr(solvers, "SINGLE_WIDTH", 0)
    single = ecoinf.EI(y, x, z).fit(penalty=50)._regression.ridge.solver.leverage
    assert exact.max() > 0.99 and (single != exact).any()
    assert_allclose([single, 1 - single], [exact, 1 - exact], rtol=1e-6)


@pytest.mark.parametrize("trouble", [None, "collinear", "tied to the shares", "leverage"])
def test_cross_products_are_in_single_precision_only_where_six_digits_stay(monkeypatch, trouble):
    generator = np.random.default_rng(3)
    x, z = generator.dirichlet(np.ones(4), 2000), generator.standard_normal((2000, 30))
    if trouble == "collinear":
        z[:, 0] = z[:, 1] + z[:, 0] / 1000
    elif trouble == "tied to the shares":
        z[:, 0] = x[:, 0] + z[:, 0] / 1000
    elif trouble == "leverage":
        z[0] *= 40
    y = x[:, 0] * z[:, 2] + generator.standard_normal(2000)
    monkeypatch.setattr(solvers, "SINGLE_WIDTH", 0)
    results, slow = ecoinf.EI(y, x, z).fit(penalty=0.01), dense.fit(y, x, z, penalty=0.01)
    ridge = results._regression.ridge
    assert np.array_equal(ridge.products, ridge.design.gram(SERIAL)) == bool(trouble)
    assert_allclose(results.params, slow.beta.ravel(), atol=1e-7)
    assert_allclose(results.bse, np.diag(dense.covariance(slow.hc3)) ** 0.5, rtol=1e-6)


def test_a_large_kernel_agrees_with_dense_svd():
    y, x, z, n = dense.sample(9, kronecker.LARGE_KERNEL + 1, 3, 410)
    results = ecoinf.EI(y, x, z, total=n).fit()
    slow = dense.fit(y, x, z, n, penalty=results.penalty)
    close(results.params, slow.beta)
    close(results.cov_params(), dense.covariance(slow.hc3))


def test_leave_one_out_representer_matches_refitting():
    y, x, z, n = dense.sample(5, 40, 2, 2)
    results = ecoinf.EI(y, x, z, total=n, weights=n).fit(penalty=2)
    design, u = results._regression.design, dense.fit(y, x, z, n).u
    rows, w, left_out = design.rows(), design.weights, []
    for g in range(40):
        kept = np.arange(40) != g
        gram = rows[kept].T * w[kept] @ rows[kept] + np.diag(2.0 * design.penalized)
        sums = [np.kron(np.eye(2)[j], u[kept, j] @ design.basis[kept]) for j in range(2)]
        left_out.append(w[g] * rows[g] @ np.linalg.solve(gram, np.transpose(sums)))
    close(results.diagnostics()["second_moment_loo"], np.mean(np.square(left_out), axis=0))


def test_no_covariates_is_least_squares():
    y, x, _, n = dense.sample(6, 100, 3, 1)
    for weights in (np.ones(100), n):
        results, ols = ecoinf.EI(y, x, total=n, weights=weights), sm.WLS(y, x, weights)
        close(results.fit().params, ols.fit().params, 1e-12)
        close(results.fit(cov_type="HC0").bse, ols.fit(cov_type="HC0").bse, 1e-10)
    close(ecoinf.EI(y, x).fit().bse, sm.OLS(y, x).fit(cov_type="HC3").bse, 1e-3)
    assert ecoinf.EI(y, x).fit().penalty == 0


@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 15), st.floats(0.01, 100))
def test_identities(seed, d, p, lam):
    y, x, z, n = dense.sample(seed, 30, d, p)
    model = ecoinf.EI(y, x, z, total=n, weights=n)
    results = model.fit(penalty=lam)
    alpha = results.riesz.to_numpy()
    close(alpha.T @ x / 30, np.eye(d))
    close(results.scores.mean(), results.params)
    close(results.params, (dense.fit(y, x, z, n, n, lam).ell * y).mean(axis=0))
    for method in ("plugin", "riesz"):
        other = model.fit(penalty=lam, method=method)
        close(other.params, (alpha * y).mean(axis=0))
        close(other.scores.mean(), other.params)


@pytest.mark.parametrize("p", [3, 40])
def test_zero_weights_leave_a_unit_in_the_estimand_only(p):
    y, x, z, n = dense.sample(7, 50, 2, p)
    w = np.arange(50) % 10 > 0
    results = ecoinf.EI(y, x, z, total=n, weights=w).fit(penalty=1)
    close(results.params, dense.fit(y, x, z, n, 1.0 * w, 1).beta)


def test_unpenalized_factor_is_fine_but_an_undetermined_fit_is_refused(precincts):
    formula = "ybar ~ x_white + x_black | county"
    free, nearly = (ecoinf.ei(formula, precincts).fit(penalty=lam) for lam in (0, 1e-7))
    close(free.params, nearly.params, 1e-6)
    precincts.loc[0, "county"] = "alone"
    with pytest.raises(ecoinf.DataError, match="does not determine"):
        ecoinf.ei(formula, precincts).fit(penalty=0)


@pytest.mark.parametrize("best", [-7.13, 0.07, 5.31])
def test_both_searches_land_on_a_known_minimum(best):
    grid = penalty._grid(np.ones(3))
    found = penalty._minimizer(grid, 1 + (np.log10(grid) - best) ** 2)
    assert np.log10(found) == pytest.approx(best, abs=0.002)
    assert search._refined(
        lambda power: 1 + (power - best) ** 2, round(best) + np.arange(-1.0, 2)
    ) == pytest.approx((1, best))


@pytest.mark.parametrize("best", [-2.4, 0.45, 2.3])
def test_the_scan_finds_a_minimum_between_powers_of_ten(best):
    def attempt(lam):
        return search.Trial(1000 - 900 / np.cosh(np.log10(lam) - best), 0, 1)

    assert attempt(search.search(attempt, 1, SERIAL)).error < 100 * 1.001


def test_probes_estimate_the_leverages_inflation_without_bias():
    _, x, z, _ = dense.sample(5, 60, 2, 14)
    y, generator = np.zeros((60, 1)), np.random.default_rng(0)
    design = ecoinf.EI(x[:, 0], x, z).fit(penalty=0)._regression.design
    inverse, ones = np.linalg.pinv(design.rows()), np.ones(60)
    found = []
    for table in generator.standard_normal((300, 60, 16)):
        solved = inverse @ np.hstack([y, table])
        found.append(search._sketched_errors(design, y, np.arange(60), ones, ones, table, solved))
    exact = (1 - np.diag(design.rows() @ inverse)) ** -2
    assert (np.mean(found, axis=0)[:, 1] / exact).mean() == pytest.approx(1, abs=0.04)


def test_a_wide_fit_with_zero_weights_agrees_with_dense_svd():
    y, x, z, n = dense.sample(1, 60, 3, 40)
    w = np.where(np.arange(60) < 4, 0, n)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecoinf.EcoinfWarning)
        results = ecoinf.EI(y, x, z, total=n, weights=w).fit(penalty=1.0)
    close(results.riesz, dense.fit(y, x, z, n, w, 1.0).alpha)
