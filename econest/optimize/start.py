"""Start values: reading them, checking them, and moving them to where constraints hold."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from econest.errors import SpecificationError, listing, suggest
from econest.numerics.functions import ParameterFunction
from econest.numerics.linalg import Cholesky
from econest.numerics.manifold import Chart, check_independent, project
from econest.numerics.types import Array
from econest.optimize.problem import Passes, typical_sizes


def read_start(given: object, names: Sequence[str], usual: Callable[[], Array]) -> Array:
    """Return parameter values from an array, or from a dict or Series that may name only some."""
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict()
    if isinstance(given, Mapping):
        for name in given:
            if name not in names:
                raise SpecificationError(f"{name!r} is not a parameter. {suggest(name, names)}")
        rest = usual() if len(given) < len(names) else np.zeros(len(names))
        given = [given.get(name, value) for name, value in zip(names, rest, strict=True)]
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise SpecificationError(f"Parameter values must be numbers, not {given!r}.") from None
    if values.shape != (len(names),):
        raise SpecificationError(
            f"Expected {len(names)} parameter values ({listing(names)}) but got an array of shape "
            f"{values.shape}. Give one number for each, or a dict by name."
        )
    return values


def quote_values(names: Sequence[str], values: Array) -> str:
    """Write the first dozen parameters with their values, for a message."""
    return ", ".join(f"{name}={value:g}" for name, value in zip(names[:12], values, strict=False))


def check_start(passes: Passes, start: Array) -> None:
    """Refuse start values outside the bounds, or where the model is not finite."""
    model = passes.model
    names = np.array(model.param_names)
    outside = ~((start >= model.lower) & (start <= model.upper) & np.isfinite(start))
    if outside.any():
        raise SpecificationError(
            f"The start values of {listing(names[outside])} ({listing(start[outside])}) are NaN, "
            "infinite or outside their bounds. Change the start values or the bounds."
        )
    first = passes(start, model.bread)
    if first.finite:
        return
    what = "The objective is"
    if np.isfinite(first.value):
        broken = ~np.isfinite(first.gradient + first.curvature.diagonal())
        what = f"The derivatives in {listing(names[broken] if broken.any() else names)} are"
    shown = quote_values(model.param_names, start)
    raise SpecificationError(
        f"{what} NaN or infinite at the start values ({shown}). Look for the log or root of a "
        "negative number, a division by zero or an overflow, and choose other start values."
    )


def feasible_start(
    passes: Passes, restriction: ParameterFunction, origins: Sequence[Array]
) -> tuple[Array, Chart]:
    """Return the best point near any of the origins where the restrictions hold, and a chart."""
    model = passes.model
    found: list[tuple[float, Array, Array]] = []
    refusals = []
    tries = [*origins, *_mirrored(restriction, origins[0], model.lower, model.upper)]
    for number, origin in enumerate(tries):
        if number >= len(origins) and found:
            break
        curvature = passes(origin, model.bread).curvature
        scale = typical_sizes(curvature, origin)
        try:
            check_independent(restriction, origin, scale)
        except SpecificationError as error:
            refusals.append(error)
            continue
        roots = [np.diag(scale)]
        if factor := Cholesky.of(curvature, least=1e-12):
            roots.insert(0, np.linalg.inv(factor.upper) / factor.scale[:, None])
        for attempt, root in enumerate(roots + _single_moves(restriction, origin, scale)):
            if attempt >= len(roots) and found:
                break
            point = project(restriction, origin, root, model.lower, model.upper)
            if point is not None and np.isfinite(value := passes(point, "value").value):
                found.append((value, point, scale))
    if len(refusals) == len(tries):
        raise refusals[0]
    bounded = np.isfinite(model.lower) | np.isfinite(model.upper)
    for _, point, scale in sorted(found, key=lambda entry: -entry[0]):
        check_independent(restriction, point, scale)
        chart = Chart(restriction, point, scale, bounded)
        start = np.clip(chart.complete(point[chart.free]), model.lower, model.upper)
        if passes(start, model.bread).finite:
            return start, chart
    raise SpecificationError(
        f"No parameter values were found that satisfy {listing(restriction.labels)}, lie within "
        "the bounds and give a finite objective. The restrictions may be contradictory or "
        "unreachable; if they are not, pass start_params that satisfy them."
    )


def _mirrored(
    restriction: ParameterFunction, origin: Array, lower: Array, upper: Array
) -> list[Array]:
    """Offer the origin with one sign changed, for a restriction on the far side of a pole."""
    if restriction.linear:
        return []
    used = np.flatnonzero(
        restriction(origin)[1].any(axis=0) & (-origin > lower) & (-origin < upper)
    )
    return [np.where(np.arange(len(origin)) == axis, -origin, origin) for axis in used[:8]]


def _single_moves(restriction: ParameterFunction, origin: Array, scale: Array) -> list[Array]:
    """Offer moves of one parameter at a time, which can cross a pole that a joint move cannot."""
    if restriction.linear or len(restriction) > 1:
        return []
    return [np.diag(scale)[:, [axis]] for axis in np.flatnonzero(restriction(origin)[1][0])]
