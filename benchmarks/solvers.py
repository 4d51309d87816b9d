"""Why the bounded fit uses DAQP: ``python -m benchmarks.solvers``.

Times four solvers on the last and largest quadratic program of the bounded 1968 election fit.
It needs ``pip install qpsolvers piqp clarabel highspy``.
"""

from unittest import mock

import daqp
import numpy as np
import pandas as pd
import qpsolvers
from scipy import sparse

import ecoinf

from .common import ELECTION, markdown, read
from .speed import seconds


def main() -> None:
    with mock.patch("daqp.solve", wraps=daqp.solve) as solve:
        ecoinf.ei(ELECTION, read("elec_1968.csv")).fit(bounded=True)
    hessian, linear, rows, _, lower = solve.call_args.args
    table = []
    for name in ("daqp", "piqp", "clarabel", "highs"):
        form = sparse.csc_matrix if name in ("clarabel", "highs") else np.asarray
        problem = (form(hessian), linear, form(-rows), -lower)

        def run(problem: tuple = problem, name: str = name) -> np.ndarray:
            return qpsolvers.solve_qp(*problem, solver=name)

        solution = run()
        broken = "failed" if solution is None else f"{max(0, (lower - rows @ solution).max()):.0e}"
        table.append({"Solver": name, "Time": seconds(run, 5), "Worst violation": broken})
    frame = pd.DataFrame(table)
    print(f"{rows.shape[1]} variables, {rows.shape[0]} constraints; time relative to DAQP\n")
    print(markdown(frame.assign(Time=frame["Time"] / frame["Time"][0]), 1))


if __name__ == "__main__":
    main()
