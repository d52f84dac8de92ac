import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import econest as ee

WAGE = "lw ~ expr + tenure + [s + iq ~ med + kww + age + mrt]"
SIMPLE = "y ~ w + [x ~ z1 + z2 + z3]"
EXCLUDED = "z1 = 0, z2 = 0, z3 = 0"


def fit(formula, data, **options):
    return ee.LinearGMM.from_formula(formula, data, **options).fit()


def partialled(men, columns):
    return np.column_stack(
        [ee.OLS.from_formula(f"{c} ~ expr + tenure", men).fit().resid for c in columns]
    )


@pytest.mark.parametrize(
    ("ours", "theirs"), [("nonrobust", "nonrobust"), ("HC0", "HC1"), ("cluster", "cluster")]
)
def test_first_stage_f_is_that_of_the_regression(simulate, ours, theirs):
    df, options = simulate(), {"groups": "firm"} if ours == "cluster" else {}
    stage = fit(SIMPLE, df).with_cov(ours, **options).first_stage()
    ols = ee.OLS.from_formula("x ~ w + z1 + z2 + z3", df).fit().with_cov(theirs, **options)
    row, expected = stage.table.loc["x"], ols.f_test(EXCLUDED)
    assert_allclose([row["F"], row["conditional F"], stage.rank_f], expected.statistic)
    assert row["P>F"] == pytest.approx(expected.pvalue, rel=1e-8, abs=0)


def test_partial_and_shea_r2_match_linearmodels(men):
    iv = pytest.importorskip("linearmodels.iv")
    other = iv.IV2SLS.from_formula(WAGE.replace("~", "~ 1 +", 1), men).fit().first_stage
    expected = other.diagnostics.loc[["s", "iq"], ["partial.rsquared", "shea.rsquared"]]
    assert_allclose(fit(WAGE, men).first_stage().table.iloc[:, :2], expected.astype(float))


def test_rank_tests_follow_their_formulas(men):
    x, z = partialled(men, ["s", "iq"]), partialled(men, ["med", "kww", "age", "mrt"])
    slopes = np.linalg.lstsq(z, x, rcond=None)[0]
    v, n = x - z @ slopes, len(x)
    least = linalg.eigvalsh(x.T @ z @ slopes, v.T @ v / n)[0]
    res = fit(WAGE, men)
    classical = res.with_cov("nonrobust").first_stage().rank_test
    assert (classical.statistic, classical.df) == (pytest.approx(least), 3)
    left, right = (np.linalg.cholesky(m.T @ m) for m in (z, v))
    u, _, vt = np.linalg.svd(left.T @ slopes @ np.linalg.inv(right).T)
    picked, mix = z @ np.linalg.inv(left).T @ u[:, 1:], np.linalg.inv(right).T @ vt[1]
    total, rows = picked.T @ x @ mix, picked * (v @ mix)[:, None]
    robust = total @ np.linalg.solve(rows.T @ rows, total)
    assert res.first_stage().rank_test.statistic == pytest.approx(robust)


def test_the_joint_test_sees_what_single_fs_miss(simulate):
    df = simulate()
    df["twin"] = df["x"] + np.random.default_rng(1).normal(size=len(df))
    res = fit("y ~ w + [x + twin ~ z1 + z2 + z3]", df)
    stage = res.first_stage()
    assert stage.table["F"].min() > 30 and stage.table["conditional F"].max() < 5 and stage.weak
    assert "instruments are weak" in " ".join(res.summary().notes)
    assert "weak" not in " ".join(fit(SIMPLE, df).summary().notes)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_anderson_rubin_is_the_test_in_the_reduced_form(simulate, cov_type):
    df = simulate()
    res = fit(SIMPLE, df).with_cov(cov_type)
    for left, null, extra in (("", "", ""), (" - w", ", w = 1", ", w = 0")):
        ols = ee.OLS.from_formula(f"I(y - 0.9 * x{left}) ~ w + z1 + z2 + z3", df).fit(
            cov_type=cov_type
        )
        expected = (ols.f_test if cov_type == "nonrobust" else ols.wald_test)(EXCLUDED + extra)
        test = res.robust_test("x = 0.9" + null)
        assert test.distribution == expected.distribution
        assert test.statistic == pytest.approx(expected.statistic)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("method", ["anderson-rubin", "stock-wright"])
def test_a_subset_test_is_the_least_over_the_rest(men, cov_type, method):
    res = fit(WAGE, men).with_cov(cov_type)
    test = res.robust_test("s = 0.2", method=method)

    def joint(value):
        both = res.robust_test({"s": 0.2, "iq": value}, method=method)
        return both.statistic * (both.df if both.df_denom else 1)

    least = optimize.minimize_scalar(joint, bounds=(-0.05, 0.05), options={"xatol": 1e-7}).fun
    assert test.df == 3
    assert test.statistic * (3 if test.df_denom else 1) == pytest.approx(least, rel=1e-6)


def test_stock_wright_is_the_updated_objective(simulate):
    df = simulate()
    res = fit(SIMPLE, df)
    g = res.model.instruments * (df["y"] - 1 - df["w"] - df["x"]).to_numpy()[:, None]
    test = res.robust_test("Intercept = 1, w = 1, x = 1", method="stock-wright")
    assert test.statistic == pytest.approx(g.sum(0) @ np.linalg.solve(g.T @ g, g.sum(0)))
    assert test.df == 5
    curved = res.robust_test("x**3 = 1")
    assert curved.statistic == pytest.approx(
        res.robust_test("x = 1", method="stock-wright").statistic
    )


def test_sets_take_every_shape_and_end_where_the_test_rejects(simulate):
    shapes = set()
    for seed, strength in [(0, 0.5), *((seed, 0.06) for seed in range(8)), (0, 0.0)]:
        res = fit(SIMPLE, simulate(200, strength, seed))
        found = res.robust_conf_set("x")
        shapes.add((len(found.intervals), found.bounded))
        for end in (end for end in np.ravel(found.intervals) if np.isfinite(end)):
            assert res.robust_test({"x": end}).pvalue == pytest.approx(0.05, rel=1e-6)
        for value in (-1e4, -3, 0, 1, 2, 30):
            assert (value in found) == (res.robust_test({"x": value}).pvalue >= 0.05)
    assert {(1, True), (1, False), (2, False)} <= shapes
    invalid = simulate().eval("y = y + 2 * z1")
    assert fit(SIMPLE, invalid).robust_conf_set("x").empty


def test_a_set_narrower_than_the_grid_is_found(simulate):
    res = fit(SIMPLE, simulate())
    peak = -optimize.minimize_scalar(lambda v: -res.robust_test({"x": v}).pvalue, (0.9, 1)).fun
    ((low, high),) = res.robust_conf_set("x", peak * 0.9999).intervals
    assert 0 < high - low < 0.05 * res.bse["x"]


def test_anderson_rubin_keeps_its_size_where_wald_does_not():
    rng, rejections = np.random.default_rng(0), np.zeros(2)
    for _ in range(200):
        z, (u, v) = ee.add_constant(rng.normal(size=(200, 5))), rng.normal(size=(2, 200))
        x = ee.add_constant(0.03 * z[:, 1] + v)
        res = ee.LinearGMM(0.95 * v + 0.3 * u, x, z, weight_type="unadjusted").fit()
        rejections += [test("x1 = 0").pvalue < 0.05 for test in (res.robust_test, res.wald_test)]
    assert 3 <= rejections[0] <= 19 and rejections[1] > 80


def test_a_nonlinear_set_inverts_stock_wright(workers):
    options = {"instruments": "motheduc + huseduc", "start": {"a": 0, "b": 0}}
    res = ee.NonlinearIV("lwage ~ a + b**3 * educ + b * educ", workers, **options).fit()
    found = res.robust_conf_set("b")
    assert res.params["b"] in found and found.bounded
    for end in found.intervals[0]:
        assert res.robust_test({"b": end}).pvalue == pytest.approx(0.05, rel=1e-4)
    assert found.plot().get_xlabel() == "b"
    with pytest.raises(ee.SpecificationError, match="stock-wright"):
        res.robust_test("b = 0", method="anderson-rubin")


@pytest.mark.parametrize("weight_type", ["robust", "unadjusted"])
def test_a_system_is_as_strong_as_its_weakest_equation(weight_type):
    z1, z2, z3, u, v, w = np.random.default_rng(0).normal(size=(6, 300))
    data = {"z1": z1, "z2": z2, "z3": z3, "x": 0.2 * z1 + u, "s": z2 + v, "y": u + w, "t": v - w}

    def fit(second=None):
        equations = ["y ~ a + b * x", *([f"t ~ c + {second}"] if second else [])]
        start = {name: 0 for name in "abcd" if any(name in text for text in equations)}
        options = {"instruments": "z1 + z2 + z3", "start": start, "weight_type": weight_type}
        return ee.NonlinearIV.from_formula(equations, data, **options).fit()

    alone = fit().first_stage()
    for second in ("d * s", "d * x", "d * z1"):
        joint = fit(second).first_stage()
        assert joint.rank_f == pytest.approx(alone.rank_f)
        assert joint.rank_test.pvalue == pytest.approx(alone.rank_test.pvalue)
    # An exogenous regressor in the other equation identifies b for certain.
    assert not fit("b * z1").first_stage().weak
