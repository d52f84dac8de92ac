"""Columns of awkward types, text that is really numbers, and awkward names."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import econest as ee
from tests.hard_inputs import altered, assert_same_fit, cases, enlarged, plain

linear = cases(lambda case: case.linear and plain(case))
binary = cases(lambda case: case.outcome == "inlf")


def in_row_nine(column, value):
    return column.mask(np.arange(len(column)) == 9, value)


@cases()
@pytest.mark.parametrize("dtype", ["Float64", "double[pyarrow]", object])
def test_other_dtypes_are_as_float64(case, dtype):
    data = altered(case, lambda column: column.astype(float).astype(dtype))
    assert_same_fit(case.build(data).fit(), case.results)


@cases(plain)
def test_float32_is_as_the_same_values_in_float64(case):
    single = altered(case, lambda column: column.astype("float32"))
    double = altered(case, lambda column: column.astype("float32").astype(float))
    assert_same_fit(case.build(single).fit(), case.build(double).fit())


@cases()
def test_polars_and_dicts(case):
    data = case.data()
    for other in (pl.from_pandas(data), {name: column.to_numpy() for name, column in data.items()}):
        if isinstance(other, dict) and not case.keyed:
            continue  # these functions of the user's call methods that only frames have
        assert_same_fit(case.build(other).fit(), case.results)


@linear
def test_small_integers_and_kinds_of_text(case):
    data, terms = enlarged(case), "I(n**2) + I(n * n * n * (n > 3).astype(int)) + g"
    expected = case.build(data.astype({"n": float}), terms).fit()
    for types in (
        {"n": "int8", "g": "category"},
        {"n": "UInt8", "g": "string[pyarrow]"},
    ):
        assert_same_fit(case.build(data.astype(types), terms).fit(), expected)


@binary
def test_outcomes_that_are_not_zero_and_one(case):
    data = case.data()
    words = data.inlf.map({0: "works not", 1: "works"})
    for values, event in [
        (data.inlf == 1, None),
        (data.inlf.astype("Int64"), None),
        (words, "works"),
    ]:
        res = case.build(data.assign(inlf=values), event=event).fit()
        assert_same_fit(res, case.results)
        assert f"inlf = {event or values.iloc[0]}" in str(res.summary())
    for values, listed in [(words, "'works', 'works not'"), (data.inlf + 1, "1, 2")]:
        with pytest.raises(ee.DataError, match=f"{listed}.*event="):
            case.build(data.assign(inlf=values))
    with pytest.raises(ee.DataError, match="0, 1, 2"):
        case.build(data.assign(inlf=in_row_nine(data.inlf, 2)))


@cases()
@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (lambda c: c.map("{:.2f}".format).str.replace(".", ","), "decimal=','"),
        (lambda c: (1000 + c.abs()).map("{:,.1f}".format), "thousands=','"),
        (lambda c: c.map("{:.1f}%".format), "converters="),
        (lambda c: c.map("${:.1f}".format), "converters="),
        (lambda c: in_row_nine(c.astype(str), "."), r"na_values=\['\.'\]"),
        (lambda c: in_row_nine(c.astype(object), "n/a"), "na_values"),
        (lambda c: in_row_nine(c.astype(object), " "), "na_values"),
    ],
    ids=["comma", "thousands", "percent", "dollar", "dot", "n/a", "blank"],
)
def test_numbers_as_text_are_refused(case, text, remedy):
    # To a series, a blank among numbers is also a gap.
    remedy = f"({remedy}|missing inside)" if case.ordered else remedy
    with pytest.raises(ee.DataError, match=f"(?s){case.regressor}.*{remedy}"):
        case.build(altered(case, text)).fit()


@linear
def test_c_makes_a_factor_of_numbers_as_text(case):
    data = enlarged(case)
    coded = data.assign(g=data.g.map({"east": "1,5", "north": "2,5", "west": "3,5"}))
    assert_same_fit(case.build(coded, "C(g)").fit(), case.build(data, "g").fit())


@linear
def test_levels_that_look_alike_are_named(case):
    data = enlarged(case)
    with pytest.warns(ee.DataWarning, match="'East ', 'east'"):
        case.build(data.assign(g=data.g.replace("north", "East ")), "g")


@cases()
def test_dates_and_infinity_are_refused(case):
    dates = altered(case, lambda c: pd.date_range("2001-01-01", periods=len(c)))
    with pytest.raises(ee.DataError, match=f"{case.regressor}.*date"):
        case.build(dates).fit()
    infinite = altered(case, lambda c: in_row_nine(c.astype(float), np.inf))
    with pytest.raises(ee.DataError, match=f"{case.regressor}.*infinite"):
        case.build(infinite).fit()


@cases()
def test_wrong_names(case):
    data, name = case.data(), case.regressor
    with pytest.raises(ee.EconestError, match=f"Did you mean.*'{name.upper()} '"):
        case.build(data.rename(columns={name: f"{name.upper()} "})).fit()
    with pytest.raises(ee.DataError, match=name):
        case.build(pd.concat([data, data[name] + 1], axis=1)).fit()
    with pytest.raises(ee.EconestError, match="sep=';'"):
        case.build(pd.DataFrame({";".join(data.columns): ["1;2"] * 50})).fit()


@linear
def test_names_with_spaces_dots_and_accents(case):
    data = enlarged(case)
    expected = case.build(data, "u + np.log1p(n) + g").fit()
    renamed = data.rename(columns={"u": "net pay", "n": "n.kids", "g": "région"})
    res = case.build(renamed, "`net pay` + np.log1p(Q('n.kids')) + région").fit()
    assert_same_fit(res, expected)
    name = next(name for name in res.params.index if "net pay" in name)
    assert_allclose(res.wald_test(f"`{name}` = 0").statistic, res.tvalues[name] ** 2)


@linear
def test_markup_in_a_name_stays_text(case):
    name = "=<b>a_b</b> & 5%$x$"
    res = case.build(enlarged(case).rename(columns={"u": name}), f"`{name}`").fit()
    for page in (res.summary(), ee.compare([res])):
        assert "=&lt;b&gt;a_b&lt;/b&gt; &amp; 5%" in page.as_html()
        assert r"a\_b" in page.as_latex() and r"\& 5\%\$x\$" in page.as_latex()
        assert not any(line.lstrip('"').startswith("=") for line in page.as_csv().splitlines())
    ax = res.plot()
    assert any(r"5%\$x\$" in label.get_text() for label in ax.get_yticklabels())
