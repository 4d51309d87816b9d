"""A study is the same fits, made in one call."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from elections import CONTESTS, OPTIONS, wards

import ecoinf

METHODS = ["calibrated", "goodman", "homogeneous"]


@pytest.fixture(scope="module")
def study():
    return ecoinf.study(CONTESTS, wards(), METHODS, draws=400, homogeneous=0.8, seed=3, **OPTIONS)


def test_each_option_reaches_the_methods_that_take_it(study):
    assert isinstance(study, ecoinf.comparison.Comparison)
    model = ecoinf.ei(CONTESTS["Clerk"], wards(), **OPTIONS)
    for method, options in zip(METHODS, ({"draws": 400, "seed": 3}, {}, {"homogeneous": 0.8})):
        alone = model.fit(method=method, **options)
        pd.testing.assert_frame_equal(study["Clerk", method].summary_frame(), alone.summary_frame())
    assert list(study[:, "goodman"]) == [("Mayor", "goodman"), ("Clerk", "goodman")]
    with pytest.raises(KeyError, match="'Mayor', 'Clerk'"):
        study["Judge", "goodman"]


def test_bad_options_are_refused_before_any_fit():
    for options, error in (({"drawz": 9}, TypeError), ({"draws": 200}, ValueError)):
        with pytest.raises(error, match="draw"):
            ecoinf.study(CONTESTS, wards(), ["goodman"], **options)


def test_workers_change_nothing():
    one, two = (ecoinf.study(CONTESTS, wards(), "dml", n_jobs=n, **OPTIONS) for n in (1, 2))
    pd.testing.assert_frame_equal(one.summary_frame(), two.summary_frame())


def test_a_failure_is_named_everywhere_and_loses_nothing(tmp_path):
    with pytest.warns(ecoinf.EcoinfWarning, match="'Judge' could not be fitted.*nobody") as caught:
        found = ecoinf.study(
            {"Judge": "nobody ~ north", **CONTESTS}, wards(), METHODS[1:], **OPTIONS
        )
    assert len([w for w in caught if "Judge" in str(w.message)]) == 1
    found.save(tmp_path / "study.ecoinf")
    for each in (found, ecoinf.load(tmp_path / "study.ecoinf")):
        assert list(each.failures) == [("Judge", method) for method in METHODS[1:]]
        assert len(each) == 4
        for shown in (each.table(), each.performance("north", "plan")):
            assert "could not be fitted" in shown.to_html(notes=False)
    with pytest.raises(ecoinf.DataError, match="nobody"):
        ecoinf.study(["nobody ~ north"], wards())


def test_contests_may_cover_different_precincts_and_a_warning_comes_once():
    data = wards()
    data.loc[:29, ["ann", "bob"]] = data.loc[:39, ["cy", "di", "ed"]] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = ecoinf.study(CONTESTS, data, ["dml", "goodman"], **OPTIONS)
    assert [found[contest, "dml"].nobs for contest in CONTESTS] == [90, 80]
    assert caught
    assert all(str(w.message).startswith("'Mayor', 'Clerk': ") for w in caught)
    tables = {"Mayor": data[30:], "Clerk": data[40:].rename(columns={"n": "adults"})}
    totals = {"Mayor": "n", "Clerk": "adults"}
    apart = ecoinf.study(CONTESTS, tables, "dml", total=totals, remainder="home")
    assert np.allclose(apart["Clerk", "dml"].params, found["Clerk", "dml"].params)


def test_a_saved_study_says_the_same(study, tmp_path):
    study.save(tmp_path / "study.ecoinf")
    assert str(ecoinf.load(tmp_path / "study.ecoinf").table()) == str(study.table())


def test_a_study_saved_in_format_2_opens():
    saved = ecoinf.load(Path(__file__).parent / "storage" / "format-2" / "study.ecoinf")
    again = ecoinf.ei(CONTESTS["Clerk"], wards(30), **OPTIONS).fit(method="goodman")
    assert np.allclose(saved["Clerk", "goodman"].params, again.params)
    assert list(saved.failures) == [("Judge", "dml"), ("Judge", "goodman")]


def test_the_table_has_support_turnout_and_actual_shares(study):
    table, data = study.table(), wards()
    frame = table.summary_frame()
    assert " ".join(frame) == "contest method group outcome estimate ci_lower ci_upper"
    for (contest, method), own in frame.groupby(["contest", "method"]):
        fit = study[contest, method]
        parts = fit.conditional(), fit.contrast({"turnout": "1 - home"})
        expected = pd.concat(part.summary_frame() for part in parts)
        assert own["outcome"].tolist() == expected["outcome"].tolist()
        assert np.allclose(own.iloc[:, -3:], expected[own.columns[-3:]], atol=1e-5)
    votes = data[["ann", "bob"]].sum()
    assert np.allclose(
        table.actual["actual"][:3], [*votes / votes.sum(), votes.sum() / data.n.sum()]
    )
    assert max(map(len, str(table).splitlines())) <= 80
    assert "Mayor: ann" in [tick.get_text() for tick in table.plot().get_yticklabels()]


def test_each_contest_counts_once_in_a_district(study):
    found = study.performance("north", "plan")
    assert len(found.summary_frame()) == 6
    assert "2 of 2" in str(found)


@pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")
def test_new_mexico_in_fifteen_lines(real, tmp_path):
    docx = pytest.importorskip("docx")
    data = real("returns/new_mexico.csv")
    offices = {"pre": "President", "uss": "Senate", "gov": "Governor", "atg": "Attorney General"}
    offices["sos"] = "Secretary of State"
    contests, labels = {}, {"vap_hisp": "Hispanic", "vap_white": "White", "rest": "Other"}
    for race in dict.fromkeys(name[:6] for name in data.filter(regex="_dem_")):
        candidates = sorted(data.filter(like=race))
        formula = " + ".join(candidates) + " ~ vap_hisp + vap_white"
        contests[f"{offices[race[:3]]} 20{race[4:]}"] = formula
        labels |= dict(zip(candidates, ["Democrat", "Republican"]))
    study = ecoinf.study(contests, data, METHODS, total="vap", remainder="none", excess="expand")
    study = study.format(labels)
    beside = study.needed_to_win("vap_hisp"), study.performance("vap_hisp", "county")
    study.table().to_docx(tmp_path / "report.docx", *beside)

    file = docx.Document(tmp_path / "report.docx")
    cells = [cell.text for table in file.tables for row in table.rows for cell in row.cells]
    assert len(file.tables) == 3
    assert len(contests) == 8
    assert set(contests) | {"Hispanic", "Democrat", "Turnout", "Taos County"} <= set(cells)
    assert "_" not in " ".join([*cells, *(paragraph.text for paragraph in file.paragraphs)])
    share = data["gov_18_dem_luj"].sum() / data.filter(like="gov_18").to_numpy().sum()
    assert f"{share:.1%}" in cells


def test_a_candidate_may_share_a_methods_name():
    data = wards().rename(columns={"ann": "goodman"})
    contests = {"goodman county": "goodman + bob ~ north + south"}
    found = ecoinf.study(contests, data, ["dml", "goodman"], **OPTIONS)
    for shown in (found.table(), found.needed_to_win("north"), found.polarization(), found):
        assert "goodman county" in str(shown)
        relabeled = str(shown.format({"goodman": "Ann"}))
        assert "Ann" in relabeled
        assert "Goodman" in relabeled
    assert "\ngoodman " in str(found.table())
