"""New long data, arranged and weighted as the fitted data were."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from econest.data.choice.cases import Cases, Keys
from econest.data.choice.layout import Layout
from econest.data.choice.namesakes import find_role
from econest.data.choice.reading import assembled
from econest.data.choice.sample import ChoiceSample
from econest.data.columns import as_numbers, read_column
from econest.data.frames import along_rows, snapshot
from econest.data.sample import Sample
from econest.errors import DataError, DataWarning, listing, warn


def read_new(fitted: ChoiceSample, data: Any) -> ChoiceSample:
    """Arrange new long data as a sample was; they need no choices or persons."""
    if isinstance(data, np.ndarray):
        ids = listing(fitted.layout.keys[:2])
        raise DataError(
            f"An array does not say which case and alternative each row is. Give a DataFrame or "
            f"dict with the ids {ids} and the variables {listing(fitted.predictors.variables, 20)}."
        )
    frame, layout = snapshot(data), fitted.layout
    keys = _keys_in(frame, layout)
    cases = Cases.read(frame, keys, np.ones(len(frame), dtype=bool))
    shown = ~cases.whole(cases.unknown | (cases.case < 0))
    cases.check_distinct(shown & cases.offered)
    while True:
        keep = shown & cases.offered
        rows, complete, _ = fitted.predictors.read(frame[keep])
        if complete.all():
            break
        keep[keep] = ~complete
        shown = shown & ~cases.whole(keep)
    if not keep.any():
        raise DataError("The new data have no complete case. Fill in their missing values.")
    layout = _with_alternatives(layout, cases.alternatives[np.unique(cases.alt[keep])].tolist())
    placed = layout.place(cases, keep)
    if len(placed.cases) == keep.sum() > 1:
        warn(
            f"Each of the {len(placed.cases):,} new cases has one alternative, whose probability "
            f"is 1. Check that {keys.case!r} is the id of the case.",
            DataWarning,
        )
    table = Sample(rows, frame, keep, fitted.predictors)
    return assembled(table, replace(layout, keys=keys), placed, shown)


def weighted_as_fitted(sample: ChoiceSample) -> ChoiceSample:
    """Return new data with the weights in the columns that the fit's came from."""
    names = sample.layout.weights
    columns = {name: find_role(sample.frame, sample.layout, name) for name in names}
    if absent := [name for name, column in columns.items() if column is None]:
        warn(
            f"The fit was weighted, but the new data have no column {listing(absent)}, so their "
            "cases count equally. Add it, or pass weights=.",
            DataWarning,
        )
        return sample
    weights = []
    for column in (columns[name] for name in names):
        values, missing = read_column(along_rows(sample.frame, column, "weights"))
        # A case without a weight is left out, as it was from the fit.
        numbers = as_numbers(values, "weights")
        weights.append(numbers if missing is None else np.where(missing, 0.0, numbers))
    return sample.reweighted(weights) if weights else sample


def _keys_in(frame: pd.DataFrame, layout: Layout) -> Keys:
    """Return the id columns of new data, which may lack the persons and the availability."""
    keys = layout.keys
    if keys.panel not in [*frame.columns, *frame.index.names]:
        keys = keys._replace(panel=None)
    if keys.available is None:
        return keys
    if (available := find_role(frame, layout, keys.available)) is None:
        warn(
            f"The fit used available=, but the new data have no column {keys.available!r}, so "
            "every row counts as offered. Add that column.",
            DataWarning,
        )
    return keys._replace(available=available)


def _with_alternatives(layout: Layout, offered: list[Any]) -> Layout:
    """Return the layout with any new alternatives, if the model can predict for them."""
    added = [label for label in offered if label not in layout.alternatives]
    if added and (layout.fixed or any(column.alternative is not None for column in layout.columns)):
        raise DataError(
            f"The new data have the alternative {listing(added)}, which the fit never saw, so "
            "nothing says what is particular to it. A new alternative needs a conditional or "
            "mixed logit with generic coefficients alone ('| 0')."
        )
    return replace(layout, alternatives=(*layout.alternatives, *added))
