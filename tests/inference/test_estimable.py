"""Effects of factors: those that the data cannot identify, hand-made dummies, and many levels."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import econest as ee
from econest.data.design.factored import Factored

NOT_ESTIMABLE = {"expected_warning": ee.InferenceWarning, "match": "Not estimable"}


@pytest.fixture(scope="module")
def cells():
    """Shares of 0.2, 0.8, 0.5, 0.3 and 0.4; nobody in c is treated."""
    counts = [("a", 0, 12), ("a", 1, 48), ("b", 0, 30), ("b", 1, 18), ("c", 0, 24)]
    rows = [(g, t, int(i < ones)) for g, t, ones in counts for i in range(60)]
    return pd.DataFrame(rows, columns=["g", "t", "y"])


@pytest.fixture(scope="module")
def df():
    rng = np.random.default_rng(0)
    x, z, w, u = rng.normal(size=(4, 900))
    g, many = rng.choice(list("abc"), 900), rng.integers(0, 12, 900)
    y = 1 * (x + (g == "b") + 1.5 * (g == "c") - 1 + u > 0)
    frame = pd.DataFrame({"y": y, "x": x, "z": z, "w": w, "s": x + z, "g": g, "many": many})
    return frame.join(pd.get_dummies(frame.g, prefix="g")).assign(other=rng.integers(0, 2, 900))


@pytest.mark.parametrize("kind", [ee.Logit, ee.OLS, ee.Poisson])
@pytest.mark.parametrize("g", ["g", "C(g, Treatment('c'))", "C(g, Sum)"])
def test_an_empty_cell_gives_the_cell_means_or_nothing(cells, kind, g):
    res = kind.from_formula(f"y ~ {g} * t", cells, collinear="drop").fit()
    with pytest.warns(**NOT_ESTIMABLE):
        assert_allclose(res.ape("t", by="g").params, [0.6, -0.2, np.nan], atol=1e-7)
    with pytest.warns(**NOT_ESTIMABLE):
        found = res.margins("g")
    assert_allclose(found.params, [0.44, 0.42, np.nan], atol=1e-7)
    assert list(found.bse.isna()) == [False, False, True]
    with pytest.warns(**NOT_ESTIMABLE):
        assert np.isnan(res.pea("t").params["t"])
    new = pd.DataFrame({"g": ["c", "c", None, "b"], "t": [1, 0, 1, 1]})
    with pytest.warns(**NOT_ESTIMABLE):
        assert_allclose(res.predict(new), [np.nan, 0.4, np.nan, 0.3], atol=1e-7)
    with pytest.warns(**NOT_ESTIMABLE):
        assert list(res.get_prediction(new).se.isna()) == [True, False, True, False]
    assert_allclose(res.margins("g", at={"t": 0}).params, [0.2, 0.5, 0.4], atol=1e-7)


@pytest.mark.parametrize("form", ["frame", "arrays", "dask"])
def test_a_sum_of_two_regressors_spoils_their_effects_alone(df, form):
    peer = smf.logit("y ~ x + z + w", df).fit(disp=0)
    if form == "arrays":
        res = ee.Logit(df.y, ee.add_constant(df[["x", "z", "s", "w"]]), collinear="drop").fit()
    else:
        data = dd.from_pandas(df, 2) if form == "dask" else df
        res = ee.Logit.from_formula("y ~ x + z + s + w", data, collinear="drop").fit()
    with pytest.warns(**NOT_ESTIMABLE):
        assert_allclose(res.ape().params, [np.nan, np.nan, peer.get_margeff().margeff[2]], 1e-6)
    assert_allclose(res.predict(df), peer.predict(), 1e-6)
    assert_allclose(res.predict(df.drop(columns="s")), peer.predict(), 1e-6)
    with pytest.warns(**NOT_ESTIMABLE):
        assert res.predict(df.assign(s=1.0)).isna().all()


def test_a_gap_that_cancels_in_a_linear_model_does_no_harm(df):
    res = ee.OLS.from_formula("y ~ x + z + s + w", df, collinear="drop").fit()
    slope = smf.ols("y ~ x + z + w", df).fit().params["w"]
    assert res.ape("w", at={"x": 3}).params["w"] == pytest.approx(slope)


@pytest.mark.parametrize("dtype", [bool, int])
@pytest.mark.parametrize("terms", ["g_b + g_c", "g_c + g_b + g_a"])
def test_dummies_that_exclude_each_other_are_one_factor(df, dtype, terms):
    data = df.astype(dict.fromkeys(["g_a", "g_b", "g_c"], dtype))
    res = ee.Probit.from_formula(f"y ~ x + other + {terms}", data, collinear="drop").fit()
    peer = smf.probit("y ~ x + other + g", df).fit(disp=0)
    a, b, c = (peer.predict(df.assign(g=level)).mean() for level in "abc")
    other = (peer.predict(df.assign(other=1)) - peer.predict(df.assign(other=0))).mean()
    found = res.ape(["g_b", "g_c", "other"])
    assert_allclose(found.params, [b - a, c - a, other], 1e-6)
    assert "move as one factor" in " ".join(str(found).split())
    factor = ee.Probit.from_formula("y ~ x + other + g", df).fit()
    assert_allclose(found.bse[:2], factor.ape("g").bse, 1e-6)
    assert_allclose(res.pea(["g_b", "g_c"]).params, factor.pea("g").params, 1e-6)
    assert res.margins(at={"g_b": 1}).params.iloc[0] == pytest.approx(b)


def test_dummies_without_a_base_and_column_effects_are_warned_of(df):
    data = df.astype(dict.fromkeys(["g_a", "g_b", "g_c"], int))
    with pytest.warns(ee.InferenceWarning, match=r"one factor with C\(\)"):
        ee.Logit.from_formula("y ~ 0 + g_a + g_b + g_c", data).fit().ape()
    with pytest.warns(ee.InferenceWarning, match="exclude each other"):
        ee.Logit.from_formula("y ~ g_b + g_c", data).fit().get_margeff(dummy=True)


def test_a_rare_dummy_that_misses_another_by_chance_stays_apart(df):
    data = df.assign(rare=1 * df.index.isin(df[df.other == 0].groupby("y").head(2).index))
    expected = smf.logit("y ~ x + other + rare", data).fit(disp=0).get_margeff(dummy=True)
    found = ee.Logit.from_formula("y ~ x + other + rare", data).fit().ape()
    assert_allclose(found.params, expected.margeff, 1e-6)


@pytest.mark.parametrize("terms", ["C(many) + x", "g + x * C(many, Sum)", "g:C(many) + bs(x, 4)"])
def test_many_levels_give_the_differences_of_predictions(df, terms):
    res = ee.Poisson.from_formula(f"y ~ {terms}", df).fit()
    peer = smf.poisson(f"y ~ {terms}", df).fit(disp=0, maxiter=200)
    means, slopes = [], []
    for level in range(12):
        design = res.model.sample.predictors.read(df.assign(many=level))[0]["exog"]
        means.append(peer.predict(df.assign(many=level)).mean())
        slopes.append(np.exp(design @ peer.params) @ design / len(df))
    slopes = np.array(slopes)
    found = res.margins("many")
    assert_allclose(found.params, means, 1e-6)
    assert_allclose(found.cov_params(), slopes @ peer.cov_params().values @ slopes.T, 1e-5, 1e-9)
    assert_allclose(res.ape("many").params, np.array(means[1:]) - means[0], atol=1e-7)


def test_a_regressor_that_is_collinear_beside_absorbed_effects_spoils_its_partners(df):
    data = df.assign(s=df.x + df.many**2, fixed=df.many % 2)
    peer = smf.ols("y ~ x + w + C(many)", data).fit()
    res = ee.OLS.from_formula("y ~ x + w + s + fixed", data, absorb="many", collinear="drop").fit()
    for effects in (res.ape, res.pea):
        with pytest.warns(**NOT_ESTIMABLE):
            assert_allclose(effects().params, [np.nan, peer.params["w"]])
    assert res.margins().params.iloc[0] == pytest.approx(df.y.mean())
    assert_allclose(res.predict(data), peer.fittedvalues)


def test_a_relation_among_the_selected_rows_alone_is_found(mroz):
    data = mroz.assign(s=mroz.educ + mroz.exper * mroz.inlf)
    options = {"selection": "inlf ~ educ + kidslt6 + age", "collinear": "drop"}
    res = ee.Heckman.from_formula("lwage ~ educ + exper + city + s", data, **options).fit()
    with pytest.warns(**NOT_ESTIMABLE):
        found = res.ape(["exper", "city"]).params
    assert_allclose(found, [np.nan, res.params["city"]])


@pytest.mark.parametrize("copies", [1, 12])
def test_the_levels_of_a_factor_cost_no_dense_design(df, monkeypatch, copies):
    res = ee.Logit.from_formula("y ~ x + C(many)", pd.concat([df] * copies)).fit()
    monkeypatch.setattr(Factored, "_dense", property(lambda self: pytest.fail("written out")))
    assert len(res.ape().params) == 12
