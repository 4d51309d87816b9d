"""How the time of ecoinf.returns grows with the rows: python -m benchmarks.returns.

Times are in U, that of one 4000 × 4000 matrix product in the same run. Linear growth is 4.
"""

import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from ecoinf import returns

from .common import markdown

SIZES = 250_000, 1_000_000


def seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def cases(rows: int) -> dict[str, Callable[[], object]]:
    rng, at = np.random.default_rng(0), np.arange(rows)
    long = pd.DataFrame({"unit": at // 10, "option": at % 5, "votes": rng.integers(0, 500, rows)})
    long = long.astype({"unit": str, "option": str})
    left = pd.DataFrame(rng.integers(0, 500, (rows, 4)), columns=list("abcd"))
    left = left.assign(area=at // 200, key=[f"P-{number}" for number in at])
    right = left.assign(key=left["key"].mask(at % 50 == 0, left["key"] + "x"))
    right = right.sample(frac=1, random_state=0)
    respelled = right.assign(key=right["key"].str.replace("P-", "p 0"))
    return {
        "widen": lambda: returns.widen(long, "unit", "option", "votes"),
        "allocate": lambda: returns.allocate(left, at % 200 == 0, "area"),
        "match, 2% unmatched": lambda: returns.match(left, right, "key", "area"),
        "match, all respelled": lambda: returns.match(left, respelled, "key", "area"),
    }


def main() -> None:
    warnings.simplefilter("ignore")
    square = np.random.default_rng(0).random((4000, 4000))
    unit = seconds(lambda: square @ square)
    times = [{name: seconds(run) for name, run in cases(rows).items()} for rows in SIZES]
    small, large = (pd.Series(each) for each in times)
    table = pd.DataFrame({"a million rows (U)": large / unit, "growth": large / small})
    print(f"U = {unit:.2f} s\n\n{markdown(table.reset_index(names='case'), 1)}")


if __name__ == "__main__":
    main()
