"""Partial effects of a factor with many levels, against the time of the fit itself."""

from functools import partial

import numpy as np
import pandas as pd
from workloads import Workload


def factor_data(scale):
    rng, size = np.random.default_rng(0), int(50_000 * scale)
    level, x = rng.integers(0, 200, size), rng.standard_normal(size)
    y = x + np.linspace(-1, 1, 200)[level] > rng.logistic(size=size)
    return pd.DataFrame({"y": 1 * y, "three": y * rng.integers(1, 3, size), "x": x, "level": level})


def fit(model, data):
    import econest as ee

    outcome = "three" if model == "MNLogit" else "y"
    return getattr(ee, model).from_formula(f"{outcome} ~ x + C(level)", data).fit()


def of_x(found):
    own = found.params.index.str.startswith("x")
    return found.params[own].to_numpy(), found.bse[own].to_numpy()


def effects(model, data):
    res = fit(model, data)
    return lambda: of_x(res.ape())


def own_fit(model, data):
    # The effect of x alone takes one pass, and gives the two ways a number to agree on.
    return lambda: of_x(fit(model, data).ape("x"))


def work(title, model):
    ways = partial(effects, model), partial(own_fit, model)
    return Workload(title, factor_data, *ways, "its own fit", 0.5)


WORKLOADS = {
    "levels": work("ape over a factor of 200 levels, 50,000 rows", "Logit"),
    "levels-multinomial": work("The same in a multinomial logit of 3 outcomes", "MNLogit"),
}
