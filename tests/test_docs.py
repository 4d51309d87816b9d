"""Runs the Python blocks of each page in order, and checks any output shown after one."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import ecoinf

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        if "import geopandas" in code:
            pytest.importorskip("geopandas")
        if "import maup" in code:
            pytest.importorskip("maup")
        exec(code, names)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()
    plt.close("all")


def test_every_page_is_in_the_navigation():
    """The site's builder checks links, but passes over a page that was left out."""
    listed = re.findall(r'"([\w-]+\.md)"', (ROOT / "zensical.toml").read_text("utf-8"))
    assert sorted(listed) == sorted(page.name for page in PAGES[1:])


def test_every_public_class_is_in_the_reference():
    listed = re.findall(r"::: (\S+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    for module in (ecoinf, ecoinf.analyses):
        for name in module.__all__:
            if isinstance(getattr(module, name), type):
                assert f"{module.__name__}.{name}" in listed
