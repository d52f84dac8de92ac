"""The NIST StRD nonlinear regression problems, with default settings."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import econest as ee

PROBLEMS = (
    *("Bennett5", "BoxBOD", "Chwirut1", "Chwirut2", "DanWood", "ENSO", "Eckerle4", "Gauss1"),
    *("Gauss2", "Gauss3", "Hahn1", "Kirby2", "Lanczos1", "Lanczos2", "Lanczos3", "MGH09", "MGH10"),
    *("MGH17", "Misra1a", "Misra1b", "Misra1c", "Misra1d", "Nelson", "Rat42", "Rat43"),
    *("Roszman1", "Thurber"),
)
HARD = ("Bennett5", "BoxBOD", "Eckerle4", "MGH09", "MGH10", "MGH17", "Rat43", "Thurber")


@pytest.fixture
def problem(reference, name):
    found = json.loads((reference / "nist" / "index.json").read_text())[name]
    rows = np.loadtxt(reference / "nist" / f"{name}.dat", skiprows=60)
    return {**found, "name": name, "data": pd.DataFrame(rows, columns=found["columns"])}


def assert_certified(results, problem):
    assert results.converged
    assert_allclose(results.params, list(problem["params"].values()), rtol=1e-7)
    # Lanczos1 fits exactly, so its errors are made of rounding.
    if problem["name"] != "Lanczos1":
        assert_allclose(results.bse, list(problem["bse"].values()), rtol=1e-5)


def squares(problem, params):
    model = ee.NLLS.from_formula(problem["formula"], problem["data"], start=params)
    return -2 * model.nobs * model.objective(params)


@pytest.mark.parametrize("start", ["start1", "start2"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_certified_values(problem, start):
    model = ee.NLLS.from_formula(problem["formula"], problem["data"], start=problem[start])
    assert_certified(model.fit(), problem)


@pytest.mark.parametrize("name", HARD)
def test_perturbed_starts_reach_the_certified_sum_of_squares(problem):
    random = np.random.default_rng(0)
    start = {name: value * random.lognormal(0, 0.5) for name, value in problem["start1"].items()}
    results = ee.NLLS.from_formula(problem["formula"], problem["data"], start=start).fit()
    assert results.ssr == pytest.approx(squares(problem, problem["params"]), rel=1e-8)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("name", ["BoxBOD", "MGH10", "MGH17"])
def test_units_do_not_matter(problem, factor):
    data, start = problem["data"] * factor, problem["start1"]
    right = problem["formula"].split("~")[1].replace("exp", "EXP").replace("x", f"(x / {factor})")
    formula = f"y ~ {factor} * ({right.replace('EXP', 'exp')})"
    assert_certified(ee.NLLS.from_formula(formula, data, start=start).fit(), problem)


@pytest.mark.parametrize(
    ("name", "mean"),
    [
        ("BoxBOD", lambda b, x: b[0] * (1 - np.exp(-b[1] * x))),
        ("MGH10", lambda b, x: b[0] * np.exp(b[1] / (x + b[2]))),
        ("Rat43", lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)) ** (1 / b[3])),
    ],
)
def test_functions_do_as_well_as_expressions(problem, mean):
    data = problem["data"]
    assert_certified(ee.NLLS(data.y, data.x.to_numpy(), mean, problem["start1"]).fit(), problem)


@pytest.mark.filterwarnings("ignore::econest.errors.ConvergenceWarning")
@pytest.mark.parametrize("method", ["gauss-newton", "lm"])
@pytest.mark.parametrize("name", ["BoxBOD", "Eckerle4", "MGH09", "MGH17", "Rat43"])
def test_plain_methods_are_right_or_say_that_they_failed(problem, method):
    model = ee.NLLS.from_formula(problem["formula"], problem["data"], start=problem["start1"])
    results = model.fit(method=method, maxiter=150)
    best = squares(problem, problem["params"])
    assert not results.converged or results.ssr == pytest.approx(best, rel=1e-8)
