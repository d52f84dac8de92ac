"""Which person, case and alternative each row of long data belongs to."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from econest.data.columns import Values, is_factor, levels_of, read_column
from econest.data.frames import along_rows
from econest.errors import DataError, listing
from econest.numerics.limits import check_limit
from econest.numerics.types import Array

# Beside the attributes, each place has its row and alternative, and copies while they are made.
_PLACING_ARRAYS = 4


class Keys(NamedTuple):
    """The arguments that say where each row belongs: column names, Series or arrays."""

    case: Any = "case"
    alt: Any = "alt"
    panel: Any = None
    available: Any = None

    def names(self) -> Keys:
        """Return the columns that new data must have; an unnamed array has its argument's name."""
        names = (
            given
            if given is None or isinstance(given, str)
            else getattr(given, "name", None) or role
            for role, given in zip(self._fields, self, strict=True)
        )
        return Keys(*names)


def coded(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return each row's id as a number from 0, or −1 if it is missing, and the ids in order."""
    values, missing = read_column(column)
    present = slice(None) if missing is None else ~missing
    codes = np.full(len(column), -1)
    codes[present], found = pd.factorize(values[present], sort=True)
    labels = pd.Index(list(found) if is_factor(found) else found, tupleize_cols=False)
    # One missing value turns a column of whole numbers into floats.
    if labels.dtype.kind == "f" and (np.abs(labels) < 2**53).all() and (labels % 1 == 0).all():
        labels = labels.astype(np.int64)
    return codes, labels


def read_flags(values: Values, name: str, remedy: str) -> Array:
    """Return a column of 0 and 1, or of booleans, as booleans."""
    plain = np.asarray(values)
    if plain.ndim != 1:
        raise DataError(f"{name} has several columns. Give one.")
    flags = np.asarray(plain == 1)
    if not (flags | (plain == 0)).all():
        raise DataError(
            f"{name} must be 1 or True, and otherwise 0 or False, but takes the values "
            f"{listing(levels_of(values)[:50])}. {remedy}"
        )
    return flags


@dataclass(frozen=True)
class Cases:
    """The ids of all the rows of a frame, as numbers from 0; −1 marks a missing one.

    Attributes
    ----------
    case, alt : ndarray
        For each row. Cases are numbered by person, then by their own id.
    person : ndarray
        For each case.
    labels, alternatives, persons : Index
        What the numbers stand for. Where case ids start again for each person, a case's label is
        the pair of both.
    offered, unknown : ndarray of bool
        For each row: whether it is available, and whether that or its alternative is missing.
    """

    case: Array
    alt: Array
    person: Array
    labels: pd.Index
    alternatives: pd.Index
    persons: pd.Index
    offered: Array
    unknown: Array

    @classmethod
    def read(cls, frame: pd.DataFrame, keys: Keys, used: Array) -> Cases:
        """Read the ids; only the rows that are ``used`` need a case and a person."""
        names = keys.names()
        case, labels = coded(along_rows(frame, keys.case, "case"))
        alt, alternatives = coded(along_rows(frame, keys.alt, "alt"))
        labels = labels.rename(names.case)
        _require_ids(frame, used & (case < 0) & (alt >= 0), names.case, "case")
        person, persons = np.arange(len(labels)), labels
        if keys.panel is not None:
            owner, persons = coded(along_rows(frame, keys.panel, "panel"))
            persons = persons.rename(names.panel)
            _require_ids(frame, used & (owner < 0) & (case >= 0), names.panel, "person")
            known, count = (owner >= 0) & (case >= 0), max(len(labels), 1)
            pairs, case = (owner * count + case)[known], np.full(len(frame), -1)
            case[known], pairs = pd.factorize(pairs, sort=True)
            person, labels = pairs // count, labels[pairs % count]
            if labels.has_duplicates:
                labels = pd.MultiIndex.from_arrays([persons[person], labels])
        offered, unknown = np.ones(len(frame), dtype=bool), alt < 0
        if keys.available is not None:
            values, missing = read_column(along_rows(frame, keys.available, "available"))
            known = used if missing is None else used & ~missing
            offered[known] = read_flags(values[known], "available", "Recode it.")
            unknown = (unknown & offered) | (used & ~known)
        return cls(case, alt, person, labels, alternatives, persons, offered, unknown)

    def named(self, cases: Array) -> str:
        """Name some cases, given by number, for a message."""
        cases = np.unique(cases)
        more = f" and {len(cases) - 5:,} more" if len(cases) > 5 else ""
        labels = [
            tuple(part.item() if hasattr(part, "item") else part for part in label)
            if isinstance(label, tuple)
            else label
            for label in self.labels[cases[:5]]
        ]
        return f"case{'s' if len(cases) > 1 else ''} {listing(labels)}{more}"

    def whole(self, rows: Array) -> Array:
        """Widen a mask of rows to all the rows of their cases."""
        marked = np.zeros(len(self.labels) + 1, dtype=bool)
        marked[self.case[rows]] = True
        return np.asarray(marked[self.case])

    def check_distinct(self, rows: Array) -> None:
        """Refuse a case that lists an alternative twice among some rows."""
        case, alt = self.case[rows], self.alt[rows]
        cells = np.sort(case * len(self.alternatives) + alt)
        if len(twice := cells[1:][cells[1:] == cells[:-1]]):
            case, alt = np.divmod(twice, len(self.alternatives))
            raise DataError(
                f"An alternative is repeated in {self.named(case)}, such as "
                f"{listing(self.alternatives[alt[:1]])}. A case is one choice, with a row for each "
                "alternative. Remove duplicate rows; if a person chose several times, give each "
                "choice its own case id and name the person with panel=."
            )

    def arrange(self, keep: Array, alt: Array, count: int, width: int, fixed: bool) -> Arrangement:
        """Place the kept rows by person, situation and alternative.

        ``alt`` numbers each kept row's alternative among ``count``, and ``width`` is that of the
        design. Unless places are ``fixed``, small sets out of many alternatives are packed.
        """
        cases, case = _renumbered(self.case[keep], len(self.labels))
        persons, owner = _renumbered(self.person[cases], len(self.persons))
        situation = _ranks(owner)
        place, places = alt, count
        if not fixed and count > 2 * (largest := int(np.bincount(case, minlength=1).max())):
            order = np.lexsort((alt, case))
            place, places = np.empty_like(alt), max(largest, 1)
            place[order] = _ranks(case[order])
        shape = (len(persons), int(situation.max(initial=0)) + 1, places)
        size = math.prod(shape) * (width + _PLACING_ARRAYS)
        remedy = "Check that alt and panel name the right columns"
        if shape[0] * shape[1] > 4 * len(cases):
            longest = listing(self.persons[persons[owner[[situation.argmax()]]]])
            remedy = (
                f"Every person takes the room of the longest panel, that of {longest}, though the "
                f"mean is {len(cases) / shape[0]:,.1f} cases. Shorten it, or leave panel out and "
                "cluster by person"
            )
        check_limit(
            "design_cells",
            size,
            f"{shape[0]:,} persons with up to {shape[1]:,} cases each, {shape[2]:,} alternatives "
            f"and {width:,} coefficients make {size:,} cells",
            remedy,
        )
        cells = (owner[case], situation[case], place)
        row, number = np.full(shape, -1), np.full(shape[:2], -1)
        row[cells], number[owner, situation] = np.arange(len(case)), np.arange(len(cases))
        alternative = np.broadcast_to(np.arange(places), shape)
        if place is not alt:
            alternative = np.where(row >= 0, alt[row], 0)
        arrays = {"row": row, "case": number, "alternative": alternative, "available": row >= 0}
        return Arrangement(arrays, self.persons[persons], self.labels[cases])


class Arrangement(NamedTuple):
    """The arrays that place rows (see `ChoiceSample`), and the ids of the persons and cases."""

    arrays: dict[str, Array]
    persons: pd.Index
    cases: pd.Index


def varies_error(role: str, persons: pd.Index, keys: Keys) -> DataError:
    """Return the exception for something that differs within these persons, but must not."""
    unit = "case" if keys.panel is None else "person"
    return DataError(
        f"{role} must be the same in all the rows of a {unit}, but differs within "
        f"{len(persons):,} of them, such as {listing(persons[:3])}. Give each {unit} one value."
    )


def _require_ids(frame: pd.DataFrame, missing: Array, name: str, what: str) -> None:
    if missing.any():
        raise DataError(
            f"{name!r} is missing in {missing.sum():,} rows, labelled "
            f"{listing(frame.index[missing][:50], 5)}, so they belong to no {what}. Fill in the "
            "ids, or drop the whole of the cases that they come from."
        )


def _renumbered(codes: Array, count: int) -> tuple[Array, Array]:
    """Return the codes that occur, and each entry's position among them."""
    occurs = np.zeros(count, dtype=bool)
    occurs[codes] = True
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[codes]


def _ranks(groups: Array) -> Array:
    """Number the entries of each run in a sorted array of groups from 0."""
    sizes = np.bincount(groups)
    return np.asarray(np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups])
