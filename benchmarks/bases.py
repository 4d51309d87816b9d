"""The formula's bases, compared: ``python -m benchmarks.bases [step] [study] [corpus]``.

``step`` is the share of the bias left by linear terms that a basis removes, when the confounder is
a step in two of five covariates. ``study`` is the paper's third study, of local estimates.
``corpus`` is real problems with known answers, and needs ECOINF_DATA.
"""

import itertools
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import ecoinf

from .common import markdown

STEPS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "corner": lambda z: (z[:, 0] > 0) & (z[:, 1] > 0),
    "off-center": lambda z: (z[:, 2] > 0.5) & (z[:, 4] < 0.3),
    "checkered": lambda z: (z[:, 1] > 0) ^ (z[:, 3] > 0),
}


def terms(numbers: list[str], k: int, seed: int = 0) -> dict[str, str]:
    """Each basis with at most about k columns. Tensor products take variables in pairs."""
    listed, linear = ", ".join(numbers), " + ".join(numbers)
    pairs = [", ".join(pair) for pair in itertools.combinations(numbers, 2)]
    if not pairs or 16 * len(pairs) > k:
        pairs, side = numbers, int(np.clip(k // len(numbers), 4, 8))
    else:
        side = min(int(np.sqrt(k / len(pairs))), 8)
    return {
        "linear": linear,
        "poly": " + ".join(f"poly({pair}, degree={min(side - 1, 3)})" for pair in pairs),
        "te": " + ".join(f"te({pair}, df={side})" for pair in pairs),
        "cos": f"cos({listed}, k={k})",
        "trees": f"trees({listed}, k={k}, seed={seed})",
        "fourier": f"fourier({listed}, k={k}, seed={seed})",
    }


def stepped(shape: str, m: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Data in which the step moves both the shares and the groups' means, and the true means."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((m, 5))
    step = STEPS[shape](z).astype(float)
    x = 1 / (1 + np.exp(0.6 - 1.5 * step - rng.normal(0, 0.8, m)))
    means = [0.3, 0.55] + 0.2 * step[:, None] + rng.normal(0, 0.05, (m, 2))
    shares = np.column_stack([x, 1 - x])
    data = pd.DataFrame(z).add_prefix("z").assign(x=x, y=(shares * means).sum(axis=1))
    return data, np.average(means, axis=0, weights=shares)


def step(replicates: int = 10, m: int = 2000) -> pd.DataFrame:
    errors = []
    for shape, seed in itertools.product(STEPS, range(replicates)):
        data, truth = stepped(shape, m, seed)
        for basis, written in terms([f"z{at}" for at in range(5)], 400, seed).items():
            estimate = ecoinf.ei(f"y ~ x | {written}", data).fit().params
            errors.append((basis, shape, np.diff(estimate - truth)[0]))
    frame = pd.DataFrame(errors, columns=["basis", "shape", "error"])
    bias = frame.groupby(["basis", "shape"], sort=False)["error"].mean().abs().unstack()
    return 1 - bias / bias.loc["linear"]


def study(replicates: int = 5, m: int = 1000) -> pd.DataFrame:
    """The truth is linear here, so this shows what a needless basis costs."""
    found = []
    for d, p, seed in itertools.product((2, 5), (1, 3, 10), range(replicates)):
        drawn = ecoinf.simulate(m, d, p, r2_xz=0.5, r2_bz=0.2, seed=[d, p, seed])
        head, linear = drawn.formula.split(" | ")
        true = drawn.local.to_numpy().ravel()
        for basis, written in terms(linear.split(" + "), 100, seed).items():
            results = ecoinf.ei(f"{head} | {written}", drawn.data, total="n").fit()
            local = results.local().summary_frame()
            inside = (local["ci_lower"] <= true + 1e-9) & (true - 1e-9 <= local["ci_upper"])
            overall = ((results.params - drawn.truth) ** 2).mean()
            found.append((basis, overall, ((local["estimate"] - true) ** 2).mean(), inside.mean()))
    frame = pd.DataFrame(found, columns=["basis", "RMSE", "local RMSE", "local coverage"])
    return frame.groupby("basis", sort=False).mean() ** [0.5, 0.5, 1]


def corpus() -> pd.DataFrame:
    """Percent of people in the wrong cell, over discrete problems with two numeric covariates."""
    found = []
    for path in sorted(Path(os.environ["ECOINF_DATA"], "truth").glob("*.csv")):
        table = pd.read_csv(path)
        people, z = table.filter(regex="^n_"), table.filter(regex="^z_")
        numbers = list(z.select_dtypes("number"))
        if len(numbers) < 2 or table.filter(regex="^t_").empty:
            continue
        cells = np.stack([table.filter(regex=f"^t_{name[2:]}__") for name in people], axis=1)
        x, y = people.set_axis(range(people.shape[1]), axis=1), pd.DataFrame(cells.sum(axis=1))
        data = pd.concat([x.add_prefix("x"), y.add_prefix("y"), z], axis=1)
        head = " ~ ".join(" + ".join(data.filter(regex=f"^{side}")) for side in "yx")
        factors = "".join(f" + C({name})" for name in z if name not in numbers)
        for basis, written in terms(numbers, int(np.clip(len(data) // 5, 20, 100))).items():
            model = ecoinf.ei(
                f"{head} | {written}{factors}", data, group_scale="counts", outcome_scale="counts"
            )
            counts = model.fit().params.to_numpy().reshape(y.shape[1], -1) * x.sum().to_numpy()
            wrong = 50 * np.abs(counts.T - cells.sum(axis=0)).sum() / cells.sum()
            found.append((basis, path.stem.partition("__")[0], path.stem, wrong))
    frame = pd.DataFrame(found, columns=["basis", "source", "problem", "misplaced"])
    print(f"{frame['problem'].nunique()} problems from {frame['source'].nunique()} sources")
    by_source = frame.groupby(["source", "basis"], sort=False)["misplaced"].mean().unstack()
    better = by_source.lt(by_source["linear"], axis=0).mean()
    return pd.DataFrame({"misplaced": by_source.mean(), "beats linear": better})


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecoinf.EcoinfWarning)
    parts = {"step": step, "study": study, "corpus": corpus}
    for name in sys.argv[1:] or parts:
        print(f"{name}\n\n{markdown(parts[name]().round(4).astype(str).reset_index())}\n")
