from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import econest as ee
from econest.errors import held_warnings
from econest.models.var import algebra, replicates

FREE = np.nan
DIAGONAL = np.diag([FREE] * 3)
LOWER = [[1, 0, 0], [FREE, 1, 0], [FREE, FREE, 1]]
OVER = [[1, 0, 0], [FREE, 1, 0], [FREE, 0, 1]]
SPARSE = [[FREE, 0, 0], [FREE, FREE, 0], [FREE, 0, FREE]]


def numerical_errors(res, function):
    """Return delta-method errors from central differences in the VAR's parameters."""

    def at(params):
        return function(type(res)(replace(res._solution, params=params), res._request))

    point, sizes = res.params.to_numpy(), 1e-4 * res.bse.to_numpy()
    slopes = np.stack([at(point + m) - at(point - m) for m in np.diag(sizes)], -1) / (2 * sizes)
    return np.sqrt((slopes @ res.cov_params().to_numpy() * slopes).sum(axis=-1))


def test_delta_errors_equal_numerical_ones(macro):
    res = ee.VAR(macro, lags=2, trend="ct").fit(cov_type="HC1")
    order = ["inv", "gdp", "con"]
    for errors, function in [
        (res.irf(4).stderr(generalized=True), lambda r: r.irf(4).generalized),
        (res.irf(4, None, order).stderr(True), lambda r: r.irf(4, None, order).orth_irfs),
        (res.irf(4).lr_effect_stderr(True), lambda r: r.irf(4).orth_lr_effects),
        (res.fevd(4).stderr(), lambda r: r.fevd(4).decomp),
    ]:
        assert_allclose(errors, numerical_errors(res, function), rtol=1e-5, atol=1e-10)
    plain, wide = (res.forecast_interval(steps=4, parameter_uncertainty=p) for p in (False, True))
    added = ((wide[2] - wide[0]) ** 2 - (plain[2] - plain[0]) ** 2) / 1.959963984540054**2
    expected = numerical_errors(res, lambda r: r.forecast(steps=4).to_numpy())
    assert_allclose(np.sqrt(added), expected, rtol=1e-5)
    assert "uncertainty not included" in str(plain)
    assert "uncertainty included" in str(wide)


def test_a_generalised_response_is_that_of_the_series_ordered_first(macro):
    res = ee.VAR(macro, lags=2).fit()
    first = res.irf(4, var_order=[2, 0, 1]).orth_irfs
    assert_allclose(res.irf(4).generalized[:, :, 2], first[:, :, 2])


@pytest.mark.parametrize(
    "constraints",
    [
        None,
        "gdp:L1.inv = 0, con:L2.gdp = inv:L2.gdp",
        "cov:inv:con = 0",
        "gdp:L1.con * con:L1.con = 0.2",
    ],
)
@pytest.mark.parametrize("integrated", [False, True])
def test_batched_replicates_equal_ordinary_fits(macro, levels, rate, constraints, integrated):
    data = levels[1:] if integrated else macro
    res = ee.VAR(data, rate, lags=2, trend="ctt").fit(constraints=constraints)
    found = replicates.replicate(res, "bootstrap", 3, np.random.default_rng(5), False)
    centred = (res.resid - res.resid.mean()).to_numpy()
    change = np.linalg.cholesky(res.sigma_u) @ np.linalg.inv(
        np.linalg.cholesky(centred.T @ centred / 200)
    )
    for params, uniform in zip(found, np.random.default_rng(5).random((3, 200)), strict=True):
        path, errors = data.to_numpy().copy(), centred[(uniform * 200).astype(int)] @ change.T
        for t in range(2, 202):
            terms = np.r_[1, t + 1, (t + 1) ** 2, rate.iloc[t], path[t - 1], path[t - 2]]
            path[t] = terms @ res.Pi.to_numpy() + errors[t - 2]
        frame = pd.DataFrame(path, data.index, data.columns)
        again = ee.VAR(frame, rate, lags=2, trend="ctt").fit(constraints=constraints)
        assert_allclose((params - again.params) / again.bse.where(again.bse > 0, 1), 0, atol=1e-4)


@pytest.mark.parametrize("method", ["bootstrap", "wild", "kilian", "gaussian"])
def test_bands_do_not_depend_on_batches(macro, method, monkeypatch):
    irf = ee.VAR(macro, lags=2).fit().irf(3)
    whole = irf.bands(method=method, reps=30, rng=3)
    monkeypatch.setattr(replicates, "BATCH_CELLS", 13_000)
    assert_allclose(irf.bands(method=method, reps=30, rng=3), whole, rtol=1e-9)
    assert not np.allclose(irf.bands(method=method, reps=30, rng=4), whole)


@pytest.mark.parametrize("method", ["bootstrap", "wild", "kilian", "gaussian"])
def test_bands_agree_with_the_delta_method_in_a_large_sample(macro, method):
    res = ee.VAR(ee.VAR(macro, lags=1).fit().simulate_var(1500), lags=1).fit()
    found, expected = (np.array(res.irf(1).bands(method=m)) for m in (method, "delta"))
    assert (np.abs(found - expected) <= 0.15 * (expected[1] - expected[0])).all()


def test_wild_bands_follow_heteroskedasticity():
    noise, series = np.random.default_rng(1).normal(size=1500), np.zeros(1500)
    for t in range(1, 1500):
        series[t] = noise[t] * np.sqrt(1 + 0.45 * min(series[t - 1] ** 2, 9))
    res = ee.VAR(series, lags=1).fit()
    wild = np.ptp(res.irf(1).bands(False, "wild"), axis=0)[1]
    assert_allclose(wild, 3.92 * res.with_cov("HC0").irf(1).stderr()[1], rtol=0.1)
    assert wild > 1.2 * 3.92 * res.irf(1).stderr()[1]


def test_kilians_correction_removes_the_known_bias():
    series = np.zeros(80)
    for t, error in enumerate(np.random.default_rng(2).normal(size=79)):
        series[t + 1] = 0.7 * series[t] + error
    res = ee.VAR(series).fit()
    slope = res.coefs.item()
    plain, corrected = (
        replicates.replicate(res, method, 4000, np.random.default_rng(0), False)[:, 1].mean()
        for method in ("bootstrap", "kilian")
    )
    bias = (1 + 3 * slope) / 79
    assert_allclose([plain - slope, corrected - slope], [-bias, bias], atol=0.008)


def test_unstable_and_failed_replicates_are_counted(levels, macro, monkeypatch):
    coefs = np.random.default_rng(0).normal(size=(300, 2, 3, 3)) * 0.35
    exact = np.abs(np.linalg.eigvals(algebra.companion(coefs))).max(axis=1) < 1
    assert 50 < exact.sum() < 250
    assert (algebra.are_stable(coefs, np.ones(3)) == exact).all()
    walk = np.random.default_rng(3).normal(0.3, size=(60, 2)).cumsum(axis=0)
    with held_warnings():
        assert ee.VAR(walk, trend="n").fit().irf(2).bands(reps=200).unstable > 0
    roots = replicates._roots
    monkeypatch.setattr(
        replicates,
        "_roots",
        lambda *given: np.where(np.arange(20)[:, None, None] < 3, np.nan, roots(*given)),
    )
    with pytest.warns(ee.InferenceWarning, match="3 of 20"):
        assert ee.VAR(macro).fit().fevd(2).bands(reps=20).failed == 3


def test_simulation_has_the_moments_of_the_process(macro):
    res = ee.VAR(macro, lags=2).fit()
    ends = res.simulate_var(40, nsimulations=20_000)[:, -1]
    assert_allclose(np.cov(ends.T), res.acf(0)[0], rtol=0.05)
    assert_allclose(ends.mean(axis=0), res.mean(), atol=1e-3)
    assert res.simulate_var().shape == (1000, 3)
    trending = ee.VAR(macro, lags=2, trend="ctt").fit()
    paths = trending.simulate_var(12, nsimulations=20_000)
    expected = trending.forecast(macro[:2], 10).to_numpy()
    assert_allclose(paths[:, 2:].mean(axis=0), expected, atol=1.2e-3)


def test_the_published_svar(macro):
    var = ee.VAR(macro, lags=3).fit()
    res = ee.SVAR(var, A=LOWER, B=DIAGONAL).fit()
    assert_allclose(res.params[:3], [-0.50680225, -5.5360565, 3.0411769], rtol=1e-7)
    assert_allclose(res.bse[:3], [0.04791445, 0.24220267, 0.28669329], rtol=1e-6)
    assert_allclose(res.B.diagonal(), [0.00757567, 0.00512052, 0.02070895], atol=1e-8)
    assert_allclose(res.llf, var.llf)
    assert_allclose(res.irf(4).orth_irfs, var.irf(4).orth_irfs, atol=1e-10)
    assert_allclose(res.irf(4).stderr(True), var.irf(4).stderr(True), atol=1e-10)
    assert_allclose(res.irf(4).bands(reps=30), var.irf(4).bands(reps=30), atol=1e-9)
    assert_allclose(res.fevd(4).decomp, var.fevd(4).decomp, atol=1e-7)
    with pytest.raises(ee.SpecificationError, match="exactly identified"):
        res.test_overid()


@pytest.mark.parametrize("units", [[1, 1, 1], [1e6, 1, 1e-6]])
def test_the_over_identification_test(macro, units):
    var = ee.VAR(macro * units, lags=3).fit()
    res = ee.SVAR(var, A=OVER, B=DIAGONAL).fit()
    (_, one, two), (*_, three), _ = var.resid_corr
    partial = (three - one * two) / np.sqrt((1 - one**2) * (1 - two**2))
    assert_allclose(res.test_overid().statistic, -199 * np.log(1 - partial**2))
    held = ee.SVAR(var, A=LOWER, B=DIAGONAL).fit(constraints="A:inv:con = 0")
    assert_allclose(held.test_overid().statistic, res.test_overid().statistic)
    assert_allclose(held.fevd(2).bands(reps=5), res.fevd(2).bands(reps=5), atol=1e-5)
    assert_allclose(held.fevd(2).stderr(), res.fevd(2).stderr(), atol=1e-7)


def test_models_with_one_matrix_and_signs(macro):
    var = ee.VAR(macro, lags=2).fit()
    lower, factor = np.tril(np.full((3, 3), FREE)), np.linalg.cholesky(var.sigma_u)
    for pattern in ({"A": lower}, {"B": lower}):
        model = ee.SVAR(var, **pattern)
        assert_allclose(model.fit().impact, factor, atol=1e-10)
        assert_allclose(model.fit(start_params=-model.fit().params).impact, factor, atol=1e-10)


def test_a_cyclic_structure_fits_and_warns_of_its_second_solution(west):
    var = ee.VAR(west, lags=2).fit()
    with pytest.warns(ee.InferenceWarning, match="only locally"):
        res = ee.SVAR(var, A=[[1, FREE, 0], [0, 1, FREE], [FREE, 0, 1]], B=DIAGONAL).fit()
    assert_allclose(res.impact @ res.impact.T, var.sigma_u, rtol=1e-6)


def test_a_structure_that_cannot_reach_the_covariance_is_refused(macro):
    model = ee.SVAR(ee.VAR(macro).fit(2), A=[[1, FREE, 0], [0, 1, FREE], [FREE, 0, 1]], B=DIAGONAL)
    with pytest.raises(ee.IdentificationError, match="fails at the maximum"):
        model.fit()


def test_long_run_restrictions(macro):
    var = ee.VAR(macro, lags=2).fit()

    def effects(fit):
        total = np.linalg.inv(np.eye(3) - fit.coefs.sum(axis=0))
        return np.linalg.cholesky(total @ fit.sigma_u.to_numpy() @ total.T)

    def responses(fit):
        return fit.ma_rep(3) @ (np.eye(3) - fit.coefs.sum(axis=0)) @ effects(fit)

    res = ee.SVAR(var, long_run=True).fit()
    assert_allclose(res.long_run, effects(var), atol=1e-10)
    assert_allclose(res.irf(3).orth_irfs, responses(var), atol=1e-10)
    assert_allclose(res.bse, numerical_errors(var, effects)[np.tril_indices(3)], rtol=1e-5)
    assert_allclose(res.irf(3).stderr(True), numerical_errors(var, responses), rtol=1e-5)
    with pytest.raises(ee.SpecificationError, match="wald_test"):
        res.lr_test("long_run:inv:con = 0")


def test_the_long_run_test_has_its_size(macro):
    var = ee.VAR(macro, lags=1).fit()
    impact = ee.SVAR(var, long_run=SPARSE).fit().B
    statistics = []
    for seed in range(100):
        errors = impact @ np.random.default_rng(seed).normal(size=(400, 3, 1))
        path = algebra.recursion(var.coefs, np.zeros((1, 3)), errors)[:, :, 0]
        statistics.append(
            ee.SVAR(ee.VAR(path).fit(), long_run=SPARSE).fit().test_overid().statistic
        )
    assert 0.65 < np.mean(statistics) < 1.35


def test_unidentified_structures_are_refused(macro):
    var = ee.VAR(macro).fit()
    with pytest.raises(ee.IdentificationError, match=r"9 free entries.*at most 6"):
        ee.SVAR(var, B=np.full((3, 3), FREE))
    with pytest.raises(ee.IdentificationError, match=r"A:gdp:con.*rank condition"):
        ee.SVAR(var, A=[[1, FREE, 0], [FREE, 1, 0], [0, 0, 1]], B=DIAGONAL)
    with pytest.raises(ee.IdentificationError, match="singular"):
        ee.SVAR(var, B=np.diag([FREE, FREE, 0]))
    with pytest.raises(ee.SpecificationError, match="3 by 3"):
        ee.SVAR(var, B=np.eye(2))
    with pytest.raises(ee.SpecificationError, match="fitted VAR"):
        ee.SVAR(macro, B=DIAGONAL)


def test_plots_show_the_values(macro):
    res = ee.VAR(macro, lags=2).fit()
    panels = res.irf(5).plot(True, impulse="con")
    assert (panels.shape, panels[2, 0].get_title()) == ((3, 1), "con → inv")
    assert_allclose(panels[2, 0].lines[-1].get_ydata(), res.irf(5).orth_irfs[:, 2, 1])
    heights = [bar.get_height() for bar in res.fevd(4).plot()[1, 0].patches]
    assert_allclose(heights, res.fevd(4).decomp[1].T.ravel())
    panels = res.plot_forecast(3)
    assert_allclose(panels[0, 0].lines[-1].get_ydata()[1:], res.forecast(steps=3)["gdp"])
    assert "not included" in panels[0, 0].figure.get_suptitle()
    plt.close("all")


def test_a_resampled_svar_has_resampled_lags(west):
    res = ee.VAR(west[["inc", "con"]], lags=1).fit()
    svar = ee.SVAR(res, B=[[np.nan, 0], [np.nan, np.nan]]).fit()
    own, reduced = (
        fit.bootstrap(8, statistic=lambda r: r.irf(2).irfs[2]).replicates for fit in (svar, res)
    )
    assert_allclose(own, reduced)
