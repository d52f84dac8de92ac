"""Numerical derivatives, with a step found for each parameter from the function itself."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from econest.numerics.linalg import symmetric
from econest.numerics.types import Array

Function = Callable[[Array], "Array | float"]
Bounds = tuple[Array, Array]

# Fourth-order stencils balance truncation and rounding when a step moves the function this much.
_CHANGE = 1e-3
_ONE_SIDED = np.array([-25, 48, -36, 16, -3]) / 12


class _Stencil:
    """A function near one point, with the step along each axis."""

    def __init__(
        self, function: Function, point: Array, bounds: Bounds | None, unit: float = 0.0
    ) -> None:
        self.function = function
        self.point = np.asarray(point, dtype=float)
        endless = np.full(len(self.point), np.inf)
        self.lower, self.upper = bounds or (-endless, endless)
        self.centre = self.at(np.zeros(len(self.point)))
        level = _size(self.centre) * (0.01 if self.centre.size > 1 else 1.0)
        self.spread = float(np.std(self.centre)) + level + unit

    def at(self, move: Array) -> Array:
        return np.array(self.function(self.point + move), dtype=float)

    def along(self, axis: int, step: float) -> Array:
        move = np.zeros(len(self.point))
        move[axis] = step
        return self.at(move)

    def side(self, axis: int, step: float) -> int:
        """Return 0 where a central stencil fits inside the bounds, else the side with room."""
        below, above = self.point[axis] - self.lower[axis], self.upper[axis] - self.point[axis]
        return 0 if min(below, above) >= 2 * step else 1 if above > below else -1

    def pair(self, axis: int, step: float) -> tuple[Array, Array]:
        """Return the two values nearest the centre: one each side, or two on the side with room."""
        side = self.side(axis, step)
        return self.along(axis, side * step or step), self.along(axis, 2 * side * step or -step)

    def step(self, axis: int) -> tuple[float, Array, Array]:
        """Find the step, and return it with the two nearest values of its stencil."""
        origin = self.point[axis]
        widest = (self.upper[axis] - self.lower[axis]) / 8
        least = 1e-13 * abs(origin)
        step = min(_CHANGE * (abs(origin) or 1.0), widest)
        best: tuple[float, float, Array, Array] | None = None
        for _ in range(16):
            step = (origin + step) - origin
            side = self.side(axis, step)
            near, far = self.pair(axis, step)
            low, middle, high = (self.centre, near, far) if side else (far, self.centre, near)
            slope, bend = _size(high - low) / 2, _size(high - 2 * middle + low)
            if not np.isfinite(slope + bend):
                change, widest = np.inf, step / 4
            elif self.spread > 0:
                change = max(slope / self.spread, np.sqrt(bend / self.spread))
            else:
                change = bend / slope if slope and bend else _CHANGE
            miss = abs(np.log(max(change, 1e-30) / _CHANGE))
            if best is None or miss < best[0]:
                best = (miss, step, near, far)
            wanted = min(step * np.clip(_CHANGE / max(change, 1e-30), 1e-2, 1e3), widest)
            unused = change == 0 and step > 1e6 * max(abs(origin), 1.0)
            if miss < np.log(2.5) or wanted == step or wanted <= least or unused:
                break
            step = wanted
        assert best is not None
        return best[1:]


def _size(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if values.size else 0.0


def steps(
    function: Function, point: Array, bounds: Bounds | None = None, unit: float = 0.0
) -> Array:
    """Return the step along each axis that moves a function by a thousandth of its spread.

    ``unit`` is added to the spread: a natural size for a function that may be near zero.
    """
    with np.errstate(all="ignore"):
        stencil = _Stencil(function, point, bounds, unit)
        return np.array([stencil.step(axis)[0] for axis in range(len(point))])


def jacobian(
    function: Function, point: Array, bounds: Bounds | None = None, sizes: Array | None = None
) -> Array:
    """Differentiate a function to about eleven digits, never leaving the bounds.

    The result has the function's shape and one more axis, last, for the parameters. ``sizes``
    gives the `steps` of a related function, for one that is near zero, such as a gradient.
    """
    with np.errstate(all="ignore"):
        stencil = _Stencil(function, point, bounds)
        result = np.empty((*stencil.centre.shape, len(point)), order="F")
        for axis in range(len(point)):
            if sizes is None:
                step, near, far = stencil.step(axis)
            else:
                step, (near, far) = sizes[axis], stencil.pair(axis, sizes[axis])
            side = stencil.side(axis, step)
            if side:
                further = [stencil.along(axis, side * count * step) for count in (3, 4)]
                values = np.stack([stencil.centre, near, far, *further], axis=-1)
                result[..., axis] = values @ _ONE_SIDED / (side * step)
            else:
                wide = stencil.along(axis, 2 * step) - stencil.along(axis, -2 * step)
                result[..., axis] = (8 * (near - far) - wide) / (12 * step)
    return result


def hessian(
    function: Function,
    point: Array,
    bounds: Bounds | None = None,
    weights: Array | None = None,
    sizes: Array | None = None,
) -> Array:
    """Return the Hessian of a function's weighted sum, to about eight digits."""
    with np.errstate(all="ignore"):
        stencil = _Stencil(function, point, bounds)
        size = len(point)
        if sizes is None:
            sizes = np.array([stencil.step(axis)[0] for axis in range(size)])
        if any(stencil.side(axis, 2 * sizes[axis]) for axis in range(size)):
            # No room for a central stencil: difference the one-sided gradients instead.
            def gradient(moved: Array) -> Array:
                slopes = jacobian(function, moved, bounds, sizes).reshape(-1, size)
                return np.asarray(slopes.sum(axis=0) if weights is None else weights @ slopes)

            return symmetric(jacobian(gradient, point, bounds, sizes))

        def second(move: Array) -> float:
            near = stencil.at(move) + stencil.at(-move) - 2 * stencil.centre
            far = stencil.at(2 * move) + stencil.at(-2 * move) - 2 * stencil.centre
            terms = (16 * near - far) / 12
            return float(terms.sum() if weights is None else weights @ terms)

        moves = np.diag(2 * sizes)
        result = np.diag([second(move) for move in moves])
        for row, column in combinations(range(size), 2):
            both = second(moves[row] + moves[column]) - result[row, row] - result[column, column]
            result[row, column] = result[column, row] = both / 2
        return np.asarray(result / np.outer(2 * sizes, 2 * sizes))
