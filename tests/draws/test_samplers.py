import numpy as np
import pytest
from scipy import stats

from econest import draws
from econest.errors import SimulationWarning, SpecificationError

N = 20_000
GAMMA = stats.gamma(2)
LAWS = [
    (draws.uniform, {"low": -1, "high": 3}, stats.uniform(-1, 4)),
    (draws.normal, {"mean": 2, "sd": 3}, stats.norm(2, 3)),
    (draws.lognormal, {"log_mean": 1, "log_sd": 0.5}, stats.lognorm(0.5, scale=np.e)),
    (draws.gumbel, {"loc": 1, "scale": 2}, stats.gumbel_r(1, 2)),
    (lambda size, rng=0: draws.inverse_cdf(GAMMA.ppf, size, rng=rng), {}, GAMMA),
    (draws.truncated, {}, stats.norm()),
    (draws.truncated, {"low": 0, "high": 5, "mean": 1, "sd": 2}, stats.truncnorm(-0.5, 2, 1, 2)),
    (draws.truncated, {"low": 50}, stats.truncnorm(50, np.inf)),
    (draws.truncated, {"low": -61, "high": -60}, stats.truncnorm(-61, -60)),
    (draws.truncated, {"low": 90, "distribution": stats.expon()}, stats.expon(90)),
    (draws.truncated, {"high": 2, "distribution": stats.expon()}, stats.truncexpon(2)),
]


def pairs(count, rng):
    return rng.normal(size=(count, 2))


def positive(values):
    return (values > 0).all(axis=1)


def never(values):
    return values[:, 0] > 99


@pytest.mark.parametrize(("sampler", "options", "law"), LAWS)
def test_distribution_and_seed(sampler, options, law):
    assert stats.kstest(sampler(N, **options), law.cdf).pvalue > 0.01
    first = sampler((2, 3), **options)
    assert first.shape == (2, 3)
    np.testing.assert_array_equal(first, sampler((2, 3), **options, rng=np.random.default_rng(0)))
    assert (first != sampler((2, 3), **options, rng=1)).all()


def test_limits_broadcast():
    values = draws.truncated((100, 2), low=[-np.inf, 40], high=[-40, np.inf])
    assert (np.abs(values - [-40.25, 40.25]) < 0.25).all()


def test_multivariate_normal():
    cov = np.array([[4e6, -1.2], [-1.2, 1e-6]])
    values = draws.multivariate_normal(N, mean=[1, 2], cov=cov)
    white = np.linalg.solve(np.linalg.cholesky(cov), (values - [1, 2]).T)
    np.testing.assert_allclose(white.T, draws.normal((N, 2)), atol=1e-9)
    assert stats.kstest((white**2).sum(axis=0), stats.chi2(2).cdf).pvalue > 0.01


def test_singular_covariance():
    values = draws.multivariate_normal(N, cov=[[1, 2, 0], [2, 4, 0], [0, 0, 0]])
    np.testing.assert_allclose(values, values[:, :1] * [1, 2, 0], atol=1e-12)
    assert stats.kstest(values[:, 0], "norm").pvalue > 0.01


def test_accept_reject():
    result = draws.accept_reject(pairs, positive, N)
    assert result.draws.shape == (N, 2)
    assert stats.kstest(result.draws.ravel(), "halfnorm").pvalue > 0.01
    assert result.acceptance_rate == N / result.tries == pytest.approx(0.25, abs=0.005)


def test_inverse_probability_is_geometric():
    counts = draws.inverse_probability(pairs, positive, N)
    expected = np.append(stats.geom(0.25).pmf(np.arange(1, 15)), 0.75**14)
    assert stats.chisquare(np.bincount(counts.clip(max=15))[1:], N * expected).pvalue > 0.01
    assert counts.mean() == pytest.approx(4, abs=0.08)


def test_capped_counts_warn():
    with pytest.warns(SimulationWarning, match="understates"):
        counts = draws.inverse_probability(pairs, positive, N, max_tries=3)
    expected = N * np.array([0.25, 0.75 * 0.25, 0.75**2])
    assert stats.chisquare(np.bincount(counts)[1:], expected).pvalue > 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: draws.normal(1e3), "whole number"),
        (lambda: draws.normal((10**6, 10**6)), "limit"),
        (lambda: draws.normal(3, sd=-1), "negative"),
        (lambda: draws.normal(3, mean=[1, 2]), "broadcast"),
        (lambda: draws.normal(3, mean=np.nan), "missing"),
        (lambda: draws.gumbel(3, loc="a"), "must be a number"),
        (lambda: draws.uniform(3, low=2), "below high"),
        (lambda: draws.lognormal(3, log_mean=5e4), "logarithm"),
        (lambda: draws.inverse_cdf(np.mean, 3), "one value for each"),
        (lambda: draws.inverse_cdf(GAMMA, 3), "must be a function"),
        (lambda: draws.truncated(3, sd=0), "positive"),
        (lambda: draws.truncated(3, sd=2, distribution=GAMMA), "Leave them out"),
        (lambda: draws.truncated(3, high=-1, distribution=GAMMA), "no measurable"),
        (lambda: draws.truncated(3, distribution="gamma"), "methods"),
        (lambda: draws.multivariate_normal(3, cov=[1, 2]), "square"),
        (lambda: draws.multivariate_normal(3, cov=[[1, 0], [1, 1]]), "symmetric"),
        (lambda: draws.multivariate_normal(3, cov=[[1, 2], [2, 1]]), "semidefinite"),
        (lambda: draws.accept_reject(pairs, never, N), "Only 0 of 100,000"),
        (lambda: draws.accept_reject(pairs, lambda x: x > 0, 3), "one True or False"),
        (lambda: draws.accept_reject(lambda n, rng: 1.0, positive, 3), "first axis"),
        (lambda: draws.inverse_probability(pairs, never, N), "None of"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(SpecificationError, match=message):
        call()
