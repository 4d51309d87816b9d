import pickle
import zipfile
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor
from storage.asking import answers, assert_same

import ecoinf
from ecoinf._core.regression.chunked import ChunkedBasis
from ecoinf._estimators import ESTIMATORS
from ecoinf._messages import Log

pytestmark = pytest.mark.filterwarnings("ignore::ecoinf.EcoinfWarning")

VOTES = "dem + rep + abstain ~ x_white + x_black | np.log(density) + side + cos(lat, lon, k=5)"
SHARE = "ybar ~ x_black | np.log(density) + lat*lon"
EXPOSURE = "pm25 ~ x_white + x_black | lat + income"
CALIBRATED = {"method": "calibrated", "draws": 200, "seed": 3}
TREE = DecisionTreeRegressor(max_depth=3)
CASES = {
    **{method: (VOTES, {}, {"method": method}) for method in ESTIMATORS if method != "debiased"},
    "goodman": ("ybar ~ x_white + x_black", {}, {"cov_type": "HC1"}),
    "clusters": (SHARE, {"weights": "n"}, {"cluster": "county"}),
    "spatial": (SHARE, {}, {"coordinates": ["lat", "lon"], "cutoff": 40}),
    "scores": (SHARE, {}, {"cov_type": "scores", "penalty": 0}),
    "bounded": (VOTES, {}, {"bounded": True, "penalty": 0.01}),
    "learner": (SHARE, {}, {"learner": TREE, "seed": 5}),
    "wide": ("ybar ~ x_black | fourier(lat, lon, k=200)", {}, {}),
    "constant term": ("ybar ~ x_black | I(0 * lat) + lon", {}, {}),
    "known": (VOTES, {}, CALIBRATED | {"known": {"dem[x_black]": (0.4, 0.05)}, "confounding": 2}),
    "quotient": (SHARE, {}, CALIBRATED | {"known": {"rest / x_black": (0.4, 0.05)}}),
    "calibrated learner": (SHARE, {}, CALIBRATED | {"learner": TREE, "cluster": "county"}),
    "calibrated gaps": (EXPOSURE.replace("pm25", "pm25 + lon"), {}, CALIBRATED),
    "calibrated ratios": (EXPOSURE, {"outcome_range": (0, None)}, CALIBRATED),
}


@pytest.mark.parametrize("case", CASES)
def test_a_loaded_result_says_the_same_and_saves_the_same_file(case, data, path, reopened):
    formula, reading, fitting = CASES[case]
    data.loc[[3, 77], "x_black"] = np.nan
    res = ecoinf.ei(formula, data, total="n", **reading).fit(**fitting)
    loaded = reopened(res)
    assert_same(answers(loaded, "county", "urban"), answers(res, "county", "urban"))
    assert str(loaded.summary()) == str(res.summary())
    assert (loaded.notes, loaded.model.notes) == (res.notes, res.model.notes)
    pd.testing.assert_series_equal(loaded.dropped, res.dropped)
    for name in ("options", "versions"):
        assert loaded.provenance[name] == res.provenance[name]
    saved = path.read_bytes()
    loaded.save(path)
    assert path.read_bytes() == saved


def test_provenance_has_what_was_asked_for(data, reopened):
    model = ecoinf.ei(SHARE, data)
    res = model.fit(learner=TREE, seed=np.int64(7), cluster=data["county"])
    found = reopened(res).provenance
    assert found["versions"]["ecoinf"] == ecoinf.__version__
    assert found["versions"]["numpy"] == np.__version__
    wanted = {"seed": 7, "penalty": "loo", "learner": "DecisionTreeRegressor(max_depth=3)"}
    assert wanted.items() <= found["options"].items()
    pd.testing.assert_frame_equal(found["reported"], res.summary_frame())


def test_an_empty_cell_stays_empty(data, reopened):
    data["rep"] = 0.2 * data["x_white"]
    known = {"x_black": 0}
    res = ecoinf.ei("rep ~ x_white + x_black", data, total="n").fit(**CALIBRATED, known=known)
    assert (reopened(res).by("side").matrix()["x_black"] == 0).all()


def test_a_curve_keeps_a_poll_of_a_quotient(data, reopened):
    res = ecoinf.ei(SHARE, data, total="n").fit(**CASES["quotient"][2])
    saved, loaded = (each.confounding_curve(confounding=3) for each in (res, reopened(res)))
    pd.testing.assert_frame_equal(saved.summary_frame(), loaded.summary_frame(), atol=0.01)


def test_a_curve_uses_the_constants_that_were_saved(data, reopened):
    res = ecoinf.ei(SHARE, data, total="n").fit(**CALIBRATED)
    usual, fit = res.confounding_curve(confounding=3).summary_frame(), res._functionals.fit
    other = replace(fit, constants=replace(fit.constants, bias=fit.constants.bias / 5)).fitted(
        Log()
    )
    res._functionals = res._functionals.of_fit(other)
    expected = res.confounding_curve(confounding=3).summary_frame()
    pd.testing.assert_frame_equal(
        reopened(res).confounding_curve(confounding=3).summary_frame(), expected
    )
    assert not np.allclose(usual["std_err"], expected["std_err"], rtol=0.05)


def test_analyses_plots_and_other_fits(data, reopened):
    res = ecoinf.ei(VOTES, data, total="n").fit()
    loaded = reopened(res)
    for ask in (
        lambda r: r.benchmark(["density", "side", ["lat", "lon"]]),
        lambda r: r.polarization("abstain"),
        lambda r: r.baselines(),
        lambda r: r.transfer_table(counts=True),
        lambda r: r.test_car(permutations=19),
        lambda r: r.get_prediction(),
        lambda r: ecoinf.compare({"a": r, "b": res}),
        lambda r: r.model.fit(method="constrained", cluster="county"),
        lambda r: pickle.loads(pickle.dumps(r)),
    ):
        pd.testing.assert_frame_equal(ask(loaded).summary_frame(), ask(res).summary_frame())
    for name in ("plot", "plot_fit", "plot_tomography", "plot_residuals", "plot_riesz"):
        pictures = []
        for each in (res, loaded):
            canvas = getattr(each, name)().figure.canvas
            canvas.draw()
            pictures.append(bytes(canvas.buffer_rgba()))
            plt.close("all")
        assert pictures[0] == pictures[1]


@pytest.mark.parametrize("method", ["dml", "calibrated"])
def test_contests_count_the_votes_of_dropped_rows(method, data, reopened):
    data.loc[data["side"].eq("east") & data["urban"], "lat"] = np.nan
    res = ecoinf.ei(VOTES, data, total="n").fit(method=method)
    found, expected = (ecoinf.compare({"2020": each}) for each in (reopened(res), res))
    for ask in (
        lambda contests: contests.polarization("abstain"),
        lambda contests: contests.performance("x_black", "side", "abstain"),
    ):
        pd.testing.assert_frame_equal(ask(found).summary_frame(), ask(expected).summary_frame())
        assert str(ask(found).summary()) == str(ask(expected).summary())


def test_a_model_made_from_arrays(data, reopened):
    after = data[["dem", "rep"]]
    before = data[["x_black", "x_white"]].set_axis(["dem", "rep"], axis=1)
    res = ecoinf.EI(after, before, data[["lat", "side"]], total=data["n"].to_numpy()).fit()
    loaded = reopened(res, evaluate=True)
    by = data["county"], data["urban"].to_numpy()
    assert_same(answers(loaded, *by), answers(res, *by))
    new = pd.concat([before, data[["lat", "side"]]], axis=1).iloc[:5]
    pd.testing.assert_frame_equal(loaded.predict(new), res.predict(new))
    assert loaded.model.formula is None


def test_a_basis_that_is_not_held_stays_out_of_memory_and_factors_stay_sparse(
    precincts, path, reopened, monkeypatch
):
    monkeypatch.setattr("ecoinf._memory.MOST_HELD", 100)
    precincts["ward"] = [f"ward {number % 200}" for number in range(1000)]
    precincts["urban"] = precincts["density"] > 500
    res = ecoinf.ei("ybar ~ x_black | ward + te(lat, lon, df=4) + income", precincts).fit()
    loaded = reopened(res)
    basis = loaded._data.design.basis
    assert isinstance(basis, ChunkedBasis) and basis.is_sparse
    assert not basis.terms[1].rows.numbers.inputs[0].flags.writeable  # mapped from a file
    with zipfile.ZipFile(path) as archive:
        assert archive.getinfo("basis/0/values.npy").file_size < 10_000
    path.unlink()
    assert_same(answers(loaded, "county", "urban"), answers(res, "county", "urban"))
    pd.testing.assert_frame_equal(
        *(each.benchmark(["ward", "income"]).summary_frame() for each in (loaded, res))
    )
    again = reopened(loaded, evaluate=True)
    pd.testing.assert_series_equal(again.predict(precincts[:4]), res.predict(precincts[:4]))
