import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import econest as ee

MROZ = ee.datasets.load("mroz")
Y = MROZ.kidsge6.to_numpy(float)
X = sm.add_constant(MROZ[["age", "faminc"]].to_numpy(float))
START = {"a": 0.0, "b": 0.0, "c": 0.0}
POISSON = "kidsge6 * (a + b*age + c*faminc) - exp(a + b*age + c*faminc) - gammaln(kidsge6 + 1)"


def poisson(params, data):
    y, x = data
    return y * (x @ params) - np.exp(x @ params) - special.gammaln(y + 1)


def scores(params, data):
    return data[1] * (data[0] - np.exp(data[1] @ params))[:, None]


def hessians(params, data):
    return -np.einsum("i,ij,ik->ijk", np.exp(data[1] @ params), data[1], data[1])


def hessian(params, data):
    return hessians(params, data).sum(axis=0)


def from_frame(params, frame):
    x = np.column_stack([np.ones(len(frame)), frame["age"], frame["faminc"]])
    return poisson(params, (frame["kidsge6"], x))


MODELS = {
    "expression": lambda **o: ee.MLE.from_formula(POISSON, MROZ, start=START, **o),
    "frame": lambda **o: ee.MLE(from_frame, MROZ, START, **o),
    "tuple": lambda **o: ee.MLE(poisson, (Y, X), START, **o),
    "dict": lambda **o: ee.MLE(lambda p, d: poisson(p, d.values()), {"y": Y, "x": X}, START, **o),
    "array": lambda **o: ee.MLE(
        lambda p, d: poisson(p, (d[:, 0], d[:, 1:])), np.column_stack([Y, X]), START, **o
    ),
    "scores": lambda **o: ee.MLE(poisson, (Y, X), START, score_obs=scores, **o),
    "both": lambda **o: ee.MLE(poisson, (Y, X), START, score_obs=scores, hessian=hessians, **o),
}
each_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)


def oracle(**options):
    return sm.GLM(Y, X, sm.families.Poisson()).fit(tol=1e-13, **options)


@each_model
def test_poisson_matches_statsmodels(make):
    results, expected = pickle.loads(pickle.dumps(make().fit())), oracle()
    assert_allclose(results.params, expected.params, rtol=1e-7)
    assert_allclose(results.bse, expected.bse, rtol=1e-6)
    assert results.llf == pytest.approx(expected.llf)
    groups = MROZ.age.to_numpy()
    clustered = oracle(cov_type="cluster", cov_kwds={"groups": groups})
    assert_allclose(results.with_cov("cluster", groups=groups).bse, clustered.bse, rtol=1e-6)


@each_model
def test_weights_subsets_and_the_bootstrap_follow_the_rows(make):
    counts, chosen = 1 + MROZ.kidslt6.to_numpy(), (MROZ.educ > 9).to_numpy()
    results = make(freq_weights=counts, subset=chosen).fit()
    family = sm.families.Poisson()
    expected = sm.GLM(Y[chosen], X[chosen], family, freq_weights=counts[chosen]).fit(tol=1e-13)
    assert_allclose(results.conf_int(), expected.conf_int(), rtol=1e-5)
    written = MODELS["expression"](freq_weights=counts, subset=chosen).fit()
    assert_allclose(results.bootstrap(4).replicates, written.bootstrap(4).replicates, rtol=1e-4)


def test_ml_is_invariant_to_reparametrisation():
    def fit(variance, start, bounds=None):
        text = f"-log(2 * pi * {variance}) / 2 - (lwage - mu)**2 / (2 * {variance})"
        return ee.MLE.from_formula(text, MROZ, start={"mu": 0, **start}, bounds=bounds).fit()

    plain, logs = fit("s2", {"s2": 1}, {"s2": (0, None)}), fit("exp(2 * t)", {"t": 0})
    assert plain.params["s2"] == pytest.approx(MROZ.lwage.var(ddof=0))
    assert logs.llf == pytest.approx(plain.llf)
    assert_allclose(logs.delta(["mu", "exp(2 * t)"]).conf_int(), plain.conf_int())
    first, second = plain.trinity("s2 = 0.6"), logs.trinity(f"t = {np.log(0.6) / 2}")
    assert first.lr.statistic == pytest.approx(second.lr.statistic)
    assert first.wald.statistic != pytest.approx(second.wald.statistic, rel=0.01)
    ends = np.exp(2 * logs.conf_int(method="profile").loc["t"])
    assert_allclose(ends, plain.conf_int(method="profile").loc["s2"], rtol=1e-5)


def test_a_gamma_fit_matches_scipy_and_stays_inside_its_bounds():
    wages = MROZ.wage.dropna().to_numpy()

    def density(params, data):
        assert (params >= 1e-3).all()
        return stats.gamma.logpdf(data, params[0], scale=params[1])

    bounds = {"shape": (1e-3, None), "scale": (1e-3, None)}
    results = ee.MLE(density, wages, {"shape": 9, "scale": 9}, bounds).fit()
    assert_allclose(results.params, stats.gamma.fit(wages, floc=0)[::2], rtol=1e-7)


def test_an_m_estimator_has_the_sandwich_and_no_lr_test():
    def loss(params, data):
        return -((data.lwage - params[0] - params[1] * data.educ) ** 2)

    results = ee.MEstimator(loss, MROZ, {"a": 0, "b": 0}).fit()
    expected = sm.OLS.from_formula("lwage ~ educ", MROZ).fit(cov_type="HC0")
    assert (results.cov_type, results.nobs) == ("sandwich", 428)
    assert_allclose(results.conf_int(), expected.conf_int(), rtol=1e-6)
    for refused in (lambda: results.lr_test("b = 0"), lambda: results.with_cov("nonrobust")):
        with pytest.raises(ee.SpecificationError):
            refused()
    with pytest.raises(ee.DataError, match="lwage' is missing in 325 rows"):
        ee.MEstimator(loss, MROZ, {"a": 0, "b": 0}, missing="raise")


def test_a_kink_is_reported():
    model = ee.MEstimator(lambda p, y: -np.abs(y - p[0]), MROZ.lwage.dropna()[1:], {"median": 1})
    with pytest.warns(ee.errors.EconestWarning) as caught:
        model.fit(maxiter=30)
    assert any("not smooth in 'median'" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("data", [None, (Y, X)], ids=["no data", "data ignored"])
def test_a_function_of_other_data_fits_but_is_not_resampled(data):
    results = ee.MLE(lambda params, _: poisson(params, (Y, X)), data, START).fit()
    assert_allclose(results.bse, oracle().bse, rtol=1e-6)
    with pytest.raises(ee.SpecificationError, match="no rows that can be resampled"):
        results.bootstrap(9)


def test_a_gap_that_spreads_is_explained():
    frame = pd.DataFrame({"y": [1.0, 2, np.nan, 3, 4]})
    model = ee.MLE(lambda p, d: -((np.cumsum(d.y.to_numpy()) - p[0]) ** 2), frame, {"mu": 0})
    with pytest.raises(ee.DataError, match="3 of 5 rows.*missing values in 'y'"):
        model.fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"score_obs": lambda p, d: scores(p, d) * [1, 1.01, 1]}, "score_obs .* start .* in 'b':"),
        ({"score_obs": lambda p, d: -scores(p, d)}, "-1 times the derivative"),
        ({"score_obs": lambda p, d: scores(p, d).sum(axis=0)}, r"shape \(753, 3\)"),
        ({"hessian": lambda p, d: hessian(p, d) / 753}, "hessian does not match.*0.001328 times"),
        ({"hessian": lambda p, d: hessian(0 * p, d)}, "hessian does not match"),
        ({"hessian": hessian, "weights": 1 + Y}, r"\(753, 3, 3\)"),
    ],
)
def test_wrong_derivatives_are_refused(options, message):
    with pytest.raises(ee.SpecificationError, match=message):
        ee.MLE(poisson, (Y, X), START, **options).fit()


def test_a_summed_hessian_alone_is_used():
    results = ee.MLE(poisson, (Y, X), START, hessian=hessian).fit()
    assert_allclose(results.bse, oracle().bse, rtol=1e-9)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda p, d: poisson(p, d).sum(), r"shape \(\).*not summed"),
        (lambda p, d: poisson(p, d)[1:], r"shape \(752,\)"),
        (lambda p, d: p["a"], "raised IndexError"),
        (lambda p, d: np.log(p[0] - d[0] + 7.5), "NaN or infinite at the start .* 1 of 753 rows"),
    ],
)
def test_bad_functions(function, message):
    with pytest.raises(ee.SpecificationError, match=message):
        ee.MLE(function, (Y, X), START).fit()


def test_bad_expressions_and_optimizers():
    with pytest.raises(ee.SpecificationError, match="'edcu'.*'educ'"):
        ee.MLE.from_formula("-(edcu - a)**2", MROZ, start={"a": 0})
    with pytest.raises(ee.SpecificationError, match="use NLLS"):
        ee.MLE.from_formula("educ ~ a", MROZ, start={"a": 0})
    with pytest.raises(ee.SpecificationError, match="needs residuals.*'newton'"):
        MODELS["expression"]().fit(method="lm")


def test_a_fit_that_fails_keeps_its_history():
    def fragile(params, data):
        if params[0] > 1:
            raise ArithmeticError("too far")
        return poisson(params, data)

    with pytest.raises(ee.SpecificationError, match="too far") as caught:
        ee.MLE(fragile, (Y, X), START).fit()
    assert len(caught.value.history) >= 1


@pytest.mark.parametrize("data", [MROZ, {"educ": MROZ.educ, "lwage": MROZ.lwage.to_numpy()}])
def test_a_gap_inside_a_comparison_is_reported(data):
    def compared(p, d):
        return -((d["educ"] - p[0] - p[1] * (d["lwage"] > 1)) ** 2)

    def handled(p, d):
        return -((d["educ"] - p[0] - p[1] * np.where(np.isnan(d["lwage"]), 0, d["lwage"])) ** 2)

    with pytest.warns(ee.DataWarning, match="compares 'lwage' where it is missing"):
        ee.MEstimator(compared, data, [0, 0])
    assert ee.MEstimator(handled, data, [0, 0]).nobs == 753
