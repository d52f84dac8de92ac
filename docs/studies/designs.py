"""A data-generating process for each estimator, in which its assumptions hold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import econest as ee


@dataclass(frozen=True)
class Design:
    """``watch`` names the parameter that is reported, ``truth`` its value, and ``null`` is true."""

    simulate: Callable
    estimate: Callable
    watch: str
    truth: float
    null: str
    sizes: tuple[int, int] = (250, 1000)
    reps: int = 400


def regressors(size, rng):
    return pd.DataFrame(rng.normal(size=(size, 2)), columns=["x", "z"])


def binary(noise, size, rng):
    data = regressors(size, rng)
    return data.assign(y=0.2 + data.x + 0.5 * data.z > noise(rng, data))


normal = partial(binary, lambda rng, data: rng.normal(size=len(data)))
logistic = partial(binary, lambda rng, data: rng.logistic(size=len(data)))
spreading = partial(binary, lambda rng, data: rng.normal(scale=np.exp(0.3 * data.z)))


def uniform(size, rng):
    data = pd.DataFrame(rng.uniform(-1, 1, (size, 2)), columns=["x", "z"])
    return data.assign(y=rng.random(size) < 0.5 + 0.3 * data.x + 0.15 * data.z)


def regression(mean, size, rng, noise="standard_normal"):
    data = regressors(size, rng)
    return data.assign(y=mean(data) + getattr(rng, noise)(size=size))


linear = partial(regression, lambda data: 1 + data.x + 0.5 * data.z)
exponential = partial(regression, lambda data: np.exp(0.5 * data.x + 0.25 * data.z))


def counts(size, rng):
    data = regressors(size, rng)
    return data.assign(y=rng.poisson(np.exp(0.5 * data.x + 0.25 * data.z)))


def firms(size, rng):
    data = np.exp(regressors(size, rng))
    return data.assign(
        y=2 * (0.4 * data.x**-0.5 + 0.6 * data.z**-0.5) ** -2 + rng.normal(0, 0.3, size)
    )


def endogenous(link, size, rng):
    data = regressors(size, rng).assign(u=rng.normal(size=size), v=rng.normal(size=size))
    noise = rng.normal(size=size)
    data["x"] = 0.5 * (data.x + data.u + data.v + noise)
    return data.assign(
        y=link(0.5 * data.x + 0.25 * data.z) + noise * np.sqrt(0.5 + 0.5 * data.z**2)
    )


def economy(size, rng):
    """Growth is a log AR(1), and the return prices it with beta = 0.97 and alpha = 2."""
    logs = rng.normal(0, 0.02, size + 20)
    for period in range(1, len(logs)):
        logs[period] += 0.7 * logs[period - 1]
    growth = np.exp(logs[20:])
    return pd.DataFrame({"g": growth, "r": growth**2 / 0.97 * (1 + rng.normal(0, 0.02, size))})


def series(size, rng):
    values = rng.normal(size=(size + 50, 2)) @ np.array([[1, 0], [0.5, 1]]).T
    for period in range(1, len(values)):
        values[period] += np.array([[0.4, 0.2], [0.1, 0.3]]) @ values[period - 1]
    return pd.DataFrame(values[50:], columns=["x", "z"])


def choices(tastes, errors, situations, size, rng):
    shape = (size, situations, 3)
    attributes = rng.normal(size=(*shape, 2))
    utility = (attributes * np.reshape(tastes(rng, size), (-1, 1, 1, 2))).sum(axis=3) + errors(
        rng, shape
    )
    person, wave, alt = np.indices(shape).reshape(3, -1)
    return pd.DataFrame(attributes.reshape(-1, 2), columns=["x", "z"]).assign(
        person=person,
        case=person * situations + wave,
        alt=alt,
        chosen=(utility == utility.max(axis=2, keepdims=True)).ravel(),
    )


def fixed(rng, size):
    return [1, 0.5]


def gumbel(rng, shape):
    return rng.gumbel(size=shape)


def nested(rng, shape):
    """Errors with lambda = 1/2 in the nest of the last two; that stable law is Lévy's."""
    errors = rng.gumbel(size=shape)
    errors[..., 1:] = (errors[..., 1:] - np.log(2 * rng.normal(size=(*shape[:2], 1)) ** 2)) / 2
    return errors


def correlated(rng, shape):
    return rng.normal(size=(*shape[:2], 2)) @ np.array([[0, 1, 0.5], [0, 0, 1]])


def parties(size, rng):
    data = regressors(size, rng)
    utility = np.column_stack([0 * data.x, data.x + 0.5 * data.z, -0.5 * data.x])
    return data.assign(y=(utility + rng.gumbel(size=utility.shape)).argmax(axis=1))


def trials(size, rng):
    data = regressors(size, rng)
    return data.assign(y=rng.binomial(6, expit(data.x + 0.5 * data.z + rng.normal(size=size))))


def chances(params, data, draws):
    index = params[0] * data.x.to_numpy() + params[1] * data.z.to_numpy()
    return expit(index[:, None] + params[2] * draws[:, 0])


def probability(params, data, draws):
    each, wins = chances(params, data, draws), data.y.to_numpy()[:, None]
    return each**wins * (1 - each) ** (6 - wins)


def simulated_moments(params, data, draws):
    each, wins = chances(params, data, draws), data.y.to_numpy()
    gap = wins - 6 * each.mean(axis=1)
    spread = wins * (6 - wins) - 30 * (each * (1 - each)).mean(axis=1)
    return np.column_stack([gap, gap * data.x.to_numpy(), gap * data.z.to_numpy(), spread])


def moments(params, data):
    columns = data[["x", "z", "u", "v", "y"]].to_numpy()
    return columns[:, 1:4] * (columns[:, 4] - columns[:, :2] @ params)[:, None]


def fit(model, formula, **options):
    return lambda data: model.from_formula(formula, data, **options).fit()


def seed(data):
    """Give each sample its own draws, as part of the sampling."""
    return int(abs(data.x.iloc[0]) * 1e9)


def drawn(model, draws, wrapper=lambda model: model, **options):
    def estimate(data):
        own = ee.Draws(draws, rng=seed(data))
        return wrapper(model.from_formula(UTILITY, data, draws=own, **options)).fit()

    return estimate


def own_simulator(model, function, draws):
    start = {"a": 1.0, "b": 0.5, "s": 1.0}
    return lambda data: model(function, data, start, ee.Draws(draws, rng=seed(data)), 1).fit()


def distance(data):
    reduced = ee.OLS.from_formula("y ~ x + z", data).fit()
    return ee.MinimumDistance(reduced, lambda p: [p[0], p[0], p[1]], {"a": 1.0, "b": 1.0}).fit()


def structural(data):
    return ee.SVAR(
        ee.VAR(data, lags=1).fit(), A=[[1, 0], [np.nan, 1]], B=np.diag([np.nan] * 2)
    ).fit()


INDEX, UTILITY, START = "y ~ x + z", "chosen ~ x + z | 0", {"a": 0.4, "b": 0.2}
XZ, AB = "x / z = 2", "a / b = 2"
POISSON = "y * (a * x + b * z) - exp(a * x + b * z)"
MIXING = {"random": {"z": "normal"}}
mixed = partial(choices, lambda rng, size: rng.normal([1, 0.5], [0, 1], (size, 2)), gumbel)
classes = partial(
    choices, lambda rng, size: np.where(rng.random((size, 1)) < 0.7, [1, 0.5], [-1, 1]), gumbel, 5
)
probit = partial(choices, fixed, correlated, 1)
instrumented, curved = partial(endogenous, lambda index: index), partial(endogenous, np.exp)

DESIGNS = {
    "Probit": Design(normal, fit(ee.Probit, INDEX), "x", 1, XZ, reps=1000),
    "Logit": Design(logistic, fit(ee.Logit, INDEX), "x", 1, XZ, reps=1000),
    "Logit, Firth": Design(logistic, fit(ee.Logit, INDEX, firth=True), "x", 1, XZ, reps=1000),
    "LPM": Design(uniform, fit(ee.LPM, INDEX), "x", 0.3, XZ),
    "BinaryNLS": Design(normal, fit(ee.BinaryNLS, INDEX), "x", 1, XZ),
    "HetProbit": Design(spreading, fit(ee.HetProbit, "y ~ x + z | z"), "x", 1, XZ),
    "OLS": Design(linear, fit(ee.OLS, INDEX), "x", 1, XZ),
    "NormalRegression": Design(linear, fit(ee.NormalRegression, INDEX), "x", 1, XZ),
    "NLLS": Design(exponential, fit(ee.NLLS, "y ~ exp(a * x + b * z)", start=START), "a", 0.5, AB),
    "CES": Design(firms, fit(ee.CES, INDEX), "rho", 0.5, "1 / (1 + rho) = 2 / 3"),
    "MLE": Design(counts, fit(ee.MLE, POISSON, start=START), "a", 0.5, AB),
    "MEstimator": Design(
        linear, fit(ee.MEstimator, "-sqrt(1 + (y - 1 - a * x - b * z)**2)", start=START), "a", 1, AB
    ),
    "LinearGMM": Design(instrumented, fit(ee.LinearGMM, "y ~ z + [x ~ u + v]"), "x", 0.5, XZ),
    "NonlinearIV": Design(
        curved,
        fit(ee.NonlinearIV, "y ~ exp(a * x + b * z)", instruments="z + u + v", start=START),
        "a", 0.5, AB,
    ),
    "GMM": Design(
        instrumented, lambda data: ee.GMM(moments, data, START).fit(), "a", 0.5, AB
    ),
    "EulerEquation": Design(
        economy, lambda data: ee.EulerEquation(data, growth="g", returns="r", lags=1).fit(),
        "alpha", 2, "alpha = 2",
    ),
    "MinimumDistance": Design(linear, distance, "a", 1, AB),
    "VAR": Design(
        series, lambda data: ee.VAR(data, lags=1).fit(), "x:L1.x", 0.4, "x:L1.x / x:L1.z = 2"
    ),
    "SVAR": Design(series, structural, "A:z:x", -0.5, "A:z:x = -0.5"),
    "ConditionalLogit": Design(
        partial(choices, fixed, gumbel, 1), fit(ee.ConditionalLogit, UTILITY), "x", 1, XZ
    ),
    "MNLogit": Design(parties, fit(ee.MNLogit, INDEX), "x:1", 1, "x:1 / z:1 = 2"),
    "NestedLogit": Design(
        partial(choices, fixed, nested, 1), fit(ee.NestedLogit, UTILITY, nests={"n": [1, 2]}),
        "lambda.n", 0.5, XZ,
    ),
    "MixedLogit": Design(
        partial(mixed, 4), drawn(ee.MixedLogit, 128, panel="person", **MIXING), "sd.z", 1, XZ,
    ),
    "LatentClassLogit": Design(
        classes, fit(ee.LatentClassLogit, UTILITY, panel="person", starts=2), "class1.x", 1,
        "class1.x / class1.z = 2",
    ),
    "MultinomialProbit": Design(probit, drawn(ee.MultinomialProbit, 32), "x", 1, XZ),
    "MSM": Design(probit, drawn(ee.MultinomialProbit, 8, ee.MSM), "x", 1, XZ),
    "MSS": Design(probit, drawn(ee.MultinomialProbit, 16, ee.MSS), "x", 1, XZ),
    "SimulatedLikelihood": Design(
        trials, own_simulator(ee.SimulatedLikelihood, probability, 32), "a", 1, AB
    ),
    "SimulatedMoments": Design(
        trials, own_simulator(ee.SimulatedMoments, simulated_moments, 8), "a", 1, AB
    ),
}  # fmt: skip
