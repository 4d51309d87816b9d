"""Reading the choice of standard errors: which residuals, and which dependence between units."""

from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from .._core.dependence import INDEPENDENT, Clustered, Dependence
from .._core.regions import Regions
from .._core.regression import Regression
from .._core.spatial import RADIUS, Spatial, automatic_cutoff, neighbor_correlation, on_sphere
from .._design.coordinates import read_coordinates
from .._design.labels import Labels
from .._design.prepare import Prepared
from .._messages import Log, rows
from .._options import check_choice
from ..errors import DataError
from .options import FitOptions

ROUGH_CLUSTERS = 20
ROUGH_DF = 8


def read_errors(data: Prepared, options: FitOptions, log: Log) -> tuple[str, Dependence]:
    """An automatic cutoff is NaN until `settle_errors` has seen the fit."""
    cov_type, cluster, keywords = options.cov_type, options.cluster, options.cov_kwds or {}
    check_choice("cov_type", cov_type, ("HC3", "HC0", "HC1", "HC2", "scores", "cluster", "spatial"))
    if set(keywords) - {"groups"} or (keywords and cluster is not None):
        raise ValueError("cov_kwds takes only {'groups': ...}, which stands in for cluster=.")
    cluster = keywords.get("groups", cluster)
    needs = {"cluster": ("cluster", cluster), "spatial": ("coordinates", options.coordinates)}
    for kind, (argument, value) in needs.items():
        if value is None and cov_type == kind:
            raise ValueError(f"cov_type={kind!r} needs {argument}=; see help(ecoinf.EI.fit).")
        if value is not None and cov_type not in ("HC3", kind):
            raise ValueError(f"{argument}= cannot be combined with cov_type={cov_type!r}.")
        cov_type = cov_type if value is None else kind
    if options.coordinates is not None:
        points = on_sphere(*read_coordinates(options.coordinates, data, log))
        return cov_type, Spatial(points, _cutoff(options.cutoff))
    if options.cutoff != "auto":
        raise ValueError("cutoff= is for spatial errors, which need coordinates=.")
    if cluster is not None:
        return cov_type, _clustered(data.labels(cluster, "cluster", log), data.index, log)
    if cov_type == "scores":
        log.note(
            "cov_type='scores' is for reproducing published numbers: it depends on where the "
            "outcome's zero lies."
        )
    return cov_type, INDEPENDENT


def settle_errors(fit: Regression, log: Log) -> Regression:
    if not isinstance(fit.dependence, Spatial):
        return fit
    points, cutoff = fit.dependence.points, fit.dependence.cutoff
    if np.ptp(points, axis=0).max() < 1e-3:
        raise DataError("The coordinates put every unit in the same place. Check those columns.")
    means = Regions.whole(len(points)).means(fit.debiased, fit.people)
    influence = fit.influence(fit.overall, means, fit.weights_twice).reshape(len(points), -1)
    chosen = " (chosen from the data)" if np.isnan(cutoff) else ""
    cutoff = automatic_cutoff(points, influence) if chosen else cutoff
    alike = float(neighbor_correlation(points, influence).max())
    spatial = Spatial.of(points, cutoff, max(alike, 0))
    df = spatial.df(fit.ridge.df_resid)
    if df < 1 or np.ptp(points, axis=0).max() < spatial.cutoff / 10:
        raise DataError(
            f"The units span {np.linalg.norm(np.ptp(points, axis=0)):,.3g} km, too little or in "
            f"too few places for a cutoff of {spatial.cutoff:,.4g} km. Pass a shorter cutoff=, in "
            "km, or use cluster=."
        )
    log.note(
        f"Standard errors allow for correlation within {spatial.cutoff:,.4g} km{chosen}, which "
        f"leaves {df:,.1f} degrees of freedom. Neighbors' influence values have a correlation of "
        f"up to {alike:.2f}."
    )
    if df < ROUGH_DF:
        log.note(
            "With so few degrees of freedom the errors are rough, and correlation across much of "
            "the region cannot be allowed for. A basis in location, after |, removes some of it."
        )
    if spatial.cell:
        log.note(f"To find pairs quickly, units were pooled in cells of {spatial.cell:.3g} km.")
    return replace(fit, dependence=spatial)


def _cutoff(cutoff: object) -> float:
    if isinstance(cutoff, str) and cutoff == "auto":
        return np.nan
    if isinstance(cutoff, bool) or not (
        isinstance(cutoff, Real) and 0 < float(cutoff) <= np.pi * RADIUS
    ):
        raise ValueError(f"cutoff must be 'auto' or from 0 to 20,000 km, not {cutoff!r}.")
    return float(cutoff)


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
