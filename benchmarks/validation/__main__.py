"""Run some or all of the studies, and print their tables or write them into the docs."""

import argparse
import re
import shutil
from pathlib import Path

from ..common import data_folder
from . import confounding, constrained, intervals, methods, paper, real, spatial
from .harness import Run

DOCS = Path(__file__).parents[2] / "docs"
CACHE = Path.home() / ".cache" / "ecoinf-validation"
SIMULATED = {
    "study1": paper.study_one,
    "grid": paper.grid,
    "coverage": intervals.coverage,
    "spatial": spatial.coverage,
    "sensitivity": confounding.sensitivity,
    "test": confounding.car_test,
    "constrained": constrained.simulations,
}
REAL = {
    "accuracy": methods.accuracy,
    "strength": methods.strength,
    "local": real.local,
    "california": real.california,
}


def write(name: str, table: str) -> None:
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        text, found = pattern.subn(lambda m: f"{m[1]}\n{table}\n\n{m[2]}", page.read_text("utf-8"))
        if found:
            page.write_text(text, "utf-8")
            return
    raise SystemExit(f"No page in {DOCS} has a place for the table {name!r}.")


def main() -> None:
    studies = SIMULATED | REAL
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of: {', '.join(studies)}")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="few replicates, to see that it runs")
    mode.add_argument("--write", action="store_true", help="update the docs' tables and plots")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--cache", type=Path, default=CACHE, help="where methods' scores are kept")
    parser.add_argument("--refresh", nargs="+", default=[], help="forget these methods' scores")
    parser.add_argument("--only", nargs="+", default=[], help="fit no other methods")
    options = parser.parse_args()
    for method in options.refresh:
        if method not in methods.METHODS:
            parser.error(f"--refresh takes any of {', '.join(methods.METHODS)}")
        shutil.rmtree(options.cache / method, ignore_errors=True)
    figures = DOCS / "img" if options.write else None
    cache = None if options.quick else options.cache  # a quick run is there to try the code
    run = Run(options.quick, options.jobs, figures, cache, tuple(options.only))
    for name in options.studies or studies:
        if name in REAL and data_folder() is None:
            print(f"## {name}\n\nSkipped: ECOINF_DATA is not set.\n")
            continue
        result = studies[name](run)
        for title, table in (result if isinstance(result, dict) else {name: result}).items():
            print(f"## {title}\n\n{table}\n", flush=True)
            if options.write:
                write(title, table)


if __name__ == "__main__":
    main()
