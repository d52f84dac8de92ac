from functools import partial

import numpy as np

import econest as ee
from tests.cases import Case, Formula

WAGE = "lwage ~ nwifeinc + exper + C(city) + [educ ~ motheduc + fatheduc + huseduc]"


def workers():
    return ee.datasets.load("mroz").dropna(subset="lwage")


def quarters():
    macro = ee.datasets.load("macrodata")
    consumption = macro["realcons"] / macro["pop"]
    real = (1 + macro["tbilrate"].shift() / 400) * macro["cpi"].shift() / macro["cpi"]
    return macro.assign(g=consumption / consumption.shift(), r=real).iloc[1:]


def wage_moments(params, data):
    residual = np.asarray(data["lwage"] - params[0] - params[1] * data["educ"], dtype=float)
    columns = [np.ones(len(residual)), data["motheduc"], data["huseduc"]]
    return np.column_stack(columns).astype(float) * residual[:, None]


def linear(name, **fixed):
    build = Formula(ee.LinearGMM.from_formula, WAGE, **fixed)
    return Case(name, workers, build, "lwage", "nwifeinc", "educ = 0.1")


def user_model(frame, **options):
    return ee.GMM(wage_moments, frame, {"a": 0.0, "b": 0.0}, **options)


def distance(frame, **options):
    reduced = ee.OLS.from_formula("educ ~ motheduc + fatheduc", frame, **options).fit()
    return ee.MinimumDistance(reduced, lambda p: [p[0], p[1], p[1]], {"a": 0.0, "b": 0.0})


exponential = partial(
    ee.NonlinearIV.from_formula,
    "wage ~ exp(a + b * educ + c * exper)",
    instruments="exper + motheduc + huseduc",
    start={"a": 0.0, "b": 0.0, "c": 0.0},
)
euler = partial(ee.EulerEquation, growth="g", returns="r", lags=1)

CASES = [
    linear("LinearGMM"),
    linear("LinearGMM, 2SLS", steps=1, weight_type="unadjusted"),
    linear("LinearGMM, CUE", steps="cue"),
    Case("NonlinearIV", workers, exponential, "wage", "exper", "b = 0.1"),
    Case("EulerEquation", quarters, euler, None, "r", "alpha = 1", ordered=True, rescalable=False),
    Case("GMM", workers, user_model, "lwage", "huseduc", "b = 0.1"),
    Case(
        "MinimumDistance",
        workers,
        distance,
        None,
        "motheduc",
        "b = 0.2",
        options=(),
        rescalable=False,
    ),
]
