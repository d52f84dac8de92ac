from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import econest as ee
from tests.cases import Case, Formula
from tests.cases.choice import panel

FACTOR = np.array([[0.0, 0.0], [1.0, 0.0], [0.6, 1.1]])
UTILITY = "chosen ~ price + size | 0"


def probit_data(cases=400, seed=0):
    """Choices among three alternatives, whose errors less the first's have the factor FACTOR."""
    rng = np.random.default_rng(seed)
    attributes = rng.normal(size=(cases, 3, 2))
    utility = attributes @ [-1.0, 0.5] + rng.normal(size=(cases, 2)) @ FACTOR.T
    case, alt = np.indices(utility.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "case": case,
            "alt": np.array(["a", "b", "c"])[alt],
            "chosen": (utility == utility.max(axis=1, keepdims=True)).ravel() * 1,
            "price": attributes[..., 0].ravel(),
            "size": attributes[..., 1].ravel(),
        }
    )


def class_data(persons=120, situations=6, seed=0):
    def tastes(rng, persons):
        return np.where(rng.random((persons, 1)) < 0.7, [-1.5, 0.2], [-0.3, 2.0])

    return panel(tastes, persons, situations, seed)


def binary_panel(persons=150, seed=0):
    """Six logit outcomes for each person, who has a normal intercept of mean 0.5 and sd 1."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=persons)
    return pd.DataFrame(
        {"x": x, "wins": rng.binomial(6, expit(0.5 + x + rng.normal(size=persons)))}
    )


def chances(params, data, draws):
    return expit(params[0] + params[1] * data["x"].to_numpy()[:, None] + params[2] * draws[:, 0])


def probability(params, data, draws):
    each, wins = chances(params, data, draws), data["wins"].to_numpy()[:, None]
    return each**wins * (1 - each) ** (6 - wins)


def moments(params, data, draws):
    each, wins, x = chances(params, data, draws), data["wins"].to_numpy(), data["x"].to_numpy()
    gap, pairs = wins - 6 * each.mean(axis=1), wins * (wins - 1) - 30 * (each**2).mean(axis=1)
    return np.column_stack([gap, gap * x, pairs, pairs * x])


START = {"a": 0.3, "b": 0.7, "s": 0.8}


probit = Formula(ee.MultinomialProbit.from_formula, UTILITY, draws=16)
latent = Formula(ee.LatentClassLogit.from_formula, UTILITY, panel="person", starts=2)


def own(name, model, function):
    def build(data, **options):
        return model(function, data, START, 16, 1, **options)

    return Case(name, binary_panel, build, None, "x", "b = 1", (), rescalable=False, keyed=False)


def wrapped(estimator):
    def make(formula, data, **options):
        return estimator(ee.MultinomialProbit.from_formula(formula, data, **options))

    data, build, null = partial(probit_data, 200), Formula(make, UTILITY, draws=16), "size = 0.5"
    return Case(estimator.__name__, data, build, None, "size", null, ("weights",), unit="case")


CASES = [
    Case("MultinomialProbit", probit_data, probit, None, "size", "size = 0.5", unit="case"),
    Case(
        "LatentClassLogit", class_data, latent, None, "size", "class1.price = -1.5", unit="person"
    ),
    wrapped(ee.MSM),
    wrapped(ee.MSS),
    own("SimulatedLikelihood", ee.SimulatedLikelihood, probability),
    own("SimulatedMoments", ee.SimulatedMoments, moments),
]
