"""Counts, ordered outcomes and quantiles, each with 20 regressors, beside statsmodels."""

from functools import partial

import numpy as np
from workloads import Workload, fitted


def data(kind, size, scale):
    rng = np.random.default_rng(0)
    exog = rng.standard_normal((int(size * scale), 20))
    if kind != "ordered":
        exog[:, 0] = 1
    index = exog @ np.linspace(0.3, -0.2, 20)
    if kind in ("ordered", "quantile"):
        latent = index + rng.normal(size=len(exog))
        return (latent if kind == "quantile" else np.digitize(latent, [-1, -0.3, 0.3, 1])), exog
    mixing = rng.gamma(2, 0.5, len(exog)) if kind == "negbin" else 1
    return rng.poisson(np.exp(index) * mixing).astype(float), exog


def ours(name, data):
    import econest as ee

    return lambda: fitted(getattr(ee, name)(*data).fit())


def their_count(name, data):
    import statsmodels.api as sm

    # Its default for the negative binomial, BFGS, stops short of our accuracy.
    options = {"gtol": 1e-8, "maxiter": 200} if name == "NegativeBinomial" else {}
    return lambda: fitted(getattr(sm, name)(*data).fit(disp=False, **options))


def slopes(run):
    return lambda: tuple(each[:20] for each in run())


def their_ordered(data):
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    return slopes(lambda: fitted(OrderedModel(*data).fit(method="bfgs", gtol=1e-7, disp=False)))


def their_quantile(data):
    import statsmodels.api as sm

    # Its standard errors use another kernel and bandwidth, so only the estimates are compared.
    return lambda: (sm.QuantReg(*data).fit(0.5).params, None)


WORKLOADS = {
    "poisson": Workload(
        "Poisson, 1,000,000 x 20",
        partial(data, "poisson", 1_000_000),
        partial(ours, "Poisson"),
        partial(their_count, "Poisson"),
        "statsmodels",
        4,
    ),
    "negbin": Workload(
        "Negative binomial, 300,000 x 20",
        partial(data, "negbin", 300_000),
        partial(ours, "NegativeBinomial"),
        partial(their_count, "NegativeBinomial"),
        "statsmodels",
        3,
    ),
    "ordered": Workload(
        "Ordered probit, 100,000 x 20",
        partial(data, "ordered", 100_000),
        lambda data: slopes(ours("OrderedProbit", data)),
        their_ordered,
        "statsmodels",
        30,
        tolerance=1e-3,
    ),
    "quantile": Workload(
        "Median regression, 100,000 x 20",
        partial(data, "quantile", 100_000),
        partial(ours, "QuantReg"),
        their_quantile,
        "statsmodels",
        2,
        tolerance=2e-2,  # it approaches the minimum by reweighted least squares
    ),
}
