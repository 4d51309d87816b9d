import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecoinf


def test_subset_has_its_own_representer():
    y, x, z, n = dense.sample(1, 150, 3, 3, outcomes=2)
    mask = z[:, 0] > 0.3
    subset = ecoinf.EI(y, x, z, total=n).fit(penalty=2).subset(mask)
    slow = dense.fit(y, x, z, n, penalty=2, mask=mask)
    assert_allclose(subset.params, slow.beta)
    assert_allclose(subset.cov_params(), dense.covariance(slow.hc3), atol=1e-13)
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
