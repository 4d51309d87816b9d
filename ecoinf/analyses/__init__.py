"""What the analyses of a fit return. Methods of the results make these, not their constructors."""

from .baselines import Baselines
from .benchmark import Benchmark
from .bounds import Bounds
from .car import CarTest
from .car_power import CarPower
from .comparison_table import ComparisonTable
from .confounding_curve import ConfoundingCurve
from .contests import Contests
from .contributions import Contributions
from .local import LocalEstimates
from .needed import NeededToWin
from .performance import Performance
from .polarization import Polarization
from .prediction import Prediction
from .sensitivity import Sensitivity
from .transfers import TransferTable
from .wald import WaldTest

__all__ = [
    "Baselines",
    "Benchmark",
    "Bounds",
    "CarPower",
    "CarTest",
    "ComparisonTable",
    "ConfoundingCurve",
    "Contests",
    "Contributions",
    "LocalEstimates",
    "NeededToWin",
    "Performance",
    "Polarization",
    "Prediction",
    "Sensitivity",
    "TransferTable",
    "WaldTest",
]
