"""The conditional logit."""

from __future__ import annotations

import numpy as np

from econest.data.choice.layout import SCALE
from econest.data.sample import Sample
from econest.inference.solution import Solution
from econest.models.choice.kernels.common import Derived, Likelihood, at_chosen
from econest.models.choice.model import ChoiceModel, PlainLogit
from econest.models.choice.scale import ScaledChoiceModel, with_scale_slopes
from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.types import Array
from econest.rows.blocks import Block


class ConditionalLogit(ScaledChoiceModel, PlainLogit):
    """McFadden's conditional logit: P_j = exp(x_j′β) / Σ_k exp(x_k′β) over the available k.

    The unobserved parts of utility are independent, so the odds of two alternatives do not depend
    on the others. `NestedLogit` and `MixedLogit` relax that. The arguments are those of
    `from_formula`, with the outcome and the generic attributes as arrays; no constant is added.
    """

    takes_dask = True

    def setup(self, sample: Sample) -> None:
        """Name the coefficients, and then the parameters of any scale."""
        super().setup(sample)
        if self.scale_names:
            self.require_identified_scale()
            self.concave = False
            self.parameterise([*self.param_names, *self.scale_names], sample)

    def start_values(self) -> Array:
        """Return zeros or, if there is a scale, the estimates without it."""
        start = super().start_values()
        if self.scale_names:
            start[: len(self.layout.columns)] = self.logit_start()
        return start

    def _tangent(self, params: Array, block: Block) -> tuple[Array, Block]:
        """Return the plain logit that has the same utilities here, and the same slopes of them."""
        if SCALE not in block:
            return params, block
        own, scaled = self.rescaled(params, block)
        exog = with_scale_slopes(own, scaled["exog"], block[SCALE])
        return np.pad(own, (0, len(params) - len(own))), block.replace(exog=exog)

    def likelihood(self, params: Array, block: Block, order: int) -> Likelihood:
        """Return a block's likelihood with its exact derivatives up to ``order``."""
        point, tangent = self._tangent(params, block)
        found = super().likelihood(point, tangent, order)
        if SCALE not in block or found.hessian is None:
            return found
        # The derivative in γ of utility's slopes is z times those slopes.
        slopes, shares = tangent["exog"], super().probabilities(point, tangent)[0]
        scores = at_chosen(slopes, block["endog"]) - np.einsum("ntj,ntjk->ntk", shares, slopes)
        cross = np.einsum("ntk,ntm->km", block.weighted(scores), block[SCALE])
        size = len(self.layout.columns)
        found.hessian[:, size:] += cross
        found.hessian[size:, :size] += cross[:size].T
        return found

    def block_sums(self, params: Array, block: Block, need: Need) -> Evaluation:
        """Return a block's weighted sums; with a scale, the Hessian depends on the choices."""
        if SCALE in block:
            return ChoiceModel.block_sums(self, params, block, need)
        return super().block_sums(params, block, need)

    @property
    def is_plain_logit(self) -> bool:
        """Whether there is no scale, and no subclass has changed the probabilities."""
        return SCALE not in self.rows and type(self).probabilities is ConditionalLogit.probabilities

    def probabilities(self, params: Array, block: Block, jacobian: bool = False) -> Derived:
        """Return every alternative's probability."""
        return super().probabilities(*self._tangent(params, block), jacobian)

    def log_sum(self, params: Array, block: Block, jacobian: bool = False) -> Derived:
        """Return each situation's expected greatest utility."""
        log_sums = super().log_sum(*self._tangent(params, block), jacobian)
        return self.per_unit_scale(log_sums, params, block)

    def check_solution(self, solution: Solution) -> None:
        """Raise `SeparationError` if some attributes predict the choices perfectly."""
        if self.scale_names:
            ChoiceModel.check_solution(self, solution)
        else:
            super().check_solution(solution)
