"""The constrained estimator's error, coverage and bias in simulations."""

import ecoinf

from ..common import markdown
from .harness import Run, judge, summarise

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


def simulations(run: Run) -> str:
    tasks = [
        (setting, m, model, replicates)
        for setting in SETTINGS
        for m, replicates in ((500, 50), (10_000, 10))
        for model in range(run.replicates(20))
    ]
    table = summarise(run.collect(_one_model, tasks), ["true shares", "m", "method"])
    return markdown(table.drop(columns="50%"), 4)
