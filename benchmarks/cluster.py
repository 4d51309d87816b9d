"""A fit on a local Dask cluster that is too small for its basis: ``python -m benchmarks.cluster``.

It fits again while one worker is killed, and compares both fits with one made without the cluster.
"""

import os
import signal
import threading
import time

import joblib
import numpy as np
from dask.distributed import Client, LocalCluster

import ecoinf

from .cases import synthetic

UNITS, TERMS, WORKER_BYTES = 600_000, 200, 400e6


def kill_a_busy_worker(client: Client) -> None:
    while not (busy := [worker for worker, tasks in client.processing().items() if len(tasks) > 4]):
        time.sleep(0.05)
    os.kill(client.run(os.getpid, workers=busy[:1])[busy[0]], signal.SIGKILL)


def main() -> None:
    data, start = synthetic(UNITS, 3, 3)
    model = ecoinf.ei(start + f"cos(z0, z1, z2, k={TERMS})", data, total="n")
    alone = model.fit()

    def compare(label: str) -> None:
        results = model.fit(n_jobs=-1)
        gap = np.abs(np.r_[results.params / alone.params, results.bse / alone.bse] - 1).max()
        print(f"{label}: estimates and errors differ by at most {gap:.0e}, relatively.")

    print(f"The basis is {8 * UNITS * TERMS / 1e6:.0f} MB; a worker has {WORKER_BYTES / 1e6:.0f}.")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=WORKER_BYTES, **local) as pool,
        Client(pool) as client,
        joblib.parallel_config(backend="dask"),
    ):
        workers = set(client.nthreads())
        compare("On two workers")
        assert set(client.nthreads()) == workers, "a worker ran out of memory"
        killer = threading.Thread(target=kill_a_busy_worker, args=(client,), daemon=True)
        killer.start()
        compare("With one killed midway")
        assert not workers <= set(client.nthreads()), "no worker was killed"


if __name__ == "__main__":
    main()
