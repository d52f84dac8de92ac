"""The base of every choice model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np

from econest.base.likelihood import LikelihoodModel
from econest.data.choice.formula import with_terms
from econest.data.choice.identification import contrast_geometry
from econest.data.choice.layout import Layout
from econest.data.choice.new_data import read_new
from econest.data.choice.sample import ChoiceSample, person_rows
from econest.data.design.scope import current_scope, sealed
from econest.data.sample import Sample
from econest.errors import DataError, SpecificationError
from econest.inference.covariance import Request
from econest.inference.meat import Clusters
from econest.inference.solution import Solution
from econest.models.choice import separation
from econest.models.choice.constants import constants_only
from econest.models.choice.kernels import conditional
from econest.models.choice.kernels.common import Derived, Likelihood, in_money
from econest.models.choice.results import ChoiceResults
from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.functions import ParameterFunction
from econest.numerics.types import Array
from econest.optimize.bounds import Bounds
from econest.optimize.driver import Settings, maximize
from econest.optimize.problem import Passes
from econest.rows.blocks import Block


class ChoiceModel(LikelihoodModel):
    """A model of which alternative is chosen. Its rows are persons, laid out as in `ChoiceSample`.

    A model takes its options and constructors from `LongChoiceModel`, and writes

    - `likelihood`, or else `contributions` and `scores` as any `LikelihoodModel` does;
    - `probabilities`, which brings predictions, shares, effects, elasticities and hit rates;
    - `log_sum`, which brings consumer surplus.

    `willingness` and `surplus` assume that the parameters begin with the coefficients of utility,
    the same for everyone; a model in which they do not overrides both. `for_prediction` adds a
    model's own arrays to new data, and `facts`, `notes` and `cautions` lines to the summary.
    """

    ratio_kind = ""  # the name of exp(coefficient), if it has one
    sample: ChoiceSample
    discrete = True
    results_class = ChoiceResults

    def parameterise(
        self,
        params: Mapping[str, float] | Sequence[str],
        sample: Sample | int,
        *,
        bounds: Bounds | None = None,
    ) -> None:
        """Give the model its parameters and its data, and clear what was cached for other data."""
        super().parameterise(params, sample, bounds=bounds)
        self._known: dict[str, Any] = {}

    def read_covariance(self, cov_type: str | None, options: Any) -> Request:
        """Check a covariance's options; clusters are by default the persons of a panel."""
        if cov_type == "driscoll-kraay" and self.sample.is_panel:
            raise SpecificationError(
                "A Driscoll-Kraay covariance sums the scores by period, but with panel= all of a "
                "person's choices make one observation. Use cov_type='sandwich', or leave out "
                "panel and cluster by period."
            )
        if cov_type == "cluster" and self.sample.is_panel and "groups" not in (options or {}):
            groups = name = self.layout.keys.panel
            if not self.rows.partitioned:
                groups = Clusters((np.arange(self.rows.size),), (name,)).checked(self.sample)
            options = {**(options or {}), "groups": groups}
        return super().read_covariance(cov_type, options)

    def likelihood(self, params: Array, block: Block, order: int) -> Likelihood:
        """Return a block's likelihood with its exact derivatives up to ``order``, at most 2."""
        raise self._lacks("likelihood")

    def probabilities(self, params: Array, block: Block, jacobian: bool = False) -> Derived:
        """Return persons × situations × places of probabilities, 0 where nothing is offered.

        They must not depend on the choices made, as the block may be of new data.
        """
        raise self._lacks("probabilities")

    def log_sum(self, params: Array, block: Block, jacobian: bool = False) -> Derived:
        """Return persons × situations of expected greatest utility, 0 in the padding."""
        raise self._lacks("expected maximum utility, which consumer surplus needs")

    def surplus(self, params: Array, block: Block, price: int, jacobian: bool = False) -> Derived:
        """Return `log_sum` in money; ``price`` is the position of its coefficient."""
        return in_money(self.log_sum(params, block, jacobian), params, price)

    def willingness(self, params: Array, price: int) -> tuple[list[str], Array, Array]:
        """Return the names, values and Jacobian of the willingness to pay for each attribute."""
        others = [k for k in range(len(self.layout.columns)) if k != price]
        values = params[others] / -params[price]
        jacobian = np.eye(len(params))[others] / -params[price]
        jacobian[:, price] = values / -params[price]
        return [self.layout.names[k] for k in others], values, jacobian

    def price_coefficient(self, params: Array, price: int) -> float:
        """Return the price's typical coefficient, whose sign shows whether money has a value."""
        return float(params[price])

    def for_prediction(self, data: Any) -> ChoiceSample:
        """Return new data as a sample whose blocks `probabilities` and `log_sum` can read."""
        return read_new(self.sample, data)

    def facts(self) -> dict[str, object]:
        """Return what the summary says of the data and the model."""
        facts: dict[str, object] = {"Persons": self.rows.count} if self.sample.is_panel else {}
        facts["Alternatives"] = len(self.alternatives)
        if any(column.design in ("case", "exog") for column in self.layout.columns):
            facts["Base"] = str(self.base)
        return facts

    def notes(self) -> list[str]:
        """Return sentences on the model for the summary."""
        return []

    def cautions(self, params: Array) -> list[str]:
        """Return sentences on an estimate for the summary, which the fit also gives as warnings."""
        return []

    @property
    def plain_columns(self) -> Sequence[int]:
        """The leading parameters that only ever multiply their own attribute, and have no bounds.

        If their attributes are nearly collinear, the fit works with orthonormal ones.
        """
        return ()

    @property
    def is_plain_logit(self) -> bool:
        """Whether `probabilities` is a logit in the attributes, so that effects can go faster."""
        return False

    @property
    def layout(self) -> Layout:
        """The alternatives, and the coefficients of utility."""
        return self.sample.layout

    @property
    def alternatives(self) -> list[Hashable]:
        """The alternatives, in sorted order or in that of their categories."""
        return list(self.layout.alternatives)

    @property
    def base(self) -> Hashable:
        """The alternative whose constant and case-specific coefficients are zero."""
        return self.layout.alternatives[self.layout.base]

    @property
    def nobs(self) -> int:
        """The number of cases, counting frequency weights."""
        return self.sample.totals[0]

    @property
    def total_weight(self) -> float:
        """The sum of the cases' weights."""
        return self.sample.totals[1]

    @property
    def n_baseline(self) -> int:
        """The number of constants."""
        return sum(column.constant for column in self.layout.columns)

    @property
    def slope_names(self) -> list[str]:
        """The other parameters that are coefficients of utility."""
        return [
            c.name for c in self.layout.columns if not c.constant and c.name in self.param_names
        ]

    def null_loglike(self) -> float:
        """Return the log-likelihood with a constant for each alternative, in the same sets."""
        return constants_only(self.single_choices())

    def contributions(self, params: Array, block: Block) -> Array:
        """Return each person's log-likelihood."""
        return self.likelihood(params, block, 0).loglikes

    def scores(self, params: Array, block: Block) -> Array:
        """Return each person's score."""
        if not self._has_likelihood:
            return super().scores(params, block)
        return np.asarray(self.likelihood(params, block, 1).scores)

    @property
    def _has_likelihood(self) -> bool:
        return type(self).likelihood is not ChoiceModel.likelihood

    @property
    def exact_scores(self) -> bool:
        """Whether `scores` is analytic."""
        return self._has_likelihood or type(self).scores is not ChoiceModel.scores

    def block_sums(self, params: Array, block: Block, need: Need) -> Evaluation:
        """Return a block's weighted sums, as far as needed."""
        if not self._has_likelihood:
            return super().block_sums(params, block, need)
        if need == "expected":
            here = self.likelihood(params, block, 1)
            return Evaluation(here.value, np.asarray(here.gradient), self.expected(params, block))
        here = self.likelihood(params, block, {"value": 0, "hessian": 2}.get(need, 1))
        if here.gradient is None or here.scores is None:
            return Evaluation(here.value)
        if need == "gradient":
            return Evaluation(here.value, here.gradient)
        if need == "opg":
            return Evaluation(here.value, here.gradient, block.cross(here.scores))
        curvature = self.curvature(params, block, need) if here.hessian is None else -here.hessian
        return Evaluation(here.value, here.gradient, curvature)

    def expected(self, params: Array, block: Block) -> Array:
        """Return Σ ∂P ∂P′ / P, the expected information if a person's cases are independent."""
        chances, slopes = self.probabilities(params, block, True)
        roots = np.asarray(slopes) / np.sqrt(np.where(chances > 0, chances, np.inf))[..., None]
        flat = roots.reshape(-1, len(params))
        return np.asarray(block.weighted(roots).reshape(flat.shape).T @ flat)

    def simulated(self, params: Array, rng: np.random.Generator) -> Self:
        """Return the model with new choices, drawn independently in each case."""
        below = self.rows.gather(lambda block: self.probabilities(params, block)[0]).cumsum(axis=2)
        drawn = (below > rng.random((*below.shape[:2], 1)) * below[..., -1:]).argmax(axis=2)
        return self.on_sample(replace(self.sample, rows=self.rows.assign(endog=drawn)))

    def on_sample(self, sample: Sample) -> Self:
        """Return the same model on other rows."""
        twin = super().on_sample(sample)
        twin._known = {}
        return twin

    def conditioned(self) -> tuple[Self, Array | None]:
        """Return the model with nearly collinear attributes made orthonormal, and the basis."""
        geometry, columns = self.sample.geometry.get("exog"), list(self.plain_columns)
        if geometry is None or geometry.basis is None or not columns:
            return self, None
        if "conditioned" not in self._known:
            size = len(self.layout.columns)
            part = geometry if len(columns) == size else contrast_geometry(self.sample, columns)
            if part.basis is None or part.dependent:
                return self, None
            basis = np.eye(len(self.param_names))
            basis[np.ix_(columns, columns)] = part.basis
            rows = self.rows.derive("exog", lambda block: block["exog"] @ basis[:size, :size])
            twin = self.on_sample(replace(self.sample, rows=rows, geometry={}))
            self._known["conditioned"] = twin, basis
        found: tuple[Self, Array] = self._known["conditioned"]
        return found

    def single_choices(self) -> ChoiceSample:
        """Return the data as the independent choices that a conditional logit would explain."""
        return self.sample.unpadded

    def logit_start(self) -> Array:
        """Return the coefficients of a conditional logit on these data, for start values."""
        return np.array(self._logit()[0])

    def _logit(self) -> tuple[Array, bool]:
        """Fit the conditional logit, and tell whether it shows the data not to be separated."""
        if "logit" not in self._known:
            choices = self.single_choices()
            if "draws" in choices.rows and not choices.rows.partitioned:
                # Blocks that were cut for the draws are too small for so light a pass.
                choices = replace(choices, rows=person_rows(choices.rows.arrays, choices.layout))
            logit = PlainLogit(self.layout.names, choices)
            working, basis = logit.conditioned()
            start = np.zeros(len(logit.param_names))
            point = maximize(Passes(working), start, Settings(maxiter=40, tol=1e-4))[0]
            params = point if basis is None else basis @ point
            self._known["logit"] = params, working.overlaps(point)
        found: tuple[Array, bool] = self._known["logit"]
        return found

    def require_overlap(self, restriction: ParameterFunction | None) -> None:
        """Raise `SeparationError` before an unrestricted search that could only run off."""
        if restriction is None and not self.concave and not self._logit()[1]:
            unit = np.eye(len(self.layout.columns))
            if separation.separates(self.conditioned()[0].single_choices(), unit) is not None:
                raise separation.separation_error(self.single_choices())

    def maximize(self, settings: Settings, restriction: ParameterFunction | None) -> Solution:
        """Maximise the likelihood, unless the data are separated."""
        self.require_overlap(restriction)
        return super().maximize(settings, restriction)

    def extended(self, params: Array, added: object) -> tuple[Self, Array, list[str]]:
        """Return the model with more terms, given in the parts of its formula, at zero."""
        call = self.specification
        if not isinstance(added, str) or call is None or call.constructor != "from_formula":
            raise SpecificationError(
                "add takes terms for a model that came from a formula, such as 'wait | income'. "
                "Otherwise fit the larger model, and use lr_test."
            )
        formula = with_terms(call.arguments["formula"], added, parts=3 if self.layout.long else 1)
        arguments = {**call.arguments, "formula": formula, "collinear": "drop"}
        scope = current_scope()
        with sealed({**scope.names, **self.sample.borrowed.value}, trusted=scope.trusted):
            larger = type(self).from_formula(**arguments)  # type: ignore[attr-defined]
        if larger.nobs != self.nobs:
            raise DataError(
                f"The added terms are missing in {self.nobs - larger.nobs:,} of the cases that "
                "were fitted. Fit the model again on the cases where they are present."
            )
        new = [name for name in larger.param_names if name not in self.param_names]
        if not new or len(larger.param_names) != len(params) + len(new):
            raise SpecificationError(
                "The added terms are in the model already, or collinear with it. Add others."
            )
        known = dict(zip(self.param_names, params, strict=True))
        return larger, np.array([known.get(name, 0.0) for name in larger.param_names]), new

    def check_solution(self, solution: Solution) -> None:
        """Raise `SeparationError` if some attributes predict the choices perfectly."""
        if solution.restriction is not None and not self._logit()[1]:
            self._check_separation(solution)

    def _check_separation(self, solution: Solution) -> None:
        """Settle by a linear program whether the likelihood rises for ever where it may go."""
        working = cast(ChoiceModel, solution.working)
        size = len(self.layout.columns)
        directions = np.eye(size)
        if solution.chart is not None and self.param_names[:size] == self.layout.names:
            if not solution.chart.restriction.linear and solution.optimization.converged:
                return
            directions = solution.chart.tangent(solution.point)[:size]
        if separation.separates(working.single_choices(), directions) is not None:
            raise separation.separation_error(self.single_choices())


class PlainLogit(ChoiceModel):
    """The conditional logit's likelihood, from which the other models start."""

    ratio_kind = "odds ratio"
    offers = ChoiceModel.offers | {"expected", "simulate"}
    concave = True

    @property
    def plain_columns(self) -> Sequence[int]:
        """All the coefficients."""
        return range(len(self.layout.columns))

    def likelihood(self, params: Array, block: Block, order: int) -> Likelihood:
        """Return a block's likelihood with its exact derivatives up to ``order``."""
        arrays = block["exog"], block["available"], block["endog"]
        return conditional.loglike(params, *arrays, weights=block.get("weight"), order=order)

    def block_sums(self, params: Array, block: Block, need: Need) -> Evaluation:
        """Return a block's weighted sums; the Hessian does not depend on the choices."""
        return super().block_sums(params, block, "hessian" if need == "expected" else need)

    def probabilities(self, params: Array, block: Block, jacobian: bool = False) -> Derived:
        """Return every alternative's probability."""
        arrays = block["exog"], block["available"]
        return conditional.probabilities(params, *arrays, jacobian=jacobian)

    def log_sum(self, params: Array, block: Block, jacobian: bool = False) -> Derived:
        """Return each situation's log Σ exp(xβ)."""
        return conditional.log_sum(params, block["exog"], block["available"], jacobian=jacobian)

    def overlaps(self, params: Array) -> bool:
        """Tell whether the probabilities at a point near the optimum rule out separation."""
        return separation.overlap_is_proven(self.sample, lambda b: self.probabilities(params, b)[0])

    def check_solution(self, solution: Solution) -> None:
        """Raise `SeparationError` if some attributes predict the choices perfectly."""
        working = cast(PlainLogit, solution.working)
        rows, optimization = working.rows, solution.optimization
        # A separated fit meets the stopping rule once some weighted probabilities are tiny.
        tiny = (1e-8 + 100 * optimization.criterion) * rows.total_weight / rows.count

        def extreme(block: Block) -> bool:
            chances = block.weighted(working.probabilities(solution.point, block)[0])
            return bool(((chances < tiny) & block["available"]).any())

        if optimization.converged and not any(list(rows.map(extreme))):
            return
        if not working.overlaps(solution.point):
            self._check_separation(solution)
