"""Ways to turn a VAR's errors into shocks: each gives the responses in the first period."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from econest.inference.covariance import Covariance
from econest.models.var import algebra
from econest.models.var.process import Process
from econest.models.var.replicates import replicate
from econest.numerics.types import Array

METHODS = {
    "bootstrap": "residual bootstrap",
    "delta": "delta-method",
    "wild": "wild bootstrap",
    "gaussian": "Monte Carlo",
    "kilian": "bias-corrected bootstrap",
}


class Shocks(ABC):
    """An impact matrix, by series and shock, as a function of the VAR's estimates."""

    @abstractmethod
    def impact(self, coefs: Array, sigma: Array) -> Array:
        """Return the matrix of each VAR along a leading axis: NaN where there is none."""

    @abstractmethod
    def slopes(self, fit: Process) -> Array:
        """Return its derivative, along the first axis, in the estimates of `covariance`."""

    def names(self, fit: Process) -> list[str]:
        """Return the names of the shocks."""
        return fit.names

    def covariance(self, fit: Process) -> Covariance:
        """Return the covariance of the fit's parameters, then of any others that it needs."""
        return fit._covariance

    def words(self, method: str) -> str:
        """Return the name of a kind of bands."""
        return METHODS[method]

    def replicates(
        self, fit: Process, method: str, reps: int, random: np.random.Generator, progress: bool
    ) -> tuple[Array, Array]:
        """Return the lag matrices and the impact matrix of each replicate that could be fitted."""
        params = replicate(fit, method, reps, random, progress)
        pi, omega = algebra.unpack(params[np.isfinite(params).all(axis=1)], fit.neqs)
        coefs = algebra.lag_matrices(pi, fit.k_ar)
        return coefs, self.impact(coefs, omega * fit._correction)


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


def added(slopes: Array, more: Array) -> Array:
    """Add derivatives in the fit's parameters to ``slopes``, which may cover further estimates."""
    slopes[: len(more)] += more
    return slopes


def long_run_slopes(fit: Process, right: Array) -> Array:
    """Return the derivative of (I − ΣA)⁻¹ ``right`` in the fit's parameters."""
    total = fit.long_run_effects()
    slopes = np.einsum("ia,bj->abij", total, total @ right)
    return in_lags(fit, np.repeat(slopes[:, None], fit.k_ar, axis=1))


@dataclass(frozen=True)
class Known(Shocks):
    """A given matrix; the identity gives the plain responses."""

    matrix: Array

    def impact(self, coefs: Array, sigma: Array) -> Array:
        """Return the matrix for each VAR."""
        return np.broadcast_to(self.matrix, (len(sigma), *self.matrix.shape))

    def slopes(self, fit: Process) -> Array:
        """Return zeros."""
        return padded(fit, 0 * sigma_moves(fit))


@dataclass(frozen=True)
class Recursive(Shocks):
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


class Generalized(Shocks):
    """Pesaran and Shin's: one error moves by its standard deviation, the others as expected."""

    def impact(self, coefs: Array, sigma: Array) -> Array:
        """Return each covariance with its columns divided by the standard deviations."""
        return np.asarray(sigma / np.sqrt(sigma.diagonal(0, 1, 2))[:, None, :])

    def slopes(self, fit: Process) -> Array:
        """Return its derivative in the fit's parameters."""
        moves, sigma = sigma_moves(fit), fit._sigma
        shrink = moves.diagonal(0, 1, 2)[:, None, :] / (2 * sigma.diagonal())
        return padded(fit, (moves - sigma * shrink) / np.sqrt(sigma.diagonal()))
