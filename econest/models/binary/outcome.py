"""What every model of a 0/1 outcome shares."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import special

from econest.base.mean import MeanEstimator
from econest.data.outcomes import binary_outcome
from econest.data.sample import Sample
from econest.numerics.types import Array


class BinaryOutcome(MeanEstimator):
    """A model whose outcome is an event or not.

    Attributes
    ----------
    event : object
        The value of the outcome that counts as 1.
    """

    event: Any = None

    def read_outcome(self, sample: Sample) -> Sample:
        """Check the outcome, and return the sample with it as 0 and 1."""
        sample, event = binary_outcome(sample, self.event)
        self.event = int(event) if isinstance(event, float) and event.is_integer() else event
        return sample

    @property
    def share(self) -> float:
        """The weighted share of ones."""
        return float(self.rows.sum(lambda block: block.total(block["endog"])) / self.total_weight)

    def bernoulli_null(self) -> float:
        """Return the log-likelihood of a constant probability."""
        share = self.share
        return float(-self.total_weight * (special.entr(share) + special.entr(1 - share)))

    def simulated(self, params: Array, rng: np.random.Generator) -> Self:
        """Return the model with a new outcome, drawn at these parameters."""
        rows = self.rows.expanded()
        chances = self.surface(params, rows.whole()).mean  # type: ignore[attr-defined]
        endog = (rng.random(rows.size) < chances).astype(float)
        return self.on_sample(replace(self.sample, rows=rows.assign(endog=endog)))
