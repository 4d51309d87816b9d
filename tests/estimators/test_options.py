import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecoinf


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ml"},
        {"penalty": -1},
        {"cov_type": "HC9"},
        {"cov_type": "cluster"},
        {"n_jobs": 0},
    ],
)
def test_bad_options(votes, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        votes.model.fit(**options)


def test_covariates_removed_by_the_penalty_are_reported():
    drawn = ecoinf.simulate(200, seed=0)
    model = ecoinf.ei(drawn.formula, drawn.data)
    assert not any("removed" in note for note in model.fit().notes)
    flat = model.fit(penalty=1e9)
    assert_allclose(flat.params, ecoinf.ei("y ~ x1 + x2", drawn.data).fit().params, atol=1e-6)
    assert any("removed the covariates" in note for note in flat.notes)
    assert "no guide to a confounder" in " ".join(str(flat.benchmark()).split())
    with pytest.warns(ecoinf.EcoinfWarning, match="repeats the overall"):
        flat.subset(drawn.data["z1"] > 0)


def test_a_heavy_penalty_does_not_hide_poor_overlap():
    rng = np.random.default_rng(0)
    z = rng.uniform(size=400)
    share = 0.05 + 0.3 * z + 0.01 * rng.uniform(size=400)
    results = ecoinf.ei("y ~ share | z", {"y": z + rng.normal(size=400), "share": share, "z": z})
    results = results.fit(penalty=0.05)
    alpha, design = results.riesz["share"].to_numpy(), results._regression.design
    theta = np.linalg.lstsq(design.rows(), alpha, rcond=None)[0]
    orthogonal = np.mean(2 * share / share.mean() * (design.basis @ theta[:2]) - alpha**2)
    assert orthogonal > 1.05 * np.mean(alpha**2)
    assert any(f"second moment {orthogonal:,.0f})" in note for note in results.notes)
