from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import econest as ee
from econest.optimize import Genetic, GridSearch, MultiStart, Newton, Optimizer, Scipy

FORMULA = "inlf ~ nwifeinc + educ + exper + I(exper**2) + age + kidslt6 + kidsge6"
NAMED = [
    "newton",
    "scoring",
    "bhhh",
    "bhhh2",
    "steepest",
    "dfp",
    "bfgs",
    "lbfgs",
    "nm",
    "grid",
    "genetic",
]
SCIPY = [
    "Powell",
    "CG",
    "BFGS",
    "TNC",
    "SLSQP",
    "Newton-CG",
    "dogleg",
    "trust-ncg",
    "trust-exact",
    "trust-constr",
]
METHODS = [*NAMED, *map(Scipy, SCIPY), Newton(expand=True), MultiStart(4, "bfgs"), ["nm", "bhhh"]]


def label(method):
    return getattr(method, "label", str(method))


@pytest.mark.parametrize("factor", [1, 1e6, 1e-6])
@pytest.mark.parametrize("method", [*METHODS, "gauss-newton", "lm"], ids=label)
def test_every_optimizer_reaches_newtons_answer(mroz, method, factor):
    model = ee.BinaryNLS if method in ("gauss-newton", "lm") else ee.Probit
    newton = model.from_formula(FORMULA, mroz).fit(method="newton")
    res = model.from_formula(FORMULA, mroz.assign(educ=mroz.educ * factor)).fit(method=method)
    units = np.where(res.params.index == "educ", factor, 1)
    assert res.converged
    assert (abs(res.params * units - newton.params) / newton.bse).max() < 1e-4
    assert_allclose(res.tvalues, newton.tvalues, atol=1e-4)


class Objective(ee.ExtremumEstimator):
    """A model that gives only its value."""

    def __init__(self, function, start, bounds=None):
        super().__init__(start, 100, bounds=bounds)
        self.function = function

    def objective(self, params):
        return self.function(*params)


def bowl(a, b):
    return -((a - 1) ** 2) - 2 * (b + 2) ** 2 - (a - 1) * (b + 2)


def test_newton_solves_a_quadratic_in_one_step(mroz):
    assert ee.OLS.from_formula(FORMULA, mroz).fit(method="newton").optimization.iterations == 1
    res = Objective(bowl, {"a": 5, "b": 5}).fit()
    assert_allclose(res.optimization.history.loc[1, ["a", "b"]].astype(float), [1, -2], rtol=1e-7)
    assert_allclose(res.cov_params(), np.linalg.inv([[200, 100], [100, 400]]), rtol=1e-7)


@pytest.mark.parametrize(
    "method", [m for m in METHODS if "bhhh" not in str(m) and m != "scoring"], ids=label
)
def test_bounds_hold_under_every_optimizer(method):
    def guarded(a, b):
        assert a >= 2
        assert -5 <= b <= 5
        return bowl(a, b)

    model = Objective(guarded, {"a": 4, "b": 4}, {"a": (2, None), "b": (-5, 5)})
    with pytest.warns(ee.InferenceWarning, match="'a' is on a bound"):
        res = model.fit(method=method)
    assert res.converged
    assert res.params.tolist() == [2, pytest.approx(-2.25, abs=1e-6)]
    assert res.diagnostics().active_bounds == ["a"]


@pytest.mark.parametrize("method", ["bhhh", "bhhh2", "scoring", "gauss-newton", "lm"])
def test_bounds_hold_under_the_methods_that_need_observations(mroz, method):
    model = ee.OLS.from_formula("lwage ~ educ + exper", mroz)
    fixed = model.fit(constraints="educ = 0.05")
    model.upper[1] = 0.05
    with pytest.warns(ee.InferenceWarning, match="on a bound"):
        assert_allclose(model.fit(method=method).params, fixed.params, rtol=1e-6)


def two_modes(location):
    """A Cauchy likelihood with 40 observations near -6 and 60 near 6."""
    data = np.concatenate([np.linspace(-6.5, -5.5, 40), np.linspace(5.5, 6.5, 60)])
    return -np.log1p((data - location) ** 2).mean()


@pytest.mark.parametrize("search", [MultiStart, Genetic, GridSearch])
def test_global_searches_find_the_higher_mode(search):
    model = Objective(two_modes, {"location": -5})
    assert model.fit().params.iloc[0] < -5
    for method in (search(ranges={"location": (-10, 10)}), search()):
        res = model.fit(method=method, start_params=[-5] if method.ranges else [-1])
        assert res.converged
        assert res.params.iloc[0] == pytest.approx(model.fit(start_params=[6]).params.iloc[0])


def test_multistart_lists_each_optimum():
    model = Objective(two_modes, {"location": -5})
    one, two = (
        model.fit(method=MultiStart(12, ranges={"location": (-8, 8)}, n_jobs=n)) for n in (1, 2)
    )
    optima = one.optimization.optima
    assert np.sign(optima.location).tolist() == [1, -1]
    assert optima["count"].sum() == 12
    assert optima.objective[0] == pytest.approx(two_modes(one.params.iloc[0]))
    assert optima.equals(two.optimization.optima)
    given = model.fit(method=MultiStart([[-6], {"location": 6}]))
    assert given.optimization.optima["count"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("function", "start", "message"),
    [
        (lambda a, b: b**2 - b**4 - a**2, [1, 0], "saddle point"),
        (lambda a, b: -((a + b - 1) ** 2), [3, 3], "flat along 'a', 'b'"),
        (lambda a, b: -(a**2), [3, 3], "flat along 'b'"),
        (lambda a, b: -(a**2) - np.exp(-b), [1, 0], "did not converge"),
        (lambda a, b: b - a**2, [1, 0], "did not converge"),
    ],
)
def test_points_that_are_no_optimum_are_not_converged(function, start, message):
    with pytest.warns(ee.ConvergenceWarning, match=message):
        res = Objective(function, dict(zip("ab", start, strict=True))).fit()
    assert not res.converged
    assert "NOT CONVERGED" in str(res.summary())
    assert str(res.diagnostics())


def test_the_iteration_limit(mroz):
    with pytest.warns(ee.ConvergenceWarning, match=r"iteration limit \(maxiter=2\)"):
        res = ee.Probit.from_formula(FORMULA, mroz).fit(maxiter=2)
    assert (res.converged, res.optimization.iterations) == (False, 2)
    score = res.model.score(res.params)
    assert res.optimization.criterion == pytest.approx(score @ res.cov_params() @ score)


def test_history_log_and_callback(mroz, capsys):
    model, seen = ee.Probit.from_formula(FORMULA, mroz), []
    res = model.fit(method="bhhh", callback=seen.append)
    assert capsys.readouterr().out == ""
    history = res.optimization.history
    assert_allclose(history[model.exog_names].iloc[1:], seen)
    assert_allclose(history.objective.iloc[[0, -1]], [np.log(0.5), res.llf / 753])
    assert (history.objective.diff().dropna() > -1e-14).all()
    assert model.fit(method="nm").optimization.history.method.unique().tolist() == [
        "start",
        "nm",
        "newton",
    ]
    steps = model.fit(disp=True).optimization.iterations
    assert len(capsys.readouterr().out.splitlines()) == steps + 3

    def stop(params):
        raise StopIteration

    for method in ("newton", "lbfgs"):
        with pytest.warns(ee.ConvergenceWarning, match="callback stopped"):
            assert model.fit(method=method, callback=stop).optimization.iterations == 1


def test_first_steps_use_the_textbook_matrices(mroz):
    model = ee.Probit.from_formula("inlf ~ educ + age", mroz)
    start = 0.8 * model.fit().params.to_numpy()
    scores, gradient = model.score_obs(start), model.score(start)
    centred = scores - scores.mean(axis=0)
    matrices = {
        "newton": -model.hessian(start),
        "bhhh": scores.T @ scores,
        "bhhh2": centred.T @ centred,
    }
    for method, matrix in matrices.items():
        first = model.fit(start_params=start, method=method).optimization.history.iloc[1]
        expected = start + first.step * np.linalg.solve(matrix, gradient)
        assert_allclose(first[model.exog_names].astype(float), expected)


def test_steps_halve_and_double():
    model = Objective(lambda a: -np.sqrt(1 + a**2), {"a": 3})
    assert model.fit().optimization.history.step[1] == 0.125
    model = Objective(lambda a: a - np.exp(a), {"a": 20})
    plain, doubled = (model.fit(method=Newton(expand=e)).optimization for e in (False, True))
    assert doubled.history.step[1] == 32
    assert doubled.iterations < plain.iterations / 2


@dataclass(frozen=True)
class Plain(Optimizer):
    steps: int
    needs = "hessian"

    def maximize(self, problem, start):
        for _ in range(self.steps):
            start = start - np.linalg.solve(problem.hessian(start), problem.gradient(start))
            problem.record(start, problem.value(start))
        return start


def test_a_users_optimizer_faces_the_same_test(mroz):
    model = ee.Probit.from_formula(FORMULA, mroz)
    assert_allclose(model.fit(method=Plain(6)).params, model.fit().params)
    for idle in (Plain(1), lambda problem, start: start):
        with pytest.warns(ee.ConvergenceWarning):
            assert not model.fit(method=idle).converged
    with pytest.raises(ee.SpecificationError, match="must return 8 finite numbers") as caught:
        model.fit(method=["bhhh", lambda problem, start: None])
    assert len(caught.value.history) > 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gauss-newton"}, "needs residuals or moments.*These would work: 'newton'"),
        ({"method": "newtn"}, "Did you mean 'newton'"),
        ({"method": Newton}, "not an optimizer"),
        ({"method": GridSearch(points=1000)}, "10\\^24 points, above the limit"),
        ({"method": Genetic({"edu": (0, 1)})}, "Did you mean 'educ'"),
        ({"start_params": [0, 1]}, "Expected 8"),
        ({"start_params": {"educ": np.nan}}, "'educ'.*NaN"),
        ({"tol": -1}, "positive number"),
        ({"maxiters": 5}, "'maxiter'"),
    ],
)
def test_bad_options(mroz, options, message):
    with pytest.raises(ee.SpecificationError, match=message):
        ee.Probit.from_formula(FORMULA, mroz).fit(**options)


def test_newton_leaves_a_start_where_the_hessian_underflows(mroz):
    model = ee.Logit.from_formula("inlf ~ educ + I(age + 1950)", mroz)
    assert_allclose(model.fit(start_params=[0.1, 0.1, 0.1]).params, model.fit().params, rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda: ee.optimize.Scipy("bfgs", 3), "must be a dict"),
        (lambda: ee.optimize.Newton(expand="no"), "True or False"),
        (lambda: ee.optimize.GridSearch(points={"educ": None}), "whole number"),
        (lambda: ee.optimize.GridSearch({"educ": ("0", "1")}), "finite ends"),
        (lambda: lambda problem, start: {"x": start}, "2 finite numbers"),
    ],
)
def test_options_of_the_wrong_type_are_refused(mroz, method, message):
    with pytest.raises(ee.SpecificationError, match=message):
        ee.Probit.from_formula("inlf ~ educ", mroz).fit(method=method())


def test_the_record_shows_as_a_page(mroz):
    model = ee.NLLS.from_formula("wage ~ exp(a + count * educ)", mroz, {"a": 0, "count": 0.1})
    record = model.fit(method=ee.optimize.MultiStart(10)).optimization
    assert list(record.optima) == ["objective", "count", "a", "param:count"]
    for page in (repr(record), record._repr_html_()):
        assert "the best start" in page and "Optima" in page and "last 10 iterations" in page
