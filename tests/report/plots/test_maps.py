import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import ecoinf

geopandas = pytest.importorskip("geopandas")


@pytest.fixture
def points(precincts):
    return geopandas.GeoSeries(geopandas.points_from_xy(precincts["lon"], precincts["lat"]))


def key(ax):
    return [entry.get_text() for entry in ax.get_legend().get_texts()]


@pytest.mark.parametrize("method", ["dml", "calibrated"])
def test_each_shape_has_its_own_units_color(votes, precincts, points, method):
    local = votes.model.fit(method=method).local()
    shuffled = points.sample(frac=1, random_state=0)
    ax = local.plot_map(shuffled, "x_black", "dem", Figure().subplots(), widest=0.3)
    frame = local.summary_frame().query("group == 'x_black' and outcome == 'dem'").set_index("unit")
    few = (frame["size"] < 10) | (precincts["x_black"] < 0.02)
    muted = (few | (frame["ci_upper"] - frame["ci_lower"] > 0.3))[shuffled.index]
    assert 0 < muted.sum() == len(ax.collections[0].get_offsets()) < 1000
    sound, drawn = shuffled[~muted], ax.collections[-1]
    assert_allclose(drawn.get_offsets(), np.c_[sound.x, sound.y])
    assert_allclose(drawn.get_facecolors(), colormaps["viridis"](frame["estimate"][sound.index]))
    assert "30 points" in key(ax)[0]


def test_areas_and_dropped_rows(precincts, points):
    precincts.loc[precincts["county"] == "County 01", "income"] = np.nan
    with pytest.warns(ecoinf.EcoinfWarning, match="dropped"):
        results = ecoinf.ei("pm25 ~ x_black | income + lat", precincts, total="n").fit()
    shapes = geopandas.GeoDataFrame(precincts[["county"]], geometry=points.buffer(0.1, 1))
    counties, areas = shapes.dissolve("county"), results.by("county")
    ax = areas.plot_map(counties[::-1], "rest", ax=Figure().subplots())
    assert key(ax)[0] == key(results.local().plot_map(points, ax=Figure().subplots()))[0]
    assert key(ax)[0] == "No estimate"
    assert any("!" in entry for entry in key(ax)) == areas.flags.filter(like="rest").any()
    with pytest.raises(ecoinf.DataError, match=r"no shape for 29 areas \('County 02'"):
        areas.plot_map(counties.reset_index())


def test_a_mismatch_names_the_labels(votes, precincts, points):
    local = votes.local()
    for wrong, words in (
        (points.set_axis(points.index + 1), r"no shape for 1 unit \(0\).*lacks 1 unit \(1000\)"),
        (points.iloc[[*range(1000), 7]], r"repeats 1 unit \(7\)"),
        (precincts, "GeoSeries"),
    ):
        with pytest.raises(ecoinf.DataError, match=words):
            local.plot_map(wrong)
    with pytest.raises(ValueError, match=r"by\(\) or local\(\)"):
        votes.plot_map(points)


def test_a_missing_shape_is_reported(votes, points):
    points[3] = None
    with pytest.warns(ecoinf.EcoinfWarning, match=r"leaves out 1 row \(index 3\)"):
        ax = votes.local().plot_map(points, ax=Figure().subplots())
    assert sum(len(layer.get_offsets()) for layer in ax.collections) == 999
