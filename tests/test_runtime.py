import subprocess
import sys

import joblib
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose

import ecoinf
from ecoinf import _runtime
from ecoinf._core import kronecker


@pytest.fixture
def model(monkeypatch):
    monkeypatch.setattr(kronecker, "MIN_CHUNK_ROWS", 100)
    monkeypatch.setattr(kronecker, "CHUNK_CELLS", 100)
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


def test_a_dask_cluster_gives_the_same_numbers(model):
    distributed = pytest.importorskip("dask.distributed")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        spread = everything(model, -1)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(executed.values()) > 0
    assert_allclose(spread, everything(model, 1), rtol=1e-9)


def blas_threads():
    pools = threadpoolctl.threadpool_info()
    return max(pool["num_threads"] for pool in pools if pool["user_api"] == "blas")


def test_workers_share_the_cores():
    before = blas_threads()
    assert set(_runtime.Runtime(-1).map(blas_threads, [()] * 4, 4, "")) == {1}
    assert blas_threads() == before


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
def test_an_interrupted_fit_leaves_everything_usable(n_jobs, model, monkeypatch):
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
