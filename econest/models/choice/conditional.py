"""The conditional logit."""

from __future__ import annotations

from typing import Any, Self

from econest.base.specification import constructor
from econest.data.choice.reading import read_choices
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
        """Make the model from a three-part formula and long data.

        Parameters
        ----------
        formula : str
            ``"chosen ~ generic | case-specific | alternative-specific"``. A term of the first part
            has one coefficient; of the second, one for each alternative but the base; of the
            third, one for each alternative. Constants are included unless ``| 0`` removes them.
            The outcome is 1 or True in the chosen row, or names the chosen alternative.
        data : DataFrame or dict
            A row for each case and alternative, in any order. An absent row is unavailable.
        case, alt : column name, Series or array
            The ids of the choice situation and of the alternative.
        base : optional
            The alternative whose constant is zero; by default the first in sorted order.
        available : column name, Series or array, optional
            1 or True where the alternative is offered. Other rows may have missing values.
        panel : column name, Series or array, optional
            The id of the person. Robust covariances and the bootstrap are then by person, and case
            ids may start again for each.
        weights, freq_weights : column name, Series or array, optional
            The same in all the rows of a case, or of a person in a panel. ``weights`` make the
            sandwich the default covariance; ``freq_weights`` count repeats.
        subset : booleans, column name or row labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            A missing value in an available row drops its whole case.
        collinear : {"raise", "drop"}
            ``"drop"`` leaves out each coefficient that earlier ones make redundant.
        """
        sample = read_choices(
            formula,
            data,
            case=case,
            alt=alt,
            base=base,
            available=available,
            panel=panel,
            weights=weights,
            freq_weights=freq_weights,
            subset=subset,
            missing=missing,
            collinear=collinear,
            fixed=False,
            partitions=True,
        )
        model = cls.__new__(cls)
        model._setup(sample)
        return model
