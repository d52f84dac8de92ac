"""The textbook gradient methods: each is the shared loop with another curvature matrix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from econest.errors import SpecificationError
from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.linalg import Cholesky, symmetric, unit_diagonal
from econest.numerics.types import Array
from econest.optimize.climb import Climber, Move
from econest.optimize.optimizer import Optimizer, Stop
from econest.optimize.problem import TOLERANCE, Problem

_REACH = 0.5
"""How far a step from a stand-in matrix may go, in moves that one observation would notice."""


class _Newton(Climber):
    def matrix(self, x: Array, here: Evaluation, keep: Array) -> Array:
        if self.factor(here.curvature[keep][:, keep]):
            return here.curvature
        return self._bounded(x, here, self._stand_in(x, here, keep))

    def _bounded(self, x: Array, here: Evaluation, matrix: Array) -> Array:
        """Damp a matrix until its step is within reach: a nearly singular one leaps anywhere."""
        problem, sizes = self.problem, np.abs(matrix.diagonal())
        reach = _REACH * np.sqrt(problem.model.nobs * problem.noise(x, here.value))
        for damping in (0.0, *1e-6 * 4.0 ** np.arange(12)):
            damped = matrix + damping * np.diag(sizes)
            if (np.abs(self.direction(x, here, damped)) * np.sqrt(sizes) <= reach).all():
                break
        return np.asarray(damped)

    def _stand_in(self, x: Array, here: Evaluation, keep: Array) -> Array:
        for need in self.problem.model.stand_ins:
            if need in self.problem.model.offers:
                matrix = _curvature(self.problem, x, self.problem.evaluate(x, need), need)
                if Cholesky.of(matrix[keep][:, keep]):
                    self.note = f"not concave: used the {need} matrix"
                    return matrix
        self.note = "not concave: used absolute eigenvalues"
        scaled, scale = unit_diagonal(here.curvature[keep][:, keep])
        values, vectors = np.linalg.eigh(symmetric(scaled))
        matrix = np.zeros_like(here.curvature)
        matrix[np.ix_(keep, keep)] = (vectors * np.abs(values)) @ vectors.T * scale * scale[:, None]
        return matrix

    def advance(self, x: Array, here: Evaluation, direction: Array) -> Move | None:
        # A stand-in matrix says little about the right length, so let that step grow.
        asked, self.expand = self.expand, self.expand or bool(self.note)
        move = super().advance(x, here, direction)
        if (
            move is None
            and "opg" in self.problem.model.offers
            and here.gradient @ direction > 1e3 * abs(here.value)
        ):
            # Far out in a tail the Hessian underflows, and halving cannot tame so long a step.
            self.expand, self.note = True, "no curvature: used the opg matrix"
            matrix = _curvature(self.problem, x, self.problem.evaluate(x, "opg"), "opg")
            move = super().advance(x, here, self.direction(x, here, matrix))
        self.expand = asked
        if move is not None and self.problem.model.precision >= TOLERANCE:
            factor = self.factor(here.curvature)
            whole = factor and np.array_equal(move.point, x + factor.solve(here.gradient))
            self.problem.stepped_from = here.curvature if whole else None
        return move


def _curvature(problem: Problem, x: Array, here: Evaluation, need: Need) -> Array:
    """Put the outer product on the Hessian's scale, which for least squares takes σ²."""
    if need == "opg":
        return here.curvature / (problem.unit * problem.noise(x, here.value))
    return here.curvature


class _Slow(Climber):
    patience, fast = 50, False


class _OuterProduct(_Slow):
    def matrix(self, x: Array, here: Evaluation, keep: Array) -> Array:
        return _curvature(self.problem, x, here, "opg")


class _CentredOuterProduct(_Slow):
    def matrix(self, x: Array, here: Evaluation, keep: Array) -> Array:
        problem = self.problem
        mean = np.outer(here.gradient, here.gradient) / problem.model.total_weight
        return np.asarray(_curvature(problem, x, here, "opg") - mean / problem.noise(x, here.value))


class _Identity(_Slow):
    patience = 2000

    def matrix(self, x: Array, here: Evaluation, keep: Array) -> Array:
        return np.eye(len(x))

    def direction(self, x: Array, here: Evaluation, matrix: Array) -> Array:
        return np.asarray(here.gradient * self.problem.inactive(x, here.gradient))


class _Bfgs(_Slow):
    arc: Array | None = None

    def matrix(self, x: Array, here: Evaluation, keep: Array) -> Array:
        if self.arc is None:
            self.arc = np.eye(len(x))
        return self.arc

    def moved(self, step: Array, before: Evaluation, after: Evaluation) -> None:
        change = before.gradient - after.gradient
        curvature = float(step @ change)
        if self.arc is not None and curvature > 1e-12 * np.linalg.norm(step) * np.linalg.norm(
            change
        ):
            self.arc = self.without(self.arc, step, change) + np.outer(change, change) / curvature

    def without(self, arc: Array, step: Array, change: Array) -> Array:
        """Remove from the arc Hessian what it says about the direction of the step."""
        predicted = arc @ step
        return np.asarray(arc - np.outer(predicted, predicted) / (step @ predicted))

    def advance(self, x: Array, here: Evaluation, direction: Array) -> Move | None:
        move = super().advance(x, here, direction)
        if move is None:
            self.arc, self.note = np.eye(len(x)), "restarted from the identity"
            move = super().advance(x, here, self.direction(x, here, self.arc))
        return move


class _Dfp(_Bfgs):
    def without(self, arc: Array, step: Array, change: Array) -> Array:
        projection = np.eye(len(step)) - np.outer(change, step) / (step @ change)
        return np.asarray(projection @ arc @ projection.T)

    def advance(self, x: Array, here: Evaluation, direction: Array) -> Move | None:
        # DFP mends a poor matrix only slowly unless each step ends near the top of its line.
        move = super().advance(x, here, direction)
        if move is None:
            return None
        step = move.point - x
        first, last = here.gradient @ step, move.there.gradient @ step
        if first <= last or abs(last) < 0.1 * first:
            return move
        ratio = min(float(first / (first - last)), 100.0)
        trial = self.problem.clip(x + ratio * step)
        there = self.attempt(move.point, move.there, trial, with_derivatives=True)
        return move if there is None else Move(trial, there, move.length * ratio)


@dataclass(frozen=True, kw_only=True)
class _Gradient(Optimizer):
    expand: bool = False

    loop: ClassVar[type[Climber]] = Climber
    maxiter: ClassVar[int] = 200

    def __post_init__(self) -> None:
        if not isinstance(self.expand, int | np.bool_):
            raise SpecificationError(f"expand must be True or False, not {self.expand!r}.")

    def maximize(self, problem: Problem, start: Array) -> Stop:
        """Run the shared loop with this method's matrix."""
        return self.loop(problem, self.needs, expand=self.expand).run(start, self.maxiter)


@dataclass(frozen=True, kw_only=True)
class Newton(_Gradient):
    """Newton-Raphson: M is minus the Hessian. It solves a quadratic in one step.

    Where the objective is not concave, a positive definite matrix stands in, damped to keep the
    step within reach, and the history says so.

    Parameters
    ----------
    expand : bool, default False
        Double the step while the objective still rises. It is always halved until it does.
    """

    name, needs, loop = "newton", "hessian", _Newton


@dataclass(frozen=True, kw_only=True)
class Scoring(_Gradient):
    """The method of scoring: M is minus the expected Hessian. Takes ``expand`` like `Newton`."""

    name, needs, maxiter = "scoring", "expected", 500


@dataclass(frozen=True, kw_only=True)
class BHHH(_Gradient):
    """Berndt, Hall, Hall and Hausman: M is the outer product of the scores.

    Takes ``expand`` like `Newton`.
    """

    name, needs, loop, maxiter = "bhhh", "opg", _OuterProduct, 5000


@dataclass(frozen=True, kw_only=True)
class BHHH2(_Gradient):
    """BHHH-2: M is the covariance of the scores about their mean.

    Takes ``expand`` like `Newton`.
    """

    name, needs, loop, maxiter = "bhhh2", "opg", _CentredOuterProduct, 5000


@dataclass(frozen=True, kw_only=True)
class SteepestAscent(_Gradient):
    """Steepest ascent: M is the identity, in scaled coordinates. Slow; for teaching.

    Takes ``expand`` like `Newton`.
    """

    name, needs, loop, maxiter = "steepest", "gradient", _Identity, 100_000


@dataclass(frozen=True, kw_only=True)
class DFP(_Gradient):
    """Davidon, Fletcher and Powell: M is an arc Hessian, built from successive gradients.

    Takes ``expand`` like `Newton`.
    """

    name, needs, loop, maxiter = "dfp", "gradient", _Dfp, 5000


@dataclass(frozen=True, kw_only=True)
class BFGS(_Gradient):
    """Broyden, Fletcher, Goldfarb and Shanno: an arc Hessian that mends itself faster than DFP's.

    Takes ``expand`` like `Newton`.
    """

    name, needs, loop, maxiter = "bfgs", "gradient", _Bfgs, 5000


@dataclass(frozen=True, kw_only=True)
class GaussNewton(_Gradient):
    """Gauss-Newton: M is J'J for least squares and G'WG for GMM.

    It solves a linear problem in one step. Takes ``expand`` like `Newton`.
    """

    name, needs, maxiter = "gauss-newton", "gauss-newton", 1000
