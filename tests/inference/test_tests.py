import json
from pathlib import Path

import numpy as np
import pandas as pd  # noqa: F401 (the formulas name it)
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import econest as ee

R = json.loads((Path(__file__).parents[1] / "reference" / "sandwich.json").read_text())
FORMULA = "inlf ~ nwifeinc + educ + exper + age + kidslt6"
NULL = "age = 0, kidslt6 = 0"


@pytest.fixture
def probit(mroz):
    return ee.Probit.from_formula(FORMULA, mroz).fit()


@pytest.mark.parametrize("model", [ee.Probit, ee.Logit])
def test_lr_and_score_tests_match_r(mroz, model):
    lr, score = R[f"{model.__name__.lower()}.tests"]
    large = model.from_formula(FORMULA, mroz).fit()
    small = model.from_formula("inlf ~ nwifeinc + educ + exper", mroz).fit()
    restricted = large.model.fit(constraints=NULL)
    for test in (
        large.lr_test(NULL),
        large.lr_test(small),
        small.lr_test(large),
        large.lr_test(restricted),
    ):
        assert_allclose([test.statistic, test.df, test.pvalue], [lr, 2, stats.chi2.sf(lr, 2)], 1e-8)
    for test in (
        large.lm_test(NULL, information="expected"),
        small.lm_test(add="age + kidslt6", information="expected"),
        small.lm_test(add=mroz[["age", "kidslt6"]][::-1], information="expected"),
        restricted.lm_test(information="expected"),
    ):
        assert_allclose([test.statistic, test.df], [score, 2], rtol=1e-7)


def test_auxiliary_regression(mroz):
    small = ee.Probit.from_formula("inlf ~ nwifeinc + educ + exper", mroz).fit()
    index = small.fittedvalues
    root = np.sqrt(stats.norm.cdf(index) * stats.norm.sf(index))
    columns = sm.add_constant(mroz[["nwifeinc", "educ", "exper", "age", "kidslt6"]])
    auxiliary = sm.OLS(
        small.resid_response / root, columns.mul(stats.norm.pdf(index) / root, axis=0)
    ).fit()
    found = small.lm_test(add="age + kidslt6", information="auxiliary")
    assert found.statistic == pytest.approx(753 * auxiliary.rsquared)


def test_robust_lm_is_wooldridges(mroz):
    small = ee.OLS.from_formula("hours ~ educ", mroz).fit(cov_type="HC0")
    rest = [sm.OLS(mroz[name], small.model.exog).fit().resid for name in ("age", "unem")]
    products = np.column_stack(rest) * small.resid.to_numpy()[:, None]
    expected = 753 - sm.OLS(np.ones(753), products).fit().ssr
    assert small.lm_test(add="age + unem").statistic == pytest.approx(expected)
    large = ee.OLS.from_formula("hours ~ educ + age + unem", mroz).fit(cov_type="HC0")
    assert large.lm_test("age = unem = 0").statistic == pytest.approx(expected)


def test_rewriting_a_null_changes_wald_alone(probit):
    forms = [
        "educ = 2 * exper",
        "educ / exper = 2",
        "exper / educ = 0.5",
        "log(educ) - log(exper) = log(2)",
    ]
    first, *others = (probit.trinity(form) for form in forms)
    for other in others:
        assert other.lm.statistic == pytest.approx(first.lm.statistic, rel=1e-6)
        assert other.lr.statistic == pytest.approx(first.lr.statistic, rel=1e-8)
        assert other.wald.statistic != pytest.approx(first.wald.statistic, rel=1e-3)
    far = [probit.lr_test(form).statistic for form in ("educ / exper = -1", "educ + exper = 0")]
    assert far[0] == pytest.approx(far[1])


def test_the_three_agree_as_n_grows():
    def disagreement(size):
        random = np.random.default_rng(size)
        exog = random.normal(size=(size, 2))
        endog = exog @ [1 + 8 / np.sqrt(size), 1] > random.normal(size=size)
        found = ee.Probit(endog, exog).fit().trinity("x1 * x2 = 1").summary_frame()["statistic"]
        return np.ptp(found) / found.max()

    gaps = [disagreement(size) for size in (200, 5_000, 120_000)]
    assert gaps[0] > gaps[1] > gaps[2]
    assert gaps[2] < 0.04


class Reparametrised(ee.LikelihoodModel):
    """The probit with educ * exper = 0.012 solved for exper."""

    def contributions(self, params, block):
        full = np.insert(params, 3, 0.012 / params[2])
        return stats.norm.logcdf((2 * block["endog"] - 1) * (block["exog"] @ full))


@pytest.mark.parametrize("cov_type", ["hessian", "opg", "sandwich", "HC1"])
def test_a_nonlinear_constraint_equals_reparametrising_by_hand(probit, cov_type):
    res = probit.model.fit(constraints="educ * exper = 0.012", cov_type=cov_type)
    by_hand = Reparametrised(probit.params.drop("exper"), probit.model.sample).fit(
        cov_type=cov_type
    )
    assert_allclose(res.params.drop("exper"), by_hand.params, rtol=1e-7)
    assert_allclose(res.bse.drop("exper"), by_hand.bse, rtol=1e-6)
    assert res.bse["exper"] == pytest.approx(by_hand.delta("0.012 / educ").bse.iloc[0], rel=1e-6)
    assert (res.df_resid, res.df_model, res.aic) == (748, 4, pytest.approx(by_hand.aic))


@pytest.mark.parametrize(
    "method",
    [
        "scoring",
        "bhhh",
        "bhhh2",
        "dfp",
        "bfgs",
        "lbfgs",
        "nm",
        ee.optimize.GridSearch(points=5),
        "genetic",
    ],
    ids=str,
)
def test_constraints_under_every_optimizer(probit, method):
    constraints = "educ**2 + exper**2 = 0.02, nwifeinc = -0.01, age = kidslt6 / 15"
    newton, other = (
        probit.model.fit(constraints=constraints, method=m) for m in ("newton", method)
    )
    assert other.converged
    assert other.params["nwifeinc"] == pytest.approx(-0.01, abs=1e-15)
    assert other.bse["nwifeinc"] == 0
    assert_allclose(other.params, newton.params, rtol=1e-5)


def test_a_function_as_a_restriction_equals_its_text(probit):
    text = probit.trinity("educ / exper = 2, nwifeinc = 0").summary_frame()
    function = probit.trinity(lambda p: [p[2] / p[3] - 2, p[1]]).summary_frame()
    assert_allclose(function["statistic"], text["statistic"], rtol=1e-8)
    fits = [
        probit.model.fit(constraints=c)
        for c in ("educ * exper = 0.01", lambda p: p[2] * p[3] - 0.01)
    ]
    assert_allclose(fits[0].cov_params(), fits[1].cov_params(), rtol=1e-6)


def test_a_fixed_value_equals_an_offset(mroz):
    res = ee.OLS.from_formula("lwage ~ educ + exper", mroz).fit(constraints={"educ": 0.1})
    offset = sm.OLS.from_formula("I(lwage - 0.1 * educ) ~ exper", mroz).fit()
    assert_allclose(res.params.drop("educ"), offset.params)
    assert_allclose(res.pvalues.drop("educ"), offset.pvalues)
    assert (res.params["educ"], res.bse["educ"]) == (0.1, 0)
    assert np.isnan(res.tvalues["educ"])
    everything = res.model.fit(constraints="Intercept = 0, educ = 0.1, exper = 0")
    assert everything.params.tolist() == [0, 0.1, 0]


def test_tests_on_a_restricted_fit_keep_its_constraints(mroz, probit):
    restricted = probit.model.fit(constraints="nwifeinc = 0")
    smaller = ee.Probit.from_formula(FORMULA.replace("nwifeinc +", ""), mroz).fit()
    frames = [res.trinity("educ / exper = 2").summary_frame() for res in (restricted, smaller)]
    assert_allclose(frames[0]["statistic"], frames[1]["statistic"], rtol=1e-6)
    assert restricted.llr_pvalue == pytest.approx(smaller.llr_pvalue)
    assert restricted.lm_test(add="city").statistic == pytest.approx(
        smaller.lm_test(add="city").statistic
    )


def test_every_way_to_write_a_hypothesis(mroz):
    res = ee.Probit.from_formula("inlf ~ C(city) * educ + I(exper**2)", mroz).fit()
    matrix = np.eye(5)[[3, 4]]
    assert list(res.params.index[3:]) == ["C(city)[T.1]:educ", "I(exper ** 2)"]
    forms = [
        "C(city)[T.1]:educ = 0, I(exper**2) = 0",
        "`C(city)[T.1]:educ` == I(exper ** 2) == 0",
        "(C(city)[T.1]:educ = 0), (I( exper**2 ) = 0)",
        ["C(city)[T.1]:educ", "I(exper**2)"],
        {"C(city)[T.1]:educ": 0, "I(exper ** 2)": 0},
        (matrix, [0, 0]),
        matrix,
        lambda params: params[3:],
    ]
    part = res.params.iloc[3:]
    expected = part @ np.linalg.solve(res.cov_params().iloc[3:, 3:], part)
    assert_allclose([res.wald_test(form).statistic for form in forms], expected, rtol=1e-9)
    text = str(res.wald_test(forms[0]))
    assert "I(exper ** 2) = 0" in text
    assert "chi2(2)" in text


@pytest.mark.parametrize("test", ["wald_test", "lm_test", "lr_test", "fit"])
@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("edcu = 0", "Did you mean 'educ'"),
        ("educ = 0, 2 * educ = 0", "redundant"),
        ("educ = 0, educ = 1", "contradicts"),
        ("educ = exper, exper = age, educ = age", "redundant"),
        ("educ > 0", "not an equality"),
        ("educ ^ 2 = 1", r"\*\*"),
        ("1 = 2", "names no parameter"),
        ("", "empty"),
        ((np.ones((1, 3)), 0), "a column for each"),
    ],
)
def test_bad_hypotheses(probit, test, hypothesis, message):
    run = (lambda h: probit.model.fit(constraints=h)) if test == "fit" else getattr(probit, test)
    with pytest.raises(ee.SpecificationError, match=message):
        run(hypothesis)


@pytest.mark.parametrize("hypothesis", ["educ**2 = -1", "exp(educ) = -1", "exp(educ) = 0"])
def test_unreachable_restrictions(probit, hypothesis):
    with pytest.raises(ee.SpecificationError, match="unreachable"):
        probit.lr_test(hypothesis)


def test_lr_is_refused_across_samples_and_families(mroz, probit):
    others = {
        "753 and 428 observations": ee.Probit.from_formula("city ~ lwage", mroz),
        "different outcomes": ee.Probit.from_formula("city ~ educ", mroz),
        "different weights": ee.Probit.from_formula("inlf ~ educ", mroz, weights="age"),
        "Logit is not nested": ee.Logit.from_formula("inlf ~ educ", mroz),
        "lacks 'city'": ee.Probit.from_formula("inlf ~ city", mroz),
    }
    for message, model in others.items():
        with pytest.raises(ee.SpecificationError, match=message):
            probit.lr_test(model.fit())
    first = ee.Probit.from_formula("inlf ~ educ + age", mroz.drop(index=1)).fit()
    with pytest.raises(ee.SpecificationError, match="different"):
        first.lr_test(ee.Probit.from_formula("inlf ~ educ", mroz.drop(index=200)).fit())
    shuffled = ee.Probit.from_formula("inlf ~ nwifeinc + educ + exper", mroz[::-1]).fit()
    assert probit.lr_test(shuffled).statistic == pytest.approx(R["probit.tests"][0])


def test_lr_warns_under_a_robust_covariance(probit):
    with pytest.warns(ee.InferenceWarning, match="information identity"):
        probit.with_cov("HC1").lr_test(NULL)


def test_delta(probit):
    found = probit.delta({"ratio": "educ / exper", "same": lambda params: params[2] / params[3]})
    educ, exper = probit.params[["educ", "exper"]]
    slope = np.array([1 / exper, -educ / exper**2])
    block = probit.cov_params().loc[["educ", "exper"], ["educ", "exper"]]
    assert_allclose(found.params, educ / exper)
    assert_allclose(found.bse, np.sqrt(slope @ block @ slope), rtol=1e-9)
    assert found.wald_test("ratio = 1").statistic == pytest.approx(
        probit.wald_test("educ/exper = 1").statistic
    )
    assert list(probit.delta("educ/exper").params.index) == ["educ / exper"]


def test_profile_intervals(mroz, probit):
    ends = probit.conf_int(0.1, method="profile")
    for end in ends.loc["kidslt6"]:
        assert probit.lr_test({"kidslt6": end}).pvalue == pytest.approx(0.1, rel=1e-6)
    # For a variance the statistic is n (r - 1 - log r), with r the estimate over the value.
    res = ee.NormalRegression.from_formula("educ ~ age", mroz.head(12)).fit()
    ratios = res.params["sigma2"] / res.conf_int(method="profile").loc["sigma2"]
    assert_allclose(12 * (ratios - 1 - np.log(ratios)), stats.chi2.isf(0.05, 1), rtol=1e-6)
    assert ratios[0] > 1 > ratios[1]


def test_information_matrix_test(mroz):
    res = ee.Probit.from_formula("inlf ~ educ + age", mroz).fit()
    exog, index = res.model.exog, res.fittedvalues.to_numpy()
    sign = 2 * mroz.inlf.to_numpy() - 1
    mills = sign * stats.norm.pdf(index) / stats.norm.cdf(sign * index)
    pairs = [exog[:, i] * exog[:, j] for i in range(3) for j in range(i + 1)][1:]
    columns = np.column_stack([exog * mills[:, None], *(-mills * index * pair for pair in pairs)])
    expected = sm.OLS(np.ones(753), columns).fit()
    assert_allclose([res.im_test().statistic, res.im_test().df], [753 - expected.ssr, 5], rtol=1e-6)


def test_information_matrix_bootstrap_finds_skewness_and_not_normality():
    random = np.random.default_rng(0)
    exog = ee.add_constant(random.normal(size=300))
    skewed = ee.NormalRegression(random.exponential(size=300), exog).fit()
    normal = ee.NormalRegression(random.normal(size=300), exog).fit()
    assert skewed.im_test(reps=99).pvalue == 0.01
    assert normal.im_test(reps=99).pvalue > 0.1
    with pytest.raises(ee.SpecificationError, match="needs a likelihood"):
        ee.OLS(random.normal(size=300), exog).fit().im_test()


def test_a_restriction_beyond_a_pole(probit):
    assert probit.lr_test("1 / age = 100").statistic == pytest.approx(
        probit.lr_test("age = 0.01").statistic
    )
    assert probit.model.fit(constraints="log(age) = -5").params["age"] == pytest.approx(np.exp(-5))


def test_the_normal_regression_has_the_textbook_trinity(mroz):
    three = ee.NormalRegression.from_formula("exper ~ expersq", mroz).fit().trinity("expersq = 0")
    share = mroz.exper.corr(mroz.expersq) ** 2
    expected = 753 * np.array([share / (1 - share), share, -np.log(1 - share)])
    assert_allclose(three.summary_frame()["statistic"], expected)


def test_a_level_given_for_alpha_warns(probit):
    with pytest.warns(ee.InferenceWarning, match="pass alpha=0.05"):
        probit.conf_int(0.95)


def test_a_term_stands_for_all_its_coefficients(mroz):
    import statsmodels.formula.api as smf

    formula = "inlf ~ pd.cut(age, [20, 40, 50, 70]) * educ + bs(exper, 4) + C(city)"
    res = ee.Logit.from_formula(formula, mroz).fit()
    expected = smf.logit(formula, mroz).fit(disp=0).wald_test_terms(scalar=True).table
    found = res.wald_test_terms().table
    assert list(found.index) == list(expected.index)
    assert_allclose(found, expected.astype(float), rtol=1e-6)
    smaller = ee.Logit.from_formula(formula.split(" + bs")[0], mroz).fit()
    test = res.lr_test("bs(exper,4), city = 0")
    assert (test.df, test.statistic) == (5, pytest.approx(2 * (res.llf - smaller.llf)))
