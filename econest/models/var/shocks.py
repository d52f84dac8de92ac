"""Ways to turn a VAR's errors into shocks: each gives the responses in the first period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from econest.models.var import algebra
from econest.models.var.process import Process
from econest.numerics.types import Array


class Shocks(Protocol):
    """An impact matrix, by series and shock, as a function of the VAR's estimates."""

    def impact(self, coefs: Array, sigma: Array) -> Array:
        """Return the matrix of each VAR along a leading axis: NaN where there is none."""

    def slopes(self, fit: Process) -> Array:
        """Return its derivative in the fit's parameters, which go along the first axis."""


def sigma_moves(fit: Process) -> Array:
    """Return how ``sigma_u`` moves with each entry of vech Ω."""
    size = fit.neqs * (fit.neqs + 1) // 2
    return algebra.unvech(np.eye(size), fit.neqs) * fit._correction


def padded(fit: Process, slopes: Array) -> Array:
    """Put zeros for the coefficients before derivatives in vech Ω."""
    return np.concatenate([np.zeros((fit._pi.size, *slopes.shape[1:])), slopes])


def in_lags(fit: Process, slopes: Array) -> Array:
    """Lay out derivatives that go by equation, lag and series along the fit's parameters."""
    count, shape = fit.neqs, slopes.shape[3:]
    full = np.zeros((len(fit._names), *shape))
    equations = full[: fit._pi.size].reshape(count, -1, *shape)
    equations[:, fit.model.k_exog :] = slopes.reshape(count, fit.k_ar * count, *shape)
    return full


def long_run_slopes(fit: Process, right: Array) -> Array:
    """Return the derivative of (I − ΣA)⁻¹ ``right`` in the fit's parameters."""
    total = fit.long_run_effects()
    slopes = np.einsum("ia,bj->abij", total, total @ right)
    return in_lags(fit, np.repeat(slopes[:, None], fit.k_ar, axis=1))


@dataclass(frozen=True)
class Known:
    """A given matrix; the identity gives the plain responses."""

    matrix: Array

    def impact(self, coefs: Array, sigma: Array) -> Array:
        """Return the matrix for each VAR."""
        return np.broadcast_to(self.matrix, sigma.shape)

    def slopes(self, fit: Process) -> Array:
        """Return zeros."""
        return padded(fit, 0 * sigma_moves(fit))


@dataclass(frozen=True)
class Recursive:
    """The Cholesky factor: no shock moves at once the series before it in ``order``."""

    order: Array

    def impact(self, coefs: Array, sigma: Array) -> Array:
        """Return the factor of each covariance."""
        back = np.argsort(self.order)
        return algebra.cholesky(sigma[:, self.order][:, :, self.order])[:, back][:, :, back]

    def slopes(self, fit: Process) -> Array:
        """Return its derivative in the fit's parameters."""
        factor, rank = self.impact(fit.coefs[None], fit._sigma[None])[0], np.argsort(self.order)
        whitening, half = algebra.inverse(factor), (1 + np.sign(rank[:, None] - rank)) / 2
        slopes = factor @ (whitening @ sigma_moves(fit) @ whitening.T * half)
        return padded(fit, slopes * (half > 0))


class Generalized:
    """Pesaran and Shin's: one error moves by its standard deviation, the others as expected."""

    def impact(self, coefs: Array, sigma: Array) -> Array:
        """Return each covariance with its columns divided by the standard deviations."""
        return np.asarray(sigma / np.sqrt(sigma.diagonal(0, 1, 2))[:, None, :])

    def slopes(self, fit: Process) -> Array:
        """Return its derivative in the fit's parameters."""
        moves, sigma = sigma_moves(fit), fit._sigma
        shrink = moves.diagonal(0, 1, 2)[:, None, :] / (2 * sigma.diagonal())
        return padded(fit, (moves - sigma * shrink) / np.sqrt(sigma.diagonal()))
