"""The conditional logit."""

from __future__ import annotations

from typing import Any, Self

from econest.base.specification import constructor
from econest.models.choice.arguments import documents_data, read_data
from econest.models.choice.model import PlainLogit


class ConditionalLogit(PlainLogit):
    """McFadden's conditional logit: P_j = exp(x_j′β) / Σ_k exp(x_k′β) over the available k.

    The unobserved parts of utility are independent, so the odds of two alternatives do not depend
    on the others. `NestedLogit` and `MixedLogit` relax that. The arguments are those of
    `from_formula`, with the outcome and the generic attributes as arrays; no constant is added.
    """

    @constructor
    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        case: Any,
        alt: Any,
        available: Any = None,
        panel: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        collinear: str = "raise",
    ) -> None:
        self._from_arrays(**locals())

    @classmethod
    @constructor
    @documents_data
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        case: Any = "case",
        alt: Any = "alt",
        base: Any = None,
        available: Any = None,
        panel: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
        collinear: str = "raise",
    ) -> Self:
        """Make the model from a three-part formula and long data."""
        sample = read_data(locals(), fixed=False, partitions=True)
        model = cls.__new__(cls)
        model._setup(sample)
        return model
