import numpy as np
import pandas as pd
import pytest

import econest as ee


@pytest.fixture
def men():
    return ee.datasets.load("griliches")


@pytest.fixture
def workers(mroz):
    return mroz.dropna(subset="lwage")


@pytest.fixture(scope="session")
def simulate():
    """Data with an endogenous x, three instruments of a given strength and a variance in w."""

    def make(n=400, strength=0.5, seed=0):
        rng = np.random.default_rng(seed)
        w, z1, z2, z3, v, u = rng.normal(size=(6, n))
        x = strength * (z1 + z2 + z3) + 0.3 * w + v
        y = 1 + x + w + np.exp(0.5 * w) * (0.6 * v + 0.8 * u)
        year, firm = rng.integers(1990, 2011, n), np.arange(n) // 5
        columns = {"y": y, "x": x, "w": w, "z1": z1, "z2": z2, "z3": z3}
        return pd.DataFrame({**columns, "year": year, "firm": firm})

    return make
