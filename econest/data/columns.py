"""One column to plain numbers or levels, refusing text that only looks like numbers."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from econest.data.checks.misread import text_fault
from econest.data.foreign import with_categories
from econest.errors import DataError, listing, row_labels
from econest.numerics.types import Array

Values: TypeAlias = Any
"""A column after reading: a float, integer or boolean array, or a ``pandas.Categorical``."""


def read_column(column: pd.Series) -> tuple[Values, Array | None]:
    """Return a column's values and the mask of missing ones, or None if there are none.

    Integers and booleans keep their kind, with a filler where they are missing. Anything that is
    not a number becomes a Categorical, in which blank text is missing.
    """
    column = with_categories(column)
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        values = column.to_numpy()
        if dtype.kind == "f":
            values = values.astype(float, copy=False)
            return values, np.isnan(values) if np.isnan(_quick_sum(values)) else None
        return values if dtype.kind == "b" or dtype == np.uint64 else values.astype(np.int64), None
    missing = column.isna().to_numpy()
    present = column[~missing] if missing.any() else column
    kind = "" if isinstance(dtype, pd.CategoricalDtype) else _kind(present)
    if kind == "complex":
        raise DataError(f"{column.name!r} holds complex numbers. Use its real part or modulus.")
    if kind in ("bool", "int64", "float64"):
        values = np.full(len(column), np.nan if kind == "float64" else 0, dtype=kind)
        values[~missing] = np.asarray(present.to_numpy(), dtype=kind)
        if kind == "float64":
            missing = np.isnan(values)
    else:
        values = _levels(column)
        missing = values.codes < 0
        blank = [isinstance(level, str) and not level.strip() for level in values.categories]
        if any(blank):
            missing = missing | np.array(blank)[values.codes]
    return values, missing if missing.any() else None


def _quick_sum(values: Array) -> float:
    """Add up floats, only to see if some are not numbers: in half the time of ``sum``."""
    with np.errstate(all="ignore"):
        return float(np.einsum(values, range(values.ndim), []))


def _kind(present: pd.Series) -> str:
    dtype = present.dtype
    if types.is_bool_dtype(dtype):
        return "bool"
    if types.is_complex_dtype(dtype):
        return "complex"
    if types.is_numeric_dtype(dtype):
        return "int64" if types.is_integer_dtype(dtype) else "float64"
    inferred = types.infer_dtype(present)
    if inferred == "boolean":
        return "bool"
    if inferred == "integer" and abs(present).max() < 2**63:
        return "int64"
    numeric = inferred in ("floating", "mixed-integer-float", "decimal", "integer", "empty") or (
        inferred.startswith("mixed") and all(isinstance(v, Number | np.bool_) for v in present)
    )
    return "float64" if numeric or present.empty else ""


def _levels(column: pd.Series) -> pd.Categorical:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if column.dtype == object and types.infer_dtype(column) != "string":
        _refuse_stata_codes(column)
    try:
        codes, found = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"{column.name!r} holds lists or other containers. Give each row one number or label."
        ) from None
    levels = list(found)
    try:
        order = sorted(range(len(levels)), key=levels.__getitem__)
    except TypeError:
        order = sorted(range(len(levels)), key=lambda position: str(levels[position]))
    ranks = np.append(np.argsort(order), -1).astype(np.int64)
    categories = pd.Index(
        [levels[position] for position in order], dtype=object, tupleize_cols=False
    )
    return pd.Categorical.from_codes(ranks[codes], categories)


def _refuse_stata_codes(column: pd.Series) -> None:
    if codes := sorted({str(v) for v in column if type(v).__name__ == "StataMissingValue"}):
        raise DataError(
            f"{column.name!r} holds Stata's codes for missing values: {listing(codes)}. Read the "
            "file with pd.read_stata(..., convert_missing=False), which makes them NaN."
        )


def rounding_of(dtypes: Iterable[object]) -> float:
    """Return the relative precision of columns if some were stored as float32, and else zero."""
    single = any(str(dtype).lower() in ("float32", "float[pyarrow]") for dtype in set(dtypes))
    return float(np.finfo(np.float32).eps) if single else 0.0


def is_factor(values: Values) -> bool:
    """Tell whether values are levels rather than numbers."""
    return isinstance(values, pd.Categorical)


def levels_of(values: Values) -> list[Any]:
    """Return the distinct values that occur, in their order, as Python objects."""
    if is_factor(values):
        found = values.categories[np.unique(values.codes[values.codes >= 0])]
    else:
        found = np.unique(values)
    return [level.item() if isinstance(level, np.generic) else level for level in found]


def check_text(values: pd.Categorical, name: str, *, declared: bool = False) -> None:
    """Refuse levels that are really numbers or dates; ``declared`` marks a categorical dtype."""
    top = list(values[:10].dropna()[:1])
    if fault := text_fault(levels_of(values), name, declared=declared, top=top):
        raise DataError(fault)


def as_numbers(values: Values, name: str) -> Array:
    """Return values as floats, or explain why they are not numbers."""
    if not is_factor(values):
        return np.asarray(values, dtype=float)
    levels = levels_of(values)
    if all(isinstance(level, Number) for level in levels):
        numbers = [level if isinstance(level, Number) else np.nan for level in values.categories]
        return np.asarray(np.array([*numbers, np.nan], dtype=float)[values.codes])
    check_text(values, name)
    raise DataError(
        f"{name!r} must be numeric here, but holds {listing(levels, 5)}. Recode it as numbers, or "
        "use it as a factor in a linear formula."
    )


def check_finite(values: Values, name: str, index: pd.Index) -> None:
    """Refuse infinite values, naming the column and the first rows."""
    if is_factor(values) or values.dtype.kind != "f":
        return
    if np.isfinite(_quick_sum(values)):
        return
    infinite = np.isinf(values).reshape(len(values), -1).any(axis=1)
    if infinite.any():
        raise DataError(
            f"{name!r} is infinite in {infinite.sum():,} rows, labelled "
            f"{row_labels(index[infinite])}. Look for the log of zero or a division by zero; "
            "replace those values with NaN to drop the rows."
        )
