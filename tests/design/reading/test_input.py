import io
import warnings

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ecoinf
from ecoinf._design.reading.frames import as_table

FORMULA = "yes + no ~ a + b + c | z + area"
GROUPS, OUTCOMES = ["a", "b", "c"], ["yes", "no"]


def counts(seed=0, m=40):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.integers(20, 900, (m, 3)), columns=GROUPS)
    data["n"] = data.sum(axis=1)
    data["yes"] = rng.binomial(data[GROUPS], [0.2, 0.5, 0.8]).sum(axis=1)
    data["no"] = data["n"] - data["yes"]
    return data.assign(z=rng.normal(size=m).round(4), area=rng.choice(["p", "q", "r"], m))


def scaled(data, columns, whole=1):
    return data.assign(**{name: whole * data[name] / data["n"] for name in columns})


def shares(seed=0):
    return scaled(counts(seed), GROUPS + OUTCOMES)


def answer(data, formula=FORMULA, total="n", **options):
    return ecoinf.ei(formula, data, total=total, **options).fit().summary_frame().iloc[:, 2:]


def text(data, column, write):
    return data.assign(**{column: data[column].map(write)})


FORMS = {
    "counts": lambda d: d,
    "fractional counts": lambda d: d.assign(**{c: d[c] * 0.731 for c in [*GROUPS, *OUTCOMES, "n"]}),
    "percent": lambda d: scaled(d, GROUPS + OUTCOMES, 100),
    "mixed": lambda d: scaled(scaled(d, GROUPS), OUTCOMES, 100),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow dtypes": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda d: d.astype(object),
    "categorical": lambda d: d.astype(dict.fromkeys(["a", "n", "z", "area"], "category")),
    "unused levels": lambda d: d.assign(area=pd.Categorical(d.area, ["s", "r", "q", "p"])),
    "polars": lambda d: pl.from_pandas(d).with_columns(pl.col("area").cast(pl.Categorical)),
    "lazy polars": lambda d: pl.from_pandas(d).lazy(),
    "arrow": pa.Table.from_pandas,
    "dict": lambda d: d.to_dict("list"),
    "duplicate index": lambda d: d.set_axis(["same"] * len(d)),
    "covariate in the index": lambda d: d.set_index(["area", d.index]),
    "blank rows": lambda d: d.reindex(range(-2, len(d) + 2)),
    "empty unit": lambda d: pd.concat([d, (d.head(1) * 0).assign(z=1e6, area="other")]),
    "padded text": lambda d: text(text(d, "z", " {} ".format), "area", "{} ".format),
    "padded header": lambda d: d.rename(columns=" {} ".format),
    "full-width digits": lambda d: text(
        d, "a", lambda v: "".join(chr(ord(c) + 0xFEE0) for c in str(v))
    ),
    "decimal commas": lambda d: text(d, "z", lambda v: f"{v:.4f}".replace(".", ",")),
    "thousands": lambda d: text(d, "z", lambda v: f"{v * 1e7:,.0f}"),
    "percent signs": lambda d: text(scaled(d, GROUPS), "a", lambda v: f"{100 * v:.12f}%"),
}


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_equivalent_forms_agree(form, seed):
    assert_allclose(answer(FORMS[form](counts(seed))), answer(shares(seed)), rtol=1e-6)


def test_implicit_total_remainder_and_arrays():
    data, expected = counts(), answer(shares())
    assert_allclose(answer(data, total=None), expected)
    implicit = answer(data, FORMULA.replace(" + c", ""), group_scale="counts")
    assert_allclose(implicit, expected)
    assert implicit.index[2] == "yes[rest]"
    for covariates in (data[["z", "area"]][::-1], patsy.dmatrix("0 + area + z", data)):
        model = ecoinf.EI(data[OUTCOMES], data[GROUPS], covariates, total=data["n"][::-1])
        assert_allclose(model.fit().params, expected["estimate"])


def test_geodataframe_and_booleans():
    geopandas = pytest.importorskip("geopandas")
    data = counts().assign(flag=lambda d: d.z > 0)
    mapped = geopandas.GeoDataFrame(data, geometry=geopandas.points_from_xy(data.z, data.z))
    expected = answer(data.astype({"flag": int}), FORMULA + " + flag")
    assert_allclose(answer(mapped, FORMULA + " + flag"), expected)
    with pytest.raises(ecoinf.DataError, match="geometry"):
        answer(mapped, FORMULA + " + geometry")


def test_dropped_rows_have_no_influence_and_are_explained():
    data = counts(m=300).set_axis([f"unit {i}" for i in range(300)]).astype({"z": object})
    data.loc["unit 3", ["z", "a", "n"]] = ["N/A", -5, 200]
    data.loc["unit 9", [*GROUPS, *OUTCOMES, "n"]] = 0
    before, formula = data.copy(), "yes + no ~ a + b + c | cos(z, k=4) + I(z > 0)"
    results = ecoinf.ei(formula, data, total="n").fit()
    pd.testing.assert_frame_equal(data, before)
    assert results.dropped.to_dict() == {"unit 3": "missing z", "unit 9": "nobody in them"}
    clean = data.drop(["unit 3", "unit 9"])
    assert_allclose(results.params, answer(clean, formula)["estimate"])
    assert results.resid.index.equals(clean.index)
    assert "(z: 1)" in " ".join(results.notes)
    with pytest.raises(ecoinf.DataError, match=r"'z' in 1 row \(index 'unit 3'\)"):
        ecoinf.ei(formula, data, total="n", missing="raise")


def test_later_edits_to_the_frame_change_nothing():
    data = counts().astype({"z": float})
    model = ecoinf.ei(FORMULA, data, total="n")
    before = model.fit(penalty=1).by("area").params
    data.loc[:, ["z", "area"]] = [0.0, "p"]
    assert model.fit(penalty=1).by("area").params.equals(before)


def put(data, column, value, row=5):
    changed = data.astype({column: object})
    changed.loc[row, column] = value
    return changed


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (counts().rename(columns={"yes": "Yes "}), {}, "Did you mean 'Yes '"),
        (pd.concat([counts(), counts()["z"]], axis=1), {}, "several columns named 'z'"),
        (text(counts(), "n", "{:,}".format), {}, "'n' is ambiguous"),
        (put(counts(), "z", "<5"), {}, r"'z' is mostly numbers.*5: '<5'"),
        (put(counts(), "a", "many"), {}, r"'a' must hold numbers.*5: 'many'"),
        (put(shares(), "a", "45%"), {}, "% signs in some cells"),
        (put(counts(), "a", -3), {}, r"'a' is negative in 1 row \(index 5: -3\)"),
        (put(shares(), "n", -3), {}, "'n' is negative"),
        (put(counts(), "z", np.inf), {}, "'z' is infinite"),
        (put(counts(), "z", -666666666), {}, "'z' holds a code.*-666666666"),
        (put(counts(), "z", -9999), {}, "'z' holds a code"),
        (counts(), {"weights": "z"}, "'z' is negative"),
        (counts(), {"weights": np.ones(3)}, "one value for each of the 40 rows"),
        (put(counts(), "yes", 9999), {}, r"'yes' is outside its range.*index 5"),
        (shares(), {"outcome_range": (0.9, None)}, "outside its range"),
        (put(shares(), "a", 1), {}, r"over 102%.*index 5.*normalize=True"),
        (counts().assign(no=counts()["no"] // 2), {}, "look like counts"),
        (
            counts().assign(no=counts()["no"] / 2.1, yes=counts()["yes"] / 2.1),
            {},
            "look like counts",
        ),
        (scaled(counts(), GROUPS, 60), {}, "could be percentages or counts"),
        (counts().assign(a=0, b=lambda d: d.n - d.c), {}, "'a' is zero in every unit"),
        (shares().assign(a=0.2, b=0.3, c=0.5), {}, "never vary"),
        (put(put(counts(), "z", -99), "z", -99, 6), {}, "'z' holds a code"),
        (
            counts().assign(c=lambda d: d.a + d.b),
            {"total": None, "outcome_scale": "counts"},
            "total='c'",
        ),
        (counts().head(2), {}, "too few units"),
        (counts().assign(z=np.nan), {}, r"Nothing is left.*z: 40"),
        (counts().head(0), {}, "no rows"),
        (counts().assign(z=pd.Timestamp(0)), {}, "neither a number nor a label"),
        ("votes.csv", {}, "must be a table"),
    ],
)
def test_errors_name_the_cause(data, options, message):
    with pytest.raises(ecoinf.DataError, match=message):
        answer(data, **options)


def test_rounding_and_overlap():
    rounded = ecoinf.ei(FORMULA, shares().round(2), total="n").fit()
    assert len(rounded.params) == 6
    assert any("rounding" in note for note in rounded.notes)
    data = counts()
    data.loc[:19, GROUPS] *= 2
    with pytest.warns(ecoinf.EcoinfWarning, match="divided by its own sum"):
        assert_allclose(answer(data, normalize=True), answer(counts()))


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (put(counts(), "z", None), FORMULA, r"dropped rows hold \d\.\d% of the people"),
        (pd.concat([counts(), counts().sum().to_frame("all").T]), FORMULA, "'all'.*sum of all"),
        (counts().assign(area=[f"u{i}" for i in range(40)]), FORMULA, "looks like an ID"),
        (counts().assign(z=pd.Categorical(range(40))), FORMULA, "is categorical|an ID"),
        (text(shares(), "a", "{}%".format), "yes ~ a + b", "never exceeds 1%"),
        (put(counts(), "area", "P"), FORMULA, "kept apart"),
        (text(counts(m=400), "z", "{:.1f} km".format), FORMULA, "followed by 'km'"),
        (put(shares(), "a", 0), FORMULA, "fall short of the whole in only 1 row"),
        (text(shares(), "n", lambda v: v / 1000 if v > 1000 else v), FORMULA, "thousands"),
    ],
)
def test_warnings_point_at_the_users_line(data, formula, message):
    with pytest.warns(ecoinf.EcoinfWarning, match=message) as caught:
        answer(data, formula)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("yes + no ~ a + b + c | county", {}, r"C\(county\)"),
        ("yes + no ~ a + b", {"outcome_scale": "counts"}, "same rate"),
        ("share ~ a + b + c + lat", {}, "belongs after"),
        ("share ~ a + b + c", {"outcome_scale": "percent"}, "never exceed 1"),
    ],
)
def test_likely_mistakes_warn(formula, options, message):
    data = counts().assign(county=6001 + np.arange(40) % 5, lat=lambda d: 30 + d.z)
    with pytest.warns(ecoinf.EcoinfWarning, match=message):
        ecoinf.ei(formula, data.assign(share=data["yes"] / data["n"]), **options)


def test_codes_with_leading_zeros_are_a_factor():
    coded = text(counts(), "area", {"p": "01", "q": "07", "r": "12"}.get)
    assert_allclose(answer(coded), answer(counts()))


@pytest.mark.parametrize(
    ("content", "advice", "remedy"),
    [
        (counts().to_csv(index=False, sep=";"), "sep=';'", {"sep": ";"}),
        (counts().to_csv(index=False, sep="\t"), r"sep='\\t'", {"sep": "\t"}),
        ("Results,,,,,,,\n" + counts().to_csv(index=False), "header=1", {"header": 1}),
        ("Results\n\n" + counts().to_csv(index=False), "header=1", {"header": 1}),
    ],
    ids=["semicolons", "tabs", "padded title", "bare title"],
)
def test_misread_files_get_advice_that_works(content, advice, remedy):
    with pytest.raises(ecoinf.DataError, match=f"read wrongly.*{advice}"):
        answer(pd.read_csv(io.StringIO(content)))
    assert_allclose(answer(pd.read_csv(io.StringIO(content), **remedy)), answer(counts()))


CELLS = st.one_of(
    st.floats(),
    st.integers(-3, 10**20),
    st.sampled_from(
        [0, 1, None, True, "", "NA", "5%", "1,5", "x", pd.NA, 1e-300, 1e99, b"1", (1,)]
    ),
)


@settings(max_examples=300)
@given(
    st.sampled_from([counts(m=12), scaled(counts(m=12), GROUPS + OUTCOMES), counts(m=5)]),
    st.lists(st.tuples(st.sampled_from(list(counts())), st.integers(0, 6), CELLS), max_size=4),
    st.sampled_from(
        [FORMULA, "yes ~ a", "yes ~ a + b | cos(z, area, k=5)", "no ~ a | te(z) + poly(c, 2)"]
    ),
    st.sampled_from([{}, {"total": "n"}, {"total": "n", "weights": "n", "normalize": True}]),
    st.sampled_from(["auto", "counts", "means"]),
)
def test_any_frame_gives_finite_results_or_a_clear_error(start, edits, formula, options, scale):
    data = start.astype(object)
    for column, row, value in edits:
        for at in range(len(data)) if row > 4 else [row]:
            data.at[at, column] = value
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecoinf.EcoinfWarning)
        try:
            results = ecoinf.ei(formula, data, outcome_scale=scale, **options).fit()
        except (ecoinf.DataError, ecoinf.FormulaError):
            return
    assert np.isfinite(results.summary_frame().iloc[:, 2:].to_numpy()).all()
    assert max(map(len, str(results.summary()).splitlines())) <= 80


@pytest.mark.parametrize("table", [pl.DataFrame, pl.LazyFrame, pa.table])
def test_foreign_tables_keep_their_names_and_match_by_position(table):
    data = counts().iloc[::-1]
    assert as_table(data) is data and as_table(GROUPS) is GROUPS
    assert_allclose(answer(data, total=table({"size": data.n.to_numpy()})), answer(data))
    swapped = table({"lon": np.linspace(-88, -85, 40), "lat": np.linspace(31, 34, 40)})
    with pytest.raises(ecoinf.DataError, match="latitude first"):
        ecoinf.ei(FORMULA, data, total="n").fit(coordinates=swapped, cutoff=50)
    groups = table({name: data[name].to_numpy() for name in GROUPS})
    assert list(ecoinf.simulate(groups=groups, seed=0).truth.index) == GROUPS
