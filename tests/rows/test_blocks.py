import _thread
import threading
import time

import numpy as np
import pytest
import statsmodels.api as sm
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal

import econest as ee
from econest.numerics import derivatives
from econest.numerics.linalg import tall_sum
from econest.rows.blocks import Rows


def test_results_do_not_depend_on_the_threads(monkeypatch):
    random = np.random.default_rng(0)
    exog = ee.add_constant(random.normal(size=(120_000, 3)))
    endog = exog.sum(axis=1) > random.logistic(size=len(exog))
    fits = []
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info()
        for threads in "13":
            monkeypatch.setenv("ECONEST_NUM_THREADS", threads)
            fits.append(ee.Logit(endog, exog).fit(cov_type="HC0"))
        assert threadpoolctl.threadpool_info() == before
    assert_array_equal(fits[0].summary_frame(), fits[1].summary_frame())
    expected = sm.Logit(endog, exog).fit(disp=False, cov_type="HC0")
    assert_allclose((fits[0].params - expected.params) / expected.bse, 0, atol=1e-6)
    assert_allclose(fits[0].bse, expected.bse, rtol=1e-7)
    assert_allclose(fits[0].ape().bse, expected.get_margeff().margeff_se, rtol=1e-6)


def test_an_interrupt_leaves_the_other_blocks_undone(ctrl_c):
    started = []

    def slow(block):
        started.append(block.span.start)
        if block.span.start == 3:
            _thread.interrupt_main()
        time.sleep(0.005)
        return 1

    before = threadpoolctl.threadpool_info()
    with pytest.raises(KeyboardInterrupt):
        Rows({}, 5000, block_size=1).sum(slow)
    assert len(started) < 1000
    assert threadpoolctl.threadpool_info() == before


@pytest.mark.parametrize("threads", ["2", "4"])
def test_the_caller_works_too_and_the_first_error_is_the_one_raised(monkeypatch, threads):
    monkeypatch.setenv("ECONEST_NUM_THREADS", threads)

    def who(block):
        time.sleep(0.002)
        return block.span.start, threading.get_ident()

    starts, workers = zip(*Rows({}, 100, block_size=1).map(who), strict=True)
    assert starts == tuple(range(100))
    assert threading.get_ident() in workers and 1 < len(set(workers)) <= int(threads)

    def fails(block):
        time.sleep(0.05 * (block.span.start == 0))
        raise ValueError(f"block {block.span.start}")

    with pytest.raises(ValueError, match="block 0"):
        Rows({}, 100, block_size=1).sum(fails)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(8191, 3), (8192, 2), (10_007, 20), (9000, 600), (9000, 1)])
def test_sums_and_takes_of_long_blocks(shape, order):
    rng = np.random.default_rng(0)
    matrix, weights = np.asarray(rng.normal(size=shape), order=order), rng.random(shape[0])
    rows = Rows({"exog": matrix, "weight": weights}, shape[0])
    assert_allclose(rows.whole().total(matrix), weights @ matrix, atol=1e-10)
    assert_allclose(tall_sum(weights[None], matrix), weights[None] @ matrix, atol=1e-10)
    assert_array_equal(rows.take(np.array([5, 0, 5, -1]))["exog"], matrix[[5, 0, 5, -1]])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("point", [[0.0, 0.0], [2.0, -0.5], [1e-12, 3.0]])
def test_numerical_derivatives_find_their_steps(unit, point):
    x, (a, b) = np.linspace(0.1, 2, 30), point

    def function(params):
        return np.exp(params[0] * unit * x) * np.cos(params[1] + x)

    at, units = np.array([a / unit, b]), np.array([unit, 1])
    cosine, sine = np.exp(a * x) * np.cos(b + x), np.exp(a * x) * np.sin(b + x)
    first = np.column_stack([x * cosine, -sine])
    second = np.array([[x**2 @ cosine, -x @ sine], [-x @ sine, -cosine.sum()]])
    for bounds in (None, (at, at + np.inf)):
        assert_allclose(
            derivatives.jacobian(function, at, bounds) / units, first, atol=1e-9 * abs(first).max()
        )
        found = derivatives.hessian(function, at, bounds) / np.outer(units, units)
        assert_allclose(found, second, atol=1e-6 * abs(second).max())
