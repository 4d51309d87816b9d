"""Every method against the truth, over the whole corpus of real problems."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..calibration.corpus import Problem, by_source, problems, transfers
from ..common import markdown
from .harness import Run

KINDS = {"discrete": "Shares", "transfers": "Transfers", "continuous": "Continuous"}
COLUMNS = {"error": "error", "95% hold": "95% covers", "50% hold": "50% covers", "width": "width"}
METHODS = {  # the name in ``fit`` and on the command line, and in the tables
    "neighborhood": "neighborhood",
    "homogeneous": "homogeneous units",
    "goodman": "Goodman",
    "king": "King",
    "rxc": "R × C",
    "debiased": "debiased",
    "constrained": "constrained",
    "calibrated": "calibrated",
    "calibrated-bare": "calibrated, no covariates",
}
FOR_SHARES = ("king", "rxc", "constrained")
IN_SMALL_AREAS = ("debiased", "constrained", "calibrated")
DISTRICTS = slice(None, None, 6)  # iterating King's model over all 72 would take too long
MARKS = {
    "neighborhood": {"color": "#777777", "marker": "|"},
    "King": {"color": "#009E73", "marker": "+"},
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


def _error(problem: Problem, estimates: pd.Series) -> float:
    people = problem.people.to_numpy().sum(axis=0)
    sums = problem.sums.sum(axis=0)
    missed = np.abs(estimates.to_numpy().reshape(sums.shape) * people - sums)
    return 100 * np.nansum(missed) / people.sum() / (2 if problem.discrete else problem.means.std())


def _scores(problem: Problem, method: str) -> list[dict]:
    model = problem.model(None if method in IN_SMALL_AREAS else [])
    fit = model.fit(method=method.removesuffix("-bare"))
    rows = problem.at_every_scope(fit, small=method in IN_SMALL_AREAS)
    if method == "homogeneous":  # or a group with no estimate would count as having no error
        filled = fit.params.fillna(model.fit(method="neighborhood").params)
        rows[0] |= {"error": _error(problem, filled), "missing": fit.params.isna().mean()}
    if method in ("king", "rxc"):
        rows[0] |= fit.diagnostics().agg({"ess_bulk": "min"}).to_dict()
    return [{"method": METHODS[method], **row} for row in rows]


def _sample(run: Run, corpus: list[Problem]) -> list[Problem]:
    """Every problem, or for a quick run the smallest few of each kind."""
    if not run.quick:
        return corpus
    kinds = ([each for each in corpus if each.label["kind"] == kind] for kind in KINDS)
    return [each for kind in kinds for each in sorted(kind, key=lambda p: p.sums.size)[:3]]


def accuracy(run: Run) -> dict[str, str]:
    corpus, parts = _sample(run, problems() + transfers()[DISTRICTS]), []
    for method in METHODS:
        usable = [each for each in corpus if each.discrete or method not in FOR_SHARES]
        parts.append(
            run.remembered(method, _scores, {each.name: (each, method) for each in usable})
        )
    scores = pd.concat(parts)
    run.save(_figure(scores[scores["scope"] == "overall"]), "real-data.png")
    means = by_source(scores, "scope", "method")
    names = ["areas", "units", *KINDS, *METHODS.values()]
    order = {name: place for place, name in enumerate(names)}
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
    figure = Figure(figsize=(8, 12), layout="constrained")
    heights = [part["source"].nunique() + 1 for part in parts.values()]
    grid = figure.subplots(2, 2, sharey="row", height_ratios=heights, width_ratios=[3, 2])
    for (left, right), (title, part) in zip(grid, parts.items()):
        means = part.pivot_table(["error", "95% hold"], "source", "method")
        means = means.sort_values(("error", "neighborhood"))
        for method, mark in MARKS.items():
            if ("error", method) in means:
                left.scatter(means["error", method], means.index, label=method, **mark)
                right.scatter(means["95% hold", method], means.index, **mark)
        left.set(xlabel=title, xscale="log", ylim=(-1, len(means)))
        left.xaxis.set_major_formatter("{x:g}")
        right.set(xlabel="Coverage of 95% intervals", xlim=(-0.05, 1.05))
        right.axvline(0.95, color="gray", linewidth=1, zorder=0)
        for ax in (left, right):
            ax.grid(axis="y", color="#EEEEEE")
            ax.set_axisbelow(True)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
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
