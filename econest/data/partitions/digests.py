"""The few values of a partition that stand for all of its own, and their union."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from econest.data.columns import Values, is_factor
from econest.errors import DataError


def distinct(values: Values, most: int) -> Values:
    """Return each value once, up to so many of them."""
    if is_factor(values):
        codes = pd.unique(values.codes)
        return lean(pd.Categorical.from_codes(codes[codes >= 0][:most], dtype=values.dtype), most)
    return pd.unique(values)[:most] if values.ndim == 1 else values[:1].copy()


def lean(values: Values, most: int) -> Values:
    """Return a few values without the long list of levels that an id would bring along."""
    many = is_factor(values) and len(values.categories) > most
    return values.remove_unused_categories() if many else values


def united(parts: Sequence[Values], name: str) -> Values:
    """Return values from several partitions as if they had been read together."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if not any(map(is_factor, parts)):
        if len({part.shape[1:] for part in parts}) > 1:
            raise DataError(
                f"{name!r} has different columns in different partitions. Make it a function of "
                "one row at a time."
            )
        return np.concatenate(parts)
    if not all(map(is_factor, parts)):
        raise DataError(
            f"{name!r} holds numbers in some partitions and text in others. Give it one type when "
            "reading, as in dd.read_csv(..., dtype=..., na_values=...)."
        )
    kind = common_levels([part.dtype for part in parts])
    codes = [part.set_categories(kind.categories).codes for part in parts]
    return pd.Categorical.from_codes(np.concatenate(codes), dtype=kind)


def common_levels(kinds: Sequence[pd.CategoricalDtype]) -> pd.CategoricalDtype:
    """Return the levels of all partitions: in an order that they declare, or else sorted."""
    lists = [list(kind.categories) for kind in kinds]
    levels = list(dict.fromkeys(level for own in (max(lists, key=len), *lists) for level in own))
    if any(own != lists[0] for own in lists):
        with suppress(TypeError):
            if all(own == sorted(own) for own in lists):
                levels.sort()
    index = pd.Index(levels, dtype=object, tupleize_cols=False)
    return pd.CategoricalDtype(index, kinds[0].ordered)
