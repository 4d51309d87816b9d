"""How the user asked for the input to be read."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from .._messages import check_choice

Argument: TypeAlias = Any  # what the user passed for each row; once read, its name or None


@dataclass(frozen=True)
class Options:
    total: Argument
    weights: Argument
    group_scale: str
    outcome_scale: str
    outcome_range: object
    normalize: bool
    missing: str
    remainder: str | None = None
    excess: str = "raise"
    turnover: bool = False
    pool: float | None = None

    def check(self) -> None:
        check_choice("group_scale", self.group_scale, ("auto", "shares", "percent", "counts"))
        check_choice("outcome_scale", self.outcome_scale, ("auto", "means", "percent", "counts"))
        check_choice("missing", self.missing, ("drop", "raise"))
        check_choice("excess", self.excess, ("raise", "expand"))
        for name, flag in (("normalize", self.normalize), ("turnover", self.turnover)):
            if not isinstance(flag, bool | np.bool_):
                raise ValueError(f"{name} must be True or False, not {flag!r}.")
        self._check_remainder()
        if self.turnover and {self.group_scale, self.outcome_scale} - {"auto", "counts"}:
            raise ValueError("turnover=True compares two counts, so both scales must be 'counts'.")
        pool = self.pool
        is_share = isinstance(pool, Real) and not isinstance(pool, bool) and 0 <= float(pool) < 1
        if pool is not None and not is_share:
            raise ValueError(f"pool must be a share below 1, such as 0.03 for 3%, not {pool!r}.")

    @property
    def totals(self) -> tuple[Argument, Argument]:
        """The first count's total, if it has its own, and the outcomes'."""
        is_pair = isinstance(self.total, tuple | list) and len(self.total) == 2
        if is_pair and not any(isinstance(each, Real) for each in self.total):
            return self.total[0], self.total[1]
        return None, self.total

    def _check_remainder(self) -> None:
        name = self.remainder
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise ValueError(
                f"remainder must be a name for the added outcome, such as 'no_vote', not {name!r}."
            )
        if self.excess == "expand" and name is None:
            raise ValueError(
                "excess='expand' goes with remainder=. Leave the nonvoters out of the outcomes, "
                "and pass remainder='no_vote' too."
            )
        if self.totals[0] is not None and not (self.turnover and name):
            raise ValueError(
                "Two totals are for two elections. Pass turnover=True and remainder='no_vote' too."
            )
        if self.turnover and name and self.total is None:
            raise ValueError(
                "With turnover=True, remainder= needs the electorate: pass total=(first, second), "
                "or the second alone if the groups include the first election's nonvoters."
            )
