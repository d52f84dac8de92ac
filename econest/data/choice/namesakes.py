"""Which columns of new data hold the weights and the availability.

A Series such as ``1 / df.p`` keeps the name of a column that it does not equal, so its name is
trusted only where some data confirm it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from econest.data.choice.layout import Layout
from econest.data.frames import along_rows
from econest.data.sample import Sample
from econest.errors import DataError, DataWarning, warn


def with_names(table: Sample, layout: Layout, **given: Any) -> tuple[Sample, Layout]:
    """Record where new data hold the weights and availability, and the columns that showed it."""
    frame, names, namesakes, seen = table.frame, {}, [], []
    for role, values in given.items():
        if isinstance(values, str):
            names[role] = values
            seen.append(values)
        elif values is not None:
            column = along_rows(frame, values, role, labelled=table.labelled)
            names[role] = _name_for(frame, column, role)
            seen += [column.name, role, f"{role}_"]
            if isinstance(column.name, str) and column.name not in frame.columns:
                namesakes.append((names[role], column))
    read = [*table.columns, *(name for name in seen if name in frame.columns)]
    table = replace(table, columns=tuple(dict.fromkeys(read)) if table.columns else ())
    keys = layout.keys._replace(available=names.pop("available", None))
    return table, replace(layout, keys=keys, weights=(*names.values(),), namesakes=(*namesakes,))


def _name_for(frame: pd.DataFrame, column: pd.Series, role: str) -> str:
    """Return a column's own name if the frame confirms it, or else one that is free for it."""
    for name in (column.name, role):
        if isinstance(name, str) and name in frame and _agreement(column, frame[name], role) == 1:
            return name
    return f"{role}_" if role in frame.columns or role == column.name else role


def find_role(frame: pd.DataFrame, layout: Layout, name: str) -> str | None:
    """Return the column of new data that the layout calls ``name``, or None if they lack it.

    Where the fit never saw the column that a Series was named after, the rows that the new data
    share with the Series show whether the two are the same.
    """
    if name in [*frame.columns, *frame.index.names]:
        return name
    fitted = dict(layout.namesakes).get(name)
    if fitted is None or fitted.name not in frame.columns:
        return None
    column, role = along_rows(frame, fitted.name, name), name.rstrip("_")
    agreement = np.nan
    if fitted.index.is_unique and column.index.is_unique:
        places = fitted.index.get_indexer(column.index)
        agreement = _agreement(fitted.iloc[places[places >= 0]], column[places >= 0], role)
    if agreement == 1 or _agreement(fitted, column, role) == 1:
        return str(fitted.name)
    doubt = (
        f"The fit took {role}= as a Series named {fitted.name!r}, which may have been computed "
        "from the column of that name"
    )
    remedy = f"Give the new data a column {name!r}, made as that Series was."
    if agreement < 0.5:
        raise DataError(f"{doubt}: the two differ in most of the rows that they share. {remedy}")
    warn(f"{doubt}. The new data's {fitted.name!r} is used as it stands. {remedy}", DataWarning)
    return str(fitted.name)


def _agreement(fitted: pd.Series, column: Any, role: str) -> float:
    """Return the share of rows in which two columns mean the same; NaN if they do not pair up."""
    if fitted.shape != column.shape or fitted.empty:
        return np.nan
    try:
        one, two = (values.to_numpy(float, na_value=np.nan) for values in (fitted, column))
    except (TypeError, ValueError):
        return 0.0
    with np.errstate(all="ignore"):
        # New data are only averaged, so weights in proportion are the same weights.
        scales = [1.0] if role == "available" else [1.0, np.nansum(one) / np.nansum(two)]
        same = [np.isclose(one, scale * two, 1e-12, 0, equal_nan=True) for scale in scales]
    return float(np.mean(same, axis=1).max())
