"""The mixed logit, by maximum simulated likelihood."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from econest.base.construction import option
from econest.base.estimator import ExtremumEstimator
from econest.data.choice.layout import SCALE
from econest.data.sample import Sample
from econest.draws.simulation import Draws, as_draws
from econest.errors import InferenceWarning, SpecificationError, warn
from econest.inference.solution import Solution
from econest.models.choice.kernels.common import Derived, Likelihood
from econest.models.choice.mixed import kernel as mixed
from econest.models.choice.mixed import prediction as mixed_prediction
from econest.models.choice.mixed import search as mixed_search
from econest.models.choice.mixed.mixing import Mixing
from econest.models.choice.mixed.options import name_parameters, read_mixing
from econest.models.choice.mixed.results import MixedLogitResults
from econest.models.choice.mixed.scale import with_scale
from econest.models.choice.mixed.tastes import SIGNS, Population
from econest.models.choice.model import PlainLogit
from econest.models.choice.scale import ScaledChoiceModel
from econest.models.choice.simulated import SimulatedChoiceModel
from econest.numerics import derivatives
from econest.numerics.compiled import Kernel
from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.functions import ParameterFunction
from econest.numerics.types import Array
from econest.optimize.driver import Settings
from econest.optimize.history import joined
from econest.rows.blocks import Block


class MixedLogit(ScaledChoiceModel, SimulatedChoiceModel):
    """A logit whose coefficients vary over persons: P = ∫ Π_t P_t(β) f(β) dβ.

    The integral is a mean over fixed draws. The estimate is biased for a fixed number of draws,
    and as efficient as maximum likelihood if that number grows faster than the root of the number
    of persons; `simulation_error` shows whether there are enough. The arguments are those of
    `from_formula`, with the outcome and the generic attributes as arrays; no constant is added.
    With ``panel``, a person's coefficients are the same in all their cases.

    Parameters
    ----------
    random : dict of str to str
        Coefficients by name, with their distributions. With b the coefficient's parameter, s
        its ``sd.`` and z standard normal: ``"normal"`` is b + s z, ``"lognormal"``
        exp(b + s z), ``"neglognormal"`` −exp(b + s z), as suits a price, and
        ``"truncnormal"`` max(b + s z, 0). ``"uniform"`` and ``"triangular"`` run from b − s
        to b + s. The name of a factor or another term stands for all its coefficients.
    correlated : bool or list of str, default False
        Correlate all the random coefficients, or those named. The parameters ``chol.a:b`` are
        then the Cholesky factor of the underlying normals' covariance, in column a and row b.
    price : str, optional
        Estimate in willingness-to-pay space. This coefficient stays that of utility, α, and
        each other is a willingness to pay w, with utility α (price − Σ w x).
    draws : int or Draws, optional
        A number of scrambled Sobol draws for each person, 1,024 by default, or any `Draws`.

    Attributes
    ----------
    draws : Draws
    price : str or None
    """

    offers = SimulatedChoiceModel.offers | {"simulate"}
    results_class = MixedLogitResults
    # The outer product vanishes along a deviation near zero, so its steps bounce on that bound.
    stand_ins = tuple[Need, ...]()
    takes_dask = True
    _rough = False

    _random: Mapping[str, str] | None = option(default=None, alias="random")
    _correlated: bool | Sequence[str] = option(default=False, alias="correlated")
    _price: str | None = option(default=None, alias="price")
    _draws: Draws | int | None = option(default=None, alias="draws")

    def setup(self, sample: Sample) -> None:
        """Add the deviations and any scale to the coefficients, and make the draws."""
        super().setup(sample)
        self.require_identified_scale()
        self._mix(read_mixing(self.sample, self._random, self._correlated, self._price))
        self._setup_draws(self._draws)

    def _setup_draws(self, draws: Draws | int | None) -> None:
        rows = self.rows
        offered = 2 * rows.size if rows.partitioned else np.count_nonzero(rows["available"])
        seconds = 3e-9 * float(offered) * as_draws(draws).n * (self.mixing.size + 8)
        self._kernel = Kernel.for_work("econest.models.choice.mixed.compiled", seconds)
        super()._setup_draws(draws)

    def _mix(self, mixing: Mixing) -> None:
        self.mixing = mixing
        self.price = None if mixing.price is None else self.layout.names[mixing.price]
        self.smooth = all(kind != "truncnormal" for _, kind in mixing.random)
        names, bounds = name_parameters(mixing, self.layout.names)
        self.parameterise([*names, *self.scale_names], self.sample, bounds=bounds)

    @property
    def entries(self) -> Array:
        """The draw that each parameter multiplies, counted from 1; 0 for one that has none."""
        return np.pad(self.mixing.places[1], (0, len(self.scale_names)))

    @property
    def random(self) -> dict[str, str]:
        """The random coefficients, with their distributions."""
        return {self.layout.names[column]: kind for column, kind in self.mixing.random}

    @property
    def plain_columns(self) -> Sequence[int]:
        """The fixed coefficients."""
        special = {self.mixing.price, *dict(self.mixing.random)}
        return [k for k in range(self.mixing.columns) if k not in special]

    def make_draws(self, draws: Draws, persons: int) -> Array:
        """Return persons × random coefficients × draws, standardised as the kernels need."""
        mixing = self.mixing
        if any(kind in ("uniform", "triangular") for _, kind in mixing.random):
            return mixing.standardize(draws.uniform(persons, len(mixing.random)))
        return self._kernel.instead_of(mixed.normals)(draws, persons, len(mixing.random))

    def roughened(self) -> Self:
        """Return the model in single precision, which is good for start values only."""
        twin = self.on_sample(self.sample)
        twin._rough = True
        return twin

    def uncorrelated(self) -> Self:
        """Return the model with the same draws and independent coefficients."""
        twin = self.on_sample(self.sample)
        twin._mix(replace(self.mixing, correlated=()))
        return twin

    def _unscaled(self) -> Self:
        twin = self.on_sample(self.sample)
        twin.drop_scale()
        twin._mix(self.mixing)
        return twin

    def likelihood(self, params: Array, block: Block, order: int) -> Likelihood:
        """Return a block's simulated likelihood with its exact derivatives up to ``order``."""
        params, block = self.rescaled(params, block)
        arrays = block["exog"], block["available"], block["endog"], block["draws"]
        weights = block.get("weight")
        found = self._kernel.instead_of(mixed.loglike)(
            params, *arrays, mixing=self.mixing, weights=weights, order=order, rough=self._rough
        )
        if SCALE not in block or not order:
            return found
        return with_scale(found, params, *arrays, block[SCALE], self.mixing, block.weight)

    def posterior(self, params: Array, block: Block) -> Array:
        """Return the weight of each draw, given the person's choices."""
        params, block = self.rescaled(params, block)
        arrays = block["exog"], block["available"], block["endog"], block["draws"]
        return self._kernel.instead_of(mixed.posterior)(params, *arrays, mixing=self.mixing)

    def _kinks(self, params: Array, block: Block) -> Array:
        params, block = self.rescaled(params, block)
        arrays = block["exog"], block["available"], block["endog"], block["draws"]
        found = mixed.kinks(params, *arrays, mixing=self.mixing, weights=block.weight)
        return np.pad(found, (0, len(self.scale_names)))

    def block_sums(self, params: Array, block: Block, need: Need) -> Evaluation:
        """Return a block's weighted sums; the curvature includes that of any kinks."""
        here = super().block_sums(params, block, need)
        if need != "hessian" or self.smooth:
            return here
        return Evaluation(here.value, here.gradient, here.curvature - self._kinks(params, block))

    def hessian(self, params: Any) -> Array:
        """Return the derivative of `score`, which lacks the kinks that the covariance counts."""
        found, point = super().hessian(params), self.as_params(params)
        return found if self.smooth else found - self.rows.sum(lambda b: self._kinks(point, b))

    def probabilities(self, params: Array, block: Block, jacobian: bool = False) -> Derived:
        """Return every alternative's probability, averaged over the draws."""
        params, block = self.rescaled(params, block)
        arrays = block["exog"], block["available"], block["draws"]
        return mixed_prediction.probabilities(
            params, *arrays, mixing=self.mixing, scale=block.get(SCALE), jacobian=jacobian
        )

    def log_sum(self, params: Array, block: Block, jacobian: bool = False) -> Derived:
        """Return each situation's log-sum, averaged over the draws."""
        return self._log_sum(params, block, None, jacobian)

    def _log_sum(self, params: Array, block: Block, money: int | None, jacobian: bool) -> Derived:
        own, scaled = self.rescaled(params, block)
        arrays = scaled["exog"], block["available"], block["draws"]
        found = mixed_prediction.log_sum(
            own, *arrays, mixing=self.mixing, money=money, scale=block.get(SCALE), jacobian=jacobian
        )
        return self.per_unit_scale(found, params, block)

    def surplus(self, params: Array, block: Block, price: int, jacobian: bool = False) -> Derived:
        """Return the mean of the log-sum over minus the price's coefficient, if that exists."""
        if Population(self.mixing, params).avoids_zero(price):
            return self._log_sum(params, block, price, jacobian)
        values, slopes = self.log_sum(params, block, jacobian)
        (mean,), (moves,) = self.implied(params, lambda tastes: [tastes.mean(price)])
        if slopes is not None:
            slopes = slopes / -mean + values[..., None] * moves / mean**2
        return values / -mean, slopes

    def implied(
        self, params: Array, function: Callable[[Population], list[float]]
    ) -> tuple[Array, Array]:
        """Return the list ``function(population)``, and its Jacobian in the parameters."""

        def values(point: Array) -> Array:
            return np.array(function(Population(self.mixing, point)), dtype=float)

        with np.errstate(all="ignore"):
            return values(params), derivatives.jacobian(values, params, (self.lower, self.upper))

    def willingness(self, params: Array, price: int) -> tuple[list[str], Array, Array]:
        """Return the mean willingness to pay; where it has no mean, the ratio of the means."""
        others = [k for k in range(self.mixing.columns) if k != price]
        exists = Population(self.mixing, params).avoids_zero(price)

        def one(tastes: Population, k: int) -> float:
            if self.price is not None:
                return tastes.mean(k)
            return -tastes.mean_ratio(k, price) if exists else -tastes.mean(k) / tastes.mean(price)

        found = self.implied(params, lambda tastes: [one(tastes, k) for k in others])
        return [self.layout.names[k] for k in others], *found

    def price_coefficient(self, params: Array, price: int) -> float:
        """Return the price's mean coefficient, and warn if dividing by it leaves no mean."""
        name, tastes = self.layout.names[price], Population(self.mixing, params)
        if self.price not in (None, name):
            raise SpecificationError(
                f"The model is in units of {self.price!r}, so {name!r} cannot be the price. Leave "
                "price out."
            )
        if not tastes.avoids_zero(price):
            warn(
                f"The coefficient of {name!r} is {tastes.kinds[price]} and reaches zero, so a "
                "ratio to it has no mean. Where one is needed, its mean stands in for it. Make it "
                "fixed or 'neglognormal'.",
                InferenceWarning,
            )
        return tastes.mean(price)

    def simulated(self, params: Array, rng: np.random.Generator) -> Self:
        """Return the model with new choices, made with one set of coefficients for each person."""
        fresh = self.make_draws(Draws(1, "random", rng), self.rows.size)
        once = self.on_sample(self._holding(self.sample, fresh))
        endog = SimulatedChoiceModel.simulated(once, params, rng).rows["endog"]
        return self.on_sample(replace(self.sample, rows=self.rows.assign(endog=endog)))

    def _suggested(self) -> tuple[Array, Array]:
        if "suggested" not in self._known:
            spreads = self.sample.attribute_spreads
            found = mixed_search.logit_tastes(self.mixing, self.logit_start(), spreads)
            self._known["suggested"] = found
        return self._known["suggested"]  # type: ignore[no-any-return]

    def start_values(self) -> Array:
        """Return the conditional logit's coefficients, scaled up, with moderate deviations."""
        guess = mixed_search.first_guess(self.mixing, *self._suggested())
        return np.pad(guess, (0, len(self.scale_names)))

    def maximize(self, settings: Settings, restriction: ParameterFunction | None) -> Solution:
        """Maximise with no deviation below zero; the default search may try two starts."""
        self.require_overlap(restriction)
        if not settings.plain or restriction is not None or not self.smooth or settings.disp:
            return self._climb(settings, restriction)
        if self.scale_names:
            plain = self._unscaled().maximize(settings, None).params
            start = np.pad(plain, (0, len(self.scale_names)))
            start = np.where(start <= self.lower, self.start_values(), start)
            return self._climb(replace(settings, start=start))
        working, basis = self.conditioned()

        def climb(start: Array, approach: mixed_search.Approach) -> Solution:
            start = start if basis is None else basis @ start
            found = self._climb(replace(settings, start=start, stepped_from=approach.stepped_from))
            return replace(found, optimization=approach.before(found.optimization, basis))

        best = climb(*mixed_search.pilot(working, working.start_values()))
        if (second := mixed_search.second_start(working)) is None:
            return best
        other = climb(*second)
        return other if other.optimization.converged and other.value > best.value + 1e-6 else best

    def _climb(self, settings: Settings, restriction: ParameterFunction | None = None) -> Solution:
        """Search, and look again beyond a deviation that ends at zero."""
        best = self._search(settings, restriction)
        for _ in range(3):
            stuck = (best.params <= self.lower) & ~best.pinned
            if not stuck.any() or (settings.maxiter, settings.callback) != (None, None):
                break
            start = mixed_search.off_the_edge(self.entries, best.params, self.start_values(), stuck)
            again = self._search(replace(settings, start=start, stepped_from=None), restriction)
            mended = again.optimization.converged > best.optimization.converged
            if not again.value > best.value + (-1e-7 if mended else 1e-7):
                break
            best = replace(again, optimization=joined([best.optimization, again.optimization]))
        return best

    def _search(self, settings: Settings, restriction: ParameterFunction | None) -> Solution:
        if self.smooth or settings.tol is not None:
            return super().maximize(settings, restriction)
        # Each draw puts a kink in the objective. If the optimum lies on one, no slope is zero
        # there, so only a loose tolerance can be required, and a few more steps go on from it.
        loose, tight = max(0.1, self.draws.n**-0.5), 1 / self.draws.n
        near = super().maximize(replace(settings, tol=loose), restriction)
        if not near.optimization.converged or (settings.maxiter, settings.callback) != (None, None):
            return near
        runs = [near]
        for tol, steps in ((tight, 5), (loose, 0)):
            further = Settings(start=runs[-1].params, tol=tol, maxiter=steps)
            runs.append(super().maximize(further, restriction))
            if runs[-1].optimization.converged:
                return replace(runs[-1], optimization=joined([run.optimization for run in runs]))
        return near

    def cautions(self, params: Array) -> list[str]:
        """Say if a distribution forces a sign that the conditional logit clearly denies."""
        notes, (tastes, sizes) = super().cautions(params), self._suggested()
        logit, spreads = self.logit_start(), self.sample.attribute_spreads
        for k, kind in self.mixing.random:
            sign = {**SIGNS, "truncnormal": 1.0}.get(kind, 0.0)
            size = logit[k] * spreads[k] if k == self.mixing.price else tastes[k] / sizes[k]
            if sign * size * np.sqrt(self.nobs) < -8:
                word, other = (
                    ("positive", "neglognormal") if sign > 0 else ("negative", "lognormal")
                )
                notes.append(
                    f"A {kind} coefficient is {word}, but a conditional logit gives "
                    f"{self.layout.names[k]!r} the other sign. Use {other!r}, or turn the "
                    "variable's sign."
                )
        return notes

    def check_nests(self, smaller: ExtremumEstimator) -> bool:
        """Tell whether another model is a special case of this."""
        if isinstance(smaller, PlainLogit):
            return set(smaller.param_names) <= {*self.layout.names, *self.scale_names}
        if not isinstance(smaller, MixedLogit):
            return False
        joint = [{m.layout.names[k] for k in m.mixing.correlated} for m in (smaller, self)]
        return (
            set(smaller.layout.names) <= set(self.layout.names)
            and smaller.random.items() <= self.random.items()
            and set(smaller.scale_names) <= set(self.scale_names)
            and joint[0] <= joint[1]
            and (smaller.price, smaller.rows.size) == (self.price, self.rows.size)
        )

    def added_params(self, smaller: ExtremumEstimator) -> list[str]:
        """Return the parameters that a special case lacks; an ``sd.`` is a diagonal of L."""
        had = {*smaller.param_names, *(f"chol.{n}:{n}" for n in getattr(smaller, "random", ()))}
        return [name for name in self.param_names if name not in had]
