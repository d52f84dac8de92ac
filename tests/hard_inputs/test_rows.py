"""Missing, shuffled, weighted, clustered, dated and too few rows."""

import warnings

import numpy as np
import pandas as pd
import pytest

import econest as ee
from tests.hard_inputs import (
    altered,
    assert_same_fit,
    cases,
    enlarged,
    plain,
    shuffled,
    shuffles,
    units,
)


@cases()
def test_no_rows_and_too_few(case):
    for size in (0, 1):
        with pytest.raises(ee.DataError, match=r"\d|one alternative"), warnings.catch_warnings():
            warnings.simplefilter("ignore", ee.DataWarning)
            case.build(case.data().head(size)).fit()


@cases(lambda case: "missing" in case.options and not case.ordered and not case.unit)
def test_missing_values_equal_the_cleaned_frame(case):
    holes = altered(case, lambda c: c.astype(float).mask(np.arange(len(c)) % 40 == 9))
    blank = holes.reset_index(drop=True).reindex(range(-2, len(holes)))
    expected = case.build(holes.dropna(subset=case.regressor)).fit()
    assert_same_fit(case.build(blank).fit(), expected)
    res = case.build(holes).fit()
    assert_same_fit(res, expected)
    assert f"{holes[case.regressor].isna().sum()} with missing" in " ".join(res.summary().notes)
    with pytest.raises(ee.DataError, match=case.regressor):
        case.build(holes, missing="raise")


@cases(lambda case: case.linear and plain(case))
def test_missing_values_inside_terms_and_empty_rows(case):
    data, terms = enlarged(case).reset_index(drop=True), "I(n > 20) + np.log(u)"
    holes = data.assign(
        n=data.n.astype("Int64").mask(data.index == 9), u=data.u.mask(data.index == 50, -1)
    )
    # A choice model loses the whole case.
    lost = data[[name for name in ("case", "individual") if name in data and case.unit]]
    lost = lost.iloc[:, 0] if case.unit else data.index.to_series()
    expected = case.build(data[~lost.isin(lost[[9, 50]])], terms).fit()
    res = case.build(holes.reindex(range(-2, len(holes))), terms).fit()
    assert_same_fit(res, expected)
    assert "missing" in " ".join(res.summary().notes)


@cases(shuffles)
def test_row_order_and_a_duplicate_index_change_nothing(case):
    data = shuffled(case.data())
    assert_same_fit(case.build(data).fit(), case.results)
    assert_same_fit(case.build(data.set_axis(np.zeros(len(data), int))).fit(), case.results)


@cases(lambda case: "weights" in case.options and shuffles(case))
def test_weights_are_aligned_by_label_and_checked(case):
    data = case.data()
    weights = 1 + units(case, data) % 3
    weights = weights / weights.mean()
    expected = case.build(data.assign(w=weights), weights="w").fit()
    assert_same_fit(case.build(shuffled(data), weights=weights).fit(), expected)
    with pytest.raises(ee.DataError, match="duplicate"):
        case.build(shuffled(data).set_axis(np.zeros(len(data), int)), weights=weights)
    with pytest.raises(ee.DataError, match="negative"):
        case.build(data, weights=weights - 1)
    with pytest.raises(ee.DataError, match="'pop' holds numbers stored as text.*decimal"):
        case.build(data.assign(pop="1,5"), weights="pop")


@cases(lambda case: "freq_weights" in case.options and shuffles(case) and not case.unit)
@pytest.mark.parametrize("cov_type", [None, "HC1", "cluster"])
def test_frequency_weights_equal_repeated_rows(case, cov_type):
    data = case.data().reset_index(drop=True)
    data = data.assign(f=data.index % 3, g=data.index % 41)
    options = {"cov_type": cov_type, "cov_kwds": {"groups": "g"} if cov_type == "cluster" else None}
    expected = case.build(data.loc[data.index.repeat(data.f)]).fit(**options)
    assert_same_fit(case.build(data, freq_weights="f").fit(**options), expected)


@cases(lambda case: not case.ordered and case.name != "MinimumDistance")
def test_clusters_are_aligned_by_label_and_checked(case):
    data = case.data()
    groups = units(case, data) % 41
    expected = case.results.with_cov("cluster", groups=groups.to_numpy())
    res = case.build(shuffled(data)).fit() if case.keyed else case.results
    assert_same_fit(res.with_cov("cluster", groups=groups[::-1]), expected)
    with pytest.raises(ee.DataError, match="missing"):
        res.with_cov("cluster", groups=groups.mask(groups == 3))
    with pytest.raises(ee.DataError, match="1 cluster"):
        res.with_cov("cluster", groups=0 * groups)


@cases(lambda case: case.name in ("LinearGMM", "NonlinearIV", "EulerEquation", "GMM"))
def test_fewer_clusters_than_moments(case):
    groups = units(case, case.data()) % 2
    with pytest.raises(ee.DataError, match="2 clusters.* moments|moments.* 2 clusters"):
        case.model(weight_type="cluster", weight_kwds={"groups": groups}).fit()


@cases(lambda case: plain(case) and case.name != "MinimumDistance")
def test_an_lr_test_of_fits_on_different_rows_is_refused(case):
    data = case.data()
    number = units(case, data)
    first, second = data[number > 0], data[number < number.max()]
    smaller = case.build(second).fit(constraints=case.null)
    with pytest.raises(ee.SpecificationError, match="different|efficient weight"):
        case.build(first).fit().lr_test(smaller)


def dated(case):
    data = case.data()
    return data.set_axis(pd.period_range("1950Q1", periods=len(data), freq="Q"))


@cases(lambda case: case.ordered)
def test_series_must_be_consecutive(case):
    data = dated(case)
    for broken in (data[::-1], data.drop(data.index[20])):
        with pytest.raises(ee.DataError, match=r"newest first|jump from"):
            case.build(broken).fit()
    data.loc[data.index[20], case.regressor] = np.nan
    with pytest.raises(ee.DataError, match=f"{case.regressor}.*1955Q1"):
        case.build(data).fit()


@cases(lambda case: case.ordered)
def test_gaps_at_the_ends_of_a_series_are_trimmed(case):
    data = dated(case)
    padded = data.reindex(pd.period_range("1949Q1", periods=len(data) + 7, freq="Q"))
    assert_same_fit(case.build(padded).fit(), case.results)


@cases(lambda case: plain(case) and shuffles(case) and not case.unit)
def test_hac_refuses_dates_out_of_order(case):
    res = case.build(dated(case)[::-1]).fit()
    with pytest.raises(ee.EconestError, match="newest first|no score|has no rows"):
        res.with_cov("HAC")
