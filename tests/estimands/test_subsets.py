import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ecoinf


def test_subset_has_its_own_representer():
    y, x, z, n = dense.sample(1, 150, 3, 3, outcomes=2)
    mask = z[:, 0] > 0.3
    subset = ecoinf.EI(y, x, z, total=n).fit(penalty=2).subset(mask)
    slow = dense.fit(y, x, z, n, penalty=2, mask=mask)
    assert_allclose(subset.params, slow.beta)
    expected = dense.covariance(slow.hc3) + dense.shrinkage(y, x, z, n, 2, mask)
    assert_allclose(subset.cov_params(), expected, atol=1e-13)
    assert subset.nobs == mask.sum()


def test_areas_add_up_to_the_whole(votes):
    frame = votes.by("county").counts().summary_frame()
    assert frame.columns[0] == "county"
    assert_allclose(
        frame.groupby(["outcome", "group"], sort=False)["estimate"].sum(), votes.counts().params
    )
    between = votes.by("county").contrast("dem[x_white] @ County 01 - dem[x_white] @ County 02")
    each = votes.by("county").params
    assert between.params.iloc[0] == pytest.approx(each.iloc[0] - each.iloc[6])


def test_masks_follow_the_users_rows(precincts):
    precincts.loc[0, "lat"] = np.nan
    precincts.loc[precincts["county"] == "County 01", ["x_white", "x_black"]] = [1.0, 0.0]
    results, east = (
        ecoinf.ei("ybar ~ x_white + x_black | lat", precincts).fit(),
        precincts["lon"] > -88,
    )
    expected = results.subset(east).params
    for mask in (east[::-1], east.to_numpy(), east.iloc[1:]):
        assert results.subset(mask).params.equals(expected)
    empty = results.subset(precincts["county"] == "County 01")
    assert empty.summary_frame().isna().sum(axis=1).tolist() == [0, 4]
    assert "nobody" in str(empty)
    for mask in (east & False, precincts["lon"], east[:5]):
        with pytest.raises(ecoinf.DataError, match="mask"):
            results.subset(mask)


def test_subsets_without_covariates_warn(precincts):
    results = ecoinf.ei("dem + rep + abstain ~ x_white + x_black", precincts).fit()
    with pytest.warns(ecoinf.EcoinfWarning, match="repeats the overall estimate"):
        city = results.subset(precincts["density"] > 3000)
    assert "impossible" in str(city.polarization("abstain"))


def test_areas_intervals_hold_when_the_penalty_shrinks_them():
    rng, held = np.random.default_rng(0), []
    area = np.repeat(np.arange(60), 15)  # enough units for each area's own residuals to be measured
    for _ in range(15):
        x, means = rng.uniform(0.2, 0.6, 900), rng.normal(size=(60, 2))
        y = x * means[area, 0] + (1 - x) * means[area, 1] + 2 * rng.normal(size=900)
        data = pd.DataFrame({"y": y, "x": x, "area": area})
        ends = ecoinf.ei("y ~ x | C(area)", data).fit().by("area").conf_int().to_numpy()
        held.append((ends[:, 0] < means.ravel()) & (means.ravel() < ends[:, 1]))
    assert 0.92 < np.mean(held) < 0.99


def test_a_subset_of_every_unit_is_the_whole(votes):
    assert_allclose(votes.subset(np.ones(1000, bool)).cov_params(), votes.cov_params())


@pytest.mark.parametrize("name", ["t", "rho", "label", "model", "change", "ci_lower", "flag"])
def test_an_area_column_may_have_the_name_of_a_result(precincts, name):
    def frames(column):
        data = precincts.assign(**{column: precincts["county"]})
        areas = ecoinf.ei("ybar ~ x_white + x_black | lat", data).fit().by(column)
        gaps = areas.contrast("x_white - x_black")
        assert "County 30" in str(gaps)
        return [
            gaps.summary_frame(flags=True),
            *(a.summary_frame() for a in (gaps.sensitivity(), gaps.benchmark(), gaps.baselines())),
        ]

    for found, expected in zip(frames(name), frames("place")):
        pd.testing.assert_frame_equal(found.set_axis(expected.columns, axis=1), expected)


def test_a_covariance_too_large_for_memory_is_refused(votes, monkeypatch):
    monkeypatch.setenv("ECOINF_MEMORY_LIMIT", "0.1")
    with pytest.raises(ecoinf.DataError, match=r"6,000 estimates.*Use bse"):
        votes.by(np.arange(1000)).cov_params()
