"""Makes the files in ``format-*``, each with the numbers that its fit gave before it was saved.

They stand for what users have saved, so none is ever rewritten or removed. To add one, add a recipe
to the newest format and run ``PYTHONPATH=.:tests python -m storage.samples NAME``.
"""

import json
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from storage.asking import answers
from storage.kinds import COLUMNS

import ecoinf

VOTES = "dem + rep + abstain ~ x_white + x_black | np.log(density) + side"
SHARE = "ybar ~ x_black | np.log(density) + lat*lon"
BASES = (
    "ybar ~ x_black | cos(lat, lon, k=size) + te(lat, income, df=4) + poly(income, degree=2) + "
    "cr(lat, df=4) + bs(lon, df=4) + cc(density, df=4) + trees(lat, lon, side, k=6) + "
    "fourier(lat, side, k=4) + side:scale(income)"
)
CALIBRATED = {"method": "calibrated", "draws": 100, "seed": 1}
LEARNER = Ridge(alpha=0.1)
KINDS = pd.DataFrame(COLUMNS).drop(columns="big-endian").iloc[np.arange(60) % 3]


def precincts(units=60):
    data = ecoinf.datasets.precincts().iloc[:units].filter(regex="^(?!true_)")
    side = pd.Categorical(np.where(data["lon"] > -88, "east", "west"), ["west", "east"])
    data = data.assign(side=side, urban=data["density"] > 500)
    data.loc[7, "density"] = np.nan
    return data


def formula(text, data=None, reading=None, **fitting):
    data = precincts() if data is None else data
    return ecoinf.ei(text, data, total="n", context={"size": 5}, **reading or {}).fit(**fitting)


def every_kind():
    data = pd.concat([precincts(), KINDS.reset_index(drop=True)], axis=1)
    data["day"] = pd.date_range("2020-11-03", periods=60)
    return formula(VOTES, data.set_index(["county", "day"]), {"weights": "n"}, cluster="county")


def from_arrays():
    data = ecoinf.datasets.schools().iloc[:60]
    data = data.assign(side=np.where(data["salary"] > 58, "a", "b"), urban=data["n"] > 500)
    groups, covariates = data[["hispanic", "black"]], data[["low_income", "side", "urban"]]
    model = ecoinf.EI(data["above_median"], groups, covariates, total=data["n"])
    return model.fit(method="riesz", cov_type="HC2")


def not_held():
    data = precincts(140).assign(ward=[f"ward {number % 66}" for number in range(140)])
    with mock.patch("ecoinf._memory.MOST_HELD", 0):
        return formula("ybar ~ x_black | ward + np.log(density) + side", data)


FORMAT_1 = {
    "dml": every_kind,
    "dml-bases": lambda: formula(BASES),
    "dml-learner": lambda: formula(SHARE, learner=LEARNER, seed=2),
    "dml-sparse": not_held,
    "plugin": lambda: formula(
        VOTES, method="plugin", bounded=True, coordinates=["lat", "lon"], cutoff=60
    ),
    "riesz": from_arrays,
    "constrained": lambda: formula(VOTES, method="constrained"),
    "calibrated": lambda: formula(VOTES, **CALIBRATED, known={"dem[x_black]": (0.4, 0.05)}),
    "calibrated-gaps": lambda: formula("pm25 + lon ~ x_black | lat + side", **CALIBRATED),
    "calibrated-ratios": lambda: formula(
        "pm25 ~ x_black | lat + side", None, {"outcome_range": (0, None)}, **CALIBRATED
    ),
}
LIKE = pd.DataFrame({"dem": [200, 90], "rep": [350, 10]}, ["x_white", "x_black"])
COUNTED = "dem + rep ~ x_white + x_black"


def counted(reading=None, **fitting):
    data = precincts()
    data[["dem", "rep"]] = data[["dem", "rep"]].mul(data["n"], axis=0).round()
    data.loc[3, "dem"] = data.loc[3, "n"]
    return formula(
        COUNTED, data, {"remainder": "abstain", "excess": "expand"} | (reading or {}), **fitting
    )


FORMAT_2 = {
    "calibrated-like": lambda: formula(VOTES, **CALIBRATED, like=LIKE, gaps=0.5),
    "dml-remainder": lambda: counted({"pool": 0.01}),
    "king": lambda: formula("ybar ~ x_black", method="king", draws=100),
    "rxc": lambda: counted(method="rxc", draws=100),
    "goodman": lambda: counted(method="goodman", cluster="county"),
    "neighborhood": lambda: counted(method="neighborhood"),
    "homogeneous": lambda: counted(method="homogeneous", homogeneous=0.6),
}
RECIPES = FORMAT_1 | FORMAT_2


def file_of(name, suffix):
    return (
        Path(__file__).with_name("format-1" if name in FORMAT_1 else "format-2") / f"{name}{suffix}"
    )


def pinned(res):
    """The first rows of each answer, by column. ``res`` must be able to evaluate its formula."""
    found = answers(res, "side", "urban")
    new = res._data.frame.iloc[:3].copy()
    new[[name for name in ("lat", "low_income") if name in new]] += 0.01
    if "residuals" in found:
        found["new rows"] = res.group_means(new)
    if res.provenance["options"]["method"] == "dml" and "|" in res.model.formula:
        found["benchmark"] = res.benchmark().summary_frame()
    if "abstain" in res.model.endog_names:
        contests = ecoinf.compare({"2020": res})
        found["performance"] = contests.performance("x_black", "side", "abstain").summary_frame()
    return {
        name: {
            str(column): [float(f"{value:.10g}") for value in values.iloc[:12]]
            for column, values in frame.select_dtypes("number").items()
        }
        for name, frame in found.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecoinf.EcoinfWarning)
    for name in sys.argv[1:]:
        res = RECIPES[name]()
        frames = (f"{json.dumps(key)}: {json.dumps(frame)}" for key, frame in pinned(res).items())
        with file_of(name, ".json").open("x") as file:
            file.write("{\n" + ",\n".join(frames) + "\n}\n")
        res.save(file_of(name, ".ecoinf"))
