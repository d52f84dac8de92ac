import numpy as np
import pandas as pd
import pytest

import econest as ee

WIDE = pd.DataFrame(
    {"mode": ["car", "bus"], "cost.bus": [1, 2], "cost.car": [3, 4], "age": [30, 40]}, [7, 5]
)


def test_patterns_constants_and_repeated_columns():
    varying = {"cost": "cost.{}", "wait": {"bus": "cost.bus", "car": 0}}
    assert ee.to_long(WIDE, choice="mode", varying=varying).to_dict("list") == {
        "case": [7, 7, 5, 5],
        "alt": ["bus", "car", "bus", "car"],
        "chosen": [False, True, True, False],
        "cost": [1, 3, 2, 4],
        "wait": [1, 0, 2, 0],
        "mode": ["car", "car", "bus", "bus"],
        "age": [30, 30, 40, 40],
    }


def test_codes_missing_choices_and_repeated_labels():
    wide = WIDE.assign(mode=[2, np.nan]).set_axis([0, 0])
    long = ee.to_long(wide, "mode", {1: "bus", 2: "car"}, {"cost": "cost.{}"})
    assert long.case.tolist() == [0, 0, 1, 1]
    assert long.chosen[:2].tolist() == [False, True] and long.chosen[2:].isna().all()
    assert "chosen" not in ee.to_long(WIDE, alternatives=["bus", "car"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alternatives": ["bus", "air"]}, "takes the value 'car'"),
        ({"alternatives": ["bus", "bus"]}, "all different"),
        ({"varying": {"cost": "cost_{}"}}, "'cost_bus' is not a column"),
        ({"varying": {"cost": "cost"}}, "must be a pattern"),
        ({"varying": {"cost": {"bus": 1}}}, "for each of 'bus', 'car'"),
        ({"varying": {"age": "cost.{}"}}, "already have 'age'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ee.EconestError, match=message):
        ee.to_long(WIDE, choice="mode", **options)


@pytest.mark.parametrize("name", ["alt", "chosen"])
def test_the_choice_column_may_bear_a_name_that_is_made(name):
    long = ee.to_long({name: ["b", "a"]}, name)
    assert long.to_dict("list") == {
        "case": [0, 0, 1, 1],
        "alt": ["a", "b", "a", "b"],
        "chosen": [False, True, True, False],
    }


def test_only_categorical_alternatives_set_the_default_base():
    order = ["car", "bus"]
    wide = pd.DataFrame({"mode": pd.Categorical(["car", "bus", "bus"], order)})
    for given, base in ((None, "bus"), (order, "bus"), (pd.Categorical(order, order), "car")):
        long = ee.to_long(wide, "mode", given)
        assert ee.ConditionalLogit.from_formula("chosen ~ 0 | 1", long).base == base
