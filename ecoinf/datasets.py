"""Example data that needs no download."""

import numpy as np
import pandas as pd

__all__ = ["precincts", "schools"]


def schools() -> pd.DataFrame:
    """Real data: math results and ethnic shares in 303 California school districts, 1998.

    It is made from statsmodels' ``star98``, which comes from Jeff Gill's *Generalized Linear
    Models: A Unified Approach*. The shares describe a district's students, not only those tested.

    Columns:
        ``n`` (students tested); ``above_median`` (their share above the national median);
        the shares ``hispanic``, ``black``, ``asian`` and ``white_other``; the shares
        ``low_income``, ``minority_teachers`` and ``college_prep``; ``experience`` (teachers'
        years); ``salary`` and ``spending`` (thousands of dollars a teacher and a student); and
        ``pupils_per_teacher``.
    """
    from statsmodels.datasets import star98

    raw = star98.load_pandas().data
    tested = raw["NABOVE"] + raw["NBELOW"]
    groups = {"hispanic": "PERHISP", "black": "PERBLACK", "asian": "PERASIAN"}
    shares = {"low_income": "LOWINC", "minority_teachers": "PERMINTE", "college_prep": "PCTAF"}
    others = {"experience": "AVYRSEXP", "salary": "AVSALK", "spending": "PERSPENK"}
    return pd.DataFrame(
        {
            "n": tested.astype(int),
            "above_median": raw["NABOVE"] / tested,
            **{name: raw[column] / 100 for name, column in groups.items()},
            "white_other": 1 - raw[list(groups.values())].sum(axis=1) / 100,
            **{name: raw[column] / 100 for name, column in shares.items()},
            **{name: raw[column] for name, column in others.items()},
            "pupils_per_teacher": raw["PTRATIO"],
        }
    )


def precincts() -> pd.DataFrame:
    """Simulated data with a known answer: 1,000 precincts of an imaginary state.

    Every group's values depend on density and location, as does where the groups live, so an
    analysis without those covariates is confounded.

    Columns:
        ``n`` (adults); the shares ``x_white`` and ``x_black``; ``ybar`` (support for the
        Democrat among all adults), whose true values are ``true_white`` and ``true_black``;
        ``dem``, ``rep`` and ``abstain`` (shares of adults), with true values such as
        ``true_dem_white``; ``pm25`` (mean exposure), with ``true_pm25_white`` and
        ``true_pm25_black``; and the covariates ``density``, ``lat``, ``lon``, ``income`` and
        ``county``. ``attrs["truth"]`` holds each group's true mean of ``ybar``.
    """
    generator, units = np.random.default_rng(1968), 1000

    def noise(spread: float, columns: int = 1) -> np.ndarray:
        return spread * generator.standard_normal((units, columns))

    def logistic(values: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.exp(-values))

    north, east = generator.uniform(-1, 1, (2, units, 1))
    city = np.exp(-((north - 0.3) ** 2 + (east + 0.3) ** 2) / 0.3)
    urban = 2 * city - 0.4 + noise(0.8)
    wealth = 0.3 * urban + noise(1)
    black = logistic(-1.1 + 0.6 * urban - 0.5 * north - 0.3 * wealth + noise(1.1))
    shares = np.hstack([1 - black, black])
    leaning = np.array([-0.9, 1.6]) + urban * [0.55, 0.2] + 0.3 * north * (1 + east)
    support = logistic(leaning + noise(0.2) + noise(0.2, 2))
    turnout = logistic(
        np.array([0.6, 0.1]) - 0.15 * urban + 0.2 * wealth + noise(0.15) + noise(0.15, 2)
    )
    pollution = (
        np.array([8.0, 9.0]) + 3 * city + 0.6 * urban - 0.2 * wealth + noise(0.4) + noise(0.3, 2)
    )
    true = {"dem": turnout * support, "rep": turnout * (1 - support), "abstain": 1 - turnout}
    true["pm25"] = pollution
    sizes = np.round(np.exp(6.8 + 0.2 * urban + noise(0.4)))
    cell = 6 * np.floor(2.5 * (north + 1)) + np.floor(3 * (east + 1)) + 1
    columns = {
        "ybar": (shares * support).sum(axis=1),
        "x_white": shares[:, 0],
        "x_black": shares[:, 1],
        "n": sizes[:, 0].astype(int),
        "density": np.round(np.exp(6 + urban[:, 0]), 1),
        "lat": 33 + 1.5 * north[:, 0],
        "lon": -88 + 1.5 * east[:, 0],
        "income": np.round(np.exp(10.9 + 0.3 * wealth[:, 0])),
        "county": [f"County {number:02.0f}" for number in cell[:, 0]],
        **{name: (shares * values).sum(axis=1) for name, values in true.items()},
        "true_white": support[:, 0],
        "true_black": support[:, 1],
    }
    for name, values in true.items():
        columns |= {f"true_{name}_white": values[:, 0], f"true_{name}_black": values[:, 1]}
    frame = pd.DataFrame(columns)
    truth = np.average(support, axis=0, weights=sizes * shares)
    frame.attrs["truth"] = {"x_white": float(truth[0]), "x_black": float(truth[1])}
    return frame
