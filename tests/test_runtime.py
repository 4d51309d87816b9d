import contextlib
import pickle
import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ecoinf
from ecoinf import _memory, _runtime
from ecoinf._core.regression import kronecker


@pytest.fixture
def model(monkeypatch):
    monkeypatch.setattr(kronecker, "MIN_CHUNK_ROWS", 100)
    monkeypatch.setattr(_memory, "CHUNK_CELLS", 100)
    drawn = ecoinf.simulate(600, 3, seed=0)
    return ecoinf.ei(drawn.formula, drawn.data)


def everything(model, n_jobs):
    results = model.fit(n_jobs=n_jobs)
    frames = (
        results,
        results.benchmark(),
        results.test_car(),
        results.car_power(0.2, replicates=30, permutations=0),
    )
    return np.concatenate(
        [f.summary_frame().select_dtypes(float).to_numpy().ravel() for f in frames]
    )


def test_any_number_of_workers_gives_the_same_numbers(model):
    serial = everything(model, 1)
    for n_jobs in (None, 2, 3):
        assert_allclose(everything(model, n_jobs), serial, rtol=1e-9)


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_backends_with_processes_give_the_same_numbers(backend, model):
    with joblib.parallel_config(backend=backend):
        spread = everything(model, 2)
    assert_allclose(spread, everything(model, 1), rtol=1e-9)


@contextlib.contextmanager
def dask_cluster(**options):
    distributed = pytest.importorskip("dask.distributed")
    options |= {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        yield client


def test_a_dask_cluster_gives_the_same_numbers(model):
    with dask_cluster() as client:
        spread = everything(model, -1)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(executed.values()) > 0
    assert_allclose(spread, everything(model, 1), rtol=1e-9)


def test_workers_get_their_covariates_once_and_one_may_be_lost(monkeypatch):
    monkeypatch.setattr(_memory, "MOST_HELD", 0)
    drawn = ecoinf.simulate(40_000, 2, covariates=2, seed=0)
    model = ecoinf.ei(drawn.formula.split("|")[0] + "| cos(z1, z2, k=100)", drawn.data)
    expected = model.fit().summary_frame()
    with dask_cluster() as client:
        from ecoinf import _cluster

        sent, send, on_cluster = [], _cluster._send, _cluster.on_cluster

        def lose_a_worker_midway(*arguments):
            results = on_cluster(*arguments)
            yield next(results)
            holdings = client.has_what()
            client.restart_workers([max(holdings, key=lambda worker: len(holdings[worker]))])
            monkeypatch.setattr(_cluster, "on_cluster", on_cluster)
            yield from results

        monkeypatch.setattr(_cluster, "_send", lambda *both: sent.append(both[1]) or send(*both))
        monkeypatch.setattr(_cluster, "on_cluster", lose_a_worker_midway)
        for _ in range(2):
            assert_frame_equal(model.fit(n_jobs=-1).summary_frame(), expected, rtol=1e-9)
    assert _cluster.on_cluster is on_cluster
    parts = [value for value in sent if isinstance(value, kronecker.Kronecker)]
    assert sum(part.units for part in parts) == 40_000
    assert len(pickle.dumps(parts)) < 8 * 40_000 * 100 / 10


def blas_threads():
    pools = threadpoolctl.threadpool_info()
    return max(pool["num_threads"] for pool in pools if pool["user_api"] == "blas")


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    with threadpoolctl.threadpool_limits(8):
        if blas_threads() != 8:
            pytest.skip("this BLAS has no threads to set")
        yield


def threads_seen(n_jobs):
    return _runtime.Runtime(n_jobs).over_rows(blas_threads, [()] * 4, 4, "")


@pytest.mark.parametrize(("n_jobs", "each"), [(None, 1), (1, 8), (2, 4), (16, 1)])
def test_workers_share_the_cores(n_jobs, each, eight_cores):
    assert set(threads_seen(n_jobs)) == {each}
    assert blas_threads() == 8


@pytest.mark.parametrize("n_jobs", [None, -2, 2])
def test_a_users_limit_is_never_raised(n_jobs, eight_cores):
    with threadpoolctl.threadpool_limits(1):
        assert set(threads_seen(n_jobs)) == {1}
        assert blas_threads() == 1


@pytest.mark.parametrize("n_jobs", [(2, 4), (2, None), (None, None)])
def test_overlapping_work_restores_the_limit(n_jobs, eight_cores):
    first, second = map(threads_seen, n_jobs)
    # The first to start is also the first to end, each step in a thread of its own.
    for step, work in ((next, first), (next, second), (list, first), (list, second)):
        thread = threading.Thread(target=step, args=(work,))
        thread.start()
        thread.join()
    assert blas_threads() == 8
    assert set(threads_seen(2)) == {4}


@pytest.mark.parametrize(
    ("progress", "terminal", "shown"),
    [(None, True, True), (None, False, False), (False, True, False), (True, False, True)],
)
def test_progress(progress, terminal, shown, model, monkeypatch, capsys):
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: terminal)
    model.fit(progress=progress)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(_runtime, "PROGRESS_DELAY", 0)
    model.fit(progress=progress)
    assert ("Cross-products" in capsys.readouterr().err) == shown


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_an_interrupted_fit_leaves_everything_usable(n_jobs, model, monkeypatch, eight_cores):
    expected, threads = model.fit().params, blas_threads()

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(kronecker, "_gram_blocks", interrupt)
        model.fit(n_jobs=n_jobs)
    assert blas_threads() == threads
    assert model.fit().params.equals(expected)


def test_import_leaves_heavy_packages_alone():
    heavy = (
        "statsmodels",
        "patsy",
        "matplotlib",
        "sklearn",
        "joblib",
        "tqdm",
        "daqp",
        "scipy.stats",
    )
    code = f"import sys, ecoinf; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
