"""Keeps the import paths that release af24e07 documented, such as ``ecoinf._analysis.car``."""

# ruff: noqa: F401
import sys

from .analyses import baselines, benchmark, bounds, car, car_power, local, polarization, sensitivity
from .analyses import wald as inference

_MOVED = "baselines benchmark bounds car car_power inference local polarization sensitivity"
sys.modules.update({f"{__name__}.{name}": globals()[name] for name in _MOVED.split()})
