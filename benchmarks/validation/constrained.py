"""The constrained estimator's error, coverage and bias in simulations."""

import numpy as np
import pandas as pd

import ecoinf

from ..common import markdown
from .harness import Run, judge, summarize

SETTINGS = {
    "means 0.3 and 0.7": {},
    "means 0.05 and 0.9": {"means": [0.05, 0.9]},
    "means 0.03 and 0.97, little spread": {"means": [0.03, 0.97], "cov": 0.0005},
    "5 groups, 0.3 to 0.7": {"groups": 5},
}


def _one_model(setting: str, m: int, model: int, replicates: int) -> list[dict]:
    options = {**SETTINGS[setting], "model_seed": model}
    truth, rows = ecoinf.simulate(m, **options).population_truth, []
    for seed in range(replicates):
        drawn = ecoinf.simulate(m, seed=[m, model, seed], **options)
        prepared = ecoinf.ei(drawn.formula, drawn.data, total="n")
        for method in ("dml", "constrained"):
            results = prepared.fit(method=method)
            errors = (results.params - drawn.truth).iloc[[0, -1]]
            biases = dict(zip(("bias, first group", "bias, last group"), errors))
            rows.append(
                {
                    "true shares": setting,
                    "m": m,
                    "method": method,
                    **judge(results, truth),
                    **biases,
                }
            )
    return rows


def _minority(m: int, seed: int) -> list[dict]:
    """A group of about 11% whose true share is 0.03, with 50 areas as a factor."""
    rng = np.random.default_rng([m, seed])
    share, area = rng.beta(1.5, 12, m), rng.integers(50, size=m)
    majority = 1 / (1 + np.exp(-0.5 * rng.normal(size=50)[area] - 0.3 * rng.normal(size=m)))
    y = majority * (1 - share) + rng.beta(3, 97, m) * share
    prepared = ecoinf.ei("y ~ share | C(area)", {"y": y, "share": share, "area": area})
    rows = []
    for method in ("dml", "constrained"):
        estimate = prepared.fit(method=method).contrast("share")
        name = {"true shares": "small group at 0.03, 50 areas", "m": m, "method": method}
        rows.append(
            {**name, **judge(estimate, 0.03), "bias, first group": estimate.params.iloc[0] - 0.03}
        )
    return rows


def simulations(run: Run) -> str:
    tasks = [
        (setting, m, model, replicates)
        for setting in SETTINGS
        for m, replicates in ((500, 50), (10_000, 10))
        for model in range(run.replicates(20))
    ]
    small = [
        (m, seed) for m, n in ((500, 1000), (10_000, 200)) for seed in range(run.replicates(n))
    ]
    rows = pd.concat([run.collect(_one_model, tasks), run.collect(_minority, small)])
    table = summarize(rows, ["true shares", "m", "method"])
    return markdown(table.drop(columns="50%"), 4)
