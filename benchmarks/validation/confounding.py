"""The sensitivity analysis and the test of the assumption, where the truth is known."""

import numpy as np
import pandas as pd

import ecoinf

from ..common import markdown
from .harness import Run


def _withheld(m: int, seed: list[int]) -> tuple[ecoinf.Results, ecoinf.Results]:
    drawn = ecoinf.simulate(m, seed=seed, model_seed=2)
    short = ecoinf.ei("y ~ x1 + x2 | z2 + z3", drawn.data, total="n").fit()
    return ecoinf.ei(drawn.formula, drawn.data, total="n").fit(), short


def _covered(seed: int, strengths: list[tuple], truth: np.ndarray) -> list[dict]:
    short, row = _withheld(1000, [1, seed])[1], {}
    for group, strength in enumerate(strengths):
        bounds = short.sensitivity(*strength).summary_frame().iloc[group]
        row[group] = bounds["ci_lower"] <= truth[group] <= bounds["ci_upper"]
    return [row]


def sensitivity(run: Run) -> str:
    long, short = _withheld(run.replicates(1_000_000), [0])
    truth = ecoinf.simulate(1000, model_seed=2).population_truth.to_numpy()
    # The withheld covariate's true strength, straight from the definitions.
    gained = (long.fittedvalues - short.fittedvalues).to_numpy()
    strengths = []
    for group in long.riesz:
        extra = (long.riesz[group] - short.riesz[group]).to_numpy()
        shares = (
            gained.var() / short.resid.var(),
            (extra**2).mean() / (long.riesz[group] ** 2).mean(),
        )
        strengths.append((*shares, abs(np.corrcoef(gained, extra)[0, 1])))
    table = pd.DataFrame(strengths, columns=["r2_outcome", "r2_riesz", "rho"])
    table.insert(0, "group", list(long.riesz))
    table["actual bias"] = np.abs(short.params.to_numpy() - truth)
    table["bound"] = [
        short.sensitivity(*strength).summary_frame()["bias_bound"].iloc[group]
        for group, strength in enumerate(strengths)
    ]
    tasks = [(seed, strengths, truth) for seed in range(run.replicates(1000))]
    table["coverage of 95% bounds"] = run.collect(_covered, tasks).mean().to_numpy()
    return markdown(table, 4)


def _tests(m: int, seed: int) -> list[dict]:
    rng = np.random.default_rng([m, seed])
    drawn = ecoinf.simulate(m, r2_bz=0.2, size_spread=1, seed=rng)
    data, x = drawn.data, drawn.data["x1"]
    mean = 0.3 * x + 0.7 * (1 - x) + 0.1 * data["z1"] * x
    noise = rng.normal(size=m)
    cases = {
        "size: the paper's model": (data["y"], "z1 + z2 + z3"),
        "size: variance falls with unit size": (
            mean + 2 * noise / np.sqrt(data["n"]),
            "z1 + z2 + z3",
        ),
        "size: variance rises steeply with a share": (
            mean + (0.02 + 0.3 * x**2) * noise,
            "z1 + z2 + z3",
        ),
        "power: one covariate omitted (the paper's)": (data["y"], "z2 + z3"),
        "power: a group's mean rises 0.5 with its share": (data["y"] + 0.5 * x**2, "z1 + z2 + z3"),
    }
    rows = []
    for case, (y, covariates) in cases.items():
        formula = f"y ~ x1 + x2 | {covariates}"
        results = ecoinf.ei(formula, data.assign(y=y), total="n", outcome_range=None).fit()
        for name, count in (("permutation", 199), ("χ²", 0)):
            pvalue = results.test_car(permutations=count, seed=seed).pvalue.iloc[0]
            rows.append({"case": case, "column": f"m {m}, {name}", "rejected": pvalue <= 0.05})
    return rows


def car_test(run: Run) -> str:
    tasks = [(m, seed) for m in (100, 500, 1000) for seed in range(run.replicates(1000))]
    rows = run.collect(_tests, tasks)
    return markdown(rows.pivot_table("rejected", "case", "column", sort=False).reset_index())
