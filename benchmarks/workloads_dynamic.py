"""Arellano and Bond's estimator, with Windmeijer's standard errors, beside plm's pgmm in R."""

import numpy as np
import pandas as pd
from r_peer import has_package, r_session
from workloads import Workload, fitted

PGMM = """
res <- pgmm(y ~ lag(y, 1) + x | lag(y, 2:99), pdata.frame(data, c("firm", "year")),
            effect = "individual", model = "twosteps")
c(coef(res), sqrt(diag(vcovHC(res))))
"""


def firms(scale):
    rng, units = np.random.default_rng(0), int(5000 * scale)
    effect, x = rng.normal(size=units), rng.normal(size=(8, units))
    y = [2 * effect + rng.normal(size=units)]
    for shock in x:
        y.append(0.5 * y[-1] + shock + effect + rng.normal(size=units))
    year, firm = np.indices(x.shape).reshape(2, -1)
    return pd.DataFrame({"firm": firm, "year": year, "y": np.ravel(y[1:]), "x": x.ravel()})


def ours(data):
    import econest as ee

    ids = {"panel": "firm", "time": "year"}
    return lambda: fitted(ee.DynamicPanel.from_formula("y ~ lag(y, 1) + x", data, **ids).fit())


def pgmm(data):
    return r_session("plm", PGMM, data)


WORKLOADS = {
    "arellano-bond": Workload(
        "Arellano-Bond, 5,000 units of 8 periods",
        firms,
        ours,
        pgmm if has_package("plm") else None,
        "plm's pgmm" + ("" if has_package("plm") else " (not installed)"),
        10,
    )
}
