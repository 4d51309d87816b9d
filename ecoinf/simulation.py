"""Data with a known answer, from the paper's truncated-normal model."""

import math
from collections.abc import Sized
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ._core.sampling.truncated_normal import cube_normal, simplex_moments, simplex_shares
from ._design.reading.frames import as_table
from ._memory import check_bytes
from ._messages import check_count
from ._types import Array
from .errors import DataError

__all__ = ["simulate"]

POPULATION_DRAWS = 400_000


@dataclass(frozen=True)
class _Model:
    shares: Array | None  # the user's own, like covariates and sizes
    covariates: Array | None
    sizes: Array | None
    share_mean: Array
    from_shares: Array  # z = (x − mean) · from_shares + noise · from_noise
    from_noise: Array
    intercepts: Array
    slopes: Array
    covariance: Array

    def draw(self, generator: np.random.Generator, units: int) -> tuple[Array, Array, Array]:
        """Shares, covariates and true values; the user's own rows are cycled through."""
        groups = len(self.intercepts)
        if self.shares is None:
            x = simplex_shares(generator, units, groups)
        else:
            x = np.resize(self.shares, (units, groups))
        if self.covariates is None:
            noise = generator.standard_normal((units, len(self.slopes)))
            z = (x - self.share_mean) @ self.from_shares + noise @ self.from_noise
        else:
            z = np.resize(self.covariates, (units, len(self.slopes)))
        return x, z, cube_normal(generator, self.intercepts + z @ self.slopes, self.covariance)


class Simulation:
    """One simulated data set, from `ecoinf.simulate`.

    Attributes:
        data: The outcome ``y``, the shares, the covariates and the sizes ``n``.
        formula: The formula that adjusts for every covariate linearly.
        local: Each unit's true mean for each group.
        truth: Each group's true mean over these units.
    """

    def __init__(
        self, model: _Model, data: pd.DataFrame, formula: str, local: pd.DataFrame
    ) -> None:
        self._model, self.data, self.formula, self.local = model, data, formula, local
        people = data[local.columns].to_numpy() * data[["n"]].to_numpy()
        self.truth = pd.Series(np.average(local, axis=0, weights=people), index=local.columns)

    @cached_property
    def population_truth(self) -> pd.Series:
        """Each group's mean in the population the units came from, which intervals are for.

        It is found from about 400,000 more draws, to within about 0.0003.
        """
        model, units = self._model, len(self.data)
        draws = math.ceil(POPULATION_DRAWS / units) * units
        x, _, b = model.draw(np.random.default_rng(0), draws)
        people = x if model.sizes is None else x * np.resize(model.sizes, draws)[:, None]
        return pd.Series(np.average(b, axis=0, weights=people), index=self.local.columns)

    def __repr__(self) -> str:
        return f"<Simulation of {len(self.data):,} units: {self.formula}>"


def simulate(
    m: int | None = None,
    groups: Any = 2,
    covariates: Any = 3,
    *,
    r2_xz: float = 0.5,
    r2_bz: float = 0.5,
    means: Any = None,
    cov: Any = 0.005,
    size_spread: float = 0,
    total: Any = None,
    seed: Any = None,
    model_seed: Any = None,
) -> Simulation:
    """Simulate units whose true group means are known and lie between 0 and 1.

    Args:
        m: The number of units; not needed with your own groups.
        groups: The number of groups, or your own table of shares or counts.
        covariates: The number of covariates or, with your own groups, your own numeric table.
        r2_xz: The squared canonical correlation of shares and covariates. It is each share's R²
            when there are at least ``groups - 1`` covariates.
        r2_bz: The R² of each group's true values on the covariates, before truncation.
        means: The groups' means before truncation; by default evenly spaced from 0.3 to 0.7.
        cov: The true values' residual covariance, or a number s for s(I + 11′).
        size_spread: The standard deviation of log unit size; 0 for equal sizes.
        total: Your own unit sizes.
        seed: Seeds the draw.
        model_seed: Seeds the model's random coefficients alone, so that data sets with different
            seeds come from one population.
    """
    for name, value in (("r2_xz", r2_xz), ("r2_bz", r2_bz)):
        if not 0 <= value < 1:
            raise ValueError(f"{name} must be at least 0 and below 1, not {value!r}.")
    groups, covariates, total, cov = map(as_table, (groups, covariates, total, cov))
    _check_memory(m, groups, covariates)
    own_x, x_names = _own_table(groups, "groups", "x", 2)
    own_z, z_names = _own_table(covariates, "covariates", "z", 0)
    if own_x is not None:
        if own_x.min() < 0 or own_x.sum(axis=1).min() <= 0:
            raise DataError("Your groups must be non-negative, with someone in every unit.")
        own_x = own_x / own_x.sum(axis=1, keepdims=True)
        m = len(own_x) if m is None else m
    elif own_z is not None:
        raise ValueError("Your own covariates need your own groups, for the two to be related.")
    units = check_count("m", m, 1)
    sizes = None if total is None else _own_table(total, "total", "n", 1)[0]
    if any(own is not None and len(own) != units for own in (own_x, own_z, sizes)):
        raise DataError(f"Your groups, covariates and total must each have m = {units:,} rows.")
    if len({"y", "n", *x_names, *z_names}) < 2 + len(x_names) + len(z_names):
        raise DataError("Your columns need distinct names, other than 'y' and 'n'.")

    generator = np.random.default_rng(seed)
    parameters = generator if model_seed is None else np.random.default_rng(model_seed)
    shape = len(x_names), len(z_names)
    model = _model(parameters, shape, own_x, own_z, sizes, (r2_xz, r2_bz), means, cov)
    x, z, b = model.draw(generator, units)
    drawn = np.ceil(1000 * generator.lognormal(0, size_spread, units))
    values = np.column_stack([(x * b).sum(axis=1), x, z, drawn if sizes is None else sizes])
    index = groups.index if isinstance(groups, pd.DataFrame) else None
    data = pd.DataFrame(values, index, ["y", *x_names, *z_names, "n"])
    parts = [
        " + ".join(n if n.isidentifier() else f"`{n}`" for n in v) for v in (x_names, z_names) if v
    ]
    return Simulation(model, data, "y ~ " + " | ".join(parts), pd.DataFrame(b, index, x_names))


def _check_memory(m: int | None, groups: object, covariates: object) -> None:
    d = float(groups) if isinstance(groups, Integral) else 0
    p = float(covariates) if isinstance(covariates, Integral) else 0
    units = float(m) if isinstance(m, Integral) else len(groups) if isinstance(groups, Sized) else 0
    # The shares' moments take 50,000 draws, however few the units.
    cells = max(units, 50_000) * 8 * d + units * (3.2 * p + 4) + 6 * (d + p) ** 2
    check_bytes(8 * cells, "This simulation", "Ask for fewer units, groups or covariates.")


def _own_table(
    value: Any, argument: str, prefix: str, least: int
) -> tuple[Array | None, list[str]]:
    if isinstance(value, Integral):
        return None, [f"{prefix}{at + 1}" for at in range(check_count(argument, value, least))]
    try:
        values = np.asarray(value, dtype=float).reshape(len(value), -1)
    except (TypeError, ValueError):
        values = np.array([[np.nan]])
    if not np.isfinite(values).all() or values.shape[1] < least:
        raise DataError(f"{argument} must be a number, or a table of numbers with none missing.")
    numbered = [f"{prefix}{at + 1}" for at in range(values.shape[1])]
    names = list(getattr(value, "columns", numbered))
    return values, names if all(isinstance(name, str) for name in names) else numbered


def _model(
    generator: np.random.Generator,
    shape: tuple[int, int],
    shares: Array | None,
    covariates: Array | None,
    sizes: Array | None,
    r2: tuple[float, float],
    means: Any,
    cov: Any,
) -> _Model:
    """Coefficients of b = intercepts + z · slopes + error that give both R², before truncation.

    The covariates have Cov(zᵢ, zⱼ) = exp(−|i − j| / 2) / 4.
    """
    (groups, count), (r2_xz, r2_bz) = shape, r2
    intercepts = np.linspace(0.3, 0.7, groups) if means is None else np.asarray(means, dtype=float)
    covariance = cov * (np.eye(groups) + 1) if np.ndim(cov) == 0 else np.asarray(cov, dtype=float)
    if intercepts.shape != (groups,) or not ((intercepts >= 0) & (intercepts <= 1)).all():
        raise ValueError(f"means must be {groups} numbers between 0 and 1.")
    if covariance.shape != (groups, groups) or not np.linalg.eigvalsh(covariance)[0] > 0:
        raise ValueError("cov must be positive, or a positive definite groups × groups matrix.")

    mean, spread = simplex_moments(groups) if shares is None else (shares.mean(0), np.cov(shares.T))
    eigenvalues, vectors = np.linalg.eigh(spread)
    whitening = vectors[:, 1:] / np.sqrt(np.maximum(eigenvalues[1:], 1e-12))
    whitening *= np.sign(whitening[0] + 1e-300)  # eigenvectors' signs vary between platforms
    left, _, right = np.linalg.svd(generator.standard_normal((groups - 1, count)), False)
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    z_root = np.linalg.cholesky(0.25 * np.exp(-lags / 2)).T
    from_shares = np.sqrt(r2_xz) * whitening @ left @ right @ z_root
    from_noise = (np.eye(count) - (1 - np.sqrt(1 - r2_xz)) * right.T @ right) @ z_root

    slopes = generator.standard_normal((count, groups))
    if covariates is None:
        signal = ((z_root @ slopes) ** 2).sum(axis=0)
    else:
        slopes /= np.where(covariates.std(axis=0) > 0, covariates.std(axis=0), np.inf)[:, None]
        signal = (covariates @ slopes).var(axis=0)
    slopes *= np.sqrt(r2_bz / (1 - r2_bz) * covariance.diagonal() / np.where(signal > 0, signal, 1))
    if covariates is not None:
        intercepts = intercepts - covariates.mean(axis=0) @ slopes
    sizes = None if sizes is None else sizes[:, 0]
    return _Model(
        shares, covariates, sizes, mean, from_shares, from_noise, intercepts, slopes, covariance
    )
