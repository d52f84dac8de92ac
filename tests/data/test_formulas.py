"""Frames and formulas as users write them."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import econest as ee

MODELS = [ee.Probit, ee.Logit, ee.LPM, ee.OLS, ee.NormalRegression]
MROZ = ee.datasets.load("mroz")


def fit(formula, data, **options):
    return ee.Probit.from_formula(formula, data, **options).fit()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("educ + age + total", "'total' is a linear combination of 'educ', 'age'"),
        ("educ + two", "'two' is a linear combination of 'Intercept'"),
        ("C(city) * C(town)", r"'C\(city\)\[T.1\]:C\(town\)\[T.True\]' is zero in every row"),
        ("single + other + both", "'both' is a linear combination of 'single', 'other'"),
    ],
)
def test_collinear_columns_are_named_or_dropped(mroz, model, right, message):
    single, other = mroz.nwifeinc.astype("float32"), mroz.huswage.astype("float32") / 7
    data = mroz.assign(total=mroz.educ + mroz.age, two=2, town=(mroz.city == 0) & (mroz.age > 40))
    data = data.assign(single=single, other=other, both=single + other)
    with pytest.raises(ee.IdentificationError, match=message):
        model.from_formula(f"inlf ~ {right}", data)
    res = model.from_formula(f"inlf ~ {right}", data, collinear="drop").fit()
    assert "Dropped as collinear" in str(res)
    assert_allclose(res.predict(data), res.predict())


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_a_calendar_year_and_its_powers(mroz, model, cov_type):
    data = mroz.assign(t=mroz.age // 6 - 7, year=mroz.age // 6 + 2010)
    centred, raw = (
        model.from_formula(f"inlf ~ educ + {x} + I({x}**2) + I({x}**3)", data).fit(
            cov_type=cov_type
        )
        for x in ("t", "year")
    )
    assert raw.converged
    assert_allclose(raw.tvalues.iloc[[1, 4]], centred.tvalues.iloc[[1, 4]], rtol=1e-5)
    assert_allclose(raw.ape().summary_frame(), centred.ape().summary_frame(), rtol=1e-4, atol=1e-8)
    assert_allclose(raw.get_prediction().se, centred.get_prediction().se, rtol=1e-5)
    tests = [res.lm_test(f"I({x}**3) = 0").statistic for res, x in ((centred, "t"), (raw, "year"))]
    # The cube differs from a quadratic in its ninth digit, which leaves z seven decimals.
    assert np.sqrt(tests[0]) == pytest.approx(np.sqrt(tests[1]), abs=1e-6)
    fixed = raw.model.fit(constraints="educ = 0.05")
    assert (fixed.params["educ"], fixed.bse["educ"]) == (0.05, 0)


@given(st.sampled_from(MODELS), st.integers(-8, 8), st.integers(-8, 8), st.integers(0, 99))
def test_units_and_row_order_change_no_statistic(model, power, outcome_power, seed):
    data = MROZ.sample(frac=1, random_state=seed).assign(educ=MROZ.educ * 10.0**power)
    if model in (ee.OLS, ee.NormalRegression):
        data["inlf"] *= 10.0**outcome_power
    found, expected = (
        model.from_formula("inlf ~ educ * age", d).fit(cov_type="nonrobust") for d in (data, MROZ)
    )
    assert_allclose(found.tvalues, expected.tvalues, rtol=1e-7)
    tests = [
        res.trinity("age = educ:age = 0").summary_frame()["statistic"] for res in (found, expected)
    ]
    assert_allclose(*tests, rtol=1e-6)


@given(
    st.sampled_from(MODELS[:4]), st.sampled_from(["opg", "HC1", "HC3", "HAC"]), st.integers(0, 99)
)
def test_frequency_weights_equal_repeated_rows(model, cov_type, seed):
    data = MROZ.assign(f=np.random.default_rng(seed).integers(0, 4, 753))
    found = model.from_formula("inlf ~ educ * C(city)", data, freq_weights="f").fit(
        cov_type=cov_type
    )
    repeated = data.loc[data.index.repeat(data.f)]
    expected = model.from_formula("inlf ~ educ * C(city)", repeated).fit(cov_type=cov_type)
    for view in (lambda r: r, lambda r: r.ape(se="unconditional"), lambda r: r.pea(at="median")):
        assert_allclose(view(found).summary_frame(), view(expected).summary_frame(), rtol=1e-6)
    assert_allclose(
        [found.llf, found.bic, found.llnull], [expected.llf, expected.bic, expected.llnull]
    )


def test_outcomes(mroz):
    expected, words = fit("inlf ~ educ", mroz).params, mroz.inlf.map({0: "no", 1: "yes"})
    for column in (
        mroz.inlf == 1,
        mroz.inlf.astype("boolean"),
        mroz.inlf.astype("Int8"),
        mroz.inlf.astype("category"),
    ):
        assert_allclose(fit("y ~ educ", mroz.assign(y=column)).params, expected)
    assert_allclose(fit("hours > 0 ~ educ", mroz).params, expected)
    for column in (words, words.astype("category"), words.astype("string[pyarrow]")):
        res = fit("y ~ educ", mroz.assign(y=column), event="no")
        assert_allclose(res.params, -expected)
        assert "y = no" in str(res)
    for column, message in [
        (words, "'no', 'yes'.*event="),
        (mroz.inlf + 1, "1, 2, not 0 and 1"),
        (mroz.kidslt6, "0, 1, 2, 3"),
        (1, "is 1 in all"),
    ]:
        with pytest.raises(ee.DataError, match=message):
            fit("y ~ educ", mroz.assign(y=column))


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int64", "float32", "int8[pyarrow]", object])
def test_small_integers_do_not_overflow(mroz, dtype):
    formula = "inlf ~ age + I(age**2) + I(30 - age):educ"
    found = fit(formula, mroz.astype({"age": dtype, "educ": dtype}))
    pd.testing.assert_series_equal(found.params, fit(formula, mroz).params)


def test_missing_values_inside_terms(mroz):
    data = mroz.assign(
        age=mroz.age.astype("Int64").mask(mroz.index % 50 == 0), net=mroz.nwifeinc - 5.0123
    )
    formula = "inlf ~ I(age > 44) + center(np.log(net)) + I((educ - educ.mean())**2) + C(age // 10)"
    clean = data[data.age.notna() & (data.net > 0)]
    res = fit(formula, data)
    pd.testing.assert_series_equal(res.params, fit(formula, clean).params)
    assert f"{753 - len(clean)} with missing values" in str(res)
    assert_allclose(res.predict(data).dropna(), res.predict())
    with pytest.raises(ee.DataError, match=r"'np.log\(exper\)' is infinite in 39 rows"):
        fit("inlf ~ np.log(exper)", mroz)


def test_levels(mroz):
    place = mroz.city.map({0: "farm", 1: "town"})
    unused = pd.Categorical(place, ["moon", "town", "farm"])
    assert list(fit("inlf ~ place", mroz.assign(place=unused)).params.index) == [
        "Intercept",
        "place[T.farm]",
    ]
    with pytest.warns(ee.DataWarning, match="'Town ', 'town'"):
        fit("inlf ~ place", mroz.assign(place=place.mask(mroz.index % 9 == 0, "Town ")))
    assert len(fit("inlf ~ C(code)", mroz.assign(code=mroz.city.astype(str))).params) == 2


def test_awkward_names(mroz):
    names = {
        "educ": "years at school",
        "age": "âge",
        "exper": "work.years",
        "city": "C",
        "inlf": "works?",
    }
    formula = (
        "`works?` ~ `years at school` + np.log(âge) + work.years + I(Q('work.years')**2) + C(C)"
    )
    res = fit(formula, mroz.rename(columns=names))
    assert_allclose(
        res.params, fit("inlf ~ educ + np.log(age) + exper + I(exper**2) + C(city)", mroz).params
    )
    assert list(res.ape().params.index) == ["C[T.1]", "years at school", "âge", "work.years"]
    assert res.wald_test("`years at school` = 0").statistic == pytest.approx(
        res.tvalues["years at school"] ** 2
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("inlf ~ age**2", r"I\(age\*\*2\)"),
        ("inlf ~ age + age^2", r"I\(age\*\*2\)"),
        ("inlf ~ age * age", r"I\(age \* age\)"),
        ("inlf ~ age / 10", r"I\(\)"),
        ("inlf ~ edu", "Did you mean 'educ'"),
        ("inlf ~ type", "'type' is not a column"),
        ("inlf ~ ln(age)", "'ln', which is not a known function"),
        ("inlf ~ i.city", r"Write C\(city\)"),
        ("inlf ~ .", "no '.' for all"),
        ("inlf ~ educ age", "Join terms with"),
        ("inlf ~ educ | age", "no meaning"),
        ("inlf = educ", "one '~'"),
        ("inlf ~ (educ", "Cannot read"),
        ("inlf ~ inlf + educ", "also on the right"),
        ("inlf + city ~ educ", "one outcome"),
        ("inlf ~ age.rank()", r"center\(\)"),
        ("inlf ~ pd.qcut(age, 3)", r"center\(\)"),
        ("inlf ~ demeaned(age)", r"center\(\)"),
        ("inlf ~ I(age + 9**9**9**9)", "cannot be evaluated"),
        ("inlf ~ " + "(" * 1000 + "age" + ")" * 1000, "limit of 100"),
        ("inlf ~ (" + " + ".join(f"x{i}" for i in range(40)) + ")**9", "limit of 10,000"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_formulas(mroz, formula, message):
    def demeaned(values):
        return values - values.mean()

    with pytest.raises(ee.EconestError, match=message):
        ee.Probit.from_formula(formula, mroz)


def test_an_id_as_a_factor_is_refused_and_the_limit_can_move(mroz):
    data = {"y": np.arange(100_000) % 2, "id": np.arange(100_000)}
    with pytest.raises(
        ee.SpecificationError, match=r"100,000 of them from 'C\(id\)'.*limit of 10,000"
    ):
        fit("y ~ C(id)", data)
    with ee.limits(design_columns=20), pytest.raises(ee.SpecificationError, match="limit of 20"):
        fit("inlf ~ C(age)", mroz)
    assert len(ee.OLS.from_formula("inlf ~ C(age)", mroz).param_names) == 31


def test_a_thousand_terms():
    names = [f"x{i}" for i in range(1000)]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(1100, 1001)), columns=["y", *names])
    assert ee.OLS.from_formula(f"y ~ {' + '.join(names)}", data).exog_names[1:] == names


def test_the_callers_objects_and_lags(mroz):
    knot, extra = 12, mroz.age[::-1]  # noqa: F841
    res = ee.OLS.from_formula(
        "hours ~ np.maximum(educ - knot, 0) + extra + np.log(lag(age, 2))", mroz
    ).fit()
    data = mroz.assign(a=np.maximum(mroz.educ - 12, 0), b=np.log(mroz.age.shift(2)))
    assert_allclose(res.params, ee.OLS.from_formula("hours ~ a + age + b", data).fit().params)
    assert "lag(age, 2)" in res.ape().params


def test_subsets(mroz):
    expected = fit("inlf ~ educ", mroz[mroz.city == 1]).params
    inside = mroz.city == 1
    for subset in (inside[::-1], inside.to_numpy(), "city", mroz.index[inside]):
        assert_allclose(fit("inlf ~ educ", mroz, subset=subset).params, expected)
    with pytest.raises(ee.DataError, match="subset == 1"):
        fit("inlf ~ educ", mroz, subset=mroz.city)


def test_new_data(mroz):
    data = mroz.assign(place=mroz.city.map({0: "farm", 1: "town"}))
    res = fit("inlf ~ place * I(age - age.mean()) + standardize(educ) + C(kidslt6 > 0)", data)
    rows = data.iloc[[7, 3, 3], ::-1]
    pd.testing.assert_series_equal(res.predict(rows), res.predict().iloc[[7, 3, 3]])
    for one in (data.iloc[7], data.iloc[7].to_dict()):
        assert_allclose(res.predict(one), res.predict()[7])
    assert res.predict(data.head(0)).empty
    with pytest.raises(ee.DataError, match="level 'city'.*'farm', 'town'"):
        res.predict(rows.assign(place="city"))
    with pytest.raises(ee.DataError, match="'age' is not a column"):
        res.predict(rows.drop(columns="age"))


def test_arrays_are_aligned_and_protected(mroz, monkeypatch):
    exog = ee.add_constant(mroz[["educ", "age"]])
    expected = ee.Probit(mroz.inlf, exog).fit()
    assert_allclose(ee.Probit(mroz.inlf[::-1], exog).fit().params, expected.params)
    assert_allclose(expected.predict(mroz), expected.predict())
    matrix = exog.to_numpy(copy=True)
    small = ee.Probit(mroz.inlf.to_numpy(), matrix).fit()
    monkeypatch.setattr("econest.data.arrays.COPIED_BYTES", 100)
    large = ee.Probit(mroz.inlf.to_numpy(), matrix).fit()
    matrix[5, 1] += 1
    assert_allclose(small.ape().params, expected.ape().params)
    with pytest.raises(ee.DataError, match="was changed"):
        large.ape()


PIECES = [
    *"+-*/:~()[]|^,.=`'\" 012",
    "**",
    "age",
    "educ",
    "inlf",
    "I(",
    "C(",
    "np.log(",
    "lag(",
    "Q(",
    "bs(",
    "é",
    "\n",
]
SMALL = ee.OLS.from_formula("inlf ~ age * educ", MROZ[::10]).fit()


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=12))
def test_any_text_gives_a_result_or_an_econest_error(text):
    for attempt in (
        lambda: ee.OLS.from_formula(f"inlf ~ {text}", MROZ[::10]).fit(),
        lambda: ee.OLS.from_formula(f"{text} ~ age", MROZ[::10]).fit(),
        lambda: ee.OLS.from_formula(f"inlf ~ I({text}) + educ", MROZ[::10]).fit(),
        lambda: SMALL.wald_test(text),
        lambda: SMALL.delta(text),
    ):
        with contextlib.suppress(ee.EconestError), warnings.catch_warnings():
            warnings.simplefilter("ignore", ee.EconestWarning)
            assert str(attempt())


def test_terms_mean_what_they_say_whatever_the_dtype(mroz):
    grade = pd.cut(mroz.educ, [0, 11, 12, 20], labels=["low", "mid", "high"])
    data = mroz.assign(
        grade=grade, rate=(mroz.age // 10 / 10).astype("float32"), town=mroz.city == 1
    )
    pairs = {
        'I(grade >= "mid")': "I(educ >= 12)",
        "I(rate > 0.3)": "I(age >= 40)",
        "I(~city)": "I(city == 0)",
        "I((age > 40) + (educ > 12))": "I(1.0 * (age > 40) + 1.0 * (educ > 12))",
        "I(faminc.astype(int)**5 * town)": "I(faminc**5.0 * city)",
    }
    for typed, plain in pairs.items():
        found, expected = (
            ee.OLS.from_formula(f"hours ~ {term}", data).fit() for term in (typed, plain)
        )
        assert_allclose(found.params, expected.params, err_msg=typed)
    res = ee.OLS.from_formula('hours ~ I(grade >= "mid")', data).fit()
    assert_allclose(res.ape().params, res.params.iloc[1])
    assert res.predict({"grade": ["high"]}).iloc[0] == pytest.approx(res.params.sum())
    points = [
        fit(f"inlf ~ {name} * age", data).pea(at="median").params for name in ("town", "city")
    ]
    assert_allclose(*points)


@pytest.mark.parametrize("switch", ["((a > 0) & (b > 0))", "(a > 0).astype(int)"])
def test_products_of_large_integers_do_not_wrap_round(mroz, switch):
    data = mroz.assign(a=mroz.faminc * 10**6, b=mroz.hushrs * 10**6)
    model = ee.OLS.from_formula(f"inlf ~ I(a * b * {switch})", data)
    assert_allclose(model.exog[:, 1], 1e12 * mroz.faminc * mroz.hushrs, rtol=1e-14)


def test_silent_slips_speak(mroz):
    with pytest.raises(ee.SpecificationError, match="a column named 'Intercept'"):
        fit("inlf ~ Intercept", mroz.assign(Intercept=mroz.educ))
    with pytest.raises(ee.SpecificationError, match="Did you mean 'educ:age'"):
        fit("inlf ~ educ * age", mroz).wald_test("age:educ = 0")
    with pytest.raises(ee.DataError, match="Read the file first"):
        fit("inlf ~ educ", "mroz.csv")
    with pytest.warns(ee.DataWarning, match="each gets a dummy"):
        ee.OLS.from_formula("age ~ pay", mroz.head(90).assign(pay=mroz.hushrs.map("EUR {}".format)))


def test_transforms_count_repeated_rows(mroz):
    formula, counts = "inlf ~ center(educ) + bs(age, 5)", 1 + mroz.kidsge6
    expected = fit(formula, mroz.loc[mroz.index.repeat(counts)])
    assert_allclose(fit(formula, mroz, freq_weights=counts).params, expected.params)


@pytest.mark.parametrize(
    "right", ["educ + age", "0 + age + np.log(educ)", "age - 1 + educ + 1", "1"]
)
def test_plain_terms_are_named_and_ordered_as_by_patsy(right):
    expected = patsy.dmatrix(right, MROZ, return_type="dataframe")
    model = ee.OLS.from_formula(f"hours ~ {right}", MROZ)
    assert model.exog_names == list(expected.columns)
    assert_allclose(model.exog, expected, rtol=0)
