"""The multinomial logit, on a row per case."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from econest.base.predicting import new_rows
from econest.data.arrays import read_arrays
from econest.data.choice.sample import ChoiceSample
from econest.data.choice.wide import wide_choices, wide_new
from econest.data.design.formula import parse_terms, split_formula
from econest.data.reading import read_frame
from econest.data.sample import Sample
from econest.inference.effects.columns import Margins, column_plan
from econest.inference.effects.descriptives import Descriptives
from econest.inference.effects.plan import Plan, choose_effects
from econest.inference.effects.surface import FunctionSurface, Surface
from econest.models.choice.effects import TabledEstimates
from econest.models.choice.kernels.common import Derived, Likelihood, summed
from econest.models.choice.model import PlainLogit
from econest.models.choice.options import ChoiceDataModel
from econest.models.choice.results import ChoiceResults
from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.types import Array
from econest.rows.blocks import Block, Rows
from econest.rows.partitions import refuse_dask

T = TypeVar("T", bound=TabledEstimates)


class OutcomeMargins(TabledEstimates, Margins):
    """The result of ``get_margeff``, whose arrays have a column for each outcome."""

    @property
    def margeff(self) -> Array:
        """The effects."""
        return np.array(self.table)

    @property
    def margeff_se(self) -> Array:
        """Their standard errors."""
        return np.array(self.table_se)


class MNLogitResults(ChoiceResults):
    """The results of a multinomial logit."""

    model: MNLogit

    @property
    def coefs(self) -> pd.DataFrame:
        """The coefficients laid out as statsmodels' ``params``, a column for each outcome."""
        return self._by_outcome(self._values)

    @property
    def coefs_se(self) -> pd.DataFrame:
        """Their standard errors."""
        return self._by_outcome(self._errors)

    def _by_outcome(self, values: Array) -> pd.DataFrame:
        names = self.model.sample.predictors.recipes["exog"].names
        others = [label for label in self.model.alternatives if label != self.model.base]
        return pd.DataFrame(values.reshape(len(names), -1), list(names), others, copy=True)

    def _by_row(self, sample: ChoiceSample, values: Array, fitted: bool) -> pd.DataFrame:
        full = np.full((len(sample.keep), values.shape[2]), np.nan)
        full[sample.keep] = values[:, 0]
        found = pd.DataFrame(full, sample.frame.index, self.model.alternatives)
        return found[sample.keep] if fitted else found

    def _long(self, sample: ChoiceSample, values: Array, fitted: bool) -> pd.Series:
        wide = self._by_row(sample, values, fitted)
        index = pd.MultiIndex.from_product([wide.index.to_flat_index(), wide.columns])
        return pd.Series(wide.to_numpy().ravel(), index)

    def predict(self, data: Any = None, *, exog: Any = None) -> pd.DataFrame:
        """Return the probabilities, with a row for each of the data and a column for each outcome.

        Parameters
        ----------
        data : DataFrame, dict or array, optional
            New rows, whose columns are matched by name; one with a missing value gets NaN. By
            default, the rows that were fitted.
        exog
            statsmodels' name for ``data``.
        """
        return super().predict(new_rows(data, exog))

    def _flat_rows(self) -> Rows:
        sample = self._sample(None)
        return sample.weighted_table().assign(exog=sample.rows["exog"])

    def _planned(self, plan: Plan, rows: Rows, kind: type[T], what: str, notes: Sequence[str]) -> T:
        """Evaluate a plan of effects on the probability of each outcome in turn."""

        def surface(outcome: int, block: Block) -> Surface:
            return FunctionSurface(partial(self.model.probability_of, outcome, self._values), block)

        labels = self.model.alternatives
        found = [plan.evaluate(partial(surface, j), rows) for j in range(len(labels))]
        values, jacobian = (np.stack(side, axis=1) for side in zip(*found, strict=True))
        cells = pd.DataFrame(
            [[f"{e}:{j}" for j in labels] for e in plan.labels], plan.labels, labels
        )
        return kind(
            values.ravel(),
            cells.to_numpy().ravel().tolist(),
            self._covariance.project(jacobian.reshape(values.size, -1)),
            self._origin,
            heading=f"{self.title}: {what}",
            notes=notes,
        ).laid_out(cells)

    def pea(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        at: str | Mapping[str, object] = "mean",
        discrete: Any = None,
        elasticity: bool = False,
    ) -> TabledEstimates:
        """Return partial effects at one point, by default the means of the variables.

        Parameters
        ----------
        at : {"mean", "median", "min", "max"} or dict
            A dict sets some variables and leaves the rest at their means.
        elasticity : bool, default False
            Give ∂log P / ∂log x.
        variables, discrete
            As in `ape`.
        """
        rows = self._flat_rows()
        descriptives = Descriptives(self.model.sample.predictors, rows)
        effects, notes = choose_effects(descriptives, variables, discrete, elasticity)
        plan = Plan.read(descriptives, effects, at, "mean", [""])
        what = f"{'elasticities' if elasticity else 'partial effects'} at the {plan.centre}"
        return self._planned(plan, rows, TabledEstimates, what, [*plan.notes, *notes])

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        dummy: bool = False,
        count: bool = False,
        *,
        atexog: Any = None,
    ) -> OutcomeMargins:
        """Return marginal effects as statsmodels defines them: one column of the design at a time.

        The options are those of a binary model's ``get_margeff``.
        """
        predictors = self.model.sample.predictors
        plan, rows = column_plan(predictors, self._flat_rows(), at, method, dummy, count, atexog)
        return self._planned(
            plan, rows, OutcomeMargins, f"marginal effects ({method}, at {at})", []
        )


class MNLogit(ChoiceDataModel, PlainLogit):
    """The multinomial logit: P_j = exp(x′β_j) / Σ_k exp(x′β_k), with β zero for the base.

    It equals a `ConditionalLogit` with case-specific variables alone, but takes a row per case.

    Parameters
    ----------
    endog : array or Series
        The outcome: labels, or whole numbers.
    exog : array or DataFrame
        The regressors. No constant is added: see `add_constant`.
    **options
        As in `from_formula`.
    """

    ratio_kind = "relative-risk ratio"
    results_class = MNLogitResults

    def read_arguments(self) -> ChoiceSample:
        """Read the outcome and the regressors."""
        return self._as_choices(read_arrays(self._endog, {"exog": self._exog}, **self.row_options))

    def read_formula(self, formula: str, data: Any) -> ChoiceSample:
        """Make the model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"party ~ age + educ"``, with an implied intercept.
        data : DataFrame or dict
            A row for each case.
        """
        outcome, terms = split_formula(formula, "party ~ age + educ")
        refuse_dask(data, "data")
        designs = {"exog": parse_terms(terms)}
        return self._as_choices(read_frame(data, designs, outcome=outcome, **self.row_options))

    def _as_choices(self, table: Sample) -> ChoiceSample:
        weights = {"weights": self._weights, "freq_weights": self._freq_weights}
        return wide_choices(table, self._base, self._collinear, **weights)

    def for_prediction(self, data: Any) -> ChoiceSample:
        """Return new rows as a sample."""
        return wide_new(self.sample, data)

    def conditioned(self) -> tuple[Self, Array | None]:
        """Return the model with nearly collinear regressors made orthonormal, and the basis."""
        geometry = self.sample.geometry.get("exog")
        if geometry is None or (basis := geometry.basis) is None:
            return self, None
        rows = self.rows.derive("exog", lambda block: block["exog"] @ basis)
        twin = self.on_sample(replace(self.sample, rows=rows, geometry={}, checksums={}))
        return twin, np.kron(basis, np.eye(len(self.layout.alternatives) - 1))

    @property
    def _others(self) -> Array:
        return np.delete(np.arange(len(self.layout.alternatives)), self.layout.base)

    def _logit_of(self, params: Array, exog: Array) -> tuple[Array, Array, Array]:
        """Return log-probabilities and probabilities, outcomes by rows, and the log-sums."""
        coefficients = np.insert(params.reshape(exog.shape[1], -1), self.layout.base, 0.0, axis=1)
        logs = coefficients.T @ exog.T
        top = logs.max(axis=0)
        logs -= top
        shares = np.exp(logs)
        total = shares.sum(axis=0)
        shares /= total
        return logs - np.log(total), shares, top + np.log(total)

    def _pass(self, params: Array, block: Block) -> tuple[Array, Array, Array]:
        """Return the log-likelihoods, then the probabilities and residuals of all but the base."""
        logs, shares, _ = self._logit_of(params, block["exog"])
        chosen, shares = block["endog"][:, 0], shares[self._others]
        return (
            logs[chosen, np.arange(block.size)],
            shares,
            (self._others[:, None] == chosen) - shares,
        )

    def likelihood(self, params: Array, block: Block, order: int) -> Likelihood:
        """Return a block's likelihood and, if ``order`` asks, its scores."""
        loglikes, _, residuals = self._pass(params, block)
        scores = _products(block["exog"].T, residuals).T if order else None
        return summed(loglikes, scores, None, block.get("weight"))

    def block_sums(self, params: Array, block: Block, need: Need) -> Evaluation:
        """Return a block's weighted sums, as far as needed, without forming its scores."""
        if need in ("value", "opg"):
            return super().block_sums(params, block, need)
        loglikes, shares, residuals = self._pass(params, block)
        exog, value = block["exog"].T, float(block.total(loglikes))
        gradient = (exog @ block.weighted(residuals.T)).ravel()
        if need == "gradient":
            return Evaluation(value, gradient)
        exog = exog * np.sqrt(block.weight) if "weight" in block else exog
        products, (columns, others) = _products(exog, shares), (len(exog), len(shares))
        curvature = -(products @ products.T).reshape(columns, others, columns, others)
        own = (products @ exog.T).reshape(columns, others, columns)
        for j in range(others):
            curvature[:, j, :, j] += (own[:, j] + own[:, j].T) / 2
        return Evaluation(value, gradient, curvature.reshape(len(params), -1))

    @property
    def is_plain_logit(self) -> bool:
        """Whether no subclass has changed the probabilities."""
        return type(self).probabilities is MNLogit.probabilities

    def probabilities(self, params: Array, block: Block, jacobian: bool = False) -> Derived:
        """Return every outcome's probability."""
        exog = block["exog"]
        shares = self._logit_of(params, exog)[1].T
        if not jacobian:
            return shares[:, None], None
        own = np.eye(shares.shape[1])[:, self._others]
        slopes = shares[..., None] * (own - shares[:, None, self._others])
        slopes = exog[:, None, :, None] * slopes[:, :, None]
        return shares[:, None], slopes.reshape(block.size, 1, shares.shape[1], -1)

    def probability_of(self, outcome: int, params: Array, block: Block) -> tuple[Array, Array]:
        """Return one outcome's probability and its Jacobian, without the work of the others."""
        exog = block["exog"]
        shares = self._logit_of(params, exog)[1]
        slopes = shares[outcome] * ((self._others == outcome)[:, None] - shares[self._others])
        return shares[outcome], _products(exog.T, slopes).T

    def log_sum(self, params: Array, block: Block, jacobian: bool = False) -> Derived:
        """Return each case's log Σ exp(x′β_j)."""
        _, shares, log_sums = self._logit_of(params, block["exog"])
        slopes = _products(block["exog"].T, shares[self._others]).T[:, None] if jacobian else None
        return log_sums[:, None], slopes


def _products(exog: Array, values: Array) -> Array:
    """Return each regressor times each outcome's value, in the order of the parameters, by rows."""
    return np.asarray((exog[:, None] * values).reshape(-1, exog.shape[1]))
