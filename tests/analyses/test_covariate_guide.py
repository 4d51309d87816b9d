import numpy as np
import pytest

import ecoinf


def test_the_guide_measures_fits_of_the_same_data(precincts):
    fits = {
        name: ecoinf.ei(f"ybar ~ x_white + x_black{terms}", precincts, total="n").fit()
        for name, terms in {"none": "", "density": " | np.log(density)"}.items()
    }
    comparison = ecoinf.compare(fits)
    guide = comparison.covariate_guide()
    shares = precincts.n @ precincts[["x_white", "x_black"]].to_numpy() / precincts.n.sum()
    for name, fit in fits.items():
        alike = fit.baselines().summary_frame()["neighborhood"].to_numpy()
        assert guide.loc[name, "distance"] == pytest.approx(shares @ np.abs(fit.params - alike))
    bound = fits["none"].sensitivity(1, 0.5).summary_frame()["bias_bound"]
    assert guide.loc["none", "exposure"] == pytest.approx(shares @ bound)
    assert "Choosing between formulas" in str(comparison)


def test_there_is_no_guide_between_contests_or_methods(precincts):
    dem, rep = (ecoinf.ei(f"{y} ~ x_white + x_black", precincts, total="n") for y in ("dem", "rep"))
    contests = ecoinf.compare({"dem": dem.fit(), "rep": rep.fit()})
    methods = ecoinf.compare({"dml": dem.fit(), "constrained": dem.fit(method="constrained")})
    assert "Choosing" not in str(contests) + str(methods)
    with pytest.raises(ValueError, match="same outcomes"):
        contests.covariate_guide()


@pytest.mark.parametrize("ends", [(10, 50), None])
def test_the_guide_is_in_units_of_the_range_or_the_spread(precincts, ends):
    def guide(data, outcome_range):
        model = ecoinf.ei("ybar ~ x_white + x_black", data, total="n", outcome_range=outcome_range)
        return ecoinf.compare({"only": model.fit()}).covariate_guide().to_numpy()

    stretched = guide(precincts.assign(ybar=10 + 40 * precincts.ybar), ends)
    spread = 1 if ends else precincts.ybar.std(ddof=0)
    np.testing.assert_allclose(stretched, guide(precincts, (0, 1)) / spread)
