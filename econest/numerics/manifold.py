"""The set where restrictions hold: reaching it, and coordinates on it."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from econest.errors import SpecificationError, listing
from econest.numerics.evaluation import Evaluation
from econest.numerics.functions import ParameterFunction
from econest.numerics.linalg import dependent_columns, finite_rows
from econest.numerics.types import Array


def check_independent(restriction: ParameterFunction, params: Array, scale: Array) -> None:
    """Refuse restrictions whose Jacobian lacks full row rank, saying which and why.

    ``scale`` holds a typical size for each parameter, so that units do not matter.
    """
    values, jacobian = restriction(params)
    labels = restriction.labels
    broken = ~finite_rows(values, jacobian)
    if broken.any():
        raise SpecificationError(
            f"{listing(np.array(labels)[broken])} cannot be evaluated at the estimate. "
            "Rewrite it so that it is finite there, for example without the division or the log."
        )
    scaled = jacobian * scale
    # Typical sizes may be far apart, so a dependence must also hold with the columns balanced.
    sizes = np.linalg.norm(jacobian, axis=0)
    balanced = dependent_columns((jacobian / np.where(sizes > 0, sizes, 1.0)).T, 1e-9)
    for row, others in dependent_columns(scaled.T, 1e-9).items():
        if row not in balanced:
            continue
        if not others:
            raise SpecificationError(
                f"The restriction {labels[row]!r} does not change with the parameters"
                f"{'' if restriction.linear else ' at the estimate'}. Remove or rewrite it."
            )
        shares = np.linalg.lstsq(scaled[others].T, scaled[row], rcond=None)[0]
        gap = abs(values[row] - shares @ values[others])
        clash = gap > 1e-8 * (abs(values[row]) + np.linalg.norm(scaled[row]))
        verb = "contradicts" if clash else "is redundant, as it follows from"
        if clash and not restriction.linear:
            verb = "is redundant with, or contradicts,"
        raise SpecificationError(
            f"The restriction {labels[row]!r} {verb} {listing(labels[i] for i in others)}. "
            "Remove one of them."
        )


def project(
    restriction: ParameterFunction,
    params: Array,
    root: Array,
    lower: Array,
    upper: Array,
    halvings: int = 40,
) -> Array | None:
    """Move to a point within the bounds where the restrictions hold; None if none is found.

    Moves are combinations of the columns of ``root``, and as short as possible in them.
    """
    with np.errstate(all="ignore"):
        return _project(restriction, params, root, (lower, upper), halvings)


def _project(
    restriction: ParameterFunction,
    params: Array,
    root: Array,
    bounds: tuple[Array, Array],
    halvings: int,
) -> Array | None:
    (lower, upper), (values, jacobian) = bounds, restriction(params)
    for _ in range(5 * halvings):
        slopes = jacobian @ root
        sizes = np.linalg.norm(slopes, axis=1)
        if not (np.isfinite(values + sizes).all() and (sizes > 0).all()):
            return None
        miss = np.linalg.norm(values / sizes)
        floor = 1e-14 * np.linalg.norm(np.abs(jacobian) @ np.abs(params) / sizes)
        if miss <= 1e-11 + floor:
            return params
        move = root @ np.linalg.lstsq(slopes / sizes[:, None], -values / sizes, rcond=None)[0]
        blocked = ((params <= lower) & (move < 0)) | ((params >= upper) & (move > 0))
        if blocked.any():
            root = root * ~blocked[:, None]
            continue
        for length in 0.5 ** np.arange(halvings):
            trial = np.clip(params + length * move, lower, upper)
            values, jacobian = restriction(trial)
            if np.linalg.norm(values / sizes) < miss and np.isfinite(jacobian).all():
                params = trial
                break
        else:
            return None
    return None


class Chart:
    """Coordinates on the restricted set: some parameters are free, and determine the others.

    Parameters
    ----------
    restriction : ParameterFunction
    anchor : ndarray
        A point where it holds.
    scale : ndarray
        A typical size for each parameter.
    bounded : ndarray of bool, optional
        Parameters to keep free if possible, so that their bounds stay simple.
    """

    def __init__(
        self,
        restriction: ParameterFunction,
        anchor: Array,
        scale: Array,
        bounded: Array | None = None,
    ) -> None:
        self.restriction, self.anchor, self.scale = restriction, anchor, scale
        jacobian = restriction(anchor)[1]
        appeal = jacobian * scale
        appeal /= np.linalg.norm(appeal, axis=1)[:, None]
        if bounded is not None:
            appeal[:, bounded] *= 1e-4
        order = linalg.qr(appeal, mode="r", pivoting=True)[1]
        self.dependent = np.sort(order[: len(restriction)])
        self.free = np.sort(order[len(restriction) :])
        self._tangent = self._tangent_of(jacobian)

    def _solve(self, jacobian: Array, right: Array) -> Array:
        try:
            return np.linalg.solve(jacobian[:, self.dependent], right)
        except np.linalg.LinAlgError:
            return np.full(right.shape, np.nan)

    def _tangent_of(self, jacobian: Array) -> Array:
        tangent = np.zeros((len(self.anchor), len(self.free)))
        tangent[self.free, np.arange(len(self.free))] = 1.0
        tangent[self.dependent] = -self._solve(jacobian, jacobian[:, self.free])
        return tangent

    def tangent(self, params: Array) -> Array:
        """Return the derivative of all the parameters in the free ones."""
        if self.restriction.linear:
            return self._tangent
        return self._tangent_of(self.restriction(params)[1])

    def complete(self, free: Array) -> Array:
        """Return all the parameters, given the free ones: NaN where there is no solution."""
        params = self.anchor + self._tangent @ (free - self.anchor[self.free])
        params[self.free] = free
        if self.restriction.linear:
            # Solving from zero makes a fixed value exact.
            params[self.dependent] = 0.0
            values, jacobian = self.restriction(params)
            params[self.dependent] = 0.0 - self._solve(jacobian, values)
            return np.asarray(params)
        endless = np.full(len(params), np.inf)
        root = np.diag(self.scale)[:, self.dependent]
        solved = project(self.restriction, params, root, -endless, endless, halvings=4)
        if solved is None:
            return np.full(len(params), np.nan)
        values, jacobian = self.restriction(solved)
        solved[self.dependent] -= self._solve(jacobian, values)
        return solved

    def bend(self, params: Array, gradient: Array) -> Array:
        """Return what the curving of the restrictions adds to minus the Hessian."""
        jacobian = self.restriction(params)[1]
        multipliers = np.linalg.solve(jacobian[:, self.dependent].T, gradient[self.dependent])
        return self.restriction.second(params, multipliers)

    def restrict(self, params: Array, full: Evaluation, observed: bool) -> Evaluation:
        """Express an evaluation in the free parameters; ``observed`` marks a true Hessian."""
        if full.gradient.size == 0:
            return full
        tangent = self.tangent(params)
        gradient = full.gradient @ tangent
        if full.curvature.size == 0:
            return Evaluation(full.value, gradient)
        curvature = full.curvature
        if observed and not self.restriction.linear and np.isfinite(tangent).all():
            curvature = curvature + self.bend(params, full.gradient)
        return Evaluation(full.value, gradient, tangent.T @ curvature @ tangent)
