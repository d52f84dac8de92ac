"""A random-effects probit with its standard errors, beside lme4's glmer in R."""

import numpy as np
import pandas as pd
from r_peer import has_package, r_session
from workloads import Workload, fitted

# With 15 points, glmer's estimates are within 1e-4 standard errors of the maximum.
GLMER = """
res <- glmer(y ~ x + z + (1 | person), data, binomial("probit"), nAGQ = 15)
c(fixef(res), sqrt(diag(as.matrix(vcov(res)))))
"""


def people(scale):
    rng, units = np.random.default_rng(0), int(5000 * scale)
    person = np.repeat(np.arange(units), 8)
    x, z, noise = rng.normal(size=(3, len(person)))
    y = 0.2 + 0.5 * x - 0.5 * z + rng.normal(size=units)[person] > noise
    return pd.DataFrame({"person": person, "y": y.astype(int), "x": x, "z": z})


def ours(data):
    import econest as ee

    def fit():
        res = ee.RandomEffects(ee.Probit.from_formula("y ~ x + z", data, panel="person")).fit()
        return [figures[:-1] for figures in fitted(res)]

    return fit


def glmer(data):
    # On so many rows glmer skips the Hessian, so its standard errors are rough, and not compared.
    fit = r_session("lme4", GLMER, data)
    return lambda: (fit()[0], None)


WORKLOADS = {
    "random-probit": Workload(
        "Random-effects probit, 5,000 units of 8 periods",
        people,
        ours,
        glmer if has_package("lme4") else None,
        "lme4's glmer" + ("" if has_package("lme4") else " (not installed)"),
        20,
        tolerance=1e-3,
    )
}
