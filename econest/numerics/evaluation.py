"""What one pass over an objective returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from econest.numerics.types import Array

Need: TypeAlias = Literal["value", "gradient", "hessian", "expected", "opg", "gauss-newton"]
"""How far a pass goes: the value, its gradient too, or both and one kind of curvature."""


@dataclass(frozen=True)
class Evaluation:
    """The summed objective n Q_n at one point, with as many derivatives as were asked for.

    Attributes
    ----------
    value : float
    gradient : ndarray
        Empty if only the value was needed.
    curvature : ndarray
        Of the kind that was needed, signed to be positive definite at a maximum: minus the
        Hessian, minus its expectation, the outer product of the scores, or J'J.
    """

    value: float
    gradient: Array = field(default_factory=lambda: np.empty(0))
    curvature: Array = field(default_factory=lambda: np.empty((0, 0)))

    def __add__(self, other: Evaluation) -> Evaluation:
        return Evaluation(
            self.value + other.value,
            self.gradient + other.gradient,
            self.curvature + other.curvature,
        )

    @property
    def finite(self) -> bool:
        """Whether the value and every derivative are numbers."""
        parts = (self.gradient, self.curvature)
        return math.isfinite(self.value) and all(np.isfinite(part).all() for part in parts)
