import numpy as np
import pytest

import ecoinf


def test_polarization(votes, precincts):
    found = votes.polarization(exclude="abstain")
    assert found.preferences["preferred"].tolist() == ["rep", "dem"]
    assert found.pairs["verdict"].tolist() == ["differ"]
    assert "with 95% confidence" in str(found)
    margin = votes.conditional("abstain").contrast("rep - dem").summary_frame().iloc[0]
    assert found.preferences["margin"][0] == pytest.approx(margin["estimate"])
    assert found.preferences["ci_lower"][0] < margin["ci_lower"]
    noise = np.random.default_rng(0).normal(0, 0.05, 1000)
    for level, verdict in ((0.5, "cannot tell"), (0.7, "same")):
        results = ecoinf.ei("ybar ~ x_white + x_black", precincts.assign(ybar=level + noise)).fit()
        assert results.polarization().pairs["verdict"].tolist() == [verdict]
