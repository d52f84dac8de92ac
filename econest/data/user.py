"""The ``data`` that a user's own function is given: any object, cut by rows where it has them."""

from __future__ import annotations

import contextlib
import copy
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from econest.data.arrays import private
from econest.data.columns import check_text, is_factor, read_column
from econest.data.frames import align, is_frame, read_subset, snapshot, unknown_column
from econest.data.portable import ByValue
from econest.data.sample import Sample
from econest.data.selection import Selection, weight_columns
from econest.errors import DataError, DataWarning, EconestError, SpecificationError, listing, warn
from econest.numerics.blocks import Block, Rows
from econest.numerics.types import Array

Probe = Callable[[Any], Array]
"""The user's function at the start values: takes their data, gives an entry per observation."""

_PANDAS = (pd.DataFrame, pd.Series)


class FunctionOrData(DataError, SpecificationError):
    """A user's function failed on data that have a flaw: either may be the cause."""


def _is_polars(part: Any) -> bool:
    return type(part).__module__.partition(".")[0] == "polars" and hasattr(part, "clone")


def _is_container(data: Any) -> bool:
    """Tell a collection of separate inputs, such as (y, X), from a list of observations."""
    if isinstance(data, list):
        return len(data) < 20 and any(isinstance(p, Mapping) or hasattr(p, "shape") for p in data)
    return isinstance(data, Mapping | tuple)


def _mapped(function: Callable[[Any], Any], data: Any) -> Any:
    """Apply a function to each input, keeping the containers around them."""
    if not _is_container(data) or _length(data) is not None:
        return function(data)
    if isinstance(data, Mapping):
        return {key: _mapped(function, part) for key, part in data.items()}
    parts = [_mapped(function, part) for part in data]
    return type(data)(*parts) if hasattr(data, "_fields") else type(data)(parts)


def _parts(data: Any, name: str = "data") -> Iterator[tuple[str, Any]]:
    if not _is_container(data) or _length(data) is not None:
        yield name, data
        return
    for key, part in data.items() if isinstance(data, Mapping) else enumerate(data):
        named = name == "data" and isinstance(key, str)
        yield from _parts(part, str(key) if named else f"{name}[{key!r}]")


def _length(part: Any) -> int | None:
    """Return the number of rows of one input, or None if it has no rows."""
    if isinstance(part, list | tuple):
        plain = all(map(np.isscalar, part)) or not _is_container(part)
        return len(part) if plain and part else None
    sparse = hasattr(part, "tocsr")
    if isinstance(part, (np.ndarray, pd.Index, *_PANDAS)) or _is_polars(part) or sparse:
        return int(part.shape[0]) if getattr(part, "shape", ()) else None
    return None


def _own(part: Any) -> Any:
    """Return a copy that later changes to the caller's object cannot reach."""
    if type(part) is np.ndarray:
        return private(part)
    if isinstance(part, np.ndarray | pd.DataFrame | pd.Series) or _is_polars(part):
        return _lent(part)
    try:
        return part.tocsr(copy=True) if hasattr(part, "tocsr") else copy.deepcopy(part)
    except Exception:
        # Modules, open files and the like can only be shared.
        return part


def _lent(part: Any) -> Any:
    """Return the cheapest stand-in through which an input cannot be changed."""
    if type(part) is np.ndarray:
        view = part.view()
        view.flags.writeable = False
        return view
    if isinstance(part, pd.DataFrame):
        return snapshot(part)
    if isinstance(part, np.ndarray | pd.Series | list):
        return part.copy()
    return part.clone() if _is_polars(part) else part


class _Held:
    """A user's data as one of the arrays of `Rows`: indexing it cuts each input that has rows."""

    def __init__(self, data: Any, size: int) -> None:
        self._data, self.size = ByValue(data), size

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, chosen: slice | Array) -> _Held:
        if isinstance(chosen, slice) and chosen.indices(self.size) == (0, self.size, 1):
            return self
        positions = np.arange(self.size)[chosen]

        def cut(part: Any) -> Any:
            if _length(part) != self.size:
                return part
            if isinstance(part, list | tuple):
                return type(part)(part[position] for position in positions)
            return part.iloc[positions] if isinstance(part, _PANDAS) else part[positions]

        return _Held(_mapped(cut, self._data.value), len(positions))

    def lent(self) -> Any:
        return _mapped(_lent, self._data.value)

    def inputs(self) -> dict[str, Any]:
        """Return the inputs that have a row per observation, by name."""
        return {n: part for n, part in _parts(self._data.value) if _length(part) == self.size}

    def gaps(self) -> dict[str, Array]:
        """Return the rows that are missing, for each column or matrix that has some."""
        found = {}
        for name, part in self.inputs().items():
            if is_frame(part):
                found.update({str(c): gap.to_numpy() for c, gap in snapshot(part).isna().items()})
            elif isinstance(part, np.ndarray) and part.dtype.names:
                found.update({field: pd.isna(part[field]) for field in part.dtype.names})
            elif not hasattr(part, "tocsr"):
                with contextlib.suppress(ValueError):  # a ragged list has no columns
                    found[name] = np.asarray(pd.isna(np.asarray(part)))
        masks = {name: gap.reshape(self.size, -1).any(axis=1) for name, gap in found.items()}
        return {name: mask for name, mask in masks.items() if mask.any()}


def user_data(block: Block) -> Any:
    """Return the object to hand to the user's function, cut to the rows of a block.

    It has the type that they gave. Arrays are read-only views, and frames and containers copies.
    """
    return block["data"].lent()


def read_user_data(
    data: Any,
    *,
    weights: Any = None,
    freq_weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    probe: Probe | None = None,
) -> Sample:
    """Read a frame, an array, a dict, tuple or list of them, or any other object, as one block.

    Inputs of the number of observations in length are rows: they are aligned by label, cut and
    resampled together. Anything else is passed whole.

    Parameters
    ----------
    data : object
    weights, freq_weights, subset
        As in ``from_formula``.
    missing : {"drop", "raise"}
        What to do with a row that has a missing value for which ``probe`` gives NaN. Missing
        values that the function never reads, or deals with itself, cost no rows.
    probe : callable, optional
        The user's function at the start values, as a function of their data. It tells the number
        of observations where the data do not, and which missing values matter. Without it no row
        is dropped as missing, and the data must have rows.
    """
    data = _mapped(_own, data)
    lengths = Counter(n for _, part in _parts(data) if (n := _length(part)) is not None)
    size = next(iter(lengths)) if len(lengths) == 1 else _size(data, lengths, probe)
    if not size:
        raise DataError("The data have 0 rows. Check how they were read and filtered.")
    indexes = [p.index for _, p in _parts(data) if isinstance(p, _PANDAS) and len(p) == size]
    index, labelled = (indexes[0], True) if indexes else (pd.RangeIndex(size), False)

    def aligned(part: Any) -> Any:
        ours = isinstance(part, _PANDAS) and len(part) == size
        return align(part, index, "An entry of data") if ours and len(indexes) > 1 else part

    held = _Held(_mapped(aligned, data), size)
    frame = snapshot(data) if is_frame(data) else _as_frame(held, index)
    labelled = labelled or is_frame(data)
    selection = Selection(index, read_subset(frame, subset, labelled=labelled), missing)
    arrays = selection.weights(weight_columns(frame, weights, freq_weights, labelled=labelled))
    selection.require_rows()
    if not (selection.keep.all() or held.inputs()):
        raise SpecificationError(
            "Rows cannot be left out, as data has no arrays or frames with a row per observation. "
            "Pass those as data, or do without subset and missing or zero weights."
        )
    if probe is not None:
        _strike_missing(held, frame, selection, probe)
    kept = {name: selection.cut(values) for name, values in {**arrays, "data": held}.items()}
    return Sample(
        Rows(kept, len(kept["data"]), None),
        frame,
        selection.keep,
        outcome_name="",
        dropped=selection.dropped,
        columns=tuple(frame.columns),
        labelled=labelled,
    )


def _size(data: Any, lengths: Counter[int], probe: Probe | None) -> int:
    """Return the number of observations where the inputs have no one length."""
    if probe is None:
        if not lengths:
            raise DataError(
                f"data is a {type(data).__name__}, in which no rows can be told apart. Pass a "
                "frame, an array, or a dict or tuple of arrays."
            )
        return max(lengths)
    found = np.asarray(probe(_mapped(_lent, data)))
    if not found.ndim:
        raise SpecificationError(
            "Your function returned one number. It must return an array with an entry for each "
            "observation: leave out the sum or mean."
        )
    return len(found)


def _as_frame(held: _Held, index: pd.Index) -> pd.DataFrame:
    """Return the named columns among the inputs, so that weights and clusters can name them."""
    columns: dict[Any, Any] = {}
    for name, part in held.inputs().items():
        if is_frame(part) or getattr(getattr(part, "dtype", None), "names", None):
            columns.update({column: values.array for column, values in snapshot(part).items()})
        elif isinstance(part, pd.Series):
            unnamed = name.startswith("data") and part.name is not None
            columns[part.name if unnamed else name] = part.array
        elif not name.startswith("data[") and name != "data":
            with contextlib.suppress(ValueError):
                if np.ndim(part) == 1:
                    columns[name] = np.asarray(part)
    return pd.DataFrame(columns, index=index)


def _strike_missing(held: _Held, frame: pd.DataFrame, selection: Selection, probe: Probe) -> None:
    """Drop the rows that have a missing value and for which the function gives NaN."""
    chosen = selection.cut(held)
    gaps = chosen.gaps()
    try:
        values = np.asarray(probe(chosen.lent()))
    except SpecificationError as error:
        if causes := _name_words(frame, error.__cause__) or _text_words(frame) + _gap_words(gaps):
            raise FunctionOrData(f"{error} {causes}".strip()) from error.__cause__
        raise
    if not gaps or not values.ndim or len(values) != len(chosen):
        return
    broken = np.isnan(values).reshape(len(values), -1).any(axis=1)
    # NaN in a complete row too means bad start values, or a gap that spreads, as in a recursion.
    if (broken & ~np.any(list(gaps.values()), axis=0)).any() or broken.all():
        return
    before = selection.keep.copy()
    # Blame first the columns all of whose gaps show in the result.
    for gap in sorted(gaps.values(), key=lambda gap: (gap & ~broken).sum()):
        mask = np.zeros(len(before), dtype=bool)
        mask[before] = gap & broken
        if (mask & selection.keep).any():
            alike = [other for other in gaps if np.array_equal(gaps[other], gap)]
            selection.strike(mask, " or ".join(alike[:5]))


def _name_words(frame: pd.DataFrame, cause: BaseException | None) -> str:
    """Explain a column that the function looked for in vain, or found twice."""
    name = cause.args[0] if isinstance(cause, KeyError) and cause.args else None
    if isinstance(cause, AttributeError) and isinstance(cause.obj, pd.DataFrame):
        name = cause.name
    if isinstance(name, str) and len(frame.columns) and name not in frame.columns:
        return str(unknown_column(frame, name))
    twice = frame.columns[frame.columns.duplicated()]
    return f"The data have more than one column named {listing(twice)}." if len(twice) else ""


def _text_words(frame: pd.DataFrame) -> str:
    """Describe the first columns that hold numbers as text, or dates."""
    found = []
    for name, column in frame.items():
        try:
            if is_factor(values := read_column(column)[0]):
                check_text(values, str(name))
        except DataError as error:
            found.append(re.sub(r",? (or write|If the values are labels).*", "", str(error)))
    return "".join(f"The cause may be that {text.rstrip('.')}. " for text in found[:3])


def _gap_words(gaps: Mapping[str, Array]) -> str:
    if not gaps:
        return ""
    rows = int(np.any(list(gaps.values()), axis=0).sum())
    return (
        f"The data have missing values in {listing(gaps)} ({rows:,} rows); if the function reads "
        "them, drop those rows first."
    )


def explain_missing(sample: Sample) -> str:
    """Return sentences on missing and infinite values in the rows used, or nothing without any."""
    held, infinite = sample.rows["data"], []
    for name, part in held.inputs().items():
        for label, column in snapshot(part).items() if is_frame(part) else [(name, part)]:
            floats = getattr(getattr(column, "dtype", None), "kind", "") == "f"
            if floats and not hasattr(column, "tocsr") and np.isinf(column).any():
                infinite.append(label)
    words = f"{listing(infinite)} is infinite in some rows. " if infinite else ""
    return (words + _gap_words(held.gaps())).strip()


def is_rowwise(sample: Sample, probe: Probe) -> bool:
    """Tell whether the function's entries follow the rows when these are put in another order.

    Otherwise resampling would be wrong: it reads other data, or its rows depend on one another.
    """
    held = sample.rows["data"]
    if not held.inputs():
        return False
    order = np.random.default_rng(0).permutation(len(held))
    try:
        plain, moved = np.asarray(probe(held.lent())), np.asarray(probe(held[order].lent()))
    except EconestError:
        return False
    if not plain.ndim or plain.shape != moved.shape or len(plain) != len(order):
        return False
    slack = 1e-9 * np.abs(plain[np.isfinite(plain)]).max(initial=0.0)
    return bool(np.allclose(moved, plain[order], rtol=1e-9, atol=slack, equal_nan=True))


def warn_of_compared_gaps(sample: Sample, probe: Probe) -> None:
    """Warn where a missing value leaves no NaN because it is compared, and so counts as false.

    The sign is that a row's entry equals the one for a very low value or a very high one, not both.
    """
    held = sample.rows["data"]
    gaps = dict(list(held.gaps().items())[:20])
    compared = []
    for name, gap in gaps.items():
        try:
            plain, low, high = (
                np.asarray(probe(_filled(held, name, side))) for side in (np.nan, -1, 1)
            )
        except EconestError:
            continue
        if plain.shape == low.shape == high.shape and plain.shape[:1] == gap.shape:
            one_sided = ((plain == low) != (plain == high)) & np.isfinite(plain + low + high)
            compared += [name] * bool(one_sided[gap].any())
    if compared:
        warn(
            f"Your function compares {listing(compared)} where it is missing, and such a "
            "comparison is always false. Drop those rows, or handle them with np.isnan.",
            DataWarning,
        )


def _filled(held: _Held, name: str, side: float) -> Any:
    """Return the data with the gaps of one column of floats set beyond an end of its range."""
    names = (label for label, _ in _parts(held.lent()))

    def beyond(values: Any) -> float:
        return side * (2 * float(np.abs(np.nan_to_num(np.asarray(values))).max()) + 1)

    def fill(part: Any) -> Any:
        ours = next(names) == name
        if isinstance(part, pd.DataFrame) and part.columns.is_unique and name in part.columns:
            floats = part[name].dtype in (np.float64, np.float32)
            return part.fillna({name: beyond(part[name])}) if floats else part
        if ours and isinstance(part, np.ndarray | pd.Series) and part.dtype == float:
            if isinstance(part, pd.Series):
                return part.fillna(beyond(part))
            return np.where(np.isnan(part), beyond(part), part)
        return part

    return _mapped(fill, held.lent())
