"""Inputs on which packages go wrong, for every model that they can touch."""

import copy
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal

import econest as ee
from tests.cases import all_cases


def cases(condition=lambda case: True):
    return pytest.mark.parametrize("case", list(filter(condition, all_cases())), ids=repr)


with_regressor = cases(lambda case: case.regressor)


def assert_same_fit(found, expected, tolerance=1e-5):
    assert found.converged
    errors = expected.bse.where(expected.bse > 0, 1.0)
    assert_allclose((found.params.to_numpy() - expected.params) / errors, 0, atol=tolerance)
    assert_allclose(found.bse, expected.bse, rtol=tolerance)
    assert found.nobs == expected.nobs


def altered(case, values):
    data = case.data().copy()
    data[case.regressor] = values(data[case.regressor])
    return data


@with_regressor
@pytest.mark.parametrize("dtype", ["Float64", "double[pyarrow]", object])
def test_other_dtypes_are_as_float64(case, dtype):
    data = altered(case, lambda column: column.astype(float).astype(dtype))
    assert_same_fit(case.build(data).fit(), case.results)


@cases(lambda case: case.regressor and not case.ordered)
def test_polars_and_dicts(case):
    data = case.data()
    for other in (pl.from_pandas(data), {name: column.to_numpy() for name, column in data.items()}):
        assert_same_fit(case.build(other).fit(), case.results)


@with_regressor
@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (lambda c: c.map("{:.2f}".format).str.replace(".", ","), "decimal=','"),
        (lambda c: (1000 + c.abs()).map("{:,.1f}".format), "thousands=','"),
        (lambda c: c.map("{:.1f}%".format), "converters="),
        (lambda c: c.map("${:.1f}".format), "converters="),
        (lambda c: c.astype(str).mask(np.arange(len(c)) == 9, "."), r"na_values=\['\.'\]"),
        (lambda c: c.astype(object).mask(np.arange(len(c)) == 9, "n/a"), "na_values"),
        (lambda c: c.astype(object).mask(np.arange(len(c)) == 9, " "), "na_values"),
    ],
    ids=["comma", "thousands", "percent", "dollar", "dot", "n/a", "blank"],
)
def test_numbers_as_text_are_refused(case, text, remedy):
    with pytest.raises(ee.DataError, match=f"(?s){case.regressor}.*{remedy}"):
        case.build(altered(case, text)).fit()


@with_regressor
def test_dates_and_infinity_are_refused(case):
    dates = altered(case, lambda c: pd.date_range("2001-01-01", periods=len(c)))
    with pytest.raises(ee.DataError, match=f"{case.regressor}.*date"):
        case.build(dates).fit()
    infinite = altered(case, lambda c: c.astype(float).mask(np.arange(len(c)) == 9, np.inf))
    with pytest.raises(ee.DataError, match=f"{case.regressor}.*infinite"):
        case.build(infinite).fit()


@with_regressor
def test_wrong_names(case):
    data, name = case.data(), case.regressor
    with pytest.raises(ee.EconestError, match=f"Did you mean.*'{name.upper()} '"):
        case.build(data.rename(columns={name: f"{name.upper()} "})).fit()
    with pytest.raises(ee.DataError, match=name):
        case.build(pd.concat([data, data[name] + 1], axis=1)).fit()
    with pytest.raises(ee.EconestError, match="sep=';'"):
        case.build(pd.DataFrame({";".join(data.columns): ["1;2"] * 50})).fit()


@with_regressor
def test_no_rows_and_too_few(case):
    for size in (0, 1):
        with pytest.raises(ee.DataError), warnings.catch_warnings():
            warnings.simplefilter("ignore", ee.DataWarning)
            case.build(case.data().head(size)).fit()


@cases(
    lambda case: "missing" in case.options and case.regressor and not case.ordered and not case.unit
)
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


@cases(lambda case: case.regressor and not case.ordered)
def test_row_order_and_a_duplicate_index_change_nothing(case):
    shuffled = case.data().sample(frac=1, random_state=0)
    assert_same_fit(case.build(shuffled).fit(), case.results)
    assert_same_fit(case.build(shuffled.set_axis(np.zeros(len(shuffled), int))).fit(), case.results)


def per_unit(case, data, cycle):
    """Return a Series that cycles over the model's units: rows, cases or persons."""
    units = pd.factorize(data[case.unit])[0] if case.unit else np.arange(len(data))
    return pd.Series(units % cycle, data.index)


@cases(lambda case: "weights" in case.options and not case.ordered)
def test_weights_are_aligned_by_label_and_checked(case):
    data = case.data()
    weights = 1 + per_unit(case, data, 3)
    weights = weights / weights.mean()
    expected = case.build(data.assign(w=weights), weights="w").fit()
    shuffled = data.sample(frac=1, random_state=0)
    assert_same_fit(case.build(shuffled, weights=weights).fit(), expected)
    with pytest.raises(ee.DataError, match="duplicate"):
        case.build(shuffled.set_axis(np.zeros(len(data), int)), weights=weights)
    with pytest.raises(ee.DataError, match="negative"):
        case.build(data, weights=weights - 1)


@cases(lambda case: "freq_weights" in case.options and not case.ordered and not case.unit)
@pytest.mark.parametrize("cov_type", [None, "HC1", "cluster"])
def test_frequency_weights_equal_repeated_rows(case, cov_type):
    data = case.data().reset_index(drop=True)
    data = data.assign(f=per_unit(case, data, 3), g=per_unit(case, data, 41))
    options = {"cov_type": cov_type, "cov_kwds": {"groups": "g"} if cov_type == "cluster" else None}
    expected = case.build(data.loc[data.index.repeat(data.f)]).fit(**options)
    assert_same_fit(case.build(data, freq_weights="f").fit(**options), expected)


@cases(lambda case: case.regressor and not case.ordered)
def test_clusters_are_aligned_by_label_and_checked(case):
    data = case.data()
    if "opg" not in case.results.model.offers:
        pytest.skip("the model has no scores to cluster")
    groups = per_unit(case, data, 41)
    res = case.build(data.sample(frac=1, random_state=0)).fit()
    expected = case.results.with_cov("cluster", groups=groups.to_numpy())
    assert_same_fit(res.with_cov("cluster", groups=groups), expected)
    with pytest.raises(ee.DataError, match="missing"):
        res.with_cov("cluster", groups=groups.mask(groups == 3))
    with pytest.raises(ee.DataError, match="1 cluster"):
        res.with_cov("cluster", groups=0 * groups)


@cases(lambda case: case.regressor and case.ordered)
def test_series_must_be_consecutive(case):
    data = case.data()
    data = data.set_axis(pd.period_range("1950Q1", periods=len(data), freq="Q"))
    for broken in (data[::-1], data.drop(data.index[20])):
        with pytest.raises(ee.DataError, match=r"newest first|jump from"):
            case.build(broken).fit()


@cases()
def test_fitting_changes_nothing_of_the_callers(case):
    data = case.data()
    before = copy.deepcopy(data)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    filters, threads = list(warnings.filters), threadpoolctl.threadpool_info()
    model = case.build(data)
    res = model.fit()
    assert warnings.filters == filters
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    assert threadpoolctl.threadpool_info()[: len(threads)] == threads
    if isinstance(data, pd.DataFrame):
        pd.testing.assert_frame_equal(data, before)
        if case.regressor:
            data.loc[:, case.regressor] = data[case.regressor].to_numpy()[::-1]
    params = res.params
    params.iloc[0] = 99.0
    assert_same_fit(res, case.results)
    assert_same_fit(model.fit(), case.results)
    with pytest.raises(AttributeError, match="never change"):
        res.params = params


def test_fits_from_several_threads_agree():
    chosen = [case for case in all_cases() for _ in range(2)][::3]
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(lambda case: case.model().fit(), chosen))
    for case, res in zip(chosen, fits, strict=True):
        assert_same_fit(res, case.results, 1e-8)


def test_results_pickle_and_load_in_a_new_process(tmp_path, mroz):
    shift = 3

    def bent(values):
        return np.sqrt(values + shift)

    own = ee.Probit.from_formula(
        "inlf ~ bent(exper) + bs(age, 4) + center(educ):C(city)", mroz
    ).fit()
    fits = [own, own.ape(), own.bootstrap(20), *(case.results for case in all_cases())]
    (tmp_path / "fits").write_bytes(pickle.dumps(fits))
    script = (
        "import pickle, sys, econest as ee; fits = pickle.load(open(sys.argv[1], 'rb'));"
        "found = fits[0].predict(ee.datasets.load('mroz').head()), [str(fit) for fit in fits];"
        "pickle.dump(found, open(sys.argv[1], 'wb'))"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "fits"], check=True)
    predictions, pages = pickle.loads((tmp_path / "fits").read_bytes())
    assert_allclose(predictions, own.predict().head())
    assert pages == [str(fit) for fit in fits]


@cases()
def test_the_iteration_limit_is_reported(case):
    res = case.results
    start = res.params + res.bse.fillna(0) / 10
    with pytest.warns(ee.ConvergenceWarning, match="maxiter"):
        stopped = case.model().fit(start_params=start, maxiter=0)
    assert not stopped.converged
    assert "NOT CONVERGED" in str(stopped.summary())
