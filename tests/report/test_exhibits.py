"""Labels, rates, the ranks of notes, and Word and Excel files."""

import re

import numpy as np
import pytest
from elections import CONTESTS, OPTIONS, wards
from matplotlib.colors import to_hex
from matplotlib.text import Text
from statsmodels.iolib.summary2 import summary_col

import ecoinf
from ecoinf._messages import Caution
from ecoinf._report.notes import cautions, merged

docx, openpyxl = pytest.importorskip("docx"), pytest.importorskip("openpyxl")
pytestmark = pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")
LABELS = {"I(east + west)": "Southern", "north": "north bank", "ann": "=1+1"}


@pytest.fixture(scope="module")
def results():
    """The outcomes count half as many people as the groups, which earns a caution."""
    model = ecoinf.ei("ann + bob ~ north + I(east+west) | side", wards(), outcome_scale="counts")
    return model.fit().format(LABELS)


def made_from(results):
    gap, both = results.contrast("north - I(east + west)"), ecoinf.compare({"a": results})
    return [
        *(results, gap, results.counts(), results.by("plan"), results.local(), results.bounds()),
        *(results.transfer_table(), results.polarization(), results.baselines(), gap.benchmark()),
        *(gap.sensitivity(), results.needed_to_win("north"), results.wald_test("ann = bob")),
        *(results.test_car(permutations=0), results.get_prediction(), both, both.table()),
        *(both.polarization(), both.performance("north", "plan"), both.needed_to_win("north")),
    ]


def test_every_exhibit_keeps_the_cautions_and_the_labels(results, tmp_path):
    for each in made_from(results):
        each.to_docx(tmp_path / "a.docx", notes=False)
        each.to_excel(tmp_path / "a.xlsx", notes=False)
        file, book = docx.Document(tmp_path / "a.docx"), openpyxl.load_workbook(tmp_path / "a.xlsx")
        cells = [cell for sheet in book for row in sheet for cell in row if cell.value is not None]
        assert not any(cell.data_type == "f" for cell in cells)
        texts = [str(each), each.to_latex(notes=False), " ".join(file.element.itertext())]
        texts.append(" ".join(str(cell.value) for cell in cells))
        if hasattr(each, "plot"):
            texts.append(" ".join(text.get_text() for text in each.plot().figure.findobj(Text)))
            pytest.importorskip("matplotlib.pyplot").close("all")
        for text in (" ".join(text.split()) for text in texts):
            assert "as many people" in text
            assert not re.search(r"I\(east|\bann\b|bank bank|This fit", text), text
        assert set(results.notes) <= set(each.notes)


def test_formatting_changes_no_number(results):
    value = results.params.iloc[0]
    for options, shown in (
        ({}, f"{value:.1%}"),
        ({"digits": 3}, f"{value:.3%}"),
        ({"per": 1}, f"{value:.4f}"),
        ({"per": 100_000, "digits": 0}, f"{1e5 * value:,.0f} "),
    ):
        formatted = results.format(**options)
        assert formatted.params.equals(results.params)
        for table in (
            formatted,
            formatted.transfer_table(),
            ecoinf.compare({"a": formatted}).table(),
        ):
            assert shown in str(table).replace("\n", " ")
    assert "per 100,000" in str(formatted)
    assert "per 100,000" not in str(formatted.counts())
    for wrong in ({"per": 0}, {"digits": -1}, {"labels": ["a"]}, {"colors": {"ann": "plaid"}}):
        with pytest.raises(ValueError, match=r"must|no color"):
            results.format(**wrong)


def test_a_label_for_an_ordinary_word_leaves_sentences_alone():
    table = ecoinf.study(CONTESTS, wards(), "goodman", **OPTIONS).table()
    shown = str(table.format({"share": "XX", "ann": "bob", "bob": "ann"}))
    assert "XX" not in shown
    assert shown.index("bob") < shown.index("ann")


def test_excel_has_numbers_with_their_flags(tmp_path):
    data = wards().assign(odd=lambda frame: 1 * (frame.index == 4))
    table = ecoinf.study("ann + bob + odd ~ north + south", data, "goodman", **OPTIONS).table()
    table.to_excel(tmp_path / "a.xlsx")
    cells = [c for row in openpyxl.load_workbook(tmp_path / "a.xlsx")["Table"] for c in row]
    numbers = {c.value: c.number_format for c in cells if isinstance(c.value, float)}
    for row in table.summary_frame(flags=True).itertuples():
        for value in (row.ci_lower, row.ci_upper, row.estimate):
            nearest = min(numbers, key=lambda number: abs(number - value))
            assert nearest == pytest.approx(value, rel=1e-12)
        assert ("!" in numbers[nearest]) == bool(row.flag)
    assert table.flags.any()


def test_two_groups_by_five_methods_fit_a_page_and_more_break_between_groups(tmp_path):
    methods = ["dml", "constrained", "goodman", "neighborhood", "homogeneous"]
    for groups, parts in (("north + south", 1), ("north + east + west", 2)):
        study = ecoinf.study(f"ann + bob ~ {groups}", wards(), methods, **OPTIONS)
        study.table().to_docx(tmp_path / "a.docx")
        file = docx.Document(tmp_path / "a.docx")
        page = file.sections[0]
        assert len(file.tables) == parts
        for table in file.tables:
            assert len(table.columns) % 5 == 2
            room = page.page_width - page.left_margin - page.right_margin
            assert sum(column.width for column in table.columns) <= 1.001 * room


def test_plots_take_parties_colors(results):
    ax = results.plot(colors={"ann": "#112233", "bob": "#445566"})
    assert {"#112233", "#445566"} <= {to_hex(line.get_color()) for line in ax.lines}


def test_notes_that_differ_in_figures_become_one():
    notes = {
        "a": [Caution("1 row (index 4) of 'x' has 2.5% of the votes.")],
        "b": [Caution("1,200 rows (index 1, 2, ...) of 'y' have 10% of the votes.")],
    }
    found = merged(notes, "+".join)
    assert cautions(found) == ["a+b: 1 to 1,200 rows of 'x', 'y' have 2.5% to 10% of the votes."]
    assert f"b: {notes['b'][0]}" in found


def test_rare_outcomes_keep_their_digits():
    data = wards().eval("n = 1000 * n").eval("north = 1000 * north")
    data["deaths"] = (0.0004 * data["north"] + 0.0001 * (data["n"] - data["north"])).round()
    results = ecoinf.ei("deaths ~ north", data, total="n", remainder="lived").fit()
    assert "0.040%" in str(results)
    assert "0.040%" in str(results.transfer_table())
    assert {"0.040%", "0.010%"} <= {text.get_text() for text in results.plot_matrix().texts}


def test_what_statsmodels_users_ask_for(results):
    simple = results.model.fit(method="goodman")
    assert "nan" not in str(summary_col([results, results]))
    assert "nan" not in str(summary_col([simple, simple]))
    local = results.local()
    assert np.allclose(local.conf_int(0.2), local.summary_frame(0.2)[["ci_lower", "ci_upper"]])


@pytest.mark.parametrize("method", ["dml", "calibrated"])
def test_california_has_six_notes_at_most(real, method):
    terms = "county + unemployed + no_high_school + ling_isolated + np.log(traffic)"
    options = {"total": "pop", "outcome_range": (0, None), "normalize": True}
    model = ecoinf.ei(
        f"pm25 ~ white + latino + black + asian | {terms}", real("california.csv"), **options
    )
    results = model.fit(method=method, cluster="county")
    assert len(re.findall(r"^\[\d+\]", str(results), re.M)) <= 6 < len(results.notes)
