"""Inputs on which packages go wrong, tried on every model that they can touch.

Each test names the models that it applies to by a condition on `tests.cases.Case`, so a new model
joins them by its line in ``tests/cases``.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.cases import all_cases

WITHOUT_PREDICTIONS = {"MLE", "MEstimator", "GMM", "MinimumDistance"}
WITHOUT_PREDICTIONS |= {"SimulatedLikelihood", "SimulatedMoments"}


def cases(condition=lambda case: True):
    chosen = list(filter(condition, all_cases()))
    assert chosen
    return pytest.mark.parametrize("case", chosen, ids=repr)


def plain(case):
    """Tell whether a case is its model's first, for tests to which options can add nothing."""
    return "," not in case.name


def shuffles(case):
    """Tell whether the order of a case's rows has no meaning."""
    return case.keyed and not case.ordered


def predicts(case):
    """Tell whether a case predicts each row from its own variables."""
    return not case.ordered and case.name.split(",")[0] not in WITHOUT_PREDICTIONS


def assert_same_fit(found, expected, tolerance=1e-5):
    assert found.converged
    errors = expected.bse.where(expected.bse > 0, 1.0)
    assert_allclose((found.params.to_numpy() - expected.params) / errors, 0, atol=tolerance)
    assert_allclose(found.bse, expected.bse, rtol=tolerance)
    assert found.nobs == expected.nobs


def altered(case, values):
    """Return the case's data with a function applied to its regressor."""
    data = case.data().copy()
    data[case.regressor] = values(data[case.regressor])
    return data


def enlarged(case):
    """Return the case's data with a positive ``u``, whole numbers ``n`` and a factor ``g``."""
    data, rng = case.data(), np.random.default_rng(1)
    return data.assign(
        u=rng.uniform(0.5, 3, len(data)),
        n=rng.integers(0, 40, len(data)),
        g=rng.choice(["east", "north", "west"], len(data)),
    )


def units(case, data):
    """Number each row by the model's unit: the row itself, or its case or person."""
    return pd.Series(
        pd.factorize(data[case.unit])[0] if case.unit else range(len(data)), data.index
    )


def shuffled(data):
    return data.sample(frac=1, random_state=0)
