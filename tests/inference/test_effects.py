"""Effects against differences of predictions on the raw data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import econest as ee
from tests.cases.nonlinear import firms


@pytest.fixture
def data(mroz):
    region = np.array(["north", "south", "west"])[(mroz.huseduc + mroz.husage) % 3]
    return mroz.assign(region=region, rich=mroz.faminc > 25_000)


def wave(values):
    return np.sin(values / 5)


def slope(res, data, name, step=1e-5):
    up, down = (res.predict(data.assign(**{name: data[name] + h})) for h in (step, -step))
    return (up - down) / (2 * step)


def change(res, data, name, before, after):
    return res.predict(data.assign(**{name: after})) - res.predict(data.assign(**{name: before}))


@pytest.mark.parametrize("model", [ee.Probit, ee.Logit, ee.LPM])
@pytest.mark.parametrize(
    "right",
    [
        "age + I(age**2)",
        "age * educ * region",
        "np.log(age) + age:np.sqrt(educ)",
        "bs(age, 4, lower_bound=29, upper_bound=61) + educ",
        "cr(age, 3, constraints='center'):city",
        "wave(age) + standardize(age):rich",
        "I((age - age.mean())**2) + np.maximum(age - 45.5, 0)",
    ],
)
def test_one_effect_per_variable(data, model, right):
    res = model.from_formula(f"inlf ~ {right}", data).fit()
    assert res.ape().params["age"] == pytest.approx(slope(res, data, "age").mean(), rel=1e-6)


def test_a_spline_has_a_slope_at_its_ends(data):
    res = ee.Probit.from_formula("inlf ~ bs(age, 4)", data).fit()
    inside = data.assign(age=data.age.clip(30 + 1e-6, 60 - 1e-6))
    assert res.ape().params["age"] == pytest.approx(
        slope(res, inside, "age", 9e-7).mean(), rel=1e-5
    )
    for end, moved in (("min", 30 + 1e-6), ("max", 60 - 1e-6)):
        expected = slope(res, pd.DataFrame({"age": [moved]}), "age", 9e-7).iloc[0]
        assert res.pea(at=end).params["age"] == pytest.approx(expected, rel=1e-4)


@pytest.fixture
def res(data):
    formula = "inlf ~ age + I(age**2) + educ * region + rich + city + kidslt6 + C(kidsge6 > 1)"
    return ee.Probit.from_formula(formula, data).fit()


def test_rows_and_discrete_changes(data, res):
    found = res.ape().params
    names = {
        "region[T.south]",
        "region[T.west]",
        "rich",
        "C(kidsge6 > 1)",
        "age",
        "educ",
        "city",
        "kidslt6",
    }
    assert set(found.index) == names
    expected = {
        "region[T.west]": change(res, data, "region", "north", "west"),
        "rich": change(res, data, "rich", False, True),
        "city": change(res, data, "city", 0, 1),
        "C(kidsge6 > 1)": change(res, data, "kidsge6", 0, 2),
    }
    assert_allclose(found[list(expected)], [value.mean() for value in expected.values()])
    for discrete, ends in [
        ({"kidslt6": 2}, (2, 3)),
        ({"kidslt6": (0, 2)}, (0, 2)),
        (["kidslt6"], (data.kidslt6, data.kidslt6 + 1)),
    ]:
        assert res.ape(discrete=discrete).params["kidslt6"] == pytest.approx(
            change(res, data, "kidslt6", *ends).mean()
        )
    assert res.ape("city", discrete=False).params["city"] == pytest.approx(
        slope(res, data, "city").mean()
    )


def test_a_numeric_factor_follows_its_reference(data):
    res = ee.Logit.from_formula("inlf ~ C(city, Treatment(1)) + city:age", data).fit()
    assert res.ape().params["city[T.0]"] == pytest.approx(change(res, data, "city", 1, 0).mean())


def test_at_by_and_elasticity(data, res):
    held = res.ape("educ", at={"age": [30, 50], "region": "west"}).params
    assert held["educ (age=50)"] == pytest.approx(
        slope(res, data.assign(age=50, region="west"), "educ").mean()
    )
    assert_allclose(
        res.ape("educ", by="city").params, slope(res, data, "educ").groupby(data.city).mean()
    )
    elasticity = (slope(res, data, "age") * data.age / res.predict()).mean()
    assert res.ape("age", elasticity=True).params["age"] == pytest.approx(elasticity)


@pytest.mark.parametrize("at", ["mean", "median", "min", "max"])
def test_effects_at_a_point_square_the_statistic_and_keep_shares(data, at):
    res = ee.Probit.from_formula("inlf ~ age + I(age**2) + region * educ", data).fit()
    b, (age, educ) = res.params, data[["age", "educ"]].agg(at)
    south, west = (data.region == "south").mean(), (data.region == "west").mean()

    def index(south, west):
        row = [1, south, west, age, age**2, educ, south * educ, west * educ]
        return b @ row

    found, density = res.pea(at=at).params, stats.norm.pdf(index(south, west))
    assert found["age"] == pytest.approx(density * (b["age"] + 2 * age * b["I(age ** 2)"]))
    assert found["educ"] == pytest.approx(density * (b.iloc[5:] @ [1, south, west]))
    assert found["region[T.west]"] == pytest.approx(
        stats.norm.cdf(index(0, 1)) - stats.norm.cdf(index(0, 0))
    )


def test_effects_at_given_values(data, res):
    point = {
        "age": 40,
        "educ": 12,
        "region": "south",
        "rich": True,
        "city": 1,
        "kidslt6": 0,
        "kidsge6": 2,
    }
    row = pd.DataFrame([point])
    assert res.pea(at=point).params["age"] == pytest.approx(slope(res, row, "age").iloc[0])
    assert res.pea(at=point).params["rich"] == pytest.approx(
        change(res, row, "rich", False, True).iloc[0]
    )


@pytest.mark.parametrize(
    "effects",
    [
        lambda res: res.ape(),
        lambda res: res.ape(elasticity=True, by="rich"),
        lambda res: res.pea(discrete=["kidslt6"]),
        lambda res: res.pea(at={"age": 35}, elasticity=True),
    ],
)
def test_errors_follow_the_numerical_jacobian(res, effects):
    def at(params):
        fixed = res.model.fit(constraints=(np.eye(len(params)), params))
        return effects(fixed).params.to_numpy()

    moves = np.linalg.cholesky(res.cov_params()).T * 1e-4
    spread = (
        np.array([at(res.params.to_numpy() + m) - at(res.params.to_numpy() - m) for m in moves])
        / 2e-4
    )
    assert_allclose(effects(res).bse, np.sqrt((spread**2).sum(axis=0)), rtol=1e-6)


def test_unconditional_errors_are_those_of_a_mean_of_influences(data):
    res = ee.OLS.from_formula("hours ~ age + I(age**2)", data).fit(cov_type="HC0")
    exog, b = res.model.exog, res.params.to_numpy()
    own = b[1] + 2 * b[2] * data.age
    through = (
        exog
        * res.resid.to_numpy()[:, None]
        @ np.linalg.solve(exog.T @ exog, [0, 1, 2 * data.age.mean()])
    )
    expected = np.linalg.norm((own - own.mean()) / 753 + through)
    assert res.ape(se="unconditional").bse["age"] == pytest.approx(expected)


def test_bootstrap_errors_are_near_the_unconditional_ones(data):
    res = ee.Logit.from_formula("inlf ~ age * educ", data).fit()
    found = res.ape(se="bootstrap", reps=400, by="city")
    assert found.replicates.shape == (400, 4)
    assert_allclose(found.bse, res.ape(se="unconditional", by="city").bse, rtol=0.12)


def test_effects_can_be_tested(res):
    found = res.ape(["educ"], by="city")
    test = found.wald_test("educ (city=0) = educ (city=1)")
    contrast = np.array([1, -1])
    assert test.statistic == pytest.approx(
        (contrast @ found.params) ** 2 / (contrast @ found.cov_params() @ contrast)
    )


def test_a_jump_is_left_out_of_the_slope_with_a_warning(data):
    res = ee.LPM.from_formula("inlf ~ educ + np.where(educ > 12, 1.0, 0.0)", data).fit()
    with pytest.warns(ee.InferenceWarning, match="leaves out any jump"):
        assert res.ape().params["educ"] == pytest.approx(res.params["educ"])


def test_an_infinite_slope_is_refused(data):
    with pytest.raises(ee.DataError, match="no finite slope in 'exper'"):
        ee.Probit.from_formula("inlf ~ np.sqrt(exper)", data).fit().ape()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": ["I(age**2)"]}, "per variable of the data"),
        ({"at": {"region": "east"}}, "not a level"),
        ({"at": "average"}, "'mean', 'median'"),
        ({"discrete": ["region"]}, "is a factor"),
        ({"se": "robust"}, "'delta', 'unconditional'"),
        ({"reps": 50}, "unless se='bootstrap'"),
        ({"elasticities": True}, "'elasticity'"),
    ],
)
def test_bad_options(res, options, message):
    with pytest.raises(ee.SpecificationError, match=message):
        res.ape(**options)


@pytest.mark.parametrize("model", [ee.Logit, ee.LPM])
def test_the_band_of_a_plot_is_the_interval_of_the_prediction(mroz, model):
    res = model.from_formula("inlf ~ exper + I(exper**2)", mroz).fit()
    ax = res.plot_prediction("exper", points=2)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    expected = res.get_prediction({"exper": [45]}).conf_int().iloc[0]
    assert_allclose([y[x == 45].min(), y[x == 45].max()], expected, rtol=1e-9)


def test_a_logged_outcome_is_not_logged_again():
    states = ee.datasets.load("munnell")
    res = ee.OLS.from_formula("np.log(GSP) ~ np.log(EMP)", states).fit()
    for effects in (res.ape(elasticity=True), res.pea(elasticity=True)):
        assert_allclose([effects.params, effects.bse], [res.params[1:], res.bse[1:]], rtol=1e-10)
        assert "elasticities of GSP itself" in effects.summary().notes[0]
    # A CES with multiplicative errors fits the log, but predicts the level.
    ces = ee.CES.from_formula("q ~ k + l", firms(), errors="multiplicative").fit()
    assert ces.ape(elasticity=True).params.sum() == pytest.approx(1)


def test_a_rare_value_counts_though_a_few_rows_show_most_variables_to_be_continuous():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 70_000))
    frame = pd.DataFrame({"x": x, "flag": 1.0 * (rng.random(70_000) < 0.5), "rare": 0.0})
    frame["count"] = 1.0 * (rng.random(70_000) < 0.5)
    frame.loc[17, "count"], frame.loc[100:105, "rare"] = 2.0, 1.0
    frame["y"] = 1 * (x + frame.flag + frame["count"] > 3 * noise)
    res = ee.Logit.from_formula("y ~ x + flag + count + rare", frame).fit()
    found, slopes = res.ape().params, res.ape(discrete=False).params
    for name in ("flag", "rare"):
        high, low = (res.predict(frame.assign(**{name: value})).mean() for value in (1, 0))
        assert found[name] == pytest.approx(high - low, rel=1e-9)
    assert found[["x", "count"]].equals(slopes[["x", "count"]])
