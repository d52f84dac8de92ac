import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import econest as ee
from econest.numerics.derivatives import jacobian
from tests.cases.choice import panel
from tests.cases.simulated import UTILITY, class_data, latent

AGE = np.random.default_rng(5).normal(size=300)


@pytest.fixture(scope="module")
def data():
    def tastes(rng, persons):
        second = rng.random(persons) < expit(-0.8 + AGE)
        return np.where(second[:, None], [-0.7, 2.0], [-1.5, 0.2])

    return panel(tastes, 300, 6).assign(age=lambda d: AGE[d.person])


@pytest.fixture(scope="module")
def fit(data):
    return latent(data, membership="age").fit()


def test_it_equals_a_likelihood_written_by_hand(data, fit):
    attributes = data[["price", "size"]].to_numpy().reshape(300, 6, 3, 2)
    chosen = data.chosen.to_numpy().reshape(300, 6, 3)

    def parts(p):
        own = [(softmax(attributes @ b, 2) * chosen).sum(2).prod(1) for b in (p[:2], p[2:4])]
        share = expit(p[4] + p[5] * AGE)
        return np.column_stack([(1 - share) * own[0], share * own[1]])

    truth = dict(zip(fit.params.index, [-1.5, 0.2, -0.7, 2, -0.8, 1], strict=True))
    expected = ee.MLE(lambda p, _: np.log(parts(p).sum(axis=1)), AGE, truth).fit()
    assert_allclose(fit.params, expected.params, atol=1e-6)
    assert_allclose(fit.bse, expected.bse, rtol=1e-5)
    assert_allclose(fit.with_cov("sandwich").bse, expected.with_cov("sandwich").bse, rtol=1e-5)
    assert fit.wald_test(truth).pvalue > 0.01
    joint = parts(fit.params.to_numpy())
    assert_allclose(fit.posterior(), joint / joint.sum(axis=1, keepdims=True))
    assert_allclose(fit.posterior().mean(), fit.class_shares().params, atol=1e-7)
    assert_allclose(fit.individual_coefficients().mean()["size"], size_mean(fit), atol=1e-6)


def size_mean(fit):
    return fit.class_coefficients().table.loc["size"] @ fit.class_shares().params


def test_the_order_of_classes_is_fixed(data, fit):
    assert fit.class_shares().params.is_monotonic_decreasing
    swapped = fit.params.to_numpy()[[2, 3, 0, 1, 4, 5]] * [1, 1, 1, 1, -1, -1]
    for other in (
        fit.model.fit(start_params=swapped),
        latent(data, membership=["age"], rng=9).fit(),
    ):
        assert_allclose(other.params, fit.params, atol=1e-6)
        assert_allclose(other.bse, fit.bse, rtol=1e-5)


def test_one_class_is_the_conditional_logit(data):
    expected = ee.ConditionalLogit.from_formula(UTILITY, data).fit()
    assert_allclose(latent(data, classes=1).fit().params, expected.params, atol=1e-7)


def test_multistart_lists_each_optimum_once():
    formula = "choice ~ pf + cl + loc + wk + tod + seas | 0"
    data = ee.datasets.load("electricity")
    res = ee.LatentClassLogit.from_formula(formula, data, case="chid", panel="id", classes=3).fit()
    optima = res.optimization.optima
    assert len(optima) > 1
    assert (optima["objective"].diff().dropna() < -1e-6).all()
    assert_allclose(optima.iloc[0, 2:], res.params)


def test_values_in_money_are_the_delta_method(data, fit):
    def mean(p):
        share = expit(p[4] + p[5] * AGE).mean()
        return [-(1 - share) * p[1] / p[0] - share * p[3] / p[2], -p[1] / p[0], -p[3] / p[2]]

    found, expected = fit.wtp("price"), fit.delta(mean)
    assert list(found.params.index) == ["size", "class1.size", "class2.size"]
    assert_allclose([found.params, found.bse], [expected.params, expected.bse], rtol=1e-7)
    assert fit.surplus_change(data.assign(price=data.price - 1), "price").params.iloc[0] == (
        pytest.approx(1)
    )
    block, point = fit.model.rows.first(), fit.params.to_numpy()
    slopes = jacobian(lambda p: fit.model.surplus(p, block, 0)[0], point)
    assert_allclose(fit.model.surplus(point, block, 0, True)[1], slopes, atol=1e-7)


def test_membership_has_partial_effects(data, fit):
    up, down = (fit.shares(data.assign(age=data.age + h)) for h in (1e-4, -1e-4))
    assert_allclose(fit.ape("age").params, (up - down) / 2e-4, atol=1e-8)


def test_a_year_with_its_square_changes_nothing(data):
    dated = data.assign(year=2000 + data.person % 9)
    raw = latent(dated, membership="year + I(year**2)").fit()
    centred = latent(dated, membership="I(year - 2004) + I((year - 2004)**2)").fit()
    assert_allclose(raw.tvalues.iloc[[0, 3, -1]], centred.tvalues.iloc[[0, 3, -1]], atol=1e-4)


def test_constraints_name_the_ordered_classes(fit):
    held = fit.model.fit(constraints="class1.size = 0")
    assert held.params["class2.size"] > 1
    assert fit.lr_test(held).statistic == pytest.approx(fit.lr_test("class1.size = 0").statistic)


@pytest.mark.parametrize(
    ("start", "message"),
    [([-1, 1, 0, 0, -40], "'class2' is empty"), ([-1, 1, -1, 1, 0], "the same coefficients")],
)
def test_empty_and_identical_classes_are_named(start, message):
    with pytest.warns(ee.EconestWarning) as seen:
        res = latent(class_data()).fit(start_params=start, maxiter=0)
    assert any(message in str(warning.message) for warning in seen)
    assert message in " ".join(res.summary().notes)


def test_mistakes_are_refused(data, fit):
    with pytest.raises(ee.DataError, match="same in all the rows of a person"):
        latent(data, membership="price")
    with pytest.raises(ee.IdentificationError, match="age"):
        latent(data, membership="age + I(2 * age)")
    with pytest.raises(ee.DataError, match="3 persons for 4 classes"):
        latent(data[data.person < 3], classes=4)
    with pytest.raises(ee.SpecificationError, match="whole number"):
        latent(data, classes=0)
    with pytest.raises(ee.SpecificationError, match="BIC"):
        fit.lr_test(ee.ConditionalLogit.from_formula(UTILITY, data).fit())
