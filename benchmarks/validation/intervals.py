"""Coverage of the default intervals where it is hardest: unequal sizes, rich bases, clusters."""

import numpy as np
import pandas as pd

import ecoinf

from ..common import markdown
from .harness import Run, judge, summarize

# units, groups, covariates, standard deviation of log size, cosine terms
DESIGNS = [
    (100, 2, 3, 0, 0),
    (100, 2, 3, 1, 0),
    (100, 2, 3, 1.5, 0),
    (100, 5, 3, 1, 0),
    (500, 2, 3, 1.5, 0),
    (500, 10, 10, 0, 0),
    (500, 2, 2, 0, 20),
    (1000, 3, 3, 1.5, 30),
    (1000, 10, 3, 1, 0),
]
MODELS = 10


def _one_model(design: tuple, model: int, replicates: int) -> list[dict]:
    m, d, p, spread, k = design
    large = ecoinf.simulate(300_000, d, p, seed=[1, model], model_seed=model)
    shares, inside = large.data[large.local.columns], large.data["z1"] > 0
    truth = np.average(large.local, axis=0, weights=shares)
    subset_truth = np.average(large.local[inside], axis=0, weights=shares[inside])
    rows = []
    for seed in range(replicates):
        drawn = ecoinf.simulate(
            m, d, p, size_spread=spread, seed=[2, model, seed], model_seed=model
        )
        formula, _, linear = drawn.formula.partition("|")
        basis = f"cos({linear.replace('+', ',')}, k={k})" if k else linear
        results = ecoinf.ei(f"{formula} | {basis}", drawn.data, total="n").fit()
        name = {"design": f"m {m}, d {d}, p {p}, size spread {spread}" + f", cos k={k}" * (k > 0)}
        rows += [
            {**name, "of": "means", **judge(results, truth)},
            {**name, "of": "contrast", **judge(results.contrast("x1 - x2"), truth[0] - truth[1])},
            {**name, "of": "subset", **judge(results.subset(drawn.data["z1"] > 0), subset_truth)},
        ]
    return rows


def _clustered(clusters: int, seed: int) -> list[dict]:
    """Shares and group means both have a component common to a cluster of ten units."""
    rng = np.random.default_rng([3, seed])
    area = np.repeat(np.arange(clusters), 10)

    def grouped(*shape: int) -> np.ndarray:
        return rng.normal(size=(clusters, *shape))[area] + rng.normal(size=(len(area), *shape))

    z, truth = grouped(), np.array([3.0, 5.0])
    x = 1 / (1 + np.exp(-grouped()))
    b = truth + 0.5 * z[:, None] + grouped(2)
    data = pd.DataFrame({"y": x * b[:, 0] + (1 - x) * b[:, 1], "x": x, "z": z, "area": area})
    model = ecoinf.ei("y ~ x | z", data)
    return [
        {"design": f"{clusters} clusters of 10, {name}", "of": "means", **judge(results, truth)}
        for name, results in (("clustered", model.fit(cluster="area")), ("HC3", model.fit()))
    ]


def coverage(run: Run) -> str:
    tasks = [(design, model, run.replicates(100)) for design in DESIGNS for model in range(MODELS)]
    clustered = [(count, seed) for count in (30, 100) for seed in range(run.replicates(1000))]
    rows = pd.concat([run.collect(_one_model, tasks), run.collect(_clustered, clustered)])
    table = summarize(rows, ["design", "of"])
    table["coverage"] = [f"{a:.3f} / {b:.3f}" for a, b in zip(table["50%"], table["95%"])]
    wide = table.pivot_table("coverage", "design", "of", "first", sort=False).fillna("")
    return markdown(wide.reset_index())
