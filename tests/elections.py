"""Two contests with a known answer: the north prefers Ann and Cy, the others Bob and Ed."""

import numpy as np
import pandas as pd

CONTESTS = {"Mayor": "ann + bob ~ north + south", "Clerk": "cy + di + ed ~ north + south"}
OPTIONS = {"total": "n", "remainder": "home"}


def wards(units=120, seed=0):
    rng = np.random.default_rng(seed)
    n = rng.integers(800, 1600, units)
    north = rng.binomial(n, np.linspace(0.02, 0.98, units))
    data = pd.DataFrame({"n": n, "north": north, "south": n - north})
    data["east"] = rng.binomial(data["south"], rng.uniform(0.1, 0.9, units))
    data["west"] = data["south"] - data["east"]
    for names, own, others in (
        (["ann", "bob"], [0.35, 0.05, 0.6], [0.15, 0.45, 0.4]),
        (["cy", "di", "ed"], [0.3, 0.1, 0.05, 0.55], [0.05, 0.1, 0.15, 0.7]),
    ):
        data[names] = (rng.multinomial(north, own) + rng.multinomial(n - north, others))[:, :-1]
    return data.assign(plan=3 * np.arange(units) // units, side=np.arange(units) % 2)
