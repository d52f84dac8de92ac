"""Misspelt options, and searches that cannot end at an optimum."""

import numpy as np
import pytest

import econest as ee
from tests.cases.linear import workers
from tests.hard_inputs import cases, plain


@cases(plain)
def test_a_misspelt_option_lists_the_valid_ones(case):
    model = case.model()
    for options, valid in [
        ({"max_iter": 5}, "'maxiter'"),
        ({"method": "netwon"}, "'newton'|leave method out"),
        ({"cov_type": "robsut"}, "'nonrobust'|'sandwich'"),
        ({"cov_type": "HAC", "cov_kwds": {"lags": 2}}, "'maxlags'|Use one of"),
    ]:
        with pytest.raises(ee.SpecificationError, match=valid):
            model.fit(**options)
    if case.options:
        with pytest.raises(ee.SpecificationError, match="'weights'"):
            case.model(wieghts=None)
    if "leverage" not in model.offers:
        with pytest.raises(ee.SpecificationError, match="HC3.*'nonrobust'|HC3.*'sandwich'"):
            case.results.with_cov("HC3")


@cases(plain)
def test_students_t_can_be_asked_for(case):
    res = case.model().fit(use_t=True)
    assert res.use_t and "P>|t|" in str(res.summary())
    with pytest.raises(ee.SpecificationError, match="'groups'"):
        res.with_cov("cluster", group="id")


@cases()
def test_the_iteration_limit_is_reported(case):
    res = case.results
    start = res.params + res.bse.fillna(0) / 10
    with pytest.warns(ee.ConvergenceWarning, match="maxiter"):
        stopped = case.model().fit(start_params=start, maxiter=0)
    assert not stopped.converged
    assert "NOT CONVERGED" in str(stopped.summary())


@cases(plain)
def test_nan_among_the_start_values_is_named(case):
    name = case.results.params.index[-1]
    with pytest.raises(ee.SpecificationError, match="finite|NaN"):
        case.model().fit(start_params={name: np.nan})


def own_models(mean, start):
    """Return a maker for each model in which the user writes a mean of the log wage."""
    data, residual = workers(), f"lwage - ({mean})"
    return {
        "NLLS": lambda: ee.NLLS.from_formula(f"lwage ~ {mean}", data, start=start),
        "MLE": lambda: ee.MLE.from_formula(f"-({residual})**2", data, start=start),
        "MEstimator": lambda: ee.MEstimator.from_formula(f"-({residual})**2", data, start=start),
        "NonlinearIV": lambda: ee.NonlinearIV.from_formula(
            residual, data, instruments="educ + exper + age", start=start
        ),
    }


own = pytest.mark.parametrize("name", list(own_models("a", {})))


@own
def test_a_flat_direction_is_named(name):
    model = own_models("a + b * c * educ", {"a": 0.0, "b": 0.3, "c": 0.5})[name]()
    if name == "NonlinearIV":
        with pytest.raises(ee.IdentificationError, match="flat along 'b', 'c'"):
            model.fit()
        return
    with pytest.warns(ee.EconestWarning) as caught:
        res = model.fit()
    assert not res.converged
    assert caught[0].category is ee.ConvergenceWarning
    assert res.diagnostics().flat_directions == [["b", "c"]]
    assert "NOT CONVERGED" in str(res.summary())


@own
def test_a_saddle_point_is_never_taken_for_the_optimum(name):
    expected = own_models("a + b**2 * educ", {"a": 0.0, "b": 0.3})[name]().fit()
    model = own_models("a + b**2 * educ", {"a": workers().lwage.mean(), "b": 0.0})[name]()
    try:
        found = abs(model.fit().params["b"])
    except (ee.ConvergenceWarning, ee.IdentificationError) as complaint:
        assert "'b'" in str(complaint)
    else:
        assert found == pytest.approx(expected.params["b"], rel=1e-5)


@own
def test_nan_at_the_start_values_is_explained(name):
    with pytest.raises(ee.EconestError, match="start"):
        own_models("a + log(b) * educ", {"a": 0.0, "b": -1.0})[name]().fit()
