"""Normal and logistic functions that stay accurate far into the tails."""

from __future__ import annotations

import numpy as np
from scipy import special

from econest.numerics.types import Array

LOG_2PI = float(np.log(2 * np.pi))
_TAIL = -8.0
_LOG_FACTORIALS = special.gammaln(np.arange(1.0, 1025.0))


def log_factorial(counts: Array) -> Array:
    """Return log Γ(counts + 1); small whole numbers come from a table, which is much faster."""
    if np.size(counts) > 1000 and counts.min() >= 0 and counts.max() < len(_LOG_FACTORIALS):
        whole = counts.astype(np.intp)
        if (whole == counts).all():
            return np.asarray(_LOG_FACTORIALS[whole])
    return np.asarray(special.gammaln(counts + 1))


def normal_pdf(z: Array) -> Array:
    """Return the standard normal density."""
    return np.asarray(np.exp(-0.5 * z * z - 0.5 * LOG_2PI))


def mills_fraction(z: Array, first: int = 1) -> Array:
    """Return first / (−z + (first + 1) / (−z + ...)): from 1, φ(z)/Φ(z) + z in the left tail."""
    fraction = np.zeros_like(z)
    for level in range(24, first - 1, -1):
        fraction = level / (fraction - z)
    return fraction


def log_normal_cdf(z: Array) -> tuple[Array, Array, Array]:
    """Return log Φ(z), its slope (the inverse Mills ratio) and minus its second derivative."""
    with np.errstate(all="ignore"):
        cdf = special.ndtr(z)
        value = np.log(cdf)
        slope = normal_pdf(z) / cdf
        excess = slope + z
        tail = z < _TAIL
        if tail.any():
            # The continued fraction gives slope + z directly, where subtracting would cancel.
            value[tail] = special.log_ndtr(z[tail])
            excess[tail] = mills_fraction(z[tail])
            slope[tail] = excess[tail] - z[tail]
        return value, slope, slope * excess


def log_logistic_cdf(z: Array) -> tuple[Array, Array, Array]:
    """Return log Λ(z), its slope and minus its second derivative."""
    small = np.exp(-np.abs(z))
    share = 1.0 / (1.0 + small)
    value = np.minimum(z, 0.0) - np.log1p(small)
    # The maximum is 1 on the left; np.where, which branches, takes several times as long.
    return value, np.maximum(small, z < 0) * share, small * share * share
