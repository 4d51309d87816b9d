"""One factorization of G = A′WA + λI, which then serves every outcome and every functional.

Three forms answer the same questions. The Cholesky form suits tall designs and the kernel form
wide ones. Both square the condition number, so the orthogonal form takes over when that matters.
"""

from .base import IllConditioned, Intercepts, Root, Solver
from .cholesky import CholeskySolver
from .kernel import Kernel, KernelSolver
from .orthogonal import OrthogonalSolver

__all__ = [
    "CholeskySolver",
    "IllConditioned",
    "Intercepts",
    "Kernel",
    "KernelSolver",
    "OrthogonalSolver",
    "Root",
    "Solver",
]
