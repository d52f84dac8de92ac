"""The one test of convergence, applied to whatever point an optimizer returns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from econest.errors import listing
from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.golden import golden_points
from econest.numerics.linalg import Cholesky, solve_modified, symmetric, unit_diagonal
from econest.numerics.types import Array
from econest.optimize.infinity import runaways, stranded
from econest.optimize.optimizer import Stop
from econest.optimize.problem import Problem

_LANCZOS_STEPS = 6


@dataclass(frozen=True)
class Verdict:
    """Whether a point is a strict local maximum, and what is wrong with it if not."""

    converged: bool
    distance: float
    message: str
    condition: float = np.nan
    flat: tuple[tuple[str, ...], ...] = ()
    active_bounds: tuple[str, ...] = ()


def judge(problem: Problem, stop: Stop) -> Verdict:
    """Require a short Newton step, a curvature that is positive definite, and no plateau."""
    x, model = stop.point, problem.model
    here = problem.evaluate(x, model.bread)
    if not here.finite:
        return Verdict(
            False,
            np.inf,
            "The objective or its derivatives are not finite where the search ended. "
            "Try other start values, or bounds that keep the parameters where it is defined.",
        )
    params = problem.working(x)
    on_bound = (params <= model.lower) | (params >= model.upper)
    on_bound[problem.free] |= problem.at_open_bound(x, here)
    active = tuple(name for name, on in zip(model.param_names, on_bound, strict=True) if on)
    keep = problem.movable(x, here)
    factor = Cholesky.of(here.curvature[keep][:, keep])
    distance = problem.distance(x)
    verdict = Verdict(
        False, distance, "", 1 / factor.rcond if factor else np.inf, active_bounds=active
    )

    flat = _flat(problem, x, keep) if verdict.condition > 1e4 else ()
    close = distance <= problem.tol
    if close and not flat:
        upward = _upward(problem, x, keep)
        if upward:
            return replace(
                verdict,
                message=f"The search ended at a saddle point or a minimum: the objective curves "
                f"upward along {listing(upward)}. Try other start values, or MultiStart.",
            )
        plateau = (
            ()
            if model.concave
            else runaways(problem, x, keep, distance) or _plateau(problem, x, keep)
        )
        if plateau:
            return replace(verdict, flat=(plateau,), message=_levels_off(plateau))
        return replace(
            verdict,
            converged=True,
            message=f"Converged: within {problem.tol:g} standard errors of the optimum.",
        )
    message = ""
    if not close:
        remedy = "Raise maxiter, or try" if "maxiter" in stop.reason else "Try"
        message = (
            f"The search ended about {distance:.2g} standard errors from an optimum (the tolerance "
            f"is {problem.tol:g}) because {stop.reason}. {remedy} another method or other start "
            "values. "
        )
    unexplained = not flat and model.smooth and problem.basis is None and problem.maxiter is None
    if unexplained and (plateau := stranded(problem, x, keep)):
        return replace(verdict, flat=(plateau,), message=message + _levels_off(plateau))
    if flat:
        message += (
            f"The objective is flat along {'; and along '.join(map(listing, flat))}: these "
            "parameters are not identified at this point. Fix or remove one of them, or try other "
            "start values."
        )
    return replace(verdict, flat=flat, message=message.strip())


def _levels_off(names: tuple[str, ...]) -> str:
    return (
        f"The objective levels off along {listing(names)} instead of reaching a peak, so the "
        "optimum may be at infinity, as when a dummy predicts the outcome perfectly. Try other "
        "start values or bounds, or simplify the model."
    )


def _moving(problem: Problem, keep: Array, direction: Array) -> tuple[str, ...]:
    """Name the parameters that take a real part in a direction."""
    names = np.array(problem.names)[keep]
    return tuple(map(str, names[np.abs(direction) > 0.05 * np.abs(direction).max()]))


def _flat(problem: Problem, x: Array, keep: Array) -> tuple[tuple[str, ...], ...]:
    """Find the directions that change no observation's objective."""
    model = problem.model
    curvature, scale = unit_diagonal(problem.evaluate(x, model.bread).curvature[keep][:, keep])
    # Beside a ridge the Hessian is only nearly singular, but the scores' outer product is exactly.
    exact: Need = "opg" if model.bread == "hessian" and "opg" in model.offers else model.bread
    matrix = problem.evaluate(x, exact).curvature[keep][:, keep]
    if not np.isfinite(matrix).all():
        return ()
    scaled, sizes = unit_diagonal(matrix)
    values, vectors = np.linalg.eigh(symmetric(scaled))
    found = []
    for vector in vectors.T[np.abs(values) < (1e-7 if exact == "hessian" else 2e-14)]:
        direction = vector / sizes * scale
        if abs(direction @ curvature @ direction) < 1e-4 * (direction @ direction):
            found.append(_moving(problem, keep, vector))
    if not found and not Cholesky.of(curvature):
        values, vectors = np.linalg.eigh(symmetric(curvature))
        found = [_moving(problem, keep, vector) for vector in vectors.T[np.abs(values) < 1e-12]]
    return tuple(dict.fromkeys(found))


def _upward(problem: Problem, x: Array, keep: Array) -> tuple[str, ...]:
    """Name the parameters along which the objective curves upward, if there are any."""
    if problem.model.concave or not problem.model.smooth:
        return ()
    if problem.model.costly_hessian and keep.sum() > 4 and _bends_like_the_bread(problem, x, keep):
        return ()
    curvature = problem.evaluate(x, "hessian").curvature[keep][:, keep]
    if Cholesky.of(curvature) or not np.isfinite(curvature).all():
        return ()
    values, vectors = np.linalg.eigh(symmetric(unit_diagonal(curvature)[0]))
    # Where J'J is the bread, the Hessian serves only here and may be a numerical one.
    noise = 0.0 if problem.model.bread == "hessian" else -1e-7
    return _moving(problem, keep, vectors[:, 0]) if values[0] <= noise else ()


def _bends_like_the_bread(problem: Problem, x: Array, keep: Array) -> bool:
    """Tell from a few gradients whether minus the Hessian is within half of the bread throughout.

    This is Lanczos's method. An eigenvalue far from the others is the first that it finds.
    """
    here = problem.evaluate(x, problem.model.bread)
    if (factor := Cholesky.of(here.curvature[keep][:, keep])) is None:
        return False
    to_steps = np.linalg.inv(factor.upper) / factor.scale[:, None]
    length, step = 0.01 * np.sqrt(problem.noise(x, here.value)), np.zeros(len(x))
    basis, images = np.empty((len(to_steps), 0)), np.empty((len(to_steps), 0))
    fresh = golden_points(len(to_steps), 1.0) - 0.3
    for _ in range(min(len(to_steps), _LANCZOS_STEPS)):
        basis = np.column_stack([basis, np.linalg.qr(np.column_stack([basis, fresh]))[0][:, -1]])
        step[keep] = length * to_steps @ basis[:, -1]
        fresh = (here.gradient - problem.gradient(x + step))[keep] @ to_steps / length
        if not np.isfinite(fresh).all():
            return False
        images = np.column_stack([images, fresh])
    return bool(np.linalg.norm(images - basis, 2) < 0.5)


def _has_settled(problem: Problem, here: Evaluation) -> bool:
    """Tell whether a Newton step has left the Hessian as it was, which spares a pass.

    Along an asymptote each such step takes away half of the curvature or more.
    """
    if problem.stepped_from is None or problem.model.bread != "hessian":
        return False
    change = here.curvature - problem.stepped_from
    # Both are positive definite only if no direction has changed by a quarter.
    return all(Cholesky.of(here.curvature / 4 + side * change) for side in (1, -1))


def _plateau(problem: Problem, x: Array, keep: Array) -> tuple[str, ...]:
    """Name the parameters along which a step of a tenth of a standard error or more loses nothing.

    On an asymptote the Newton step is short in standard errors only because these explode.
    """
    if not keep.any() or not problem.model.smooth:
        return ()
    here = problem.evaluate(x, problem.model.bread)
    curvature = here.curvature[keep][:, keep]
    noise = problem.noise(x, here.value)
    if noise < 1e-9 * abs(here.value) or (distance := problem.distance(x)) == 0:
        return ()
    # Under a loose tolerance the peak is still ahead, and the step must go well beyond it.
    length = max(0.1, 4 * distance)
    directions = (
        [] if _has_settled(problem, here) else [solve_modified(curvature, here.gradient[keep])]
    )
    values, vectors = np.linalg.eigh(symmetric(curvature))
    if values[0] < 1e-6 * noise:
        directions += [vectors[:, 0], -vectors[:, 0]]
    for direction in directions:
        second = direction @ curvature @ direction
        if second <= 0:
            continue
        trial = x.copy()
        trial[keep] += length * np.sqrt(noise / second) * direction
        if here.value - problem.value(trial) < 1e-5 * noise:
            return _moving(problem, keep, direction * np.sqrt(np.abs(curvature.diagonal())))
    return ()
