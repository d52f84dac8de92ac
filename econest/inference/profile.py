"""The profile of the objective in one parameter, and the intervals that invert the LR test."""

from __future__ import annotations

import numpy as np

from econest.errors import EconestError, InferenceWarning, held_warnings, warn
from econest.inference.classical import lr_statistic
from econest.inference.solution import Solution
from econest.numerics.functions import Affine, combine
from econest.optimize.driver import Settings


class Profile:
    """The LR statistic of fixing one parameter, as a function of the value that it is fixed at."""

    def __init__(self, solution: Solution, position: int) -> None:
        self.solution, self.position = solution, position
        self.name = solution.model.param_names[position]
        self._known = {float(solution.params[position]): solution.params}

    def __call__(self, value: float) -> float:
        """Return the statistic, or NaN where the restricted model cannot be fitted."""
        solution = self.solution
        fixed = Affine.fixing(solution.model.param_names, [self.name], value)
        start = self._known[min(self._known, key=lambda known: abs(known - value))]
        try:
            with held_warnings():
                fit = solution.model.maximize(Settings(start), combine(solution.restriction, fixed))
        except EconestError:
            return np.nan
        if not (fit.optimization.converged or fit.optimization.criterion < 1e-6):
            return np.nan
        self._known[value] = fit.params
        return lr_statistic(solution, fit)

    def end(self, side: int, error: float, critical: float) -> float:
        """Return where the root of the statistic reaches ``critical``, on one side."""
        from scipy import optimize

        model, centre = self.solution.model, float(self.solution.params[self.position])
        bound = float((model.lower if side < 0 else model.upper)[self.position])
        inside, step, lost = centre, critical * error, False
        for _ in range(60):
            trial = inside + side * step
            trial = bound if side * (trial - bound) > 0 else trial
            if trial == inside:
                return bound if inside == bound else np.nan
            root = np.sqrt(self(trial))
            if np.isnan(root):
                step, lost = abs(trial - inside) / 2, True
            elif root < critical:
                inside, step = trial, step if lost else 2 * step
                if abs(inside - centre) > 1e7 * error:
                    return side * np.inf
            else:
                try:
                    return float(
                        optimize.brentq(
                            lambda value: np.sqrt(self(value)) - critical,
                            inside,
                            trial,
                            xtol=1e-8 * error,
                        )
                    )
                except ValueError:
                    break
        if abs(inside - bound) < 1e-6 * error:
            return bound
        warn(
            f"The {'lower' if side < 0 else 'upper'} profile limit of {self.name!r} is NaN: the "
            f"model could not be fitted with it fixed beyond {inside:g}. Use the Wald interval.",
            InferenceWarning,
        )
        return np.nan
