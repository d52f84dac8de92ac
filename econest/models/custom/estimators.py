"""Maximum likelihood and M-estimation of an objective that the user writes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from econest.base.likelihood import LikelihoodModel
from econest.base.specification import constructor
from econest.data.portable import UserFunction
from econest.models.custom.objective import UserObjective
from econest.numerics.types import Array
from econest.optimize.bounds import Bounds

Function = Callable[[Array, Any], Any]


class MLE(UserObjective, LikelihoodModel):
    """Maximum likelihood for a log density that you write, as a function or an expression.

    The default covariance is the inverse of minus the Hessian, which is valid if the density is
    right and the observations are independent; the sandwich allows a wrong density.

    Parameters
    ----------
    loglikeobs : callable
        ``loglikeobs(params, data)`` returns each observation's log-likelihood. It gets the
        parameters as an array in the order of ``start``.
    data : object
        A frame, an array, a dict or tuple of them, or anything else. The function gets a protected
        copy of the same type. Whatever has a row per observation is cut and resampled.
    start : dict of str to float
        The parameters' names and start values. Bare numbers are named b0, b1, ...
    bounds : dict of str to (low, high), optional
        ``None`` leaves an end open. The search never calls your functions outside them.
    score_obs : callable, optional
        ``score_obs(params, data)`` returns the scores: n by k.
    hessian : callable, optional
        ``hessian(params, data)`` returns the Hessian of the sum: k by k. It may instead return one
        for each observation, n by k by k, as it must with weights. Both are checked against
        numerical derivatives, at the start values and at the estimate.
    weights, freq_weights, subset
        As in `OLS.from_formula`.
    missing : {"drop", "raise"}
        What to do with a row that has a missing value and whose log-likelihood is NaN.

    Examples
    --------
    >>> mroz = ee.datasets.load("mroz")
    >>> def poisson(params, data):
    ...     return data["kidslt6"] * np.log(params[0]) - params[0]
    >>> ee.MLE(poisson, mroz, {"mu": 1}, bounds={"mu": (0, None)}).fit().params.round(4).to_dict()
    {'mu': 0.2377}
    """

    @constructor
    def __init__(
        self,
        loglikeobs: Function,
        data: Any,
        start: Mapping[str, float],
        bounds: Bounds | None = None,
        score_obs: Function | None = None,
        hessian: Function | None = None,
        *,
        weights: Any = None,
        freq_weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        self._from_function(
            UserFunction(loglikeobs, "loglikeobs"),
            data,
            start,
            bounds,
            score_obs,
            hessian,
            {
                "weights": weights,
                "freq_weights": freq_weights,
                "subset": subset,
                "missing": missing,
            },
        )


class MEstimator(UserObjective):
    """The maximiser of the mean of any smooth objective that you write.

    No information identity is assumed: the default covariance is the sandwich H⁻¹ (Σ s s′) H⁻¹,
    and LR tests are refused.

    Parameters
    ----------
    objective_obs : callable
        ``objective_obs(params, data)`` returns each observation's objective. It is maximised, so
        put a minus sign before a loss.
    data, start, bounds, score_obs, hessian, weights, freq_weights, subset, missing
        As in `MLE`.
    """

    @constructor
    def __init__(
        self,
        objective_obs: Function,
        data: Any,
        start: Mapping[str, float],
        bounds: Bounds | None = None,
        score_obs: Function | None = None,
        hessian: Function | None = None,
        *,
        weights: Any = None,
        freq_weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        self._from_function(
            UserFunction(objective_obs, "objective_obs"),
            data,
            start,
            bounds,
            score_obs,
            hessian,
            {
                "weights": weights,
                "freq_weights": freq_weights,
                "subset": subset,
                "missing": missing,
            },
        )
