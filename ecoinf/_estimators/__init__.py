"""A file for each estimator, and the one place that reads ``method=``."""

from dataclasses import MISSING, fields

import numpy as np

from .._design.prepare import Prepared
from .._messages import Log, check_choice, quoted
from .base.fit import Fit, FitOptions
from .calibrated import Calibrated
from .constrained import Constrained
from .debiased import Debiased, PlugIn, Riesz
from .king import KingsEI
from .rxc import RxC
from .simple import Goodman, Homogeneous, Neighborhood

ESTIMATORS: dict[str, type[Fit]] = {
    "dml": Debiased,
    "debiased": Debiased,
    "plugin": PlugIn,
    "riesz": Riesz,
    "constrained": Constrained,
    "calibrated": Calibrated,
    "king": KingsEI,
    "rxc": RxC,
    "goodman": Goodman,
    "neighborhood": Neighborhood,
    "homogeneous": Homogeneous,
}


def fit_model(data: Prepared, options: FitOptions, log: Log) -> Fit:
    check_choice("method", options.method, list(ESTIMATORS))
    estimator = ESTIMATORS[options.method]
    for option in fields(options):
        value = getattr(options, option.name)
        if option.default is MISSING or option.name in estimator.takes:
            continue
        if value is not None and not (np.isscalar(value) and value == option.default):
            others = quoted(name for name, kind in ESTIMATORS.items() if option.name in kind.takes)
            raise ValueError(f"{option.name}= is for method={others}, not {options.method!r}.")
    return estimator.of(data, options, log)
