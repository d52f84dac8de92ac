import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import econest as ee
from econest.numerics.seeds import stream

FORMULA = "inlf ~ educ + exper + age + kidslt6"


@pytest.fixture
def probit(mroz):
    return ee.Probit.from_formula(FORMULA, mroz).fit()


@pytest.mark.parametrize(("ours", "theirs"), [(ee.Probit, sm.Probit), (ee.OLS, sm.OLS)])
def test_a_replicate_is_the_fit_on_its_resample(mroz, ours, theirs):
    res = ours.from_formula(FORMULA, mroz).fit()
    for number, found in res.bootstrap(5, rng=7).replicates.iterrows():
        rows = mroz.iloc[stream(7, number).integers(753, size=753)]
        expected = theirs.from_formula(FORMULA, rows).fit(
            **{"disp": 0} if ours is ee.Probit else {}
        )
        assert_allclose((found - expected.params) / res.bse, 0, atol=1e-6)


def test_a_seed_gives_the_same_on_one_worker_and_two(probit):
    one, two = (probit.bootstrap(150, rng=3, groups="age", n_jobs=jobs) for jobs in (1, 2))
    assert_array_equal(one.replicates, two.replicates)
    assert not np.allclose(one.bse, probit.bootstrap(150, rng=4, groups="age").bse)


def test_the_spread_follows_the_dependence():
    random = np.random.default_rng(0)
    groups = np.repeat(np.arange(150), 6)
    data = {"y": random.normal(size=150)[groups] + random.normal(size=900), "g": groups}
    res = ee.OLS.from_formula("y ~ 1", data).fit()
    pairs = [
        (res.bootstrap(), res.with_cov("HC0")),
        (res.bootstrap(groups="g"), res.with_cov("cluster", groups="g")),
        (res.with_cov("cluster", groups="g").bootstrap(), res.with_cov("cluster", groups="g")),
        (res.with_cov("bootstrap", block_length=20), res.with_cov("HAC", maxlags=19)),
    ]
    for found, analytic in pairs:
        assert_allclose(found.bse, analytic.bse, rtol=0.07)


def test_intervals_match_scipy_on_the_same_replicates():
    values = np.random.default_rng(1).lognormal(size=60)
    found = ee.OLS(values, np.ones(60)).fit().bootstrap(1999)
    given = type("Given", (), {"bootstrap_distribution": found.replicates.to_numpy().ravel()})
    for method in ("percentile", "BCa"):
        expected = stats.bootstrap(
            (values,), np.mean, n_resamples=0, bootstrap_result=given, method=method
        )
        assert_allclose(
            found.conf_int(method=method).iloc[0], expected.confidence_interval, rtol=1e-8
        )


def test_any_statistic(probit):
    def statistic(res):
        return {
            "ratio": res.params["educ"] / res.params["exper"],
            "t": res.tvalues["age"],
            "q": res.hit_rates().q,
        }

    found, plain = probit.bootstrap(30, statistic=statistic), probit.bootstrap(30).replicates
    assert_allclose(found.params, list(statistic(probit).values()))
    assert_allclose(found.replicates["ratio"], plain.educ / plain.exper)
    clustered = probit.with_cov("cluster", groups="age")
    assert (clustered.bootstrap(10, statistic=lambda res: res.bse).bse > 0).all()


def test_constraints_hold_in_every_replicate(probit):
    found = probit.model.fit(constraints="educ = 2 * exper").bootstrap(10).replicates
    assert_allclose(found.educ, 2 * found.exper)


def test_failures_are_counted(mroz):
    rare = mroz.assign(rare=mroz.index.isin([0, 1, 700, 701]))
    res = ee.Logit.from_formula("inlf ~ educ + rare", rare).fit()
    with pytest.warns(ee.InferenceWarning, match=r"of 60 bootstrap replicates failed \(Separation"):
        found = res.bootstrap(60)
    drawn = [set(stream(0, number).integers(753, size=753)) for number in range(60)]
    assert found.failed == sum(not (rows & {0, 1} and rows & {700, 701}) for rows in drawn)
    assert len(found.replicates) == 60 - found.failed
    assert "failed" in str(found)


def test_frequency_weights_equal_repeated_rows(mroz):
    counts = 1 + mroz.index % 3
    weighted = ee.Probit.from_formula(FORMULA, mroz, freq_weights=counts).fit().bootstrap(20)
    repeated = (
        ee.Probit.from_formula(FORMULA, mroz.loc[mroz.index.repeat(counts)]).fit().bootstrap(20)
    )
    assert_allclose(weighted.replicates, repeated.replicates, rtol=1e-5)


def simulate(rng):
    return pd.DataFrame({"y": rng.normal(2, 3, 9)})


def estimate(data):
    return ee.OLS.from_formula("y ~ 1", data).fit()


def test_monte_carlo_reports_the_known_law_of_a_mean():
    study = ee.monte_carlo(
        simulate, estimate, [2], 400, tests=lambda r: {"t": r.t_test("Intercept = 2")}
    )
    row = study.summary_frame().loc["Intercept"]
    # The mean has spread 1, its estimated error has mean 0.9693, and t intervals are exact.
    for name, truth in {
        "bias": 0,
        "rmse": 1,
        "se_ratio": 0.9693,
        "coverage": 0.95,
        "size": 0.05,
    }.items():
        assert abs(row[name] - truth) < 3 * row[f"{name}_mcse"], name
    assert row["bias_mcse"] == pytest.approx(0.05, rel=0.1)
    assert study.tests.loc["t", "size"] == pytest.approx(row["size"])
    again = ee.monte_carlo(simulate, estimate, {"Intercept": 2}, 10, n_jobs=2)
    assert_array_equal(again.estimates, study.estimates.head(10))


def test_monte_carlo_counts_failures():
    def draw(rng):
        x = rng.normal(size=12)
        return (x > rng.normal(size=12)), ee.add_constant(x)

    with pytest.warns(ee.InferenceWarning, match="replicates failed"):
        study = ee.monte_carlo(
            draw, lambda data: ee.Probit(*data).fit(), [0, 1], 40, tests="x1 = 1"
        )
    assert study.failed == 40 - len(study.estimates) > 0
    assert list(study.tests.index) == ["Wald", "LM", "LR"]
    assert "Monte Carlo errors" in str(study)
