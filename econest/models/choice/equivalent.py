"""Choosing one among parameter values that mean the same model."""

from __future__ import annotations

import numpy as np

from econest.inference.solution import Solution
from econest.numerics.types import Array


def moved_to(solution: Solution, params: Array) -> Solution:
    """Return the solution at equivalent parameters, unless they would break its constraints."""
    if np.array_equal(params, solution.params):
        return solution
    if (restriction := solution.restriction) is not None:
        with np.errstate(all="ignore"):
            values, jacobian = restriction(params)
        if not (np.abs(values) <= 1e-10 * np.abs(jacobian) @ np.abs(params)).all():
            return solution
    return Solution.at(solution.model, params, restriction, solution.optimization)
