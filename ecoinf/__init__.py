"""Ecological inference: the mean of an outcome within groups, from averages over areas."""

from . import _analysis, analyses, datasets, returns  # noqa: F401
from ._study import Study, study
from .comparison import compare
from .errors import DataError, EcoinfWarning, FormulaError
from .estimates import Estimates
from .model import EI, ei
from .results import Results
from .simulation import simulate
from .storage import load

__all__ = [
    "EI",
    "DataError",
    "EcoinfWarning",
    "Estimates",
    "FormulaError",
    "Results",
    "Study",
    "analyses",
    "compare",
    "datasets",
    "ei",
    "load",
    "returns",
    "simulate",
    "study",
]
__version__ = "0.3.0"
