"""From arrays and pandas objects to a sample."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from econest.data.checks.codes import warn_of_codes
from econest.data.checks.misread import warn_of_totals
from econest.data.columns import as_numbers, check_finite, read_column, rounding_of
from econest.data.design.predictors import Predictors
from econest.data.design.recipe import Recipe
from econest.data.frames import (
    PANDAS,
    align,
    along_rows,
    as_column_of,
    find_column,
    is_frame,
    read_subset,
    snapshot,
)
from econest.data.panel import Panel
from econest.data.sample import Sample, checksum
from econest.data.selection import Selection, read_weight, weight_columns
from econest.data.variables import slot
from econest.errors import DataError
from econest.numerics.limits import check_limit
from econest.numerics.types import Array
from econest.rows.blocks import Rows
from econest.rows.partitions import refuse_dask

COPIED_BYTES = 2**26
"""Larger arrays are not copied; a checksum notices if the caller changes them."""


def private(array: Array) -> Array:
    """Return a read-only copy of an array, or the array itself if it is large or one already."""
    if array.nbytes > COPIED_BYTES or (array.flags.owndata and not array.flags.writeable):
        return array
    copy = array.copy(order="K")
    copy.flags.writeable = False
    return copy


def read_arrays(
    endog: Any,
    designs: Mapping[str, Any],
    *,
    matched: bool = False,
    given: Mapping[str, Any] | None = None,
    weights: Any = None,
    freq_weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    panel: Any = None,
    time: Any = None,
) -> Sample:
    """Read an outcome and matrices under one row mask; pandas objects are aligned by label.

    Each matrix's columns become variables of the same names, and its first constant column is
    the intercept. The columns of an array are ``const, x1, x2, ...``, with ``z`` in place of
    ``x`` in a second matrix. With ``matched``, a column that two matrices share is one variable.
    The other keywords are those of `read_frame`.
    """
    if isinstance(endog, str):
        raise DataError("The first argument is text. For a formula, use from_formula(formula, df).")
    tables = {name: _table(matrix, name) for name, matrix in designs.items()}
    indexed = [each for each in (*designs.values(), endog) if isinstance(each, PANDAS)]
    first = next(iter(tables.values()))
    index = indexed[0].index if indexed else pd.RangeIndex(len(first))
    named = isinstance(first, pd.DataFrame) and (not indexed or first.index.equals(index))
    frame = first if named and len(first) == len(index) else pd.DataFrame(index=index)
    frame, labelled = frame.copy(deep=False), bool(indexed)
    selection = Selection(index, read_subset(frame, subset, labelled=labelled), missing)

    outcome = along_rows(frame, endog, "endog", labelled=labelled)
    values, absent = read_column(outcome)
    outcome_name = "y" if outcome.name is None else str(outcome.name)
    selection.strike(absent, outcome_name)
    arrays, headers, sums = {"endog": values.copy()}, {}, {}
    for name, table in tables.items():
        if isinstance(table, pd.DataFrame):
            table = align(table, index, name, labelled=isinstance(designs[name], PANDAS))
            headers[name], table = [str(column) for column in table.columns], _numbers(table)
        elif len(table) != len(index):
            raise DataError(f"{name} has {len(table):,} rows, not {len(index):,}. Make them equal.")
        arrays[name] = table
        sums[name] = checksum(Rows({name: table}, len(table)), name)
        for position in np.flatnonzero(np.isnan(sums[name])).tolist():
            label = headers[name][position] if name in headers else f"column {position} of {name}"
            selection.strike(np.isnan(table[:, position]), label)
    recipes, own = dict[str, Recipe](), dict[str, Recipe]()
    for role, values in (given or {}).items():
        key = as_column_of(frame, values, role, labelled=labelled)
        numbers, absent = read_weight(find_column(frame, key, role), role)
        selection.strike(absent, role)
        arrays.update({role: numbers[:, None], slot(key): numbers})
        own[role] = Recipe.of_columns([key], None)
    arrays.update(
        selection.weights(weight_columns(frame, weights, freq_weights, labelled=labelled))
    )
    selection.require_rows()

    kept, labels = {name: selection.cut(a) for name, a in arrays.items()}, selection.cut(index)
    check_finite(kept["endog"], outcome_name, labels)
    for name, letter in zip(tables, "xzwv", strict=False):
        matrix, constant = kept[name], _constant_column(kept[name])
        names = headers.get(name) or _default_names(matrix.shape[1], constant, letter)
        if matched:
            given_names = name in headers and getattr(designs[name], "name", "") is not None
            names = _matched(name, matrix, names, given_names, recipes, kept)
        for position, column in enumerate(names):
            if not np.isfinite(sums[name][position]):
                check_finite(matrix[:, position], column, labels)
            kept.setdefault(slot(column), matrix[:, position])
        recipes[name] = Recipe.of_columns(names, None if constant is None else names[constant])
    intercepts = {recipe.constant for recipe in recipes.values()}
    varying = {n: kept[slot(n)] for r in recipes.values() for n in r.names if n not in intercepts}
    warn_of_totals([kept["endog"], *varying.values()], labels)
    warn_of_codes([(outcome_name, kept["endog"]), *varying.items()])
    types = [getattr(g, "dtypes", getattr(g, "dtype", "")) for g in designs.values()]
    constants = {
        r.constant: float(kept[slot(r.constant)][0]) for r in recipes.values() if r.constant
    }
    return Sample(
        Rows(kept, len(labels)),
        frame,
        selection.keep,
        Predictors(
            {**recipes, **own},
            constants=constants,
            positional=True,
            named=bool(headers),
            given=tuple(own),
        ),
        outcome_name=outcome_name,
        dropped=selection.dropped,
        labelled=labelled,
        rounding=rounding_of(t for each in types for t in np.ravel(np.array(each, dtype=object))),
        checksums={name: sums[name] for name in tables if _shared(kept[name], designs[name])},
    ).within(Panel.declare(frame, panel, time, labelled=labelled))


def _matched(
    design: str,
    matrix: Array,
    names: list[str],
    named: bool,
    earlier: Mapping[str, Recipe],
    arrays: Mapping[str, Array],
) -> list[str]:
    """Give a matrix's unnamed columns the names of the earlier columns that they equal."""
    known = [name for recipe in earlier.values() for name in recipe.names]
    if not named and known and set(names) & set(known) - {"const"}:
        names = [f"z{name[1:]}" if name != "const" else name for name in names]
    found = []
    for name, column in zip(names, matrix.T if known else names, strict=True):
        same = [other for other in known if np.array_equal(arrays[slot(other)], column)]
        if name in known and name not in same:
            raise DataError(f"exog and exog_{design} have different columns {name!r}. Rename one.")
        found.append(same[0] if same and not named else name)
    return found


def _shared(matrix: Array, given: Any) -> bool:
    return (
        matrix.nbytes > COPIED_BYTES
        and isinstance(given, np.ndarray)
        and (np.may_share_memory(matrix, given))
    )


def _table(given: Any, role: str) -> Any:
    """Return a matrix of floats, or a frame if the columns have names or are not all numbers."""
    refuse_dask(given, role)
    if isinstance(given, pd.Series):
        return snapshot(given.to_frame("x1" if given.name is None else given.name))
    if is_frame(given) or isinstance(given, Mapping):
        table = snapshot(given)
    else:
        try:
            array = np.ma.filled(given.astype(float), np.nan) if np.ma.isMA(given) else given
            array = np.asarray(array.toarray() if hasattr(array, "toarray") else array)
        except ValueError:
            raise DataError(f"The rows of {role} differ in length. Make them equal.") from None
        if array.ndim not in (1, 2):
            raise DataError(
                f"{role} must be a matrix with a row per observation, not {type(given).__name__} "
                f"of shape {array.shape}."
            )
        table = array[:, None] if array.ndim == 1 else array
        if table.dtype.kind not in "fiub":
            table = _numbers(pd.DataFrame(table).rename(columns=lambda c: f"column {c} of {role}"))
        table = private(table) if table.dtype == float else table.astype(float)
    width = table.shape[1]
    check_limit(
        "design_columns", width, f"{role} has {width:,} columns", "Check if it is transposed"
    )
    return table


def _numbers(table: pd.DataFrame) -> Array:
    matrix = np.empty(table.shape, order="F")
    for position, name in enumerate(table.columns):
        values, absent = read_column(find_column(table, name))
        matrix[:, position] = as_numbers(values, str(name))
        if absent is not None:
            matrix[absent, position] = np.nan
    return matrix


def _constant_column(matrix: Array) -> int | None:
    head = matrix[:100]
    for position in np.flatnonzero((head == head[:1]).all(axis=0) & (head[:1] != 0).all(axis=0)):
        if len(matrix) and _is_constant(matrix[:, position]):
            return int(position)
    return None


def _is_constant(column: Array) -> bool:
    rows = Rows({"column": column}, len(column))
    return not rows.sum(lambda block: np.count_nonzero(block["column"] != column[0]))


def _default_names(count: int, constant: int | None, letter: str) -> list[str]:
    names = [f"{letter}{number + 1}" for number in range(count - (constant is not None))]
    if constant is not None:
        names.insert(constant, "const")
    return names


def add_constant(data: Any, prepend: bool = True) -> Any:
    """Add a column of ones, named ``const``, unless there is a constant column already.

    Parameters
    ----------
    data : array, Series or DataFrame
    prepend : bool, default True
        Put it first rather than last.

    Returns
    -------
    ndarray or DataFrame
        A DataFrame if the data have names.
    """
    table = _table(data, "data")
    matrix = _numbers(table) if isinstance(table, pd.DataFrame) else table
    complete = matrix[~np.isnan(matrix).any(axis=1)] if np.isnan(matrix[:100]).any() else matrix
    # In a single row every column is constant, and the user is building data to predict on.
    if len(matrix) > 1 and _constant_column(complete) is not None:
        return table.copy()
    if isinstance(table, pd.DataFrame):
        if "const" in table.columns and len(table) > 1:
            raise DataError("The data have a column named 'const' that varies. Rename it.")
        if "const" not in table.columns:
            table.insert(0 if prepend else table.shape[1], "const", 1.0)
        return table
    return np.insert(table, 0 if prepend else table.shape[1], 1.0, axis=1)
