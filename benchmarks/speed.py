"""Print times and memory: ``python -m benchmarks.speed [--full] [--dense] [case ...]``.

Each case runs in a process of its own, and is timed in units U of one 4000 × 4000 matrix product
just before and after it, since the same machine varies from minute to minute.
"""

import argparse
import compileall
import json
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import ecoinf

from .cases import CASES
from .common import data_folder, markdown


def seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def unit() -> float:
    """In another process, so that its matrices do not count toward the case's memory."""
    code = (
        "import timeit, numpy as np; a = np.random.rand(4000, 4000); b = a.copy(); a[:200] @ a;"
        "print(timeit.timeit(lambda: np.matmul(a, a, out=b), number=1))"
    )
    return float(subprocess.check_output([sys.executable, "-c", code]))


def measure(name: str, dense: bool) -> dict[str, float]:
    case = CASES[name]
    work = case.prepare()
    if case.repeats > 2:
        work.run()  # pays for the imports
    before = unit()
    found = {"seconds": seconds(work.run, case.repeats)}
    found["unit"] = (before + unit()) / 2
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    found["peak"] = kilobytes * (1 if sys.platform == "darwin" else 1024) / 1e9
    if work.rival:
        turns = [(seconds(work.run, 1), seconds(work.rival, 1)) for _ in range(case.repeats)]
        found["rival"] = statistics.median(ours / theirs for ours, theirs in turns)
    if work.dense and dense:
        found["dense"] = seconds(work.dense, case.repeats if work.rival else 1)
    return found


def import_ratio() -> float:
    # pip compiles what it installs, formulaic included; a clone may have no bytecode.
    compileall.compile_dir(Path(ecoinf.__file__).parent, quiet=1)

    def cost(module: str) -> float:
        code = (
            f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
        )
        return float(subprocess.check_output([sys.executable, "-c", code]))

    ours, theirs = np.median([(cost("ecoinf"), cost("formulaic")) for _ in range(21)], axis=0)
    return float(ours / theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of: {', '.join(CASES)}")
    parser.add_argument("--full", action="store_true", help="add the slowest case")
    parser.add_argument("--dense", action="store_true", help="also time a plain dense SVD")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        print(json.dumps(measure(options.cases[0], options.dense)))
        return
    rows = []
    for name in options.cases or [n for n, case in CASES.items() if options.full or not case.slow]:
        if name.startswith("election") and data_folder() is None:
            print(f"Skipping {name}: ECOINF_DATA is not set.", file=sys.stderr)
            continue
        command = [sys.executable, "-m", "benchmarks.speed", "--child", name]
        found = json.loads(subprocess.check_output(command + ["--dense"] * options.dense))
        print(name, found, file=sys.stderr)
        time_taken = f"{found['seconds'] / found['unit']:.3g} U"
        if "rival" in found:
            time_taken += f" ({found['rival']:.2f} × smf.ols)"
        rows.append(
            {
                "Work": CASES[name].label,
                "Time": time_taken,
                "Seconds": f"{found['seconds']:.3g}",
                "Peak GB": f"{found['peak']:.2f}",
            }
        )
        if options.dense:
            rows[-1]["Dense SVD"] = (
                f"{found['dense'] / found['unit']:.3g} U" if "dense" in found else ""
            )
    print(markdown(pd.DataFrame(rows)))
    if not options.cases:
        print(f"\n`import ecoinf` takes {import_ratio():.2f} times as long as `import formulaic`.")


if __name__ == "__main__":
    main()
