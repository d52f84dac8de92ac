"""The second kind of estimator: the objective is a quadratic form in moments."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np

from econest.base.estimator import ExtremumEstimator
from econest.base.iteration import Iteration
from econest.base.moment_results import MomentResults
from econest.base.weighting import Weighting
from econest.data.sample import Sample
from econest.errors import DataError, IdentificationError, SpecificationError, listing
from econest.inference.covariance import Request
from econest.inference.solution import Draw, Sandwich, Scorer, Solution
from econest.numerics import derivatives
from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.functions import ParameterFunction
from econest.numerics.linalg import Cholesky, symmetric
from econest.numerics.types import Array
from econest.optimize.bounds import Bounds
from econest.optimize.driver import Settings
from econest.optimize.history import joined
from econest.rows.blocks import Block, on_block


class MomentEstimator(ExtremumEstimator):
    """The generalised method of moments: Q_n = −½ ḡ′Wḡ, where ḡ is the mean of g_i(θ).

    A subclass writes `block_moments`. It may add `mean_moments` and `moment_jacobian` for speed
    and exact derivatives, `first_weight` if it has instruments, and `unadjusted_variance`.

    Parameters
    ----------
    params, sample, bounds
        As for `ExtremumEstimator`.
    moment_names : sequence of str
    weighting : Weighting
        The steps, and how the variance S of the moments is estimated.

    Attributes
    ----------
    weight : ndarray or None
        W. The model that results hold has that of the last step; before a fit it is None, and
        the objective uses the first step's.
    moment_basis : ndarray or None
        A T for which the model works with T′g in place of nearly collinear moments g. Results
        report the moments that `moment_names` names.
    """

    offers = ExtremumEstimator.offers - {"identity"} | {"gauss-newton", "opg", "resample"}
    bread: Need = "gauss-newton"
    default_method = "gauss-newton"
    results_class = MomentResults
    moment_basis: Array | None = None

    def __init__(
        self,
        params: Mapping[str, float] | Sequence[str],
        sample: Sample | int,
        moment_names: Sequence[str],
        weighting: Weighting,
        *,
        bounds: Bounds | None = None,
    ) -> None:
        self.parameterise(params, sample, bounds=bounds)
        self.declare_moments(moment_names, weighting)

    def declare_moments(self, moment_names: Sequence[str], weighting: Weighting) -> None:
        """Give a model that has its parameters and data its moments, and check their number."""
        self.moment_names, self.weighting = tuple(moment_names), weighting
        if len(self.moment_names) < len(self.param_names):
            raise IdentificationError(
                f"There are {len(self.moment_names)} moments for {len(self.param_names)} "
                f"parameters ({listing(self.param_names)}). Add instruments or moments, or remove "
                "parameters."
            )
        weighting.initial(self.moment_names)
        self.check_size()
        self.weight: Array | None = None
        self.shift: Array | float = 0.0
        self._efficient = self._continuous = False
        if weighting.steps != 1:
            self.offers = self.offers | {"identity"}

    def check_size(self) -> None:
        """Refuse too few rows or clusters, if the estimate depends on a weight made from them."""
        if self.weighting.steps != 1 and len(self.moment_names) > len(self.param_names):
            self.weighting.check_size(self.rows, len(self.moment_names))

    @property
    def efficient(self) -> bool:
        """Whether `weight` estimates the inverse of S."""
        return self._efficient

    def block_moments(self, params: Array, block: Block) -> Array:
        """Return g_i for each row of a block, unweighted: rows by moments."""
        raise self._lacks("moments: write its block_moments(params, block)")

    def mean_moments(self, params: Array) -> Array:
        """Return the weighted sum of the moments over n."""
        total = self.rows.sum(lambda block: block.total(self.block_moments(params, block)))
        return np.asarray(total / self.nobs)

    def difference_steps(self, params: Array) -> Array:
        """Return steps for numerical derivatives, from single rows: ḡ itself is near zero."""
        rows = self.rows.whole() if self.rows.block_size is None else self.rows.first()
        function = on_block(self.block_moments, rows)
        sizes = np.sqrt(np.mean(np.square(function(params)), axis=0))
        sizes[~(sizes > 0)] = 1.0
        return derivatives.steps(lambda p: function(p) / sizes, params, (self.lower, self.upper))

    def moment_jacobian(self, params: Array) -> Array:
        """Return G, the derivative of `mean_moments`: moments by parameters."""
        bounds = (self.lower, self.upper)
        return derivatives.jacobian(
            self.mean_moments, params, bounds, self.difference_steps(params)
        )

    @property
    def exact_jacobian(self) -> bool:
        """Whether `moment_jacobian` is the model's own, so that a Hessian can start from it."""
        return type(self).moment_jacobian is not MomentEstimator.moment_jacobian

    @property
    def costly_hessian(self) -> bool:
        """Whether the Hessian is numerical."""
        return self._continuous or type(self).moment_bend is MomentEstimator.moment_bend

    def moment_bend(self, params: Array, pull: Array) -> Array:
        """Return the Hessian of ``pull @ mean_moments``."""
        bounds = (self.lower, self.upper)
        if self.exact_jacobian:
            steps = self.difference_steps(params)
            return symmetric(
                derivatives.jacobian(
                    lambda p: pull @ self.moment_jacobian(p), params, bounds, steps
                )
            )

        def part(block: Block) -> Array:
            return derivatives.hessian(
                lambda p: self.block_moments(p, block) @ pull, params, bounds, block.weight
            )

        return np.asarray(self.rows.sum(part) / self.nobs)

    def variance_slope(self, params: Array, pull: Array) -> Array:
        """Return the gradient of ``pull @ variance @ pull``, for a weight that follows θ."""
        bounds, steps = (self.lower, self.upper), self.difference_steps(params)
        return derivatives.jacobian(lambda p: pull @ self.variance(p) @ pull, params, bounds, steps)

    def unadjusted_variance(self, params: Array) -> Array:
        """Return S under conditional homoskedasticity; without instruments, the mean of g g′."""
        return Weighting(center=self.weighting.center).variance(self, params)

    def first_weight(self, start: Array) -> Array:
        """Return the default weight of the first step: the inverse of diag(S) at the start."""
        sizes = Weighting().variance(self, start).diagonal()
        return np.diag(1 / np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0))

    def gaps(self, params: Array) -> Array:
        """Return ḡ: `mean_moments`, less what a bootstrap takes off to recentre them."""
        return self.mean_moments(params) - self.shift * self.rows.total_weight / self.nobs

    def as_named(self, values: Array) -> Array:
        """Turn an array with a row per working moment into one with a row per named moment."""
        basis = self.moment_basis
        return values if basis is None else np.linalg.inv(basis).T @ values

    def variance(self, params: Array) -> Array:
        """Return S, the variance of √n ḡ, as ``weight_type`` estimates it."""
        if self.weighting.kind == "unadjusted":
            return self.unadjusted_variance(params)
        return self.weighting.variance(self, params)

    def efficient_weight(self, params: Array) -> Array:
        """Return the inverse of S at these parameters."""
        return self.weighting.invert(self.variance(params), self.moment_names, self.moment_basis)

    def testing_weight(self, params: Array, tangent: Array | None) -> Array:
        """Return an efficient weight for J and C; ``tangent`` spans what constraints leave free.

        They depend only on the combinations of moments that the parameters cannot move. So where
        S is singular, G U G′ may be added to it, which partials the other combinations out.
        """
        try:
            return self.efficient_weight(params)
        except (DataError, IdentificationError):
            first, variance = self._first(), self.variance(params)
            root = np.linalg.cholesky(first).T
            jacobian = root @ self.moment_jacobian(params)
            spanned = np.linalg.qr(jacobian if tangent is None else jacobian @ tangent)[0]
            moves, size = np.linalg.solve(root, spanned), np.sum(first * variance) / len(first)
            if factor := Cholesky.of(variance + size * moves @ moves.T, least=1e-12):
                return factor.inverse()
            raise

    def weight_at(self, params: Array) -> Array:
        """Return the W that the objective uses at these parameters."""
        if self._continuous:
            return self.efficient_weight(params)
        return self._first() if self.weight is None else self.weight

    def _first(self, start: Array | None = None) -> Array:
        given = self.weighting.initial(self.moment_names)
        if given is None:
            return self.first_weight(self.start_values() if start is None else start)
        if self.moment_basis is None:
            return given
        inverse = np.linalg.inv(self.moment_basis)
        return symmetric(inverse @ given @ inverse.T)

    def with_weight(self, weight: Array, *, efficient: bool, continuous: bool = False) -> Self:
        """Return the model of one step: under a fixed weight, or one that follows θ."""
        twin = copy.copy(self)
        twin.weight, twin._efficient, twin._continuous = weight, efficient, continuous
        twin.concave = self.concave and not continuous
        return twin

    def evaluate(self, params: Array, need: Need) -> Evaluation:
        """Return n Q_n and, as far as needed, its gradient and one curvature."""
        size, count = len(params), self.nobs
        gaps = self.gaps(params)
        try:
            weight = self.weight_at(params)
        except (DataError, IdentificationError):
            if not self._continuous:
                raise
            weight = np.full((len(gaps), len(gaps)), np.nan)
        pull = weight @ gaps
        value = -0.5 * count * float(gaps @ pull)
        if need == "value":
            return Evaluation(value)
        if not np.isfinite(value):
            return Evaluation(value, np.full(size, np.nan), np.full((size, size), np.nan))
        jacobian, bounds = self.moment_jacobian(params), (self.lower, self.upper)
        gradient = -count * pull @ jacobian
        if self._continuous:
            gradient = gradient + count * self.variance_slope(params, pull) / 2
        if need == "gradient":
            return Evaluation(value, gradient)
        if need == "opg":
            scorer = self.scorer(params)
            return Evaluation(value, gradient, self.rows.sum(lambda b: b.cross(scorer(b))))
        if need == "hessian" and self._continuous:
            steps = self.difference_steps(params)
            second = derivatives.jacobian(
                lambda p: self.evaluate(p, "gradient").gradient, params, bounds, steps
            )
            return Evaluation(value, gradient, -symmetric(second))
        curvature = symmetric(jacobian.T @ weight @ jacobian)
        if need == "hessian" and not self.concave:
            curvature = curvature + self.moment_bend(params, pull)
        return Evaluation(value, gradient, count * curvature)

    def scorer(self, params: Array) -> Scorer:
        """Return the function that gives a block's scores, −G′W g_i."""
        loadings = -self.weight_at(params) @ self.moment_jacobian(params)
        moments = self.weighting.deviations(self, params)
        return lambda block: moments(block) @ loadings

    def _meat(self, params: Array, variance: Array) -> Array:
        loadings = self.weight_at(params) @ self.moment_jacobian(params)
        return np.asarray(self.nobs * loadings.T @ variance @ loadings)

    def gradient_variance(self, params: Array, value: float) -> float | Array:
        """Return the variance of the gradient: the bread itself, under an efficient weight."""
        return 1.0 if self._efficient else self._meat(params, self.variance(params))

    def classical(self, solution: Solution, n_params: int) -> Sandwich:
        """Return the sandwich with the `unadjusted_variance` of the moments."""
        meat = self._meat(solution.point, self.unadjusted_variance(solution.point))
        return Sandwich(solution.evaluate(self.bread).curvature, meat)

    def default_covariance(self) -> Request:
        """Return the sandwich whose S is estimated as the weight's was."""
        request = self.weighting.request()
        return Request("sandwich") if request.classical and self.rows.weighted else request

    def read_covariance(self, cov_type: str | None, options: Any) -> Request:
        """Check a ``cov_type``; groups, lags and blocks that it leaves out are the weight's."""
        if (cov_type is not None or options) and isinstance(options or {}, Mapping):
            name = str(cov_type or self.default_covariance().name).lower()
            options = self.weighting.completed(name, options or {}, self.rows)
        return super().read_covariance(cov_type, options)

    def lr_statistic(self, free: float, restricted: float) -> float:
        """Return the distance statistic: the rise in n ḡ′Wḡ under one weight."""
        # Defined again on purpose: fits are compared only if they share this method.
        return 2 * (free - restricted)

    def check_nests(self, smaller: ExtremumEstimator) -> bool:
        """Refuse to compare the objectives of two fits, each of which has its own weight."""
        raise SpecificationError(
            "Two GMM fits have different weights, so their objectives cannot be compared. Pass the "
            "restriction as a string."
        )

    def efficient_under(self, request: Request) -> bool:
        """Tell whether a covariance allows no dependence that the weight ignores."""
        return self.weighting.covers(request)

    def resampled(self, draw: Draw, params: Array) -> Self:
        """Return the model on a resample, with moments recentred to hold at the estimate."""
        twin = super().resampled(draw, params)
        twin.weighting = self.weighting.resampled(draw)
        twin.shift = self.mean_moments(params) * self.nobs / self.rows.total_weight
        return twin

    def fitted_state(self) -> dict[str, Array]:
        """Return the weight of the last step."""
        state = {} if self.weight is None else {"weight": self.weight}
        if self.weighting.steps != 1 and not self._efficient:
            state["first step"] = np.ones(1)
        return state

    def with_state(self, state: Mapping[str, Array]) -> Self:
        """Return the model under the weight of the last step."""
        if "first step" in state:
            return self.with_weight(state["weight"], efficient=False)._inefficient()
        continuous = self.weighting.steps == "cue"
        return self.with_weight(
            state["weight"], efficient="identity" in self.offers, continuous=continuous
        )

    def _inefficient(self) -> Self:
        """Withdraw what needs an efficient weight, from a model that ended at its first step."""
        self.offers = self.offers - {"identity"}
        return self

    def _check_rank(self, fit: Solution) -> None:
        """Raise if a search ended where the Jacobian of the moments is short of rank."""
        flat, bread = fit.optimization.flat, fit.evaluate(self.bread).curvature
        if fit.chart is not None:
            bread = fit.chart.tangent(fit.point).T @ bread @ fit.chart.tangent(fit.point)
        if np.isfinite(bread).all() and not Cholesky.of(bread, least=1e-13):
            error = IdentificationError(
                "The Jacobian of the moments is short of rank where the search ended: the moments "
                f"are flat along {'; and along '.join(map(listing, flat))}, so these parameters "
                "are not identified there. Fix or remove one of them, add moments that depend on "
                "them, or try other start values."
            )
            error.history = fit.optimization.history
            raise error

    def estimate(self, settings: Settings, restriction: ParameterFunction | None) -> Solution:
        """Minimise under the first weight, and then under efficient ones, as ``steps`` says."""
        steps, tol = self.weighting.steps, settings.tol or 1e-6
        # The first weight is part of the estimator, so it must not follow start_params.
        first = self.with_weight(self._first(), efficient=steps == 1 and "identity" in self.offers)
        fit = first.maximize(settings, restriction)
        records, iteration = [fit.optimization], Iteration(tol)
        while steps != 1 and fit.optimization.converged:
            last, continuous = fit, steps == "cue" and len(records) == 2
            try:
                weight = self.efficient_weight(last.params)
            except (DataError, IdentificationError):
                if len(records) > 1 or fit.n_free < len(self.moment_names):
                    raise
                # Exactly identified: every weight gives this estimate, and the same sandwich.
                cast(Self, fit.model)._inefficient()
                break
            model = self.with_weight(weight, efficient=True, continuous=continuous)
            exact = settings.plain and not last.optimization.log.entries and not continuous
            fit = model.maximize(
                settings if exact else replace(settings, start=last.params), restriction
            )
            records.append(fit.optimization)
            if continuous:
                final = self.efficient_weight(fit.params)
                cast(Self, fit.model).weight = cast(Self, fit.working).weight = final
            if steps == 2 or continuous or (steps == "iterated" and iteration.ends(last, fit)):
                break
        if fit.optimization.flat and settings.maxiter is None:
            self._check_rank(fit)
        optimization = joined(records)
        if iteration.failure and optimization.converged:
            optimization = replace(optimization, converged=False, message=iteration.failure)
        return replace(fit, optimization=optimization)
