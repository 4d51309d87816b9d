"""Real problems whose tables are known in every unit, and how estimates of them are judged."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import ecoinf
from ecoinf._core.models.calibrated.constants import Constants
from ecoinf._estimators.base.fit import Fit
from ecoinf._estimators.calibrated.inputs import usual_priors
from ecoinf._messages import Log

from ..common import data_folder

FEWEST_AREAS = 8
AREA_PEOPLE, UNIT_PEOPLE = 100, 20  # the least for a group's interval to count


@dataclass(frozen=True)
class Problem:
    name: str
    people: pd.DataFrame  # units × groups
    means: np.ndarray  # units × outcomes
    sums: np.ndarray  # the true counts or sums: units (or one row for all) × outcomes × groups
    covariates: pd.DataFrame
    discrete: bool
    like: pd.DataFrame | None = None  # the true table of another time or place

    @classmethod
    def read(cls, path: Path) -> "Problem":
        frame = pd.read_csv(path)
        people, sums = frame.filter(regex="^n_"), frame.filter(regex="^[ts]_")
        covariates = frame.filter(regex="^z_").copy()
        numbers = covariates.select_dtypes("number")
        skewed = numbers.columns[numbers.skew().abs() > 1.5]
        covariates[skewed] = numbers[skewed].rank(pct=True)
        cells = sums.to_numpy(float).reshape(*people.shape, -1).swapaxes(1, 2)
        means = cells.sum(axis=2) / people.to_numpy().sum(axis=1, keepdims=True)
        return cls(path.stem, people, means, cells, covariates, sums.columns[0].startswith("t_"))

    @property
    def source(self) -> str:
        return self.name.split("__")[0]

    @property
    def label(self) -> dict[str, str]:
        kind = "transfers" if len(self.sums) == 1 else "discrete" if self.discrete else "continuous"
        return {"name": self.name, "source": self.source, "kind": kind}

    def model(self, covariates: list[str] | None = None) -> ecoinf.EI:
        chosen = self.covariates if covariates is None else self.covariates[covariates]
        return ecoinf.EI(
            pd.DataFrame(self.means).add_prefix("y"),
            self.people,
            chosen if chosen.shape[1] else None,
            group_scale="counts",
            outcome_scale="means",
            outcome_range=(0, 1) if self.discrete else None,
        )

    @cached_property
    def calibrated(self) -> ecoinf.Results:
        return self.model().fit(method="calibrated", like=self.like)

    def refitted(self, constants: Constants, gaps: float = 1, draws: int = 1000) -> ecoinf.Results:
        """The calibrated fit under other constants, from the same regression."""
        fit = self.calibrated._functionals.fit
        priors = usual_priors(fit.data, gaps, constants)
        undrawn = np.empty((draws, *fit.overall.shape[1:]))
        fit = replace(fit, constants=constants, usual_priors=priors, overall=undrawn)
        return _with_fit(self.calibrated, fit.fitted(Log()))

    def with_swapped_reference(self) -> "Problem":
        first, second, *others = self.like.index
        return replace(self, like=self.like.set_axis([second, first, *others]))

    @cached_property
    def areas(self) -> np.ndarray | None:
        """Each unit's area, by the first text covariate that has enough levels."""
        for _, column in self.covariates.select_dtypes(exclude="number").items():
            if self.discrete and column.nunique() >= FEWEST_AREAS:
                return pd.factorize(column, sort=True)[0]
        return None

    def at_every_scope(self, results: ecoinf.Results, small: bool = True) -> list[dict]:
        found = {"overall": self.overall(results)}
        if small and self.areas is not None:
            found["areas"] = self.in_areas(results)
        if small and len(self.sums) > 1:
            found["units"] = self.in_units(results)
        return [{"scope": scope, **self.label, **scores} for scope, scores in found.items()]

    def overall(self, results: ecoinf.Results) -> dict[str, float]:
        frames = results.summary_frame(0.05), results.summary_frame(0.5)
        bounds = results.bounds().summary_frame() if self.discrete else None
        return self.judged(*_numbers(*frames), bounds)

    def judged(
        self,
        estimate: np.ndarray,
        wide: np.ndarray,
        narrow: np.ndarray,
        bounds: pd.DataFrame | None,
    ) -> dict[str, float]:
        return self._judge(np.zeros(len(self.sums), int), estimate, wide, narrow, bounds, 1)

    def in_areas(self, results: ecoinf.Results) -> dict[str, float]:
        areas = results.by(self.areas)
        frames = areas.summary_frame(0.05), areas.summary_frame(0.5)
        return self._judge(
            self.areas, *_numbers(*frames), areas.bounds().summary_frame(), AREA_PEOPLE
        )

    def in_units(self, results: ecoinf.Results) -> dict[str, float]:
        local = results.local()
        frames = local.summary_frame(), local.summary_frame(0.5)
        bounds = results.bounds(local=True).summary_frame() if self.discrete else None
        return self._judge(np.arange(len(self.sums)), *_numbers(*frames), bounds, UNIT_PEOPLE)

    def _judge(
        self,
        codes: np.ndarray,
        estimate: np.ndarray,
        wide: np.ndarray,
        narrow: np.ndarray,
        bounds: pd.DataFrame | None,
        least: int,
    ) -> dict[str, float]:
        """Errors are in % of people misplaced, or else in % of the spread between units."""
        sums = np.zeros((codes.max() + 1, *self.sums.shape[1:]))
        np.add.at(sums, codes, self.sums)
        people = self.people.groupby(np.resize(codes, len(self.people))).sum()
        people = people.to_numpy()[:, None] + 0 * sums
        people, truth = people.ravel(), (sums / np.where(people > 0, people, np.nan)).ravel()
        counted, unit = people >= least, 2 if self.discrete else self.means.std()
        weights = 100 * people / self.people.to_numpy().sum() / unit
        found = {"error": np.nansum(weights * np.abs(estimate - truth))}
        if not counted.any():
            return found
        room = unit if bounds is None else (bounds["upper"] - bounds["lower"])[counted].mean()
        for level, ends in ((95, wide), (50, narrow)):
            lower, upper = ends[:, counted]
            beyond = np.maximum(lower - truth[counted], truth[counted] - upper)
            found[f"{level}% hold"] = np.mean(beyond <= 1e-9)
            # The interval score, which honest intervals minimise.
            score = np.mean(upper - lower + 2 / (1 - level / 100) * beyond.clip(0)) / room
            found[f"score{level}"] = score
        return found | {"width": (wide[1] - wide[0])[counted].mean() / room}


def _numbers(wide: pd.DataFrame, narrow: pd.DataFrame) -> tuple[np.ndarray, ...]:
    """The estimates, and the two ends of the 95% and of the 50% intervals."""
    ends = (frame[["ci_lower", "ci_upper"]].to_numpy().T for frame in (wide, narrow))
    return wide["estimate"].to_numpy(), *ends


def by_source(scores: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """Means for each kind of problem, in which every source counts the same."""
    sources = scores.groupby([*keys, "kind", "source"]).mean(numeric_only=True)
    return sources.groupby([*keys, "kind"]).mean().reset_index()


def with_shifts(results: ecoinf.Results, constants: Constants) -> ecoinf.Results:
    """The same draws, with other constants for areas and units."""
    fit = results._functionals.fit
    posteriors = tuple(replace(each, constants=constants) for each in fit.posteriors)
    return _with_fit(results, replace(fit, posteriors=posteriors))


def _with_fit(results: ecoinf.Results, fit: Fit) -> ecoinf.Results:
    return ecoinf.Results(results.model, results._functionals.of_fit(fit), [], results._provenance)


def problems() -> list[Problem]:
    return [Problem.read(path) for path in sorted((_folder() / "truth").glob("*.csv"))]


def with_references() -> list[Problem]:
    found = []
    for pair in json.loads((_folder() / "truth" / "references.json").read_text()):
        problem = Problem.read(_folder() / "truth" / f"{pair['problem']}.csv")
        like = pd.DataFrame(pair["table"], problem.people.columns).add_prefix("y")
        found.append(replace(problem, like=like))
    return found


def transfers() -> list[Problem]:
    """New Zealand's districts, from party vote to candidate vote. They have no covariates."""
    found = []
    for number, district in enumerate(json.loads((_folder() / "nz_2020.json").read_text())):
        people, votes = (pd.DataFrame(district[key]) for key in ("party_votes", "candidate_votes"))
        used = people.sum(axis=1) > 0
        people, votes = people[used].add_prefix("x"), votes[used].to_numpy()
        known = votes / votes.sum(axis=1, keepdims=True), np.array(district["true_table"]).T[None]
        found.append(Problem(f"new_zealand__{number}", people, *known, people[[]], True))
    return found


def _folder() -> Path:
    folder = data_folder()
    if folder is None:
        raise FileNotFoundError("Set ECOINF_DATA to the folder of real data.")
    return folder
