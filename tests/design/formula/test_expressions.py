"""Terms mean what they mean in pandas, on the fitted rows and on new ones."""

import warnings

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import ecoinf
from ecoinf._design.reading.values import read_labels
from ecoinf._messages import Log

START = "ybar ~ x_white + x_black | "
SIZES = ["small", "medium", "large"]


@pytest.fixture
def data(precincts):
    third = np.arange(1000) % 3
    return precincts.assign(
        size=pd.Categorical.from_codes(third, SIZES, ordered=True),
        grade=pd.Categorical.from_codes(third, [9, 10, 2], ordered=True),
        north=precincts.lat > precincts.lat.median(),
        dense=(precincts.density > precincts.density.median()).astype("boolean"),
        fips=1001 + 1000 * (np.arange(1000) % 7),
        code=np.array(["11", "12", "25"])[third],
        unit=np.array(["km²", "ha", "acre"])[third],
    )


def fit(terms, data, **context):
    return ecoinf.ei(START + terms, data, total="n", context={"patsy": patsy, **context}).fit(
        penalty=1
    )


@pytest.mark.parametrize(
    "code",
    [
        "size >= 'medium'",
        "(size > 'small') & ~north",
        "size.cat.codes",
        "size.map({'small': 1, 'medium': 4, 'large': 5}).astype(float)",
        "size == size.max()",
        "grade > 9",
        "grade.isin([2, 9])",
        "grade.astype(int)",
        "north | ~dense",
        "lat.where(north, 0)",
        "1 - north",
        "fips.astype(str).str[-4:] == '3001'",
        "code == '12'",
        "code.str[0]",
        "unit.isin(['km²'])",
        "lat.apply(lambda v: max(v, 33))",
        "(lat - lat.mean()) ** 2 / lat.std()",
        "lat > lat.quantile(0.8)",
        "np.digitize(lat, np.quantile(lat, [0.2, 0.5]))",
    ],
)
def test_terms_agree_with_pandas_and_keep_their_state(code, data):
    results = fit(f"I({code})", data)
    made = data.assign(made=eval(code, {"np": np, **dict(data.items())}))
    made["made"] = made["made"].astype("category" if code == "code.str[0]" else float)
    assert_allclose(results.fittedvalues, fit("made", made).fittedvalues)
    few = data.nlargest(4, "lat").astype({"size": object})
    assert_allclose(results.predict(few), results.fittedvalues[few.index])


def test_booleans_still_add_up(data):
    counted = data.assign(both=data.north.astype(int) + data.dense.astype(int))
    assert_allclose(fit("I(north + dense)", data).params, fit("both", counted).params)


def test_categories_without_an_order_cannot_be_compared(data):
    with pytest.raises(ecoinf.DataError, match="ordered=True"):
        fit("I(size > 'medium')", data.assign(size=data["size"].cat.as_unordered()))
    with pytest.raises(ecoinf.DataError, match="lack 'huge'"):
        fit("I(size > 'medium')", data).predict(data.head(1).assign(size="huge"))


@pytest.mark.parametrize(
    "term",
    [
        "I(lat.rank())",
        "cos(lat.rank(pct=True), k=3)",
        "patsy.bs(lat, df=4)",
        "patsy.center(lat)",
        "pd.qcut(lat, 4)",
        "pd.cut(lat, 3, labels=False)",
        "I(lat.groupby(county).transform('mean'))",
        "lon:lat.cumsum()",
        "I(lat - lat.iloc[0])",
        "relative(lat)",
    ],
)
def test_terms_of_the_whole_column_refuse_new_rows(term, data):
    results = fit(term, data, pd=pd, relative=lambda z: z / z.max())
    assert_allclose(results.predict(data), results.fittedvalues)
    for rows in (data.nsmallest(5, "lat"), data.iloc[[7]]):
        with pytest.raises(ecoinf.FormulaError, match="whole column"):
            results.group_means(rows)
    with pytest.raises(ecoinf.FormulaError, match="whole column"):
        results.plot_covariate("lat")


def test_a_group_keeps_its_state_too(data):
    results = ecoinf.ei("ybar ~ I(density / density.max())", data).fit()
    assert_allclose(results.predict(data.head(3)), results.fittedvalues.head(3))


@pytest.mark.parametrize(
    "name", ["km²", "% 65+", "a'b", 'say "x"', "class", "2020", "µg/m³", "a|b ~ (c", "ﬁ", "a\\b"]
)
def test_any_name_may_stand_in_backticks(name, data):
    terms = "np.log({0}) + cos({0}, lat, k=4) + {0}:lon"
    results = fit(terms.format(f"`{name}`"), data.rename(columns={"income": name}))
    assert_allclose(results.params, fit(terms.format("income"), data).params)


@pytest.mark.parametrize("name", ["scale", "center", "log", "C", "cos", "trees"])
def test_a_variable_may_share_a_name_with_a_function(name, data):
    terms = "I((lat - {})**2) + scale(lon) + center(log(income))"
    expected = fit(terms.format(33), data).params
    assert_allclose(fit(terms.format(name), data, **{name: 33}).params, expected)


@pytest.mark.parametrize("name", ["scale", "center", "fourier"])
def test_the_users_own_function_is_called(name, data):
    results = fit(f"{name}(income)", data, **{name: lambda z: z**2})
    assert_allclose(results.params, fit("I(income**2)", data).params)


@pytest.mark.parametrize(
    ("cells", "codes", "levels"),
    [
        (["b ", "a", " b", "", None], [1, 0, 1, -1, -1], ["a", "b"]),
        ([10, 9, 10], [1, 0, 1], [9, 10]),
        ([7, "7 ", 7.0, "x"], [0, 0, 0, 1], [7, "x"]),
        (["e\u0301", "\u00e9"], [0, 0], ["e\u0301"]),
        (pd.Categorical(["large", "small"], SIZES), [1, 0], ["small", "large"]),
    ],
)
def test_labels(cells, codes, levels):
    labels = read_labels(pd.Series(cells), "area", Log())
    assert (labels.codes.tolist(), labels.levels) == (codes, levels)


def test_polars_types_keep_their_meaning(data):
    frame = pl.from_pandas(data).with_columns(pl.col("size").cast(pl.String).cast(pl.Enum(SIZES)))
    odd = {"wide": getattr(pl, "Int128", pl.UInt64), "list": pl.List(pl.Int64), "bin": pl.Binary}
    frame = frame.with_columns(pl.lit(None, kind).alias(name) for name, kind in odd.items())
    frame = frame.with_columns(pl.col("n").cast(odd["wide"]))
    term = "I(size >= 'medium')"
    results = fit(term, frame)
    assert_allclose(results.params, fit(term, data).params)
    for areas in ("size", frame["size"]):
        assert results._data.labels(areas, "by", Log()).levels == SIZES


def test_an_arrow_dictionary_of_integers_is_a_factor(data):
    codes = pa.array(data.fips).dictionary_encode()
    table = pa.Table.from_pandas(data.drop(columns="fips")).append_column("fips", codes)
    expected = fit("C(fips)", data).params
    odd = table.append_column("odd", pa.array([2**62] * 1000, pa.time64("ns")))
    for form in (table, odd, table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_allclose(fit("fips", form).params, expected)
    arrays = ecoinf.EI(data.ybar, data[["x_white", "x_black"]], codes, total=data.n)
    assert_allclose(arrays.fit(penalty=1).params, expected)


def test_masks_are_missing_values(data):
    masked = np.ma.masked_array(data.n, np.arange(1000) == 5)
    assert list(ecoinf.ei(START + "lat", data, total=masked).dropped.index) == [5]
    assert list(ecoinf.ei(START + "lat", {**data, "n": masked}, total="n").dropped.index) == [5]
    areas = np.ma.masked_array(data.county.to_numpy(str), masked.mask)
    codes = ecoinf.ei(START + "lat", data)._data.labels(areas, "by", Log()).codes
    assert np.flatnonzero(codes < 0).tolist() == [5]


def test_clusters_and_areas_read_labels_as_factors_do(data):
    padded = data.assign(county=data.county.astype(str) + np.where(data.index % 2, " ", ""))
    clean, untidy = (
        ecoinf.ei(START + "county", frame, total="n").fit(cluster="county")
        for frame in (data, padded)
    )
    assert_allclose(untidy.bse, clean.bse)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecoinf.EcoinfWarning)  # each area is a single cluster
        assert untidy.by("county").params.index.equals(clean.by("county").params.index)
