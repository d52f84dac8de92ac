"""What every estimator by moments gets from the base."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import econest as ee
from tests.cases.gmm import WAGE, exponential, user_model, workers


def fit(formula=WAGE, constraints=None, **options):
    return ee.LinearGMM.from_formula(formula, workers(), **options).fit(constraints=constraints)


def test_the_three_tests_agree_under_one_linear_weight():
    res, null = fit(steps="iterated"), "educ = 0.1, exper = 0"
    assert res.lr_test(null).statistic == pytest.approx(res.wald_test(null).statistic, rel=1e-7)
    lm = res.lm_test(null, information="hessian")
    assert lm.statistic == pytest.approx(res.lr_test(null).statistic)


def test_lm_and_distance_do_not_depend_on_how_a_null_is_written():
    res = exponential(workers()).fit()
    one, other = res.trinity("b / c = 5"), res.trinity("b = 5 * c")
    assert one.lm.statistic == pytest.approx(other.lm.statistic, rel=1e-6)
    assert one.lr.statistic == pytest.approx(other.lr.statistic, rel=1e-6)
    assert one.wald.statistic != pytest.approx(other.wald.statistic, rel=0.01)


def test_two_fits_are_compared_under_one_weight_or_not_at_all():
    res = fit()
    expected = res.lr_test("exper = 0").statistic
    moved = fit("lwage ~ nwifeinc + C(city) + [educ ~ exper + motheduc + fatheduc + huseduc]")
    assert res.lr_test(moved).statistic == pytest.approx(expected)
    assert fit(constraints="exper = 0").lr_test(res).statistic == pytest.approx(expected)
    with pytest.raises(ee.SpecificationError, match="one weight"):
        res.lr_test(fit(WAGE.replace(" + exper", "")))
    with pytest.raises(ee.SpecificationError, match="nested"):
        res.lr_test(ee.NormalRegression.from_formula("lwage ~ educ", workers()).fit())


def test_an_inefficient_weight_has_no_distance_test():
    res = fit(steps=1)
    with pytest.raises(ee.SpecificationError, match="inefficient weight"):
        res.lr_test("educ = 0")
    with pytest.raises(ee.SpecificationError, match="information identity"):
        res.with_cov("hessian")


def test_j_is_the_objective_and_one_spare_moment_has_its_z():
    res = fit("lwage ~ [educ ~ motheduc + huseduc]", steps="iterated")
    table, j = res.moments(), res.j_test().statistic
    assert j == pytest.approx(res.nobs * table["mean"] @ res.weight_matrix @ table["mean"])
    assert_allclose(table["z"] ** 2, j, rtol=1e-6)
    assert fit("lwage ~ [educ ~ motheduc]").moments()["z"].isna().all()


def test_sensitivity_predicts_the_effect_of_a_failed_moment():
    df, res = workers(), fit(steps=1)
    moved = ee.LinearGMM.from_formula(WAGE, df.eval("lwage = lwage + huseduc"), steps=1).fit()
    shift = res.model.instruments.T @ df["huseduc"] / len(df)
    assert_allclose(res.sensitivity() @ shift, moved.params - res.params)
    assert len(res.plot_sensitivity("educ").patches) == 7


def test_the_bootstrap_recentres_moments_that_do_not_hold():
    res = fit("lwage ~ [educ ~ motheduc + huseduc + exper]")
    assert res.j_test().statistic > 8
    found = res.bootstrap(150, statistic=lambda r: [r.j_test().statistic, r.params["educ"]])
    assert found.replicates.iloc[:, 0].mean() == pytest.approx(2, abs=0.6)
    assert found.bse.iloc[1] == pytest.approx(res.bse["educ"], rel=0.2)


def test_start_values_do_not_move_the_estimate():
    model = user_model(workers())
    assert_allclose(model.fit(start_params=[3, -1]).params, model.fit().params, rtol=1e-7)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize(
    ("kind", "options"),
    [("robust", None), ("unadjusted", None), ("cluster", {"groups": "age"}), ("HAC", None)],
)
def test_the_updated_objective_has_its_full_gradient(kind, options, center):
    options = {"weight_type": kind, "weight_kwds": options, "center": center, "weights": "age"}
    res = exponential(workers(), steps="cue", **options).fit()
    point, steps = (res.params + res.bse / 10).to_numpy(), res.bse.to_numpy() * 1e-5
    rises = [res.model.loglike(point + h) - res.model.loglike(point - h) for h in np.diag(steps)]
    assert_allclose(res.model.score(point), np.array(rises) / (2 * steps), rtol=1e-5)


def test_an_exact_fit_has_no_j():
    with pytest.warns(ee.InferenceWarning, match="rounding noise"):
        res = fit("I(2 * educ + 1) ~ [educ ~ motheduc + huseduc]", steps=1)
    assert_allclose(res.params, [1, 2])
    assert "Prob > J" not in res.summary().facts
    with pytest.raises(ee.IdentificationError, match="hold exactly"):
        res.j_test()


def test_a_covariance_takes_the_groups_or_lags_of_the_weight():
    def errors(res, cov_type, **options):
        return res.with_cov(cov_type, **options).bse.to_numpy()

    res = fit(weight_type="cluster", weight_kwds={"groups": "age"})
    assert_allclose(errors(res, "cluster"), errors(res, "cluster", groups="age"))
    assert_allclose(errors(res, "bootstrap", reps=9), res.bootstrap(9, groups="age").bse)
    res = fit(weight_type="HAC", weight_kwds={"maxlags": 12, "kernel": "parzen"})
    assert_allclose(errors(res, "HAC"), res.bse)
    assert not np.allclose(errors(res, "HAC", maxlags=2), res.bse)
    assert_allclose(errors(res, "bootstrap", reps=9), res.bootstrap(9, block_length=13).bse)


def test_a_written_constant_is_an_instrument_where_it_is_no_regressor():
    res = fit("lwage ~ 0 + [educ ~ 1 + fatheduc]")
    assert res.model.moment_names == ("Intercept", "fatheduc")
    assert list(res.params.index) == ["educ"]
    assert fit("lwage ~ [educ ~ 1 + fatheduc]").model.moment_names == res.model.moment_names
