"""The compiled simulators against NumPy's, which are the reference."""

from importlib import import_module

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import econest as ee
from econest.models.choice.mixed import kernel as mixed
from econest.models.choice.mixed.mixing import Mixing
from econest.models.choice.probit import ghk_recursion
from tests.models.choice.kernels.test_mixed_kernel import MIXINGS, mixings, point

pytest.importorskip("numba")
fast_mixed = import_module("econest.models.choice.mixed.compiled")
fast_ghk = import_module("econest.models.choice.probit.compiled")


def assert_agree(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        if theirs is None:
            assert ours is None
        else:
            assert np.isfinite(theirs).all()
            assert_allclose(ours, theirs, rtol=0, atol=1e-10 * np.abs(theirs).max(initial=1))


def assert_same_mixed_logit(params, data, draws, mixing):
    arguments, weights = (params, *data, draws), np.linspace(0, 2, len(draws))
    for order in range(3):
        options = {"mixing": mixing, "weights": weights, "order": order}
        assert_agree(*(path.loglike(*arguments, **options) for path in (fast_mixed, mixed)))
    assert_agree(*(path.posterior(*arguments, mixing=mixing) for path in (fast_mixed, mixed)))


@mixings
def test_every_mixing(mixing, sample):
    params, draws = point(mixing, draws=ee.Draws(37))
    assert_same_mixed_logit(params, sample(), draws, mixing)


@mixings
@pytest.mark.parametrize(("situations", "scale"), [(4, 1), (300, 1), (4, 60)])
def test_a_rough_pass_is_close(mixing, sample, situations, scale):
    params, draws = point(mixing, 3, ee.Draws(70))
    params[1] *= scale if mixing.linear else 1
    arguments, options = (params, *sample(3, situations), draws), {"mixing": mixing, "order": 2}
    rough, exact = (fast_mixed.loglike(*arguments, rough=r, **options) for r in (True, False))
    assert rough.value != exact.value
    for found, expected in zip(rough, exact, strict=True):
        # The Hessian is a difference of squared scores, which grow with the panel.
        size = np.abs(expected).max() + (found is rough.hessian) * np.square(exact.scores).max()
        assert_allclose(found, expected, atol=2e-5 * size, rtol=0)


def test_a_large_fit_starts_in_single_precision_and_ends_in_double(compiled, monkeypatch):
    data = ee.datasets.load("electricity")
    random = {"cl": "normal", "loc": "normal", "wk": "lognormal"}
    options = {"case": "chid", "alt": "alt", "panel": "id", "random": random, "correlated": True}
    model = ee.MixedLogit.from_formula("choice ~ pf + cl + loc + wk | 0", data, **options)
    res = model.fit()
    assert "single precision" in set(res.optimization.history.note)
    monkeypatch.setenv("ECONEST_COMPILED", "never")
    assert_allclose(res.llf, model.loglike(res.params), rtol=1e-13)
    assert_allclose(np.linalg.inv(-model.hessian(res.params)), res.cov_params(), atol=1e-12)
    assert model.score(res.params) @ res.cov_params() @ model.score(res.params) < 1e-12


@given(*(st.integers(1, most) for most in (9, 6, 9, 50)), st.sampled_from(list(MIXINGS)))
def test_any_shape(sample, persons, situations, alternatives, count, name):
    params, draws = point(MIXINGS[name], persons, ee.Draws(50))
    data = [np.asfortranarray(each) for each in sample(persons, situations, alternatives)]
    assert_same_mixed_logit(params, data, draws[..., :count], MIXINGS[name])


@pytest.mark.parametrize("columns", [1, 2, 3, 7])
def test_any_number_of_columns(sample, columns):
    mixing = Mixing(columns, ((0, "neglognormal"),), price=0)
    params, draws = point(mixing)
    assert_same_mixed_logit(params, sample(columns=columns), draws, mixing)


@pytest.mark.parametrize("name", ["normal", "correlated price"])
@pytest.mark.parametrize(("situations", "scale"), [(1500, 1), (4, 100), (4, 1000)])
def test_long_panels_and_large_utilities(sample, name, situations, scale):
    params, draws = point(MIXINGS[name], 3, ee.Draws(70))
    attributes, *rest = sample(3, situations)
    # Large coefficients rather than attributes, whose squares would cancel in either Hessian.
    params[[0, 2]] *= scale
    assert_same_mixed_logit(params, (attributes, *rest), draws, MIXINGS[name])


@pytest.mark.parametrize("name", ["lognormal", "lognormal price"])
def test_wild_lognormals_stay_finite_and_undefined_parameters_do_not(name, sample):
    mixing = MIXINGS[name]
    params, draws = point(mixing)
    params[4:] = 900
    found = fast_mixed.loglike(params, *sample(), draws, mixing=mixing, order=2)
    expected = mixed.loglike(params, *sample(), draws, mixing=mixing)
    assert_allclose(found.loglikes, expected.loglikes, rtol=1e-10)
    assert np.isfinite(found.hessian).all()
    params[0] = np.nan
    assert np.isnan(fast_mixed.loglike(params, *sample(), draws, mixing=mixing, order=2).value)


@pytest.mark.parametrize("count", [1, 16, 101])
def test_normal_draws(count):
    draws = ee.Draws(count)
    assert_allclose(fast_mixed.normals(draws, 5, 3), draws.normal(5, 3), rtol=4e-15)


def orthant_problem(size, count, shift):
    rng = np.random.default_rng(size)
    factor = 0.2 * np.tril(rng.normal(size=(5, size, size)), -1) + np.diag(rng.uniform(1, 2, size))
    uniforms = ee.Draws(count).uniform(5, size - 1)
    uniforms[0, :, 0], uniforms[1, :, 0] = 2.0**-53, 1 - 1e-5
    return rng.normal(size=(5, size)) + shift, factor, uniforms, np.arange(5.0)


@pytest.mark.parametrize("shift", [0, 9, -15])
@pytest.mark.parametrize(("size", "count"), [(2, 1), (2, 16), (3, 100), (6, 33)])
def test_ghk(size, count, shift):
    problem = orthant_problem(size, count, shift)
    for order in range(3):
        assert_agree(fast_ghk.orthant(*problem, order), ghk_recursion.orthant(*problem, order))


def test_ghk_leaves_the_deepest_tail_to_numpy_and_keeps_nan():
    assert fast_ghk.orthant(*orthant_problem(3, 20, -90), 2) is None
    means, factor, *rest = orthant_problem(3, 20, 0)
    factor[0, 2, 2] = np.nan
    assert np.isnan(fast_ghk.orthant(means, factor, *rest, 1)[0]).tolist() == [True] + [False] * 4


@pytest.mark.parametrize(
    ("model", "options"),
    [(ee.MixedLogit, {"random": {"cl": "normal"}, "panel": "id"}), (ee.MultinomialProbit, {})],
)
def test_a_fit_is_numpys_and_the_same_on_any_threads(compiled, monkeypatch, model, options):
    data = ee.datasets.load("electricity").query("id <= 80")
    options = {"case": "chid", "alt": "alt", "draws": 40, **options}

    def fit(setting, threads):
        monkeypatch.setenv("ECONEST_COMPILED", setting)
        monkeypatch.setenv("ECONEST_NUM_THREADS", threads)
        res = model.from_formula("choice ~ pf + cl + loc + wk | 0", data, **options).fit()
        return np.array([res.params, res.bse])

    alone, reference = fit("always", "1"), fit("never", "1")
    assert_array_equal(fit("always", "3"), alone)
    assert_allclose(alone, reference, rtol=1e-10)
    assert (alone != reference).any()
