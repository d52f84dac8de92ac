"""Global searches over a region: a grid, and differential evolution."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from econest.errors import SpecificationError, check_count
from econest.numerics.limits import check_limit
from econest.numerics.seeds import generator
from econest.numerics.types import Array, Seed
from econest.optimize.external import Minimand
from econest.optimize.optimizer import Optimizer, Stop
from econest.optimize.problem import Problem, Ranges, position_of


def check_ranges(ranges: Ranges | None) -> None:
    """Refuse ranges that are not ``{"name": (low, high)}`` with finite ends in order."""
    try:
        ends = np.array(list((ranges or {}).values())).reshape(len(ranges or {}), 2)
        valid = np.isfinite(ends).all() and (ends[:, 0] <= ends[:, 1]).all()
    except (AttributeError, TypeError, ValueError):
        valid = False
    if not valid:
        raise SpecificationError(
            f"ranges must be a dict such as {{'b': (0, 5)}}, with finite ends in order, not "
            f"{ranges!r}."
        )


@dataclass(frozen=True)
class GridSearch(Optimizer):
    """Evaluate every point of a grid, then polish the best.

    Parameters
    ----------
    ranges : dict of str to (low, high), optional
        A parameter without one gets a range from its start value and the curvature.
    points : int or dict of str to int, optional
        Points along each range. The default gives about 10,000 in all, and at least 3 each.
    """

    ranges: Ranges | None = None
    points: int | Mapping[str, int] | None = None

    name, polish = "grid", True

    def __post_init__(self) -> None:
        check_ranges(self.ranges)
        if self.points is not None:
            for count in (
                self.points.values() if isinstance(self.points, Mapping) else [self.points]
            ):
                check_count("points", count)

    def _counts(self, names: tuple[str, ...], searched: Array) -> list[int]:
        usual = min(max(int(10_000 ** (1 / max(searched.sum(), 1))), 3), 1001)
        if isinstance(self.points, Mapping):
            counts = [usual] * len(names)
            for name, count in self.points.items():
                counts[position_of("points", name, names)] = count
        else:
            counts = [self.points or usual] * len(names)
        return [int(count) if on else 1 for count, on in zip(counts, searched, strict=True)]

    def maximize(self, problem: Problem, start: Array) -> Stop:
        """Return the best grid point, or the start if none is better."""
        low, high = problem.box(self.ranges)
        counts = self._counts(problem.model.param_names, high > low)
        total = math.prod(counts)
        check_limit(
            "grid_points",
            total,
            f"The grid has about 10^{math.log10(total):.0f} points",
            "Use fewer points or method='genetic'",
        )
        axes = [
            np.linspace(first, last, count) if count > 1 else [(first + last) / 2]
            for first, last, count in zip(low, high, counts, strict=True)
        ]
        best, top = start, problem.value(start)
        for params in itertools.product(*axes):
            x = problem.point(np.array(params))
            value = problem.value(x)
            if value > top:
                best, top = x, value
                problem.record(best, top)
        return Stop(best, f"all {total:,} grid points were tried")


@dataclass(frozen=True)
class Genetic(Optimizer):
    """Genetic search by differential evolution, then a polish of the best member.

    Parameters
    ----------
    ranges : dict of str to (low, high), optional
        A parameter without one gets a range from its start value and the curvature.
    rng : int or Generator, default 0
    population : int, default 15
        Members per parameter.
    """

    ranges: Ranges | None = None
    rng: Seed = 0
    _: KW_ONLY
    population: int = 15

    name, polish = "genetic", True

    def __post_init__(self) -> None:
        check_ranges(self.ranges)
        generator(self.rng)
        check_count("population", self.population)

    def maximize(self, problem: Problem, start: Array) -> Stop:
        """Evolve a population until its members are within a standard error or so."""
        from scipy import optimize

        low, high = problem.box(self.ranges)
        loss = Minimand(problem, start)

        def finished(intermediate_result: optimize.OptimizeResult) -> bool:
            loss.record()
            spread = np.std(intermediate_result.population_energies)
            return bool(spread < 0.5 * problem.noise(loss.best, loss.top))

        with np.errstate(all="ignore"):
            optimize.differential_evolution(
                lambda params: loss.value(problem.point(params)),
                list(zip(low, high, strict=True)),
                strategy="randtobest1bin",
                maxiter=300 if problem.maxiter is None else problem.maxiter,
                popsize=max(self.population, -(-40 // len(start))),
                tol=0,
                recombination=0.9,
                seed=generator(self.rng),
                callback=finished,
                polish=False,
            )
        return Stop(loss.best, "the population settled or the generations ran out")
