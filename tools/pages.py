"""Runs the examples on a page of the manual, and compares what they print with what it shows.

An example is a ``python`` block. A ``text`` block right after it shows what it prints, and an
image after that shows the last plot that it draws.
"""

import contextlib
import io
import re
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

import ecoinf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<shown>.*?)```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<image>[^)]+)\))?",
    re.DOTALL,
)
NOTES = re.compile(r"^\[1\] .*\n(?:(?:\[\d+\] |    ).*\n)*", re.MULTILINE)
NOTES_OMITTED = "[notes omitted]\n"
NUMBER = re.compile(r"(?<![\w.])[<>]?(-?\d+(?:,\d{3})*(?:\.\d+)?)")  # >0.99 counts as 0.99


@dataclass
class Output:
    example: re.Match[str]
    printed: str
    figure: Figure | None


def run(page: Path, seed: int = 0) -> Iterator[Output]:
    """Runs a page's examples in order, in an empty folder, with ``seed`` as the fits' default."""
    names: dict[str, object] = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.dict(ecoinf.EI.fit.__kwdefaults__, seed=seed),
    ):
        shutil.copytree(ROOT / "docs" / "examples", "docs/examples")
        for example in EXAMPLE.finditer(page.read_text("utf-8")):
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(example["code"], names)
            printed = "".join(f"{line.rstrip()}\n" for line in stream.getvalue().splitlines())
            if (example["shown"] or "").endswith(NOTES_OMITTED):
                printed = NOTES.sub(NOTES_OMITTED, printed)
            yield Output(example, printed, plt.gcf() if plt.get_fignums() else None)
            plt.close("all")


def words(text: str) -> list[str]:
    """What is left without the numbers, and without the rules, whose lengths follow theirs."""
    return re.sub(r"[-=]{3,}", " ", NUMBER.sub("#", text)).split()


def agrees(shown: str, runs: list[str]) -> bool:
    """Whether the words are the first run's, and the numbers within the runs' simulation error.

    The sampler works in single precision, so another processor acts much like another seed. A
    number may lie outside the range over seeds by twice that range, and by one in its last
    decimal. One that no seed moves must therefore match to that decimal.
    """
    if words(shown) != words(runs[0]):
        return False
    alike = [NUMBER.findall(text) for text in runs if words(text) == words(shown)]
    for written, *found in zip(NUMBER.findall(shown), *alike):
        value, *values = (float(number.replace(",", "")) for number in (written, *found))
        decimals = len(written.partition(".")[2])
        slack = 2 * (max(values) - min(values)) + (1.01 * 10.0**-decimals if decimals else 0)
        if not min(values) - slack <= value <= max(values) + slack:
            return False
    return True
