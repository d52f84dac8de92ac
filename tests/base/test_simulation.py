import numpy as np
import pytest
from numpy.testing import assert_allclose

import econest as ee
from tests.cases.simulated import probit, probit_data


def test_one_step_is_as_good_as_fitting_again():
    model = probit(probit_data(), draws=ee.Draws(16, "halton"))
    table = model.fit().simulation_error(5)
    again = [model.with_draws(model.draws.independent(i)).fit().params for i in range(5)]
    assert_allclose(table["simulation sd"], np.std(again, axis=0, ddof=1), rtol=0.1)
    assert_allclose(table["share"], table["simulation sd"] / table["std err"])


def test_large_noise_warns():
    res = probit(probit_data(), draws=ee.Draws(1, "random")).fit()
    with pytest.warns(ee.SimulationWarning, match="1 pseudo-random draws.*leave it out"):
        res.simulation_error()


def test_constraints_hold_and_mistakes_are_refused():
    model = probit(probit_data())
    res = model.fit(constraints="size = 0.5")
    assert list(res.simulation_error(3)["simulation sd"] > 0) == [True, False, True, True]
    with pytest.raises(ee.SpecificationError, match="at least 2"):
        res.simulation_error(1)
    with pytest.warns(ee.ConvergenceWarning):
        stopped = model.fit(maxiter=0)
    with pytest.raises(ee.SpecificationError, match="did not reach"):
        stopped.simulation_error()
