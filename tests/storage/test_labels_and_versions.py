import pandas as pd
import pytest

import ecoinf
from ecoinf._estimators import ESTIMATORS


@pytest.mark.parametrize("names", [[1, 2], [1, 0], [None, 0], ["a", "a"]])
def test_levels_are_saved_by_position_whatever_their_names(names, precincts, reopened):
    precincts.index = pd.MultiIndex.from_arrays([precincts.index % 7, precincts.index], names=names)
    res = ecoinf.ei("ybar ~ x_black", precincts, total="n").fit()
    index = reopened(res).resid.index
    assert index.tolist() == precincts.index.tolist() and list(index.names) == names


def test_labels_that_python_calls_equal_stay_apart(precincts, reopened):
    precincts.index = pd.Index([True, 1, 1.0, *precincts.index[3:]], dtype=object)
    res = ecoinf.ei("ybar ~ x_black", precincts, total="n").fit()
    assert [type(cell) for cell in reopened(res).resid.index[:3]] == [bool, int, float]


@pytest.mark.parametrize("version, message", [("99.0.0", "newer.*Upgrade"), ("0.0.1", "damaged")])
def test_an_unknown_method_is_damage_only_if_the_release_is_not_newer(
    version, message, precincts, path, monkeypatch
):
    with monkeypatch.context() as later:
        later.setattr(ecoinf, "__version__", version)
        ecoinf.ei("ybar ~ x_black", precincts, total="n").fit(method="plugin").save(path)
    monkeypatch.delitem(ESTIMATORS, "plugin")
    with pytest.raises(ValueError, match=message):
        ecoinf.load(path)
