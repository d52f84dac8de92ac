from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import econest as ee
from tests.reference.nonlinear import R, assert_matches

MEAN = "inlf ~ educ + age + kidslt6 + exper"
FORMULA = f"{MEAN} | exper + city"


@pytest.fixture
def results(mroz):
    return ee.HetProbit.from_formula(FORMULA, mroz).fit()


def test_matches_r(results):
    assert results.params.index[-2:].tolist() == ["lnsigma:exper", "lnsigma:city"]
    assert_matches(results, "hetprobit")
    assert_allclose(results.with_cov("opg").bse, R["hetprobit.opg"], rtol=1e-6)
    assert results.llf == pytest.approx(R["hetprobit.llf"][0])


def test_the_test_of_homoskedasticity(mroz, results):
    (statistic,) = R["hetprobit.lr"]
    assert results.homoskedasticity_test().statistic == pytest.approx(statistic)
    assert "LR test of homoskedasticity: chi2(2) = 4.413" in results.summary().as_text()
    probit = ee.Probit.from_formula(MEAN, mroz).fit()
    assert results.lr_test(probit).statistic == pytest.approx(statistic)
    null = "lnsigma:exper = 0, lnsigma:city = 0"
    assert_allclose(results.model.fit(constraints=null).params[:5], probit.params, rtol=1e-7)
    robust = results.with_cov("sandwich")
    assert robust.homoskedasticity_test().statistic == robust.wald_test(null).statistic
    assert "Wald test of homoskedasticity" in robust.summary().as_text()


def test_expected_information_is_the_mean_of_the_hessian(mroz, results):
    model, params = results.model, results.params.to_numpy()
    chances = results.predict().to_numpy()

    def weighted(outcome, weight):
        sample = model.sample.derive("endog", lambda block: np.full(block.size, outcome))
        return model.on_sample(sample.derive("weight", lambda _: weight)).hessian(params)

    expected = np.linalg.inv(-weighted(1.0, chances) - weighted(0.0, 1 - chances))
    assert_allclose(results.with_cov("expected").cov_params(), expected, rtol=1e-8)
    assert_allclose(model.fit(method="scoring").params, params, rtol=1e-6)


def test_effects_pass_through_both_equations(mroz):
    formula = "inlf ~ educ + exper + I(exper**2) + city | np.sqrt(1 + exper) + city + age"
    results = ee.HetProbit.from_formula(formula, mroz).fit()

    columns = {name: values.to_numpy() for name, values in mroz.items()}

    def chance(p, **changes):
        d = SimpleNamespace(**{**columns, **changes})
        index = p[0] + p[1] * d.educ + p[2] * d.exper + p[3] * d.exper**2 + p[4] * d.city
        scale = np.exp(p[5] * np.sqrt(1 + d.exper) + p[6] * d.city + p[7] * d.age)
        return stats.norm.cdf(index / scale).mean()

    def effects(p):
        slopes = [
            (chance(p, **{name: columns[name] + 1e-3}) - chance(p, **{name: columns[name] - 1e-3}))
            / 2e-3
            for name in ("educ", "exper", "age")
        ]
        return np.array([*slopes, chance(p, city=1) - chance(p, city=0)])

    found, expected = results.ape(["educ", "exper", "age", "city"]), results.delta(effects)
    assert_allclose(found.params, expected.params, rtol=1e-5)
    assert_allclose(found.bse, expected.bse, rtol=1e-4)
    assert results.hit_rates().q == ((results.predict() >= 0.5) == mroz.inlf).mean()


@pytest.mark.parametrize("kind", [lambda frame: frame, np.asarray], ids=["frames", "arrays"])
def test_matrices_share_their_common_columns(mroz, results, kind):
    x = kind(ee.add_constant(mroz[["educ", "age", "kidslt6", "exper"]]))
    z = kind(mroz[["exper", "city"]])
    matrices = ee.HetProbit(mroz.inlf, x, z).fit()
    assert_allclose(matrices.ape().conf_int(), results.ape().conf_int(), rtol=1e-7)
    assert_allclose(matrices.predict((x[:4], z[:4])), results.predict(mroz[:4]))
    with pytest.raises(ee.IdentificationError, match="constant column"):
        ee.HetProbit(mroz.inlf, x, ee.add_constant(z))


def test_the_origin_of_z_changes_only_the_scale_of_beta(mroz, results):
    moved = ee.HetProbit.from_formula(f"{MEAN} | I(exper + 1975) + city", mroz).fit()
    assert_allclose(moved.tvalues[-2:], results.tvalues[-2:], rtol=1e-6)
    assert_allclose(moved.ape().conf_int(), results.ape().conf_int(), rtol=1e-5)


def test_z_never_has_a_constant(mroz):
    results = ee.HetProbit.from_formula(f"{MEAN} | 0 + C(city)", mroz).fit()
    assert results.params.index[5:].tolist() == ["lnsigma:C(city)[T.1]"]
    assert "collinear" not in results.summary().as_text()
    with pytest.raises(ee.IdentificationError, match="city"):
        ee.HetProbit.from_formula(f"{MEAN} | city + I(1 - city)", mroz)
    dropped = ee.HetProbit.from_formula(f"{MEAN} | city + I(1 - city)", mroz, collinear="drop")
    assert_allclose(dropped.fit().predict(mroz), results.predict())
    for formula, message in ((MEAN, "needs one '\\|'"), (f"{MEAN} | 1", "no variable that varies")):
        with pytest.raises(ee.SpecificationError, match=message):
            ee.HetProbit.from_formula(formula, mroz)


@pytest.mark.parametrize("method", ["newton", "scoring", "bhhh", "bfgs"])
def test_separation_in_either_equation(mroz, results, method):
    right = (results.predict() > 0.5) == mroz.inlf
    data = mroz.assign(long=1 * (mroz.hours > 2500), easy=1 * (right & (mroz.index % 20 == 0)))
    with pytest.raises(ee.SeparationError, match="'long'"):
        ee.HetProbit.from_formula(f"{MEAN} + long | city", data).fit(method=method)
    with pytest.raises(ee.SeparationError, match="'easy' in the equation for the scale"):
        ee.HetProbit.from_formula(f"{MEAN} | easy", data).fit(method=method)
