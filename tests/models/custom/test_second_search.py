import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import econest as ee


def student(params, y):
    centre, scale, df = params
    level = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - np.log(df * np.pi) / 2
    return level - np.log(scale) - (df + 1) / 2 * np.log1p(((y - centre) / scale) ** 2 / df)


@pytest.mark.parametrize("bounds", [None, {"scale": (0, None), "df": (0, None)}])
def test_a_start_that_sends_newton_astray_still_fits(bounds):
    returns = 0.01 * np.random.default_rng(5).standard_t(4, 500)
    model = ee.MLE(student, returns, {"centre": 0, "scale": 1, "df": 10}, bounds)
    results = model.fit()
    df, centre, scale = stats.t.fit(100 * returns)
    assert results.optimization.method == "bfgs, newton"
    assert_allclose(results.params, [centre / 100, scale / 100, df], rtol=1e-3, atol=1e-6)
