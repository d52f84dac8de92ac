import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import econest as ee

VALUES = np.array([1.0, 2.2, 2.9])
COV = np.array([[0.04, 0.01, 0.0], [0.01, 0.09, 0.02], [0.0, 0.02, 0.25]])
# Evenly spaced points would make one loading zero, which no relative tolerance can be asked of.
DESIGN = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 3.0]])


def model(cov=COV, **options):
    return ee.MinimumDistance(VALUES, lambda p: DESIGN @ p, {"a": 0, "b": 0}, cov, **options)


@pytest.mark.parametrize("nobs", [None, 500])
@pytest.mark.parametrize(
    ("weight", "matrix"),
    [
        ("optimal", np.linalg.inv(COV)),
        ("diagonal", np.diag(1 / COV.diagonal())),
        ("identity", np.eye(3)),
        (COV, COV),
    ],
)
def test_a_linear_mapping_is_generalised_least_squares(weight, matrix, nobs):
    res = pickle.loads(pickle.dumps(model(weight=weight, nobs=nobs).fit()))
    loadings = np.linalg.solve(DESIGN.T @ matrix @ DESIGN, DESIGN.T @ matrix)
    assert_allclose(res.params, loadings @ VALUES)
    assert_allclose(res.cov_params(), loadings @ COV @ loadings.T)
    assert_allclose(res.sensitivity(), loadings)
    assert_allclose(res.weight_matrix, matrix)
    bend = np.array([2, -3, 1])
    assert res.j_test().statistic == pytest.approx((bend @ VALUES) ** 2 / (bend @ COV @ bend))


def test_from_results_j_is_the_wald_test_and_errors_are_the_delta_methods(mroz):
    probit = ee.Probit.from_formula("inlf ~ educ + exper + age", mroz).fit()
    tied = ee.MinimumDistance(probit, lambda p: {"exper": p[0], "educ": p[0]}, {"b": 0}).fit()
    assert tied.j_test().statistic == pytest.approx(probit.wald_test("educ = exper").statistic)
    assert tied.nobs == 753
    start = {"b": 0.1, "ratio": 1}
    free = ee.MinimumDistance(probit, lambda p: {"educ": p[0] * p[1], "exper": p[0]}, start).fit()
    assert free.bse["ratio"] == pytest.approx(probit.delta("educ / exper").bse.iloc[0])
    assert free.lr_test("ratio = 1").statistic == pytest.approx(tied.j_test().statistic)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: model(None), "3 by 3"),
        (lambda: model(-COV), "no covariance"),
        (lambda: model(np.ones((3, 3))), "singular"),
        (lambda: model(weight=np.diag([1, 1, -1])), "positive definite"),
        (lambda: model(weight="best"), "'optimal'"),
        (lambda: model(weight="identity").fit().lr_test("b = 1"), "inefficient weight"),
        (lambda: model().fit().bootstrap(), "no rows"),
        (lambda: model().fit().first_stage(), "instruments"),
        (lambda: model().fit(cov_type="HC1"), "no meaning"),
        (lambda: ee.MinimumDistance(VALUES, lambda p: p, {"a": 0}, COV), "a value for each"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ee.SpecificationError, match=words):
        call()


@pytest.mark.parametrize(("nobs", "critical"), [(None, 1.959964), (11, 2.228139)])
def test_student_intervals(nobs, critical):
    model = ee.MinimumDistance([1.0, 2.0], lambda p: [p[0]] * 2, {"m": 0}, np.eye(2), nobs=nobs)
    res = model.fit(use_t=True)
    assert res.conf_int().iloc[0, 1] == pytest.approx(1.5 + critical * 0.5**0.5)


def test_labels_that_disagree_are_not_taken_by_position():
    estimates, model = {"a": 1.0, "b": 2.0}, (lambda p: [p[0]] * 2, {"m": 0})
    shifted = pd.DataFrame(np.diag([3.0, 1.0]), ["b", "c"], ["b", "c"])
    with pytest.raises(ee.SpecificationError, match="'b' is out of that order"):
        ee.MinimumDistance(estimates, *model, shifted)
    with pytest.raises(ee.SpecificationError, match="'b' is out of that order"):
        ee.MinimumDistance(estimates, *model, np.eye(2), weight=shifted)
    fit = ee.MinimumDistance(estimates, *model, shifted.iloc[::-1, ::-1]).fit()
    assert fit.params["m"] == pytest.approx(1.25)


def test_residual_degrees_are_infinite_without_a_number_of_observations():
    arguments = VALUES, lambda p: DESIGN @ p, {"a": 0, "b": 0}, COV
    bare, counted = (ee.MinimumDistance(*arguments, nobs=n).fit() for n in (None, 50))
    assert (bare.df_resid, counted.df_resid) == (np.inf, 48)
    assert "48" in str(ee.compare([bare, counted], stats=["df_resid"]))
