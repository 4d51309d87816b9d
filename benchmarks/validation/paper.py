"""The paper's three simulation studies."""

import itertools

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ecoinf

from ..common import markdown
from .harness import Run, judge, summarize

SIZES = {50: 40, 100: 40, 500: 40, 1000: 40, 10_000: 15}  # data sets from each model
MODELS = 10
CLASSIC = {"king": "King, on 60", "rxc": "R × C, on 60", "goodman": "Goodman, on the same 60"}
PUBLISHED = {
    "debiased, the paper's errors": "0.013, 0.62, 0.99",
    "Goodman, no covariates": "0.054, 0.11, 0.31",
    CLASSIC["king"]: "0.051",
    CLASSIC["rxc"]: "0.064",
}
CLASSIC_MODELS = 60  # one data set from each, for the two slow methods
LOCAL_SHARE = 4  # one data set in so many also gets local estimates


def _study_one(model: int, replicates: int) -> list[dict]:
    truth, rows = ecoinf.simulate(500, model_seed=model).population_truth, []
    for seed in range(replicates):
        drawn = ecoinf.simulate(500, seed=[model, seed], model_seed=model)
        adjusted = ecoinf.ei(drawn.formula, drawn.data, total="n")
        fits = {
            "debiased, default errors": adjusted.fit(),
            "debiased, the paper's errors": adjusted.fit(cov_type="scores"),
            "constrained": adjusted.fit(method="constrained"),
            "Goodman, no covariates": ecoinf.ei("y ~ x1 + x2", drawn.data, total="n").fit(),
        }
        rows += [{"estimator": name, **judge(fit, truth)} for name, fit in fits.items()]
    return rows


def _study_one_classic(model: int, method: str) -> list[dict]:
    truth = ecoinf.simulate(500, model_seed=model).population_truth
    drawn = ecoinf.simulate(500, seed=[model, 0], model_seed=model)
    plain = ecoinf.ei("y ~ x1 + x2", drawn.data, total="n")
    fit = plain.fit(method=method)
    return [{"estimator": CLASSIC[method], **judge(fit, truth)}]


def study_one(run: Run) -> str:
    rows = run.collect(_study_one, [(model, 10) for model in range(run.replicates(100))])
    for method in CLASSIC:
        models = range(run.replicates(CLASSIC_MODELS))
        tasks = {f"study1-{model}": (model, method) for model in models}
        rows = pd.concat([rows, run.remembered(method, _study_one_classic, tasks)])
    table = summarize(rows, ["estimator"])
    table["the paper: RMSE, 50%, 95%"] = table["estimator"].map(PUBLISHED).fillna("")
    return markdown(table.assign(RMSE=table["RMSE"].map("{:.4f}".format)))


def _grid_cell(d: int, p: int, r2: float, model: int, sizes: dict[int, int]) -> list[dict]:
    options = {"groups": d, "covariates": p, "r2_xz": r2, "r2_bz": 0.2, "model_seed": model}
    truth, rows = ecoinf.simulate(1000, **options).population_truth, []
    for m, replicates in sizes.items():
        for seed in range(replicates):
            drawn = ecoinf.simulate(m, seed=[d, p, m, model, seed], **options)
            results = ecoinf.ei(drawn.formula, drawn.data, total="n").fit()
            rows.append({"m": m, "d": d, "p": p, "r2": r2, **judge(results, truth)})
            if seed % LOCAL_SHARE == 0:
                true = drawn.local.to_numpy().ravel()
                for cov in ("auto", "paper") if m > d * (d + 1) else ("auto",):
                    local = results.local(cov=cov).summary_frame()
                    inside = (local["ci_lower"] <= true + 1e-9) & (true - 1e-9 <= local["ci_upper"])
                    rows[-1][cov] = inside.mean()
                    if cov == "auto":
                        rows[-1]["local squared"] = ((local["estimate"] - true) ** 2).mean()
                        rows[-1]["width"] = (local["ci_upper"] - local["ci_lower"]).mean()
    return rows


def grid(run: Run) -> dict[str, str]:
    sizes = {50: 4, 500: 4} if run.quick else SIZES
    cells = itertools.product((2, 5, 10), (3,) if run.quick else (1, 3, 10), (0, 0.2, 0.5))
    models = range(1 if run.quick else MODELS)
    rows = run.collect(_grid_cell, [(*cell, model, sizes) for cell in cells for model in models])
    table = summarize(rows, ["m", "d", "p", "r2"]).sort_values(["d", "m"])
    table["local RMSE"] = np.sqrt(table["local squared"])
    run.save(_figure(table), "study-grid.png")
    grouped = table.groupby(["d", "m"])
    overall = grouped.agg(
        RMSE=("RMSE", "mean"),
        **{"mean coverage": ("95%", "mean"), "lowest cell": ("95%", "min")},
        **{"largest MC error": ("MC error", "max")},
    )
    local = grouped.agg(
        RMSE=("local RMSE", "mean"),
        width=("width", "mean"),
        **{"mean coverage": ("auto", "mean"), "lowest cell": ("auto", "min")},
        **{"with the paper's Σ": ("paper", "mean")},
    )
    return {"study2": markdown(overall.reset_index()), "study3": markdown(local.reset_index())}


def _figure(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    panels = {"RMSE": "RMSE of group means", "95%": "Coverage of 95% intervals"}
    panels["auto"] = "Coverage of 95% local intervals"
    for ax, (column, title) in zip(figure.subplots(1, 3), panels.items()):
        for d, color, nudge in ((2, "#0072B2", 0.88), (5, "#E69F00", 1), (10, "#009E73", 1.14)):
            part = table[table["d"] == d]
            ax.scatter(part["m"] * nudge, part[column], s=9, color=color, label=f"{d} groups")
            if column == "auto":
                ax.plot(part.groupby("m")["paper"].mean(), ":", color=color)
        ax.set(
            xscale="log",
            xlabel="Units",
            title=title,
            yscale="log" if column == "RMSE" else "linear",
        )
        if column != "RMSE":
            ax.axhline(0.95, color="gray", linewidth=1)
    figure.axes[0].legend(frameon=False)
    return figure
