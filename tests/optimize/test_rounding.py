"""The test of convergence where parameters or residuals have run out of digits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import econest as ee
from econest.numerics.evaluation import Evaluation


def models(data, start):
    return {
        "NLLS": ee.NLLS.from_formula("y ~ a + b * x", data, start),
        "GMM": ee.NonlinearIV.from_formula("y ~ a + b * x", data, instruments="x", start=start),
        "M": ee.MEstimator.from_formula("-(y - a - b * x)**2", data, start),
    }


@pytest.mark.parametrize("kind", ["NLLS", "GMM", "M"])
@pytest.mark.parametrize("level", [1e13, 1e14])
def test_a_huge_parameter_does_not_excuse_the_others(kind, level):
    x, errors = np.random.default_rng(1).normal(size=(2, 10_000))
    data = pd.DataFrame({"x": x, "y": level + 0.03 * x + errors})
    slope = np.polyfit(x, data.y - level, 1)[0]
    res = models(data, {"a": level, "b": 0.0})[kind].fit(method="newton")
    assert res.converged
    assert abs(res.params["b"] - slope) < 0.1 * res.bse["b"] < 0.1 * slope


def test_a_parameter_that_acts_through_its_last_digits_is_no_exact_fit():
    model = ee.NLLS.from_formula(
        "GSP ~ A * (d * P_CAP**-r + (1 - d) * EMP**-r)**(-1 / r)",
        ee.datasets.load("munnell"),
        {"A": 3.16645656, "d": 1 - 1e-14, "r": 12.11977922},
    )
    with pytest.warns(ee.ConvergenceWarning):
        # The optimum is at r = 15.65.
        assert not model.fit(method="lm", maxiter=20).converged


@pytest.mark.parametrize("noise", [0, 1e-15, 1e-14, 1e-13])
@pytest.mark.parametrize("size", [8, 2000])
def test_exact_and_nearly_exact_fits_converge(noise, size):
    x = np.resize([1.0, 1.5, 2.3, 3.0], size)
    y = 2.2 * np.exp(-0.7 * x) * (1 + noise * np.random.default_rng(0).normal(size=size))
    start = {"a": 1, "b": -1, "c": 0}
    res = ee.NLLS.from_formula("y ~ a * exp(b * x) + c", {"x": x, "y": y}, start).fit()
    assert res.converged
    np.testing.assert_allclose(res.params, [2.2, -0.7, 0], atol=1e-11)


def test_a_search_that_runs_off_overflows_quietly():
    data = ee.datasets.load("mroz").query("wage > 0 and wage != 1")

    def upside_down(params, data):
        return -stats.norm.logpdf(
            data["lwage"], params[0] + params[1] * data["educ"], params[2] ** 0.5
        )

    model = ee.MLE(upside_down, data, {"a": 0, "b": 0.1, "s": 1}, {"s": (0, None)})
    with pytest.warns(ee.ConvergenceWarning) as caught:
        assert not model.fit(method="newton").converged
    assert all(issubclass(warning.category, ee.EconestWarning) for warning in caught)


def test_steps_that_gain_nothing_end_the_search():
    class Step(ee.ExtremumEstimator):
        offers = ee.ExtremumEstimator.offers | {"gauss-newton"}

        def evaluate(self, params, need):
            return Evaluation(-1.0, np.ones(1), np.eye(1))

    with pytest.warns(ee.ConvergenceWarning, match="none of the gain"):
        assert Step({"a": 0.0}, 10).fit(method="lm").optimization.iterations < 30
