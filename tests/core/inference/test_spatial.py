import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ecoinf
from ecoinf._core.inference import dependence as spatial

FORMULA = "pm25 ~ x_white + x_black | np.log(density)"
PLACE = ["lat", "lon"]


def weights(lat, lon, cutoff):
    north, east = np.radians(lat), np.radians(lon)
    haversine = np.sin((north - north[:, None]) / 2) ** 2
    haversine += np.cos(north) * np.cos(north[:, None]) * np.sin((east - east[:, None]) / 2) ** 2
    t = 2 * 6371.0088 * np.arcsin(np.sqrt(haversine)) / cutoff
    return np.where(t < 1, (1 - t) ** 4 * (4 * t + 1), 0)


def moments(kernel, variances):
    """Of a quadratic form in centered, independent terms: its relative mean, and its df."""
    centering = np.eye(len(kernel)) - 1 / len(kernel)
    form = centering @ kernel @ centering * variances
    return np.trace(form) / variances.sum(), np.trace(form) ** 2 / np.trace(form @ form)


@pytest.mark.parametrize("held", [0, 10**9])
def test_errors_match_the_dense_sum_over_pairs(held, monkeypatch):
    monkeypatch.setattr(spatial, "MOST_HELD", held)
    monkeypatch.setattr(spatial, "CHUNK_PAIRS", 500)
    y, x, z, n = dense.sample(1, 200, 3, 2, outcomes=2)
    place = np.random.default_rng(0).uniform([50, 5], [52, 9], (200, 2))
    results = ecoinf.EI(y, x, z, total=n).fit(penalty=2, coordinates=place, cutoff=90)
    dependence, kernel = results._regression.dependence, weights(*place.T, 90)
    patch = spatial._cells(dependence.points, 30).codes
    kept, df = moments(kernel, 1 + dependence.correlation * ((patch == patch[:, None]).sum(1) - 1))
    assert results.df_resid == pytest.approx(df)
    for mask in (None, z[:, 0] > 0):
        influence = dense.fit(y, x, z, n, penalty=2, mask=mask).hc3
        influence -= influence.mean(axis=0)
        expected = influence.T @ kernel @ influence / 200**2 / kept
        expected += dense.shrinkage(y, x, z, n, 2, mask)
        found = results if mask is None else results.subset(mask)
        assert_allclose(found.cov_params(), expected, atol=1e-12)
        assert_allclose(found.bse**2, expected.diagonal())


@pytest.mark.parametrize("alike", [0, 0.7])
def test_distant_towns_are_clusters(alike):
    town = np.arange(120) % 12
    points = spatial.on_sphere(1.0 * town, 0 * town)
    terms = np.random.default_rng(0).normal(size=(120, 1))
    towns = spatial.Spatial.of(points, 20, alike)
    assert towns.df(np.inf) == pytest.approx(11)
    assert_allclose(
        terms.T @ towns.linked(terms), (np.bincount(town, terms[:, 0]) ** 2).sum() * 12 / 11
    )


@given(st.integers(0, 1000), st.floats(10, 20000), st.sampled_from([0, 0.2]))
def test_the_covariance_is_positive_semidefinite(seed, cutoff, cell):
    rng = np.random.default_rng(seed)
    spread = min(cutoff / 100, 90)
    points = spatial.on_sphere(*rng.uniform(-1, 1, (2, 60)) * [[spread], [2 * spread]])
    matrix = spatial.Spatial(points, cutoff, cell * cutoff).linked(np.eye(60))
    assert_allclose(matrix, matrix.T, atol=1e-12)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-10


def test_pooling_close_neighbors_is_said_and_changes_little(precincts, monkeypatch):
    model = ecoinf.ei(FORMULA, precincts)
    exact = model.fit(coordinates=PLACE, cutoff=240)
    monkeypatch.setattr(spatial, "MOST_NEIGHBORS", 100)
    pooled = model.fit(coordinates=PLACE, cutoff=240)
    assert any("pooled in cells of 15 km" in note for note in pooled.notes)
    assert_allclose(pooled.bse, exact.bse, rtol=0.02)


def test_neighbors_correlation_is_morans_i(precincts):
    results = ecoinf.ei("pm25 ~ x_white + x_black", precincts).fit(coordinates=PLACE, cutoff=50)
    y, x = precincts["pm25"].to_numpy(), precincts[["x_white", "x_black"]].to_numpy()
    influence = dense.fit(y, x, precincts[["lat"]].to_numpy(), penalty=1e15).hc3
    influence -= influence.mean(axis=0)
    near = np.argsort(-weights(*precincts[PLACE].to_numpy().T, 500), axis=1)[:, 1:9]
    expected = (influence * influence[near].mean(axis=1)).sum(0) / (influence**2).sum(0)
    assert_allclose(results.diagnostics()["spatial_correlation"], expected, rtol=1e-6)


def test_the_180th_meridian_and_the_order_of_rows_do_not_matter(precincts):
    moved = precincts.assign(lon=(precincts["lon"] + 88) % 360 - 180).iloc[::-1]
    assert np.ptp(moved["lon"]) > 359
    here, there = (
        ecoinf.ei(FORMULA, d).fit(coordinates=PLACE, cutoff=60) for d in (precincts, moved)
    )
    assert_allclose(there.bse, here.bse, rtol=0.003)  # crowding is counted on a grid


def test_the_cutoff_follows_the_dependence(precincts):
    shuffled = precincts[PLACE].sample(frac=1, random_state=0).to_numpy()
    model = ecoinf.ei(FORMULA, precincts)
    patchy, even = (model.fit(coordinates=place) for place in (PLACE, shuffled))
    assert patchy.df_resid < 15 < even.df_resid
    assert (patchy.bse > 3 * model.fit().bse).all()
    cutoff = patchy._regression.dependence.cutoff
    assert f"spatial, {cutoff:g} km" in str(patchy)
    assert_allclose(model.fit(coordinates=PLACE, cutoff=cutoff).bse, patchy.bse)


def test_analyses_use_the_spatial_errors(precincts):
    results = ecoinf.ei(FORMULA, precincts).fit(coordinates=PLACE, cutoff=100)
    gap = results.contrast("x_black - x_white")
    assert gap.bse.iloc[0] ** 2 == pytest.approx(
        [-1, 1] @ results.cov_params().to_numpy() @ [-1, 1]
    )
    assert_allclose(gap.sensitivity(0, 0).summary_frame()[["ci_lower", "ci_upper"]], gap.conf_int())
    assert "sign flips" in str(results.test_car(permutations=19))
    with pytest.warns(ecoinf.EcoinfWarning, match="30 areas here, the units span less than"):
        results.by("county")


def test_geometries_in_any_reference_system(precincts):
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy(precincts["lon"], precincts["lat"], crs=4326)
    squares = geopandas.GeoSeries(points).to_crs(5070).buffer(500, cap_style="square")
    model = ecoinf.ei(FORMULA, geopandas.GeoDataFrame(precincts, geometry=squares))
    expected = model.fit(coordinates=PLACE, cutoff=50).bse
    for given_as in (squares.iloc[::-1], squares.to_frame("geometry"), "geometry"):
        assert_allclose(model.fit(coordinates=given_as, cutoff=50).bse, expected)
    with pytest.raises(ecoinf.DataError, match="no reference system"):
        model.fit(coordinates=squares.set_crs(None, allow_override=True))
    with pytest.raises(ecoinf.DataError, match=r"missing in 1 row \(index 4\)"):
        model.fit(coordinates=squares.where(squares.index != 4))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"lat": lambda d: d["lat"].mask(d.index == 7)},
            {},
            r"'lat' is missing in 1 row \(index 7",
        ),
        ({"lon": lambda d: d["lon"] * 1e5}, {}, "'lon' is not in degrees.*GeoSeries"),
        ({c: lambda d, c=c: d[c] * (d.index > 1) for c in PLACE}, {}, r"\(0, 0\).*2 rows"),
        ({"lat": 3.0, "lon": 4.0}, {}, "same place"),
        ({}, {"coordinates": ["lon", "lat"]}, "latitude first"),
        ({}, {"coordinates": "lat"}, "two columns"),
        ({}, {"cutoff": 5000}, "shorter cutoff"),
        ({}, {"cutoff": -1}, "cutoff must be"),
        ({}, {"cluster": "county"}, "cannot be combined"),
        ({}, {"coordinates": None, "cov_type": "spatial"}, "needs coordinates="),
        ({}, {"coordinates": None, "cutoff": 10}, "need coordinates="),
    ],
)
def test_bad_coordinates(precincts, change, options, message):
    with pytest.raises(ValueError, match=message):
        ecoinf.ei(FORMULA, precincts.assign(**change)).fit(**{"coordinates": PLACE, **options})


def test_calibrated_intervals_widen_with_the_spatial_errors(precincts):
    model = ecoinf.ei(FORMULA, precincts)
    plain, patchy = (
        model.fit(method="calibrated", confounding=0, coordinates=place) for place in (None, PLACE)
    )
    assert (
        patchy.contrast("x_black - x_white").bse.iloc[0]
        > 1.5 * plain.contrast("x_black - x_white").bse.iloc[0]
    )


def test_the_cutoff_is_long_enough_for_the_most_dependent_estimate():
    rng = np.random.default_rng(0)
    north, east = rng.uniform(0, 5, (2, 3000))
    points, noise = spatial.on_sphere(north, east), rng.normal(size=(3000, 1))
    patches = rng.normal(size=(20, 20))[(4 * north).astype(int), (4 * east).astype(int)][:, None]
    both, own = (spatial.automatic_cutoff(points, v) for v in (np.c_[noise, patches], patches))
    assert both >= own > 100  # the patches are 28 km wide
