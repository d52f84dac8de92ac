"""The search for a CES function whose last share is too small to be one less the others.

The input with the largest share changes places with the last, which makes the small share a
parameter of its own, with all its digits and with a bound of its own.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from econest.base.estimator import ExtremumEstimator
from econest.errors import DataError
from econest.inference.solution import Solution
from econest.numerics.functions import ParameterFunction
from econest.numerics.linalg import unit_diagonal
from econest.numerics.types import Array
from econest.optimize.driver import Settings
from econest.optimize.history import Log

if TYPE_CHECKING:
    from econest.models.regression.ces import CES

SMALL = 1e-4


def maximize_exchanged(
    model: CES,
    start: Array,
    shares: Array,
    settings: Settings,
    restriction: ParameterFunction | None,
) -> Solution:
    """Maximise from a start whose shares are given in full, and report in the model's own order."""
    count = len(shares)
    if model.bounded:
        shares = np.maximum(shares, 0.0) / np.maximum(shares, 0.0).sum()
    order, slot = np.arange(count), 1 + int(np.argmax(shares[:-1]))
    order[[slot - 1, -1]] = count - 1, slot - 1
    twin = model.on_sample(model.sample.derive("exog", lambda block: block["exog"][:, order]))
    names = list(model.param_names)
    if count > 2:
        names[slot] = " - ".join(["1", *names[1:count]])
    twin.param_names = tuple(names)
    exchange = _Exchange(count, slot, len(start))
    point = np.concatenate([start[:1], shares[order[:-1]], start[count:]])
    watch = settings.callback
    settings = replace(settings, start=point, callback=watch and (lambda p: watch(exchange(p))))
    inner = restriction and _Exchanged(restriction, exchange)
    found = ExtremumEstimator.maximize(twin, settings, inner)

    params, last = exchange(found.params), float(found.params[slot])
    if last > 0:
        # Of the two numbers around the share, report the one that is not on its bound.
        params[slot] = min(params[slot], np.nextafter(1.0, 0.0))
    log = Log(model.param_names)
    log.entries = found.optimization.log.entries
    log.points = [exchange(point) for point in found.optimization.log.points]
    exact = model.with_state({"last_share": np.array([params[1:count].sum(), last])})
    solution = Solution.at(exact, params, restriction, replace(found.optimization, log=log))
    if count > 2 and found.optimization.converged:
        _check_covariance(solution, slice(1, count), last)
    return solution


def _check_covariance(solution: Solution, deltas: slice, last: float) -> None:
    """Refuse shares whose sum is so much surer than each that a covariance cannot hold both."""
    matrix = unit_diagonal(solution.evaluate("gauss-newton").curvature[deltas, deltas])[0]
    if not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix)[0] < 1e-10:
        raise DataError(
            f"In these units the share of {solution.model.sample.names()[-1]!r} is about "
            f"{last:.0e}, and its error is lost in those of the others. Put that input first, or "
            "divide each by its mean: neither changes rho or the fit."
        )


class _Exchange:
    """The affine map that replaces one share by one less them all; it is its own inverse."""

    def __init__(self, count: int, slot: int, size: int) -> None:
        self.matrix, self.offset = np.eye(size), np.eye(size)[slot]
        self.matrix[slot, 1:count] = -1.0

    def __call__(self, point: Array) -> Array:
        return np.asarray(self.matrix @ point + self.offset)


class _Exchanged(ParameterFunction):
    def __init__(self, inner: ParameterFunction, exchange: _Exchange) -> None:
        self.inner, self.exchange = inner.through(exchange.matrix), exchange
        self.labels, self.linear = inner.labels, inner.linear

    def __call__(self, params: Array) -> tuple[Array, Array]:
        # The matrix turns minus the offset into the offset.
        return self.inner(params - self.exchange.offset)

    def second(self, params: Array, weights: Array) -> Array:
        return self.inner.second(params - self.exchange.offset, weights)
