"""Every method against the truth, over the whole corpus of real problems."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..calibration.corpus import Problem, by_source, problems, transfers
from ..common import markdown
from .harness import Run

KINDS = {"discrete": "Shares", "transfers": "Transfers", "continuous": "Continuous"}
COLUMNS = {"error": "error", "95% hold": "95% covers", "50% hold": "50% covers", "width": "width"}
BARE = {"Goodman": "dml", "calibrated, no covariates": "calibrated"}
METHODS = (
    "neighborhood",
    "Goodman",
    "debiased",
    "constrained",
    "calibrated",
    "calibrated, no covariates",
)
MARKS = {
    "neighborhood": {"color": "#777777", "marker": "|"},
    "debiased": {"color": "#D55E00", "marker": "x"},
    "calibrated": {"color": "#0072B2", "marker": "o", "facecolor": "none", "s": 55},
}
NAMES = {  # for the sources whose files' names do not explain themselves
    "cces": "CCES Vote",
    "chem97": "England Exams",
    "covid_states": "COVID-19 Deaths",
    "cps": "CPS Turnout",
    "fife": "Fife Exams",
    "hsb": "High School and Beyond",
    "minneapolis_rcv": "Minneapolis Ballots",
    "pisa": "PISA",
    "scotland_stv": "Scotland Ballots",
    "senc": "North Carolina",
}


def _neighborhood_error(problem: Problem, estimates: pd.Series) -> float:
    people = problem.people.to_numpy().sum(axis=0)
    sums = problem.sums.sum(axis=0)
    missed = np.abs(estimates.to_numpy().reshape(sums.shape) * people - sums)
    return 100 * np.nansum(missed) / people.sum() / (2 if problem.discrete else problem.means.std())


def _scores(problem: Problem) -> list[dict]:
    model = problem.model()
    fits = {"debiased": model.fit(), "calibrated": model.fit(method="calibrated")}
    if problem.discrete:
        fits["constrained"] = model.fit(method="constrained")
    rows = [
        {"method": method, **row}
        for method, fit in fits.items()
        for row in problem.at_every_scope(fit)
    ]
    overall = {"scope": "overall", **problem.label}
    if problem.covariates.shape[1]:
        for name, method in BARE.items():
            fit = problem.model([]).fit(method=method)
            rows.append({"method": name, **overall, **problem.overall(fit)})
    nearby = fits["debiased"].baselines().summary_frame()["neighborhood"]
    error = _neighborhood_error(problem, nearby)
    return [*rows, {"method": "neighborhood", **overall, "error": error}]


def _sample(run: Run, corpus: list[Problem]) -> list[Problem]:
    """Every problem, or for a quick run a few of each kind."""
    if not run.quick:
        return corpus
    kinds = ([each for each in corpus if each.label["kind"] == kind] for kind in KINDS)
    return [each for kind in kinds for each in kind[::11]]


def accuracy(run: Run) -> dict[str, str]:
    corpus = _sample(run, problems() + transfers())
    scores = run.collect(_scores, [(problem,) for problem in corpus])
    run.save(_figure(scores[scores["scope"] == "overall"]), "real-data.png")
    means = by_source(scores, "scope", "method")
    order = {name: place for place, name in enumerate(["areas", "units", *KINDS, *METHODS])}
    means = means.sort_values(["scope", "kind", "method"], key=lambda column: column.map(order))
    means = means.assign(
        outcome=means["kind"].map(KINDS), error=means["error"].map("{:.1f}".format)
    )
    table = means[["scope", "outcome", "method", *COLUMNS]].rename(columns=COLUMNS)
    whole = table["scope"] == "overall"
    return {
        "accuracy": markdown(table[whole].drop(columns="scope"), 2),
        "small areas": markdown(table[~whole], 2),
    }


def _figure(scores: pd.DataFrame) -> Figure:
    titles = scores["source"].str.replace("_", " ").str.title().str.replace("Nyc", "New York")
    names = scores["source"].map(NAMES).fillna(titles)
    scores = scores.assign(source=names.mask(scores["kind"] == "transfers", names + " Transfers"))
    parts = {
        "% of people misplaced (shares)": scores[scores["kind"] != "continuous"],
        "Error, % of the spread (continuous)": scores[scores["kind"] == "continuous"],
    }
    figure = Figure(figsize=(8, 8.5), layout="constrained")
    heights = [part["source"].nunique() + 1 for part in parts.values()]
    grid = figure.subplots(2, 2, sharey="row", height_ratios=heights, width_ratios=[3, 2])
    for (left, right), (title, part) in zip(grid, parts.items()):
        means = part.pivot_table(["error", "95% hold"], "source", "method")
        means = means.sort_values(("error", "neighborhood"))
        for method, mark in MARKS.items():
            left.scatter(means["error", method], means.index, label=method, **mark)
            if method != "neighborhood":
                right.scatter(means["95% hold", method], means.index, **mark)
        left.set(xlabel=title, xscale="log", ylim=(-1, len(means)))
        left.xaxis.set_major_formatter("{x:g}")
        right.set(xlabel="Coverage of 95% intervals", xlim=(-0.05, 1.05))
        right.axvline(0.95, color="gray", linewidth=1, zorder=0)
        for ax in (left, right):
            ax.grid(axis="y", color="#EEEEEE")
            ax.set_axisbelow(True)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _strength(problem: Problem) -> list[dict]:
    truth = problem.sums.sum(axis=0) / problem.people.to_numpy().sum(axis=0)
    values = problem.model().fit().robustness_value(null=truth.ravel(), alpha=0.05)
    return [{"strength": values.max()}]


def strength(run: Run) -> str:
    """How strong the confounding must be for the sensitivity bounds to hold a problem's truths."""
    corpus = _sample(run, problems())
    needed = run.collect(_strength, [(problem,) for problem in corpus])["strength"]
    shares = {f"{limit:g}": np.mean(needed <= limit) for limit in (0, 0.05, 0.1, 0.2, 0.3, 0.5)}
    return markdown(pd.DataFrame([{"strength": "share of problems", **shares}]), 2)
