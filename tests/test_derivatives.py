"""Every model's derivatives against central differences, away from the optimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.cases import all_cases


def differences(function, point, steps):
    def central(move):
        return np.asarray(function(point + move)) - function(point - move)

    columns = [(8 * central(move) - central(2 * move)) / 12 for move in np.diag(steps)]
    return np.stack(columns, axis=-1) / steps


@pytest.mark.parametrize("case", all_cases(), ids=repr)
def test_derivatives_match_numerical_ones(case):
    model, params = case.results.model, case.results.params.to_numpy()
    if not model.smooth:
        pytest.skip("the objective has steps or kinks")
    scale = 1 / np.sqrt(np.abs(model.hessian(params).diagonal()))
    point = params + 0.3 * scale * np.random.default_rng(0).uniform(-1, 1, len(params))
    steps = scale / 100

    score = model.score(point)
    assert_allclose(score * scale, differences(model.loglike, point, steps) * scale, atol=1e-7)
    units = np.outer(scale, scale)
    numerical = differences(model.score, point, steps)
    assert_allclose(model.hessian(point) * units, numerical * units, atol=1e-6)
    if "opg" in model.offers and getattr(getattr(model, "weighting", None), "steps", 0) != "cue":
        assert_allclose(model.score_obs(point).sum(axis=0) * scale, score * scale, atol=1e-9)
