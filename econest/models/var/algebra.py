"""The matrix algebra of a VAR. Leading axes hold replicates, which advance together."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from econest.numerics.types import Array


def flip(matrices: Array) -> Array:
    """Transpose each matrix."""
    return matrices.swapaxes(-1, -2)


@cache
def lower_half(count: int) -> tuple[Array, Array]:
    """Return the rows and columns of a lower triangle, column by column."""
    columns, rows = np.triu_indices(count)
    return rows, columns


def vech(matrices: Array) -> Array:
    """Stack the columns of each lower triangle."""
    rows, columns = lower_half(matrices.shape[-1])
    return matrices[..., rows, columns]


def unvech(values: Array, count: int) -> Array:
    """Return the symmetric matrices with these lower triangles."""
    rows, columns = lower_half(count)
    matrices = np.empty((*values.shape[:-1], count, count))
    matrices[..., rows, columns] = matrices[..., columns, rows] = values
    return matrices


def multiplicity(count: int) -> Array:
    """Return how often each entry of `vech` occurs in its matrix."""
    return vech(2 - np.eye(count))


def congruence(matrix: Array) -> Array:
    """Return the matrix that takes vech(S) to vech(M S M′)."""
    rows, columns = lower_half(matrix.shape[-1])
    left, right = matrix[..., rows, :], matrix[..., columns, :]
    both = left[..., rows] * right[..., columns] + left[..., columns] * right[..., rows]
    return np.asarray(both * multiplicity(matrix.shape[-1]) / 2)


def pack(pi: Array, omega: Array) -> Array:
    """Return the flat parameters: Π equation by equation, then vech Ω."""
    return np.concatenate([flip(pi).reshape(*pi.shape[:-2], -1), vech(omega)], axis=-1)


def unpack(params: Array, count: int) -> tuple[Array, Array]:
    """Return Π, with a column per equation, and Ω."""
    split = params.shape[-1] - count * (count + 1) // 2
    pi = flip(params[..., :split].reshape(*params.shape[:-1], count, split // count))
    return pi, unvech(params[..., split:], count)


def lag_matrices(pi: Array, lags: int) -> Array:
    """Return A₁ … A_p, indexed by lag, equation and series."""
    width, count = pi.shape[-2:]
    return flip(pi[..., width - lags * count :, :].reshape(*pi.shape[:-2], lags, count, count))


def each(function: Callable[[Array], Array], matrices: Array) -> Array:
    """Factor or invert each matrix, with NaN for those where that fails."""
    try:
        return function(matrices)
    except np.linalg.LinAlgError:
        found = np.full(matrices.shape, np.nan)
        for at in np.ndindex(matrices.shape[:-2]):
            with suppress(np.linalg.LinAlgError):
                found[at] = function(matrices[at])
        return found


def cholesky(matrices: Array) -> Array:
    """Return lower Cholesky factors: NaN for a matrix that is not positive definite."""
    return each(np.linalg.cholesky, matrices)


def inverse(matrices: Array) -> Array:
    """Return inverses: NaN for a singular matrix."""
    return each(np.linalg.inv, matrices)


def least_squares(root: Array, count: int, nobs: int) -> tuple[Array, Array]:
    """Return Π and Ω from the R of the QR decomposition of [regressors, series]."""
    rest = root[..., -count:, -count:]
    pi = inverse(root[..., :-count, :-count]) @ root[..., :-count, -count:]
    return pi, flip(rest) @ rest / nobs


def companion(coefs: Array) -> Array:
    """Return the matrix of the VAR written with one lag."""
    *front, lags, count, _ = coefs.shape
    size = lags * count
    matrix = np.broadcast_to(np.eye(size, k=-count), (*front, size, size)).copy()
    if lags:
        matrix[..., :count, :] = coefs.swapaxes(-3, -2).reshape(*front, count, size)
    return matrix


def are_stable(coefs: Array, scale: Array) -> Array:
    """Tell which of many VARs are stable; ``scale`` holds a typical size of each series."""
    matrices = companion(coefs * scale / scale[:, None])
    stable, undecided, power = np.zeros(len(coefs), dtype=bool), np.arange(len(coefs)), matrices
    # A power with a norm below one proves stability, at a fraction of the cost of eigenvalues.
    with np.errstate(all="ignore"):
        for _ in range(6):
            power = power @ power
            power = power @ power
            small = np.einsum("rij,rij->r", power, power) < 1
            stable[undecided[small]] = True
            undecided, power = undecided[~small], power[~small]
    if len(undecided):
        stable[undecided] = np.abs(np.linalg.eigvals(matrices[undecided])).max(axis=1) < 1
    return stable


def moving_average(coefs: Array, periods: int) -> Array:
    """Return Φ₀ … Φ_periods, the responses to unit errors."""
    *front, lags, count, _ = coefs.shape
    wide = coefs[..., ::-1, :, :].swapaxes(-3, -2).reshape(*front, count, lags * count)
    stack = np.zeros((*front, (lags + periods + 1) * count, count))
    stack[..., lags * count : (lags + 1) * count, :] = np.eye(count)
    with np.errstate(all="ignore"):
        for at in range((lags + 1) * count, stack.shape[-2], count):
            stack[..., at : at + count, :] = wide @ stack[..., at - lags * count : at, :]
    return stack[..., lags * count :, :].reshape(*front, periods + 1, count, count)


def long_run(coefs: Array) -> Array:
    """Return (I − A₁ − … − A_p)⁻¹, the sum of all the responses of a stable VAR."""
    return inverse(np.eye(coefs.shape[-1]) - coefs.sum(axis=-3))


def recursion(coefs: Array, initial: Array, inputs: Array) -> Array:
    """Run the VAR on from ``initial``; inputs and paths go by period, series and replicate."""
    (lags, count, _), (steps, _, reps) = coefs.shape, inputs.shape
    wide = coefs[::-1].swapaxes(0, 1).reshape(count, lags * count)
    paths = np.empty((lags + steps, count, reps))
    paths[:lags], paths[lags:] = initial[:, :, None], inputs
    flat = paths.reshape(-1, reps)
    with np.errstate(all="ignore"):
        for step in range(steps):
            paths[lags + step] += wide @ flat[step * count : (step + lags) * count]
    return paths
