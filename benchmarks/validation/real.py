"""Real data whose true answer is known, and an analysis of exposure like the paper's."""

import json
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ecoinf

from ..common import data_folder, markdown, read
from .harness import Run

LOUISIANA = (
    "parish + np.log(pop/area) + np.log(registered) + I(vap/pop) + I(vap_hispanic/vap)"
    " + I(vap_asian/vap)"
)


@dataclass(frozen=True)
class Known:
    model: ecoinf.EI
    cells: np.ndarray  # true counts: units (or one row for all) × outcomes × groups


def louisiana() -> Known:
    data = read("louisiana.csv").query("registered > 0 and vap > 0")
    formula = f"dem + rep + ind ~ white + black + other | {LOUISIANA}"
    return Known(ecoinf.ei(formula, data), data.filter(like="true_").to_numpy().reshape(-1, 3, 3))


def north_carolina() -> Known:
    data = read("senc.csv")
    formula = "dem + rep + non ~ white + black + natam | county + np.log(total)"
    cells = data.loc[:, "whdem":].to_numpy().reshape(-1, 3, 3).transpose(0, 2, 1)
    return Known(ecoinf.ei(formula, data, total="total"), cells)


def literacy() -> Known:
    data = read("literacy_1910.csv").eval("literate = Y").eval("illiterate = 1 - Y")
    data = data.eval("black = X").eval("white = 1 - X")
    rates = data[["W1", "W2"]].to_numpy()
    people = data[["black", "white"]].to_numpy() * data[["N"]].to_numpy()
    formula = "literate + illiterate ~ black + white"
    cells = np.stack([rates * people, (1 - rates) * people], axis=1)
    return Known(ecoinf.ei(formula, data, total="N"), cells)


def new_zealand() -> list[Known]:
    return [
        Known(
            ecoinf.EI(
                d["candidate_votes"], d["party_votes"], outcome_scale="counts", group_scale="counts"
            ),
            np.array(d["true_table"]).T[None],
        )
        for d in json.loads((data_folder() / "nz_2020.json").read_text())
    ]


def misplaced(estimates: np.ndarray, known: Known) -> float:
    """The percentage of people put in the wrong cell."""
    table = known.cells.sum(axis=0)
    return (
        50 * np.abs(estimates.reshape(table.shape) * table.sum(axis=0) - table).sum() / table.sum()
    )


def local_coverage(known: Known, cov: str = "auto") -> pd.DataFrame:
    """By outcome and group, over cells of at least 20 people."""
    frame = known.model.fit().local(cov=cov).summary_frame()
    truth = (known.cells / np.maximum(known.cells.sum(axis=1, keepdims=True), 1e-9)).ravel()
    frame["covered"] = (frame["ci_lower"] <= truth + 1e-9) & (truth - 1e-9 <= frame["ci_upper"])
    frame["width"] = frame["ci_upper"] - frame["ci_lower"]
    frame["bounds"] = frame["bound_upper"] - frame["bound_lower"]
    large = frame[frame["size"] >= 20 - 1e-9]
    return large.groupby(["outcome", "group"], sort=False)[["covered", "width", "bounds"]].mean()


def local(run: Run) -> str:
    rows = []
    for name, known, outcomes in (
        ("Louisiana", louisiana(), ["dem", "rep", "ind"]),
        ("North Carolina", north_carolina(), ["dem", "rep", "non"]),
        ("1910 literacy", literacy(), ["literate"]),
    ):
        default = local_coverage(known)
        with warnings.catch_warnings(action="ignore", category=ecoinf.EcoinfWarning):
            paper = local_coverage(known, "paper")
        for outcome in outcomes:
            own = default.loc[outcome]
            rows.append(
                {
                    "data": name,
                    "outcome": outcome,
                    "coverage by group": ", ".join(
                        f"{g} {c:.2f}" for g, c in own["covered"].items()
                    ),
                    "mean": own["covered"].mean(),
                    "width / bounds": own["width"].sum() / own["bounds"].sum(),
                    "mean with the paper's Σ": paper.loc[outcome, "covered"].mean(),
                }
            )
    return markdown(pd.DataFrame(rows), 2)


def california(run: Run) -> str:
    formula = (
        "pm25 ~ white + latino + black + asian"
        " | county + cos(unemployed, no_high_school, ling_isolated, traffic, k=20)"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecoinf.EcoinfWarning)
        data = read("california.csv").astype({"county": str})
        model = ecoinf.ei(formula.replace("county", "C(county)"), data, total="pop", normalize=True)
    results = model.fit(cluster="county")
    gap = results.contrast("latino - white")
    benchmarks = gap.benchmark()
    means = results.summary_frame().drop(columns="outcome")
    means["neighborhood"] = results.baselines().summary_frame()["neighborhood"]
    both = pd.concat([means, gap.summary_frame().drop(columns="outcome")])
    both["robustness value"] = [np.nan] * len(means) + [gap.robustness_value().iloc[0]]
    figure = Figure(figsize=(7, 5), layout="constrained")
    benchmarks.plot(figure.subplots())
    run.save(figure, "california.png")
    return (
        markdown(both)
        + "\n\n"
        + markdown(benchmarks.summary_frame().drop(columns=["outcome", "group"]))
    )
