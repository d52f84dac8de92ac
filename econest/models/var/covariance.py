"""What is special in the covariances of a system of equations that share their regressors."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from econest.inference.covariance import Covariance
from econest.inference.solution import Solution
from econest.models.var.algebra import congruence, flip, multiplicity, unpack
from econest.numerics.linalg import dependent_columns
from econest.numerics.types import Array


def restrictions_on(solution: Solution, columns: Array | slice) -> int:
    """Count the independent constraints that involve some of the parameters."""
    if solution.restriction is None:
        return 0
    jacobian = solution.restriction(solution.params)[1][:, columns]
    sizes = np.linalg.norm(jacobian, axis=0)
    balanced = jacobian[:, sizes > 0] / sizes[sizes > 0]
    if not balanced.size:
        return 0
    return len(balanced) - len(dependent_columns(balanced.T, 1e-9))


class Kronecker(Covariance):
    """The classical covariance, Σ ⊗ (X′X)⁻¹ beside that of vech Ω, kept as square roots.

    ``lower`` is the Cholesky factor of Ω, ``regressors`` a root of (X′X)⁻¹, and Σ is Ω times
    ``correction``. Both matrices may have a leading axis of replicates.
    """

    words = "nonrobust"

    def __init__(self, lower: Array, regressors: Array, nobs: int, correction: float = 1.0) -> None:
        self._equations, self._regressors = lower * np.sqrt(correction), regressors
        self._omega = congruence(lower) * np.sqrt(2 / nobs / multiplicity(lower.shape[-1]))

    def __repr__(self) -> str:
        return "<Kronecker covariance>"

    @cached_property
    def inner(self) -> Array:
        """The full matrix, formed on first use."""
        left, right, omega = (m @ m.T for m in (self._equations, self._regressors, self._omega))
        return np.asarray(linalg.block_diag(np.kron(left, right), omega))

    @property
    def errors(self) -> Array:
        """The square roots of the diagonal."""
        roots = (self._equations, self._regressors, self._omega)
        left, right, omega = (np.linalg.norm(root, axis=1) for root in roots)
        return np.concatenate([np.kron(left, right), omega])

    def times_root(self, rows: Array, *, transposed: bool = False) -> Array:
        """Return ``rows @ root``, where the covariance is ``root @ root.T``."""
        roots = (self._equations, self._regressors, self._omega)
        left, right, omega = map(flip, roots) if transposed else roots
        pi = flip(unpack(rows, left.shape[-1])[0])
        moved = flip(left)[..., None, :, :] @ pi @ right[..., None, :, :]
        rest = rows[..., -omega.shape[-1] :] @ omega
        return np.concatenate([moved.reshape(*rest.shape[:-1], -1), rest], axis=-1)

    def project(self, jacobian: Array) -> Covariance:
        """Return the delta-method covariance of functions with this Jacobian."""
        moved = self.times_root(jacobian)
        return Covariance(moved @ moved.T, self.words)

    def variances(self, jacobian: Array) -> Array:
        """Return only the variances of functions with this Jacobian."""
        return np.asarray((self.times_root(jacobian) ** 2).sum(axis=1))
