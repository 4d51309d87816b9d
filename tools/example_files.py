"""Simulates the files in docs/examples: ``python -m tools.example_files``."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import softmax

FOLDER = Path(__file__).parents[1] / "docs" / "examples"


def county() -> pd.DataFrame:
    """400 precincts on a grid, with adults by race, two contests and a district plan."""
    rng = np.random.default_rng(7)
    east, north = np.mgrid[0:20, 0:20].reshape(2, -1)
    pull = 2.2 - 0.32 * np.hypot(east - 5, north - 6) + rng.normal(0, 1.1, 400)
    adults = rng.integers(600, 1800, 400)
    black = rng.binomial(adults, 1 / (1 + np.exp(-pull)))
    groups = np.column_stack([adults - black, black])
    wealth = rng.normal((east - 10) / 20, 0.5)
    data = pd.DataFrame(
        {
            "adults": adults,
            "white": groups[:, 0],
            "black": groups[:, 1],
            "income": np.round(55 * np.exp(0.3 * wealth)).astype(int),
            "east": east,
            "north": north,
            "district": np.char.add(np.where(north < 10, "S", "N"), np.where(east < 10, "W", "E")),
        }
    )
    # Each group's percentages for the two candidates, and for staying at home.
    contests = {
        ("adams", "brooks"): [[46, 14, 40], [6, 44, 50]],
        ("clark", "diaz"): [[39, 17, 44], [9, 37, 54]],
    }
    for candidates, shares in contests.items():
        odds = np.log(shares) + rng.normal(0, 0.15, (400, 2, 3))
        odds[:, :, 0] += 0.3 * wealth[:, None]
        data[list(candidates)] = rng.multinomial(groups, softmax(odds, axis=2)).sum(axis=1)[:, :2]
    return data


def elections() -> list[pd.DataFrame]:
    """Two elections in 300 stations. The electorate grows, and some stations are renumbered."""
    rng = np.random.default_rng(1)
    first = rng.multinomial(800, rng.dirichlet([8, 8, 0.3, 0.3, 6], 300))
    rates = np.tile(0.75 * np.eye(5) + 0.25 * np.array([0.3, 0.3, 0.02, 0.02, 0.36]), (300, 1, 1))
    swing = np.repeat(np.linspace(0, 0.2, 6), 50)  # from left to right, by town
    rates[:, 0, :2] += np.outer(swing, [-1, 1])
    second = rng.multinomial(first + rng.poisson(0.04 * first), rates).sum(axis=1)
    places = pd.DataFrame({"station": np.arange(300), "town": np.repeat(list("ABCDEF"), 50)})
    old, new = (
        places.assign(eligible=votes.sum(axis=1)).join(
            pd.DataFrame(votes[:, :4], columns=["left", "right", "green", "pirate"])
        )
        for votes in (first, second)
    )
    new.loc[::40, "station"] += 1000
    return [old, new]


if __name__ == "__main__":
    county().to_csv(FOLDER / "county.csv", index_label="precinct")
    for name, frame in zip(("first", "second"), elections()):
        frame.to_csv(FOLDER / f"{name}-election.csv", index=False)
