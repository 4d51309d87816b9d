import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

import ecoinf

FORMULA = "ybar ~ x_black | side:income + cos(lat, lon, k=6) + np.log(density)"
NEEDS_THE_FORMULA = {
    "predict": lambda res, new: res.predict(new).to_frame(),
    "get_prediction": lambda res, new: res.get_prediction(new).summary_frame(),
    "group_means": lambda res, new: res.group_means(new),
    "smaller basis": lambda res, _: res.benchmark("lat").summary_frame(),
    "summed levels": lambda res, _: res.benchmark("side").summary_frame(),
    "plot": lambda res, _: pd.DataFrame(res.plot_covariate("lat").lines[0].get_xydata()),
}


@pytest.mark.parametrize("use", NEEDS_THE_FORMULA)
def test_the_formula_runs_only_when_asked(use, data, reopened):
    res, ask, new = ecoinf.ei(FORMULA, data).fit(), NEEDS_THE_FORMULA[use], data.iloc[:9]
    loaded = reopened(res)
    with pytest.raises(ValueError, match="evaluate=True"):
        ask(loaded, new)
    pd.testing.assert_frame_equal(ask(reopened(loaded, evaluate=True), new), ask(res, new))


def test_neither_saving_nor_loading_calls_a_function_in_the_formula(data, path):
    calls = []

    def spy(values):
        calls.append(len(values))
        return values

    res = ecoinf.ei("ybar ~ spy(x_black) | spy(lat) + lon", data).fit()
    calls.clear()
    res.save(path)
    loaded = ecoinf.load(path)
    loaded.benchmark().summary()
    loaded.model.fit(method="plugin").save(path)
    assert not calls
    ecoinf.load(path, evaluate=True)
    assert calls


def test_constants_are_saved_and_functions_are_checked(data, path):
    own = {"f": np.sqrt, "g": abs, "size": 5, "sides": {"east"}, "cuts": np.array([32.5, 33.5])}
    terms = "f(density) + cos(lon, k=size) + I(side.isin(sides)) + bs(lat, knots=cuts)"
    res = ecoinf.ei(f"ybar ~ g(x_black) | {terms}", data, context=own).fit()
    res.save(path)
    ecoinf.load(path).save(path)
    loaded = ecoinf.load(path, evaluate=True, context={"f": np.sqrt, "g": abs, "size": 9})
    pd.testing.assert_series_equal(loaded.predict(data[:5]), res.predict(data[:5]))
    for context, message in (
        ({"g": abs}, r"calls f\(\)"),
        ({"f": np.log, "g": abs}, "no longer gives the terms"),
        ({"f": np.sqrt, "g": np.square}, "no longer gives the groups"),
    ):
        with pytest.raises(ecoinf.FormulaError, match=message):
            ecoinf.load(path, evaluate=True, context=context)


def test_a_learner_is_trained_again_only_when_given_and_must_agree(data, path, reopened):
    model, tree = ecoinf.ei(FORMULA, data), DecisionTreeRegressor(max_depth=3)
    res = model.fit(learner=tree, seed=4, cluster="county")
    with pytest.raises(ValueError, match="learner="):
        reopened(res, evaluate=True).predict(data)
    loaded = ecoinf.load(path, evaluate=True, learner=tree)
    pd.testing.assert_series_equal(loaded.predict(data), res.predict(data))
    with pytest.raises(ValueError, match="does not give the predictions"):
        ecoinf.load(path, evaluate=True, learner=DecisionTreeRegressor(max_depth=2))
    with pytest.raises(ValueError, match="evaluate=True"):
        ecoinf.load(path, learner=tree)
    with pytest.raises(ValueError, match="without a learner"):
        reopened(model.fit(), evaluate=True, learner=tree)
    with pytest.raises(ValueError, match="True or False"):
        ecoinf.load(path, evaluate="no")
