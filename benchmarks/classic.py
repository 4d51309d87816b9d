"""King's and the R × C model beside R's: ``python -m benchmarks.classic [part ...]``.

The parts are ``king``, ``rxc``, ``large`` (times in U), ``scaling``, ``r`` (needs ei and eiPack)
and ``slow`` (King's standard deviations by plain Metropolis). ECOINF_DATA must be set.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import ecoinf
from ecoinf._core.models.king import King, draw_rates
from ecoinf._core.models.rxc.posterior import Run, Units
from ecoinf._core.sampling.convergence import Convergence
from ecoinf._runtime import SERIAL

from .common import data_folder, markdown, read
from .speed import unit

SENC = "dem + rep + non ~ white + black + natam"
R_CODE = {
    "ei": """
        d <- read.csv(file.path(folder, "literacy_1910.csv"))
        seconds <- system.time(fit <- ei::ei(Y ~ X, total = "N", data = d))[["elapsed"]]
        draws <- ei::eiread(fit, "aggs")""",
    "eiPack": """
        d <- read.csv(file.path(folder, "senc.csv"))
        f <- cbind(dem, rep, non) ~ cbind(white, black, natam)
        tuned <- eiPack::tuneMD(f, data = d, ntunes = 5, totaldraws = 1000)
        seconds <- system.time(fit <- eiPack::ei.MD.bayes(
            f, data = d, tune.list = tuned, sample = 1000, thin = 30, burnin = 5000))[["elapsed"]]
        draws <- fit$draws$Cell.counts""",
}


def south_carolina() -> pd.DataFrame:
    data = read("south_carolina.csv").query("total_gov <= total_vap")
    return data.eval("no_vote = total_vap - total_gov").eval("other = hisp + race_other")


def timed(name: str, model: ecoinf.EI, method: str) -> dict:
    before, start = unit(), time.perf_counter()
    res = model.fit(method=method)
    seconds = time.perf_counter() - start
    effective = round(res.diagnostics()["ess_bulk"].min())
    return {"case": name, "seconds": seconds, "U": seconds / before, "effective draws": effective}


def king() -> Iterator[dict]:
    literacy = ecoinf.ei("Y ~ X", read("literacy_1910.csv"), total="N")
    literacy.fit(method="king", draws=100)  # for the imports
    yield timed("King, literacy", literacy, "king")
    formula = "R_mcmaster + D_smith + other_gov + no_vote ~ white + black + hisp + race_other"
    yield timed("King, 4 × 4", ecoinf.ei(formula, south_carolina(), total="total_vap"), "king")


def rxc() -> Iterator[dict]:
    senc = read("senc.csv")
    ecoinf.ei(SENC, senc[::20], total="total").fit(method="rxc", draws=100)  # to compile
    yield timed("R × C, senc", ecoinf.ei(SENC, senc, total="total"), "rxc")


def large() -> Iterator[dict]:
    data = south_carolina().eval("neither = total_vap - R_mcmaster - D_smith")
    outcomes, groups = ["R_mcmaster", "D_smith", "neither"], ["white", "black", "other"]
    yield timed("R × C, 3 × 3", ecoinf.EI(data[outcomes], data[groups]), "rxc")


def scaling() -> Iterator[dict]:
    data = south_carolina().eval("neither = total_vap - R_mcmaster - D_smith")
    for copies in (1, 10):
        people = np.tile(data[["white", "black", "other"]].to_numpy(float), (copies, 1))
        counts = np.tile(data[["R_mcmaster", "D_smith", "neither"]].to_numpy(int), (copies, 1))
        shares = people / people.sum(axis=1, keepdims=True)
        run = Run(Units(*map(np.ascontiguousarray, (shares, counts, people))), (0,), SERIAL)
        list(run._run(20, 0.3))
        tracemalloc.start()
        start = time.process_time()
        list(run._run(20, 0.3))
        each = 1000 * (time.process_time() - start) / 20 / len(run.chains)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield {"units": len(counts), "ms a sweep": each, "MB": peak}


def r() -> Iterator[dict]:
    for package, code in R_CODE.items():
        with tempfile.TemporaryDirectory() as scratch:
            start = "folder <- commandArgs(TRUE)[1]; set.seed(1); suppressMessages(library(ei))"
            end = 'write.csv(cbind(seconds, as.matrix(draws)), "draws.csv", row.names = FALSE)'
            Path(scratch, "run.R").write_text("\n".join([start, code, end]))
            command = ["Rscript", "run.R", str(data_folder().resolve())]
            subprocess.run(command, cwd=scratch, check=True, capture_output=True)
            draws = pd.read_csv(Path(scratch, "draws.csv"))
        seconds = draws.pop("seconds")[0]
        effective = Convergence.of(draws.to_numpy()[:, None]).ess_bulk.min()
        yield {"package": package, "seconds": seconds, "draws": len(draws), "effective": effective}


def slow() -> Iterator[dict]:
    senc, state, census = read("senc.csv"), south_carolina(), read("literacy_1910.csv")
    south = read("truth/south_registration__race__registration.csv")
    registered = south.filter(regex="^t_.*__regist").sum(axis=1)
    problems = {
        "senc": (senc["black"], senc["dem"], senc["total"]),
        "registration": (south["n_black"], registered, south["n_black"] + south["n_white"]),
        "South Carolina": (state["black"], state["D_smith"], state["total_vap"]),
        "literacy": (census["X"] * census["N"], census["Y"] * census["N"], census["N"]),
    }
    rng = np.random.default_rng(0)
    for name, counts in problems.items():
        group, outcome, total = np.array(counts, dtype=float)
        model, row = King(group / total, outcome / total), {"problem": name}
        quick = model.sample(1000, 800, rng)
        for sampler, phi in (("ours", quick), ("Metropolis", _metropolis(model, quick, rng))):
            rates = draw_rates(phi, model.x, model.y, rng.random((len(phi), len(total))))[0]
            draws = rates @ group / group.sum()
            row |= {f"{sampler} mean": draws.mean(), f"{sampler} sd": draws.std()}
        yield row


def _metropolis(model: King, quick: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Twenty random walks in φ from one point. The quick draws only shape the steps."""
    phi, kept = np.tile(np.median(quick, axis=0), (20, 1)), []
    current = model.log_posterior(phi)
    for step in range(5000):
        proposed = phi + rng.multivariate_normal(np.zeros(5), np.cov(quick.T), 20) * rng.random(
            (20, 1)
        )
        allowed = proposed[:, 2:4].min(axis=1) > np.log(model.resolution)
        density = np.where(allowed, model.log_posterior(proposed), -np.inf)
        moves = np.log(rng.random(20)) < density - current
        phi, current = np.where(moves[:, None], proposed, phi), np.where(moves, density, current)
        if step >= 1000 and step % 20 == 0:
            kept.append(phi)
    return np.vstack(kept)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (king, rxc, large, scaling, r, slow)}
    for name in sys.argv[1:] or parts:
        print(markdown(pd.DataFrame(parts[name]()), 4), end="\n\n", flush=True)
