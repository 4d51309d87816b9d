"""Outside knowledge as arrays, and whether the units leave room for the cells said to be empty."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._archive.record import NON_NEGATIVE, Record, Tree
from ..._core.models.calibrated.blocks import Block
from ..._core.models.calibrated.likelihood import Polls
from ..._core.tables.raking import Margins, Odds
from ..._design.prepare import Prepared
from ..._messages import Log, quoted, rows
from ..._types import Array
from ...errors import DataError

CONFLICT = 3  # standard errors between a poll and the posterior


@dataclass(frozen=True)
class Known:
    """Statements that weights · means = value. One with no standard error empties its cells.

    A poll of a quotient is multiplied out, so its standard error is times divisors · means.
    """

    labels: list[str]
    weights: Array  # statements × outcomes × groups
    values: Array
    std_errs: Array
    divisors: Array  # like the weights; zero unless the statement is of a quotient

    @classmethod
    def nothing(cls, data: Prepared) -> Self:
        weights = np.zeros((0, len(data.outcome_names), len(data.group_names)))
        return cls([], weights, np.zeros(0), np.zeros(0), weights)

    def write(self) -> Tree:
        return {
            "labels": self.labels,
            "weights": self.weights.astype(float),
            "values": self.values.astype(float),
            "std_errs": self.std_errs.astype(float),
            **({"divisors": self.divisors} if self.divisors.any() else {}),
        }

    @classmethod
    def read(cls, record: Record, shape: tuple[int, int]) -> Self:
        labels, divisors = record["labels"].texts(), record.entries().get("divisors")
        return cls(
            labels,
            record["weights"].numbers(len(labels), *shape),
            record["values"].numbers(len(labels)),
            record["std_errs"].numbers(len(labels), within=NON_NEGATIVE),
            divisors.numbers(len(labels), *shape) if divisors else np.zeros((len(labels), *shape)),
        )

    def only(self, kept: Array) -> Self:
        labels = [label for label, keep in zip(self.labels, kept) if keep]
        parts = self.weights, self.values, self.std_errs, self.divisors
        return type(self)(labels, *(part[kept] for part in parts))

    @property
    def polls(self) -> Polls:
        noisy = self.only(self.std_errs > 0)
        shape = len(noisy.labels), math.prod(self.weights.shape[1:])
        divisors = noisy.divisors.reshape(shape) * noisy.std_errs[:, None]
        scales = np.where(divisors.any(axis=1), 0, noisy.std_errs)
        return Polls(noisy.weights.reshape(shape), noisy.values, divisors, scales)

    def widened(self, unpolled: Array, most: float) -> Self:
        """With no poll over so many times narrower than the draws without it."""
        std_errs, polled = self.std_errs.copy(), self.std_errs > 0
        std_errs[polled] *= np.maximum(self._misses(unpolled)[1] / most, 1)
        return replace(self, std_errs=std_errs)

    def warn_of_conflicts(self, given: "Known", fits: list[Array], log: Log) -> None:
        """A poll can overrule the regression, so the draws without it are among the fits."""
        if not self.std_errs.any():
            return
        for at in np.flatnonzero(self.std_errs > given.std_errs):
            log.warn(
                f"The standard error of known[{self.labels[at]!r}] is too small for the sampler, "
                f"and was raised from {given.std_errs[at]:.2g} to {self.std_errs[at]:.2g}."
            )
        misses = [self._misses(draws) for draws in fits]
        apart = np.any([np.abs(miss) > CONFLICT * np.hypot(1, sd) for miss, sd in misses], axis=0)
        if apart.any():
            labels = np.array(self.labels)[self.std_errs > 0][apart]
            log.warn(
                f"known= gives {quoted(labels)} a value that the data or another statement "
                f"contradicts, by over {CONFLICT} standard errors. It was used. Check that it is "
                "a share of the same people: for a poll of voters alone, write a quotient such as "
                "'dem[black] / (dem[black] + rep[black])'."
            )

    def _misses(self, draws: Array) -> tuple[Array, Array]:
        """The median and the spread of each poll's distance from the draws, in its own errors."""
        misses = self.polls.misses(draws.reshape(len(draws), -1))[0]
        low, middle, high = np.quantile(misses, [0.16, 0.5, 0.84], axis=0)
        return middle, (high - low) / 2

    def empty_cells(self, block: Block, margins: Margins, data: Prepared) -> Array:
        """Groups × the block's columns, once every statement on the block has been checked."""
        used = (self.weights != 0).any(axis=2) | (self.divisors != 0).any(axis=2)
        inside = used[:, block.outcomes].sum(axis=1)
        for at in np.flatnonzero((inside > 0) & (inside < used.sum(axis=1))):
            raise DataError(
                f"known[{self.labels[at]!r}] spans outcomes that are not shares of one whole, and "
                "those are estimated separately. Give a statement for each outcome."
            )
        cells = (self.weights[:, block.outcomes] != 0) & (self.std_errs == 0)[:, None, None]
        empty = np.zeros((len(data.group_names), block.width), dtype=bool)
        empty[:, : len(block.outcomes)] = cells.any(axis=0).T
        for groups, columns in _rectangles(empty):
            own, others = margins.people[groups].sum(axis=0), margins.totals[columns].sum(axis=0)
            sizes = margins.people.sum(axis=0)
            if isinstance(block.family, Odds):
                left = margins.totals.sum(axis=0) * (1 - own / sizes)
            else:
                left = np.where(own < sizes, np.inf, 0)
            if (crowded := others > left + 1e-9 * sizes).any():
                blamed = cells[:, columns[: cells.shape[1]]][:, :, groups].any(axis=(1, 2))
                raise DataError(
                    f"known= says that {quoted(np.array(self.labels)[blamed])} must be empty, but "
                    f"the totals leave no room for that in {rows(data.index, crowded)}. Correct "
                    "those rows, or give a small value with a standard error instead."
                )
        return empty


def _rectangles(empty: Array) -> list[tuple[Array, Array]]:
    """The largest sets of rows and columns that cross only in empty cells (Hall's condition)."""
    found: set[tuple[bool, ...]] = set()
    for row in empty:
        found |= {tuple(row), *(tuple(row & other) for other in found)}
    columns = [np.array(each) for each in sorted(found) if any(each)]
    return [(np.asarray(empty[:, each].all(axis=1)), each) for each in columns]
