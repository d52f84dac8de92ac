"""The likelihood of an index model with a normal random intercept."""

from __future__ import annotations

import copy
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Self, cast

import numpy as np
from scipy import linalg

from econest.base.estimator import ExtremumEstimator
from econest.base.index_likelihood import IndexLikelihood
from econest.base.index_surface import IndexSurface
from econest.base.indices import Index, IndexMap
from econest.base.linear_model import Eta, LinearIndexModel
from econest.data.design.predictors import Tangent
from econest.data.sample import Sample
from econest.errors import SpecificationError
from econest.inference.covariance import Request
from econest.inference.effects.kinds import Response
from econest.inference.effects.surface import JacobianSums, Surface
from econest.inference.solution import Draw, Solution
from econest.models.custom.evaluation import in_indices
from econest.models.custom.indexed import IndexedModel
from econest.models.panel.quadrature import Quadrature, averaged
from econest.models.panel.random_results import SD, RandomEffectsResults
from econest.models.panel.units import UnitBlock, UnitLikelihood, UnitSample, UnitTerms
from econest.numerics import derivatives
from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.functions import ParameterFunction
from econest.numerics.groups import sums_by
from econest.numerics.jets import Jet
from econest.numerics.linalg import symmetric
from econest.numerics.types import Array
from econest.optimize.driver import Settings, maximize
from econest.optimize.problem import Passes
from econest.rows.blocks import Block

LADDER = (18, 27, 40, 60, 90, 135, 200, 300)
"""The numbers of points that are tried in turn."""
_USUAL = 40
"""The points in use until a fit has chosen."""
_FEW = 8
"""With fewer points, the posterior variance of the scores is too rough for a Hessian."""


class RandomIntercept(UnitLikelihood):
    """The likelihood, search and predictions behind `RandomEffects`, which makes the model."""

    results_class = RandomEffectsResults

    def wrap(self, model: LinearIndexModel, pooled: IndexLikelihood, points: int | None) -> None:
        """Take the user's model, and the likelihood that stands for it."""
        self.points, self.n_points, self.quadrature_gap = points, points or _USUAL, 0.0
        self.wrapped_title, self.discrete = model.title, pooled.discrete
        self.robust_by_default = not model.default_covariance().classical
        if "simulate" in pooled.offers:
            self.offers = self.offers | {"simulate"}
        if hasattr(model, "_exposure"):
            self._exposure = None  # so that predictions take exposure=
        self._hold(pooled.on_sample(UnitSample.of(model.sample, "RandomEffects")))

    def _hold(self, pooled: IndexLikelihood) -> None:
        """Take a model's rows and parameters, and add the standard deviation as a last index."""
        self.pooled, inner, size = pooled, pooled.layout, len(pooled.param_names)
        indices, spans = (*inner.indices, Index(SD, None)), (*inner.spans, slice(size, size + 1))
        self.layout = IndexMap(indices, spans, (*inner.names, SD))
        self.parameterise(self.layout.names, pooled.sample)
        self._start = np.append(pooled._start, 1.0)
        self.lower, self.upper = np.append(pooled.lower, 0.0), np.append(pooled.upper, np.inf)

    def lay_out(self, sample: Sample) -> None:
        """Name the parameters for a sample that has been checked."""
        pooled = self.pooled.on_sample(sample)
        pooled.lay_out(sample)
        self._hold(pooled)

    def on_sample(self, sample: Sample) -> Self:
        """Return the same model on other rows."""
        twin = super().on_sample(sample)
        twin.pooled = self.pooled.on_sample(sample)
        return twin

    def conditioned(self) -> tuple[Self, Array | None]:
        """Return the model in the wrapped model's well-conditioned coordinates."""
        pooled, basis = self.pooled.conditioned()
        if basis is None:
            return self, None
        twin = self.on_sample(pooled.sample)
        twin._hold(pooled)
        return twin, linalg.block_diag(basis, 1.0)

    @property
    def title(self) -> str:
        """The model's name in tables."""
        return f"Random-effects {self.wrapped_title}"

    # The likelihood

    @property
    def block_rows(self) -> int:
        """So many rows that their densities at all the nodes stay in the processor's cache."""
        return 98_304 // (self.n_points + 3)

    def _quadrature(self, params: Array, block: UnitBlock, order: int) -> Quadrature:
        eta = self.eta(params, block, order)
        return Quadrature(self.pooled.log_density, eta, block, self.n_points)

    def unit_terms(self, params: Array, block: UnitBlock, order: int) -> UnitTerms:
        """Return the likelihood of a block's units, with derivatives up to an order."""
        return self._quadrature(params, block, order).terms(self.layout, order)

    def evaluate(self, params: Array, need: Need) -> Evaluation:
        """Return the log-likelihood and, as far as needed, its gradient and one curvature."""
        if need != "hessian" or self.n_points >= _FEW:
            return super().evaluate(params, need)
        # The likelihood is even in the standard deviation, so a step may cross its bound.
        bounds = np.append(self.lower[:-1], -np.inf), self.upper
        here = self.evaluate(params, "gradient")
        sizes = derivatives.steps(lambda p: self.evaluate(p, "value").value, params, bounds)
        slopes = derivatives.jacobian(
            lambda p: self.evaluate(p, "gradient").gradient, params, bounds, sizes
        )
        return replace(here, curvature=-symmetric(slopes))

    def intercepts(self, params: Array) -> Array:
        """Return the mean, standard deviation and mode of each unit's intercept, given its rows."""
        model = self.with_points(max(self.n_points, _USUAL))

        def part(block: UnitBlock) -> Array:
            quadrature = model._quadrature(params, block, 0)
            _, nodes, shares = quadrature.posterior()
            mean = (shares * nodes).sum(axis=1)
            variance = (shares * (nodes - mean[:, None]) ** 2).sum(axis=1)
            return np.column_stack([mean, np.sqrt(variance), quadrature.mode])

        return np.asarray(params[-1] * self.units.gather(part, model.block_rows))

    # The search

    def with_points(self, points: int) -> Self:
        """Return the model with so many nodes in use."""
        _ = self.units
        twin = copy.copy(self)
        twin.n_points = points
        return twin

    def _with_enough_points(self, params: Array, least: int) -> Self:
        """Return the model with the fewest nodes beyond which the likelihood here is settled."""
        ladder = [points for points in LADDER if points >= least]
        model = self.with_points(ladder[0])
        coarse = model.by_unit(params, 0)
        for points in ladder[1:]:
            finer = self.with_points(points)
            fine = finer.by_unit(params, 0)
            # The estimate moves in proportion to this gap, and its standard error to 1 / √units.
            finer.quadrature_gap = float(np.abs(fine - coarse).sum() / np.sqrt(len(fine)))
            if not finer.quadrature_gap > 1e-7:
                model.quadrature_gap = finer.quadrature_gap
                break
            model, coarse = finer, fine
        return model

    def _variance_guess(self, pooled: Array) -> tuple[float, float]:
        """Return a step of scoring for the variance from zero, and the noise in a unit's effect."""
        codes, model = self.units.codes, self.pooled

        def slopes(block: Block) -> Array:
            first, *rest = model.eta(pooled, block)
            jet = Jet.of(model.log_density([Jet.variable(first, 0, 2), *rest], block))
            parts = jet.first.get(0, 0.0), (jet.second or {}).get((0, 0), 0.0)
            return np.column_stack([np.broadcast_to(part, block.size) for part in parts])

        slope, bend = sums_by(codes, self.rows.gather(slopes)).T
        with np.errstate(all="ignore"):
            return float((slope**2 + bend).sum() / (bend @ bend)), float(1 / np.abs(bend).mean())

    def start_values(self) -> Array:
        """Return the pooled estimate and a rough standard deviation, moved by a cheap search."""
        pooled = maximize(Passes(self.pooled), self.pooled.start_values(), Settings(tol=1e-3))[0]
        variance, noise = self._variance_guess(pooled)
        start = np.append(pooled, np.sqrt(max(variance, noise / 4)))
        pilot = self.with_points(_FEW)
        pilot.concave = True  # which spares it the checks of its maximum
        passes = Passes(pilot)
        if not passes(start, "hessian").finite:
            return start
        point = maximize(passes, start, Settings(maxiter=20, tol=0.3))[0]
        return point if point[-1] > 0.01 * start[-1] else start

    def maximize(self, settings: Settings, restriction: ParameterFunction | None) -> Solution:
        """Maximise the likelihood, whose slope at a standard deviation of zero is always zero."""
        solution = super().maximize(settings, restriction)
        size = np.sqrt(self._variance_guess(solution.params[:-1])[1])
        if solution.pinned[-1] or not solution.params[-1] < 1e-4 * size:
            return solution
        if not solution.optimization.converged and settings.maxiter is None:
            start = np.append(solution.params[:-1], size / 10)
            solution = super().maximize(replace(settings, start=start), restriction)
            if solution.params[-1] >= 1e-4 * size:
                return solution
        active = tuple(dict.fromkeys([*solution.optimization.active_bounds, SD]))
        return replace(
            solution,
            params=np.append(solution.params[:-1], 0.0),
            point=np.append(solution.point[:-1], 0.0),
            optimization=replace(solution.optimization, active_bounds=active),
        )

    def estimate(self, settings: Settings, restriction: ParameterFunction | None) -> Solution:
        """Maximise the likelihood, with more nodes until they change nothing."""
        if restriction is None:
            # If the pooled model is separated then so is this one, and it names the columns.
            self.pooled.maximize(Settings(tol=1e-4), None)
        if self.points is not None:
            return self.maximize(settings, restriction)
        start = self._default_start() if settings.start is None else settings.start
        model = self._with_enough_points(start, 0)
        while True:
            solution = model.maximize(replace(settings, start=start), restriction)
            moved = solution.params - start
            moved = moved if solution.basis is None else np.linalg.solve(solution.basis, moved)
            if 0 <= moved @ solution.evaluate("hessian").curvature @ moved < 0.25:
                return solution  # the nodes were checked within half a standard error of it
            finer = model._with_enough_points(solution.params, model.n_points)
            if finer.n_points == model.n_points or settings.maxiter is not None:
                return solution
            model, start = finer, solution.params

    def check_solution(self, solution: Solution) -> None:
        """Do nothing: `estimate` has looked for separation."""

    def resampled(self, draw: Draw, params: Array) -> Self:
        """Return the model on a resample, with the nodes that the fit chose."""
        twin = super().resampled(draw, params)
        twin.points = self.n_points
        return twin

    def fitted_state(self) -> dict[str, Array]:
        """Return the number of nodes, and the gap that more would leave."""
        return {"points": np.array([self.n_points, self.quadrature_gap])}

    def with_state(self, state: Mapping[str, Array]) -> Self:
        """Return the model with the nodes that a fit chose."""
        twin = self.with_points(int(state["points"][0]))
        twin.quadrature_gap = float(state["points"][1])
        return twin

    def null_loglike(self) -> float:
        """Return the maximised log-likelihood with a constant and the random intercept alone."""
        solution = self.null_model().estimate(Settings(maxiter=50), None)
        return solution.value if solution.optimization.converged else np.nan

    def default_covariance(self) -> Request:
        """Return the sandwich over units, where the wrapped model's default is robust."""
        return Request("sandwich" if self.robust_by_default else "nonrobust")

    def simulated(self, params: Array, rng: np.random.Generator) -> Self:
        """Return the model with new intercepts and outcomes, drawn at these parameters."""
        rows = self.rows
        intercepts = rng.normal(0, params[-1], len(self.units.sizes))[self.units.codes]
        offset = intercepts[:, None] + rows.arrays.get("offset", 0.0)
        moved = self.pooled.on_sample(replace(self.sample, rows=rows.assign(offset=offset)))
        endog = moved.simulated(params[:-1], rng).rows["endog"]
        return self.on_sample(replace(self.sample, rows=rows.assign(endog=endog)))

    def check_nests(self, smaller: ExtremumEstimator) -> bool:
        """Confirm that the wrapped model nests the other, or the one that the other wraps."""
        if not isinstance(smaller, RandomIntercept):
            return self.pooled.check_nests(smaller)
        if smaller.sample.index.equals(self.sample.index):
            pairs = np.unique(np.column_stack([self.units.codes, smaller.units.codes]), axis=0)
            if not len(pairs) == len(self.units.sizes) == len(smaller.units.sizes):
                raise SpecificationError("The fits have different units. Give both one panel=.")
        return self.pooled.check_nests(smaller.pooled)

    # Predictions

    def index(self, params: Array, block: Block) -> Array:
        """Return the first index without the random intercept."""
        return self.pooled.index(params[:-1], block)

    def eta(self, params: Array, block: Block, order: int = 0, *, moving: bool = False) -> Eta:
        """Return the wrapped model's indices, and last the standard deviation."""
        own = self.pooled.eta(params[:-1], block, order, moving=moving)
        return [*own, Jet.variable(np.asarray(params[-1]), len(own), order)]

    def explanatory(self) -> Collection[str]:
        """Return the designs that the overall test and the null model cut to a constant."""
        return self.pooled.explanatory()

    def outcomes(self, which: Hashable) -> Mapping[Hashable, Hashable]:
        """Return what ``which`` asks the wrapped model for."""
        return {None: which} if which == "linear" else self.pooled.outcomes(which)

    def sample_for(self, which: Hashable) -> Sample:
        """Return the sample as a prediction sees it."""
        return self.pooled.sample_for(which)

    def predicts_probability(self, which: Hashable) -> bool:
        """Tell whether ``which`` names probabilities."""
        return which != "linear" and self.pooled.predicts_probability(which)

    def interval_scale(self, which: Hashable) -> None:
        """Return None: the first index does not carry all the uncertainty of a prediction."""

    def prediction(self, which: Hashable, eta: Eta, block: Block) -> Array:
        """Return the wrapped model's prediction, averaged over the random intercept."""
        return averaged(partial(self.pooled.prediction, which), eta, block)

    def responses(self, params: Array, which: Hashable) -> dict[Hashable, Response]:
        """Return the surface of each outcome that ``which`` names."""
        if which != "linear":
            self.pooled.responses(params[:-1], which)  # for its refusals and warnings
        return LinearIndexModel.responses(self, params, which)

    def _surface(self, which: Hashable, params: Array, block: Block) -> Surface:
        if isinstance(self.pooled, IndexedModel) and which != "linear":
            return _WrittenAverage(self, which, params, block)
        return super()._surface(which, params, block)


class _WrittenAverage(IndexSurface):
    """The average of a written mean, which a variable may also enter outside the indices."""

    def __init__(
        self, model: RandomIntercept, which: Hashable, params: Array, block: Block
    ) -> None:
        self.expression = cast(IndexedModel, model.pooled).target_of(which)
        self.eta = model.eta(params, block, 2)
        super().__init__(model.layout, params, block, model.prediction(which, self.eta, block))

    def slope(self, tangent: Tangent) -> tuple[Array, JacobianSums]:
        slope, sums = super().slope(tangent)
        if all(variable.key != tangent.key for variable in self.expression.variables):
            return slope, sums
        derivative = partial(in_indices, self.expression.derivative(tangent.key))
        values = averaged(derivative, self.eta, self.block)
        direct = IndexSurface(self.layout, self.params, self.block, values)
        return slope + direct.mean, lambda weights: sums(weights) + direct.pull(weights)
