import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import econest as ee


def test_with_x_as_its_own_instrument_it_is_feasible_gls(simulate):
    df = simulate()
    res, x = ee.LinearGMM.from_formula("y ~ w + z1", df).fit(), ee.add_constant(df[["w", "z1"]])
    family = sm.families.Gamma(sm.families.links.Log())
    variance = sm.GLM(res.resid**2, x, family=family).fit(tol=1e-13).fittedvalues
    gls = sm.WLS(df["y"], x, weights=1 / variance).fit(cov_type="HC0")
    for model in (res.optimal_instruments(), res.optimal_instruments(variance=variance)):
        found = pickle.loads(pickle.dumps(model)).fit()
        assert_allclose(found.params, gls.params, rtol=1e-6)
        assert_allclose(found.bse, gls.bse, rtol=1e-6)


def test_with_a_constant_variance_it_is_two_stage_least_squares(simulate):
    df = simulate()
    res = ee.LinearGMM.from_formula("y ~ w + [x ~ z1]", df).fit()
    found = res.optimal_instruments("w + z1 + z2 + I(z2**2)", variance="1").fit()
    other = ee.LinearGMM.from_formula("y ~ w + [x ~ z1 + z2 + I(z2**2)]", df, steps=1).fit()
    assert_allclose(found.tvalues, other.tvalues, rtol=1e-8)
    assert_allclose(found.predict(df.head()), other.predict(df.head()))


def test_the_variance_falls_under_heteroskedasticity(simulate):
    draws = []
    for seed in range(80):
        res = ee.LinearGMM.from_formula("y ~ w + [x ~ z1 + z2]", simulate(600, seed=seed)).fit()
        best = res.optimal_instruments().fit()
        draws.append([res.params["x"], best.params["x"], best.bse["x"]])
    usual, best, errors = np.array(draws).T
    assert best.var() < 0.6 * usual.var()
    assert errors.mean() == pytest.approx(best.std(), rel=0.2)


def test_a_joint_mean_and_variance_model_nears_maximum_likelihood():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 5000)
    df = pd.DataFrame({"x": x, "y": 1 + x + np.exp(x / 2) * rng.normal(size=len(x))})
    equations = {"mean": "y - a - b * x", "variance": "(y - a - b * x)**2 - exp(c + d * x)"}
    res = ee.NonlinearIV(equations, df, instruments="x", start=dict.fromkeys("abcd", 0.0)).fit()
    best = res.optimal_instruments().fit()
    information = [np.vander(x, 2, True).T * w @ np.vander(x, 2, True) for w in (np.exp(-x), 0.5)]
    bound = np.sqrt(np.concatenate([np.linalg.inv(part).diagonal() for part in information]))
    assert_allclose(best.bse, bound, rtol=0.06)
    assert (best.bse < res.bse).all()
    assert (np.abs(best.params - [1, 1, 0, 1]) < 3 * best.bse).all()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"basis": "w + x"}, ee.SpecificationError, "'x', which the model takes to be endogenous"),
        ({"basis": "w"}, ee.IdentificationError, "Add terms"),
        ({"variance": -np.ones(400)}, ee.DataError, "must be positive"),
        ({"basis": "w + lag(z1, 1)"}, ee.DataError, "missing in 1"),
    ],
)
def test_bad_bases(simulate, options, error, words):
    res = ee.LinearGMM.from_formula("y ~ w + [x ~ z1 + z2]", simulate().drop(columns="year")).fit()
    with pytest.raises(error, match=words):
        res.optimal_instruments(**options)


def test_the_new_fit_can_be_saved(simulate, tmp_path):
    res = ee.LinearGMM.from_formula("y ~ w + [x ~ z1]", simulate()).fit()
    best = res.optimal_instruments("w + z1 + z2", variance="w + z3").fit()
    best.save(tmp_path / "fit")
    loaded = ee.load(tmp_path / "fit")
    assert_allclose(loaded.with_cov("HC1").bse, best.with_cov("HC1").bse)


@pytest.mark.parametrize("exogenous", ["w", "w + year + I(year**2)"])
def test_exogenous_regressors_need_not_be_in_the_basis(simulate, exogenous):
    data, options = simulate(), {"basis": "z1 + z2 + z3", "variance": "1"}
    res = ee.LinearGMM.from_formula(f"y ~ {exogenous} + [x ~ z1 + z2 + z3]", data).fit()
    data["fitted"] = ee.OLS.from_formula("x ~ z1 + z2 + z3", data).fit().fittedvalues
    expected = ee.LinearGMM.from_formula(f"y ~ {exogenous} + [x ~ fitted]", data).fit()
    assert_allclose(res.optimal_instruments(**options).fit().bse, expected.bse, rtol=1e-6)
