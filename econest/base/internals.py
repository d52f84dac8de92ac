"""What the optimizers, covariances and tests ask of a model."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np

from econest.base.hooks import Hooks
from econest.base.specification import Specification
from econest.data.sample import Sample
from econest.errors import EconestError, check_choice
from econest.inference import meat
from econest.inference.covariance import Request
from econest.inference.effects.kinds import Response
from econest.inference.effects.surface import Surface
from econest.inference.prediction import InverseLink
from econest.inference.regression import Regression
from econest.inference.solution import Draw, Sandwich, Scorer, Solution
from econest.numerics.functions import ParameterFunction
from econest.numerics.types import Array
from econest.optimize.driver import Settings, maximize
from econest.optimize.problem import Passes
from econest.rows.blocks import Block

if TYPE_CHECKING:
    from econest.base.estimator import ExtremumEstimator


class Internals(Hooks):
    """The members of `ExtremumEstimator` that the kinds of estimator override.

    A model that subclasses one of those kinds seldom needs any of them.
    """

    specification: Specification | None = None
    #: Whether this is a copy on a bootstrap resample, whose optimum is near the first estimate.
    is_resample = False
    saved_as: ClassVar[type | None] = None
    """The class that a saved file names, if this one only spells its arguments another way."""

    @property
    def n_baseline(self) -> int:
        """How many parameters the model keeps without regressors: 0 if it nests no such model."""
        return 0

    @property
    def slope_names(self) -> list[str]:
        """The parameters that are zero in that model."""
        return []

    @property
    def precision(self) -> float:
        """How close Newton-like methods go, in standard errors, where a pass is cheap."""
        return 1e-9 if self.rows.size < 20_000 else 1e-6

    @property
    def costly_hessian(self) -> bool:
        """Whether the Hessian takes several gradients for each parameter, and the `bread` one."""
        return False

    def conditioned(self) -> tuple[Self, Array | None]:
        """Return the model in well-conditioned coordinates γ, and T with θ = T γ; or itself."""
        return self, None

    def scorer(self, params: Array) -> Scorer:
        """Return the function that gives a block's unweighted scores, a row per observation."""
        raise self._lacks("score for each observation")

    def leverage_rows(self, params: Array, block: Block) -> Array:
        """Return rows whose weighted outer products add up to the information, for HC2 and HC3."""
        raise self._lacks("leverage")

    def leverages(self, solution: Solution) -> Scorer:
        """Return the function that gives a block's leverages: by default, from `leverage_rows`."""
        return meat.leverages(solution)

    def lost_degrees(self, solution: Solution) -> float:
        """Return the k of `df_resid`, AIC, BIC and small-sample factors such as n / (n − k)."""
        return solution.n_free + self.absorbed_degrees()

    def absorbed_degrees(self) -> int:
        """Return the part of that k that absorbed effects take."""
        return 0

    def absorbed_factor(self) -> float:
        """Return n / (n − the absorbed effects), by which those shrink squared residuals."""
        lost = self.absorbed_degrees()
        return self.nobs / max(self.nobs - lost, 1) if lost else 1.0

    def nested_degrees(self, clusters: meat.Clusters) -> int:
        """Return how many of `lost_degrees` belong to absorbed effects within these clusters."""
        return 0

    def absorbed_columns(self) -> list[tuple[Array, Array | None]]:
        """Return each absorbed term's level in each row, and the variable whose slope it is."""
        return []

    def working_regression(self, solution: Solution) -> Regression:
        """Return the linear regression that the fit amounts to, for CR2, CR3 and the wild test."""
        raise self._lacks("working regression")

    def extended(self, params: Array, added: Any) -> tuple[Self, Array, list[str]]:
        """Return a model with more terms, these parameters within it, and the new ones' names."""
        raise self._lacks("linear index to add terms to; fit the larger model and test there")

    def dispersion(self, value: float, n_params: int) -> float:
        """Return σ² in the identity Var(score) = σ² · curvature, given the summed objective."""
        return 1.0

    def gradient_variance(self, params: Array, value: float) -> float | Array:
        """Return the variance of the gradient that convergence is measured in.

        A number means that multiple of the bread.
        """
        return self.total_weight / self.nobs

    def classical(self, solution: Solution, n_params: int) -> Sandwich:
        """Return the parts of the ``"nonrobust"`` covariance."""
        here = solution.evaluate(self.bread)
        dispersion = self.dispersion(here.value, n_params)
        return Sandwich(here.curvature, dispersion, observed=self.bread == "hessian")

    def efficient_under(self, request: Request) -> bool:
        """Tell whether the information identity agrees with what a covariance assumes."""
        return request.classical and not self.rows.weighted

    def lr_statistic(self, free: float, restricted: float) -> float:
        """Return the LR statistic from two values of the summed objective."""
        return 2 * (free - restricted)

    def check_nests(self, smaller: ExtremumEstimator) -> bool:
        """Tell whether another model is a special case of this; raise if it surely is not."""
        return set(smaller.param_names) <= set(self.param_names)

    def added_params(self, smaller: ExtremumEstimator) -> list[str]:
        """Return the parameters that a model nested in this one lacks."""
        return [name for name in self.param_names if name not in smaller.param_names]

    def nested_values(self, smaller: ExtremumEstimator) -> dict[str, float]:
        """Return the value that each of `added_params` has in the smaller model, usually 0."""
        return dict.fromkeys(self.added_params(smaller), 0.0)

    def on_sample(self, sample: Sample) -> Self:
        """Return the same model on other rows."""
        twin = copy.copy(self)
        twin.sample, twin.specification = sample, None
        return twin

    def resampled(self, draw: Draw, params: Array) -> Self:
        """Return the model on a bootstrap resample; ``params`` is the original estimate."""
        twin = self.on_sample(self.sample.take(draw.positions, draw.counts, draw.units))
        twin.is_resample = True
        return twin

    def refit_many(self, params: Array, counts: Array) -> Array | None:
        """Fit many resamples at once, a row of ``counts`` each, if the model has a fast way.

        A row of NaN leaves that resample to the ordinary fit.
        """
        return None

    def saved_arguments(self) -> Mapping[str, object]:
        """Return plain values to save in place of some of the constructor's arguments."""
        return {}

    def fitted_state(self) -> dict[str, Array]:
        """Return what `estimate` fixed besides the parameters, such as a weight matrix."""
        return {}

    def with_state(self, state: Mapping[str, Array]) -> Self:
        """Return the model as `estimate` left it, given its `fitted_state`."""
        return self

    def _default_start(self) -> Array:
        working, basis = self.conditioned()
        return working.start_values() if basis is None else basis @ working.start_values()

    def maximize(self, settings: Settings, restriction: ParameterFunction | None) -> Solution:
        """Maximise the objective as it stands. Tests use this for their restricted fits."""
        model = cast("ExtremumEstimator", self)
        if restriction is None and settings.plain and (known := self.closed_form()) is not None:
            return Solution.at(model, known)
        working, basis = model.conditioned()
        start = working.start_values() if settings.start is None else settings.start
        if basis is not None and settings.start is not None:
            start = np.linalg.solve(basis, start)
        passes = Passes(working)
        inner = None if restriction is None else restriction.through(basis)
        point, optimization = maximize(passes, start, settings, inner, basis)
        params = point if basis is None else basis @ point
        solution = Solution(model, params, restriction, optimization, working, point, basis, passes)
        try:
            self.check_solution(solution)
        except EconestError as error:
            error.history = optimization.history
            raise
        return solution.polished()

    def estimate(self, settings: Settings, restriction: ParameterFunction | None) -> Solution:
        """Run the whole estimator: one `maximize`, unless a subclass takes several steps."""
        return self.maximize(settings, restriction)

    def observations_needed(self, n_params: int) -> int:
        """Return the fewest observations that can determine so many parameters and their errors."""
        return n_params

    def read_covariance(self, cov_type: str | None, options: Any) -> Request:
        """Check a ``cov_type`` and its options; None means the model's default."""
        if cov_type is None and not options:
            return self.default_covariance()
        name = cov_type or self.default_covariance().name
        return Request.read(cast("ExtremumEstimator", self), name, options)

    def surface(self, params: Array, block: Block) -> Surface:
        """Return the conditional mean on a block, for predictions and partial effects."""
        raise self._lacks("conditional mean")

    def responses(self, params: Array, which: Hashable) -> dict[Hashable, Response]:
        """Return the surface of each outcome that ``which`` names; a lone one has the key None."""
        check_choice("which", "mean" if which is None else which, ("mean",))
        return {None: partial(self.surface, params)}

    def sample_for(self, which: Hashable) -> Sample:
        """Return the sample as a prediction sees it: with the variables that it reads alone."""
        return self.sample

    def predicts_probability(self, which: Hashable) -> bool:
        """Tell whether ``which`` names probabilities, whose intervals stay inside [0, 1]."""
        return False

    def interval_scale(self, which: Hashable) -> tuple[Hashable, InverseLink] | None:
        """Return another ``which`` in which intervals are symmetric, and the link from it."""
        return None
