"""A model's objective as an optimizer sees it: scaled, with any constraints solved out."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from econest.errors import SpecificationError, suggest
from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.linalg import Cholesky, solve_modified
from econest.numerics.manifold import Chart
from econest.numerics.types import Array
from econest.optimize.history import Log

TOLERANCE = 1e-6
"""The default distance from the optimum, in standard errors, that counts as convergence."""

if TYPE_CHECKING:
    from econest.optimize.methods import Method

_ROUNDING = 1e-29
"""The square of the relative error that a few roundings leave."""

_SLIGHT = 0.1
"""The distance, in standard errors, that counts as convergence where rounding may explain it."""

_NEGLIGIBLE = 1e-4
"""The gain in a log-likelihood that is given up to stay clear of an open bound."""

Ranges = Mapping[str, tuple[float, float]]


class Objective(Protocol):
    """What optimizers need of a model; `econest.ExtremumEstimator` documents each member."""

    param_names: tuple[str, ...]
    offers: frozenset[str]
    bread: Need
    concave: bool
    smooth: bool
    stand_ins: tuple[Need, ...]
    lower: Array
    upper: Array

    @property
    def default_method(self) -> Method: ...  # noqa: D102
    @property
    def nobs(self) -> int: ...  # noqa: D102
    @property
    def total_weight(self) -> float: ...  # noqa: D102
    @property
    def precision(self) -> float: ...  # noqa: D102
    @property
    def costly_hessian(self) -> bool: ...  # noqa: D102
    def evaluate(self, params: Array, need: Need) -> Evaluation: ...  # noqa: D102
    def gradient_variance(self, params: Array, value: float) -> float | Array: ...  # noqa: D102


class Passes:
    """A model's passes over its data, remembering the last few so that none is made twice."""

    def __init__(self, model: Objective) -> None:
        self.model = model
        self.count = 0
        self._recent: list[tuple[bytes, Need, Evaluation]] = []

    def __call__(self, params: Array, need: Need) -> Evaluation:
        """Evaluate the model, or return an equal or fuller evaluation at the same point."""
        key = params.tobytes()
        for known, kind, evaluation in self._recent:
            covers = need in ("value", kind) or (need == "gradient" and kind != "value")
            if known == key and covers:
                return evaluation
        self.count += 1
        with np.errstate(all="ignore"):
            evaluation = self.model.evaluate(params.copy(), need)
        self._recent = [(key, need, evaluation), *self._recent[:3]]
        return evaluation


def typical_sizes(curvature: Array, params: Array) -> Array:
    """Return how far each parameter can move alone before the objective notices."""
    diagonal = np.abs(curvature.diagonal())
    usable = np.isfinite(diagonal) & (diagonal > 1e-300)
    fallback = np.where(params == 0, 1.0, np.abs(params))
    return np.where(usable, 1 / np.sqrt(np.where(usable, diagonal, 1.0)), fallback)


def rounding(x: Array, curvature: Array) -> float:
    """Return the largest gain g'M⁻¹g that could come from rounding the parameters."""
    total = float(x**2 @ np.abs(curvature.diagonal()))
    # If a parameter has run off to infinity, no gain is put down to rounding.
    return _ROUNDING * total if total < np.inf else 0.0


def position_of(option: str, name: str, names: Sequence[str]) -> int:
    """Return the place of the parameter that an option names."""
    if name not in names:
        raise SpecificationError(
            f"{option} names {name!r}, which is not a parameter. {suggest(name, names)}"
        )
    return names.index(name)


class Problem:
    """The function that an optimizer maximises.

    Its coordinates are the free parameters, each divided by a scale taken from the curvature at
    the start values, so that a unit is about one standard error whatever the data's units. The
    value is minus infinity outside the bounds and wherever the model is not finite.

    Attributes
    ----------
    start, lower, upper : ndarray
        The start values and the bounds, in these coordinates.
    maxiter : int or None
        The user's limit on iterations; None leaves it to the optimizer.
    tol : float
        The `distance` at which the fit counts as converged.
    stepped_from : ndarray or None
        Minus the Hessian at a point from which the search went on by a whole Newton step.
    """

    def __init__(
        self,
        passes: Passes,
        start: Array,
        *,
        log: Log,
        chart: Chart | None = None,
        basis: Array | None = None,
        maxiter: int | None = None,
        tol: float | None = None,
    ) -> None:
        self.passes, self.model, self.log = passes, passes.model, log
        self.chart, self.basis, self.maxiter = chart, basis, maxiter
        self.tol = TOLERANCE if tol is None else tol
        self.aim = min(self.model.precision, self.tol) if tol is None else tol
        self.free = np.arange(len(start)) if chart is None else chart.free
        self._origin = start
        first = self._reduced(start, self.model.bread)
        variance = self._gradient_variance(start, first.value)
        self._fixed_unit = isinstance(variance, np.ndarray)
        self.unit = _unit(variance, first.curvature)
        self.scale = typical_sizes(first.curvature / self.unit, start[self.free])
        self.start = start[self.free] / self.scale
        self.lower = self.model.lower[self.free] / self.scale
        self.upper = self.model.upper[self.free] / self.scale
        self.bounded = bool(np.isfinite([self.model.lower, self.model.upper]).any())
        self.stepped_from: Array | None = None
        self._open: dict[tuple[int, float], bool] = {}

    @property
    def names(self) -> list[str]:
        """The parameter behind each coordinate."""
        return [self.model.param_names[position] for position in self.free]

    def working(self, x: Array) -> Array:
        """Return the parameters at ``x``, in the coordinates that the model works in."""
        if x.tobytes() == self.start.tobytes():
            return self._origin
        values: Array = x * self.scale
        if self.bounded:
            values = np.where(x == self.lower, self.model.lower[self.free], values)
            values = np.where(x == self.upper, self.model.upper[self.free], values)
        return values if self.chart is None else self.chart.complete(values)

    def params(self, x: Array) -> Array:
        """Return all of the user's parameters at ``x``."""
        working = self.working(x)
        return working if self.basis is None else self.basis @ working

    def slopes(self, x: Array) -> Array:
        """Return the derivatives of `params`: parameters by coordinates."""
        tangent = np.eye(len(x)) if self.chart is None else self.chart.tangent(self.working(x))
        return np.asarray((tangent if self.basis is None else self.basis @ tangent) * self.scale)

    def point(self, params: Array) -> Array:
        """Return the coordinates of the user's parameters, moved inside the bounds."""
        working = params if self.basis is None else np.linalg.solve(self.basis, params)
        return self.clip(working[self.free] / self.scale)

    def clip(self, x: Array) -> Array:
        """Return the nearest point inside the bounds."""
        return np.clip(x, self.lower, self.upper) if self.bounded else x

    def _reduced(self, params: Array, need: Need) -> Evaluation:
        full = self.passes(params, need)
        if self.chart is None or not full.finite:
            return full
        return self.chart.restrict(params, full, observed=need == "hessian")

    def evaluate(self, x: Array, need: Need) -> Evaluation:
        """Return the value and, as far as needed, the gradient and a curvature, in one pass."""
        with np.errstate(all="ignore"):
            params = self.working(np.asarray(x, dtype=float))
            if ((params >= self.model.lower) & (params <= self.model.upper)).all():
                raw = self._reduced(params, need)
                if need == "value" and np.isfinite(raw.value):
                    return Evaluation(raw.value / self.unit)
                if raw.finite:
                    factor = self.scale / self.unit
                    if need == "gradient":
                        return Evaluation(raw.value / self.unit, raw.gradient * factor)
                    curvature = raw.curvature * factor * self.scale[:, None]
                    return Evaluation(raw.value / self.unit, raw.gradient * factor, curvature)
        size = len(self.start)
        return Evaluation(-np.inf, np.full(size, np.nan), np.full((size, size), np.nan))

    def value(self, x: Array) -> float:
        """Return the objective, to be maximised."""
        return self.evaluate(x, "value").value

    def gradient(self, x: Array) -> Array:
        """Return the gradient of the objective."""
        return self.evaluate(x, "gradient").gradient

    def hessian(self, x: Array) -> Array:
        """Return the Hessian of the objective."""
        return -self.evaluate(x, "hessian").curvature

    def inactive(self, x: Array, direction: Array) -> Array:
        """Mark the coordinates that no bound stops from moving in a direction."""
        if not self.bounded:
            return np.ones(len(x), dtype=bool)
        held = ((x <= self.lower) & (direction <= 0)) | ((x >= self.upper) & (direction >= 0))
        return np.asarray(~held)

    def movable(self, x: Array, here: Evaluation) -> Array:
        """Mark the coordinates that no bound stops from following the gradient."""
        free = self.inactive(x, here.gradient)
        return free & ~self.at_open_bound(x, here) if self.bounded else free

    def walls(self, direction: Array) -> Array:
        """Return the bound that lies ahead of each coordinate."""
        return np.where(direction > 0, self.upper, self.lower)

    def open_bounds(self, x: Array, direction: Array, asked: Array) -> Array:
        """Mark which of some bounds ahead are open: the model is not finite there, as at σ = 0."""
        found, walls = np.zeros(len(x), dtype=bool), self.walls(direction)
        for position in np.flatnonzero(asked & (x != walls)).tolist():
            key = position, float(walls[position])
            if key not in self._open:
                on_bound = np.where(np.arange(len(x)) == position, walls, x)
                self._open[key] = not self.evaluate(on_bound, "gradient").finite
            found[position] = self._open[key]
        return found

    def at_open_bound(self, x: Array, here: Evaluation) -> Array:
        """Mark the coordinates that press on an open bound, with next to nothing left to gain."""
        if not self.bounded:
            return np.zeros(len(x), dtype=bool)
        room, slope = np.abs(self.walls(here.gradient) - x), np.abs(here.gradient)
        second = np.abs(here.curvature.diagonal()) if here.curvature.size else 1.0
        with np.errstate(invalid="ignore"):
            near = (room * second < slope) & (
                room * slope < _NEGLIGIBLE * self.noise(x, here.value)
            )
        return self.open_bounds(x, here.gradient, near)

    def _gradient_variance(self, params: Array, value: float) -> float | Array:
        with np.errstate(all="ignore"):
            variance = self.model.gradient_variance(params, value)
        if isinstance(variance, np.ndarray) and self.chart is not None:
            tangent = self.chart.tangent(params)
            return np.asarray(tangent.T @ variance @ tangent)
        return variance

    def noise(self, x: Array, value: float) -> float:
        """Return twice the fall in the value over one standard error: 1 for a likelihood."""
        if self._fixed_unit:
            return 1.0
        variance = self.model.gradient_variance(self.working(x), value * self.unit)
        return max(float(variance) / self.unit, 1e-300)

    def distance(self, x: Array) -> float:
        """Return the distance to the optimum in standard errors, by one Newton step.

        This is the test that decides convergence, whatever the optimizer. It is zero where the
        step is lost in rounding.
        """
        here = self.evaluate(x, self.model.bread)
        if not here.finite:
            return np.inf
        keep = self.movable(x, here)
        gradient, curvature = here.gradient[keep], here.curvature[keep][:, keep]
        if not gradient.any():
            return 0.0
        factor = Cholesky.of(curvature)
        step = factor.solve(gradient) if factor else solve_modified(curvature, gradient)
        gain = float(gradient @ step)
        if self._fixed_unit:
            scale = self.scale[keep] / self.unit
            meat = np.asarray(self._gradient_variance(self.working(x), here.value * self.unit))
            meat = meat[keep][:, keep] * scale * scale[:, None]
            noise = _unit(meat, curvature)
            squared = float(gradient @ solve_modified(meat + 1e-8 * noise * curvature, gradient))
        else:
            noise = self.noise(x, here.value)
            squared = gain / noise
        if gain <= rounding(x[keep], curvature) and (
            squared <= _SLIGHT**2 or self._only_rounding(x, here, keep, step, noise)
        ):
            return 0.0
        return float(np.sqrt(squared))

    def _only_rounding(
        self, x: Array, here: Evaluation, keep: Array, step: Array, noise: float
    ) -> bool:
        """Tell whether a step is rounding alone, though it is not slight in standard errors.

        That happens in an exact fit, whose standard errors are themselves rounding, and when
        every parameter that would move is already correct to its last digit.
        """
        curvature = here.curvature[keep][:, keep]
        # The curvature overstates a parameter that acts through its last digits, as δ does in
        # 1 − δ, so the rounding in one observation is measured by moving the largest.
        largest = np.flatnonzero(keep)[np.argmax(x[keep] ** 2 * np.abs(curvature.diagonal()))]
        move = 1e-6 * x * (np.arange(len(x)) == largest)
        fall = here.value - max(self.value(x + move), self.value(x - move))
        rounding_noise = _ROUNDING * 2e12 * fall / self.model.nobs if fall < np.inf else 0.0
        if noise <= rounding_noise:
            return True
        inverse = np.array([solve_modified(curvature, axis) for axis in np.eye(len(step))])
        slight = step**2 <= max(_SLIGHT**2 * noise, rounding_noise) * inverse.diagonal()
        return bool((slight | (np.abs(step) <= 1e-15 * np.abs(x[keep]))).all())

    def box(self, ranges: Ranges | None) -> tuple[Array, Array]:
        """Return the corners of a search region, in the user's parameters.

        A parameter without a range gets its start value plus and minus the larger of its own
        size and three times the move that one observation would notice.
        """
        names = self.model.param_names
        centre = self.params(self.start)
        sizes = np.zeros(len(names))
        sizes[self.free] = self.scale * np.sqrt(self.model.nobs)
        if self.basis is not None:
            sizes = np.abs(self.basis) @ sizes
        reach = np.where(sizes > 0, np.maximum(3 * sizes, np.abs(centre)), 0.0)
        low, high = centre - reach, centre + reach
        for name, ends in (ranges or {}).items():
            position = position_of("ranges", name, names)
            low[position], high[position] = ends
            if ends[1] < self.model.lower[position] or ends[0] > self.model.upper[position]:
                raise SpecificationError(
                    f"The range {ends} of {name!r} lies outside its bounds. Change one of them."
                )
        return np.maximum(low, self.model.lower), np.minimum(high, self.model.upper)

    def record(
        self,
        x: Array,
        value: float,
        *,
        step: float = np.nan,
        criterion: float = np.nan,
        note: str = "",
    ) -> None:
        """Add an iteration to the history, and tell the live log and the user's callback."""
        self.log.add(self.params(x), value * self.unit / self.model.nobs, step, criterion, note)

    def apart(self) -> Problem:
        """Return the same problem with a silent history of its own, for a trial run."""
        trial = copy.copy(self)
        trial.log = Log(self.log.names)
        return trial


def _unit(variance: float | Array, curvature: Array) -> float:
    """Return the gradient's variance as one number: for a matrix, its mean ratio to curvature."""
    if isinstance(variance, np.ndarray):
        diagonal = np.abs(curvature.diagonal())
        usable = diagonal > 0
        ratios = variance.diagonal()[usable] / diagonal[usable]
        variance = float(ratios.mean()) if usable.any() else 1.0
    return float(variance) if 1e-300 < variance < np.inf else 1.0
