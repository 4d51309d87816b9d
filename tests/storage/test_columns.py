import datetime
import enum
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from storage.kinds import COLUMNS

import ecoinf
from ecoinf._archive.columns import read_table, write_table
from ecoinf._archive.container import pack, unpack


def through_a_file(frame):
    tree, losses = write_table(frame)
    with tempfile.TemporaryDirectory() as folder:
        pack(tree, Path(folder, "table"))
        return read_table(unpack(Path(folder, "table")), len(frame)), losses


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_keeps_its_values_and_its_type(kind):
    frame = pd.DataFrame({kind: COLUMNS[kind]})
    found, losses = through_a_file(frame)
    assert not losses
    pd.testing.assert_frame_equal(found, frame.astype("i4") if kind == "big-endian" else frame)


@pytest.mark.parametrize("kind", sorted(COLUMNS.keys() - {"big-endian"}))
def test_an_index_of_each_kind(kind):
    level = pd.Index(COLUMNS[kind], name=("a", 1), tupleize_cols=False)
    nested = pd.MultiIndex.from_arrays([["x", "x", "y"], level], names=[None, "b"])
    for index in (level, nested):
        found, losses = through_a_file(pd.DataFrame(index=index))
        assert not losses
        pd.testing.assert_index_equal(found.index, index)


CELLS = st.recursive(
    st.one_of(st.text(), st.integers(), st.floats(allow_nan=False), st.dates(), st.binary()),
    lambda cells: st.tuples(cells, cells),
    max_leaves=3,
)


@given(st.lists(CELLS, min_size=1), st.text())
def test_any_labels_come_back(cells, name):
    frame = pd.DataFrame({name: pd.Series(cells, dtype=object)})
    assert through_a_file(frame)[0][name].tolist() == cells


def test_arrow_columns_keep_their_meaning():
    pa = pytest.importorskip("pyarrow")
    columns = {
        "n": pa.array([1, None, 3]),
        "name": pa.array(["a", None, "b"]),
        "code": pa.array(["z", "a", "z"]).dictionary_encode(),
        "day": pa.array([datetime.date(2020, 1, 1)] * 3),
    }
    found, losses = through_a_file(pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype))
    assert not losses
    assert found["n"].sum() == 4 and found["name"].isna().tolist() == [False, True, False]
    assert found["code"].cat.categories.tolist() == ["z", "a"]
    assert found["day"][0] == datetime.date(2020, 1, 1)


def test_areas_keep_their_order_and_can_be_named_by_the_index(data, reopened):
    data["side"] = pd.Categorical(data["side"], ["west", "east"])
    data["day"] = pd.to_datetime(np.where(data["urban"], "2020-11-03", "2016-11-08"))
    data.loc[5, "lat"] = np.nan
    res = ecoinf.ei("ybar ~ x_black | lat + density", data.set_index(["day", "county"])).fit()
    loaded = reopened(res)
    assert loaded.by("side").summary_frame()["side"].iloc[0] == "west"
    pd.testing.assert_frame_equal(loaded.by("day").summary_frame(), res.by("day").summary_frame())
    pd.testing.assert_series_equal(loaded.dropped, res.dropped)
    pd.testing.assert_series_equal(loaded.resid, res.resid)


def test_geometry_is_left_out_and_spatial_errors_stay(data, path):
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy(data["lon"], data["lat"], crs=4326)
    model = ecoinf.ei("ybar ~ x_black | density", geopandas.GeoDataFrame(data, geometry=points))
    res = model.fit(coordinates="geometry", cutoff=40)
    with pytest.warns(ecoinf.EcoinfWarning, match="'geometry'.* was not saved"):
        res.save(path)
    pd.testing.assert_series_equal(ecoinf.load(path).bse, res.bse)


def test_what_cannot_be_saved_is_named(data, path):
    data["shapes"] = [[number] for number in range(len(data))]
    data["mostly"] = [*["a"] * (len(data) - 1), object()]
    data.index = pd.Index(list(enum.Enum("Unit", [f"u{n}" for n in range(len(data))])), name="id")
    res = ecoinf.ei("ybar ~ x_black | lat", data).fit()
    with pytest.warns(ecoinf.EcoinfWarning, match="'id' was saved as text.*'shapes'.*'mostly'"):
        res.save(path)
    loaded = ecoinf.load(path)
    loaded.save(path)
    assert len(ecoinf.load(path).provenance["losses"]) == 3
    assert loaded.resid.index[0] == "Unit.u0"
    pd.testing.assert_series_equal(loaded.params, res.params)
