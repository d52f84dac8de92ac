"""Checks of a user's derivatives, and of whether their objective has any."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from econest.errors import InferenceWarning, SpecificationError, listing, warn
from econest.numerics import derivatives
from econest.numerics.derivatives import Bounds
from econest.numerics.golden import golden_points
from econest.numerics.types import Array

Function = Callable[[Array], Array]


def beside(values: Function, params: Array, bounds: Bounds) -> tuple[Array, Array]:
    """Return a point nearby, off any kink or zero at round start values, and the steps."""
    steps = derivatives.steps(values, params, bounds)
    moves = steps * (2 + 3 * golden_points(len(params), 1))
    return np.where(params + moves < bounds[1], params + moves, params - moves), steps


def check_derivative(
    role: str,
    given: Array,
    function: Function,
    at: tuple[Array, Array, Bounds],
    names: Sequence[str],
    where: str,
) -> None:
    """Raise unless ``given`` is the Jacobian of a function, at (point, steps, bounds)."""
    point, steps, bounds = at
    coarse, found = (derivatives.jacobian(function, point, bounds, s) for s in (steps, steps / 8))
    if not np.isfinite(coarse + found).all():
        return
    if role == "hessian":
        # In units of the steps, every entry is a change in the objective.
        sizes = np.abs(found).diagonal() * steps**2
        sizes = np.sqrt(sizes + 1e-6 * sizes.max()) / steps
        scale = np.outer(sizes, sizes)
    else:
        scale = np.abs(found).mean(axis=0) + 1e-4 * np.abs(function(point)).mean() / steps * 1e-3
    # Where two sizes of step disagree, the differences are in doubt rather than the user.
    slack = 1e-4 * (scale + np.abs(found)) + 10 * np.abs(coarse - found)
    wrong = ~(np.abs(given - found) <= slack)
    if not wrong.any():
        return
    gaps = np.where(wrong, np.nan_to_num(np.abs(given - found) / slack, nan=np.inf), 0.0)
    row, column = divmod(int(np.argmax(gaps)), len(names))
    entry = f"({names[row]!r}, " if role == "hessian" else f"(row {row}, "
    ratio = float(np.sum(given * found) / np.sum(found**2)) if found.any() else 0.0
    hint = ""
    if ratio and (np.abs(given / ratio - found) <= slack).all():
        hint = f" It is {ratio:.4g} times the derivative throughout: check its sign and scale."
    raise SpecificationError(
        f"Your function {role} does not match the numerical derivative {where}, in "
        f"{listing(np.array(names)[wrong.any(axis=0)])}: entry {entry}{names[column]!r}) is "
        f"{given[row, column]:.6g} and should be {found[row, column]:.6g}.{hint} Mend it, or leave "
        "it out."
    )


def warn_of_kinks(
    values: Function, weights: Array, params: Array, bounds: Bounds, names: Sequence[str]
) -> None:
    """Warn if the curvature at the estimate depends on the step that measures it."""
    steps, centre = derivatives.steps(values, params, bounds), values(params)
    rough = []
    for name, move in zip(names, np.diag(steps), strict=True):
        if (params - 4 * move < bounds[0]).any() or (params + 4 * move > bounds[1]).any():
            continue
        near, far = (
            weights @ (values(params + k * move) + values(params - k * move) - 2 * centre) / k**2
            for k in (0.5, 4)
        )
        if abs(near - far) > 0.2 * max(abs(near), abs(far)):
            rough.append(name)
    if rough:
        warn(
            f"The objective is not smooth in {listing(rough)} at the estimate, as with an absolute "
            "value, a step or simulation noise, so its Hessian and the standard errors cannot be "
            "trusted. Smooth the objective.",
            InferenceWarning,
        )
