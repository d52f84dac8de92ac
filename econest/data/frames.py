"""The door for users' frames: snapshots, column names and alignment by label."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from econest.data.checks.misread import LOWER_HEADER, SEPARATORS, joined_header
from econest.data.foreign import from_polars, is_arrow_table
from econest.data.foreign import is_polars as is_polars
from econest.errors import DataError, row_labels, suggest
from econest.numerics.types import Array
from econest.rows.partitions import refuse_dask

SAVED = "econest.saved"
"""The key in ``attrs`` that marks a frame as the columns kept in a saved file."""
_SHARED = "econest.shared"
"""Marks a frame whose memory is Polars', and perhaps a user's array: a column is copied on use."""
PANDAS = (pd.Series, pd.DataFrame)
_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def is_frame(data: object) -> bool:
    """Tell whether an object is a pandas or Polars frame."""
    return isinstance(data, pd.DataFrame) or (is_polars(data) and hasattr(data, "columns"))


def snapshot(data: Any) -> pd.DataFrame:
    """Return the data as a pandas frame that later changes to the original cannot reach."""
    refuse_dask(data, "data")
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=not _COPY_ON_WRITE)
    if is_polars(data) and hasattr(data, "collect"):
        raise DataError("data is a Polars LazyFrame. Pass data.collect().")
    if is_frame(data):
        frame = pd.DataFrame({name: from_polars(data[name]) for name in data.columns}, copy=False)
        frame.attrs[_SHARED] = True
        return frame
    if is_arrow_table(data):
        return data.to_pandas(types_mapper=pd.ArrowDtype)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data, copy=True)
    if isinstance(data, str | os.PathLike):
        raise DataError(f"data is the text {str(data)!r:.60}. Read the file first, with pandas.")
    if not isinstance(data, Mapping):
        raise DataError(
            "data must be a pandas or Polars DataFrame or a dict of columns, not "
            f"{type(data).__name__}. For arrays, call the model's class instead of from_formula."
        )
    columns = {name: from_polars(v) if is_polars(v) else v for name, v in data.items()}
    lengths = {name: len(values) for name, values in columns.items() if np.ndim(values)}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns of data differ in length: {lengths}. Make them equal.")
    labels = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    try:
        return pd.DataFrame(columns, index=None if lengths else [0], copy=True).pipe(
            _in_order, labels
        )
    except (TypeError, ValueError) as error:
        raise DataError(
            f"data cannot be made into a frame ({error}). Give one-dimensional columns of one "
            "length; Series must share their index."
        ) from None


def _in_order(frame: pd.DataFrame, labels: list[pd.Index]) -> pd.DataFrame:
    if labels and len(frame) != len(labels[0]):
        raise ValueError("its Series have different labels")
    return frame if not labels or frame.index.equals(labels[0]) else frame.loc[labels[0]]


def find_column(frame: pd.DataFrame, name: object, role: str = "") -> pd.Series:
    """Return a column, or raise an error with the nearest names or the likely cause."""
    if name not in frame.columns:
        raise unknown_column(frame, name, role)
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(
            f"The data have {column.shape[1]} columns named {name!r}. Rename them, or keep the "
            "first with df.loc[:, ~df.columns.duplicated()]."
        )
    return column.copy() if frame.attrs.get(_SHARED) else column


def unknown_column(frame: pd.DataFrame, name: object, role: str = "") -> DataError:
    """Word the error for a name that is not a column."""
    opening = f"{role + ': ' if role else ''}{name!r} is not a column of the data."
    names = [str(column) for column in frame.columns]
    wanted = str(name)
    if name in frame.index.names:
        return DataError(f"{opening} It is in the index: pass df.reset_index().")
    for separator in SEPARATORS:
        joined = [column for column in names if separator in column]
        if joined and (len(names) == 1 or wanted in joined[0].split(separator)):
            return DataError(f"{opening} {joined_header(joined[0], separator)}")
    cleaned = {column.replace("ï»¿", "").strip("\ufeff"): column for column in names}
    if wanted in cleaned and cleaned[wanted] != wanted:
        return DataError(
            f"{opening} {cleaned[wanted]!r} begins with a byte-order mark. Read the file with "
            "pd.read_csv(..., encoding='utf-8-sig')."
        )
    top = frame.head(10).reset_index().astype(str).to_numpy()
    if any(wanted == part.strip() for cell in top.flat for part in str(cell).split(";")):
        return DataError(f"{opening} It stands in the first rows, so {LOWER_HEADER}")
    if frame.attrs.get(SAVED):
        return DataError(
            f"{opening} A saved fit keeps only the columns that it used: pass the whole frame, as "
            f"in ee.load(path, data=df). {suggest(name, names)}"
        )
    padded = any(column != wanted and column.strip() == wanted for column in names)
    trim = " Trim the names with df.columns = df.columns.str.strip()." if padded else ""
    return DataError(f"{opening} {suggest(name, names)}{trim}")


def align(values: Any, index: pd.Index, role: str, *, labelled: bool = True) -> Any:
    """Return a Series or frame in the order of ``index``: by label if both sides have labels."""
    refuse_dask(values, role)
    _refuse_expression(values, role)
    if is_polars(values):
        values = (snapshot(values) if is_frame(values) else from_polars(values)).copy()
        labelled = False
    elif not isinstance(values, PANDAS):
        array = values if isinstance(values, pd.api.extensions.ExtensionArray | pd.Index) else None
        array = np.asarray(values, dtype=_dtype_of(values)) if array is None else array
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim != 1:
            raise DataError(
                f"{role} must be a column name, a Series or a one-dimensional array, not an "
                f"array of shape {array.shape}."
            )
        values, labelled = pd.Series(array), False
    if not labelled or values.index.equals(index):
        if len(values) != len(index):
            raise DataError(
                f"{role} has {len(values):,} rows but the data have {len(index):,}. Give one value "
                "for each row, or the name of a column."
            )
        return values.set_axis(index)
    if not (index.is_unique and values.index.is_unique):
        raise DataError(
            f"{role} cannot be matched to the rows: the two indexes differ, and one has duplicate "
            "labels. Make it a column of the data, or pass .to_numpy() if it is in the same order."
        )
    positions = values.index.get_indexer(index)
    if (positions < 0).any():
        raise DataError(
            f"{role} has no entry for the rows labelled {row_labels(index[positions < 0])}. "
            "Give it the data's index, or pass .to_numpy() if it is in the same order."
        )
    return values.iloc[positions].set_axis(index)


def _refuse_expression(values: Any, role: str) -> None:
    if is_polars(values) and type(values).__name__ not in ("Series", "DataFrame", "LazyFrame"):
        raise DataError(
            f"{role} is the Polars expression {values!s:.80}. Pass its values, as in "
            f"{role}=df.select(expression).to_series(), or make it a column and pass its name."
        )


def _dtype_of(values: Any) -> type | None:
    # NumPy would turn the NaN in a list of text into the text "nan".
    return object if isinstance(values, list | tuple) and str in map(type, values) else None


def along_rows(frame: pd.DataFrame, given: Any, role: str, *, labelled: bool = True) -> pd.Series:
    """Return the column that a name, a Series or an array stands for."""
    if isinstance(given, str):
        if given not in frame.columns and given in frame.index.names:
            return pd.Series(frame.index.get_level_values(given), frame.index, name=given)
        return find_column(frame, given, role)
    aligned = align(given, frame.index, role, labelled=labelled)
    if isinstance(aligned, pd.DataFrame):
        if aligned.shape[1] != 1:
            raise DataError(f"{role} must be one column, not {aligned.shape[1]}.")
        return aligned.iloc[:, 0]
    return aligned


def as_column_of(frame: pd.DataFrame, given: Any, role: str, *, labelled: bool = True) -> str:
    """Return the name of an option's column; values become the column ``"(role)"`` of the frame."""
    if isinstance(given, str):
        return given
    frame[f"({role})"] = along_rows(frame, given, role, labelled=labelled).array.copy()
    return f"({role})"


def read_subset(frame: pd.DataFrame, subset: Any, *, labelled: bool = True) -> Array:
    """Return a mask from booleans, the name of a boolean column, or a list of row labels."""
    if subset is None:
        return np.ones(len(frame), dtype=bool)
    if type(subset) is np.ndarray and subset.dtype == bool and subset.shape == (len(frame),):
        return subset.copy()
    refuse_dask(subset, "subset")
    _refuse_expression(subset, "subset")
    if isinstance(subset, str) and subset not in frame.columns and not subset.isidentifier():
        raise DataError(
            f"subset={subset!r} is not a column. For a condition, pass df.eval({subset!r})."
        )
    if isinstance(subset, str) or pd.api.types.infer_dtype(np.ravel(subset)) == "boolean":
        column = along_rows(frame, subset, "subset", labelled=labelled)
        if not column.dropna().isin([0, 1]).all():
            raise DataError(f"subset: the column {subset!r} must hold True and False alone.")
        return np.asarray(column.astype("boolean").fillna(False), dtype=bool)
    labels = pd.Index(subset if np.ndim(subset) else [subset])
    if labels.has_duplicates and frame.index.is_unique:
        raise DataError(
            "subset repeats values, so it is not a list of row labels. For a 0/1 column, pass "
            "subset == 1; to repeat rows, use freq_weights."
        )
    unknown = labels[~labels.isin(frame.index)]
    if len(unknown):
        raise DataError(
            f"subset has labels that the data lack: {row_labels(unknown)}. Give booleans, or "
            "labels from the data's index."
        )
    return np.asarray(frame.index.isin(labels))
