"""The rank-ordered logit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from econest.data.choice.sample import RANKING, ChoiceSample, person_rows
from econest.models.choice.kernels import conditional
from econest.models.choice.kernels.common import Derived, Likelihood
from econest.models.choice.options import LongChoiceModel
from econest.numerics.types import Array
from econest.rows.blocks import Block


class RankOrderedLogit(LongChoiceModel):
    """The rank-ordered, or exploded, logit: a ranking is a sequence of conditional logit choices.

    The best alternative is chosen from all, the second from the rest, and so on. The outcome is 1
    for the best. It is blank for an unranked alternative, which counts as worse than all those
    ranked. The case is the observation, and predictions and effects are about the first choice.
    The arguments are those of `from_formula`, with the ranks and the generic attributes as
    arrays; no constant is added.
    """

    ratio_kind = "odds ratio"
    offers = LongChoiceModel.offers | {"simulate"}
    reads_ranks = True

    @property
    def plain_columns(self) -> Sequence[int]:
        """All the coefficients."""
        return range(len(self.layout.columns))

    def single_choices(self) -> ChoiceSample:
        """Return the data with a situation for each step of each ranking."""
        sample = self.sample.unpadded
        return replace(sample, rows=person_rows(_exploded(sample.rows.whole()), self.layout))

    def start_values(self) -> Array:
        """Return the rough estimates that the check for separation has found."""
        return self.logit_start()

    def likelihood(self, params: Array, block: Block, order: int) -> Likelihood:
        """Return a block's likelihood with its exact derivatives up to ``order``."""
        steps = _exploded(block)
        arrays = steps["exog"], steps["available"], steps["endog"]
        return conditional.loglike(params, *arrays, weights=block.get("weight"), order=order)

    @property
    def is_plain_logit(self) -> bool:
        """Whether no subclass has changed the probabilities."""
        return type(self).probabilities is RankOrderedLogit.probabilities

    def probabilities(self, params: Array, block: Block, jacobian: bool = False) -> Derived:
        """Return every alternative's probability of being ranked first."""
        arrays = block["exog"], block["available"]
        return conditional.probabilities(params, *arrays, jacobian=jacobian)

    def log_sum(self, params: Array, block: Block, jacobian: bool = False) -> Derived:
        """Return each situation's log Σ exp(xβ)."""
        return conditional.log_sum(params, block["exog"], block["available"], jacobian=jacobian)

    def simulated(self, params: Array, rng: np.random.Generator) -> Self:
        """Return the model with new rankings, each as long as the one observed."""
        offered = self.rows["available"]
        utilities = self.rows["exog"] @ params + rng.gumbel(size=offered.shape)
        order = np.where(offered, -utilities, np.inf).argsort(axis=2)
        ranks = order.argsort(axis=2) + 1
        ranks[ranks > self.rows[RANKING].max(axis=2, keepdims=True)] = 0
        rows = self.rows.assign(endog=order[..., 0], **{RANKING: ranks})
        return self.on_sample(replace(self.sample, rows=rows))


def _exploded(block: Block) -> dict[str, Array]:
    """Return a block's arrays with a situation for each step that leaves something to choose."""
    ranks = block[RANKING][:, :, None]
    places = ranks.shape[3]
    steps = np.arange(1, min(ranks.max(), places - 1) + 1)[:, None]
    left = block["available"][:, :, None] & ((ranks == 0) | (ranks >= steps))
    left &= (ranks == steps).any(axis=3, keepdims=True) & (left.sum(axis=3, keepdims=True) > 1)
    repeated = ("exog", "alternative", "case", "row")
    return {
        **{name: block[name] for name in ("weight", "freq") if name in block},
        **{name: np.repeat(block[name], len(steps), axis=1) for name in repeated},
        "available": left.reshape(block.size, -1, places),
        "endog": (left & (ranks == steps)).argmax(axis=3).reshape(block.size, -1),
    }
