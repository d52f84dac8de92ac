from functools import partial

import numpy as np
import pytest

from econest.models.choice.kernels import conditional, nested
from econest.models.choice.kernels.common import at_chosen
from econest.models.choice.kernels.nested import Nests

BETA = [0.5, -0.8, 0.3, 1.1]
MODELS = {
    "conditional": (conditional, {}, BETA),
    "separate": (nested, {"nests": Nests((0, 1, 0, 1, 2), (0, 1, None))}, [*BETA, 0.4, 1.3]),
    "shared": (nested, {"nests": Nests((0, 1, 0, 1, 1), (0, 0))}, [*BETA, 0.6]),
}
models = pytest.mark.parametrize(("model", "options", "params"), MODELS.values(), ids=MODELS)


@models
def test_likelihood_derivatives(model, options, params, sample, assert_likelihood):
    data = sample(20, alternatives=5)
    assert_likelihood(
        lambda p, **kw: model.loglike(p, *data, **options, **kw), np.array(params), 20
    )


@models
@pytest.mark.parametrize("name", ["probabilities", "log_sum"])
def test_jacobians(model, options, params, name, sample, assert_derivative):
    attributes, available, _ = sample(alternatives=5)
    function = partial(getattr(model, name), attributes=attributes, available=available, **options)
    params = np.array(params)
    assert_derivative(function(params, jacobian=True)[1], lambda p: function(p)[0], params)


@models
def test_probabilities_give_the_likelihood_and_are_the_slope_of_the_log_sum(
    model, options, params, sample
):
    attributes, available, chosen = sample(alternatives=5)
    params, real = np.array(params), available.any(axis=2)
    shares = model.probabilities(params, attributes, available, **options)[0]
    np.testing.assert_allclose(shares.sum(axis=2), real)
    assert not shares[~available].any()
    value = model.loglike(params, attributes, available, chosen, **options).value
    assert value == pytest.approx(np.log(at_chosen(shares, chosen)[real]).sum())
    slope = model.log_sum(params, attributes, available, jacobian=True, **options)[1]
    np.testing.assert_allclose(slope[..., :4], (shares[..., None] * attributes).sum(axis=2))


@models
def test_huge_utilities_stay_finite(model, options, params, sample):
    attributes, available, chosen = sample(alternatives=5)
    result = model.loglike(
        np.array(params), 1e4 * attributes, available, chosen, order=2, **options
    )
    assert -np.inf < result.value < -1e4
    assert np.isfinite(result.hessian).all()


def test_nested_logit_by_hand():
    utilities = np.array([1.0, 0.2, -0.5])
    inside = np.exp(utilities[:2] / 0.5)
    nest = inside.sum() ** 0.5 / (inside.sum() ** 0.5 + np.exp(-0.5))
    shares, _ = nested.probabilities(
        np.array([1.0, 0.5]),
        utilities.reshape(1, 1, 3, 1),
        np.ones((1, 1, 3), bool),
        nests=Nests((0, 0, 1), (0, None)),
    )
    np.testing.assert_allclose(shares[0, 0], [*(nest * inside / inside.sum()), 1 - nest])


def test_a_lambda_of_zero_is_not_finite(sample):
    result = nested.loglike(np.array([*BETA, 0]), *sample(), nests=Nests((0, 0, 1, 1), (0, 0)))
    assert not np.isfinite(result.value)


def test_electricity_matches_mlogit(electricity, maximize):
    _, fit = maximize(lambda p, **kw: conditional.loglike(p, *electricity, **kw), np.zeros(6))
    assert fit.value == pytest.approx(-4958.649119, abs=1e-6)


def test_swissmetro_matches_biogeme(maximize):
    from econest.datasets import load

    frame = load("swissmetro").query("PURPOSE in (1, 3) and CHOICE != 0")
    modes = ["TRAIN", "SM", "CAR"]
    attributes = np.zeros((len(frame), 1, 3, 4))
    attributes[:, 0, 0, 0] = attributes[:, 0, 2, 1] = 1
    attributes[:, 0, :, 2] = frame[[f"{mode}_TT" for mode in modes]] / 100
    attributes[:, 0, :, 3] = frame[[f"{mode}_CO" for mode in modes]] / 100
    attributes[frame["GA"] == 1, 0, :2, 3] = 0
    available = frame[[f"{mode}_AV" for mode in modes]].to_numpy(bool)[:, None]
    data = attributes, available, frame["CHOICE"].to_numpy()[:, None] - 1

    params, fit = maximize(lambda p, **kw: conditional.loglike(p, *data, **kw), np.zeros(4))
    np.testing.assert_allclose(params, [-0.701187, -0.154633, -1.27786, -1.08379], atol=5e-6)
    nests = Nests((0, 1, 0), (0, None))
    params, fit = maximize(
        lambda p, **kw: nested.loglike(p, *data, nests=nests, **kw), np.append(params, 1)
    )
    bread = np.linalg.inv(-fit.hessian)
    sandwich = bread @ fit.scores.T @ fit.scores @ bread
    assert fit.value == pytest.approx(-5236.900, abs=5e-4)
    np.testing.assert_allclose(
        [params[-1], bread[-1, -1] ** 0.5, sandwich[-1, -1] ** 0.5],
        [0.48685, 0.02790, 0.03892],
        atol=1.5e-5,
    )
