"""Wherever statsmodels computes the same thing under the same name, the numbers agree."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as theirs
from numpy.testing import assert_allclose

import econest as ee
import econest.formula.api as ours

FORMULA = "inlf ~ nwifeinc + educ + exper + age + kidslt6 + city"
SHARED = "params bse tvalues pvalues nobs df_model df_resid llf aic bic fittedvalues"
EXTRA = {
    "probit": "llnull llr llr_pvalue prsquared resid_response resid_pearson resid_generalized",
    "logit": "llnull llr llr_pvalue prsquared resid_response resid_pearson resid_generalized",
    "ols": "rsquared rsquared_adj ssr resid scale fvalue f_pvalue ess centered_tss mse_model",
}


def both(name, formula, data, **options):
    quiet = {} if name == "ols" else {"disp": False, "tol": 1e-13}
    reference = getattr(theirs, name)(formula, data).fit(**quiet, **options)
    return getattr(ours, name)(formula, data).fit(**options), reference


@pytest.mark.parametrize("name", EXTRA)
def test_results(mroz, name):
    res, reference = both(name, FORMULA, mroz)
    for attribute in f"{SHARED} {EXTRA[name]}".split():
        assert_allclose(
            getattr(res, attribute), getattr(reference, attribute), 2e-7, err_msg=attribute
        )
    pd.testing.assert_frame_equal(res.conf_int(0.1), reference.conf_int(0.1), rtol=1e-7)
    pd.testing.assert_frame_equal(res.cov_params(), reference.cov_params(), rtol=1e-7)
    pd.testing.assert_series_equal(
        res.predict(mroz[::-9]), reference.predict(mroz[::-9]), rtol=1e-8
    )
    assert_allclose(res.avar, 753 * reference.cov_params(), rtol=1e-7)


@pytest.mark.parametrize("name", EXTRA)
def test_likelihood_and_derivatives(mroz, name):
    res, reference = both(name, FORMULA, mroz)
    point = 0.9 * res.params.to_numpy()
    for method in ["loglike", "score"] + ["loglikeobs", "score_obs", "hessian"] * (name != "ols"):
        assert_allclose(
            getattr(res.model, method)(point), getattr(reference.model, method)(point), 1e-9
        )
    assert_allclose(res.model.loglikeobs(point).sum(), reference.model.loglike(point))


@pytest.mark.parametrize("name", EXTRA)
@pytest.mark.parametrize("cov_type", ["HC0", "cluster", "two-way", "HAC"])
def test_robust_covariances(mroz, name, cov_type):
    options = {
        "cluster": {"groups": mroz.age},
        "two-way": {"groups": mroz[["age", "husage"]].to_numpy()},
        "HAC": {"maxlags": 5},
    }.get(cov_type)
    res, reference = both(
        name, FORMULA, mroz, cov_type=cov_type.replace("two-way", "cluster"), cov_kwds=options
    )
    assert_allclose(res.bse, reference.bse, rtol=1e-8)
    assert_allclose(res.pvalues, reference.pvalues, rtol=1e-6)


def test_clustered_t_has_one_less_than_the_clusters(mroz):
    res, reference = both(
        "ols", FORMULA, mroz, cov_type="cluster", cov_kwds={"groups": mroz.age}, use_t=True
    )
    assert_allclose(res.pvalues, reference.pvalues, rtol=1e-8)
    assert_allclose(res.f_pvalue, reference.f_test(np.eye(7)[1:]).pvalue, rtol=1e-7)


@pytest.mark.parametrize("name", ["probit", "logit"])
@pytest.mark.parametrize(
    "options",
    [
        *({"at": at} for at in ("overall", "mean", "median", "zero")),
        *({"method": m, "at": at} for m in ("eyex", "dyex", "eydx") for at in ("overall", "mean")),
        *(
            {"dummy": True, "count": c, "at": at}
            for c in (False, True)
            for at in ("overall", "mean")
        ),
    ],
    ids=str,
)
def test_get_margeff(mroz, name, options):
    res, reference = both(name, FORMULA, mroz)
    found, expected = res.get_margeff(**options), reference.get_margeff(**options)
    assert_allclose(found.margeff, expected.margeff, rtol=1e-7, atol=1e-14)
    assert_allclose(found.margeff_se, expected.margeff_se, rtol=1e-5)


def test_get_margeff_warns_when_a_variable_feeds_several_columns(mroz):
    res = ours.probit("inlf ~ exper + I(exper**2)", mroz).fit()
    with pytest.warns(ee.InferenceWarning, match="'exper' feed several"):
        assert list(res.get_margeff().params.index) == ["exper", "I(exper ** 2)"]


@pytest.mark.parametrize("name", EXTRA)
def test_get_prediction(mroz, name):
    res, reference = both(name, FORMULA, mroz)
    expected = reference.get_prediction(exog=mroz.head(30)).summary_frame()
    pd.testing.assert_frame_equal(
        res.get_prediction(exog=mroz.head(30)).summary_frame(), expected, rtol=1e-7
    )


def test_pred_table(mroz):
    res, reference = both("logit", FORMULA, mroz)
    assert_allclose(res.pred_table(0.4), reference.pred_table(0.4))
    assert_allclose(res.hit_rates("mean").table, reference.pred_table(mroz.inlf.mean()))


@pytest.mark.parametrize(
    "right",
    [
        "C(kidslt6 > 0) * educ + np.log(age) + C(city):exper",
        "0 + C(city) + educ",
        "0 + educ + age",
        "C(kidsge6 > 1, Sum) + C(np.minimum(kidsge6, 3), Treatment(2)):age",
        "bs(age, df=4) + cr(exper, df=3, constraints='center') + standardize(educ)",
        "(educ + age + exper)**2 - educ:age + Q('huswage')",
        "C(kidslt6, Poly) + C(city) / age + I(exper // 10)",
    ],
)
def test_formulas_give_patsys_columns(mroz, right):
    res, reference = both("ols", f"np.log(faminc) ~ {right}", mroz)
    pd.testing.assert_series_equal(res.params, reference.params, rtol=1e-7)
    assert_allclose(
        [res.rsquared, res.df_model, res.fvalue],
        [reference.rsquared, reference.df_model, reference.fvalue],
    )
    assert_allclose(res.predict(mroz.iloc[[5]]), reference.fittedvalues[[5]])


def test_weighted_fits(mroz):
    weights = mroz.age / 10
    wls = theirs.wls(FORMULA, mroz, weights=weights)
    res = ours.ols(FORMULA, mroz, weights=weights).fit()
    assert res.cov_type == "sandwich"
    assert_allclose(res.bse, wls.fit(cov_type="HC0").bse)
    classical, expected = res.with_cov("nonrobust"), wls.fit()
    assert_allclose(
        [*classical.bse, classical.llf, classical.rsquared],
        [*expected.bse, expected.llf, expected.rsquared],
    )

    glm = theirs.glm(FORMULA, mroz, family=sm.families.Binomial(), var_weights=weights)
    logit = ours.logit(FORMULA, mroz, weights=weights).fit()
    assert_allclose(logit.params, glm.fit(tol=1e-13).params)
    assert_allclose(logit.bse, glm.fit(tol=1e-13, cov_type="HC0").bse, rtol=1e-6)


def test_arrays(mroz):
    exog = mroz[["educ", "age"]].to_numpy()
    for prepend in (True, False):
        res = ee.Probit(mroz.inlf.to_numpy(), ee.add_constant(exog, prepend)).fit()
        reference = sm.Probit(mroz.inlf.to_numpy(), sm.add_constant(exog, prepend)).fit(disp=False)
        assert res.model.exog_names == reference.model.exog_names
        assert_allclose(res.params, reference.params)
        assert_allclose(res.ape().params, reference.get_margeff().margeff)
        assert_allclose(res.predict(reference.model.exog[:3]), reference.predict()[:3])


def test_normal_regression_is_ols_with_the_ml_variance(mroz):
    res = ee.NormalRegression.from_formula("lwage ~ educ + exper", mroz).fit()
    ols = theirs.ols("lwage ~ educ + exper", mroz).fit()
    variance = ols.ssr / 428
    assert_allclose(res.params, [*ols.params, variance])
    assert_allclose(res.bse, [*(ols.bse * np.sqrt(425 / 428)), variance * np.sqrt(2 / 428)])
    assert_allclose([res.llf, res.df_model], [ols.llf, 2])
    again = res.model.fit(start_params=[0, 0, 0, 5.0], method="bhhh")
    assert_allclose(again.params, res.params, rtol=1e-5)


def test_t_and_f_tests(mroz):
    res, reference = both("ols", FORMULA, mroz)
    null = "educ = 0.03, age + 2 * exper = 0.02"
    found, expected = res.t_test(null), reference.t_test(null)
    for name in ("effect", "sd", "tvalue", "pvalue"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-8)
    found, expected = res.f_test(null), reference.f_test(null)
    assert_allclose(
        [found.fvalue, found.pvalue, found.df_denom],
        [expected.fvalue, expected.pvalue, expected.df_denom],
    )
    small, reduced = both("ols", "inlf ~ educ + age", mroz)
    assert_allclose(res.lr_test(small).statistic, reference.compare_lr_test(reduced)[0])
    lm = 753 * sm.OLS(reduced.resid, reference.model.exog).fit().rsquared
    assert_allclose(small.lm_test(add="nwifeinc + exper + kidslt6 + city").statistic, lm)


def test_longley_has_the_certified_digits():
    data = sm.datasets.longley.load_pandas()
    res = ee.OLS(data.endog, ee.add_constant(data.exog)).fit()
    certified = [-3482258.63459582, 15.0618722713733, -0.0358191792925910, -2.02022980381683]
    errors = [890420.383607373, 84.9149257747669, 0.0334910077722432, 0.488399681651699]
    assert_allclose(res.params[:4], certified, rtol=1e-9)
    assert_allclose(res.bse[:4], errors, rtol=1e-9)


def test_summary_col_and_maketables_accept_our_results(mroz):
    from maketables import ETable
    from statsmodels.iolib.summary2 import summary_col

    fits = [ours.probit(FORMULA, mroz).fit(), ours.lpm(FORMULA, mroz).fit()]
    text = summary_col(fits, stars=True).as_text()
    assert f"{fits[0].params['educ']:.4f}***" in text
    assert f"({fits[1].bse['educ']:.4f})" in text
    table = ETable(fits).df.to_string()
    assert f"{fits[0].params['kidslt6']:.3f}" in table
    assert "753" in table
