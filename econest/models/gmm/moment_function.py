"""GMM on a user's own moment function."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from econest.base.moments import MomentEstimator
from econest.base.results import Results
from econest.base.specification import constructor
from econest.base.weighting import Weighting
from econest.data.portable import UserFunction
from econest.data.probing import explain_missing, is_rowwise
from econest.data.user import read_user_data, user_data
from econest.errors import DataError, EconestError, SpecificationError, listing
from econest.inference.solution import Solution
from econest.models.custom.reading import named_start
from econest.models.gmm.results import GMMResults
from econest.numerics import derivatives
from econest.numerics.blocks import Block
from econest.numerics.functions import ParameterFunction
from econest.numerics.types import Array
from econest.optimize.bounds import Bounds
from econest.optimize.driver import Settings
from econest.optimize.start import read_start


def read_start_names(start: Any) -> dict[str, float]:
    """Return ``start`` as a dict of the parameters' names and values."""
    named = named_start(start)
    values = read_start(list(named.values()), list(named), lambda: np.zeros(len(named)))
    return dict(zip(named, values.tolist(), strict=True))


def check_jacobian(given: Array, numerical: Array, spread: Array, names: Sequence[str]) -> None:
    """Refuse a user's Jacobian that differs from the numerical one: errors would be wrong."""
    spread = np.where(spread > 0, spread, 1.0)[:, None]
    gaps = np.abs((given - numerical) / spread).max(axis=0)
    sizes = np.maximum(np.abs(numerical / spread), np.abs(given / spread)).max(axis=0)
    if (wrong := gaps > 1e-4 * sizes).any():
        raise SpecificationError(
            f"Your function jacobian differs from the numerical derivatives in "
            f"{listing(np.array(names)[wrong])} at the estimate. Check its signs, and that it is "
            "the derivative of the mean and not of the sum; or leave it out."
        )


def _as_table(function: Callable[..., Any], names: list[str], *arguments: Any) -> Any:
    """Call a moment function, take a dict as columns, and note their names the first time."""
    found = function(*arguments)
    if isinstance(found, Mapping | pd.DataFrame):
        names[:] = names or map(str, found)
    return np.column_stack(list(found.values())) if isinstance(found, Mapping) else found


def _jumps(function: Callable[[float], Array], low: float, high: float) -> bool:
    """Tell whether the entry that bends most between two points jumps, by closing in on it."""
    left, right = function(low), function(high)
    bends = np.nan_to_num(np.abs(left + right - 2 * function((low + high) / 2)), posinf=0.0)
    entry = np.unravel_index(bends.argmax(), bends.shape)
    first, last = left[entry], right[entry]
    whole = float(abs(last - first))
    for _ in range(20):
        middle = (low + high) / 2
        value = function(middle)[entry]
        if abs(value - first) > abs(last - value):
            high, last = middle, value
        else:
            low, first = middle, value
        # A smooth change halves each time, and one across a pole grows.
        if not max(whole / 10, 1e-3) < float(abs(last - first)) < 10 * whole:
            return False
    return True


class FunctionResults(GMMResults):
    """The results of `GMM`, whose moment function may not be smooth."""

    @cached_property
    def _rough(self) -> list[str]:
        """The parameters in which some row's moments jump near the estimate."""
        model, params = self.model, self._values
        block, names = model.rows.whole(), []
        with np.errstate(all="ignore"), suppress(EconestError):
            sizes = np.sqrt(np.mean(np.square(model.block_moments(params, block)), axis=0))
            reach = 50 * model.difference_steps(params)
            lows = np.maximum(params - reach, (params + model.lower) / 2)
            highs = np.minimum(params + reach, (params + model.upper) / 2)
            for position in np.flatnonzero(~self._solution.pinned):

                def along(value: float, position: Any = position) -> Array:
                    moved = np.where(np.arange(len(params)) == position, value, params)
                    return np.asarray(model.block_moments(moved, block) / sizes)

                if _jumps(along, lows[position], highs[position]):
                    names.append(self._names[position])
        return names

    def _warnings(self) -> list[str]:
        note = (
            f"The moments jump as {listing(self._rough)} moves, as with an indicator, so their "
            "derivatives mean nothing and neither the search nor the errors can be trusted. Smooth "
            "the jump: write norm.cdf((q - y) / h) for y <= q, with a small bandwidth h."
        )
        return [*super()._warnings(), *([note] if self._rough else [])]


class GMM(MomentEstimator):
    """The generalised method of moments, for any function g with E[g(θ, data)] = 0.

    It minimises ḡ′Wḡ, where ḡ is the mean of g. The default covariance is the sandwich with the
    weight that was used, and with S, the variance of the moments, at the final estimate.

    Parameters
    ----------
    moments : callable
        ``moments(params, data)`` returns an array with a row per observation and a column per
        moment. A DataFrame or a dict of columns names the moments.
    data : object
        A frame, an array, or a dict or tuple of them. The function gets the same type.
    start : dict of str to float
        The parameters' names and start values, in the order of ``params``.
    jacobian : callable, optional
        ``jacobian(params, data)`` returns the derivative of the mean moments, moments by
        parameters; or of each row's, rows by moments by parameters, which weights require. It is
        checked at the estimate. By default derivatives are numerical.
    bounds : dict of str to (low, high), optional
    steps : {2, 1, "iterated", "cue"}
        The second step weights by S⁻¹ at the first estimate, and ``"iterated"`` repeats that until
        the estimate settles. ``"cue"`` updates the weight continuously with θ.
    weight_type : {"robust", "unadjusted", "cluster", "HAC"}
        How S is estimated, for the weight and for the default covariance. Without instruments
        ``"unadjusted"`` is the same as ``"robust"``.
    weight_kwds : dict, optional
        ``groups`` for ``"cluster"``; ``maxlags`` and ``kernel`` for ``"HAC"``.
    center : bool, default False
        Take ḡ off the moments when estimating S.
    initial_weight : "identity" or matrix, optional
        The weight of the first step: by default the inverse of diag(S) at ``start``.
    weights, freq_weights, subset, missing
        As in `LinearGMM.from_formula`.

    Examples
    --------
    >>> def moments(params, data):
    ...     gap = data["educ"] - params[0]
    ...     return {"mean": gap, "variance": gap**2 - params[1]}
    >>> res = ee.GMM(moments, ee.datasets.load("mroz"), {"mu": 10, "s2": 1}).fit()
    >>> res.params.round(2).to_dict()
    {'mu': 12.29, 's2': 5.19}
    """

    results_class: type[Results] = FunctionResults

    @constructor
    def __init__(
        self,
        moments: Callable[[Array, Any], Any],
        data: Any,
        start: Mapping[str, float],
        jacobian: Callable[[Array, Any], Any] | None = None,
        *,
        bounds: Bounds | None = None,
        steps: int | str = 2,
        weight_type: str = "robust",
        weight_kwds: Mapping[str, Any] | None = None,
        center: bool = False,
        initial_weight: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        start, names = read_start_names(start), list[str]()
        table = partial(_as_table, moments, names) if callable(moments) else moments
        self._moments = UserFunction(table, "moments")
        self._jacobian = None if jacobian is None else UserFunction(jacobian, "jacobian")
        probe = partial(self._moments, np.array(list(start.values())))
        sample = read_user_data(
            data,
            weights=weights,
            freq_weights=freq_weights,
            subset=subset,
            missing=missing,
            probe=probe,
        )
        first, size = probe(user_data(sample.rows.whole())), sample.rows.size
        if first.ndim not in (1, 2) or len(first) != size:
            raise SpecificationError(
                f"Your function moments returned an array of shape {first.shape}. It must have a "
                f"row for each of the {size:,} observations and a column for each moment: stack "
                "them with np.column_stack, take no means, and make lags as columns of the data."
            )
        if np.isnan(first).any() and (gaps := explain_missing(sample)):
            raise DataError(f"The moments are NaN at the start values. {gaps}")
        count = first.size // size
        labels = names if len(set(names)) == count else [f"g{j + 1}" for j in range(count)]
        weighting = Weighting.read(sample, steps, weight_type, weight_kwds, center, initial_weight)
        super().__init__(start, sample, labels, weighting, bounds=bounds)
        if not is_rowwise(sample, probe):
            self.offers = self.offers - {"resample"}

    def block_moments(self, params: Array, block: Block) -> Array:
        """Return the user's moments on the rows."""
        shape = (block.size, len(self.moment_names))
        return self._moments.shaped(shape, "observations by moments", params, user_data(block))

    def moment_jacobian(self, params: Array) -> Array:
        """Return the user's Jacobian, or else a numerical one."""
        if self._jacobian is None:
            return super().moment_jacobian(params)
        block, shape = self.rows.whole(), (len(self.moment_names), len(params))
        found = self._jacobian(params, user_data(block))
        whole = (block.size, *shape)
        if found.size == np.prod(whole) and np.squeeze(found).shape == _squeezed(whole):
            return np.asarray(block.total(found.reshape(block.size, -1)).reshape(shape) / self.nobs)
        if np.squeeze(found).shape != _squeezed(shape) or "weight" in block:
            mean = "" if "weight" in block else f", or {shape}, the derivative of their mean"
            raise SpecificationError(
                f"Your function jacobian returned an array of shape {found.shape}. It must return "
                f"{whole}, the derivative of each row's moments{mean}."
            )
        return found.reshape(shape)

    def moment_bend(self, params: Array, pull: Array) -> Array:
        """Return the Hessian of ``pull @ mean_moments``."""
        if self._jacobian is not None:
            return super().moment_bend(params, pull)
        block, bounds = self.rows.whole(), (self.lower, self.upper)
        total = derivatives.hessian(
            lambda point: self.block_moments(point, block) @ pull, params, bounds, block.weight
        )
        return total / self.nobs

    def estimate(self, settings: Settings, restriction: ParameterFunction | None) -> Solution:
        """Run the steps, and check a Jacobian that the user gave."""
        fit = super().estimate(settings, restriction)
        if self._jacobian is not None and self.specification is not None:
            spread = np.sqrt(Weighting().variance(self, fit.params).diagonal())
            numerical = super().moment_jacobian(fit.params)
            check_jacobian(self.moment_jacobian(fit.params), numerical, spread, self.param_names)
        return fit


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)
