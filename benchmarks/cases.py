"""The work that is timed. Each case prepares its data, then returns what to run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import ecoinf

from .baseline import dense_fit
from .common import ELECTION, read


@dataclass(frozen=True)
class Work:
    run: Callable[[], object]
    dense: Callable[[], object] | None = None
    rival: Callable[[], object] | None = None


def synthetic(units: int, groups: int, covariates: int) -> tuple[pd.DataFrame, str]:
    """Segregated groups whose means vary smoothly, with a long-tailed size."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(covariates, units))
    x = rng.gamma(np.exp(0.5 * np.linspace(-1, 1, groups)[:, None] * z[0]))
    x /= x.sum(axis=0)
    y = np.zeros(units)
    for j, share in enumerate(x):
        wave = np.sin(2 * z[j % covariates]) * np.cos(z[0] + z[-1])
        y += share / (1 + np.exp(-(j / groups - 0.5 + wave + 0.4 * rng.normal(size=units))))
    columns = {f"x{j}": v for j, v in enumerate(x)} | {f"z{i}": v for i, v in enumerate(z)}
    data = pd.DataFrame({"y": y, "n": np.ceil(rng.lognormal(6, 1, units)), **columns})
    return data, "y ~ " + " + ".join(f"x{j}" for j in range(groups)) + " | "


def fit(formula: str, data: pd.DataFrame, total: str = "n", **options: object) -> ecoinf.Results:
    results = ecoinf.ei(formula, data, total=total).fit(**options)
    assert results.bse.notna().all()
    return results


def fit_work(formula: str, data: pd.DataFrame, total: str = "n") -> Work:
    def dense() -> object:
        ready = ecoinf.ei(formula, data, total=total)._data
        return dense_fit(ready.outcomes, ready.design.shares, ready.design.basis[:], ready.sizes)

    return Work(lambda: fit(formula, data, total), dense)


def small() -> Work:
    import statsmodels.formula.api as smf

    data, start = synthetic(500, 2, 3)
    work = fit_work(start + "z0 + z1 + z2", data)
    same = "y ~ 0 + x0 + x1 + (x0 + x1):(z0 + z1 + z2)"
    return Work(work.run, work.dense, lambda: smf.ols(same, data).fit().bse)


def wide(power: int = 1) -> tuple[str, pd.DataFrame]:
    """A power of the outcome brings it near zero, so that bounds on the regression bind."""
    data, start = synthetic(1759, 5, 16)
    data["y"] **= power
    return start + f"cos({', '.join(f'z{i}' for i in range(16))}, k=1000)", data


def wide_bounded() -> Work:
    return Work(partial(fit, *wide(4), bounded=True))


def wide_paper() -> Work:
    formula, data = wide()
    return Work(lambda: fit(formula, data).local(cov="paper").summary_frame())


def pollution() -> Work:
    data, start = synthetic(31853, 14, 6)
    return fit_work(start + "cos(z1, z2, z3, z4, k=17) + cos(z0, z5, k=400)", data)


def election(then: Callable[[ecoinf.Results], object], **options: object) -> Work:
    data = read("elec_1968.csv")
    return Work(lambda: then(fit(ELECTION, data, "pres_total", **options)))


def tall(units: int, groups: int = 5, variables: int = 2, k: int = 50) -> Work:
    data, start = synthetic(units, groups, variables)
    basis = f"cos({', '.join(f'z{i}' for i in range(variables))}, k={k})"
    return Work(lambda: fit(start + basis, data))


def counties(units: int, levels: int) -> Work:
    data, start = synthetic(units, 3, 3)
    data["county"] = np.arange(units) % levels
    data["y"] = 0.8 * data["y"] + 0.2 * np.random.default_rng(1).random(levels)[data["county"]]
    return Work(lambda: fit(start + "C(county) + cos(z0, z1, z2, k=30)", data))


def permutations(units: int) -> Work:
    data, start = synthetic(units, 3, 3)
    return Work(lambda: fit(start + "z0 + z1 + z2", data).test_car(k=50, permutations=999))


def local(units: int) -> Work:
    data, start = synthetic(units, 3, 3)
    data["other"] = 1 - data["y"]
    return Work(
        lambda: fit("other + " + start + "cos(z0, z1, z2, k=25)", data).local().summary_frame()
    )


def by_area(units: int, levels: int) -> Work:
    data, start = synthetic(units, 3, 3)
    data["area"] = np.arange(units) % levels
    return Work(lambda: fit(start + "cos(z0, z1, z2, k=25)", data).by("area").summary_frame())


def spatial_precincts() -> Work:
    data = read("louisiana.csv").dropna().query("registered > 0")
    formula = "dem + rep + ind ~ white + black + other | np.log(area)"
    return Work(lambda: fit(formula, data, "registered", coordinates=["lat", "lon"]))


def spatial_blocks(cutoff: float | str) -> Work:
    """One unit to a square kilometer, so each has about π × cutoff² neighbors."""
    data, start = synthetic(10**6, 3, 2)
    data[["lat", "lon"]] = np.random.default_rng(1).uniform(1, 10, (10**6, 2))
    return Work(lambda: fit(start + "z0 + z1", data, coordinates=["lat", "lon"], cutoff=cutoff))


@dataclass(frozen=True)
class Case:
    label: str
    prepare: Callable[[], Work]
    repeats: int = 3
    slow: bool = False  # left to --full


CASES = {
    "small": Case("500 units, 2 groups, 3 covariates", small, 200),
    "miami": Case(
        "1,759 units, 5 groups, cos of 16 variables, k = 1,000", lambda: fit_work(*wide()), 5
    ),
    "miami-bounded": Case("the same with `bounded=True`", wide_bounded),
    "miami-paper": Case('the same, unbounded, with `local(cov="paper")`', wide_paper),
    "pollution": Case("31,853 units, 14 groups, 417 terms", pollution, 1),
    "election-local": Case(
        "1968 election: fit and local intervals",
        lambda: election(lambda results: results.local().summary_frame()),
    ),
    "election-benchmark": Case(
        "1968 election: fit and 13 benchmarks", lambda: election(ecoinf.Results.benchmark)
    ),
    "election-bounded": Case(
        "1968 election: bounded fit summing to one", lambda: election(id, bounded=True)
    ),
    "test": Case("1,143 units, 50 added terms, 999 permutations", lambda: permutations(1143)),
    "100k": Case("100,000 units, 5 groups, k = 50", lambda: tall(100_000)),
    "1m": Case("1,000,000 units, 5 groups, k = 50", lambda: tall(10**6), 2),
    "test-x10": Case("11,430 units, 50 added terms, 999 permutations", lambda: permutations(11430)),
    "local": Case("local intervals: 10,000 units, 3 groups, 2 outcomes", lambda: local(10_000)),
    "local-x10": Case("local intervals: 100,000 units", lambda: local(100_000)),
    "by": Case("by(): 3,000 levels of 30,000 units", lambda: by_area(30_000, 3000), repeats=1),
    "by-x10": Case(
        "by(): 30,000 levels of 300,000 units", lambda: by_area(300_000, 30_000), repeats=1
    ),
    "counties": Case(
        "200,000 units, 3 groups, a factor of 1,000 levels, k = 30",
        lambda: counties(200_000, 1000),
        1,
    ),
    "election-spatial": Case("3,100 precincts with spatial errors", spatial_precincts),
    "spatial": Case(
        "1,000,000 units, spatial errors, 50 million pairs", partial(spatial_blocks, 4), 1, True
    ),
    "spatial-x4": Case("the same with 200 million pairs", partial(spatial_blocks, 8), 1, True),
    "spatial-auto": Case(
        "the same with the automatic cutoff", partial(spatial_blocks, "auto"), 1, True
    ),
    "blocks": Case(
        "5,000,000 units, 3 groups, cos of 3 variables, k = 200",
        lambda: tall(5 * 10**6, 3, 3, 200),
        1,
        True,
    ),
}
