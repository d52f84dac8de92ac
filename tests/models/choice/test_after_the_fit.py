"""Effects, elasticities and values against differences of predictions on the raw data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import econest as ee
from tests.cases.choice import conditional, panel, travel

FORMULA = "chosen ~ price + size + I(size**2) + size:age + brand | age"


@pytest.fixture(scope="module")
def data():
    data, rng = panel(persons=80), np.random.default_rng(1)
    data = data.assign(age=data.person % 5 + 1.0, brand=rng.choice(["x", "y"], len(data)))
    return data[(data.chosen == 1) | (rng.random(len(data)) < 0.85)]


@pytest.fixture(scope="module", params=["conditional", "nested", "mixed", "willingness"])
def fit(request, data):
    mixed = {"random": {"price": "neglognormal", "size": "normal"}, "panel": "person", "draws": 16}
    model, options = {
        "conditional": (ee.ConditionalLogit, {}),
        "nested": (ee.NestedLogit, {"nests": {"n": ["a", "b"]}}),
        "mixed": (ee.MixedLogit, mixed),
        "willingness": (ee.MixedLogit, {**mixed, "price": "price", "correlated": True}),
    }[request.param]
    with ee.errors.held_warnings():
        return model.from_formula(FORMULA, data, **options).fit()


def errors(fit, function):
    """Return delta-method errors from differences of ``function(results)`` in the parameters."""

    def at(params):
        solution = type(fit._solution).at(fit.model, params)
        return np.ravel(function(type(fit)(solution, fit._request)))

    centre, steps = fit.params.to_numpy(), np.diag(fit.bse * 1e-3)
    slopes = np.column_stack([(at(centre + s) - at(centre - s)) / (2 * s.sum()) for s in steps])
    return np.sqrt(np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T))


def test_predictions(fit, data):
    assert_allclose(fit.predict().groupby(data.case).sum(), 1)
    some = data[data.person % 7 == 3][::-1]
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(some), fit.predict()[some.index])
    assert_allclose(fit.shares(), fit.predict().groupby(data.alt).sum() / fit.nobs)
    assert_allclose(fit.get_shares().bse, errors(fit, lambda r: r.shares()), rtol=1e-5)
    found = fit.get_prediction(some)
    assert_allclose(found.predicted, fit.predict(some))
    assert_allclose(found.se, errors(fit, lambda r: r.predict(some)), rtol=1e-5, atol=1e-12)
    best = data.loc[fit.predict().groupby(data.case).idxmax()]
    assert fit.hit_rates().q == pytest.approx(best.chosen.mean())


def test_average_effects(fit, data):
    table, own = fit.ape().table, data.alt == "b"

    def slope(name, where):
        up, down = (
            fit.shares(data.assign(**{name: data[name] + h * where})) for h in (1e-5, -1e-5)
        )
        return (up - down) / 2e-5

    assert_allclose(table.loc["size[b]"], slope("size", own), atol=1e-8)
    assert_allclose(table.loc["age"], slope("age", 1), atol=1e-8)
    x, y = (fit.shares(data.assign(brand=data.brand.mask(own, level))) for level in "xy")
    assert_allclose(table.loc["brand[T.y][b]"], y - x, atol=1e-12)
    held = fit.ape("size", at={"age": 2})
    assert_allclose(held.params, fit.ape("size", data=data.assign(age=2)).params)
    step = fit.ape("age", discrete=["age"]).params
    assert_allclose(step, fit.shares(data.assign(age=data.age + 1)) - fit.shares())


def test_elasticities(fit, data):
    own = data.alt == "b"
    up, down = (data.assign(size=data["size"] * (1 + h * own)) for h in (1e-5, -1e-5))
    each = np.log(fit.predict(up) / fit.predict(down))[own.groupby(data.case).transform("any")]
    expected = each.groupby(data.alt).mean() / 2e-5
    assert_allclose(fit.elasticities("size").table.loc["size[b]"], expected, atol=1e-7)
    expected = np.log(fit.shares(up) / fit.shares(down)) / 2e-5
    found = fit.elasticities("size", aggregate=True).table.loc["size[b]"]
    assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize(
    "effects",
    [
        lambda r: r.ape(["age", "size"]),
        lambda r: r.elasticities(["age", "brand"]),
        lambda r: r.elasticities(["age", "brand"], aggregate=True),
        lambda r: r.wtp("price"),
    ],
)
def test_errors_are_those_of_the_delta_method(fit, effects):
    assert_allclose(effects(fit).bse, errors(fit, lambda r: effects(r).params), rtol=1e-4)


def test_surplus_falls_with_a_price_as_fast_as_the_demand(fit, data):
    own = data.alt == "b"
    up, down = (data.assign(price=data.price + h * own) for h in (1e-5, -1e-5))
    slope = (fit.consumer_surplus(up, "price") - fit.consumer_surplus(down, "price")) / 2e-5
    assert_allclose(-slope, (fit.predict() * own).groupby(data.case).sum(), atol=1e-7)
    dearer = data.assign(price=data.price + own)

    def change(r):
        return (r.consumer_surplus(dearer, "price") - r.consumer_surplus(price="price")).mean()

    found = fit.surplus_change(dearer, "price")
    assert_allclose(found.params, change(fit))
    assert_allclose(found.bse, errors(fit, change), rtol=1e-5)


def test_prices_that_are_no_value_of_money(data):
    fit = ee.ConditionalLogit.from_formula(FORMULA, data).fit()
    with pytest.raises(ee.SpecificationError, match="also enters through"):
        fit.wtp("size")
    with pytest.raises(ee.SpecificationError, match="Did you mean 'price'"):
        fit.wtp("prise")
    with pytest.raises(ee.DataError, match="same cases"):
        fit.surplus_change(data[data.case > 0], "price")
    turned = conditional(travel().assign(gc=lambda d: -d.gc)).fit()
    with pytest.warns(ee.InferenceWarning, match="not negative"):
        turned.wtp("gc")


def test_effects_by_group_are_those_of_each_group_alone(fit, data):
    def every(**options):
        return [
            fit.ape(["size", "brand"], **options),
            fit.elasticities("price", **options),
            fit.elasticities("brand", aggregate=True, **options),
        ]

    alone = every(data=data[data.wave % 2 == 1])
    for grouped, own in zip(every(by=data.wave % 2), alone, strict=True):
        names = own.params.index + " (wave=1)"
        assert_allclose(grouped.params[names], own.params, atol=1e-9)
        assert_allclose(grouped.bse[names], own.bse, atol=1e-9)
        assert_allclose(grouped.table.loc[own.table.index + " (wave=1)"], own.table, atol=1e-9)
    with pytest.raises(ee.DataError, match="by must be the same in all the rows of a case"):
        fit.ape(by="brand")


def test_a_bootstrap_of_effects_equals_refits_on_repeated_persons(data):
    def fitted(frame):
        return ee.ConditionalLogit.from_formula("chosen ~ price | age", frame, panel="person").fit()

    found, options = fitted(data), {"by": "wave", "at": {"age": "mean"}}
    effects = found.ape("price", se="bootstrap", reps=2, rng=3, **options)
    fixed = found.ape("price", data=data[:90], se="bootstrap", reps=2, rng=3)
    assert_allclose(effects.table, found.ape("price", **options).table)
    drawn = found.bootstrap(2, rng=3, statistic=lambda r: r.model.sample.persons.to_numpy())
    for k, persons in enumerate(drawn.replicates.to_numpy()):
        copies = [data[data.person == p].assign(person=n) for n, p in enumerate(persons)]
        again = fitted(pd.concat(copies, ignore_index=True))
        assert_allclose(effects.replicates.loc[k], again.ape("price", **options).params, atol=1e-6)
        assert_allclose(
            fixed.replicates.loc[k], again.ape("price", data=data[:90]).params, atol=1e-6
        )
    with pytest.raises(ee.SpecificationError, match="no effect unless"):
        found.ape(reps=10)


def test_a_price_fixed_at_zero_gives_no_values_in_money(data):
    model = ee.ConditionalLogit.from_formula("chosen ~ price + size", data)
    with pytest.raises(ee.SpecificationError, match="'price' is zero"):
        model.fit(constraints="price = 0").wtp("price")


def test_a_large_array_is_checked_by_predictions_but_not_by_resamples(monkeypatch):
    monkeypatch.setattr("econest.data.arrays.COPIED_BYTES", 0)
    trips = travel().query("choice == 1")
    exog = np.column_stack([np.ones(210), trips.hinc])
    found = ee.MNLogit(trips["mode"].to_numpy(), exog).fit()
    assert found.bootstrap(3, statistic=lambda r: r.pea()).failed == 0
    exog[0, 1] += 1
    with pytest.raises(ee.DataError, match="was changed after"):
        found.predict()


def test_a_price_that_is_not_linear_in_money_is_flagged():
    def fitted(price):
        data, ids = ee.datasets.load("travelmode"), {"case": "individual", "alt": "mode"}
        return ee.ConditionalLogit.from_formula(f"choice ~ {price} + ttme", data, **ids).fit()

    hundreds = fitted("I(gc / 100)").wtp("I(gc / 100)").params["ttme"]
    assert 100 * hundreds == pytest.approx(fitted("gc").wtp("gc").params["ttme"])
    with pytest.warns(ee.InferenceWarning, match="not linear in money"):
        fitted("np.log(gc)").consumer_surplus(price="np.log(gc)")
