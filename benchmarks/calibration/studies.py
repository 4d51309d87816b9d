"""What the calibrated estimator does beyond its headline scores. Each study gives a table."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import ecoinf
from ecoinf._core.models.calibrated.constants import FITTED

from ..common import data_folder, read
from ..speed import seconds
from ..validation.real import louisiana, north_carolina
from .corpus import Problem, by_source, problems

MOST_SINGLES = 5  # covariates of a problem that are tried alone, and left out


def districts() -> pd.DataFrame:
    """New Zealand's districts in 2020 from one fit, without and with the nation's table of 2017."""
    tables = read("nz_2020_tables.csv").set_index(["district", "party"]).stack()
    sizes, rows = tables.groupby(level=[0, 1]).transform("sum"), []
    national = read("nz_2017_national.csv").set_index("party")
    for name, like in (("none", None), ("2017", national)):
        fit = new_zealand().fit(method="calibrated", like=like)
        found = fit.by("district").summary_frame().set_index(["district", "group", "outcome"])
        found = found.reindex(tables.index)
        misplaced = (found["estimate"] * sizes - tables).abs().groupby(level=0).sum()
        holds = (tables / sizes).between(found["ci_lower"] - 1e-9, found["ci_upper"] + 1e-9)
        rows.append([name, 50 * (misplaced / tables.groupby(level=0).sum()).mean(), holds.mean()])
    return pd.DataFrame(rows, columns=["reference", "error", "95% hold"])


def new_zealand() -> ecoinf.EI:
    places = read("nz_2020_places.csv")
    outcomes, groups = (" + ".join(places.filter(like=side)) for side in ("candidate_", "party_"))
    return ecoinf.ei(f"{outcomes} ~ {groups} | district", places, outcome_scale="counts")


def places() -> pd.DataFrame:
    """Pollution and distances, which belong to places and not to people."""
    rows = []
    for each in problems():
        if each.source in ("california_air", "england_exposure"):
            fits = {f"gaps={gaps}": each.refitted(FITTED, gaps) for gaps in (1, 0.2)}
            fits["neighborhood"] = each.model().fit(method="neighborhood")
            rows += [{"fit": name, **each.label, **each.overall(fit)} for name, fit in fits.items()]
    return by_source(pd.DataFrame(rows), "fit")


def seeds(count: int = 40) -> pd.DataFrame:
    """How far another seed moves an estimate and a 95% limit, in standard errors."""
    data, rows = ecoinf.datasets.precincts(), []
    for outcomes in ("ybar", "dem + rep + abstain"):
        model = ecoinf.ei(f"{outcomes} ~ x_white + x_black | lat + lon", data, total="n")
        fits = [model.fit(method="calibrated", seed=seed) for seed in range(count)]
        moves = np.std([np.c_[fit.params, fit.conf_int()] for fit in fits], axis=0, ddof=1)
        moves /= np.mean([fit.bse for fit in fits], axis=0)[:, None]
        rows.append([outcomes, moves[:, 0].mean(), moves[:, 1:].mean()])
    return pd.DataFrame(rows, columns=["outcomes", "estimate", "limit"])


def empty_cells() -> pd.DataFrame:
    """Ranked ballots, on which the next party cannot be the first, with and without saying so."""
    rows = []
    for each in problems():
        if each.source == "scotland_stv":
            labels = each.calibrated.params.index[each.sums.sum(axis=0).ravel() == 0]
            told = each.model().fit(method="calibrated", known=dict.fromkeys(labels, 0))
            for cells, fit in ((0, each.calibrated), (len(labels), told)):
                rows.append({"problem": each.name, "declared": cells, **each.overall(fit)})
    return pd.DataFrame(rows)


def price(replicates: int = 100) -> pd.DataFrame:
    """1,000 units in which the assumption holds exactly, and the groups are far apart."""
    generator, rows = np.random.default_rng(0), []
    for _ in range(replicates):
        share = generator.beta(2, 2, 1000)
        shares = np.column_stack([share, 1 - share])
        rates = generator.beta([6, 14], [14, 6], shares.shape)  # around 0.3 and 0.7
        truth = (shares * rates).sum(axis=0) / shares.sum(axis=0)
        model = ecoinf.EI((shares * rates).sum(axis=1), shares)
        fits = {"debiased": model.fit()}
        for amount in (0, 0.5, 1):
            fits[f"confounding={amount}"] = model.fit(method="calibrated", confounding=amount)
        for name, fit in fits.items():
            lower, upper = fit.conf_int().to_numpy().T
            holds = np.mean((lower <= truth) & (truth <= upper))
            squared = np.mean((fit.params - truth) ** 2)
            rows.append([name, squared, holds, np.mean(upper - lower)])
    frame = pd.DataFrame(rows, columns=["fit", "RMSE", "95% hold", "width"])
    means = frame.groupby("fit", sort=False).mean()
    return means.assign(RMSE=means["RMSE"] ** 0.5).reset_index()


def timing() -> pd.DataFrame:
    """From the data to the intervals, in units U of one 4000 × 4000 matrix product."""
    generator = np.random.default_rng(0)

    def table(units: int, size: int) -> Callable[[], ecoinf.EI]:
        before = generator.multinomial(500, generator.dirichlet(np.full(size, 2), units))
        rates = generator.dirichlet(np.ones(size), size) * 0.4 + 0.6 * np.eye(size)
        return partial(ecoinf.EI, generator.multinomial(before, rates).sum(axis=1), before)

    models = {
        "senc.csv": lambda: north_carolina().model,
        "louisiana.csv": lambda: louisiana().model,
        "15 × 15, 300 units": table(300, 15),
        "11 × 11, 250 units, seven small parties": _small_parties,
        "bologna.tsv": _bologna,
        "Israel, 2021 to 2022": _israel(),
        "3 × 3, 100,000 units": table(100_000, 3),
        "3 × 3, 1,000,000 units": table(1_000_000, 3),
    }
    matrix = generator.random((4000, 4000))
    unit, rows = seconds(lambda: matrix @ matrix, 3), []
    for name, model in models.items():
        taken = seconds(lambda model=model: model().fit(method="calibrated").conf_int(), 2)
        rows.append({"work": name, "seconds": taken})
    national, fit = read("nz_2017_national.csv").set_index("party"), new_zealand().fit
    plain = fit(method="calibrated")
    work = {
        "New Zealand's polling places": lambda: fit(method="calibrated"),
        "the same with a reference": lambda: fit(method="calibrated", like=national),
        "its 72 districts, printed": lambda: str(plain.by("district")),
    }
    rows += [{"work": name, "seconds": seconds(run, 3)} for name, run in work.items()]
    return pd.DataFrame(rows).assign(U=lambda frame: frame["seconds"] / unit)


def _small_parties() -> ecoinf.EI:
    generator = np.random.default_rng(0)
    sizes = np.r_[0.3, 0.25, 0.18, 0.13, np.linspace(0.03, 0.01, 7)]
    before = generator.multinomial(700, generator.dirichlet(60 * sizes, 250))
    rates = 0.7 * np.eye(11) + 0.3 * generator.dirichlet(8 * sizes + 0.2, 11)
    return ecoinf.EI(generator.multinomial(before, rates).sum(axis=1), before)


def _bologna() -> ecoinf.EI:
    sections = pd.read_csv(data_folder() / "returns" / "bologna.tsv", sep="\t")
    after, before = sections.filter(regex="24$"), sections.filter(regex="22$")
    usable = (after >= 0).all(axis=1) & (before >= 0).all(axis=1) & after.any(axis=1)
    return ecoinf.EI(after[usable], before[usable], outcome_scale="counts")


def _israel() -> Callable[[], ecoinf.EI]:
    """The largest parties, the others and the nonvoters, in boxes matched by their numbers."""
    elections = []
    for year, encoding, parties in ((2022, "utf-8-sig", 12), (2021, "cp1255", 13)):
        boxes = pd.read_csv(data_folder() / "returns" / f"israel_{year}.csv", encoding=encoding)
        boxes = boxes[boxes.iloc[:, 7] > 0]
        keys = [boxes.iloc[:, 3], boxes.iloc[:, 4].astype(int)]  # a split box adds a decimal
        votes, electorate = boxes.iloc[:, 11:].select_dtypes("number"), boxes.iloc[:, 7]
        largest = votes[votes.sum().nlargest(parties).index]
        others = votes.sum(axis=1) - largest.sum(axis=1)
        table = largest.assign(other=others, nonvoters=(electorate - votes.sum(axis=1)).clip(0))
        elections.append(table.groupby(keys).sum().add_suffix(str(year)))
    after, before = elections[0].align(elections[1], "inner", axis=0)
    return partial(ecoinf.EI, after, before, outcome_scale="counts")


def covariates() -> pd.DataFrame:
    """How well each measure ranks a problem's formulas, and the error of the one that it picks."""
    frame = pd.DataFrame(row for each in problems() if each.discrete for row in _formulas(each))
    errors, rows = ["debiased"], []
    for measure in ("distance", "exposure", "left-out error", "test of the assumption", "dropped"):
        each = frame.groupby(["source", "name"])
        ranks = each[[measure, "debiased"]].corr(method="spearman").xs(measure, level=2)["debiased"]
        picked = frame.loc[each[measure].idxmin()].groupby("source")[errors].mean().mean()
        full = frame[frame["dropped"] == 0]
        between = full[measure].corr(full["debiased"], method="spearman")
        rows.append([measure, ranks.groupby("source").mean().mean(), between, *picked])
    return pd.DataFrame(rows, columns=["measure", "within problems", "between", *errors])


def _formulas(problem: Problem) -> Iterator[dict]:
    every = tuple(problem.covariates)
    singles = every[:MOST_SINGLES]
    others = (tuple(name for name in every if name != single) for single in singles)
    for chosen in dict.fromkeys([every, (), *zip(singles), *others]):
        model = problem.model(list(chosen))
        fit = model.fit()
        yield {
            **problem.label,
            **ecoinf.compare({"": fit}).covariate_guide().iloc[0],
            "left-out error": np.mean(fit._functionals.fit.regression.loo_residuals**2),
            "test of the assumption": -np.min(fit.test_car(permutations=0).pvalue),
            "dropped": len(every) - len(chosen),
            "debiased": problem.overall(fit)["error"],
        }
