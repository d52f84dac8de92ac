import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import econest as ee
from econest.rows.blocks import Rows
from tests.cases.gmm import quarters, wage_moments

R = json.loads(Path(__file__).with_name("nonlinear.json").read_text())
START = {"a": 0.0, "b": 0.0, "c": 0.0}
PARENTS = "exper + motheduc + fatheduc + huseduc"


def exponential(data, **options):
    formula = "wage ~ exp(a + b * educ + c * exper)"
    return ee.NonlinearIV.from_formula(formula, data, instruments=PARENTS, start=START, **options)


def by_function(data, **options):
    x = ee.add_constant(data[["educ", "exper"]].to_numpy())
    z = ee.add_constant(data[PARENTS.split(" + ")].to_numpy())
    arrays = data["wage"].to_numpy(), x, z
    return ee.GMM(lambda p, d: d[2] * (d[0] - np.exp(d[1] @ p))[:, None], arrays, START, **options)


@pytest.mark.parametrize("build", [exponential, by_function])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("two_step", {"initial_weight": "identity"}),
        ("iterated", {"steps": "iterated"}),
        ("cue", {"steps": "cue"}),
        ("hac", {"steps": "iterated", "weight_type": "HAC", "weight_kwds": {"maxlags": 3}}),
    ],
)
def test_matches_r_gmm(workers, build, name, options):
    res, expected = build(workers, **options).fit(), np.array(R[name])
    assert np.abs((res.params - expected[:3]) / res.bse).max() < 1e-4
    errors, point = res.bse, res.params.to_numpy()
    if name == "two_step":
        # R reports (G'S⁻¹G)⁻¹ with S at the final estimate, not the sandwich.
        slope, weight = res.model.moment_jacobian(point), res.model.efficient_weight(point)
        errors = np.sqrt(np.linalg.inv(res.nobs * slope.T @ weight @ slope).diagonal())
    assert_allclose(errors, expected[3:6], rtol=1e-5)
    assert res.j_test().statistic == pytest.approx(expected[6], rel=1e-4)


def test_euler_equation_matches_gretl(reference):
    hall = pd.read_csv(reference / "data" / "hall.csv")
    one = ee.EulerEquation(hall, growth="consrat", returns="ewr", lags=2, steps=1).fit()
    assert one.nobs == 465
    # gretl's search stops, and its derivatives are good, to about four digits of an error.
    assert_allclose(one.params, [0.993180, 0.60181], atol=1e-5)
    assert_allclose(one.bse, [0.00439367, 2.26359], rtol=1e-4)
    many = ee.EulerEquation(hall, growth="consrat", returns="ewr", steps="iterated").fit()
    assert [round(many.params["beta"], 6), round(many.params["alpha"], 4)] == [0.991566, 1.3443]
    assert [round(many.bse["beta"], 7), round(many.bse["alpha"], 4)] == [0.0042362, 2.2146]
    assert (round(many.j_test().statistic, 4), many.j_test().df) == (11.8103, 3)
    assert "instruments are weak" in " ".join(many.summary().notes)


def test_several_assets_equal_the_moments_written_out():
    df = quarters()[["g", "r", "realinv"]]
    df["s"] = (df.pop("realinv").pct_change() + 1).bfill()
    res = ee.EulerEquation(df, growth="g", returns=["r", "s"], lags=1, steps="iterated").fit()
    now, z = df.to_numpy()[1:], ee.add_constant(df.to_numpy()[:-1])

    def moments(p, data):
        now, z = data
        return np.hstack([z * (p[0] * now[:, [j]] * now[:, [0]] ** -p[1] - 1) for j in (1, 2)])

    other = ee.GMM(moments, (now, z), {"beta": 1, "alpha": 1}, steps="iterated").fit()
    assert_allclose(res.params, other.params, rtol=1e-6)
    assert_allclose(res.bse, other.bse, rtol=1e-6)
    assert res.resid.shape == (len(df) - 1, 2)
    assert res.c_test("lag(s, 1)").df == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.assign(g=d["g"] - 1), "gross rates"),
        (lambda d: d.assign(r=d["r"].mask(d.index == d.index[50])), "missing inside"),
        (lambda d: d[::-1], "newest first"),
        (lambda d: d.rename(columns={"r": "rr"}), "rr"),
    ],
)
def test_euler_equation_refuses_bad_series(change, words):
    with pytest.raises(ee.DataError, match=words):
        ee.EulerEquation(change(quarters()), growth="g", returns="r")


def test_gmm_on_the_scores_is_maximum_likelihood(mroz):
    ml = ee.Logit.from_formula("inlf ~ educ + age + kidslt6", mroz).fit(cov_type="sandwich")
    data = {"y": ml.model.endog, "x": ml.model.exog}

    def scores(params, d):
        return d["x"] * (d["y"] - special.expit(d["x"] @ params))[:, None]

    res = ee.GMM(scores, data, dict.fromkeys(ml.params.index, 0.0)).fit()
    assert_allclose(res.params, ml.params, rtol=1e-8)
    assert_allclose(res.cov_params(), ml.cov_params(), rtol=1e-7)


def test_a_linear_residual_takes_one_step_and_equals_linear_gmm(simulate):
    df = simulate()
    for steps in (1, 2):
        res = ee.NonlinearIV.from_formula(
            "y - a - b * w - c * x", df, instruments="w + z1 + z2", start=START, steps=steps
        ).fit()
        other = ee.LinearGMM.from_formula("y ~ w + [x ~ z1 + z2]", df, steps=steps).fit()
        assert res.optimization.iterations == steps
        assert_allclose(res.tvalues, other.tvalues, rtol=1e-9)
        assert_allclose(res.first_stage().table, other.first_stage().table, rtol=1e-8)


def test_a_residual_linear_in_the_variables_iterates_without_the_rows(simulate, monkeypatch):
    options = {"instruments": "w + z1 + z2", "start": {"a": 0.5, "b": 0.5, "c": 0.5}}
    model = ee.NonlinearIV("y - a - exp(b) * (w + c**3 * x)", simulate(), **options)
    hidden = ee.NonlinearIV("y - a - exp(b) * sinh(arcsinh(w + c**3 * x))", simulate(), **options)
    res, other = model.fit(), hidden.fit()
    assert_allclose(res.tvalues, other.tvalues, rtol=1e-7)
    point = res.params + 0.1
    expected = other.model.hessian(point)
    monkeypatch.delattr(Rows, "map")
    assert_allclose(res.model.hessian(point), expected, rtol=1e-6)


def test_three_stage_least_squares_matches_linearmodels(simulate):
    system = pytest.importorskip("linearmodels.system")
    df = simulate()
    res = ee.NonlinearIV(
        {"y": "y - a - b * x", "w": "w - c - d * x"},
        df,
        instruments="z1 + z2 + z3",
        start=dict.fromkeys("abcd", 0.0),
        weight_type="unadjusted",
    ).fit()
    formulas = {name: f"{name} ~ 1 + [x ~ z1 + z2 + z3]" for name in "yw"}
    assert_allclose(res.params, system.IV3SLS.from_formula(formulas, df).fit().params, rtol=1e-8)


@pytest.mark.parametrize("steps", [2, "cue"])
def test_years_and_units_change_nothing(workers, steps):
    def fit(data):
        formula = "wage ~ exp(a + b * educ + c * born + d * born**2)"
        terms = "born + I(born**2) + motheduc + huseduc"
        start = {**START, "a": np.log(data["wage"].mean()), "d": 0.0}
        res = ee.NonlinearIV(formula, data, instruments=terms, start=start, steps=steps).fit()
        return [*res.tvalues[["b", "d"]], res.j_test().statistic, res.first_stage().rank_f]

    plain = fit(workers.assign(born=43 - workers["age"]))
    changes = {"born": 1975 - workers["age"], "wage": workers["wage"] * 1e6}
    assert_allclose(fit(workers.assign(**changes, educ=workers["educ"] / 1e6)), plain, rtol=1e-5)


def test_a_regression_predicts(workers):
    res = pickle.loads(pickle.dumps(exponential(workers).fit()))
    new = pd.DataFrame({"exper": [10.0], "educ": [12.0]})
    assert res.predict(new)[0] == pytest.approx(np.exp(res.params @ [1, 12, 10]))
    assert res.ape().params["educ"] == pytest.approx(res.params["b"] * res.predict().mean())
    assert_allclose(res.resid, workers["wage"] - res.predict())


def test_a_given_jacobian_is_used_and_checked(workers):
    def each(params, data):
        z = ee.add_constant(data[["motheduc", "huseduc"]].to_numpy())
        return -z[:, :, None] * ee.add_constant(data[["educ"]].to_numpy())[:, None, :]

    def fit(jacobian, **options):
        return ee.GMM(wage_moments, workers, {"a": 0, "b": 0}, jacobian, **options).fit()

    assert_allclose(fit(lambda p, d: each(p, d).mean(axis=0)).bse, fit(None).bse, rtol=1e-8)
    assert_allclose(fit(each, weights="age").bse, fit(None, weights="age").bse, rtol=1e-8)
    with pytest.raises(ee.SpecificationError, match="differs from the numerical"):
        fit(lambda p, d: 1.5 * each(p, d))
    with pytest.raises(ee.SpecificationError, match="each row's"):
        fit(lambda p, d: each(p, d).mean(axis=0), weights="age")


def test_moments_keep_their_names_and_missing_rows_are_dropped(mroz):
    def moments(params, data):
        gap = data["lwage"] - params[0]
        return {"mean": gap, "skew": gap**3}

    res = pickle.loads(pickle.dumps(ee.GMM(moments, mroz, {"mu": 1}).fit()))
    assert (list(res.moments().index), res.nobs) == (["mean", "skew"], 428)


@pytest.mark.parametrize(
    ("moments", "error", "words"),
    [
        (lambda p, x: x - p[0], ee.IdentificationError, "1 moments for 2"),
        (lambda p, x: np.c_[x - p[0], x - p[1]].mean(0), ee.SpecificationError, "take no means"),
        (lambda p, x: np.c_[x, x**2] - p.sum(), ee.IdentificationError, "rank.*'a', 'b'"),
        (lambda p, x: np.c_[x, x**2] - p[0], ee.IdentificationError, "rank.*'b'"),
        (lambda p, x: np.c_[x, x, x**2] - p[[0, 0, 1]], ee.IdentificationError, "'g1', 'g2' are"),
        (lambda p, x: np.c_[x, x] - np.log(p - 1), ee.SpecificationError, "start values"),
        (lambda p, x: p[5], ee.SpecificationError, "IndexError"),
    ],
)
def test_bad_moment_functions(moments, error, words):
    with pytest.raises(error, match=words):
        ee.GMM(moments, np.random.default_rng(0).normal(size=50), {"a": 0, "b": 0}).fit()


@pytest.mark.parametrize("column", ["when", "date", "year"])
def test_a_column_of_dates_shows_that_an_euler_equation_runs_backwards(column):
    days = pd.date_range("1990", periods=40, freq="QS")
    dates = {"when": days, "date": days.strftime("%Y-%m-%d"), "year": days.year}[column]
    rates = np.random.default_rng(0).lognormal(0, 0.01, (40, 2))
    frame = pd.DataFrame(rates, columns=["g", "r"]).assign(**{column: dates})
    assert ee.EulerEquation(frame, "g", "r").nobs == 38
    with pytest.raises(ee.DataError, match="newest first"):
        ee.EulerEquation(frame.iloc[::-1].reset_index(drop=True), "g", "r")


def test_moments_that_jump_warn_and_steep_or_kinked_ones_do_not():
    draws = np.random.default_rng(2).normal(size=402)
    with pytest.warns(ee.InferenceWarning, match="jump as 'q' moves"):
        res = ee.GMM(lambda p, y: (y <= p[0]) - 0.5, draws, {"q": np.median(draws)}).fit()
    assert "jump" in res.summary().as_text()
    steep = ee.GMM(lambda p, y: np.tanh((p[0] - y) / 0.02), draws, {"q": 0}).fit()
    kinked = ee.GMM(lambda p, y: np.clip(y - p[0], -1, 1), draws, {"q": 0}).fit()
    assert steep.converged
    assert kinked.converged


def test_a_search_over_jumps_ends_early_unless_a_constraint_holds_them_still():
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    with pytest.raises(ee.SpecificationError, match="jump as 'a', 'b'") as caught:
        ee.GMM(lambda p, x: (x[:, None] <= p) - [0.5, 0.75], x, {"a": 0.5, "b": 2}).fit()
    assert len(caught.value.history) <= 9

    def threshold(p, data):
        error = data[1] - np.exp(p[0] + p[1] * (data[0] > p[2]))
        return error[:, None] * data[0][:, None] ** np.arange(4)

    model = ee.GMM(threshold, (x, np.exp(x > 0) + noise), {"a": 9, "b": 0, "c": 0}, steps=1)
    res = model.fit(constraints="c = 0")
    assert res.converged
    assert res.optimization.iterations > 8


@pytest.mark.parametrize(
    ("moments", "steps", "names"),
    [
        (lambda p, x: np.c_[x - p[0], x**2 - p[1], 1 + 0 * x], 2, "'g3'"),
        (lambda p, x: np.c_[x - p[0], p[0] - p[1] + 0 * x], 2, "'g2'"),
        (lambda p, x: np.c_[x - p.sum(), 1 + 0 * x], 1, "'g2'"),
        (lambda p, x: np.tile([x.mean(), x.var()] - p, (len(x), 1)), 1, "'g1', 'g2'"),
    ],
)
def test_moments_without_variance_are_named(moments, steps, names):
    x = np.random.default_rng(0).normal(size=50)
    with pytest.raises(ee.IdentificationError, match=f"same value of {names},"):
        ee.GMM(moments, x, {"a": 0, "b": 1}, steps=steps).fit()


def test_a_moment_may_be_constant_at_the_start_alone():
    x = np.random.default_rng(0).lognormal(size=50)
    res = ee.GMM(lambda p, x: p[0] * x - 1, x, {"a": 0}).fit()
    assert res.params["a"] == pytest.approx(1 / x.mean())


def test_euler_equation_of_households_takes_lags_within_each():
    rng = np.random.default_rng(0)
    home, year = np.indices((30, 8)).reshape(2, -1)
    r = np.exp(0.03 * np.sin(home + year) + 0.01 * rng.normal(size=240))
    g = (0.99 * r) ** 0.5 * np.exp(0.005 * rng.normal(size=240))
    data = pd.DataFrame({"home": home, "year": year, "r": r, "g": g})
    data.loc[11, "g"] = np.nan
    shuffled = data.sample(frac=1, random_state=0)
    res = ee.EulerEquation(shuffled, "g", "r", 1, panel="home", time="year").fit()
    by_hand = data.join(data.groupby("home")[["g", "r"]].shift().add_suffix("1"))
    right = ee.NonlinearIV.from_formula(
        "beta * r * g**(-alpha) - 1",
        by_hand,
        instruments="g1 + r1",
        start={"beta": 0.99, "alpha": 1},
    ).fit()
    assert res.nobs == right.nobs == 30 * 7 - 2
    assert_allclose(res.params, right.params, rtol=1e-7)


def many_means(start):
    """Twelve means, and a last moment that is zero where their sum is ±8."""
    data = np.random.default_rng(0).normal(size=(400, 13))

    def moments(params, rows):
        return np.column_stack([rows[:, :12] - params, rows[:, 12] + params.sum() ** 2 - 64])

    names = dict.fromkeys(map(str, range(12)), start)
    return ee.GMM(moments, data - data.mean(axis=0), names, steps=1, initial_weight="identity")


def test_a_few_gradients_rule_out_a_saddle_but_hide_none(monkeypatch):
    with pytest.warns(ee.ConvergenceWarning, match="saddle"):
        assert not many_means(0.0).fit(method="gauss-newton").converged
    monkeypatch.setattr(
        ee.MomentEstimator, "moment_bend", lambda *_: pytest.fail("the whole Hessian")
    )
    assert many_means(0.5).fit().converged
