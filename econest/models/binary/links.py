"""The distribution functions that turn an index into a probability."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from econest.numerics.special import log_logistic_cdf, log_normal_cdf, normal_pdf
from econest.numerics.types import Array

Triple = tuple[Array, Array, Array]


@dataclass(frozen=True)
class Link:
    """A distribution G that is symmetric about zero.

    Attributes
    ----------
    log_cdf : callable
        Gives log G, its slope, and minus its second derivative, accurately in both tails.
    cdf : callable
        Gives G and its two derivatives.
    log_pdf_slopes : callable
        Gives the two derivatives of log g.
    """

    name: str
    log_cdf: Callable[[Array], Triple]
    cdf: Callable[[Array], Triple]
    log_pdf_slopes: Callable[[Array], tuple[Array, Array]]

    def density(self, index: Array, endog: Array) -> Triple:
        """Return the log probability of the outcome, and its two derivatives in the index."""
        sign = 2 * endog - 1
        value, slope, bend = self.log_cdf(sign * index)
        return value, sign * slope, -bend

    def information(self, index: Array) -> Array:
        """Return g² / (G (1 − G)), as the product of the two inverse Mills ratios."""
        return np.asarray(self.log_cdf(index)[1] * self.log_cdf(-index)[1])

    def information_slopes(self, index: Array) -> Triple:
        """Return `information`, and the two derivatives of its log."""
        (_, up, bend_up), (_, down, bend_down) = self.log_cdf(index), self.log_cdf(-index)
        slope, bend = self.log_pdf_slopes(index)
        return up * down, 2 * slope - up + down, 2 * bend + bend_up + bend_down


def _normal_slopes(index: Array) -> tuple[Array, Array]:
    return -index, -np.ones_like(index)


def _logistic_slopes(index: Array) -> tuple[Array, Array]:
    return -np.tanh(index / 2), -2 * _logistic(index)[1]


def _normal(index: Array) -> Triple:
    density = normal_pdf(index)
    return special.ndtr(index), density, -index * density


def _logistic(index: Array) -> Triple:
    small = np.exp(-np.abs(index))
    large = 1 / (1 + small)
    cdf = np.maximum(small, index >= 0) * large
    small *= large
    density = small * large
    return cdf, density, density * np.copysign(large - small, -index)


PROBIT = Link("probit", log_normal_cdf, _normal, _normal_slopes)
LOGIT = Link("logit", log_logistic_cdf, _logistic, _logistic_slopes)
LINKS = {link.name: link for link in (PROBIT, LOGIT)}
