"""Random draws: samplers for common distributions, and the draws of simulation estimators.

Every sampler takes ``rng``, an integer or a `numpy.random.Generator`. It is 0 by default, so a
script repeats itself; pass one Generator to successive calls to make them independent.
"""

from econest.draws.rejection import accept_reject, inverse_probability
from econest.draws.samplers import (
    gumbel,
    inverse_cdf,
    lognormal,
    multivariate_normal,
    normal,
    truncated,
    uniform,
)
from econest.draws.simulation import Draws

__all__ = [
    "Draws",
    "accept_reject",
    "gumbel",
    "inverse_cdf",
    "inverse_probability",
    "lognormal",
    "multivariate_normal",
    "normal",
    "truncated",
    "uniform",
]
