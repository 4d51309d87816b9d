"""King's model and the multinomial-Dirichlet model, as users meet them."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ecoinf
from ecoinf._core.models import king
from ecoinf._core.models.rxc import posterior

METHODS = ["king", "rxc"]
COUNTS = {"total": "n", "group_scale": "counts", "outcome_scale": "counts"}


def election(units=30):
    rng = np.random.default_rng(0)
    people = rng.multinomial(rng.integers(50, 400, units), rng.dirichlet([2, 2, 1], units))
    people[0], people[1] = (90, 0, 0), (0, 40, 20)
    votes = rng.multinomial(people, [[0.2, 0.5, 0.3], [0.6, 0.1, 0.3], [0.3, 0.2, 0.5]]).sum(axis=1)
    votes[1] = 45, 0, 15
    data = pd.DataFrame(np.c_[people, votes], columns=["a", "b", "c", "dem", "rep", "out"])
    return data.assign(n=people.sum(axis=1), area=np.arange(units) % 3, z=rng.normal(size=units))


def fit(formula, method, data=None, **options):
    data = election() if data is None else data
    return ecoinf.ei(formula, data, **COUNTS).fit(method=method, **{"draws": 200} | options)


@pytest.fixture(scope="module", params=METHODS)
def res(request):
    return fit("dem + rep + out ~ a + b + c | z", request.param)


def test_areas_add_up_to_the_whole_in_every_draw(res):
    areas = res.by("area").counts().draws.to_numpy().reshape(200, 3, -1)
    assert_allclose(areas.sum(axis=1), res.counts().draws)
    assert_allclose(res.subset(election()["area"] == 1).counts().draws, areas[:, 1])


def test_it_finds_the_groups_rates_and_chains(res):
    assert_allclose(res.params[["dem[a]", "dem[b]", "rep[a]"]], [0.2, 0.6, 0.5], atol=0.08)
    assert res.conditional("out").probability("dem[b] > rep[b]") > 0.99
    assert len(res.polarization("out").summary_frame())
    assert_allclose(res.scores.mean(), res.params, atol=0.01)
    text = " ".join(str(res.summary()).split())
    assert "They leave out confounding" in text
    assert "covariates ('z') were left out" in text
    with pytest.raises(ValueError, match="method='dml'"):
        res.sensitivity(0.1, 0.1)


def test_round_trip(res, tmp_path):
    res.save(tmp_path / "fit.ecoinf")
    loaded = ecoinf.load(tmp_path / "fit.ecoinf")
    assert str(loaded.summary()) == str(res.summary())
    for ask in (
        lambda r: r.by("area").draws,
        lambda r: r.local().wide(),
        lambda r: r.diagnostics(),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(res))


def test_the_seed_matters_and_the_workers_do_not(res):
    options = {"method": res.provenance["options"]["method"], "draws": 200}
    assert res.model.fit(**options, n_jobs=2).draws.equals(res.draws)
    other = res.model.fit(**options, seed=1)
    assert 0 < ((other.params - res.params) / res.bse).abs().max() < 0.5


@pytest.mark.parametrize("method", METHODS)
def test_units_add_up_to_their_outcomes(method):
    data = election()
    local = fit("dem + rep + out ~ a", method).local().wide()
    assert np.isnan([local.loc[0, "dem[rest]_estimate"], local.loc[1, "dem[a]_estimate"]]).all()
    local = local.fillna(0)
    total = local["rep[a]_estimate"] * data.a + local["rep[rest]_estimate"] * (data.n - data.a)
    assert_allclose(total, data["rep"], atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_one_outcome_is_fitted_against_everyone_else(method):
    one = fit("dem ~ a", method)
    both = fit("dem + other ~ a", method, election().eval("other = n - dem"))
    assert_allclose(both.params[:2], one.params)
    assert_allclose(both.params[2:], 1 - one.params)
    assert not any("add up to one" in note for note in both.notes if "Iterated" in note)


def test_iterated_estimates_are_the_two_by_two_ones_and_say_what_they_add_up_to():
    iterated, single = fit("dem + rep + out ~ a + b + c", "king"), fit("rep ~ b", "king")
    assert abs(iterated.params["rep[b]"] - single.params["b"]) < 0.3 * single.bse["b"]
    total = iterated.matrix()["a"].sum()
    assert any(f"add up to one. The groups' sums are 'a' {total:.3f}" in n for n in iterated.notes)


@pytest.mark.filterwarnings("ignore:The outcomes add up to more")
def test_outcomes_that_overlap_are_fitted_apart():
    res = fit("dem + voted ~ a", "rxc", election().eval("voted = dem + rep"))
    assert any("not shares of one whole" in note for note in res.notes)
    assert res.params["voted[a]"] == pytest.approx(0.7, abs=0.06)


def test_fractional_counts_are_rounded_without_losing_a_rare_outcome():
    data = election().eval("rare = 0.4").eval("most = n - rare")
    res = fit("rare + most ~ a", "rxc", data)
    assert any("fractional counts in 30 rows" in note for note in res.notes)
    counts = res._functionals.fit._tables[0][1].counts
    assert counts[:, 0].sum() == 12
    assert np.abs(counts - data[["rare", "most"]].to_numpy()).max() < 1


def test_refusals():
    data = election().eval("x = a / n").eval("y = dem / n")
    for method in METHODS:
        with pytest.raises(ecoinf.DataError, match=r"continuous outcome.*method='calibrated'"):
            ecoinf.ei("z ~ x", data, total="n").fit(method=method)
        with pytest.raises(ValueError, match="cluster= is for"):
            fit("dem ~ a", method, cluster="area")
    with pytest.raises(ecoinf.DataError, match="total="):
        ecoinf.ei("y ~ x", data).fit(method="rxc")
    assert ecoinf.ei("y ~ x", data).fit(method="king").params.between(0, 1).all()


def test_a_run_that_is_cut_short_warns_with_its_figures(monkeypatch):
    monkeypatch.setattr(posterior, "SWEEPS", (1, 1))
    monkeypatch.setattr(king, "POINTS_PER_DRAW", 0)
    monkeypatch.setattr("ecoinf._core.sampling.importance.ROUND", 50)
    with pytest.warns(ecoinf.EcoinfWarning, match=r"R-hat reaches \d.*effective draws"):
        fit("dem + rep + out ~ a + b + c", "rxc")
    with pytest.warns(ecoinf.EcoinfWarning, match=r"as few as \d+ effective draws"):
        fit("dem ~ a", "king")


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_does_not_hold_its_units_draws(method):
    res = fit("dem ~ a", method, election(100), draws=2000)
    held = len(pickle.dumps(res))
    assert held < 8 * res.draws.size * res.nobs / 4


def test_a_run_shows_progress_and_can_be_interrupted(monkeypatch, capsys):
    def interrupt(run):
        raise KeyboardInterrupt

    monkeypatch.setattr("ecoinf._runtime.PROGRESS_DELAY", 0)
    fit("dem ~ a", "rxc", progress=True)
    assert "R × C" in capsys.readouterr().err
    monkeypatch.setattr(posterior.Run, "convergence", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit("dem ~ a", "rxc", n_jobs=2)


def test_rxc_on_north_carolina(real):
    reference = real("classic_reference.json")["rxc"]
    res = ecoinf.ei(reference["formula"], real("senc.csv"), total="total").fit(method="rxc")
    sds = np.mean(reference["eipack_sds"], axis=0)
    assert np.abs((res.params - np.mean(reference["own_means"], axis=0)) / sds).max() < 0.5
    assert res.diagnostics()["rhat"].max() < 1.01
    assert res.diagnostics()["ess_bulk"].min() >= 400


def test_king_says_when_outcomes_of_zero_and_one_decide_the_fit():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.2, 0.8, 200)
    rates = rng.normal([0.65, 0.35], 0.12, (200, 2))
    data = pd.DataFrame({"x": x, "y": x * rates[:, 0] + (1 - x) * rates[:, 1], "n": 1000})

    def with_ends(units):
        table = pd.concat(
            [data, data[:units].assign(y=np.arange(units) % 2, n=1)], ignore_index=True
        )
        return ecoinf.ei("y ~ x", table, total="n").fit(method="king")

    none, one, many = map(with_ends, (0, 1, 40))
    assert any("move no estimate beyond" in note for note in one.notes)
    said = re.search(
        r"beyond the intervals, by as much as (\S+) points", " ".join(str(many).split())
    )
    move = (many.params - none.params).abs().max()
    assert move > 0.05
    assert float(said[1]) / 100 == pytest.approx(move, abs=0.01)
