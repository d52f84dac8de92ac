"""The structural form A u = B e: its likelihood, identification and estimates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from econest.errors import IdentificationError, SpecificationError, listing
from econest.models.var.algebra import flip, inverse
from econest.numerics.linalg import dependent_columns
from econest.numerics.types import Array


def read_pattern(given: Any, names: Sequence[str], role: str) -> Array:
    """Return a matrix with NaN for each free entry; None is the identity."""
    if given is None:
        return np.eye(len(names))
    if isinstance(given, pd.DataFrame):
        given = given.loc[list(names)] if set(given.index) == set(names) else given
        given = given[list(names)] if set(given.columns) == set(names) else given
    try:
        cells = np.array(given, dtype=object)
        pattern = np.where(cells == "E", np.nan, cells).astype(float)
    except (TypeError, ValueError):
        pattern = np.empty(0)
    if pattern.shape != (len(names),) * 2 or np.isinf(pattern).any():
        raise SpecificationError(
            f"{role} must be a {len(names)} by {len(names)} matrix of numbers, with np.nan for "
            "each entry to estimate."
        )
    return pattern


class Structure:
    """The patterns of A and B. Parameters and covariances may have leading axes.

    With K = B⁻¹A, the shocks are e = K u and a period's log density is log|K| − e′e/2 plus a
    constant. Derivatives are written with E_j = (∂K/∂θ_j) K⁻¹, which has no units.
    """

    def __init__(self, a: Array, b: Array, scale: Array) -> None:
        self.patterns = np.stack([a, b])
        self.free = np.isnan(self.patterns)
        self.in_b, self.rows, self.columns = np.nonzero(self.free)
        fixed = np.abs(np.nan_to_num(self.patterns))
        # An equation's size is set by a fixed entry of A, or failing that of B.
        sizes = (fixed[0] * scale).max(axis=1)
        sizes = np.where(fixed[0].diagonal() > 0, fixed[0].diagonal() * scale, sizes)
        sizes = np.where(sizes > 0, sizes, fixed[1].max(axis=1))
        sizes = np.where(sizes > 0, sizes, 1.0)
        self.units = sizes[self.rows] / np.where(self.in_b, 1.0, scale[self.columns])

    def matrices(self, params: Array) -> tuple[Array, Array]:
        """Return A and B."""
        both = np.broadcast_to(self.patterns, (*params.shape[:-1], *self.patterns.shape)).copy()
        both[..., self.free] = params
        return both[..., 0, :, :], both[..., 1, :, :]

    def impact(self, params: Array) -> Array:
        """Return A⁻¹B."""
        a, b = self.matrices(params)
        return np.asarray(inverse(a) @ b)

    def whitening(self, params: Array) -> Array:
        """Return K."""
        a, b = self.matrices(params)
        return np.asarray(inverse(b) @ a)

    def directions(self, params: Array) -> Array:
        """Return E_j for each parameter."""
        left = flip(inverse(self.matrices(params)[1]))[..., self.rows, :]
        fixed = -np.eye(left.shape[-1])[self.columns]
        right = np.where(self.in_b[:, None], fixed, self.impact(params)[..., self.columns, :])
        return np.asarray(left[..., :, None] * right[..., None, :])

    def value(self, params: Array, sigma: Array) -> Array:
        """Return the mean log density, less its constant, given the mean of u u′."""
        whitening = self.whitening(params)
        squares = (whitening @ sigma * whitening).sum(axis=(-1, -2))
        return np.asarray(np.linalg.slogdet(whitening)[1] - squares / 2)

    def information_root(self, params: Array) -> Array:
        """Return the rows whose inner products are one period's expected information."""
        moves = self.directions(params)
        return np.asarray((moves + flip(moves)).reshape(*params.shape, -1) / np.sqrt(2))

    def minus_hessian(self, params: Array, sigma: Array) -> Array:
        """Return minus the Hessian of `value`."""
        moves, whitening = self.directions(params), self.whitening(params)
        shocks = whitening @ sigma @ whitening.T
        gap = np.eye(len(sigma)) - shocks
        second = self.in_b[:, None] * np.tensordot(moves, moves @ gap, ((1, 2), (2, 1)))
        first = np.tensordot(moves, flip(moves) + moves @ shocks, ((1, 2), (1, 2)))
        return np.asarray(first - second - second.T)

    def climb(self, starts: Array, sigma: Array) -> tuple[Array, Array]:
        """Climb from each start by scoring; return the points, and which of them are optima."""
        sigma = np.broadcast_to(sigma, (len(starts), *sigma.shape[-2:]))
        params, settled = starts.copy(), np.zeros(len(starts), dtype=bool)
        active = np.arange(len(starts))
        for _ in range(80):
            if not len(active):
                break
            here, local = params[active], sigma[active]
            root, whitening = self.information_root(here), self.whitening(here)
            lengths = np.linalg.norm(root, axis=2)
            root = root / lengths[:, :, None]
            gap = np.eye(sigma.shape[-1]) - whitening @ local @ flip(whitening)
            gradient = root @ gap.reshape(len(here), -1, 1) / np.sqrt(2)
            step = inverse(root @ flip(root) + 1e-12 * np.eye(root.shape[1])) @ gradient
            gain, step = (step * gradient).sum(axis=(1, 2)), step[:, :, 0] / lengths
            floor, short = self.value(here, local) - 1e-12, np.flatnonzero(gain > 1e-10)
            for _ in range(20):
                reached = self.value(here[short] + step[short], local[short])
                short = short[~(reached >= floor[short])]
                if not len(short):
                    break
                step[short] /= 2
            step[short], gain[short] = 0.0, np.nan
            params[active] = here + step
            settled[active[gain < 1e-16]] = True
            active = active[gain >= 1e-16]
        return self.normalised(params), settled

    def starts(self, count: int) -> Array:
        """Return a point near the diagonal matrices, then scattered ones; always the same."""
        noise, spread = np.random.default_rng(0).standard_normal((2, count, len(self.units)))
        # Later starts lie further out, where a cyclic structure has its other solutions.
        noise *= np.geomspace(0.5, 10, count)[:, None] * np.exp(spread / 2)
        noise[0] *= 0.1
        return np.asarray(((self.rows == self.columns) + noise) * self.units)

    def normalised(self, params: Array) -> Array:
        """Where the likelihood cannot tell signs, make the diagonals of A and B positive."""
        count, fixed = self.patterns.shape[-1], np.nan_to_num(self.patterns) != 0
        for in_b in (0, 1):
            for place in range(count):
                flipped = np.zeros(self.patterns.shape, dtype=bool)
                flipped[1, :, place] = True
                if not in_b:
                    flipped[:, place] ^= True
                changed = flipped[self.free]
                own = np.flatnonzero(changed & (self.in_b == in_b))
                if len(own) and not (flipped & fixed).any():
                    pivot = own[np.argmax(self.rows[own] == self.columns[own])]
                    params = np.where(changed & (params[..., pivot, None] < 0), -params, params)
        return params

    def check_identified(self, names: Sequence[str]) -> None:
        """Refuse patterns that fail the order condition, or the rank condition almost anywhere."""
        count = self.patterns.shape[-1]
        most = count * (count + 1) // 2
        if len(names) > most:
            raise IdentificationError(
                f"The SVAR is not identified: it has {len(names)} free entries, and the covariance "
                f"of {count} series determines at most {most}. Fix {len(names) - most} more."
            )
        with np.errstate(all="ignore"):
            roots = self.information_root(self.starts(24)[1:4])
        if not np.isfinite(roots).all():
            raise IdentificationError(
                "A or B is singular whatever its free entries, as with a row or column of zeros. "
                "Free an entry there, or fix it at a value other than zero."
            )
        faults = min((dependent_columns(root.T, 1e-8) for root in roots), key=len)
        for column, others in faults.items():
            raise IdentificationError(
                f"The SVAR is not identified: {listing(names[i] for i in [*others, column])} can "
                "move together without changing the covariance (the rank condition fails). Fix "
                "one of them, and free another entry if you wish."
            )
