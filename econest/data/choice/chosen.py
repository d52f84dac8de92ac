"""Which row of each case was chosen."""

from __future__ import annotations

import numpy as np
import pandas as pd

from econest.data.choice.cases import read_flags
from econest.data.choice.screening import Screening
from econest.data.reading import read_frame
from econest.data.sample import Sample
from econest.errors import DataError, held_warnings
from econest.numerics.types import Array


def read_chosen(table: Sample, outcome: str, screening: Screening) -> Array:
    """Return the mask of the chosen rows, having checked that each case has one."""
    name, cases, shown, keys = table.outcome_name, screening.cases, screening.shown, screening.keys
    values = np.asarray(table.rows["endog"])
    # The outcome may instead name the chosen alternative in every row of its case.
    names = values.ndim == 1 and not _are_flags(values, cases.case[table.keep])
    names = names and bool(pd.Index(values).isin(cases.alternatives).all())

    def marked(found: Sample) -> Array:
        own = cases.alternatives.to_numpy()[cases.alt[found.keep]] if names else 1
        return np.asarray(np.asarray(found.rows["endog"]) == own)

    def require_flags() -> None:
        remedy = f"Recode it, as with I({outcome} == 'yes'), or let it name the chosen alternative."
        read_flags(table.rows["endog"], f"The outcome {name!r}", remedy)

    if not names:
        require_flags()
    chosen = marked(table)
    if (closed := shown & ~cases.offered).any():
        try:
            with held_warnings():
                others = read_frame(table.frame, outcome=outcome, subset=closed)
            taken = cases.case[others.keep][marked(others)]
        except DataError:
            taken = np.empty(0)
        if len(taken):
            raise DataError(
                f"The chosen alternative is marked unavailable in {cases.named(taken)}. Correct "
                f"{keys.names().available!r} there, or drop those cases."
            )
    case = cases.case[table.keep]
    counts = np.bincount(case[chosen], minlength=len(cases.labels))[case]
    if names and (counts != 1).any() and pd.Series(values).groupby(case).nunique().max() > 1:
        # Codes such as 1 and 2 for no and yes only look like the labels of alternatives.
        require_flags()
    if (counts > 1).any():
        raise DataError(
            f"More than one alternative is chosen in {cases.named(case[counts > 1])}. {name!r} "
            "must be 1 in exactly one row of each case: correct it, or drop those cases."
        )
    if (counts == 0).any():
        raise DataError(
            f"No alternative is chosen in {cases.named(case[counts == 0])}. {name!r} must be 1 in "
            "exactly one row of each case: drop the whole of those cases, or give them a row for "
            "choosing nothing."
        )
    return chosen


def _are_flags(values: Array, case: Array) -> bool:
    """Tell 0 and 1 that mark rows from those that name one of two alternatives in a whole case."""
    if values.dtype != bool and not pd.Index(values).isin([0, 1, False, True]).all():
        return False
    ones, sizes = np.bincount(case, values == 1), np.bincount(case)
    whole = (ones == 0) | (ones == sizes)
    return not (whole.all() and (ones > 1).any() and (ones < sizes).any())
