"""The manual's examples run, and what it shows is what they make."""

import json
import re

import pytest

import ecoinf
from tools.pages import EXAMPLE, PAGES, ROOT, agrees, run

OPTIONAL = {"geopandas", "maup"}
SEEDS = 10
NOTEBOOKS = sorted((ROOT / "docs" / "notebooks").glob("*.ipynb"))


def outputs(page, seed):
    """A page's outputs, up to an example that needs an optional package which is missing."""
    try:
        yield from run(page, seed)
    except ModuleNotFoundError as error:
        if error.name not in OPTIONAL:
            raise


def stale(page):
    """The shown tables that the code no longer prints. Other seeds are tried only if need be."""
    runs = {}
    for seed in range(SEEDS):
        for output in outputs(page, seed):
            if output.example["shown"] is not None:
                runs.setdefault(output.example["shown"], []).append(output.printed)
            if output.example["image"]:
                assert output.figure, f"Nothing draws {output.example['image']}"
        wrong = [shown for shown, printed in runs.items() if not agrees(shown, printed)]
        if not wrong:
            break
    return [f"Shown:\n{shown}\nPrinted:\n{runs[shown][0]}" for shown in wrong]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples(page):
    wrong = stale(page)
    assert not wrong, "\n".join([*wrong, "Run `python -m tools.manual`, then reread the prose."])


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("white 31.0% yes 1,000 0.250", True),
        ("white 31.9% yes 1,000 0.251", True),
        ("white 33.0% yes 1,000 0.250", False),
        ("white -31.0% yes 1,000 0.250", False),
        ("white 31.0% no 1,000 0.250", False),
        ("white 31.0% yes 1,001 0.250", False),
        ("white 31.0% yes 1,000 0.252", False),
        ("white 31.0% yes 1,000", False),
    ],
)
def test_only_simulation_error_is_forgiven(shown, expected):
    assert agrees(shown, ["white 31.0% yes 1,000 0.250", "white 31.4% yes 1,000 0.250"]) is expected


def test_a_sampled_number_is_stale_if_no_seed_comes_near_it(tmp_path):
    def page(seed, confounding):
        model = ecoinf.ei("ybar ~ x_white + x_black", ecoinf.datasets.precincts(), total="n")
        error = model.fit(method="calibrated", seed=seed, confounding=confounding).bse.iloc[0]
        code = (
            "import ecoinf\n"
            "data = ecoinf.datasets.precincts()\n"
            "model = ecoinf.ei('ybar ~ x_white + x_black', data, total='n')\n"
            "print(f\"{model.fit(method='calibrated').bse.iloc[0]:.5f}\")\n"
        )
        (tmp_path / "page.md").write_text(f"```python\n{code}```\n\n```text\n{error:.5f}\n```\n")
        return tmp_path / "page.md"

    assert not stale(page(seed=99, confounding=1))
    assert stale(page(seed=0, confounding=0.3))


def test_every_picture_is_shown_and_exists():
    shown = {
        (page.parent / link).resolve()
        for page in PAGES
        for link in re.findall(r"\]\(([^)]+\.png)\)", page.read_text("utf-8"))
    }
    assert shown == set((ROOT / "docs" / "img").resolve().iterdir())


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.name)
def test_notebooks_are_linked_and_keep_small_plots(path):
    assert f"(notebooks/{path.name})" in (ROOT / "docs" / "index.md").read_text("utf-8")
    assert path.stat().st_size < 300_000
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code" and re.search(r"\.plot\w*\(", "".join(cell["source"])):
            assert any("image/png" in output.get("data", {}) for output in cell["outputs"])


def test_the_manual_stays_short():
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES) <= 20_000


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
