"""Staying within memory: working in chunks, and refusing what will not fit before it is made."""

import contextlib
import os
from pathlib import Path

from .errors import DataError

VARIABLE = "ECOINF_MEMORY_LIMIT"
GIGABYTE = 1e9
BYTES_PER_TERM = 2000  # its description and coefficients, which matter when units are few
ALWAYS_FINE = 1e6  # bytes; asking the system would cost more than such a fit
MOST_HELD = 2**26  # cells; a larger basis is built chunk by chunk, each time it is needed
CHUNK_ROWS = 8192  # the rows of the design that a few threads have in hand
CHUNK_CELLS = 2**20  # 8 MB of doubles: temporaries of this size are cheap to allocate


def row_chunks(rows: int, width: int, least: int = 1) -> list[slice]:
    step = max(least, CHUNK_CELLS // max(width, 1))
    return [slice(start, start + step) for start in range(0, rows, step)]


def holds_basis(units: int, terms: int) -> bool:
    cells = units * terms
    return cells <= MOST_HELD and (8 * cells < ALWAYS_FINE or 8 * cells < limit() / 8)


def check_size(
    units: int, groups: int, terms: int, culprit: str, culprit_terms: int, chunked: bool = False
) -> None:
    """Refuse a fit with these terms, which are allocated whole unless they can be `chunked`."""
    width = groups * terms
    if width >= units:
        cells = 2 * units * terms + 8 * units**2
    else:
        rows = units if holds_basis(units, terms) or not chunked else min(units, CHUNK_ROWS)
        cells = (2 - chunked) * rows * terms + 4 * width**2 + (12 * groups + 16) * units
    needed = 8 * cells + BYTES_PER_TERM * terms
    check_bytes(
        needed,
        "This model",
        f"Its largest term is {culprit}, with {culprit_terms:,} columns for {units:,} units. Make "
        "that term smaller, or remove it if it is an ID used as a factor.",
    )


def check_bytes(needed: float, what: str, fix: str) -> None:
    if needed < ALWAYS_FINE and VARIABLE not in os.environ:
        return
    allowed = limit()
    if needed > allowed:
        raise DataError(
            f"{what} needs about {min(needed, 1e300) / GIGABYTE:,.3g} GB of memory, and the limit "
            f"is {allowed / GIGABYTE:,.3g} GB. {fix} To raise the limit, set the environment "
            f"variable {VARIABLE} to a number of GB."
        )


def limit() -> float:
    """The user's setting, or else four fifths of what this process can have."""
    setting = os.environ.get(VARIABLE)
    if setting is None:
        return 0.8 * min(_system_limits(), default=16 * GIGABYTE)
    try:
        return float(setting.upper().removesuffix("GB")) * GIGABYTE
    except ValueError:
        raise DataError(f"{VARIABLE} must be a number of GB, not {setting!r}.") from None


def _system_limits() -> list[float]:
    limits: list[float] = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for container in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", container).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            cap, used = resource.getrlimit(kind)[0], 0
            if cap != resource.RLIM_INFINITY:
                with contextlib.suppress(OSError):
                    pages = Path("/proc/self/statm").read_text().split()[field]
                    used = int(pages) * resource.getpagesize()
                limits.append(cap - used)
    return limits
