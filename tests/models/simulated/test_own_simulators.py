import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import econest as ee
from tests.cases.simulated import START, binary_panel, chances, moments, probability

DATA = binary_panel()


def likelihood(function=probability, data=DATA, draws=16, start=START, **options):
    return ee.SimulatedLikelihood(function, data, start, draws, 1, **options)


def test_it_agrees_with_quadrature():
    nodes, weights = special.roots_hermitenorm(40)

    def exact(params, data):
        return np.log(probability(params, data, nodes[None, None]) @ weights / weights.sum())

    found, expected = likelihood(draws=512).fit(), ee.MLE(exact, DATA, START).fit()
    assert_allclose(found.params, expected.params, atol=1e-3)
    for kind in ("hessian", "opg", "sandwich"):
        assert_allclose(found.with_cov(kind).bse, expected.with_cov(kind).bse, rtol=3e-3)


def test_the_draws_are_the_documented_ones():
    seen = []

    def spy(params, data, draws):
        seen.append(draws)
        return probability(params, data, draws)

    recipe = ee.Draws(8, "halton")
    for distribution in ("normal", "uniform"):
        model = ee.SimulatedLikelihood(spy, DATA, START, recipe, 2, distribution=distribution)
        model.loglike(START)
        assert_allclose(seen[-1], getattr(recipe, distribution)(150, 2))


@pytest.mark.parametrize("draws", [1, 16, 150])
def test_a_mean_or_each_draw(draws):
    averaged = likelihood(lambda *given: probability(*given).mean(axis=1), draws=draws)
    assert averaged.loglike(START) == pytest.approx(likelihood(draws=draws).loglike(START))


@pytest.mark.parametrize("draws", [1, 4, 9])
def test_every_shape_of_moments_even_with_as_many_draws(draws):
    def each(params, data, draws):
        return np.stack([moments(params, data, draws[..., [r]]) for r in range(draws.shape[2])], 2)

    def named(*given):
        return dict(zip("pqrs", each(*given).swapaxes(0, 1), strict=True))

    forms = [moments, each, lambda *given: each(*given).swapaxes(1, 2), named]
    models = [ee.SimulatedMoments(form, DATA, START, draws, 1) for form in forms]
    assert_allclose([model.objective(START) for model in models], models[0].objective(START))
    assert models[-1].moment_names == tuple("pqrs")


def test_errors_of_moments_include_the_noise():
    y = np.random.default_rng(0).normal(2, 1, 4000)

    def gaps(params, y, draws):
        return y[:, None] - params[0] - draws[:, 0]

    for draws in (1, 4):
        res = ee.SimulatedMoments(gaps, y, {"mean": 0}, ee.Draws(draws, "random", 1), 1).fit()
        assert res.bse["mean"] == pytest.approx(np.sqrt((1 + 1 / draws) / 4000), rel=0.03)
        assert res.sensitivity().iloc[0, 0] == pytest.approx(1)


def test_a_frequency_simulator_gives_the_smooth_ones_errors():
    rng = np.random.default_rng(1)
    x = rng.normal(size=1000)
    data = {"x": x, "y": 1.0 * (0.3 + x + rng.normal(size=1000) > 0)}

    def with_instruments(gaps, data):
        return np.column_stack([gaps, gaps * data["x"], gaps * data["x"] ** 2])

    def counted(p, data, draws):
        share = ((p[0] + p[1] * data["x"])[:, None] + draws[:, 0] > 0).mean(axis=1)
        return with_instruments(data["y"] - share, data)

    def exact(p, data):
        return with_instruments(data["y"] - stats.norm.cdf(p[0] + p[1] * data["x"]), data)

    start = {"a": 0, "b": 0.5}
    expected = ee.GMM(exact, data, start).fit()
    found = ee.SimulatedMoments(counted, data, start, 32, 1).fit()
    assert "step functions" in " ".join(found.summary().notes)
    away = found.params["b"] + 2 * found.bse["b"]
    assert found.profile("b", [away]).iloc[0] == pytest.approx(4, rel=0.5)
    assert (np.abs(found.params - expected.params) < 0.3 * expected.bse).all()
    assert_allclose(found.bse, expected.bse, rtol=0.06)
    assert_allclose(found.model.hessian(found.params), expected.model.hessian(found.params), 0.25)
    near = found.params["b"] + found.bse["b"] * np.linspace(-0.2, 0.2, 9)
    assert all(0 <= found.lr_test({"b": value}).statistic < 0.5 for value in near)


def test_missing_values_weights_and_the_bootstrap():
    holes = DATA.assign(x=DATA.x.mask(DATA.index % 40 == 9), f=1 + DATA.index % 2)
    assert likelihood(data=holes).loglike(START) == likelihood(data=holes.dropna()).loglike(START)
    clean = holes.dropna()
    repeated = ee.SimulatedMoments(moments, clean.loc[clean.index.repeat(clean.f)], START, 4, 1)
    counted = ee.SimulatedMoments(moments, holes, START, 4, 1, freq_weights="f")
    assert_allclose(counted.fit().bse, repeated.fit().bse)
    res = likelihood(draws=8).fit()
    assert_allclose(res.bootstrap(12, progress=False).bse, res.bse, rtol=0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.T, r"shape \(16, 150\).*must return shape \(150, 16\)"),
        (lambda p: p[:, :3], r"shape \(150, 3\)"),
        (lambda p: p.mean(), r"shape \(\)"),
        (lambda p: p.ravel(), r"shape \(2400,\)"),
        (lambda p: p + np.ones(3), r"draws have shape \(150, 1, 16\)"),
        (np.log, "is negative.*not their logs"),
        (lambda p: p + 1, "above 1.*density=True"),
        (lambda p: 0 * p, r"\(0, 1\].*is 0 in 150"),
        (lambda p: p * np.nan, "not finite"),
        (lambda p: p * np.random.default_rng().random(), "different values on the same draws"),
        (lambda p: 0.1 + 0.5 * (p > 0.02), "step function"),
    ],
)
def test_bad_simulators_are_refused(change, message):
    with pytest.raises(ee.SpecificationError, match=message):
        likelihood(lambda *given: change(probability(*given)))


def test_bad_moments_are_refused():
    with pytest.raises(ee.SpecificationError, match=r"must return shape \(150, K\)"):
        ee.SimulatedMoments(lambda *given: moments(*given).mean(axis=0), DATA, START, 8, 1)
    with pytest.raises(ee.SpecificationError, match="different values"):
        noise = np.random.default_rng(0)
        ee.SimulatedMoments(lambda *given: moments(*given) + noise.random(), DATA, START, 8, 1)


def test_a_search_that_leaves_the_range_says_so():
    def linear(params, data, draws):
        return params[0] * chances([0, 1, 1], data, draws)

    with pytest.raises(ee.SpecificationError, match=r"where the search ended.*above 1"):
        likelihood(linear, DATA.head(20), 4, {"a": 0.5}).fit(method="bhhh")


def test_a_density_may_exceed_one():
    y = np.random.default_rng(0).normal(1, 0.1, 100)

    def density(p, y, draws):
        return stats.norm.pdf(y[:, None], p[0] + 0.06 * draws[:, 0], 0.08)

    res = likelihood(density, y, 256, {"mean": 0.9}, density=True).fit()
    assert res.params["mean"] == pytest.approx(y.mean(), abs=3e-4)


def test_as_many_draws_as_rows_hide_no_mistake():
    def paired(params, data, draws):
        each = special.expit(params[0] + params[1] * data["x"].to_numpy() + params[2] * draws[:, 0])
        return stats.binom.pmf(data["wins"].to_numpy()[:, None], 6, each)

    for function, message in [
        (paired, r"pairs each row.*x\[:, None\]"),
        (lambda *given: paired(*given).mean(axis=1), "pairs each row"),
        (lambda *given: probability(*given).T, r"shape \(151, 150\)"),
        (lambda *given: probability(*given).mean(axis=0), r"shape \(151,\)"),
    ]:
        with pytest.raises(ee.SpecificationError, match=message):
            likelihood(function, draws=150)
    fixed = likelihood(lambda *given: probability(*given).reshape(150, 150), draws=150)
    assert fixed.loglike(START) == likelihood(draws=150).loglike(START)


def test_too_many_draws_are_refused_before_the_function_sees_them():
    def never(params, data, draws):
        pytest.fail("The function was called.")

    with pytest.raises(ee.SpecificationError, match="150 units.*limit of 1,000,000,000"):
        likelihood(never, draws=10**8)
    with pytest.raises(ee.SpecificationError, match="limit of 1,000,000,000"):
        ee.SimulatedMoments(moments, DATA, START, 8, freq_weights=np.full(150, 10**9))


@pytest.mark.parametrize("length", [1, 3, 400])
def test_inputs_of_other_lengths_are_passed_whole(length):
    data, some = {"rows": DATA, "table": np.ones(length)}, DATA.x > -1
    model = likelihood(lambda p, d, z: probability(p, d["rows"], z), data, subset=some)
    assert model.loglike(START) == likelihood(subset=some).loglike(START)


def test_clusters_lie_along_the_rows_before_they_are_repeated():
    # The repeats are as many as the rows, so that their number cannot show a wrong match.
    data = DATA.assign(f=2 * (DATA.index % 2), town=DATA.index // 4)
    res = ee.SimulatedMoments(moments, data, START, 4, freq_weights="f").fit()
    expected = res.with_cov("cluster", groups="town").bse
    for groups in (data.town[::-1], data.town.to_numpy()):
        assert_allclose(res.with_cov("cluster", groups=groups).bse, expected)


def test_an_lr_test_across_different_draws_warns():
    small = likelihood(draws=2).fit(constraints="a = 0.5")
    assert not small.lr_test(likelihood(draws=2).fit()).notes
    with pytest.warns(ee.SimulationWarning, match="different draws"):
        assert small.lr_test(likelihood(draws=32).fit()).notes
