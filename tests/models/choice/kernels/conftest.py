import numpy as np
import pytest


@pytest.fixture(scope="session")
def sample():
    """Make attributes, availability and choices, with uneven sets and panels unless ``full``."""

    def make(persons=7, situations=4, alternatives=4, columns=4, *, full=False, seed=0):
        rng = np.random.default_rng(seed)
        shape = (persons, situations, alternatives)
        available = np.ones(shape, bool) if full else rng.random(shape) < 0.7
        chosen = rng.integers(alternatives, size=shape[:2])
        np.put_along_axis(available, chosen[..., None], True, axis=2)
        if not full:
            padding = np.arange(situations) > rng.integers(situations, size=(persons, 1))
            available[padding], chosen[padding] = False, 0
        return rng.normal(size=(*shape, columns)), available, chosen

    return make


@pytest.fixture(scope="session")
def assert_derivative():
    """Compare a derivative, parameters last, with central differences."""

    def check(derivative, function, params, step=1e-6):
        steps = step * np.eye(len(params))
        slopes = [(function(params + h) - function(params - h)) / (2 * step) for h in steps]
        np.testing.assert_allclose(derivative, np.stack(slopes, axis=-1), rtol=2e-6, atol=2e-7)

    return check


@pytest.fixture(scope="session")
def assert_likelihood(assert_derivative):
    """Check a ``loglike(params, weights=, order=)`` against itself, at every order."""

    def check(loglike, params, persons):
        weights = np.linspace(0, 2, persons)

        def at(point, order):
            return loglike(point, weights=weights, order=order)

        value, first, second = (at(params, order) for order in range(3))
        assert value.gradient is None and first.hessian is None
        assert value.value == pytest.approx(weights @ value.loglikes, rel=1e-13)
        assert second.value == pytest.approx(value.value, rel=1e-13)
        np.testing.assert_allclose(second.scores, first.scores, atol=1e-11)
        assert_derivative(first.scores, lambda point: at(point, 0).loglikes, params)
        assert_derivative(second.gradient, lambda point: at(point, 0).value, params)
        assert_derivative(second.hessian, lambda point: at(point, 1).gradient, params)

    return check


@pytest.fixture(scope="session")
def maximize():
    """Newton's method, with the outer product of the scores where the Hessian will not do."""

    def run(loglike, params):
        for _ in range(100):
            here = loglike(params, order=2)
            concave = np.linalg.eigvalsh(here.hessian).max() < 0
            matrix = -here.hessian if concave else here.scores.T @ here.scores
            step = np.linalg.solve(matrix, here.gradient)
            if step @ here.gradient < 1e-12:
                return params, here
            while not loglike(params + step).value > here.value - 1e-9:
                step /= 2
            params = params + step
        raise AssertionError("Newton's method did not converge.")

    return run


@pytest.fixture(scope="session")
def electricity():
    from econest.datasets import load

    frame = load("electricity").sort_values(["id", "chid", "alt"])
    person = frame["id"].factorize()[0][::4]
    wave = frame.groupby("id").cumcount().to_numpy()[::4] // 4
    shape = (person.max() + 1, wave.max() + 1, 4)
    attributes, available = np.zeros((*shape, 6)), np.zeros(shape, bool)
    chosen = np.zeros(shape[:2], int)
    columns = frame[["pf", "cl", "loc", "wk", "tod", "seas"]]
    attributes[person, wave] = columns.to_numpy(float).reshape(-1, 4, 6)
    available[person, wave] = True
    chosen[person, wave] = frame["choice"].to_numpy().reshape(-1, 4).argmax(axis=1)
    return attributes, available, chosen
