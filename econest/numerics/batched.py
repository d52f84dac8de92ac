"""Newton's method on many reweightings of one index model at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from econest.numerics.types import Array


def batched_newton(
    slopes: Callable[[Array], tuple[Array, Array]], exog: Array, weights: Array, start: Array
) -> Array:
    """Maximise Σ w f(xβ) for each row of ``weights``; ``slopes`` gives f′ and f″.

    A row is NaN unless plain steps converged quadratically on a well-conditioned Hessian, which
    rules out an optimum at infinity. The caller fits those with all the safeguards.
    """
    count, size = len(weights), len(start)
    scale = np.sqrt((exog**2).mean(axis=0))
    exog, weights = exog / scale, weights / weights.mean(axis=1, keepdims=True)
    first, second = np.triu_indices(size)
    products = exog[:, first] * exog[:, second]
    spread = np.zeros((size, size), dtype=int)
    spread[first, second] = spread[second, first] = np.arange(len(first))
    params, result = np.tile(start * scale, (count, 1)), np.full((count, size), np.nan)
    active = np.arange(count)
    with np.errstate(all="ignore"):
        for iteration in range(12):
            # Every replicate starts from the same index.
            slope, bend = slopes(params[:1] @ exog.T if iteration == 0 else params @ exog.T)
            gradient = (weights * slope) @ exog
            curvature = -((weights * bend) @ products)[:, spread]
            sound = np.isfinite(curvature).all(axis=(1, 2))
            curvature[~sound] = np.eye(size)
            if iteration == 0:
                values = np.linalg.eigvalsh(curvature)
                sound &= values[:, 0] > 1e-10 * values[:, -1]
                curvature[~sound] = np.eye(size)
            try:
                step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
            except np.linalg.LinAlgError:
                break
            params = params + step
            # A step this short in errors and in the index leaves an error of its square.
            settled = ((gradient * step).sum(axis=1) < 1e-7) & (np.abs(step).max(axis=1) < 1e-3)
            result[active[sound & settled]] = params[sound & settled]
            going = sound & ~settled
            if not going.any():
                break
            active, params, weights = active[going], params[going], weights[going]
    return np.asarray(result / scale)
