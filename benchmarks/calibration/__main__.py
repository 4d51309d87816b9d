"""python -m benchmarks.calibration [study ...]: the calibrated estimator's constants and scores."""

import argparse
import warnings
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import pandas as pd

import ecoinf
from ecoinf._core.models.calibrated.constants import FITTED, Constants

from ..common import markdown
from . import fitting, studies
from .corpus import Problem, by_source, problems, transfers, with_references

STUDIES = ("districts", "places", "empty_cells", "price", "covariates", "seeds", "timing")
FITTED_TRANSFERS = slice(None, None, 6)  # the districts that help to fit; all of them are scored


def trial_scores(search: fitting.Search, corpus: list[Problem], cache: Path | None) -> pd.DataFrame:
    """The scores of a search's trials, which are slow, and so can be kept in a folder."""
    file = cache and cache / f"{next(iter(search.ranges))}.csv"
    if file and file.exists():
        return pd.read_csv(file)
    scores = search.scores(corpus)
    if file:
        scores.to_csv(file, index=False)
    return scores


def constants_by_source(cache: Path | None) -> dict[str | None, Constants]:
    """For each source, the constants fitted to the others; for None, those fitted to all."""
    shares = [each for each in problems() if each.discrete]
    corpora = [
        (fitting.OVERALL, shares + transfers()[FITTED_TRANSFERS]),
        (fitting.REFERENCE, with_references()),
        (fitting.AREAS, [each for each in shares if each.areas is not None]),
    ]
    found = dict.fromkeys([None, *(each.source for each in problems())], FITTED)
    for search, corpus in corpora:
        scores = trial_scores(search, corpus, cache)
        for source, others in found.items():
            found[source] = search.best(scores[scores["source"] != source], others)
    return found


def constants(cache: Path | None) -> pd.DataFrame:
    frame = pd.DataFrame(map(asdict, constants_by_source(cache).values()))
    found = {"all sources": frame.iloc[0], "least": frame.min(), "most": frame.max()}
    return pd.DataFrame(found).rename_axis("constant").reset_index()


def left_out(cache: Path | None, small: bool = False) -> pd.DataFrame:
    """Each source under the constants fitted to the others; if `small`, in areas and units too."""
    own = constants_by_source(cache)
    rows = [
        row
        for each in problems() + transfers()
        for row in each.at_every_scope(each.refitted(own[each.source]), small)
    ]
    return by_source(pd.DataFrame(rows), "scope")


def references(cache: Path | None) -> pd.DataFrame:
    """Like `left_out`, with no reference, a fitting one, and one with two groups swapped."""
    own, rows = constants_by_source(cache), []
    for each in with_references():
        kinds = {"none": replace(each, like=None), "fitting": each}
        for name, problem in (kinds | {"swapped": each.with_swapped_reference()}).items():
            results = problem.refitted(own[each.source])
            set_aside = float(results._functionals.fit.reference_weights[0] < 0.5)
            scores = problem.overall(results) | {"set aside": set_aside}
            rows.append({"reference": name, **each.label, **scores})
    return by_source(pd.DataFrame(rows), "reference")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the slow trials")
    parser.add_argument("studies", nargs="*", help="by default, all of them")
    options = parser.parse_args()
    every = {
        each.__name__: partial(each, options.cache) for each in (constants, left_out, references)
    }
    every["small_areas"] = partial(left_out, options.cache, small=True)
    every |= {name: getattr(studies, name) for name in STUDIES}
    warnings.simplefilter("ignore", ecoinf.EcoinfWarning)
    for name in options.studies or every:
        print(f"## {name}\n")
        print(markdown(every[name](), 4), end="\n\n", flush=True)
