"""What follows the fit of any choice model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from econest.base.likelihood import LikelihoodResults
from econest.base.results import Results
from econest.data.choice.new_data import weighted_as_fitted
from econest.data.choice.sample import ChoiceSample
from econest.errors import (
    DataError,
    InferenceWarning,
    SpecificationError,
    check_choice,
    listing,
    suggest,
    warn,
)
from econest.inference.effects.plan import Plan, Survey, choose_effects
from econest.inference.estimates import Estimates
from econest.inference.prediction import Prediction
from econest.models.choice.effects import Averages, TabledEstimates, moves_of
from econest.models.choice.hits import ChoiceHitRates
from econest.numerics.blocks import Block
from econest.numerics.types import Array
from econest.options import lists_options


class ChoiceMeasures(Results):
    """Predictions, effects and values of a `ChoiceModel`, whichever way it was estimated."""

    @property
    def _choice(self) -> Any:
        """The `ChoiceModel` whose parameters these are."""
        return self.model

    def _sample(self, data: Any) -> ChoiceSample:
        """Return new data as a sample, or without any the fitted sample."""
        model = self._choice
        sample: ChoiceSample = model.sample if data is None else model.for_prediction(data)
        return sample

    def _weighted(self, data: Any, weights: Any = None) -> ChoiceSample:
        """Return that sample for averaging: with these weights, or else with the fit's."""
        sample = self._sample(data)
        if weights is not None:
            return sample.reweighted([weights])
        return sample if data is None else weighted_as_fitted(sample)

    def _by_row(self, sample: ChoiceSample, values: Array, fitted: bool) -> Any:
        found = pd.Series(*sample.by_row(values, 0.0))
        return found[sample.shown] if fitted else found

    def predict(self, data: Any = None) -> Any:
        """Return the probability of each row's alternative.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New long data, with the case and alternative ids and the model's variables. The sets
            may differ from those fitted. By default, the cases that were fitted.

        Returns
        -------
        Series
            In the order and with the index of the data: 0 for an unavailable alternative, and NaN
            throughout a case in which a variable is missing.
        """
        sample = self._sample(data)
        values = sample.rows.gather(lambda b: self._choice.probabilities(self._values, b)[0])
        return self._by_row(sample, values, data is None)

    @property
    def fittedvalues(self) -> Any:
        """The probabilities in the cases that were fitted."""
        return self.predict()

    def get_prediction(self, data: Any = None) -> Prediction:
        """Return `predict` with delta-method errors, and intervals formed on the logit scale."""
        sample = self._sample(data)
        covariance = self._covariance

        def part(block: Block) -> Array:
            chances, slopes = self._choice.probabilities(self._values, block, True)
            variances = covariance.variances(slopes.reshape(chances.size, -1))
            errors = np.sqrt(np.maximum(variances, 0)).reshape(chances.shape)
            inside = (chances > 0) & (chances < 1)
            return np.stack([chances, np.where(inside, errors / chances / (1 - chances), 0.0)], -1)

        found = sample.rows.gather(part)
        chances, errors = (self._long(sample, found[..., k], data is None) for k in (0, 1))
        odds = logit(np.minimum(chances.to_numpy(), 1))
        return Prediction(odds, errors.to_numpy(), _logistic, chances.index, self._origin.df)

    def _long(self, sample: ChoiceSample, values: Array, fitted: bool) -> pd.Series:
        return self._by_row(sample, values, fitted)

    def _shares(self, data: Any, weights: Any, jacobian: bool) -> tuple[list[Any], Array]:
        sample = self._weighted(data, weights)

        def part(block: Block) -> Array:
            chances, slopes = self._choice.probabilities(self._values, block, jacobian)
            both = np.concatenate([chances[..., None], *([slopes] if jacobian else [])], axis=3)
            return sample.by_alternative(block, block.weighted(both))

        return list(sample.layout.alternatives), sample.rows.sum(part) / sample.totals[1]

    def shares(self, data: Any = None, *, weights: Any = None) -> pd.Series:
        """Return each alternative's market share: its probability, averaged over the cases.

        Parameters
        ----------
        data : DataFrame or dict, optional
            As in `predict`. Cases with a missing value are left out.
        weights : column name, Series or array, optional
            By default those of the fit, if the data have that column.
        """
        labels, found = self._shares(data, weights, False)
        return pd.Series(found[:, 0], pd.Index(labels, name=self._choice.layout.keys.alt))

    def get_shares(self, data: Any = None, *, weights: Any = None) -> Estimates:
        """Return `shares` with delta-method errors, which hold the data fixed."""
        labels, found = self._shares(data, weights, True)
        heading = f"{self.title}: shares"
        return self._derived(found[:, 0], list(map(str, labels)), found[:, 1:], heading)

    @lists_options
    def ape(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        discrete: Any = None,
        data: Any = None,
    ) -> TabledEstimates:
        """Return average partial effects on each probability, through every term of a variable.

        A variable of the case changes for all alternatives at once (``"income:air"``); any other
        changes for one at a time (``"cost[car]:air"``). A variable of 0 and 1 gets the change from
        0 to 1, and a factor that from its base. The errors are by the delta method.

        Parameters
        ----------
        variables : str or sequence of str, optional
            Variables of the data; by default all.
        at : dict, optional
            Hold variables at a value each, or at ``"mean"``, ``"median"``, ``"min"`` or ``"max"``.
        discrete : list, dict or False, optional
            ``["size"]`` gives the change by one from each observed value, ``{"size": (1, 3)}``
            that from 1 to 3. False takes derivatives of 0/1 variables.
        data : DataFrame or dict, optional
            Average over these cases instead of the fitted ones.

        Returns
        -------
        TabledEstimates
            Estimates, with ``table`` and ``table_se`` as matrices.
        """
        return self._effects(variables, at, discrete, data, "level", "average partial effects")

    @lists_options
    def elasticities(
        self,
        variable: str | Sequence[str] | None = None,
        *,
        aggregate: bool = False,
        at: Mapping[str, Any] | None = None,
        discrete: Any = None,
        data: Any = None,
    ) -> TabledEstimates:
        """Return own and cross elasticities, ∂log P_i / ∂log x_j, named as in `ape`.

        They are averaged over the cases that offer both alternatives. A discrete change is given
        in the log of the probability.

        Parameters
        ----------
        variable : str or sequence of str, optional
            Variables of the data; by default all.
        aggregate : bool, default False
            Give the elasticity of the market share instead, which weighs each case by its
            probability: the response to a change of 1% for everyone.
        at, discrete, data
            As in `ape`.
        """
        if check_choice("aggregate", aggregate, (True, False)):
            return self._effects(variable, at, discrete, data, "share", "elasticities of shares")
        return self._effects(variable, at, discrete, data, "log", "average elasticities")

    def _effects(
        self, variables: Any, at: Any, discrete: Any, data: Any, kind: str, what: str
    ) -> TabledEstimates:
        fitted, sample = self._choice.sample, self._weighted(data)
        survey = Survey(fitted.predictors, fitted.weighted_table())
        if variables is None and fitted.layout.keys.alt in fitted.predictors.variables:
            variables = [n for n in fitted.predictors.variables if n != fitted.layout.keys.alt]
        effects, notes = choose_effects(survey, variables, discrete, kind != "level")
        plan = Plan.read(survey, effects, at, None, [""])
        if plan.centre is not None or any(len(values) > 1 for values in plan.at.values()):
            raise SpecificationError(
                "at takes a dict with one value for each variable here, such as {'income': 30}."
            )
        held = {key: survey.value(key, values[0]) for key, values in plan.at.items()}
        moves = moves_of(fitted, effects, sample.layout.alternatives)
        values, jacobian = Averages(moves, kind, held).evaluate(self._choice, self._values, sample)
        labels = sample.layout.alternatives
        names = np.array([[f"{move.label}:{label}" for label in labels] for move in moves])
        defined = np.isfinite(values)
        if not defined.any() or (kind == "level" and not defined.all()):
            raise DataError(
                f"The effect of {listing(names[~defined])} is not finite: a term or its slope is "
                "undefined in some rows. Use at= or discrete=."
            )
        if (lost := np.isinf(values)).any():
            warn(
                f"The elasticity {listing(names[lost])} is left out: in some cases a probability "
                "is too small to have a log, or a term has no slope. If an extreme value stands "
                "for an alternative that is not offered, use available=; or try aggregate=True.",
                InferenceWarning,
            )
        if any(move.alternative is not None for move in moves):
            notes.append("x[j]:i is the effect of alternative j's x on the probability of i.")
        found = TabledEstimates(
            values[defined],
            names[defined].tolist(),
            self._covariance.project(jacobian[defined]),
            self._origin,
            heading=f"{self.title}: {what}",
            notes=[*plan.notes, *(n.replace("the mean", "the probability") for n in notes)],
        )
        cells = pd.DataFrame(names, [move.label for move in moves], list(labels))
        return found.laid_out(cells.rename_axis(index="change in", columns="probability of"))

    def _price(self, price: str | None) -> int:
        """Return the position of the one coefficient through which money enters utility."""
        layout, predictors = self._choice.layout, self._choice.sample.predictors
        price = getattr(self._choice, "price", None) if price is None else price
        if price is None:
            raise SpecificationError("Name the price's coefficient, as in price='cost'.")
        if price not in layout.names:
            raise SpecificationError(
                f"price must name one coefficient, and {price!r} is none. "
                f"{suggest(price, layout.names)}"
            )
        position = int(layout.names.index(price))
        if others := layout.sharing(predictors, position):
            raise SpecificationError(
                f"The price also enters through {listing(others)}, so no one coefficient is the "
                "value of money. Write the ratio that you want with delta()."
            )
        if self._choice.price_coefficient(self._values, position) >= 0:
            warn(
                f"The coefficient of {price!r} is not negative, so utility does not fall with it "
                "and values in money have the wrong sign. Check that it is the price.",
                InferenceWarning,
            )
        return position

    def wtp(self, price: str | None = None) -> Estimates:
        """Return the willingness to pay for one more unit of each attribute, −β / β_price.

        It is negative for an attribute that people dislike, such as time. With random
        coefficients it is the mean over the population. The errors are by the delta method, which
        needs a price coefficient that is well away from zero.

        Parameters
        ----------
        price : str
            The coefficient of money, such as ``"cost"``.
        """
        position = self._price(price)
        names, values, jacobian = self._choice.willingness(self._values, position)
        if not names:
            raise SpecificationError("The model has no attribute but the price. Add one.")
        heading = f"{self.title}: willingness to pay, in {self._choice.layout.names[position]}"
        return self._derived(values, names, jacobian, heading)

    def consumer_surplus(self, data: Any = None, price: str | None = None) -> pd.Series:
        """Return each case's expected consumer surplus: the log-sum over minus β_price.

        Its level has an unknown constant, so only differences mean something. It assumes that
        utility is linear in money.

        Parameters
        ----------
        data : DataFrame or dict, optional
            As in `predict`.
        price : str
            The coefficient of money, such as ``"cost"``.

        Returns
        -------
        Series
            By case id, in units of the price. Cases with a missing value are left out.
        """
        if isinstance(data, str) and price is None:
            data, price = None, data
        position = self._price(price)
        sample = self._sample(data)
        values = sample.rows.gather(lambda b: self._choice.surplus(self._values, b, position)[0])
        case = sample.rows["case"]
        return pd.Series(values[case >= 0], sample.cases[case[case >= 0]]).sort_index()

    def surplus_change(
        self, data: Any, price: str | None = None, *, before: Any = None, weights: Any = None
    ) -> Estimates:
        """Return the mean change in `consumer_surplus` per case, with a delta-method error.

        Parameters
        ----------
        data : DataFrame or dict
            The cases after the change.
        price : str
        before : DataFrame or dict, optional
            The same cases before it; by default those that were fitted.
        weights : column name, Series or array, optional
            As in `shares`.
        """
        position = self._price(price)
        old = self._weighted(before, weights)
        new = self._choice.for_prediction(data)
        if not (old.cases.equals(new.cases) and old.persons.equals(new.persons)):
            raise DataError(
                "A change in surplus needs the same cases and persons twice, but the "
                f"{len(new.cases):,} complete cases in data are not the {len(old.cases):,} before. "
                "Give the same ones, or pass the old state of these as before=."
            )

        def total(block: Block) -> Array:
            values, slopes = self._choice.surplus(self._values, block, position, True)
            both = np.concatenate([values[..., None], slopes], axis=2)
            return np.asarray(block.total(np.where(block["case"][..., None] >= 0, both, 0).sum(1)))

        after = new.rows.assign(weight=old.rows.whole().weight)
        change = (after.sum(total) - old.rows.sum(total)) / old.totals[1]
        heading = f"{self.title}: mean change in consumer surplus"
        return self._derived(change[:1], ["surplus"], change[None, 1:], heading)

    def hit_rates(self) -> ChoiceHitRates:
        """Return how often the most likely alternative is the chosen one, overall and for each."""
        sample = self._choice.sample
        count = len(sample.layout.alternatives)
        if count > 1000:
            raise SpecificationError(
                f"A table of hits for {count:,} alternatives is above the limit of 1,000. Compare "
                "predict() with the choices."
            )

        def part(block: Block) -> Array:
            chances = self._choice.probabilities(self._values, block)[0]
            best = block["available"] & (
                chances >= chances.max(axis=2, keepdims=True) * (1 - 1e-12)
            )
            shares = block.weighted(best / np.maximum(best.sum(axis=2, keepdims=True), 1))
            chosen = np.take_along_axis(block["alternative"], block["endog"][..., None], axis=2)
            cells = chosen * count + block["alternative"]
            return np.bincount(cells.ravel(), shares.ravel(), count**2).reshape(count, count)

        counts = tuple(map(tuple, sample.rows.sum(part).tolist()))
        return ChoiceHitRates(sample.layout.alternatives, counts)

    def pred_table(self) -> Array:
        """Return the counts of `hit_rates` as an array, as statsmodels does."""
        return np.array(self.hit_rates().counts)

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {}
        for name, value in super()._facts().items():
            own = name == "Observations"
            facts.update({"Cases": value, **self._choice.facts()} if own else {name: value})
        return facts

    def _notes(self) -> list[str]:
        return [*super()._notes(), *self._choice.notes()]

    def _warnings(self) -> list[str]:
        return [*super()._warnings(), *self._choice.cautions(self._values)]


class ChoiceResults(ChoiceMeasures, LikelihoodResults):
    """The results of a choice model fitted by maximum likelihood."""


def _logistic(odds: Array) -> tuple[Array, Array]:
    return expit(odds), expit(odds) * expit(-odds)
