import pickle

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge

import ecoinf

# The features are collinear, and some versions of LinearRegression then fit rounding error.
LEAST_SQUARES = Ridge(1e-9, solver="svd")


def test_linear_learner_is_cross_fitted_least_squares():
    drawn = ecoinf.simulate(300, seed=2)
    model, data = ecoinf.ei(drawn.formula, drawn.data), drawn.data
    results = model.fit(learner=LEAST_SQUARES, seed=4)
    held_out = np.random.default_rng(4).permutation(300) % 5 == 2
    others = ecoinf.ei(drawn.formula, data[~held_out]).fit(penalty=0)
    assert_allclose(results.group_means()[held_out], others.group_means(data[held_out]), atol=1e-8)
    pd.testing.assert_frame_equal(results.riesz, model.fit().riesz)
    assert_allclose(results.scores.mean(), results.params)


def test_forest_finds_the_truth_repeatably(precincts):
    model = ecoinf.ei(
        "ybar ~ x_white + x_black | np.log(density) + lat + lon", precincts, total="n"
    )
    forest = ExtraTreesRegressor(20, min_samples_leaf=3)
    results = model.fit(learner=forest)
    assert (abs(results.params - pd.Series(precincts.attrs["truth"])) < 3 * results.bse).all()
    assert results.bse.max() < 0.02
    assert results.params.equals(model.fit(learner=forest, n_jobs=2).params)
    assert not hasattr(forest, "estimators_")
    restored = pickle.loads(pickle.dumps(results))
    assert np.corrcoef(restored.predict(precincts), precincts["ybar"])[0, 1] > 0.9


def test_new_rows_get_the_mean_of_the_folds():
    drawn = ecoinf.simulate(300, seed=2)
    data, fold = drawn.data, np.random.default_rng(0).permutation(300) % 5
    results = ecoinf.ei(drawn.formula, data).fit(learner=LEAST_SQUARES)
    each = [ecoinf.ei(drawn.formula, data[fold != at]).fit(penalty=0) for at in range(5)]
    assert_allclose(results.predict(data), np.mean([fit.predict(data) for fit in each], axis=0))
