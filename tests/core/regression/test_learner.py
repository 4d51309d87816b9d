"""Learners, however they are nested, get the weights and the seed."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecoinf

sklearn = pytest.importorskip("sklearn")

from sklearn.compose import TransformedTargetRegressor  # noqa: E402
from sklearn.ensemble import StackingRegressor, VotingRegressor  # noqa: E402
from sklearn.linear_model import LinearRegression, Ridge  # noqa: E402
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit  # noqa: E402
from sklearn.neighbors import KNeighborsRegressor  # noqa: E402
from sklearn.pipeline import Pipeline, make_pipeline  # noqa: E402
from sklearn.preprocessing import FunctionTransformer, StandardScaler  # noqa: E402
from sklearn.tree import ExtraTreeRegressor  # noqa: E402


def estimates(learner, weighted=True, **options):
    y, x, z, n = dense.sample(0, 150, 2, 2)
    model = ecoinf.EI(y, x, z, weights=n if weighted else None)
    return model.fit(learner=learner, **options).params.to_numpy()


def piped(regressor):
    return make_pipeline(FunctionTransformer(), regressor)


# Each of these predicts just what the regressor within it does.
WRAPPERS = {
    "nested": lambda r: piped(piped(r)),
    "search": lambda r: GridSearchCV(r, {}, cv=2),
    "search of a pipeline": lambda r: GridSearchCV(piped(r), {}, cv=2),
    "vote": lambda r: VotingRegressor([("a", r), ("b", "drop"), ("c", piped(r))]),
    "target": lambda r: TransformedTargetRegressor(
        piped(r), func=np.negative, inverse_func=np.negative
    ),
    "pipeline of a vote": lambda r: piped(VotingRegressor([("a", r)])),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_weights_reach_the_regressor_within(wrap, routing):
    expected = estimates(Ridge(3))
    with sklearn.config_context(enable_metadata_routing=routing):
        try:
            wrap(Ridge()).fit(np.eye(4), np.arange(4.0)).predict(np.eye(4))
        except NotImplementedError:
            pytest.skip("this scikit-learn cannot itself run the learner with routing")
        assert_allclose(estimates(wrap(Ridge(3))), expected, rtol=1e-9)
        with pytest.raises(ValueError, match="KNeighborsRegressor cannot use weights"):
            estimates(wrap(KNeighborsRegressor()))


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_requests_for_weights_are_followed(n_jobs):
    plain = estimates(make_pipeline(StandardScaler(), Ridge(30)))

    def routed(scaler):
        ridge = Ridge(30).set_fit_request(sample_weight=True)
        scaler = StandardScaler().set_fit_request(sample_weight=scaler)
        return estimates(make_pipeline(scaler, ridge), n_jobs=n_jobs)

    with sklearn.config_context(enable_metadata_routing=True):
        assert_allclose([routed(False), routed(None)], [plain, plain], rtol=1e-9)
        assert np.abs(routed(True) - plain).max() > 1e-5


@pytest.mark.parametrize("weighted", [False, True])
def test_a_stack_is_a_regressor(weighted):
    stack = StackingRegressor([("a", piped(LinearRegression()))], cv=3)
    assert_allclose(estimates(stack, weighted), estimates(LinearRegression(), weighted), atol=0.02)


@pytest.mark.parametrize("learner", [make_pipeline(StandardScaler()), Ridge, "forest"])
def test_what_cannot_predict_is_refused(learner):
    with pytest.raises(ValueError, match="must be a scikit-learn regressor"):
        estimates(learner)


@pytest.mark.parametrize(
    "learner",
    [
        StackingRegressor([("a", Ridge())], cv=KFold(3, shuffle=True)),
        piped(GridSearchCV(Ridge(), {"alpha": np.logspace(-2, 1, 8)}, cv=ShuffleSplit(1))),
        GridSearchCV(Pipeline([("last", Ridge())]), {"last": [ExtraTreeRegressor()]}, cv=2),
    ],
)
def test_the_seed_reaches_splitters_and_grids(learner):
    before = repr(learner)
    assert (estimates(learner, seed=1) == estimates(learner, seed=1)).all()
    assert repr(learner) == before
