"""Programs written against a release keep working and get the same numbers.

``released/<commit>.json`` is what `snapshot` found at that commit. To record a new release, run
this file as a script with the commit's name. A stored file is never rewritten.
"""

import importlib
import inspect
import json
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecoinf

FOLDER = Path(__file__).with_name("released")
PATHS = """
    EI ei Estimates Results compare simulate DataError FormulaError EcoinfWarning
    datasets.schools datasets.precincts comparison.Comparison simulation.Simulation
    estimates.Estimates estimates.TTest model.EI model.ei results.Results errors.DataError
    _analysis.sensitivity.Sensitivity _analysis.benchmark.Benchmark _analysis.car.CarTest
    _analysis.car_power.CarPower _analysis.inference.WaldTest _analysis.bounds.Bounds
    _analysis.local.LocalEstimates _analysis.polarization.Polarization
    _analysis.baselines.Baselines
    load storage.load comparison.compare simulation.simulate errors.FormulaError
    errors.EcoinfWarning analyses.Baselines analyses.Benchmark analyses.Bounds analyses.CarPower
    analyses.CarTest analyses.ConfoundingCurve analyses.Contests analyses.LocalEstimates
    analyses.Performance analyses.Polarization analyses.Prediction analyses.Sensitivity
    analyses.TransferTable analyses.WaldTest
    analyses.baselines.Baselines analyses.benchmark.Benchmark analyses.bounds.Bounds
    analyses.car.CarTest analyses.car_power.CarPower analyses.confounding_curve.ConfoundingCurve
    analyses.contests.Contests analyses.local.LocalEstimates analyses.performance.Performance
    analyses.polarization.Polarization analyses.prediction.Prediction
    analyses.sensitivity.Sensitivity analyses.transfers.TransferTable analyses.wald.WaldTest
""".split()  # noqa: SIM905
VOTES = "dem + rep + abstain ~ x_white + x_black | cos(density, k=6) + lat*lon"
SCHOOLS = "above_median ~ hispanic + black + asian + white_other | low_income + spending"
BASES = "pm25 ~ x_white | county + te(lat, lon, df=4) + poly(income, 2) + bs(density, df=4)"
RANDOM_BASES = "ybar ~ x_black | trees(lat, lon, k=12) + fourier(density, income, k=8)"


def find(path):
    module, _, name = f"ecoinf.{path}".rpartition(".")
    return getattr(importlib.import_module(module), name)


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def interface(path):
    """Each public member's parameters, or None for a property."""
    found = find(path)
    if not inspect.isclass(found):
        return {"": parameters(found)}
    if issubclass(found, Exception):
        return {base.__name__: None for base in found.__mro__}
    members = {n: getattr(found, n) for n in dir(found) if not n.startswith("_")}
    members |= {"": found} if found is ecoinf.EI else {}
    return {name: parameters(m) if callable(m) else None for name, m in members.items()}


@cache
def model(name):
    if name == "schools":
        return ecoinf.ei(SCHOOLS, ecoinf.datasets.schools(), total="n")
    formula = {"votes": VOTES, "bases": BASES, "random": RANDOM_BASES}[name]
    weights = "n" if name == "bases" else None
    return ecoinf.ei(formula, ecoinf.datasets.precincts(), total="n", weights=weights)


@cache
def fit(name="votes", **options):
    return model(name).fit(**options)


def learned():
    from sklearn.linear_model import Ridge

    return model("schools").fit(learner=Ridge(0.1), seed=3)


def gap():
    return fit().contrast("x_black - x_white")


def north():
    return fit().subset(ecoinf.datasets.precincts()["lat"] > 33)


def from_arrays():
    data = ecoinf.datasets.schools()
    arrays = (data[c].to_numpy() for c in ("above_median", ["hispanic", "black"], ["low_income"]))
    return ecoinf.EI(*arrays, total=data["n"].to_numpy()).fit()


def contests():
    return ecoinf.compare({"a": fit(), "b": fit(method="constrained")})


def loaded():
    with tempfile.TemporaryDirectory() as folder:
        fit(cluster="county").save(Path(folder, "fit.ecoinf"))
        return ecoinf.load(Path(folder, "fit.ecoinf"))


def calibrated():
    return fit(method="calibrated", draws=400)


def attributes(result, names):
    return pd.DataFrame({name: np.ravel(getattr(result, name)) for name in names.split()})


CASES = {
    **{
        f"{name}, {method}": lambda name=name, method=method: fit(name, method=method)
        for name in ("votes", "schools")
        for method in ("dml", "plugin", "riesz", "constrained")
    },
    **{kind: lambda kind=kind: fit(cov_type=kind) for kind in ("HC0", "scores")},
    "clusters": lambda: fit(cluster="county"),
    "bases and weights": lambda: fit("bases"),
    "penalty": lambda: fit(penalty=5.0),
    "bounded": lambda: fit("schools", bounded=True),
    "learner": learned,
    "learner, sensitivity": lambda: learned().sensitivity(0.1, 0.1),
    "learner, benchmark": lambda: learned().benchmark("low_income"),
    "arrays": from_arrays,
    "as in statsmodels": lambda: attributes(fit(), "params bse tvalues pvalues"),
    "sizes": lambda: attributes(fit("schools"), "nobs df_resid df_model penalty rsquared"),
    "cov_params": lambda: fit().cov_params(),
    "conf_int": lambda: fit().conf_int(0.1),
    "simultaneous": lambda: fit("schools").summary_frame(simultaneous=True),
    "matrix": lambda: fit().matrix("std_err"),
    **{
        name: lambda name=name: getattr(fit(), name)
        for name in ("scores", "riesz", "fittedvalues", "resid")
    },
    "constrained scores": lambda: fit(method="constrained").scores,
    "riesz scores": lambda: fit(method="riesz").scores,
    "predict": lambda: fit("bases").predict(ecoinf.datasets.precincts().head(5)),
    "group_means": lambda: fit().group_means(ecoinf.datasets.precincts().head(5)),
    "diagnostics": lambda: fit("schools").diagnostics(),
    "contrast": gap,
    "named contrasts": lambda: fit().contrast({"margin": "dem - rep", "turnout": "1 - abstain"}),
    "ratio": lambda: fit().ratio("x_black", "x_white"),
    "t_test": lambda: attributes(fit().t_test("dem[x_white] = 0.2"), "effect sd tvalue pvalue"),
    "wald_test": lambda: fit().wald_test("x_white = x_black"),
    "conditional": lambda: fit().conditional("abstain"),
    "counts": lambda: fit().counts(),
    "subset": north,
    "by": lambda: fit().by("county"),
    "by, constrained": lambda: fit(method="constrained").by("county").params,
    "by, contrast": lambda: fit("bases").by("county").contrast("x_white - rest"),
    "sensitivity": lambda: gap().sensitivity([0.05, 0.2], 0.1, 0.8),
    "sensitivity, solved": lambda: gap().sensitivity(r2_riesz=0.2, bias=0.02),
    "robustness_value": lambda: fit().robustness_value(),
    "robustness_value, interval": lambda: gap().robustness_value(alpha=0.05, null=0.01),
    "benchmark": lambda: gap().benchmark({"density": "density", "place": ["lat", "lon"]}),
    "test_car": lambda: fit().test_car(permutations=99),
    "test_car, chi-squared": lambda: fit("schools").test_car(k=4, permutations=0),
    "car_power": lambda: fit("schools").car_power(0.2, replicates=10, permutations=0),
    "bounds": lambda: fit().bounds(),
    "bounds, contrast": lambda: fit().contrast("dem - rep").bounds(),
    "bounds, local": lambda: fit().bounds(local=True),
    "local": lambda: fit().local(),
    "local, paper": lambda: fit("bases").local(0.1, "chebyshev", "paper"),
    "local, constrained": lambda: fit("schools", method="constrained").local(),
    "local, contrast": lambda: fit().local().contrast("x_black - x_white").wide("std_err"),
    "local, conditional": lambda: fit().local().conditional("abstain"),
    "local, contains": lambda: fit("schools").local().contains([0.3, 0.3, 0.6, 0.6]),
    "baselines": lambda: fit().baselines(),
    "polarization": lambda: fit().polarization("abstain"),
    "preferences": lambda: fit().polarization("abstain").preferences,
    "pairs": lambda: fit().polarization("abstain").pairs,
    "compare": lambda: ecoinf.compare({"a": fit(), "b": fit(cluster="county")}),
    "compare, matrix": lambda: ecoinf.compare({"a": fit(), "b": gap()}).matrix(),
    "simulate": lambda: ecoinf.simulate(50, 3, 2, size_spread=0.5, seed=1).data,
    "simulate, truth": lambda: ecoinf.simulate(50, seed=1).truth,
    "schools": ecoinf.datasets.schools,
    "precincts": ecoinf.datasets.precincts,
    **{kind: lambda kind=kind: fit(cov_type=kind) for kind in ("HC1", "HC2")},
    "spatial": lambda: fit(coordinates=("lat", "lon")),
    "spatial, diagnostics": lambda: fit(coordinates=("lat", "lon"), cutoff=40).diagnostics(),
    "trees and fourier": lambda: fit("random"),
    "flags": lambda: fit("schools").summary_frame(flags=True),
    "f_test": lambda: fit().f_test("dem = rep"),
    "get_prediction": lambda: fit().get_prediction(ecoinf.datasets.precincts().head(4)),
    "baselines, intervals": lambda: fit().baselines().summary_frame(intervals=True, flags=True),
    "baselines, clusters": lambda: (
        fit(cluster="county").conditional("abstain").baselines().summary_frame(intervals=True)
    ),
    "baselines, areas": lambda: (
        fit("bases").by("county").baselines(homogeneous=0.7).summary_frame(intervals=True)
    ),
    "polarization, areas": lambda: fit().by("county").polarization("abstain").preferences,
    "transfer_table": lambda: fit().transfer_table(),
    "transfer_table, counts": lambda: fit().transfer_table(counts=True).matrix(),
    "contests": lambda: contests().polarization("abstain"),
    "performance": lambda: contests().performance("x_black", "county", "abstain"),
    "covariate_guide": lambda: contests().covariate_guide(),
    "loaded": loaded,
    "provenance": lambda: loaded().provenance["reported"],
}

# Draws depend on the model's constants, so only these results' columns are held.
DRAWN = {
    "calibrated": calibrated,
    "draws": lambda: calibrated().draws,
    "diagnostics": lambda: calibrated().diagnostics(),
    "scores": lambda: calibrated().scores,
    "riesz": lambda: calibrated().riesz,
    "by": lambda: calibrated().by("county"),
    "ratio": lambda: calibrated().ratio("x_black", "x_white"),
    "local": lambda: calibrated().local(),
    "preferences": lambda: calibrated().polarization("abstain").preferences,
    "contests": lambda: ecoinf.compare({"a": calibrated()}).polarization("abstain"),
    "baselines": lambda: calibrated().baselines().summary_frame(intervals=True),
    "test_car": lambda: calibrated().test_car(permutations=0),
    "confounding_curve": lambda: calibrated().confounding_curve("dem > rep", [1, 2]),
    "probabilities": lambda: calibrated().confounding_curve("dem > rep", 1).probabilities,
}


# Released numbers that were wrong, and the way in which each correction moves them.
UP, DOWN = 1, -1
AREAS = ["subset", "by", "by, contrast"]
CORRECTED = {
    "af24e07": {
        "schools, constrained": {"ci_lower": UP, "ci_upper": DOWN},  # intervals passed the bounds
        # Areas' errors left out the penalty's shrinkage.
        **{case: {"std_err": UP, "ci_lower": DOWN, "ci_upper": UP} for case in AREAS},
        "benchmark": {"bias_bound": UP},  # it could be below the covariate's own effect
    },
}


def as_frame(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecoinf.EcoinfWarning)
        result = case()
    return pd.DataFrame(result.summary_frame() if hasattr(result, "summary_frame") else result)


def numbers(case):
    """The columns of a result, on at most a dozen evenly spread rows."""
    frame = as_frame(CASES[case])
    rows = frame.iloc[np.unique(np.linspace(0, len(frame) - 1, 12).astype(int))]
    columns = {
        str(name): [float(f"{v:.10g}") if values.dtype.kind == "f" else str(v) for v in values]
        for name, values in rows.items()
    }
    return {"rows": [len(frame)], "index": list(map(str, rows.index)), **columns}


def snapshot():
    return {
        "interface": {path: interface(path) for path in PATHS},
        "numbers": {case: numbers(case) for case in CASES},
        "columns": {case: list(as_frame(DRAWN[case])) for case in DRAWN},
    }


def stored(part):
    return [
        pytest.param(file.stem, name, value, id=f"{file.stem}: {name}")
        for file in sorted(FOLDER.glob("*.json"))
        for name, value in json.loads(file.read_text()).get(part, {}).items()
    ]


@pytest.mark.parametrize(("release", "path", "members"), stored("interface"))
def test_every_released_call_still_binds(release, path, members):
    today = interface(path)
    for name, before in members.items():
        now = today[name]
        assert (now is None) == (before is None), name
        # A required parameter may gain a default: every released call still gives it.
        required = [p[0] for p in before or [] if p[2] is None]
        now = now and [[*p[:2], None] if p[0] in required else p for p in now]
        by_position = [p for p in before or [] if p[1] != "KEYWORD_ONLY"]
        assert (now or [])[: len(by_position)] == by_position, name
        assert all(p in now for p in before or []), name
        assert all(p[2] is not None for p in now or [] if p not in before), name


@pytest.mark.parametrize(("release", "case", "columns"), stored("numbers"))
def test_released_numbers_are_unchanged(release, case, columns):
    today = numbers(case)
    assert list(today) == list(columns)
    for name, before in columns.items():
        now = today[name]
        if way := CORRECTED.get(release, {}).get(case, {}).get(name):
            now = [old if way * new > way * old else new for new, old in zip(now, before)]
        if isinstance(before[0], float):
            before = pytest.approx(before, rel=1e-6, abs=1e-8, nan_ok=True)
        assert now == before, name


@pytest.mark.parametrize(("release", "case", "columns"), stored("columns"))
def test_drawn_results_keep_their_columns(release, case, columns):
    assert list(as_frame(DRAWN[case]))[: len(columns)] == columns


if __name__ == "__main__":
    lines = [
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in found.items())
        + "\n}"
        for part, found in snapshot().items()
    ]
    with (FOLDER / f"{sys.argv[1]}.json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
