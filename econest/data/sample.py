"""The rows that a model is fitted on, and their ties to the user's frame."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from econest.data.checks.misread import warn_of_ids
from econest.data.collinearity import Geometry, collinear_error, examine, without_constant
from econest.data.columns import Values, read_column, rounding_of
from econest.data.design.predictors import OFFSETS, Predictors
from econest.data.design.recipe import Recipe
from econest.data.frames import along_rows
from econest.data.panel import PERIOD, Panel, redrawn
from econest.data.periods import check_series
from econest.errors import DataError, IdentificationError, check_choice, row_labels
from econest.numerics.linalg import tall_sum
from econest.numerics.types import Array
from econest.rows.blocks import VARIABLE, Block, Rows

_verified: ContextVar[Sample | None] = ContextVar("verified", default=None)


def read_ids(column: pd.Series, role: str) -> Values:
    """Return a column of ids, none of which may be missing."""
    values, missing = read_column(column)
    if missing is not None:
        raise DataError(
            f"{role} is missing in {missing.sum():,} rows, labelled "
            f"{row_labels(column.index[missing])}. Fill in the ids, or drop those rows before "
            "fitting."
        )
    return values


@dataclass(frozen=True)
class Sample:
    """Checked arrays, and all that is needed to relate them to the user's data.

    Attributes
    ----------
    rows : Rows
        ``"endog"``, each design by its name, the weights, and each variable under its `slot`.
    frame : DataFrame
        A snapshot of all the user's data.
    keep : ndarray of bool
        Which of its rows are used.
    predictors : Predictors
        The recipes of the designs.
    dropped : dict of str to int
        The rows left out, by reason.
    columns : tuple
        The columns of the frame that the model reads.
    borrowed : dict
        The caller's functions and constants that the formulas use.
    labelled : bool
        Whether the rows came with labels, so that a Series can be aligned with them.
    """

    rows: Rows
    frame: pd.DataFrame
    keep: Array
    predictors: Predictors = field(default_factory=Predictors)
    outcome_name: str = "y"
    dropped: Mapping[str, int] = field(default_factory=dict)
    columns: tuple[Any, ...] = ()
    borrowed: Any = None
    labelled: bool = True
    rounding: float = 0.0
    geometry: Mapping[str, Geometry] = field(default_factory=dict)
    checksums: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of_rows(cls, rows: Rows) -> Sample:
        """Return a sample of arrays that came from no frame."""
        frame = pd.DataFrame(index=pd.RangeIndex(rows.size))
        return cls(rows, frame, np.ones(rows.size, dtype=bool), labelled=False)

    def within(self, panel: Panel | None) -> Sample:
        """Return the sample with the units and periods of its frame, if any were declared."""
        if panel is None:
            return self
        predictors = replace(self.predictors, structure=panel.structure)
        return replace(
            self, rows=self.rows.assign(**panel.arrays(self.keep)), predictors=predictors
        )

    def take(
        self, positions: Array, counts: Array | None = None, draws: Array | None = None
    ) -> Sample:
        """Return the sample of the rows at some positions; see `Rows.take` and `redrawn`."""
        frame = self.frame.take(self.frame_rows[positions])
        rows, keep = (
            redrawn(self.rows.take(positions, counts), draws),
            np.ones(len(positions), dtype=bool),
        )
        return replace(self, rows=rows, frame=frame, keep=keep, dropped={}, checksums={})

    @property
    def index(self) -> pd.Index:
        """The labels of the rows that are used."""
        return self.frame.index if self.keep.all() else self.frame.index[self.keep]

    @property
    def frame_rows(self) -> Array:
        """The position in the frame of each row that is used."""
        return np.flatnonzero(self.keep)

    def names(self, design: str = "exog") -> tuple[str, ...]:
        """Return the names of a design's columns."""
        return self.predictors.recipes[design].names

    def derive(self, name: str, function: Callable[[Block], Array]) -> Sample:
        """Return the sample with one array computed block by block."""
        return replace(self, rows=self.rows.derive(name, function))

    def column(self, given: Any, role: str) -> pd.Series:
        """Return a name, Series or array on the rows that are used.

        An array may cover all the frame's rows, or only those.
        """
        frame = self.frame
        if not isinstance(given, str) and not self.keep.all():
            if isinstance(given, pd.Series) and self.labelled:
                whole = given.index.equals(frame.index)
            else:
                whole = not np.ndim(given) or len(given) != self.keep.sum()
            if not whole:
                used = pd.DataFrame(index=self.index)
                return along_rows(used, given, role, labelled=self.labelled)
        column = along_rows(frame, given, role, labelled=self.labelled)
        return column if self.keep.all() else column[self.keep]

    def groups(self, given: Any, role: str = "groups") -> tuple[Array, list[Any]]:
        """Return each row's group as a number from 0, and the groups' labels in sorted order."""
        words = f"{role} ({given!r})" if isinstance(given, str) else role
        column = self.column(given, role)
        codes, found = pd.factorize(read_ids(column, words), sort=True, size_hint=1024)
        labels = np.asarray(found, dtype=object).tolist()
        name = given if isinstance(given, str) else role
        warn_of_ids(labels, name, single=bool(rounding_of([column.dtype])))
        return codes, labels

    def check_series(self, purpose: str) -> None:
        """Check that the rows in use are one series of consecutive periods, if they have dates."""
        if PERIOD not in self.rows:
            check_series(self.frame, purpose, rows=self.frame_rows, directed=False)

    def identified(self, design: str, collinear: str, *, beside_constant: bool = False) -> Sample:
        """Check a design's rank, dropping collinear columns if asked, and keep its `Geometry`.

        ``beside_constant`` is for a design that may not span a constant, as its model has another.
        """
        check_choice("collinear", collinear, ("raise", "drop"))
        recipe, rows = self.predictors.recipes[design], self.rows
        if rows.count < len(recipe.names):
            lost = self.dropped.get("missing", 0)
            raise DataError(
                f"There are {rows.count:,} observations for {len(recipe.names):,} coefficients"
                f"{f', after {lost:,} rows with missing values were dropped' if lost else ''}. "
                "Use more data or fewer terms."
            )
        names, led = recipe.names, rows
        if beside_constant and recipe.constant and collinear == "raise":
            raise IdentificationError(
                f"{design if design == 'exog' else f'exog_{design}'} has the constant column "
                f"{recipe.constant!r}, which this model cannot tell from its other parameters. "
                "Remove it."
            )
        if beside_constant:
            names = ("Intercept", *names)
            led = rows.derive(design, lambda block: np.insert(block[design], 0, 1, axis=1))
        constant = beside_constant or bool(recipe.constant)
        geometry = examine(led, design, names, constant=constant, rounding=self.rounding)
        if geometry.dependent and collinear == "raise":
            raise collinear_error(geometry.dependent, names)
        if beside_constant:
            geometry = without_constant(geometry, rows, design, recipe.names)
        if geometry.dependent:
            kept = np.delete(np.arange(len(recipe.names)), list(geometry.dependent))
            rows = rows.derive(design, lambda block: block[design][:, kept])
            recipe = recipe.without(list(geometry.dependent))
        return replace(
            self.with_recipe(design, recipe),
            rows=rows,
            geometry={**self.geometry, design: geometry},
            checksums={k: v for k, v in self.checksums.items() if rows[k] is self.rows[k]},
        )

    def with_recipe(self, design: str, recipe: Recipe) -> Sample:
        """Return the sample with another recipe for a design."""
        recipes = {**self.predictors.recipes, design: recipe}
        return replace(self, predictors=replace(self.predictors, recipes=recipes))

    def without_intercept(self, design: str) -> Sample:
        """Return the sample less the intercept that a formula put first in a design."""
        recipe = self.predictors.recipes[design]
        rest = Recipe(
            recipe.pieces[1:], recipe.all_names[1:], tuple(k - 1 for k in recipe.kept[1:])
        )
        return self.derive(design, lambda block: block[design][:, 1:]).with_recipe(design, rest)

    def conditioned(self, design: str) -> Sample:
        """Return the sample with a design made orthonormal by the basis of its `Geometry`."""
        geometry = self.geometry[design]
        basis = geometry.basis
        if basis is None:
            return self
        plain = replace(geometry, gram=self.rows.total_weight * np.eye(len(basis)), basis=None)
        sample = self.derive(design, lambda block: block[design] @ basis)
        return replace(sample, geometry={**self.geometry, design: plain}, checksums={})

    @contextmanager
    def verified(self) -> Iterator[None]:
        """Run `verify` once, for work that would otherwise repeat its pass."""
        self.verify()
        token = _verified.set(self)
        try:
            yield
        finally:
            _verified.reset(token)

    def verify(self) -> None:
        """Refuse to go on if a large array that was not copied has been changed since."""
        if _verified.get() is self:
            return
        for name, expected in self.checksums.items():
            if not np.allclose(checksum(self.rows, name), expected, rtol=1e-11, atol=0):
                raise DataError(
                    f"The array given as {name} was changed after the model was made; arrays this "
                    "large are not copied. Make the model again, or give it a copy."
                )

    def difference(self, other: Sample) -> str:
        """Name what differs in another sample of as many observations: nothing if it is this."""
        if other.rows.partitioned:
            return other.difference(self)
        shared = sorted(set(self.rows.arrays) & set(other.rows.arrays))
        # The columns of plain arrays are named by position, so their names prove nothing.
        labelled = self.labelled and other.labelled
        variables = [name for name in shared if name[0] == VARIABLE and labelled]
        order: Array | slice = slice(None)
        if labelled and not self.index.equals(other.index):
            unique = self.index.is_unique and other.index.is_unique
            positions = other.index.get_indexer(self.index) if unique else np.array([-1])
            if (positions >= 0).all():
                order = positions
            elif not variables:
                return "rows"
        words = {name: f"values of {name[1:]!r}" for name in variables}
        words.update({"endog": "outcomes"} if "endog" in shared else {}, weight="weights")
        for name, what in words.items():
            mine, theirs = (
                rows[name] if name in rows else np.ones(rows.size)
                for rows in (self.rows, other.rows)
            )
            if mine.shape != theirs.shape or not _same(mine, theirs[order]):
                return what
        return ""

    def notes(self) -> list[str]:
        """Return the sentences of a summary that say what was declared and left out."""
        notes = self.predictors.structure.note(self.rows)
        for role in (role for role in OFFSETS if role in self.predictors.given):
            name = self.names(role)[0]
            notes.append(f"{role.capitalize()}: {'given as values' if name[0] == '(' else name}.")
        if lost := [f"{count:,} {why}" for why, count in self.dropped.items() if count]:
            text = ", ".join(lost).replace(" missing", " with missing values")
            notes.append(f"Rows dropped: {text}.")
        recipes = self.predictors.recipes.values()
        if names := [name for recipe in recipes for name in recipe.dropped]:
            notes.append(f"Dropped as collinear: {', '.join(names)}.")
        return notes


def _same(mine: Values, theirs: Values) -> bool:
    """Tell whether two arrays have the same values, and their blanks in the same places."""
    present = ~pd.isna(mine)
    return np.array_equal(present, ~pd.isna(theirs)) and np.array_equal(
        mine[present], theirs[present]
    )


def checksum(rows: Rows, name: str) -> Array:
    """Return a sum of each column that changes with any value, and with the order of the rows."""

    def part(block: Block) -> Array:
        ramp = 1 + np.arange(block.span.start, block.span.stop) / rows.size
        return tall_sum(ramp, block[name])

    return rows.sum(part)
