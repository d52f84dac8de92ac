"""One column to plain numbers or levels, refusing text that only looks like numbers."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from econest.errors import DataError, DataWarning, listing, row_labels, warn
from econest.numerics.types import Array

Values: TypeAlias = Any
"""A column after reading: a float, integer or boolean array, or a ``pandas.Categorical``."""

_DIGITS = r"(\d[\d.,'\s]*|[.,]\d+)"
_NUMBER = re.compile(rf"[-+−(]?\s*[$€£¥]?\s*[-+−]?{_DIGITS}([eE][-+]?\d+)?\s*[%$€£¥)]?")
_DATE = re.compile(
    r"\d{4}([-/.]\d\d?){2}([ T].*)?|\d\d?[-/.]\d\d?[-/.]\d{2}(\d\d)?( .*)?"
    r"|\d{4}[-/]\d\d|\d{4}[- ]?[qQmM]\d\d?|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{2}(\d\d)?"
    r"|[A-Za-z]{3,9}\.? \d\d?, \d{4}"
)
_PLACEHOLDERS = {"", ".", "..", "...", "-", "--", "–", "—", "?", "n/a", "na", "n.a.", "nan", "null"}
_PLACEHOLDERS |= {"#n/a", "#div/0!", "#value!", "#null!", "missing", "<na>"}


def read_column(column: pd.Series) -> tuple[Values, Array | None]:
    """Return a column's values and the mask of missing ones, or None if there are none.

    Integers and booleans keep their kind, with a filler where they are missing. Anything that is
    not a number becomes a Categorical, in which blank text is missing.
    """
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        values = column.to_numpy()
        if dtype.kind == "f":
            values = values.astype(float, copy=False)
            with np.errstate(all="ignore"):
                return values, np.isnan(values) if np.isnan(values.sum()) else None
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
    try:
        codes, found = pd.factorize(column)
    except TypeError:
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


def rounding_of(dtypes: Iterable[object]) -> float:
    """Return the relative precision of columns if some were stored as float32, and else zero."""
    single = any(str(dtype).lower() in ("float32", "float[pyarrow]") for dtype in dtypes)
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
    levels = levels_of(values)
    texts = [level for level in levels if isinstance(level, str)]
    if declared and len(texts) in (0, len(levels)):
        return
    dated = [level for level in levels if hasattr(level, "year") or hasattr(level, "days")]
    if not declared:
        dated += [text for text in texts[:1000] if _DATE.fullmatch(text.strip())]
    if 2 * len(dated) > min(len(levels), 1000):
        raise DataError(
            f"{name!r} holds dates or durations, such as {str(dated[0])!r}. Make a number from "
            f"it, such as pd.to_datetime(df[{name!r}]).dt.year or days since a start, or write "
            f"C({name}) for a dummy per date."
        )
    words = [text for text in texts if not _NUMBER.fullmatch(text.strip())]
    real_words = [word for word in words if word.strip().lower() not in _PLACEHOLDERS]
    if len(levels) - len(words) <= len(real_words):
        return
    shown = listing([*words[:3], *_numbers(levels, words)])
    raise DataError(
        f"{name!r} holds numbers stored as text: {shown}. {_remedy(texts, words, name, declared)} "
        f"If the values are labels, write C({name})."
    )


def _numbers(levels: list[Any], words: list[str]) -> list[Any]:
    """Return a few of the number-like levels, those that are hardest to read first."""
    excluded = set(words)
    numbers = [level for level in levels if level not in excluded]
    return sorted(numbers, key=lambda level: not re.search(r"[^\d.\-]", str(level)))[:3]


def _remedy(texts: list[str], words: list[str], name: str, declared: bool) -> str:
    if declared:
        return "If it came from Stata, read it with pd.read_stata(..., convert_categoricals=False)."
    excluded = set(words)
    numbers = [text.strip() for text in texts if text not in excluded]
    options = [f"na_values={words[:5]!r}"] if words else []
    commas = [text for text in numbers if "," in text]
    if commas and all(re.search(r"^\D*[1-9]\d{0,2}(,\d{3})+(\.\d+)?\D*$", t) for t in commas):
        options.append("thousands=','")
    elif commas:
        options.append("decimal=','")
        if any("." in text for text in numbers):
            options.append("thousands='.'")
    if spaced := next((m for t in numbers if (m := re.search(r"\d(['\s])\d", t))), None):
        options.append(f"thousands={spaced.group(1)!r}")
    if symbols := "".join(sorted({s for text in numbers for s in text if s in "%$€£¥"})):
        options.append(f"converters={{{name!r}: lambda s: float(s.strip({symbols + ' '!r}))}}")
    if options:
        return f"Read the file with pd.read_csv(..., {', '.join(options)})."
    return f"Convert it with pd.to_numeric(df[{name!r}]), or pd.read_csv(..., dtype=float)."


def warn_of_lookalikes(levels: list[Any], name: str) -> None:
    """Warn of levels that differ only in case or spaces, or that look like missing values."""
    groups = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            groups[level.strip().casefold()].append(level)
    alike = [group for group in groups.values() if len(group) > 1]
    if alike:
        warn(
            f"{name!r} has levels that differ only in case or surrounding spaces, and are treated "
            f"as different: {'; '.join(map(listing, alike[:5]))}. If they are the same, merge them "
            "with .str.strip().str.lower().",
            DataWarning,
        )
    marks = [groups[key][0] for key in groups if key in _PLACEHOLDERS - {"missing", "na", "-"}]
    if marks:
        warn(
            f"{name!r} has the level {listing(marks)}, which is treated as a category of its own. "
            f"If it means missing, read the file with na_values={marks!r}.",
            DataWarning,
        )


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
    with np.errstate(all="ignore"):
        if np.isfinite(values.sum()):
            return
    infinite = np.isinf(values).reshape(len(values), -1).any(axis=1)
    if infinite.any():
        raise DataError(
            f"{name!r} is infinite in {infinite.sum():,} rows, labelled "
            f"{row_labels(index[infinite])}. Look for the log of zero or a division by zero; "
            "replace those values with NaN to drop the rows."
        )
