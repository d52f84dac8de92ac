"""A report on how well an optimum is determined."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from econest.errors import SpecificationError, listing
from econest.inference.frozen import Frozen
from econest.inference.solution import Solution
from econest.numerics.linalg import symmetric, unit_diagonal
from econest.report import Displayed, Summary, Table, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Diagnostics(Frozen, Displayed):
    """Convergence, conditioning, flat directions and active bounds of a fit."""

    def __init__(self, solution: Solution) -> None:
        self._optimization, self._names = solution.optimization, solution.model.param_names
        here = solution.evaluate(solution.working.bread)
        curvature, gradient = here.curvature, here.gradient
        if solution.basis is not None:
            back = np.linalg.inv(solution.basis)
            curvature, gradient = back.T @ curvature @ back, gradient @ back
        self._table = pd.DataFrame(
            {"estimate": solution.params, "gradient": gradient}, index=list(self._names)
        )
        condition, weakest = np.inf, tuple[str, ...]()
        free = ~solution.pinned
        if here.finite and free.any():
            scaled = symmetric(unit_diagonal(curvature[free][:, free])[0])
            values, vectors = np.linalg.eigh(scaled)
            condition = values[-1] / values[0] if values[0] > 0 else np.inf
            share = np.abs(vectors[:, 0])
            weakest = tuple(map(str, np.array(self._names)[free][share > 0.3 * share.max()]))
        self._condition, self._weakest = condition, weakest

    @property
    def converged(self) -> bool:
        """Whether the estimate passed the test of convergence."""
        return self._optimization.converged

    @property
    def distance(self) -> float:
        """The length of one more Newton step, in standard errors."""
        return float(np.sqrt(self._optimization.criterion))

    @property
    def condition_number(self) -> float:
        """The ratio of the curvature's extreme eigenvalues, after scaling out the units."""
        return float(self._condition)

    @property
    def flat_directions(self) -> list[list[str]]:
        """For each direction in which the objective does not fall, the parameters that move."""
        return [list(names) for names in self._optimization.flat]

    @property
    def active_bounds(self) -> list[str]:
        """The parameters that are on a bound."""
        return list(self._optimization.active_bounds)

    def summary(self) -> Summary:
        """Return the report as a page that prints."""
        optimization = self._optimization
        facts = {
            "Converged": "yes" if self.converged else "NO",
            "Method": optimization.method,
            "Iterations": optimization.iterations,
            "Passes over the data": optimization.evaluations,
            "Distance (std. errors)": self.distance,
            "Condition number": self.condition_number,
        }
        notes = [optimization.message]
        notes += [f"Flat direction: {listing(names, 30)}." for names in optimization.flat]
        if self._weakest and not optimization.flat:
            notes.append(f"The least curved direction moves {listing(self._weakest, 30)}.")
        if optimization.active_bounds:
            notes.append(f"On a bound: {listing(optimization.active_bounds, 30)}.")
        return Summary("Diagnostics", facts, [Table.from_frame(self._table)], notes)

    def plot(self, *, label: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot how far below its last value the objective was at each iteration.

        Pass the same ``ax`` for several fits to compare optimizers.
        """
        objective = self._optimization.history["objective"]
        if len(objective) < 2:
            raise SpecificationError("This fit took no iterations to plot. Pass a method to fit.")
        gap = (objective.max() - objective).clip(lower=1e-16 * max(abs(objective.max()), 1e-16))
        frame = gap.to_frame(label or self._optimization.method)
        return plots.lines(
            frame, xlabel="Iteration", ylabel="Shortfall of the objective", logy=True, ax=ax
        )
