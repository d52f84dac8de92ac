"""From the ``method`` argument to optimizers that the model can feed, run in turn."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from econest.errors import SpecificationError, listing, suggest
from econest.numerics.types import Array
from econest.optimize import gradient
from econest.optimize.external import LBFGS, NelderMead
from econest.optimize.marquardt import LevenbergMarquardt
from econest.optimize.optimizer import Optimizer, Stop
from econest.optimize.problem import Objective, Problem
from econest.optimize.search import Genetic, GridSearch

Search: TypeAlias = Callable[[Problem, Array], "Stop | Array"]
Method: TypeAlias = str | Optimizer | Search | Sequence["str | Optimizer | Search"] | None

METHODS: dict[str, Optimizer] = {
    optimizer.name: optimizer
    for optimizer in (
        gradient.Newton(),
        gradient.Scoring(),
        gradient.BHHH(),
        gradient.BHHH2(),
        gradient.SteepestAscent(),
        gradient.DFP(),
        gradient.BFGS(),
        gradient.GaussNewton(),
        LevenbergMarquardt(),
        LBFGS(),
        NelderMead(),
        GridSearch(),
        Genetic(),
    )
}
_MEANINGS = {
    "expected": "the expected Hessian",
    "opg": "a score for each observation",
    "gauss-newton": "residuals or moments",
}


@dataclass(frozen=True)
class _Function(Optimizer):
    search: Search

    @property
    def label(self) -> str:
        return getattr(self.search, "__name__", type(self.search).__name__)

    def maximize(self, problem: Problem, start: Array) -> Stop | Array:
        return self.search(problem, start)


def resolve(method: Method, model: Objective) -> list[Optimizer]:
    """Return the optimizers that ``method`` names, with a polish after a last one that wants it."""
    method = model.default_method if method is None else method
    given = list(method) if isinstance(method, list | tuple) else [method]
    if not given:
        raise SpecificationError("method is an empty list. Name at least one optimizer.")
    optimizers = [_optimizer(item) for item in given]
    for optimizer in optimizers:
        if optimizer.needs not in model.offers:
            usable = [name for name, other in METHODS.items() if other.needs in model.offers]
            raise SpecificationError(
                f"The optimizer {optimizer.label!r} needs "
                f"{_MEANINGS.get(optimizer.needs, repr(optimizer.needs))}, which "
                f"{type(model).__name__} does not have. These would work: {listing(usable, 20)}."
            )
    if optimizers[-1].polish:
        optimizers.append(METHODS["lm" if model.bread == "gauss-newton" else "newton"])
    return optimizers


def _optimizer(item: object) -> Optimizer:
    if isinstance(item, str):
        if item.lower() not in METHODS:
            near = suggest(item, METHODS)
            raise SpecificationError(
                f"There is no method {item!r}. {near + ' ' if near.endswith('?') else ''}The "
                f"methods are {listing(METHODS, 20)}; ee.optimize.Scipy(name) runs SciPy's."
            )
        return METHODS[item.lower()]
    if isinstance(item, Optimizer):
        return item
    if callable(item) and not isinstance(item, type):
        return _Function(item)
    raise SpecificationError(
        f"method={item!r} is not an optimizer. Give a name, an instance such as "
        "ee.optimize.Newton(), a function (problem, start) that returns a point, or a list."
    )


def run_in_turn(optimizers: Sequence[Optimizer], problem: Problem, start: Array) -> Stop:
    """Run each optimizer from where the last one stopped."""
    stop = Stop(start)
    for position, optimizer in enumerate(optimizers if len(start) else ()):
        polishing = position == len(optimizers) - 1 > 0 and optimizers[position - 1].polish
        problem.log.method = optimizer.label
        recorded = len(problem.log.entries)
        with np.errstate(all="ignore"):
            found = optimizer.maximize(problem, stop.point.copy())
        ended = found if isinstance(found, Stop) else Stop(found)
        point = problem.clip(_checked(ended.point, optimizer, len(start)))
        silent = len(problem.log.entries) == recorded
        if silent and (polishing or not np.array_equal(point, stop.point)):
            problem.record(point, problem.value(point))
        optima = stop.optima if ended.optima is None else ended.optima
        stop = replace(ended, point=point, optima=optima)
    return stop


def _checked(returned: object, optimizer: Optimizer, size: int) -> Array:
    with contextlib.suppress(TypeError, ValueError):
        point = np.asarray(returned, dtype=float)
        if point.shape == (size,) and np.isfinite(point).all():
            return point
    raise SpecificationError(
        f"The optimizer {optimizer.label!r} returned {returned!r:.200}. It must return "
        f"{size} finite numbers: a point in the problem's coordinates."
    )
