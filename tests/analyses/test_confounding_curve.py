import matplotlib.pyplot as plt
import numpy as np
import pytest

import ecoinf


@pytest.fixture(scope="module")
def model():
    formula = "dem + rep ~ x_white + x_black | np.log(density)"
    return ecoinf.ei(formula, ecoinf.datasets.precincts(), total="n")


def test_each_amount_is_the_fit_with_that_amount(model):
    options = {"method": "calibrated", "known": {"rep[x_black]": (0.1, 0.05)}, "seed": 3}
    statement = "dem[x_black] > 0.5"
    curve = model.fit(**options).counts().confounding_curve(confounding=[3, 0], alpha=0.2)
    chances = model.fit(**options).confounding_curve(statement, [3, 0]).probabilities
    frame = curve.summary_frame()
    assert list(frame["confounding"]) == [0, 3] * 4
    for amount, part in frame.groupby("confounding"):
        fit = model.fit(**options, confounding=amount)
        np.testing.assert_allclose(part[["ci_lower", "ci_upper"]], fit.counts().conf_int(0.2))
        assert chances.loc[amount, statement] == fit.probability(statement)


def test_it_shows_and_draws_wider_intervals_as_confounding_grows(model):
    gaps = model.fit(method="calibrated", confounding=1.5).contrast("x_black - x_white")
    curve = gaps.confounding_curve("dem > rep")
    frame = curve.summary_frame().query("outcome == 'rep'")
    assert list(frame["confounding"]) == [0, 0.5, 1, 1.5, 2, 4]
    assert (np.diff(frame["std_err"].iloc[:3]) > 0).all()
    assert "Probability that dem > rep" in str(curve)
    np.testing.assert_allclose(curve.plot(outcome="rep").lines[0].get_ydata(), frame["estimate"])
    plt.close("all")


@pytest.mark.parametrize(("statement", "lines"), [("dem[x_black] > 0.4", 1), ("dem > 0.4", 2)])
def test_the_probability_is_drawn_for_each_estimate_it_applies_to(model, statement, lines):
    curve = model.fit(method="calibrated", draws=200).confounding_curve(statement, [0, 2])
    ax = curve.plot_probability()
    assert len(ax.lines) == lines
    assert statement in ax.get_ylabel()
    for line, (_, chances) in zip(ax.lines, curve.probabilities.items()):
        np.testing.assert_array_equal(line.get_xydata(), [[0, chances[0]], [2, chances[2]]])
    plt.close("all")


def test_bad_requests_are_refused(model):
    with pytest.raises(ValueError, match="method='calibrated'"):
        model.fit().confounding_curve()
    fit = model.fit(method="calibrated", draws=100)
    for amounts in ([], [-1], ["a"]):
        with pytest.raises(ValueError, match="confounding"):
            fit.confounding_curve(confounding=amounts)
    with pytest.raises(ValueError, match="Give a statement"):
        _ = fit.confounding_curve(confounding=1).probabilities
