"""Stacked units whose dates are in a column, given to what expects one series."""

import numpy as np
import pandas as pd
import pytest

import econest as ee
from tests.cases import all_cases
from tests.hard_inputs import assert_same_fit, shuffled

HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}
USES = {
    "lag": lambda data: ee.OLS.from_formula("y ~ lag(x, 1)", data).fit(),
    "expression": lambda data: ee.NLLS.from_formula(
        "y ~ b * lag(x, 1)", data, start={"b": 1}
    ).fit(),
    "HAC": lambda data: ee.OLS.from_formula("y ~ x", data).fit(**HAC),
    "weight": lambda data: iv(data).fit(),
    "blocks": lambda data: (
        ee.OLS.from_formula("y ~ x", data).fit().bootstrap(reps=99, block_length=4, rng=0)
    ),
}
uses = pytest.mark.parametrize("use", USES.values(), ids=USES)


def iv(data):
    return ee.LinearGMM.from_formula("y ~ [x ~ z + w]", data, weight_type="HAC")


@pytest.fixture
def panel():
    z, w, u, v = np.random.default_rng(0).normal(size=(4, 120))
    years = np.tile(np.arange(1981, 2021), 3)
    data = {"unit": np.repeat([1, 2, 3], 40), "Year": years, "z": z, "w": w, "x": z + w + u}
    return pd.DataFrame({**data, "y": z + w + u + v})


@uses
@pytest.mark.parametrize("typed", [False, True])
def test_dates_that_start_again(panel, use, typed):
    if typed:
        panel["seen"] = pd.to_datetime(panel.pop("Year").astype(str))
    with pytest.warns(ee.DataWarning, match="column '(Year|seen)' go back, as in a panel"):
        use(panel)


@uses
def test_one_series_passes_beside_other_dates(panel, use):
    series = panel.assign(Year=1981 + panel.index // 4)
    series["revised"] = pd.to_datetime(panel.Year.astype(str))
    pd.testing.assert_series_equal(use(series).bse, use(panel[["x", "y", "z", "w"]]).bse)


def test_hac_looks_at_the_rows_in_use_in_either_direction(panel):
    expected = USES["HAC"](panel[panel.unit == 2])
    assert_same_fit(
        ee.OLS.from_formula("y ~ x", panel, subset=panel.unit == 2).fit(**HAC), expected
    )
    assert_same_fit(USES["HAC"](panel[panel.unit == 2].iloc[::-1]), expected)


def test_resampled_blocks_are_not_taken_for_a_panel(panel):
    dated, plain = (
        iv(data).fit().bootstrap(reps=99, rng=0)
        for data in (panel.assign(Year=1901 + panel.index), panel.drop(columns="Year"))
    )
    pd.testing.assert_series_equal(dated.bse, plain.bse)


def test_choices_are_in_the_order_of_their_ids():
    case = next(case for case in all_cases() if case.name == "ConditionalLogit")
    data = shuffled(case.data())
    days = data[case.unit].rank(method="dense")
    in_order, mixed = (
        case.build(data.assign(day=pd.to_datetime(n, unit="D"))) for n in (days, days % 7)
    )
    assert_same_fit(in_order.fit(**HAC), case.results.with_cov("HAC", maxlags=2))
    with pytest.warns(ee.DataWarning, match="column 'day' go back"):
        mixed.fit(**HAC)
