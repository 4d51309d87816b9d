"""The basis built chunk by chunk, and sparse factors, against the dense implementation."""

import tracemalloc

import dense
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ecoinf
from ecoinf import _memory
from ecoinf._core.debiasing import sandwich
from ecoinf._core.regression import chunked, kronecker
from ecoinf._design.formula.bases.cosine import cosine_columns, ordered_terms


def frame(units, seed=0, levels=9):
    y, x, z, n = dense.sample(seed, units, 3, 3)
    data = pd.DataFrame(np.column_stack([1 / (1 + np.exp(-y)), x, z, n]), columns=list("yabcuvwn"))
    return data.assign(area=[f"A{at % levels}" for at in range(units)])


def never_hold(monkeypatch):
    monkeypatch.setattr(_memory, "MOST_HELD", 0)
    monkeypatch.setattr(chunked, "MANY_LEVELS", 5)
    monkeypatch.setattr(_memory, "CHUNK_CELLS", 100)
    monkeypatch.setattr(kronecker, "MIN_CHUNK_ROWS", 70)


@pytest.mark.parametrize(
    ("units", "penalty", "solver"),
    [(900, 0.5, "CholeskySolver"), (50, 0.5, "KernelSolver"), (900, 1e-7, "OrthogonalSolver")],
)
def test_sparse_factors_agree_with_dense_svd(units, penalty, solver, monkeypatch):
    never_hold(monkeypatch)
    data = frame(units)
    data.loc[data.area == "A3", "v"] = 0  # so one column of the interaction is dropped
    formula = "y ~ a + b + c | area + u + area:v + np.exp(w)"
    results = ecoinf.ei(formula, data, total="n", weights="n").fit(penalty=penalty)
    assert results.model._data.design.basis.is_sparse
    assert type(results._regression.ridge.solver).__name__ == solver
    levels = pd.get_dummies(data.area).to_numpy(float)
    z = np.column_stack([levels, data.u, levels * data[["v"]].to_numpy(), np.exp(data.w)])
    y, x, n = (data[columns].to_numpy() for columns in ("y", list("abc"), "n"))
    slow = dense.fit(y, x, z, n, n, penalty)
    assert_allclose(results.params, slow.beta, rtol=1e-7)
    assert_allclose(results._regression.ridge.solver.leverage, slow.h, rtol=1e-7)
    assert_allclose(results.cov_params(), dense.covariance(slow.hc3), rtol=1e-6)


def analyses(data, covariates):
    model = ecoinf.ei(f"y ~ a + b + c | {covariates}", data, total="n")
    results = model.fit()
    return [
        results,
        results.by("area"),
        results.by(np.arange(len(data)) % 60),
        results.subset(data.u > 0),
        results.local(),
        results.local(cov="paper"),
        results.benchmark(),
        results.test_car(),
        model.fit(bounded=True),
        model.fit(method="constrained"),
    ]


@pytest.mark.parametrize("covariates", ["cos(u, v, k=12) + te(v, w, df=4)", "area + area:u + w"])
def test_analyses_do_not_depend_on_whether_the_basis_is_held(covariates, monkeypatch):
    data = frame(900)
    held = analyses(data, covariates)
    never_hold(monkeypatch)
    built = analyses(data, covariates)
    assert isinstance(built[0].model._data.design.basis, chunked.ChunkedBasis)
    for ours, theirs in zip(built, held):
        frames = ours.summary_frame(), theirs.summary_frame()
        pd.testing.assert_frame_equal(*frames, rtol=1e-6, atol=1e-8)


def test_memory_does_not_follow_the_basis(monkeypatch):
    monkeypatch.setattr(_memory, "MOST_HELD", 0)
    data = frame(100_000).eval("a = a + c")
    tracemalloc.start()
    results = ecoinf.ei("y ~ a + b | cos(u, v, w, k=150)", data).fit(penalty=1)
    results.by("area").summary_frame(), results.local().summary_frame()
    results.benchmark("u").summary_frame()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 100_000 * 150


def test_large_and_small_areas_get_the_errors_of_their_influence_values(monkeypatch):
    never_hold(monkeypatch)
    data = frame(900).eval("other = y * y")
    results = ecoinf.ei("y + other ~ a + b + c | area + u", data, total="n").fit()
    labels = np.minimum(np.arange(900) // 2, 40)
    for cells in (100, 10**4, 10**7):
        monkeypatch.setattr(sandwich, "CHUNK_CELLS", cells)
        areas = results.by(labels)
        assert sandwich.is_quicker(results._regression, areas._functionals.regions)
        assert_allclose(areas.bse**2, np.diag(areas.cov_params()), rtol=1e-8)


def test_a_wide_bounded_fit_with_a_tiny_penalty_stays_in_range():
    data = frame(80).eval("y = y**6")
    results = ecoinf.ei("y ~ a + b + c | cos(u, v, k=60)", data).fit(penalty=2e-5, bounded=True)
    assert type(results._regression.ridge.solver).__name__ == "KernelSolver"
    assert results.group_means().min().min() == pytest.approx(0, abs=1e-9)


def test_the_size_check_allows_for_a_basis_that_is_not_held(monkeypatch):
    monkeypatch.setenv(_memory.VARIABLE, "4")
    _memory.check_size(5_000_000, 3, 201, "cos", 200, chunked=True)
    for units, terms, is_chunked in [(5e6, 201, False), (5e7, 201, True), (5e6, 5001, True)]:
        with pytest.raises(ecoinf.DataError, match="GB of memory"):
            _memory.check_size(int(units), 3, terms, "cos", terms, chunked=is_chunked)


def test_local_estimates_that_would_not_fit_are_refused(monkeypatch):
    results = ecoinf.ei("y ~ a + b + c | u", frame(900)).fit()
    monkeypatch.setenv(_memory.VARIABLE, "0.0001")
    with pytest.raises(ecoinf.DataError, match=r"local\(\) needs about"):
        results.local()


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 600))
def test_the_recurrence_gives_the_cosines(seed, variables, count):
    positions = np.random.default_rng(seed).random((variables, 6))
    positions[:, :3] = 0, 1, 1e-7
    terms = ordered_terms([1000] * variables, count, range(variables))
    direct = [
        np.prod([np.sqrt(2) * np.cos(np.pi * (j - 1) * positions[v]) for v, j in term], axis=0)
        for term in terms
    ]
    assert_allclose(cosine_columns(list(positions), terms, 6).T, direct, atol=1e-9)
