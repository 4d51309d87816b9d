"""Replicating a study, and judging its intervals."""

import json
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import ecoinf


@dataclass(frozen=True)
class Run:
    quick: bool
    n_jobs: int
    figures: Path | None
    cache: Path | None = None
    only: tuple[str, ...] = ()  # the methods to fit, if not all; the others come from the cache

    def replicates(self, full: int) -> int:
        return max(2, full // 25) if self.quick else full

    def collect(self, function: Callable[..., list[dict]], tasks: Iterable[tuple]) -> pd.DataFrame:
        parts = joblib.Parallel(self.n_jobs)(joblib.delayed(_quietly)(function, t) for t in tasks)
        return pd.DataFrame([row for part in parts for row in part])

    def remembered(
        self, method: str, function: Callable[..., list[dict]], tasks: dict[str, tuple]
    ) -> pd.DataFrame:
        """Like `collect`, keeping each task's rows on disk. Empty if some are not to be had."""
        if self.cache is None:
            return self.collect(function, tasks.values())
        paths = {name: self.cache / method / f"{name}.json" for name in tasks}
        missing = [name for name, path in paths.items() if not path.exists()]
        if missing and self.only and method not in self.only:
            return pd.DataFrame()
        self.collect(_remember, [(paths[name], function, tasks[name]) for name in missing])
        return pd.DataFrame([row for p in paths.values() for row in json.loads(p.read_text())])

    def save(self, figure, name: str) -> None:
        if self.figures is not None:
            figure.savefig(self.figures / name, dpi=110)


def _remember(path: Path, function: Callable[..., list[dict]], task: tuple) -> list[dict]:
    rows = function(*task)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(rows, default=float))
    return rows


def _quietly(function: Callable[..., list[dict]], task: tuple) -> list[dict]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecoinf.EcoinfWarning)
        return function(*task)


def judge(estimates: ecoinf.Estimates, truth) -> dict[str, float]:
    """Squared error and coverage, averaged over the estimates."""
    truth = np.asarray(truth)
    found = {"squared": float(np.mean((estimates.params.to_numpy() - truth) ** 2))}
    for level in (50, 95):
        lower, upper = estimates.conf_int(1 - level / 100).to_numpy().T
        found[f"{level}%"] = float(np.mean((lower <= truth) & (truth <= upper)))
    return found


def summarize(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    grouped = frame.groupby(keys, sort=False)
    table = grouped.mean(numeric_only=True)
    table.insert(0, "RMSE", np.sqrt(table.pop("squared")))
    table["MC error"] = grouped["95%"].sem()
    return table.reset_index()
