"""From published returns to one row for each unit, with every vote kept or its loss reported."""

from ._allocate import allocate
from ._match import match
from ._matched import Match
from ._widen import widen

__all__ = ["Match", "allocate", "match", "widen"]
