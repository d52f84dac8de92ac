import io
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import econest as ee
from econest.errors import SpecificationError
from econest.report import compare


def fit(title, density, params, **changes):
    params = pd.Series(params)
    fields = {
        "params": params,
        "bse": params.abs() / 4,
        "pvalues": pd.Series([0.5, 0.04, 0.001][: len(params)], params.index),
        "statistics": {"llf": -401.30219, "nobs": 753.0},
        "cov_type": "nonrobust",
        "title": title,
        "converged": True,
        "index_scale": (density, list(params.index[1:])),
    }
    return SimpleNamespace(**fields | changes)


LPM = fit("LPM", 1.0, {"Intercept": 0.5855, "educ": 0.038})
LOGIT = fit("Logit", 0.25, {"Intercept": 0.4255, "educ": 0.2212, "tiny": -1.2345e-9})
PROBIT = fit("Probit", (2 * np.pi) ** -0.5, {"Intercept": 0.2701, "educ": 0.1309})


def rows(comparison):
    return [line.split() for line in str(comparison).splitlines()]


def test_estimates_stars_errors_and_statistics():
    shown = rows(compare([LPM, LOGIT]))
    assert ["educ", "0.0380**", "0.221**"] in shown
    assert ["(0.00950)", "(0.0553)"] in shown
    assert ["tiny", "-1.23e-09***"] in shown
    assert shown.index(["Observations", "753", "753"]) + 1 == shown.index(
        ["Log-likelihood", "-401.302", "-401.302"]
    )


@pytest.mark.parametrize(
    ("scale", "factors"),
    [
        ("probit", [2.506628, 0.626657, 1]),
        ("logit", [4, 1, 1.595769]),
        ("lpm", [1, 0.25, 0.398942]),
    ],
)
def test_rescaling_uses_the_textbook_factors(scale, factors):
    raw, scaled = compare([LPM, LOGIT, PROBIT]), compare([LPM, LOGIT, PROBIT], rescale=scale)
    np.testing.assert_allclose(scaled.params.loc["educ"] / raw.params.loc["educ"], factors, 1e-6)
    np.testing.assert_allclose(scaled.bse.loc["educ"] / raw.bse.loc["educ"], factors, 1e-6)
    assert list(scaled.params.index) == ["educ", "tiny"]
    assert "Intercept" in scaled.summary().notes[-1]
    assert LPM.params["educ"] == 0.038


def test_options_have_their_effect():
    labels = {"educ": "Schooling", "nobs": "N"}
    table = compare(
        {"A": PROBIT}, keep=["educ"], labels=labels, stats="nobs", stars=[0.05], digits=2
    )
    shown = [row for row in rows(table) if not row[0].startswith("--")]
    assert shown[:4] == [["A"], ["Schooling", "0.13*"], ["(0.033)"], ["N", "753"]]
    assert shown[-1] == ["*", "p", "<", "0.05"]
    assert "*" not in str(compare([PROBIT], stars=False))


def test_fits_with_one_title_are_numbered():
    assert list(compare([LPM, LPM]).params) == ["(1) LPM", "(2) LPM"]


@pytest.mark.parametrize("form", ["text", "html", "latex", "markdown", "csv"])
def test_every_format_flags_failure_and_mixed_errors(form):
    failed = fit("Bad", 1.0, {"a": 1.0}, converged=False, cov_type="HC1", statistics={})
    text = getattr(pickle.loads(pickle.dumps(compare([LPM, failed]))), f"as_{form}")()
    assert "Did not converge" in text and "HC1" in text


def test_csv_holds_unrounded_numbers():
    sheet = pd.read_csv(io.StringIO(compare([LPM, LOGIT]).as_csv())).set_index(
        ["term", "statistic"]
    )
    assert sheet["Logit"].to_dict()["tiny", "coef"] == pytest.approx(-1.2345e-9, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([], {}, "nothing to compare"),
        ([1.5], {}, "not float"),
        ([fit("GMM", 1, {"a": 1.0}, index_scale=None)], {"rescale": "logit"}, "'GMM' cannot"),
        ([LPM], {"rescale": "tobit"}, "Use one of"),
        ([LPM], {"keep": ["edu"]}, "Did you mean 'educ'"),
        ([LPM], {"keep": 3}, "keep names 3"),
        ([LPM], {"labels": {"edu": "x"}}, "Did you mean 'educ'"),
        ([LPM], {"stats": ["nob"]}, "Did you mean 'nobs'"),
        ([LPM], {"stars": [5]}, "between 0 and 1"),
        ([LPM], {"digits": 0}, "at least 1"),
    ],
)
def test_bad_input_is_refused(models, options, message):
    with pytest.raises(SpecificationError, match=message):
        compare(models, **options)


def test_fits_given_one_by_one_are_told_to_go_in_a_list(mroz):
    res = ee.OLS.from_formula("hours ~ educ", mroz).fit()
    with pytest.raises(SpecificationError, match="'models' by position.*one list") as caught:
        compare(res, res)
    assert isinstance(caught.value, TypeError)


def test_by_default_a_fit_shows_only_its_own_main_statistics(mroz):
    fits = {
        "ML": ee.Probit.from_formula("inlf ~ educ", mroz).fit(),
        "LPM": ee.LPM.from_formula("inlf ~ educ", mroz).fit(),
        "Firth": ee.Probit.from_formula("inlf ~ educ", mroz, firth=True).fit(),
    }
    sheet = pd.read_csv(io.StringIO(compare(fits).as_csv()), index_col=0)[list(fits)].notna()
    assert sheet.loc["Log-likelihood"].tolist() == [True, False, False]
    assert sheet.loc["Penalised log-likelihood"].tolist() == [False, False, True]
    assert not sheet.loc["Pseudo R²", "LPM"]
