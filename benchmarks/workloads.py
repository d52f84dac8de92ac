"""The work that is timed: for each row of the table, its data, and econest's and a peer's way.

A way is a function that takes the data, does whatever is not to be timed, and returns the call
that is. That call returns the numbers on which the two must agree.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from released import VERSION, released

MROZ = "inlf ~ nwifeinc + educ + exper + I(exper**2) + age + kidslt6 + kidsge6"


@dataclass(frozen=True)
class Workload:
    title: str
    data: Callable
    ours: Callable
    peer: Callable | None
    peer_name: str
    speed: float | None
    memory: float | None = None
    # The largest gap allowed: estimates in standard errors, and errors as a share of themselves.
    tolerance: float = 1e-4
    scales: bool = True


def fitted(res):
    return np.asarray(res.params), np.asarray(res.bse)


def binary_data(link, scale):
    rng = np.random.default_rng(0)
    exog = rng.standard_normal((int(1_000_000 * scale), 20))
    exog[:, 0] = 1
    noise = rng.logistic if link == "Logit" else rng.normal
    return (exog @ np.linspace(-0.5, 0.5, 20) > noise(size=len(exog))).astype(float), exog


def binary_frame(scale):
    endog, exog = binary_data("Logit", scale)
    frame = pd.DataFrame(exog[:, 1:], columns=[f"x{j}" for j in range(1, 20)])
    return "y ~ " + " + ".join(frame.columns), frame.assign(y=endog)


def our_binary(link, data):
    import econest as ee

    return lambda: fitted(getattr(ee, link)(*data).fit())


def their_binary(link, data):
    import statsmodels.api as sm

    return lambda: fitted(getattr(sm, link)(*data).fit(disp=False))


def scikit_logit(solver, data):
    from sklearn.linear_model import LogisticRegression

    # It gives no standard errors, so it does less than the others.
    model = LogisticRegression(C=np.inf, solver=solver, fit_intercept=False, tol=1e-8)
    return lambda: (model.fit(data[1], data[0]).coef_[0], None)


def our_formula(link, data):
    import econest.formula.api as smf

    return lambda: fitted(getattr(smf, link)(*data).fit())


def their_formula(link, data):
    import statsmodels.formula.api as smf

    return lambda: fitted(getattr(smf, link)(*data).fit(disp=False))


def our_effects(data):
    import econest as ee

    res = ee.Logit(*data).fit()
    return lambda: fitted(res.ape())


def their_effects(data):
    import statsmodels.api as sm

    res = sm.Logit(*data).fit(disp=False)
    return lambda: (lambda found: (found.margeff, found.margeff_se))(res.get_margeff())


def mroz(scale):
    import econest as ee

    return MROZ, pd.concat([ee.datasets.load("mroz")] * int(scale), ignore_index=True)


def our_bootstrap(data):
    import econest as ee

    res = ee.Probit.from_formula(*data).fit()

    def run():
        replicates = res.bootstrap(999, progress=False).replicates
        return replicates.mean().to_numpy(), replicates.std().to_numpy()

    return run


def their_bootstrap(data):
    import statsmodels.api as sm

    from econest.numerics.seeds import stream

    res = sm.Probit.from_formula(*data).fit(disp=False)
    endog, exog, start = res.model.endog, res.model.exog, res.params.to_numpy()

    def run():
        # The same resamples as econest's, so that the answers can be compared.
        draws = (stream(0, n).integers(len(endog), size=len(endog)) for n in range(999))
        found = [sm.Probit(endog[d], exog[d]).fit(start, disp=False).params for d in draws]
        return np.mean(found, axis=0), np.std(found, axis=0, ddof=1)

    return run


def gmm_data(scale):
    rng = np.random.default_rng(0)
    size = int(1_000_000 * scale)
    instruments, noise = rng.standard_normal((size, 16)), rng.standard_normal(size)
    instruments[:, 0] = 1
    endogenous = instruments[:, 10:] @ rng.standard_normal((6, 2)) + noise[:, None]
    exog = np.column_stack([instruments[:, :10], endogenous + rng.standard_normal((size, 2))])
    return exog.sum(axis=1) + noise * (1 + abs(exog[:, 1])), exog, instruments


def our_gmm(data):
    import econest as ee

    return lambda: fitted(ee.LinearGMM(*data).fit())


def their_gmm(data):
    from linearmodels.iv import IVGMM

    endog, exog, instruments = data

    def run():
        res = IVGMM(endog, exog[:, :10], exog[:, 10:], instruments[:, 10:]).fit()
        return np.asarray(res.params), np.asarray(res.std_errors)

    return run


def var_data(scale):
    rng = np.random.default_rng(0)
    series = rng.standard_normal((int(400 * scale), 6))
    loadings = 0.5 * np.eye(6) + 0.05 * rng.standard_normal((6, 6))
    for period in range(1, len(series)):
        series[period] += loadings @ series[period - 1]
    return series


def band(lower, upper):
    """Return the middle of the bands and their mean half-width, for each step after impact."""
    return ((lower + upper) / 2)[1:6].mean(axis=(1, 2)), ((upper - lower) / 2)[1:6].mean(
        axis=(1, 2)
    )


def our_bands(data):
    import econest as ee

    res = ee.VAR(data).fit(4)
    return lambda: band(*res.irf(20).bands(orth=True, reps=1000, progress=False))


def their_bands(data):
    from statsmodels.tsa.api import VAR

    res = VAR(data).fit(4)
    return lambda: band(*res.irf_errband_mc(orth=True, repl=1000, steps=20))


ATTRIBUTES = [f"x{j}" for j in range(6)]


def choice_data(scale, persons=2000, situations=10, noise="gumbel"):
    rng = np.random.default_rng(0)
    persons = int(persons * scale)
    attributes = rng.standard_normal((persons, situations, 4, 6))
    spread = 0.6 * (noise == "gumbel")
    tastes = np.linspace(-1, 1, 6) + spread * rng.standard_normal((persons, 1, 1, 6))
    utility = (attributes * tastes).sum(axis=3) + getattr(rng, noise)(size=attributes.shape[:3])
    person, situation, alt = np.indices(utility.shape).reshape(3, -1)
    return pd.DataFrame(attributes.reshape(-1, 6), columns=ATTRIBUTES).assign(
        person=person,
        case=person * situations + situation,
        alt=alt,
        chosen=(utility == utility.max(axis=2, keepdims=True)).ravel(),
    )


def our_mixed_logit(data, **options):
    import econest as ee

    def run():
        res = ee.MixedLogit.from_formula(
            f"chosen ~ {' + '.join(ATTRIBUTES)} | 0",
            data,
            case="case",
            alt="alt",
            panel="person",
            random=dict.fromkeys(ATTRIBUTES, "normal"),
            draws=ee.Draws(500, "halton"),
            **options,
        ).fit()
        return fitted(res)

    return run


def their_mixed_logit(data):
    from xlogit import MixedLogit

    def run():
        model = MixedLogit()
        model.fit(
            data[ATTRIBUTES],
            data.chosen,
            ATTRIBUTES,
            data.alt,
            data.case,
            dict.fromkeys(ATTRIBUTES, "n"),
            panels=data.person,
            n_draws=500,
            verbose=0,
        )
        # Its errors come from the outer product or from BFGS, so they are not compared.
        return model.coeff_, None

    return run


def our_multinomial_probit(data):
    import econest as ee

    formula = f"chosen ~ {' + '.join(ATTRIBUTES)}"
    return lambda: fitted(
        ee.MultinomialProbit.from_formula(formula, data, case="case", alt="alt").fit()
    )


def curve(x, a, b, c, d):
    return a + b / (1 + np.exp(-c * (x - d)))


START = {"a": 0.5, "b": 2.0, "c": 1.0, "d": 4.0}


def curve_data(scale):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, int(1_000_000 * scale))
    return pd.DataFrame({"x": x, "y": curve(x, 1, 3, 1.5, 5) + rng.normal(0, 0.5, len(x))})


def our_curve(data):
    import econest as ee

    formula = "y ~ a + b / (1 + exp(-c * (x - d)))"
    return lambda: fitted(ee.NLLS.from_formula(formula, data, start=START).fit())


def their_curve(data):
    from scipy.optimize import curve_fit

    def run():
        params, cov = curve_fit(curve, data.x.to_numpy(), data.y.to_numpy(), list(START.values()))
        return params, np.sqrt(cov.diagonal())

    return run


def importing(module, data):
    import subprocess
    import sys

    def run():
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
        return np.zeros(1), np.ones(1)

    return run


def binary(link):
    ways = partial(our_binary, link), partial(their_binary, link)
    title = f"{link}, 1,000,000 x 20, arrays"
    return Workload(title, partial(binary_data, link), *ways, "statsmodels", 10, memory=0.5)


def scikit(solver):
    ways = partial(our_binary, "Logit"), partial(scikit_logit, solver)
    data, peer = partial(binary_data, "Logit"), f"scikit-learn {solver}"
    return Workload("The same logit", data, *ways, peer, 1.5, tolerance=1e-3, scales=False)


WORKLOADS = {
    "logit": binary("Logit"),
    "probit": binary("Probit"),
    "lbfgs": scikit("lbfgs"),
    "newton-cholesky": scikit("newton-cholesky"),
    "formula": Workload(
        "The same logit from a formula", binary_frame,
        partial(our_formula, "logit"), partial(their_formula, "logit"), "statsmodels", 2.5,
    ),
    "effects": Workload(
        "Its average partial effects", partial(binary_data, "Logit"),
        our_effects, their_effects, "statsmodels", 30,
    ),
    "mroz": Workload(
        "Mroz probit from a formula", mroz,
        partial(our_formula, "probit"), partial(their_formula, "probit"), "statsmodels", 1,
    ),
    "bootstrap": Workload(
        "999 bootstrap replicates of it", mroz, our_bootstrap, their_bootstrap, "statsmodels", 5
    ),
    "gmm": Workload(
        "Two-step GMM, 1,000,000 x 12, 16 instruments", gmm_data,
        our_gmm, their_gmm, "linearmodels", 10,
    ),
    # The two draw their replicates in different ways, so they agree only within that noise.
    "bands": Workload(
        "1,000 replicates of response bands", var_data,
        our_bands, their_bands, "statsmodels", 20, tolerance=0.1,
    ),
    # xlogit stops about a hundredth of a standard error short of the optimum.
    "mixed": Workload(
        "Mixed logit, 2,000 x 10 x 4, 500 draws", choice_data,
        our_mixed_logit, their_mixed_logit, "xlogit", 70, memory=0.2, tolerance=0.02,
    ),
    "mnp": Workload(
        "Multinomial probit, 2,000 x 4, 1,024 draws",
        partial(choice_data, situations=1, noise="normal"),
        our_multinomial_probit, released(our_multinomial_probit), VERSION, 3,
    ),
    "nlls": Workload(
        "NLLS, 1,000,000 rows, 4 parameters", curve_data,
        our_curve, their_curve, "SciPy curve_fit", 1.5, tolerance=1e-2,
    ),
    "import": Workload(
        "import", lambda scale: None,
        partial(importing, "econest"), partial(importing, "statsmodels.api"), "statsmodels.api", 1,
        scales=False,
    ),
}  # fmt: skip
