"""The tables, on real fits of every model."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import econest as ee
from tests.cases import all_cases, linear

CASES = {case.name: case for case in all_cases()}


def test_any_mix_of_fits_and_effects_stands_side_by_side():
    fits = {name: case.results for name, case in CASES.items()}
    fits["APE"] = fits["Probit"].ape()
    table = ee.compare(fits, stats=["nobs", "aic", "rsquared_adj", "j"])
    for name, fit in fits.items():
        assert table.params[name].dropna().to_dict() == fit.params.to_dict()
    for form in ("text", "html", "latex", "markdown", "csv"):
        assert "MixedLogit" in getattr(table, f"as_{form}")()


def test_statistics_beyond_the_usual_ones_match_statsmodels():
    keys = ["llf", "rsquared_adj", "fvalue", "f_pvalue", "df_resid", "ssr", "aic", "bic"]
    ols, theirs = CASES["OLS"].results, smf.ols(linear.WAGE, linear.workers()).fit()
    foot = ee.compare([ols, ols.ape()], keep=[], stats=keys).summary().tables[0].cells[1:]
    expected = [getattr(theirs, key) for key in keys]
    np.testing.assert_allclose([row[1].value for row in foot], expected, rtol=1e-9)
    assert not any(row[2].text for row in foot)


@pytest.mark.parametrize("name", ["Probit", "OLS", "LinearGMM", "ConditionalLogit", "CES"])
def test_tables_are_where_statsmodels_has_them(name):
    fit = CASES[name].results
    facts, estimates = fit.summary().tables
    assert ["Converged", "yes"] in facts.data
    assert [row[0] for row in estimates.data[1:]] == list(fit.params.index)
    np.testing.assert_allclose([float(row[1]) for row in estimates.data[1:]], fit.params, 1e-4)
    assert f"{fit.params.iloc[-1]:.4f}" in summary_col([fit]).as_text()
