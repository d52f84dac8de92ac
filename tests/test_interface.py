"""The names, arguments and defaults that programs are written against. None may change or go."""

import ast
import functools
import inspect

import pytest

import econest as ee
import econest.formula.api as smf
from tests.cases import all_cases

DATA = "weights=None, freq_weights=None, subset=None, missing='drop'"
LINEAR = f"formula, data, *, {DATA}, collinear='raise'"
GMM = "steps=2, weight_type='robust', weight_kwds=None, center=False, initial_weight=None"
LONG = "formula, data, *, case='case', alt='alt', base=None, available=None"
FIT = (
    "*, start_params=None, method=None, maxiter=None, tol=None, cov_type=None, cov_kwds=None, "
    "constraints=None, use_t=None, disp=False, callback=None"
)
EFFECT = "discrete=None, elasticity=False, se='delta', reps=999, rng=0"

# Each is a name, or a call with the arguments that it must take. `fit('X')` gives X's results.
PROMISES = f"""
ee.Probit.from_formula({LINEAR}, event=None, firth=False)
ee.Logit.from_formula({LINEAR}, event=None, firth=False)
ee.LPM.from_formula({LINEAR})
ee.BinaryNLS.from_formula({LINEAR}, link='probit')
ee.HetProbit.from_formula({LINEAR})
ee.OLS.from_formula({LINEAR})
ee.NormalRegression.from_formula({LINEAR})
ee.Probit(endog, exog)
ee.Probit.fit(self, {FIT})
smf.probit; smf.logit; smf.ols; smf.lpm; smf.mnlogit; smf.nlls; ee.add_constant
ee.NLLS.from_formula(formula, data, *, start, bounds=None, {DATA})
ee.NLLS(endog, exog, mean, start)
ee.CES.from_formula(formula, data, *, returns='constant', errors='additive', bounded=True, {DATA})
ee.MLE(loglikeobs, data, start, *, bounds=None, score_obs=None, hessian=None)
ee.MLE.from_formula(formula, data, *, start, bounds=None)
ee.MEstimator(objective_obs, data, start)
ee.LinearGMM.from_formula({LINEAR}, {GMM})
ee.LinearGMM(endog, exog, instruments, *, {GMM})
ee.NonlinearIV.from_formula(formula, data, *, instruments, start, {GMM})
ee.EulerEquation(data, *, growth, returns, lags, {GMM})
ee.GMM(moments, data, start, *, jacobian=None, {GMM})
ee.MinimumDistance(estimates, mapping, start, *, cov=None, weight='optimal')
ee.VAR(endog, *, lags, trend='c', exog=None, maxlags=None)
ee.VAR.fit(self, lags, {FIT}, maxlags=None, ic=None)
ee.VAR.select_order(self, maxlags)
ee.SVAR(var_results, *, A=None, B=None, long_run=False)
ee.to_long(data, *, choice, alternatives, varying)
ee.ConditionalLogit.from_formula({LONG})
ee.MNLogit.from_formula({LINEAR})
ee.NestedLogit.from_formula({LONG}, nests, shared_lambda=False)
ee.MixedLogit.from_formula({LONG}, random, panel=None, correlated=False, price=None, draws=None)
ee.LatentClassLogit.from_formula({LONG}, classes=2, panel=None, membership=None)
ee.MultinomialProbit.from_formula({LONG}, covariance='full', draws=None)
ee.MSM(choice_model, *, instruments=None)
ee.MSS(choice_model)
ee.SimulatedLikelihood(probability, data, start, draws, dim)
ee.SimulatedMoments(moments, data, start, draws, dim, *, {GMM})
ee.Draws(n, *, scheme='sobol', rng=0)
ee.draws.uniform; ee.draws.normal; ee.draws.lognormal; ee.draws.gumbel; ee.draws.inverse_cdf
ee.draws.truncated; ee.draws.multivariate_normal; ee.draws.accept_reject
ee.draws.inverse_probability; ee.datasets.load(name); ee.datasets.describe(name); ee.datasets.names
ee.optimize.Newton(*, expand); ee.optimize.GridSearch(ranges, points)
ee.optimize.Genetic(ranges, rng); ee.optimize.MultiStart(starts, local, ranges, rng)
ee.optimize.Scipy(method)
ee.load(path, *, data=None); ee.compare(models, *, rescale=None)
ee.monte_carlo(simulate, estimate, truth, reps, rng, n_jobs)
ee.ExtremumEstimator; ee.EconestError; ee.DataError; ee.SpecificationError; ee.IdentificationError
ee.SeparationError; ee.ConvergenceWarning; ee.InferenceWarning; ee.DataWarning; ee.SimulationWarning
fit('Probit').ape(variables=None, *, at=None, by=None, {EFFECT})
fit('Probit').pea(variables=None, *, at='mean', {EFFECT})
fit('Probit').hit_rates(threshold=0.5); fit('Probit').pred_table()
fit('Probit').get_margeff(at='overall', method='dydx', dummy=False, count=False)
fit('CES').elasticity_of_substitution()
fit('LinearGMM').sensitivity(*, standardize=False); fit('LinearGMM').c_test(instruments)
fit('LinearGMM').robust_test(hypothesis); fit('LinearGMM').robust_conf_set(name)
fit('LinearGMM').optimal_instruments(*, basis=None, variance=None)
fit('VAR').forecast(y=None, steps=1, exog_future=None); fit('VAR').plot_forecast(steps)
fit('VAR').irf(periods=10); fit('VAR').fevd(periods=10); fit('VAR').test_lags(smaller)
fit('VAR').test_causality(caused, causing)
fit('VAR').irf().bands(*, orth=True, method='bootstrap', reps=999, alpha=0.05, rng=0)
fit('MixedLogit').elasticities(variable); fit('MixedLogit').wtp(price)
fit('MixedLogit').simulation_error(reps=10)
"""
EVERY_FIT = f"""
res.conf_int(alpha=0.05, *, method); res.with_cov(cov_type, *, groups); res.save(path)
res.lm_test(hypothesis, *, information=None, add=None)
res.bootstrap(reps=999, rng=0, statistic=None, groups=None, block_length=None, n_jobs=None)
res.model.fit({FIT})
"""
ESTIMATES = "params bse tvalues pvalues conf_int cov_params wald_test summary summary_frame plot"
RESULTS = f"""{ESTIMATES} nobs df_model df_resid converged cov_type avar lr_test trinity
t_test f_test im_test delta diagnostics
model.objective model.loglike model.score model.score_obs model.hessian
optimization.method optimization.iterations optimization.criterion optimization.message
optimization.history optimization.optima"""
LIKELIHOOD = "llf llnull llr llr_pvalue prsquared aic bic model.loglikeobs"
CHOICE = "predict get_prediction shares ape elasticities wtp consumer_surplus hit_rates"
ATTRIBUTES = {
    "fit('Probit')": f"{LIKELIHOOD} predict get_prediction",
    "fit('Probit').ape()": ESTIMATES,
    "fit('Probit').hit_rates()": "q0 q1 q threshold table",
    "fit('Probit').summary()": "as_text as_html as_latex as_csv",
    "fit('Probit').trinity('educ = 0')": "wald.statistic lm.pvalue lr.df",
    "fit('Probit').bootstrap(9)": f"{ESTIMATES} replicates failed",
    "ee.compare([fit('Probit'), fit('LPM')])": "params.columns bse.columns",
    "fit('NLLS')": f"{LIKELIHOOD} rsquared ssr resid predict get_prediction",
    "fit('LinearGMM')": "j_test weight_matrix moments first_stage",
    "fit('EulerEquation')": "j_test c_test robust_test robust_conf_set optimal_instruments",
    "fit('VAR')": """Pi Pi_se coefs intercept sigma_u sigma_u_mle resid k_ar llf aic bic
        hqic fpe roots is_stable forecast_interval simulate_var
        test_inst_causality test_whiteness test_normality""",
    "fit('VAR').irf()": "irfs orth_irfs cum_effects generalized stderr to_frame plot",
    "fit('VAR').fevd()": "decomp bands plot",
    "fit('SVAR')": "A B irf fevd",
    "fit('ConditionalLogit')": f"{LIKELIHOOD} {CHOICE}",
    "fit('MultinomialProbit')": f"{CHOICE} simulation_error",
    "fit('MixedLogit')": f"{CHOICE} individual_coefficients random_moments random_covariance",
}


def fit(name):
    return next(case for case in all_cases() if case.name == name).results


def find(text, **names):
    return eval(text, {"ee": ee, "smf": smf, "fit": fit, **names})


def promises(text):
    return [part.strip() for line in text.splitlines() for part in line.split(";") if part]


def check(promise, **names):
    name, _, arguments = promise.rpartition("(") if promise[-1] == ")" else (promise, "", "")
    actual = (
        inspect.signature(found).parameters if (found := find(name, **names)) and arguments else {}
    )
    wanted = ast.parse(f"def f({arguments[:-1]}): ...").body[0].args
    assert [a.arg for a in wanted.args] == list(actual)[: len(wanted.args)]
    assert not any(each.kind is each.VAR_KEYWORD for each in actual.values())
    defaults = [
        *zip(wanted.args[::-1], wanted.defaults[::-1], strict=False),
        *zip(wanted.kwonlyargs, wanted.kw_defaults, strict=True),
    ]
    for argument, default in defaults:
        assert argument.arg in actual
        assert default is None or actual[argument.arg].default == ast.literal_eval(default)


@pytest.mark.parametrize("promise", promises(PROMISES), ids=lambda text: text.rpartition("(")[0])
def test_a_call_takes_its_arguments(promise):
    check(promise)


def assert_has(owner, names):
    for name in names.split():
        functools.reduce(getattr, name.split("."), owner)


@pytest.mark.parametrize("case", all_cases(), ids=repr)
def test_every_fit_has_the_common_interface(case):
    assert_has(case.results, RESULTS)
    for promise in promises(EVERY_FIT):
        check(promise, res=case.results)


@pytest.mark.parametrize("owner", ATTRIBUTES)
def test_an_object_has_its_attributes(owner):
    assert_has(find(owner), ATTRIBUTES[owner])


@pytest.mark.parametrize(("model", "name"), [("MLE", "predict"), ("GMM", "ape"), ("GMM", "aic")])
def test_what_a_fit_lacks_is_refused_with_a_reason(model, name):
    assert not hasattr(fit(model), name)
    with pytest.raises(ee.SpecificationError, match=f"has no {name}, which needs"):
        getattr(fit(model), name)


def test_the_errors_descend_as_documented():
    for error in (ee.DataError, ee.SpecificationError):
        assert issubclass(error, ee.EconestError) and issubclass(error, ValueError)
    assert issubclass(ee.SeparationError, ee.IdentificationError)
    assert issubclass(ee.IdentificationError, ee.EconestError)
