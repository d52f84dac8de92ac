"""The one loop behind the gradient methods: θ ← θ + λ M⁻¹ g."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.linalg import Cholesky, solve_modified
from econest.numerics.types import Array
from econest.optimize.optimizer import Stop
from econest.optimize.problem import Problem, rounding

_SHORTEST = 2.0**-60
_APPROACH = 0.9
"""The share of the way to an open bound that one step may go."""


@dataclass(frozen=True)
class Move:
    """An accepted step: the new point, the evaluation there and the step length λ."""

    point: Array
    there: Evaluation
    length: float


class Climber:
    """One run of the loop. A method is a subclass that says what the matrix M is.

    Parameters
    ----------
    problem : Problem
    need : str
        What each pass computes.
    expand : bool
        Whether λ doubles while the objective still rises.
    """

    #: How many steps, each too small to change the objective, may fail to improve the criterion.
    patience = 3
    #: Whether steps near the optimum gain so many digits that going past the tolerance is cheap.
    fast = True

    def __init__(self, problem: Problem, need: Need, *, expand: bool = False) -> None:
        self.problem, self.need, self.expand = problem, need, expand
        self.note = ""
        self._factored: tuple[bytes, Cholesky | None] | None = None

    def factor(self, matrix: Array) -> Cholesky | None:
        """Factor a matrix; the test of one and the step from it share the work."""
        key = matrix.tobytes()
        if self._factored is None or self._factored[0] != key:
            self._factored = key, Cholesky.of(matrix)
        return self._factored[1]

    def _solved(self, matrix: Array, gradient: Array, keep: Array) -> Array:
        """Return M⁻¹g over some coordinates, and zero for the others."""
        step = np.zeros(len(gradient))
        if keep.any():
            part, slope = matrix[keep][:, keep], gradient[keep]
            factor = self.factor(part)
            step[keep] = factor.solve(slope) if factor else solve_modified(part, slope)
        return step

    def matrix(self, x: Array, here: Evaluation, keep: Array) -> Array:
        """Return M; ``keep`` marks the coordinates that are free to move."""
        return here.curvature

    def moved(self, step: Array, before: Evaluation, after: Evaluation) -> None:
        """Learn from an accepted step."""

    def direction(self, x: Array, here: Evaluation, matrix: Array) -> Array:
        """Return M⁻¹g over the coordinates that no bound holds."""
        keep = self.problem.movable(x, here)
        while True:
            direction = self._solved(matrix, here.gradient, keep)
            still = keep & self.problem.inactive(x, direction)
            if (still == keep).all():
                break
            keep = still
        return self._inside(x, here, matrix, direction) if self.problem.bounded else direction

    def _inside(self, x: Array, here: Evaluation, matrix: Array, direction: Array) -> Array:
        """Stop short of open bounds, and give the other coordinates their best step given that.

        Shortening the whole step instead would jam them all behind the one at its bound.
        """
        problem, step, keep = self.problem, direction, direction != 0
        while True:
            room = _APPROACH * (problem.walls(step) - x)
            over = problem.open_bounds(x, step, keep & (np.abs(step) > np.abs(room)))
            if not over.any():
                return step if here.gradient @ step > 0 else direction
            first = np.flatnonzero(over)[np.argmin(room[over] / step[over])]
            keep[first] = False
            fixed = np.where(keep, 0.0, step)
            fixed[first] = room[first]
            step = fixed + self._solved(matrix, here.gradient - matrix @ fixed, keep)

    def run(self, x: Array, maxiter: int) -> Stop:
        """Iterate until the base's test is met, no step helps, or the iterations run out."""
        problem = self.problem
        maxiter = maxiter if problem.maxiter is None else problem.maxiter
        aim = problem.aim if self.fast else problem.tol
        threshold, best, idle = max(aim**2, 1e-24), np.inf, 0
        here = problem.evaluate(x, self.need)
        if not here.finite:
            return Stop(x, "the objective or its derivatives are not finite")
        length, note = np.nan, ""
        level, stalled = here.value, 0
        ceiling = 1e20 * (abs(here.value) + problem.model.nobs)
        for iteration in range(maxiter + 1):
            self.note = ""
            matrix = self.matrix(x, here, problem.movable(x, here))
            direction = self.direction(x, here, matrix)
            gain = float(here.gradient @ direction)
            criterion = gain / problem.noise(x, here.value)
            if iteration:
                problem.record(x, here.value, step=length, criterion=criterion, note=note)
            if criterion <= threshold or gain <= rounding(x, matrix):
                distance = problem.distance(x)
                if distance <= aim or gain == 0:
                    return Stop(x, "the gradient vanished")
                threshold = criterion * min(0.25, (aim / distance) ** 2)
            resolution = self.resolution(x, here)
            idle = idle + 1 if criterion >= best and gain <= resolution else 0
            best = min(best, criterion)
            if idle > self.patience:
                return Stop(x, "rounding hides any further gain")
            cost = 8 if length < 1e-6 else 1  # each such step took twenty passes or more
            stalled = (
                stalled + cost
                if here.value <= level + resolution and gain > 1e4 * resolution
                else 0
            )
            level = level if stalled else here.value
            if stalled > self.patience + 20:
                return Stop(x, "its steps gave none of the gain that the derivatives promised")
            if here.value > ceiling:
                return Stop(x, "the objective grew without limit")
            if iteration == maxiter:
                break
            move = self.advance(x, here, direction)
            if move is None:
                return Stop(x, f"no step, down to a length of {_SHORTEST:.0e}, gave a gain")
            self.moved(move.point - x, here, move.there)
            x, here, length, note = move.point, move.there, move.length, self.note
        return Stop(x, f"the iteration limit (maxiter={maxiter}) was reached")

    def resolution(self, x: Array, here: Evaluation) -> float:
        """Return the change in the objective that is too small to trust."""
        return max(1e-8 * self.problem.noise(x, here.value), 1e-13 * abs(here.value))

    def attempt(
        self, x: Array, here: Evaluation, trial: Array, with_derivatives: bool
    ) -> Evaluation | None:
        """Evaluate a trial point if it is better; ``with_derivatives`` skips a value-only pass."""
        step = trial - x
        slope, resolution = float(here.gradient @ step), self.resolution(x, here)
        if 0 < slope <= resolution:
            # Values cannot tell the points apart, but the mean of the two slopes can.
            there = self.problem.evaluate(trial, self.need)
            better = there.value >= here.value - 100 * resolution and there.gradient @ step > -slope
            return there if better else None
        if not with_derivatives and self.problem.value(trial) <= here.value:
            return None
        there = self.problem.evaluate(trial, self.need)
        return there if there.value > here.value else None

    def advance(self, x: Array, here: Evaluation, direction: Array) -> Move | None:
        """Take the step, halving λ until the objective rises."""
        problem = self.problem
        for length, trial in self._trials(x, direction):
            if np.array_equal(trial, x):
                return None
            there = self.attempt(x, here, trial, with_derivatives=length == 1)
            if there is None:
                continue
            move = Move(trial, there, length)
            if self.expand and length == 1 and there.value - here.value > self.resolution(x, here):
                return self._expanded(x, direction, move)
            if length < 1e-6 and not problem.bounded:
                self.note = "a tiny step: another method may do better"
            return move
        return None

    def _trials(self, x: Array, direction: Array) -> Iterator[tuple[float, Array]]:
        problem = self.problem
        yield 1.0, problem.clip(x + direction)
        walls = problem.walls(direction)
        with np.errstate(all="ignore"):
            room = np.where(direction != 0, (walls - x) / direction, np.inf)
        reach, length = float(room.min()), 1.0
        while length >= _SHORTEST:
            if length < 1:
                yield length, problem.clip(x + length * direction)
            if length / 2 < reach < length:
                # Land on the first bound exactly, or the iterations would only creep up to it.
                yield reach, np.where(room == reach, walls, problem.clip(x + reach * direction))
            length /= 2

    def _expanded(self, x: Array, direction: Array, move: Move) -> Move:
        length, best = 1.0, move.there.value
        while length < 2.0**30:
            value = self.problem.value(self.problem.clip(x + 2 * length * direction))
            if value <= best:
                break
            length, best = 2 * length, value
        point = self.problem.clip(x + length * direction)
        there = self.problem.evaluate(point, self.need)
        return Move(point, there, length) if there.finite else move
