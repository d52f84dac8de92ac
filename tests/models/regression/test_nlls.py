import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit, least_squares

import econest as ee
from tests.reference.nonlinear import R, assert_matches

WAGE = "wage ~ exp(a + b * educ + c * exper)"
START = {"a": 0, "b": 0.1, "c": 0}
X = np.linspace(0.1, 10, 80)
NOISE = np.random.default_rng(0).standard_normal(80)


def fit(formula, y, start, bounds=None, **options):
    return ee.NLLS.from_formula(formula, {"x": X, "y": y}, start, bounds).fit(**options)


@pytest.fixture
def workers(mroz):
    return mroz.dropna(subset="wage")


@pytest.fixture
def wage(mroz):
    return ee.NLLS.from_formula(WAGE, mroz, start=START).fit()


@pytest.mark.parametrize(("name", "weights"), [("wage", None), ("weighted", "age")])
def test_matches_r(mroz, name, weights):
    results = ee.NLLS.from_formula(WAGE, mroz, start=START, weights=weights).fit()
    assert_matches(results, name)
    assert results.llf == pytest.approx(R[f"{name}.llf"][0])
    assert results.cov_type == ("sandwich" if weights else "nonrobust")


@pytest.mark.parametrize(
    ("given", "columns"),
    [
        (lambda d: d, lambda x: (x["educ"], x["exper"])),
        (lambda d: d.to_numpy(), lambda x: x.T),
        (lambda d: (d.educ, d.exper), lambda x: x),
        (lambda d: dict(d), lambda x: (x["educ"], x["exper"])),
    ],
    ids=["frame", "matrix", "tuple", "dict"],
)
def test_a_function_equals_the_expression(workers, wage, given, columns):
    def mean(params, exog):
        educ, exper = columns(exog)
        return np.exp(params[0] + params[1] * educ + params[2] * exper)

    exog = workers[["educ", "exper"]]
    results = pickle.loads(pickle.dumps(ee.NLLS(workers.wage, given(exog), mean, START).fit()))
    assert_matches(results, "wage")
    assert_allclose(results.predict(given(exog.head(3))), wage.predict(workers.head(3)))
    assert_allclose(results.ape().params, wage.ape().params, rtol=1e-6)
    assert_allclose(results.ape().bse, wage.ape().bse, rtol=1e-5)


def test_a_linear_expression_is_ols(workers):
    ours = ee.NLLS.from_formula("log(wage) ~ a + b * educ + c * exper", workers, START).fit()
    ols = ee.OLS.from_formula("np.log(wage) ~ educ + exper", workers).fit()
    assert_allclose(ours.conf_int(), ols.conf_int())
    assert_allclose(ours.with_cov("HC3").bse, ols.with_cov("HC3").bse)
    assert ours.rsquared == pytest.approx(ols.rsquared)
    assert ours.lr_test("c = 0").statistic == pytest.approx(ols.lr_test("exper = 0").statistic)


def test_effects_and_predictions_follow_the_delta_method(workers, wage):
    assert wage.ape().params["educ"] == pytest.approx(wage.params["b"] * wage.predict().mean())
    educ, exper = workers.educ.mean(), workers.exper.mean()
    level = f"exp(a + b * {educ} + c * {exper})"
    expected = wage.delta([f"b * {level}", level])
    assert wage.pea("educ").bse.iloc[0] == pytest.approx(expected.bse.iloc[0])
    new = wage.get_prediction({"educ": [educ], "exper": [exper]})
    assert_allclose(new.se_mean, expected.bse.iloc[1])


def test_lags_and_an_undefined_outcome_cost_rows():
    frame = pd.DataFrame({"x": X, "y": np.exp(0.2 * X + 0.1 * NOISE)})
    frame.loc[40, "y"] = -1
    formula, start = "log(y) ~ a + lag(x, 2)**b", {"a": 0, "b": 1}
    results = ee.NLLS.from_formula(formula, frame, start).fit()
    clean = frame.assign(x=frame.x.shift(2)).drop(40).dropna()
    assert_allclose(
        results.params, ee.NLLS.from_formula("log(y) ~ a + x**b", clean, start).fit().params
    )
    assert results.resid.index.equals(clean.index)
    assert "3 with missing" in results.summary().as_text()
    assert results.predict(frame[["x"]]).isna().sum() == 2
    with pytest.raises(ee.DataError, match="'log\\(y\\)' is infinite"):
        ee.NLLS.from_formula(formula, frame.replace(-1, 0), start)


@pytest.mark.parametrize("rates", [(2.5, 0.1), (0.1, 2.5), (1.0, 0.9)])
def test_relabelled_terms_stay_nearest_the_start(rates):
    y = 3 * np.exp(-2 * X) + 3 * np.exp(-0.2 * X) + 0.01 * NOISE
    start = {"a": 1, "b": rates[0], "c": 1, "d": rates[1]}
    found = fit("y ~ a * exp(-b * x) + c * exp(-d * x)", y, start).params
    assert_allclose(found[["b", "d"]], sorted([2, 0.2], reverse=rates[0] > rates[1]), rtol=0.03)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_sign_that_does_not_matter_is_that_of_the_start(sign):
    y = 5 * np.exp(-((X - 6) ** 2)) + 0.1 * NOISE
    found = fit("y ~ a * exp(-(x - m)**2 / s**2)", y, {"a": 1, "m": 1, "s": 9 * sign}).params
    assert_allclose(found, [5, 6, sign], rtol=0.03)


def test_restarts_leave_a_local_optimum_where_plain_steps_stay():
    problem = "y ~ a * sin(w * x)", 2 * np.sin(3 * X) + 0.3 * NOISE, {"a": 1, "w": 1.8}
    best = fit(*problem)
    assert best.params["w"] == pytest.approx(3, abs=0.02)
    assert fit(*problem, method="lm").ssr > 10 * best.ssr
    assert best.optimization.history["note"].str.contains("restart").any()
    assert (np.diff(best.optimization.history["objective"]) > -1e-12).all()


def test_large_residuals_converge():
    # Brown and Dennis's function, whose minimum is given by Moré, Garbow and Hillstrom (1981).
    data = {"t": np.arange(1, 21) / 5, "y": np.zeros(20)}
    formula = "y ~ (a + t * b - exp(t))**2 + (c + d * sin(t) - cos(t))**2"
    results = ee.NLLS.from_formula(formula, data, {"a": 25, "b": 5, "c": -5, "d": -1}).fit()
    assert results.ssr == pytest.approx(85822.2, abs=0.05)


@settings(max_examples=8)
@given(st.integers(-6, 6), st.integers(-3, 3))
def test_a_start_of_ones_serves_in_any_units(outcome, regressor):
    y = 3 * X / (2 + X) + 0.05 * NOISE
    expected = curve_fit(lambda x, a, b: a * x / (b + x), X, y, xtol=1e-14, ftol=1e-14)[0]
    data = {"y": y * 10.0**outcome, "x": X * 10.0**regressor}
    results = ee.NLLS.from_formula("y ~ a * x / (b + x)", data, {"a": 1, "b": 1}).fit()
    assert_allclose(results.params, expected * 10.0 ** np.array([outcome, regressor]), rtol=1e-6)


def test_bounds_match_scipy():
    y = 2 * np.exp(-X) - 0.2 + 0.1 * NOISE
    with pytest.warns(ee.InferenceWarning, match="'c' is on a bound"):
        results = fit("y ~ a * exp(-b * x) + c", y, {"a": 1, "b": 1, "c": 1}, {"c": (0, None)})
    expected = least_squares(lambda p: p[0] * np.exp(-p[1] * X) - y, [1, 1], ftol=1e-15, xtol=1e-15)
    assert_allclose(results.params, [*expected.x, 0], rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "y"),
    [("y ~ a * b * x", X + NOISE), ("y ~ a * (1 - exp(-b * x))", 3 + 1 / X + 0.1 * NOISE)],
    ids=["product", "asymptote"],
)
def test_no_convergence_is_claimed_without_an_optimum(formula, y):
    with pytest.warns(ee.ConvergenceWarning, match="'b'"):
        results = fit(formula, y, {"a": 1, "b": 1})
    assert not results.converged
    assert len(results.optimization.history) > 1


@pytest.mark.parametrize("maxiter", [0, 2])
def test_the_iteration_limit_and_the_callback_hold(mroz, maxiter):
    seen, model = [], ee.NLLS.from_formula(WAGE, mroz, {"a": 3, "b": -0.1, "c": 0})
    with pytest.warns(ee.ConvergenceWarning, match=f"maxiter={maxiter}"):
        results = model.fit(maxiter=maxiter, callback=seen.append)
    assert results.optimization.iterations == len(seen) == maxiter


def test_many_rows_take_few_passes_and_match_scipy():
    random = np.random.default_rng(0)
    x = random.uniform(0, 10, 160_000)

    def curve(x, a, b, c, d):
        return a + b / (1 + np.exp(-c * (x - d)))

    y = curve(x, 1, 3, 1.2, 5) + 0.3 * random.standard_normal(len(x))
    start = {"a": 0.5, "b": 2, "c": 1, "d": 4}
    params, cov = curve_fit(curve, x, y, list(start.values()), ftol=1e-13)
    for model in (
        ee.NLLS.from_formula("y ~ a + b / (1 + exp(-c * (x - d)))", {"x": x, "y": y}, start),
        ee.NLLS(y, x, lambda p, x: curve(x, *p), start),
    ):
        results = model.fit()
        assert_allclose(results.params, params, rtol=1e-7)
        assert_allclose(results.bse, np.sqrt(cov.diagonal()), rtol=1e-5)
        assert_allclose(results.with_cov("hessian").bse, results.bse, rtol=0.01)
        assert results.optimization.evaluations <= 8


def test_a_function_of_several_rows_fits_but_is_not_resampled():
    results = ee.NLLS(0.1 * np.cumsum(X) + NOISE, X, lambda b, x: b[0] * np.cumsum(x), [0]).fit()
    assert results.params["b0"] == pytest.approx(0.1, rel=0.05)
    for refused in (results.bootstrap, results.ape, lambda: results.predict(X[:3])):
        with pytest.raises(ee.SpecificationError, match="other rows|resampled"):
            refused()


@pytest.mark.parametrize(
    ("formula", "start", "message"),
    [
        ("wage ~ a * edcu", {"a": 1}, "'edcu'.*'educ'"),
        ("wage ~ a * educ**b", {"a": 1}, "'b'"),
        ("wage ~ a * educ", {"a": 1, "b": 1}, "'b', which .* does not use"),
        ("wage * a ~ a * educ", {"a": 1}, "left of the formula has the parameter 'a'"),
        ("a * educ", {"a": 1}, "one '~'"),
        ("wage ~ a * educ", None, "start must be a dict"),
        ("wage ~ log(a * educ)", {"a": -1}, "NaN or infinite at the start"),
        ("wage ~ a * educ", {"a": np.nan}, "NaN"),
    ],
)
def test_bad_formulas(mroz, formula, start, message):
    with pytest.raises(ee.SpecificationError, match=message):
        ee.NLLS.from_formula(formula, mroz, start=start).fit()


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (lambda b, x: b[0] * x[:5], r"shape \(5,\).*\(80,\)"),
        (lambda b, x: b[0] * x[:, None] + x, r"shape \(80, 80\)"),
        (lambda b, x: b[3] * x, "raised IndexError"),
        (lambda b, x: None, "returned NoneType"),
        ("b * x", "must be a function"),
    ],
)
def test_bad_functions(mean, message):
    with pytest.raises(ee.SpecificationError, match=message):
        ee.NLLS(X, X, mean, {"b": 1})
