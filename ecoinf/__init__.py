"""Ecological inference: the mean of an outcome within groups, from averages over areas."""

from . import _analysis, analyses, datasets  # noqa: F401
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
    "analyses",
    "compare",
    "datasets",
    "ei",
    "load",
    "simulate",
]
__version__ = "0.2.0"
