import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR as Theirs

import econest as ee
from econest.errors import held_warnings


def close(found, expected, rtol=1e-7):
    assert np.shape(found) == np.shape(expected)
    assert_allclose(
        found, expected, rtol=rtol, atol=1e-11 * np.abs(np.asarray(expected)).max(initial=0)
    )


def test_statas_figures(west):
    res = ee.VAR(west, lags=2).fit()
    assert (res.nobs, round(res.llf, 3)) == (73, 606.307)
    assert_allclose(
        res.Pi["inv"][:5], [-0.0167221, -0.3196318, 0.1459851, 0.9612288, -0.1605508], atol=1e-7
    )
    assert_allclose(
        res.Pi_se["inv"][:5], [0.0172264, 0.1254564, 0.5456664, 0.6643086, 0.1249066], atol=1e-7
    )
    order = ee.VAR(west).select_order(4)
    llf = [564.784, 576.409, 588.859, 591.237, 598.457]
    assert_allclose(order.summary_frame()["llf"], llf, atol=5e-4)
    assert order.selected_orders == {"aic": 2, "bic": 0, "hqic": 0, "fpe": 2}


@pytest.mark.parametrize("with_exog", [False, True])
@pytest.mark.parametrize("trend", ["n", "c", "ct", "ctt"])
def test_every_shared_quantity_equals_statsmodels(macro, rate, trend, with_exog):
    exog, future = (rate, np.ones((5, 1))) if with_exog else (None, None)
    ours, theirs = ee.VAR(macro, exog).fit(3, trend=trend), Theirs(macro, exog).fit(3, trend=trend)
    assert list(ours.Pi.index) == list(theirs.params.index)
    close(ours.Pi, theirs.params)
    close(ours.Pi_se, theirs.stderr)
    names = "coefs coefs_exog intercept sigma_u sigma_u_mle resid fittedvalues resid_corr k_ar llf"
    names += " aic bic hqic fpe nobs n_totobs df_model df_resid stderr endog_lagged detomega"
    for name in names.split():
        close(getattr(ours, name), getattr(theirs, name))
    close(np.sort_complex(ours.roots), np.sort_complex(theirs.roots))
    close(np.abs(ours.roots), np.abs(theirs.roots))
    for name in [
        "ma_rep",
        "orth_ma_rep",
        "mse",
        "acf",
        "acorr",
        "resid_acov",
        "resid_acorr",
        "sample_acorr",
    ]:
        close(getattr(ours, name)(4), getattr(theirs, name)(4))
    for name in ("Gamma", "Pi"):
        close(ours.to_vecm()[name], theirs.to_vecm()[name])
    last = macro.to_numpy()[-3:]
    close(ours.forecast(last, 5, future), theirs.forecast(last, 5, future))
    close(*(fit.forecast_interval(last, 5, 0.1, future)[:] for fit in (ours, theirs)))
    one, other = ours.irf(6), theirs.irf(6)
    for name in [
        "irfs",
        "orth_irfs",
        "cum_effects",
        "orth_cum_effects",
        "lr_effects",
        "orth_lr_effects",
    ]:
        close(getattr(one, name), getattr(other, name))
    for orth in (False, True):
        close(one.stderr(orth), other.stderr(orth))
        close(one.cum_effect_stderr(orth), other.cum_effect_stderr(orth))
    close(one.lr_effect_stderr(), other.lr_effect_stderr())
    close(ours.fevd(6).decomp, theirs.fevd(6).decomp)
    for name, arguments in [
        ("test_causality", ("gdp", ["con", "inv"])),
        ("test_causality", ([0, 2], 1, "wald")),
        ("test_inst_causality", ("con",)),
        ("test_whiteness", (8,)),
        ("test_whiteness", (8, 0.1, True)),
        ("test_normality", ()),
    ]:
        found, expected = (getattr(fit, name)(*arguments) for fit in (ours, theirs))
        assert (found.df, found.conclusion) == (expected.df, expected.conclusion)
        close(found.test_statistic, expected.test_statistic)
        close(found.crit_value, expected.crit_value)
        close(found.pvalue, expected.pvalue, 1e-5)
    found, expected = (kind(macro, exog).select_order(6, trend) for kind in (ee.VAR, Theirs))
    assert found.selected_orders == expected.selected_orders
    for name, values in found.ics.items():
        close(values, expected.ics[name])


@pytest.mark.filterwarnings("ignore:forecast cov takes")
def test_lutkepohls_forecast_covariance(macro):
    ours, theirs = ee.VAR(macro).fit(2), Theirs(macro).fit(2)
    close(ours.forecast_cov(4, "auto"), theirs.forecast_cov(4, "auto"))
    close(ours.mean(), theirs.mean())


def test_chosen_lags_are_in_the_specification(west):
    model = ee.VAR(west)
    fits = [model.fit(2), model.fit(maxlags=4, ic="aic"), model.fit(4, ic="fpe")]
    for res in [*fits, ee.VAR(west, lags="aic", maxlags=4).fit()]:
        arguments = res.model.specification.arguments
        assert arguments["lags"] == 2
        close(ee.VAR(**arguments).fit().params, res.params)
    assert model.k_ar == 1
    none = model.fit(maxlags=4, ic="bic")
    close(none.forecast(steps=2).iloc[1], west.mean())
    assert not none.irf(2).bands(reps=20)[1][1:].any()
    assert "VAR(0)" in str(none)


def iterated_sur(y, x, free):
    """Return GLS coefficients and their covariance, iterated on the residual covariance."""
    stacked, omega = np.kron(np.eye(y.shape[1]), x)[:, free], np.eye(y.shape[1])
    for _ in range(100):
        weighted = stacked.T @ np.kron(np.linalg.inv(omega), np.eye(len(y)))
        beta = np.linalg.solve(weighted @ stacked, weighted @ y.T.ravel())
        residuals = y - (stacked @ beta).reshape(y.T.shape).T
        omega = residuals.T @ residuals / len(y)
    return beta, np.linalg.inv(weighted @ stacked), omega


def test_a_restricted_fit_is_iterated_sur(west):
    model, zeros = ee.VAR(west, lags=2), ["inv:L1.inc", "inv:L2.inc", "con:L1.inv"]
    res = model.fit(constraints=dict.fromkeys(zeros, 0))
    free = ~np.isin(model.param_names[:21], zeros)
    beta, covariance, omega = iterated_sur(model.rows["endog"], model.rows["exog"], free)
    close(res.params[:21][free], beta)
    close(res.sigma_u_mle, omega)
    close(res.with_cov("expected").bse[:21][free], np.sqrt(covariance.diagonal()))
    close(res.bse[:21][free], np.sqrt(covariance.diagonal() * 73 / (73 - 6)))
    assert res.test_whiteness(5).df == 45 - 15
    assert res.test_causality("inv").df_num == 2
    assert res.test_lags(1).df == 8
    with pytest.raises(ee.SpecificationError, match="nothing to test"):
        res.test_causality("inv", "inc")


def test_constraints_on_the_covariance(west):
    model = ee.VAR(west, lags=2)
    free, res = model.fit(), model.fit(constraints="cov:inc:inv = 0, cov:con:inv = 0")
    close(res.Pi, free.Pi)
    omega = free.sigma_u_mle.to_numpy()
    ratio = omega[0, 0] * np.linalg.det(omega[1:, 1:]) / np.linalg.det(omega)
    close(free.lr_test(res).statistic, 73 * np.log(ratio))


@pytest.mark.parametrize("method", ["bfgs", "newton", "scoring", "bhhh", "lbfgs"])
def test_optimizers_reach_the_closed_form_from_poor_starts(west, method):
    model = ee.VAR(west, lags=2)
    exact, res = model.fit(), model.fit(method=method, start_params=[0] * 21 + [1, 0, 0, 1, 0, 1])
    assert res.converged
    assert_allclose((res.params - exact.params) / exact.bse, 0, atol=1e-5)


def test_the_three_tests_have_their_closed_forms(west):
    res = ee.VAR(west, lags=2).fit(cov_type="expected")
    small = ee.VAR(west[2:], lags=1).fit()
    ratio = np.linalg.eigvals(np.linalg.solve(res.sigma_u_mle, small.sigma_u_mle)).real
    tests = res.trinity([f"{name} = 0" for name in res.params.index if ":L2." in name])
    close(tests.wald.statistic, 73 * (ratio - 1).sum())
    close(tests.lm.statistic, 73 * (1 - 1 / ratio).sum())
    for test in (tests.lr, res.test_lags(1), res.test_lags(small), res.lr_test(small)):
        close(test.statistic, 73 * np.log(ratio).sum())
        assert test.df == 9
    close(res.test_lags(1, sims=True).statistic, 66 * np.log(ratio).sum())


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3", "HAC", "cluster"])
def test_robust_errors_are_those_of_each_equation(levels, cov_type):
    options = {"HAC": {"maxlags": 3}, "cluster": {"groups": np.arange(199) // 2}}.get(cov_type)
    with held_warnings():
        res = ee.VAR(levels, lags=4, trend="ct").fit(cov_type=cov_type, cov_kwds=options)
    single = ee.OLS(res.endog[4:, 1], res.endog_lagged).fit(cov_type=cov_type, cov_kwds=options)
    close(res.Pi_se["con"], single.bse, 1e-6)


def test_the_kronecker_covariance_is_the_general_one(levels):
    res = ee.VAR(levels, lags=3, trend="ctt").fit()
    general = res._request.estimate(res._checked).matrix
    units = np.outer(res.bse, res.bse)
    assert_allclose(res.cov_params() / units, general / units, atol=1e-8)


def test_the_row_bootstrap_refits_in_batches(west):
    res = ee.VAR(west, lags=1).fit()
    batched = res.bootstrap(5).replicates
    again = res.bootstrap(5, statistic=lambda fit: fit.model.closed_form()).replicates
    close(batched, again)


@settings(max_examples=6)
@given(st.lists(st.sampled_from([1e-6, 1.0, 1e6]), min_size=3, max_size=3))
def test_units_change_no_statistic(units):
    frame = np.log(ee.datasets.load("macrodata")[["realgdp", "realcons", "realinv"]])

    def statistics(data):
        model = ee.VAR(data, lags=2, trend="ctt")
        res, held = model.fit(), model.fit(constraints="realgdp:L2.realinv = 0")
        tests = [res.test_causality(0), res.test_inst_causality(1), res.test_whiteness()]
        tests += [res.test_normality(), res.test_lags(1), held.lm_test(), held.test_lags(1)]
        with held_warnings():
            bands = [fit.fevd(3).bands(reps=10)[0] for fit in (res, held)]
        parts = [res.tvalues, held.tvalues, res.with_cov("HC3").tvalues, np.abs(res.roots), *bands]
        parts += [[test.statistic for test in tests], res.fevd(3).stderr()]
        return np.concatenate([np.ravel(part) for part in parts])

    assert_allclose(statistics(frame * units), statistics(frame), rtol=1e-5, atol=1e-7)


def test_a_large_var_never_forms_the_full_covariance():
    data = 100 + np.random.default_rng(0).normal(size=(600, 20))
    tracemalloc.start()
    res = ee.VAR(data, lags=12).fit()
    found = [res.bse, res.Pi_se, res.irf(12).orth_irfs, res.fevd(5).decomp]
    assert res.test_causality(0, 1).df_num == 12
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(res.params) ** 2 / 5
    assert "Equation y20" in str(res.summary())
    assert all(np.isfinite(np.asarray(part)).all() for part in [*found, res.irf(1).stderr(True)])
    assert "inner" not in vars(res._covariance)


def test_a_large_var_gives_other_covariances_on_request():
    data = 1e4 + np.random.default_rng(0).normal(size=(300, 6))
    res = ee.VAR(data, lags=11).fit()
    close(res.with_cov("hessian").Pi_se, res.Pi_se * np.sqrt(res.df_resid / res.nobs), 1e-6)
    close(pickle.loads(pickle.dumps(res)).bse, res.bse)


def test_reordering_keeps_the_trend(macro):
    res = ee.VAR(macro, lags=2, trend="ct").fit()
    moved = res.reorder(["inv", "gdp", "con"])
    close(moved.Pi.loc[res.Pi.index, res.names], res.Pi)
    back = moved.irf(3).orth_irfs[:, [1, 2, 0]][:, :, [1, 2, 0]]
    close(res.irf(3, var_order=["inv", "gdp", "con"]).orth_irfs, back)


def test_instantaneous_causality_between_blocks(macro, rate):
    res = ee.VAR(macro.join(rate.diff()), lags=2).fit()
    omega = res.sigma_u_mle.to_numpy()
    cross = omega[:2, 2:]
    variance = np.einsum("ik,jl->ijkl", omega[:2, :2], omega[2:, 2:])
    variance += np.einsum("il,kj->ijkl", cross, cross)
    expected = res.nobs * cross.ravel() @ np.linalg.solve(variance.reshape(4, 4), cross.ravel())
    close(res.test_inst_causality(["gdp", "con"]).statistic, expected)


def test_lags_are_chosen_under_the_fitted_trend(levels):
    chosen = ee.VAR(levels).fit(maxlags=8, ic="aic", trend="ctt").k_ar
    criteria = [ee.VAR(levels[8 - lags :]).fit(lags, trend="ctt").aic for lags in range(9)]
    assert chosen == np.argmin(criteria)


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC3"}, {"constraints": "inv:const = 0"}])
def test_saved_fits_give_the_same_answers(west, tmp_path, options):
    res = ee.VAR(west).fit(maxlags=4, ic="aic", **options)
    ee.SVAR(res, long_run=True).fit().save(tmp_path / "fit")
    loaded = ee.load(tmp_path / "fit").var_results
    close(loaded.with_cov("HC1").bse, res.with_cov("HC1").bse)
    close(loaded.irf(2).stderr(True), res.irf(2).stderr(True))
    close(loaded.lm_test("inc:const = 0").statistic, res.lm_test("inc:const = 0").statistic)


def test_student_intervals_have_an_equations_degrees_of_freedom(west):
    res = ee.VAR(west, lags=2).fit(use_t=True)
    assert_allclose((res.conf_int()[1] - res.params) / res.bse, 1.996564, rtol=1e-6)  # t(66)


def test_lr_test_looks_at_the_values_of_unnamed_exog(macro):
    noise = np.random.default_rng(0).normal(size=(len(macro), 3))
    large = ee.VAR(macro, noise[:, :2]).fit()
    assert large.lr_test(ee.VAR(macro, noise[:, 1]).fit()).df == 3
    with pytest.warns(ee.InferenceWarning, match="could not be confirmed"):
        large.lr_test(ee.VAR(macro, noise[:, 1] + 1e-3 * noise[:, 2]).fit())
