"""Files that were saved in any format open, whole, for good. Change the reader, never the files."""

import json
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from storage.samples import KINDS, LEARNER, RECIPES, file_of, pinned

import ecoinf
from ecoinf._estimators import ESTIMATORS


def opened(name, **settings):
    return ecoinf.load(file_of(name, ".ecoinf"), **settings)  # a changed estimate would warn


@pytest.mark.parametrize("name", RECIPES)
def test_the_numbers_are_those_of_the_fit_that_was_saved(name, path):
    opened(name).save(path)
    with warnings.catch_warnings(action="ignore", category=ecoinf.EcoinfWarning):
        learner = LEARNER if "learner" in name else None
        found = pinned(ecoinf.load(path, evaluate=True, context={}, learner=learner))
    tolerance = 1e-4 if "calibrated" in name else 1e-7  # draws are worked in single precision
    for answer, columns in json.loads(file_of(name, ".json").read_text()).items():
        for column, expected in columns.items():
            scale = np.abs(np.nan_to_num(expected, posinf=0, neginf=0)).max()
            np.testing.assert_allclose(
                found[answer][column], expected, 0, tolerance * scale, err_msg=f"{answer}, {column}"
            )


def test_every_method_has_a_file_and_they_come_from_old_and_new_libraries():
    made = [opened(name).provenance for name in RECIPES]
    assert {ESTIMATORS[each["options"]["method"]] for each in made} == set(ESTIMATORS.values())
    assert {each["versions"]["numpy"][0] for each in made} >= {"1", "2"}
    assert {each["versions"]["pandas"][0] for each in made} >= {"2", "3"}


def test_the_table_and_the_notes_are_whole():
    res = opened("dml")
    for name, expected in KINDS.items():
        found = res._data.frame[name]
        assert found.isna().tolist() == expected.isna().tolist(), name
        assert found.dropna().tolist() == expected.dropna().tolist(), name
    assert res._data.frame["ordered"].dtype == KINDS["ordered"].dtype
    assert res.by("side").summary_frame()["side"].unique().tolist() == ["west", "east"]
    assert res.dropped.index.names == ["county", "day"]
    assert res.dropped.index[0][1] == pd.Timestamp("2020-11-10")
    assert "Standard errors are clustered by 'county'." in res.notes
    assert res.provenance["options"]["cluster"] == "county"


def test_a_saved_posterior_can_be_drawn_again():
    res = opened("calibrated")
    again = res.confounding_curve(confounding=1 + 1e-9).summary_frame()
    assert (abs(again["estimate"].to_numpy() - res.params) < 0.7 * res.bse).all()
    assert np.allclose(again["std_err"], res.bse, rtol=0.5)


def test_an_old_posterior_keeps_its_own_constants_and_says_how_its_areas_are_drawn():
    res = opened("calibrated")
    constants = res._functionals.fit.constants
    with zipfile.ZipFile(file_of("calibrated", ".ecoinf")) as archive:
        saved = json.loads(archive.read("results.json"))["estimator"]["constants"]
    expected = saved["bias"] * 2 ** saved["bias_growth"]  # the table has two gaps
    assert constants.bias * 2**constants.growth == pytest.approx(expected)
    assert constants.share_exaggeration == saved["exaggeration"]
    assert "drawn independently" in " ".join(res.by("side").notes)
    assert "drawn independently" not in " ".join(opened("calibrated-like").by("side").notes)
