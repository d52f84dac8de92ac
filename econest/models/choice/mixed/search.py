"""Where the search of a mixed logit starts, and a cheap way to get near its end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from econest.models.choice.kernels import conditional
from econest.models.choice.mixed.mixing import Mixing
from econest.models.choice.mixed.tastes import SIGNS
from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.linalg import Cholesky
from econest.numerics.types import Array
from econest.optimize.driver import Settings, maximize
from econest.optimize.history import Log, Optimization
from econest.optimize.problem import TOLERANCE, Passes
from econest.rows.blocks import Block

if TYPE_CHECKING:
    from econest.models.choice.mixed.model import MixedLogit

# Below so many utilities in a pass, the exact search is quick enough alone.
_PILOT_WORK = 10_000_000
_PILOT_PERSONS, _PILOT_DRAWS = 250, 128
_EM_STEPS = 10


@dataclass
class Approach:
    """How the start of an exact search was reached.

    Attributes
    ----------
    origin : str
        Where the first point came from.
    steps : list of (point, objective, note)
        The points that each quasi-Newton step left.
    passes : int
        Over all the persons and draws.
    stepped_from : ndarray or None
        Minus the Hessian from which a whole Newton step was taken.
    """

    origin: str = ""
    steps: list[tuple[Array, float, str]] = field(default_factory=list)
    passes: int = 0
    stepped_from: Array | None = None

    def before(self, exact: Optimization, basis: Array | None) -> Optimization:
        """Return the record of the exact search, with this approach at its head."""
        log = Log(exact.log.names)
        rows = [(p if basis is None else basis @ p, value, note) for p, value, note in self.steps]
        for point, value, note in [*rows, (exact.log.points[0], exact.log.entries[0][1], "")]:
            log.add(point, value, np.nan, np.nan, note if log.entries else self.origin)
            log.method = "bfgs"
        log.entries += exact.log.entries[1:]
        log.points += exact.log.points[1:]
        method = f"bfgs, {exact.method}" if self.steps else exact.method
        return replace(exact, method=method, log=log, evaluations=exact.evaluations + self.passes)


def logit_tastes(mixing: Mixing, logit: Array, spreads: Array) -> tuple[Array, Array]:
    """Return the tastes that a conditional logit suggests, and a typical size for each."""
    # A logit's coefficients are too small by the variance that it leaves in the errors.
    tastes, sizes = 1.4 * logit, 1 / spreads
    if (price := mixing.price) is not None:
        scale = np.copysign(max(abs(tastes[price]), 0.05 * sizes[price]), tastes[price])
        scale = abs(scale) * SIGNS.get(dict(mixing.random).get(price, ""), np.sign(scale))
        others = np.arange(len(logit)) != price
        tastes, sizes = (
            np.where(others, tastes / -scale, scale),
            sizes / np.where(others, abs(scale), 1),
        )
    return tastes, sizes


def first_guess(mixing: Mixing, tastes: Array, sizes: Array) -> Array:
    """Return parameters that spread each random taste around the given value."""
    loadings = np.zeros((mixing.columns, 1 + len(mixing.random)))
    loadings[:, 0] = tastes
    for entry, (k, kind) in enumerate(mixing.random, start=1):
        loadings[k, entry] = sizes[k] * (1.0 if kind in ("uniform", "triangular") else 0.5)
        if kind in SIGNS:
            size = max(SIGNS[kind] * tastes[k], 0.1 * sizes[k])
            loadings[k, entry] = min(0.5 * sizes[k] / size, 0.5)
            loadings[k, 0] = np.log(size) - loadings[k, entry] ** 2 / 2
        elif kind == "truncnormal":
            loadings[k, 0] = max(tastes[k], 0.0)
    return np.asarray(loadings[mixing.places])


def off_the_edge(entries: Array, params: Array, guess: Array, stuck: Array) -> Array:
    """Give some deviations the values in ``guess``, and turn round the columns of L below them."""
    return np.where(stuck, guess, np.where(np.isin(entries, entries[stuck]), -params, params))


def _is_large(model: MixedLogit) -> bool:
    return bool(model.rows["available"].sum() * model.draws.n >= _PILOT_WORK)


def second_start(model: MixedLogit) -> tuple[Array, Approach] | None:
    """Return a start with correlated coefficients, for a model that is cheap to fit twice.

    A search from independent ones often ends at a poor maximum where attributes are collinear, as
    their coefficients can then vary widely together. So this start has the correlations of a
    conditional logit's estimates, and a few steps of Train's (2008) EM recursion improve it.
    """
    mixing = model.mixing
    if not mixing.correlated or model.rows.partitioned or _is_large(model):
        return None
    columns = [k for k, _ in mixing.random if k in mixing.correlated]
    draws = [d for d, (k, _) in enumerate(mixing.random) if k in mixing.correlated]
    loadings = mixing.loadings(model.start_values())
    factor = np.ix_(np.array(columns), np.array(draws) + 1)

    def information(block: Block) -> Array:
        arrays = block["exog"][..., columns], block["available"], block["endog"]
        zero = np.zeros(len(columns))
        found = conditional.loglike(zero, *arrays, weights=block.weight, order=2)
        return -np.asarray(found.hessian)

    def moments(block: Block) -> tuple[Array, Array]:
        posterior = model.posterior(loadings[mixing.places], block)
        normals = block["draws"][:, draws]
        weighted = normals * block.weighted(posterior)[:, None] / model.rows.total_weight
        return weighted.sum(axis=(0, 2)), (weighted @ normals.swapaxes(1, 2)).sum(axis=0)

    gram = model.rows.sum(information)
    signs = [SIGNS.get(mixing.random[d][1], 1.0) for d in draws]
    scales = signs / np.sqrt(gram.diagonal())
    try:
        spread = np.linalg.inv(gram * np.outer(scales, scales))
        loadings[factor] = loadings[factor] @ np.linalg.cholesky(spread)
        for _ in range(_EM_STEPS):
            mean, square = model.rows.sum(moments)
            loadings[columns, 0] += loadings[factor] @ mean
            loadings[factor] = loadings[factor] @ np.linalg.cholesky(square - np.outer(mean, mean))
    except np.linalg.LinAlgError:
        return None
    start = np.asarray(loadings[mixing.places])
    if not (np.isfinite(start).all() and np.isfinite(model.loglike(start))):
        return None
    return start, Approach(f"after {_EM_STEPS} EM steps", passes=_EM_STEPS + 1)


def pilot(model: MixedLogit, start: Array) -> tuple[Array, Approach]:
    """Get near the optimum of a large or correlated model, for the exact search to finish.

    Newton's method on a few persons and draws comes first, then quasi-Newton steps on all of them.
    Correlation is left to those, as on few draws it fits their noise and leads to a poor maximum.
    All but the last few passes are in single precision.
    """
    rows, mixing, approach = model.rows, model.mixing, Approach()
    if rows.partitioned:
        return start, approach
    large = _is_large(model)
    if not large and not mixing.correlated:
        return start, approach
    ample = rows.size // _PILOT_PERSONS
    few = rows.thinned(max(ample // 4, min(ample, 8))) if large and ample > 1 else rows
    few = few.assign(draws=few["draws"][..., :_PILOT_DRAWS]).in_blocks(_PILOT_PERSONS // 2 + 1)
    small = model.on_sample(replace(model.sample, rows=few)).uncorrelated().roughened()
    small.lower, small.stand_ins = np.full(len(small.lower), -np.inf), ("opg",)
    begin = mixing.loadings(start)[small.mixing.places]
    point, found = maximize(Passes(small), begin, Settings(maxiter=20, tol=0.5))
    point = small.mixing.loadings(point)[mixing.places]
    point = np.where(model.lower == 0, np.maximum(np.abs(point), start / 10), point)
    with np.errstate(all="ignore"):
        # A rare dummy may separate the few persons, and leave a start that is worse than none.
        rough = model.roughened()
        if found.converged or rough.loglike(point) > rough.loglike(start):
            start, draws = point, min(model.draws.n, _PILOT_DRAWS)
            approach.origin = f"from a fit of {few.size:,} persons with {draws} draws"
        approach.passes += 0 if found.converged else 2
        return _quasi_newton(model, start, approach) if large else start, approach


def _quasi_newton(model: MixedLogit, point: Array, approach: Approach) -> Array:
    """Take BFGS steps from the outer product, and from one Hessian; stop at any difficulty."""
    rough = model.roughened()

    def evaluate(exact: bool, need: Need, at: Array) -> Evaluation:
        approach.passes += 1
        return (model if exact else rough).evaluate(at, need)

    here, exact = evaluate(False, "opg", point), False
    matrix, curved, before = here.curvature, False, np.inf
    for number in range(40):
        factor = Cholesky.of(matrix) if here.finite else None
        if factor is None:
            break
        step = factor.solve(here.gradient)
        distance = float(np.sqrt(step @ here.gradient * model.nobs / model.total_weight))
        expected = distance * min(distance / before, 1.0)
        inside = (point + step > model.lower).all()
        if not inside and distance < 3:
            break
        left = point, here.value / model.nobs, "" if exact else "single precision"
        if inside and curved and expected < 0.6 * TOLERANCE:
            approach.steps.append(left)
            return np.asarray(point + step)
        need: Need = "hessian" if not curved and (distance < 3 or number > 5) else "gradient"
        exact = curved and expected < 1e-3
        moved = _advance(model, partial(evaluate, exact, need), point, step, here, distance < 0.3)
        if moved is None:
            break
        approach.steps.append(left)
        if curved and matrix is here.curvature and np.array_equal(moved[0], point + step):
            approach.stepped_from = matrix
        step, change = moved[0] - point, here.gradient - moved[1].gradient
        (point, here), before = moved, distance
        if need == "hessian" and Cholesky.of(here.curvature):
            # A Newton step leaves about the square of its length over the root of the sample's.
            matrix, curved, before = here.curvature, True, np.sqrt(model.rows.count)
        elif step @ change > 0:
            pushed = matrix @ step
            matrix = matrix + np.outer(change, change) / (step @ change)
            matrix -= np.outer(pushed, pushed) / (step @ pushed)
    return point


def _advance(
    model: MixedLogit,
    evaluate: Callable[[Array], Evaluation],
    point: Array,
    step: Array,
    here: Evaluation,
    near: bool,
) -> tuple[Array, Evaluation] | None:
    """Halve a step until it gains; ``near`` the top, single precision shows only slopes."""
    for length in (1, 0.5, 0.25, 0.1):
        trial = np.where(
            model.lower == 0, np.maximum(point + length * step, point / 4), point + length * step
        )
        there = evaluate(trial)
        gains = (here.gradient + there.gradient) @ step > 0 if near else there.value > here.value
        if there.finite and gains:
            return trial, there
    return None
