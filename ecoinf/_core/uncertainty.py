"""What is known about some estimates' errors, in whatever form an estimator knows it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from .._types import Array, Interval, Sparse
from .steps import Step, Steps, evaluate


@dataclass(frozen=True)
class Uncertainty(ABC):
    """Group means in some regions, taken through some steps."""

    means: Array  # regions × outcomes × groups
    steps: Steps

    def then(self, step: Step) -> Self:
        return replace(self, steps=(*self.steps, step))

    @cached_property
    def linearised(self) -> tuple[Array, Sparse]:
        return evaluate(self.steps, self.means)

    @property
    def values(self) -> Array:
        return self.linearised[0]

    @property
    @abstractmethod
    def std_err(self) -> Array: ...

    @property
    @abstractmethod
    def covariance(self) -> Array: ...

    @abstractmethod
    def interval(self, alpha: float, simultaneous: bool) -> Interval: ...

    @abstractmethod
    def pvalues(self, null: float, t: Array) -> Array:
        """Two-sided, against a value that lies ``t`` standard errors away."""

    @property
    def dominant(self) -> Array | None:
        """The share of each variance that is owed to its most influential unit or cluster."""
        return None

    @property
    def data_share(self) -> Array | None:
        """If there is a prior, how much of each estimate's prior variance the data removed."""
        return None
