"""The less common names that a statsmodels script uses."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import econest as ee


@pytest.mark.parametrize("trend", ["c", "ct"])
def test_parts_equal_statsmodels(macro, rate, trend):
    ours, theirs = (kind(macro, rate).fit(2, trend=trend) for kind in (ee.VAR, VAR))
    blocks = [f"{a}_{b}" for a in ("stderr", "tvalues", "pvalues") for b in ("dt", "endog_lagged")]
    for name in [*blocks, "exog", "k_trend", "k_exog", "k_exog_user"]:
        assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-7, err_msg=name)
    assert ours.exog_names == theirs.exog_names
    assert ours.dates.equals(theirs.dates)
    assert ours.get_eq_index("con") == theirs.get_eq_index("con")
    assert_allclose(ours.cov_ybar(), theirs.cov_ybar())
    assert_allclose(ours.intercept_longrun(), theirs.intercept_longrun())
    ours, theirs = ours.irf(3), theirs.irf(3)
    assert_allclose(ours.P, theirs.P)
    assert_allclose(ours.lr_effect_cov(), theirs.lr_effect_cov(), 1e-6)
    for orth in (False, True):
        assert_allclose(ours.cov(orth), theirs.cov(orth), 1e-6, 1e-18)
        assert_allclose(ours.cum_effect_cov(orth), theirs.cum_effect_cov(orth), 1e-6, 1e-18)


def test_plots_and_bands_take_statsmodels_options(west, capsys):
    res = ee.VAR(west).fit(maxlags=2, ic="aic", verbose=True)
    assert "AIC chooses" in capsys.readouterr().out
    irf = res.irf(3)
    assert_allclose(irf.errband_mc(repl=9), res.irf_errband_mc(repl=9, steps=3))
    upper = irf.cum_errband_mc(True, repl=9).upper[:, 0, 0]
    options = {"impulse": 0, "response": 0, "figsize": (4, 3)}
    panel = irf.plot_cum_effects(True, stderr_type="mc", repl=9, **options)[0, 0]
    assert panel.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(upper.max())
    assert tuple(panel.figure.get_size_inches()) == (4, 3)
    assert len(res.fevd(5).plot(2)[0, 0].patches) == 2 * 3
    assert_allclose(res.plotsim(9)[1, 0].lines[0].get_ydata(), res.simulate_var(9)[:, 1])
    plt.close("all")


def test_odd_options(west):
    res = ee.VAR(west).fit()
    assert np.isfinite(res.irf(1).bands(reps=9, alpha=1e-20)).all()
    assert ee.SVAR(res, long_run=np.True_).long_run
    for mistake in (
        lambda: res.irf(var_decomp=np.full((3, 3), np.nan)),
        lambda: res.irf(1).bands(cumulative="no"),
        lambda: res.irf(1).plot(method="wild", stderr_type="mc"),
        lambda: res.irf(1).plot_cum_effects(subplot_params={}),
        lambda: res.simulate_var(seed=1),
    ):
        with pytest.raises(ee.SpecificationError):
            mistake()
