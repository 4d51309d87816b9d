"""The arguments of ``EI.fit``."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..._runtime import Runtime
from ..._types import Coordinates, Learner, PerRow
from .known import Known


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    method: str
    penalty: float | str
    cov_type: str
    cluster: PerRow | None
    cov_kwds: Mapping[str, PerRow] | None
    coordinates: Coordinates | None
    cutoff: float | str
    seed: int
    runtime: Runtime
    # Only the estimators that list them take the rest.
    bounded: bool = False
    learner: Learner | None = None
    confounding: float = 1.0
    known: Known | None = None
    draws: int = 1000
