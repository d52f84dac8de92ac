"""Linear algebra that does not depend on the units of the variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from econest.numerics.types import Array

SINGULAR = 1e-14
"""The reciprocal condition number, after scaling, below which no digit of an inverse is sure."""


def unit_diagonal(matrix: Array) -> tuple[Array, Array]:
    """Scale a square matrix to a diagonal of ±1 or 0, and return it with the scale."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    return matrix / scale / scale[:, None], scale


def finite_rows(values: Array, jacobian: Array) -> Array:
    """Mark the entries of a function whose value and derivatives are all numbers."""
    return np.asarray(np.isfinite(values) & np.isfinite(jacobian).all(axis=1))


def symmetric(matrix: Array) -> Array:
    """Return the symmetric part of a matrix."""
    half: Array = (matrix + matrix.T) / 2
    return half


@dataclass(frozen=True)
class Cholesky:
    """The factor of a positive definite matrix, after scaling it to a unit diagonal."""

    upper: Array
    scale: Array
    rcond: float

    @classmethod
    def of(cls, matrix: Array, least: float = SINGULAR) -> Cholesky | None:
        """Factor a matrix; None if it is not positive definite with ``rcond >= least``."""
        if matrix.size == 0:
            return cls(matrix, np.empty(0), 1.0)
        if not np.isfinite(matrix).all():
            return None
        scaled, scale = unit_diagonal(matrix)
        upper, failed = lapack.dpotrf(scaled)
        if failed:
            return None
        rcond = float(lapack.dpocon(upper, np.abs(scaled).sum(axis=0).max())[0])
        return cls(upper, scale, rcond) if rcond >= least else None

    def solve(self, right: Array) -> Array:
        """Return ``inverse(matrix) @ right``."""
        if right.size == 0:
            return right
        solved = lapack.dpotrs(self.upper, (right.T / self.scale).T)[0]
        return np.asarray((solved.T / self.scale).T)

    def inverse(self) -> Array:
        """Return the inverse of the matrix."""
        return symmetric(self.solve(np.eye(len(self.scale))))

    @property
    def log_determinant(self) -> float:
        """The logarithm of the matrix's determinant."""
        return float(2 * np.log(self.upper.diagonal() * self.scale).sum())


def invert(matrix: Array) -> Array | None:
    """Invert a matrix that need not be symmetric; None if it is singular to working precision."""
    if matrix.size == 0:
        return matrix
    if not np.isfinite(matrix).all():
        return None
    scaled, scale = unit_diagonal(matrix)
    factor, pivots, failed = lapack.dgetrf(scaled)
    if failed or lapack.dgecon(factor, np.abs(scaled).sum(axis=0).max())[0] < SINGULAR:
        return None
    return np.asarray(lapack.dgetri(factor, pivots)[0] / scale / scale[:, None])


def tall_product(left: Array, right: Array) -> Array:
    """Return ``left.T @ right`` for many rows and few columns.

    In slices of 512 rows BLAS skips its packing step, which takes a third of the time.
    """
    size, whole = len(left), len(left) // 512 * 512
    if size < 2048 or not 1 < left.shape[1] * right.shape[1] <= 1600:
        return np.asarray(left.T @ right)
    slices = [part[:whole].reshape(-1, 512, part.shape[1]) for part in (left, right)]
    total = (slices[0].transpose(0, 2, 1) @ slices[1]).sum(axis=0)
    return np.asarray(total + left[whole:].T @ right[whole:])


def tall_sum(weights: Array, matrix: Array) -> Array:
    """Return ``weights @ matrix`` for many rows, while other threads run.

    NumPy keeps the interpreter lock through a product of up to 500 entries, however long it takes.
    So the rows are summed in enough slices to make more.
    """
    size = len(matrix) if isinstance(matrix, np.ndarray) and matrix.ndim == 2 else 0
    if size < 8192 or weights.size != size or matrix.shape[1] < 2:
        return np.asarray(weights @ matrix)
    count, flat = 512 // matrix.shape[1] + 1, weights.reshape(size)
    whole = size // count * count
    slices = flat[:whole].reshape(count, 1, -1) @ matrix[:whole].reshape(count, whole // count, -1)
    total = slices.sum(axis=(0, 1)) + flat[whole:] @ matrix[whole:]
    return np.asarray(total).reshape(*weights.shape[:-1], -1)


def triangular(matrix: Array) -> Array:
    """Return the R of a matrix's QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def solve_modified(matrix: Array, right: Array) -> Array:
    """Solve with the positive definite matrix that has the absolute eigenvalues of this one."""
    scaled, scale = unit_diagonal(matrix)
    values, vectors = np.linalg.eigh(symmetric(scaled))
    values = np.maximum(np.abs(values), 1e-10 * max(np.abs(values).max(), 1.0))
    return np.asarray(vectors @ (vectors.T @ (right / scale) / values) / scale)


def quadratic_form(vector: Array, matrix: Array) -> float | None:
    """Return ``v' inverse(M) v``, or None if M is not safely positive definite."""
    factor = Cholesky.of(matrix, least=1e-13)
    return None if factor is None else float(vector @ factor.solve(vector))


def dependent_columns(matrix: Array, tolerance: Array | float) -> dict[int, list[int]]:
    """Find the columns that earlier ones span, each with the earlier ones that it needs.

    ``tolerance`` is the length, relative to its own, below which a column's remainder is zero.
    """
    lengths = np.linalg.norm(matrix, axis=0)
    columns = matrix / np.where(lengths > 0, lengths, 1.0)
    limits = np.broadcast_to(tolerance, lengths.shape)
    basis = np.empty(columns.shape, order="F")
    kept: list[int] = []
    found: dict[int, list[int]] = {}
    for position, column in enumerate(columns.T):
        spanned = basis[:, : len(kept)]
        rest = column - spanned @ (spanned.T @ column)
        rest -= spanned @ (spanned.T @ rest)
        size = np.linalg.norm(rest)
        if size > limits[position]:
            basis[:, len(kept)] = rest / size
            kept.append(position)
        else:
            shares = np.abs(np.linalg.lstsq(columns[:, kept], column, rcond=None)[0])
            found[position] = [kept[i] for i in np.flatnonzero(shares > 1e-6)]
    return found


def positive_root(matrix: Array, rank: int) -> Array:
    """Return an F with ``rank`` columns and F F′ = M, for a positive semidefinite M."""
    scaled, scale = unit_diagonal(matrix)
    values, vectors = np.linalg.eigh(scaled)
    top = slice(len(values) - rank, None)
    return np.asarray(vectors[:, top] * np.sqrt(np.maximum(values[top], 0)) * scale[:, None])
