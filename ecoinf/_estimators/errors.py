"""Reading the choice of standard errors: which residuals, and which dependence between units."""

import pandas as pd

from .._core.dependence import INDEPENDENT, Clustered, Dependence
from .._core.regions import Regions
from .._design.labels import Labels
from .._design.prepare import Prepared
from .._messages import Log, rows
from .._options import check_choice
from ..errors import DataError
from .options import FitOptions

ROUGH_CLUSTERS = 20


def read_errors(data: Prepared, options: FitOptions, log: Log) -> tuple[str, Dependence]:
    cov_type = options.cov_type
    check_choice("cov_type", cov_type, ("HC3", "HC0", "scores", "cluster"))
    if options.cluster is not None:
        if cov_type not in ("HC3", "cluster"):
            raise ValueError(f"cluster= cannot be combined with cov_type={cov_type!r}.")
        return "cluster", _clustered(data.labels(options.cluster, "cluster", log), data.index, log)
    if cov_type == "cluster":
        raise ValueError("cov_type='cluster' needs cluster=, a column's name or an array.")
    if cov_type == "scores":
        log.note(
            "cov_type='scores' is for reproducing published numbers: it depends on where the "
            "outcome's zero lies."
        )
    return cov_type, INDEPENDENT


def _clustered(column: Labels, index: pd.Index, log: Log) -> Clustered:
    codes, levels = column.codes, column.levels
    if (codes < 0).any():
        raise DataError(
            f"The cluster {column.name!r} is missing in {rows(index, codes < 0)}. Fill "
            "those in or drop the rows."
        )
    if len(levels) < 2:
        raise DataError(f"{column.name!r} has one value; clustering needs several clusters.")
    log.note(f"Standard errors are clustered by {column.name!r}.")
    if len(levels) < ROUGH_CLUSTERS:
        log.note(f"With only {len(levels)} clusters, the standard errors are themselves rough.")
    return Clustered(Regions(codes, len(levels)))
