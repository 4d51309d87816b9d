import dense
import pytest
from numpy.testing import assert_allclose

import ecoinf


def test_a_contrasts_range_follows_from_the_outcomes():
    y, x, _, _ = dense.extreme(5, d=2)
    results = ecoinf.EI(7 * y[:, 0] - 2, x, outcome_range=(-2, 5)).fit(method="constrained")
    contrast = results.contrast("3*x1 - x2 + 1")
    for _ in range(2):  # asking must not change the contrast
        low, high = contrast._functionals.limits()
        assert_allclose([low[0], high[0]], [3 * -2 - 5 + 1, 3 * 5 + 2 + 1])
    assert contrast.params.iloc[0] == pytest.approx(results.params @ [3, -1] + 1)
