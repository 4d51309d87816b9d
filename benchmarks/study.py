"""A whole study on New Mexico's returns: ``python -m benchmarks.study``.

Times are in U, the time of one 4000 × 4000 matrix product in the same run.
"""

import time
import warnings

import numpy as np
import pandas as pd

import ecoinf

from .common import markdown, read

METHODS = ["calibrated", "goodman", "homogeneous"]


def unit() -> float:
    matrix, times = np.random.default_rng(0).random((4000, 4000)), []
    for _ in range(3):
        start = time.perf_counter()
        matrix @ matrix
        times.append(time.perf_counter() - start)
    return min(times)


def seconds(data: pd.DataFrame, copies: int, n_jobs: int | None) -> float:
    races = dict.fromkeys(name[:6] for name in data.filter(regex="_dem_"))
    contests = {
        f"{race} {copy}": " + ".join(data.filter(like=race)) + " ~ vap_hisp + vap_white + vap_aian"
        for copy in range(copies)
        for race in races
    }
    start = time.perf_counter()
    options = {"total": "vap", "remainder": "no_vote", "excess": "expand", "n_jobs": n_jobs}
    ecoinf.study(contests, data, METHODS, progress=False, **options)
    return time.perf_counter() - start


def main() -> None:
    warnings.simplefilter("ignore", ecoinf.EcoinfWarning)
    data, u = read("returns/new_mexico.csv"), unit()
    cases = [("first call", 1, None), ("again", 1, None), ("again", 5, None)]
    cases += [("first call", 1, -1), ("again", 5, -1)]
    rows = [(8 * n, str(jobs), run, seconds(data, n, jobs) / u) for run, n, jobs in cases]
    print(f"U = {u:.2f} s")
    print(markdown(pd.DataFrame(rows, columns=["contests", "n_jobs", "run", "time in U"]), 1))


if __name__ == "__main__":
    main()
