"""Coverage when shares and errors come in patches, and the assumption holds."""

import numpy as np
import pandas as pd

import ecoinf

from ..common import markdown
from .harness import Run, judge

UNITS, SIDE, KM_PER_DEGREE = 1500, 300, 111.2
PATCHES = (0, 5, 10, 20, 30)  # km: the standard deviation of a Gaussian correlation function
TRUTH = np.array([3.0, 5.0])


def _one(layout: str, patch: float, seed: int) -> list[dict]:
    rng = np.random.default_rng([4, seed])
    places = rng.uniform(0, SIDE, (UNITS, 2))
    if layout == "clumped":  # two thirds of the units lie in 20 towns of unequal size
        town = rng.choice(20, 1000, p=rng.dirichlet(np.full(20, 2)))
        places[:1000] = rng.uniform(0, SIDE, (20, 2))[town] + rng.normal(0, 8, (1000, 2))

    def field() -> np.ndarray:
        own = rng.normal(size=UNITS)
        if not patch:
            return own
        waves = places @ rng.normal(0, 1 / patch, (2, 100)) + rng.uniform(0, 2 * np.pi, 100)
        return 0.5 * own + np.sqrt(0.75 / 50) * np.cos(waves.astype(np.float32)).sum(axis=1)

    x, z = 1 / (1 + np.exp(-field())), rng.normal(size=UNITS)
    b = TRUTH + 0.5 * z[:, None] + field()[:, None] + 0.5 * rng.normal(size=(UNITS, 2))
    data = pd.DataFrame({"y": x * b[:, 0] + (1 - x) * b[:, 1], "x": x, "z": z})
    data[["lat", "lon"]] = places / KM_PER_DEGREE / [1, np.cos(np.radians(31.3))] + [30, -93]
    model = ecoinf.ei("y ~ x | z", data)
    spatial = model.fit(coordinates=["lat", "lon"])
    row = {
        "units": layout,
        "patch, km": patch,
        "HC3": judge(model.fit(), TRUTH)["95%"],
        "spatial": judge(spatial, TRUTH)["95%"],
        "spatial, gap": judge(spatial.contrast("x - rest"), TRUTH[0] - TRUTH[1])["95%"],
        "mean df": spatial.df_resid,
    }
    return [row]


def coverage(run: Run) -> str:
    seeds = range(run.replicates(50) if run.quick else 400)
    tasks = [(layout, p, seed) for layout in ("even", "clumped") for p in PATCHES for seed in seeds]
    table = run.collect(_one, tasks).groupby(["units", "patch, km"], sort=False).mean()
    return markdown(table.round({"mean df": 0}).astype({"mean df": int}).reset_index())
