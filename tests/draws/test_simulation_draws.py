import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import qmc

from econest.draws import Draws
from econest.draws.schemes import SCHEMES, sobol_directions
from econest.draws.simulation import as_draws
from econest.errors import SpecificationError
from econest.numerics.limits import limits

schemes = pytest.mark.parametrize("scheme", SCHEMES)


@schemes
def test_draws_are_uniform_uncorrelated_and_differ_between_units(scheme):
    values = Draws(50, scheme).uniform(400, 3)
    assert values.shape == (400, 3, 50)
    assert values.min() > 0 and values.max() < 1
    columns = values.swapaxes(0, 1).reshape(3, -1)
    assert all(stats.kstest(column, "uniform").pvalue > 0.01 for column in columns)
    np.testing.assert_allclose(np.corrcoef(columns), np.eye(3), atol=0.03)
    assert len(np.unique(np.sort(values[:, 0]), axis=0)) == 400
    np.testing.assert_allclose(Draws(50, scheme).normal(400, 3), stats.norm.ppf(values))


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "halton"])
def test_each_single_draw_is_uniform_over_units(scheme):
    values = Draws(6, scheme).uniform(3000, 2).reshape(3000, -1)
    assert min(stats.kstest(column, "uniform").pvalue for column in values.T) > 0.001


@schemes
@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(1, 900), st.integers(1, 5), st.integers(0, 150), st.integers(0, 30))
def test_a_range_of_units_is_a_slice_of_the_whole(scheme, half, dim, start, units):
    draws = Draws(2 * half, scheme, 3)
    whole = draws.uniform(start + units + 2, dim)
    np.testing.assert_array_equal(draws.uniform(units, dim, start=start), whole[start:-2])


def test_halton_is_mlogits_scheme():
    points = qmc.Halton(7, scramble=False).random(100 + 90 * 70)[100:]
    expected = points.reshape(90, 70, 7).swapaxes(1, 2)
    np.testing.assert_allclose(Draws(70, "halton").uniform(90, 7), expected, atol=1e-15)


def test_direction_numbers_are_scipys():
    np.testing.assert_array_equal(sobol_directions(16, 13), sobol_directions(17, 13)[:16])


@pytest.mark.parametrize(("scheme", "dim"), [("sobol", 4), ("sobol", 20), ("mlhs", 4)])
def test_every_margin_is_stratified(scheme, dim):
    cells = np.sort((64 * Draws(64, scheme).uniform(5, dim)).astype(int))
    assert (cells == np.arange(64)).all()


def test_sobol_is_a_net_and_beats_random_draws():
    for first, second in (8 * Draws(64).uniform(5, 2)).astype(int):
        assert len(set(8 * first + second)) == 64
    sobol, random = (
        np.exp(Draws(256, scheme).uniform(300, 4).sum(axis=1)).mean(axis=1) - (np.e - 1) ** 4
        for scheme in ("sobol", "random")
    )
    assert np.mean(sobol**2) < np.mean(random**2) / 100


def test_antithetic_draws_mirror():
    values = Draws(8, "antithetic").normal(3, 2)
    np.testing.assert_allclose(values[..., ::2], -values[..., 1::2])


@schemes
def test_copies_are_fresh_and_repeatable(scheme):
    draws = Draws(2, scheme)
    copies = [
        draws,
        draws.independent(0),
        draws.independent(1),
        draws.independent(0).independent(0),
    ]
    values = [copy.uniform(4000, 1)[:, 0, 0] for copy in copies]
    np.testing.assert_allclose(np.corrcoef(values), np.eye(4), atol=0.06)
    assert draws.independent(1) == copies[2]


def test_draws_are_a_frozen_value():
    draws = Draws(1, rng=np.random.default_rng(5))
    copy = pickle.loads(pickle.dumps(draws))
    assert copy == draws and hash(copy) == hash(draws)
    np.testing.assert_array_equal(copy.normal(3, 2), draws.normal(3, 2))
    assert dataclasses.replace(draws, n=8) == Draws(8, rng=draws.rng)
    with pytest.raises(dataclasses.FrozenInstanceError):
        draws.n = 3


def test_as_draws():
    assert as_draws(None) == Draws(1024, "sobol", 0)
    assert as_draws(np.int64(7)) == as_draws(Draws(7)) == Draws(7)
    assert str(as_draws(None)) == "1,024 scrambled Sobol"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Draws(0), "at least 1"),
        (lambda: Draws(10, "haltn"), "'halton'"),
        (lambda: Draws(10, rng=None), "rng must"),
        (lambda: Draws(5, "antithetic"), "pairs"),
        (lambda: as_draws("halton"), "ee.Draws"),
        (lambda: as_draws(True), "whole number"),
        (lambda: Draws(10**6).normal(10**6, 6), "limit of 1,000,000,000"),
        (lambda: Draws(2).uniform(1, 30_000), "at most 21,201"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(SpecificationError, match=message):
        call()


def test_the_limit_applies_to_the_range_asked_for():
    with limits(draws=100):
        assert Draws(10).uniform(5, 2, start=10**9).size == 100
