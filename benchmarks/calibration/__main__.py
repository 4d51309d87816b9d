"""python -m benchmarks.calibration [study ...]: the figures in docs/calibrated.md."""

import argparse
import warnings
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import pandas as pd

import ecoinf

from ..common import markdown
from . import fitting, studies
from .corpus import by_source, problems, transfers

STUDIES = ("rivals", "empty_cells", "price", "covariates", "timing")
FITTED_TRANSFERS = slice(None, None, 6)  # the districts that help to fit; all of them are scored


def left_out(cache: Path | None) -> pd.DataFrame:
    """Print the best constants, and score each source under those fitted to the others."""
    corpus, districts = problems(), transfers()
    scores = fitting.trials(corpus + districts[FITTED_TRANSFERS], cache)
    shifts = fitting.shift_trials(corpus)

    def without(source: str | None) -> fitting.Constants:
        constants = fitting.best_constants(scores[scores["source"] != source])
        return replace(constants, area_shift=fitting.best_shift(shifts[shifts["source"] != source]))

    fitted = {source: without(source) for source in scores["source"].unique()}
    spread = pd.DataFrame(map(asdict, fitted.values())).agg(["min", "max"]).T
    spread.insert(0, "all sources", asdict(without(None)))
    print(markdown(spread.rename_axis("constant").reset_index()), end="\n\n")
    rows = [
        row
        for each in corpus + districts
        for row in each.at_every_scope(each.refitted(fitted[each.source]))
    ]
    return by_source(pd.DataFrame(rows), "scope")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="a CSV file that keeps the slow trials")
    parser.add_argument("studies", nargs="*", help=f"any of: left_out, {', '.join(STUDIES)}")
    options = parser.parse_args()
    every = {"left_out": partial(left_out, options.cache)}
    every |= {name: getattr(studies, name) for name in STUDIES}
    warnings.simplefilter("ignore", ecoinf.EcoinfWarning)
    for name in options.studies or every:
        print(f"## {name}\n")
        print(markdown(every[name](), 4), end="\n\n", flush=True)
