"""A logit's effects over a factor with many levels, against the way of all choice models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import econest as ee
from econest.data.design.factored import Factored
from econest.models.choice.levels import LogitLevels
from tests.cases.choice import panel

IDS = {"case": "case", "alt": "alt"}


@pytest.fixture(scope="module")
def long():
    data, rng = panel(persons=300), np.random.default_rng(1)
    data["region"] = rng.integers(11, size=1500)[data.case]
    data["brand"] = rng.choice(list("abcdefghijk"), len(data))
    data["income"] = rng.normal(size=300)[data.person]
    data["weight"] = rng.uniform(0.5, 2, 300)[data.person]
    data["half"] = data.person % 2
    data["rank"] = (
        data.assign(u=9 * data.chosen + rng.random(len(data)))
        .groupby("case")
        .u.rank(ascending=False)
    )
    return data


def fewer(long):
    return long[(long.chosen == 1) | (long.index % 7 > 0)]


MODELS = {
    "of the case": lambda d: ee.ConditionalLogit.from_formula(
        "chosen ~ price | C(region) + income", fewer(d), panel="person", weights="weight", **IDS
    ),
    "an attribute": lambda d: ee.ConditionalLogit.from_formula(
        "chosen ~ brand * size | income | price", fewer(d), base="b", **IDS
    ),
    "with a blank": lambda d: ee.ConditionalLogit.from_formula(
        "chosen ~ price + size:C(region) | income",
        d.assign(price=d.price.where(d.alt != "a")),
        **IDS,
    ),
    "ranked": lambda d: ee.RankOrderedLogit.from_formula(
        "rank ~ price | C(region) + income", d, **IDS
    ),
    "multinomial": lambda d: ee.MNLogit.from_formula(
        "alt ~ income * C(region, Sum)", d[d.chosen == 1], weights="weight"
    ),
}


@pytest.mark.parametrize("options", [{}, {"by": "half", "at": {"income": 0.5}}], ids=str)
@pytest.mark.parametrize("name", MODELS)
def test_the_effects_are_those_of_the_general_way(long, monkeypatch, name, options):
    res, calls, sums = MODELS[name](long).fit(), [], LogitLevels.sums
    with monkeypatch.context() as patch:
        patch.setattr(LogitLevels, "sums", lambda *given: calls.append(1) or sums(*given))
        patch.setattr(Factored, "_dense", property(lambda self: pytest.fail("written out")))
        found = res.ape(**options)
    assert len(calls) >= 11
    monkeypatch.setattr(type(res.model), "is_plain_logit", False)
    expected = res.ape(**options)
    assert found.params.index.equals(expected.params.index)
    assert_allclose(found.params, expected.params, atol=1e-13)
    assert_allclose(found.cov_params(), expected.cov_params(), atol=1e-13)


def test_a_scale_or_a_subclass_takes_the_general_way(long):
    class Own(ee.ConditionalLogit):
        def probabilities(self, params, block, jacobian=False):
            return super().probabilities(2 * params, block, jacobian)

    formula = "chosen ~ price | C(region)"
    assert not Own.from_formula(formula, long, **IDS).is_plain_logit
    assert not ee.ConditionalLogit.from_formula(formula, long, scale="half", **IDS).is_plain_logit
