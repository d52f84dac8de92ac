"""One maximisation from start to verdict."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np

from econest.errors import EconestError, SpecificationError, check_count
from econest.numerics.functions import ParameterFunction
from econest.numerics.manifold import Chart
from econest.numerics.types import Array
from econest.optimize.convergence import Verdict, judge
from econest.optimize.history import Halt, Log, Optimization
from econest.optimize.methods import Method, resolve, run_in_turn
from econest.optimize.optimizer import Optimizer, Stop
from econest.optimize.problem import Passes, Problem
from econest.optimize.rescue import rescue
from econest.optimize.start import check_start, feasible_start

_HALTED = "the callback stopped it"


@dataclass(frozen=True)
class Settings:
    """How to search: the arguments of ``fit`` that concern the optimizer."""

    start: Array | None = None
    method: Method = None
    maxiter: int | None = None
    tol: float | None = None
    disp: bool = False
    callback: Callable[[Array], object] | None = None
    #: For a start that a model found itself, `Problem.stepped_from` in its working coordinates.
    stepped_from: Array | None = None

    @property
    def plain(self) -> bool:
        """Whether nothing was asked that takes an optimizer to honour."""
        asked = (self.start, self.method, self.maxiter, self.tol, self.callback)
        return all(option is None for option in asked)

    def __post_init__(self) -> None:
        if self.maxiter is not None:
            check_count("maxiter", self.maxiter, least=0)
        tol: object = self.tol
        if tol is not None and not (isinstance(tol, Real) and 0 < float(tol) < np.inf):
            raise SpecificationError(
                f"tol must be a positive number of standard errors, such as 1e-6, not {tol!r}."
            )
        if self.callback is not None and not callable(self.callback):
            raise SpecificationError("callback must be a function of the parameter array.")


def maximize(
    passes: Passes,
    start: Array,
    settings: Settings,
    restriction: ParameterFunction | None = None,
    basis: Array | None = None,
) -> tuple[Array, Optimization]:
    """Maximise a model from ``start``, and judge the result.

    The start, the restriction and the point returned are in the model's working coordinates;
    ``basis`` turns those into the user's parameters for the history.
    """
    model = passes.model
    optimizers = resolve(settings.method, model)
    labels = [optimizer.label for optimizer in optimizers]
    log = Log(model.param_names, disp=settings.disp, callback=settings.callback)

    def search(point: Array, chart: Chart | None) -> tuple[Array, Stop, Verdict]:
        problem = Problem(
            passes,
            point,
            log=log,
            chart=chart,
            basis=basis,
            maxiter=settings.maxiter,
            tol=settings.tol,
        )
        if settings.stepped_from is not None and chart is None:
            scale = np.outer(problem.scale, problem.scale) / problem.unit
            problem.stepped_from = settings.stepped_from * scale
        stop = _run(optimizers, problem)
        with np.errstate(all="ignore"):
            verdict = judge(problem, stop)
            if settings.method is None and settings.maxiter is None and stop.reason != _HALTED:
                with suppress(Halt):
                    stop, verdict, labels[:] = rescue(problem, stop, verdict, labels)
            return problem.working(stop.point), stop, verdict

    try:
        check_start(passes, start)
        chart = None
        if restriction is not None:
            origins = [start]
            if not restriction.linear and settings.start is None:
                # The free optimum tells which branch of a curved restriction is the near one.
                origins.insert(0, maximize(passes, start, Settings())[0])
            start, chart = feasible_start(passes, restriction, origins)
        point, stop, verdict = search(start, chart)
        for _ in range(4):
            if verdict.converged or chart is None or chart.restriction.linear:
                break
            # The search may have reached the edge of the chart: solve for other parameters.
            start, other = feasible_start(passes, chart.restriction, [point])
            if np.array_equal(other.free, chart.free):
                break
            chart = other
            point, stop, verdict = search(start, chart)
    except EconestError as error:
        error.history = log.frame()
        raise
    if settings.disp:
        print(verdict.message)
    return point, Optimization(
        method=", ".join(labels),
        converged=verdict.converged,
        criterion=verdict.distance**2,
        message=verdict.message,
        log=log,
        evaluations=passes.count,
        condition=verdict.condition,
        flat=verdict.flat,
        active_bounds=verdict.active_bounds,
        found=stop.optima,
    )


def _run(optimizers: Sequence[Optimizer], problem: Problem) -> Stop:
    try:
        if not problem.log.entries:
            problem.record(problem.start, problem.value(problem.start))
        return run_in_turn(optimizers, problem, problem.start)
    except Halt:
        return Stop(problem.point(problem.log.points[-1]), _HALTED)
