"""The rows that a model is fitted on, and their ties to the user's frame."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from econest.data.collinearity import Geometry, collinear_error, examine
from econest.data.columns import Values, as_numbers, check_finite, read_column, warn_of_lookalikes
from econest.data.frames import along_rows
from econest.data.predictors import Predictors
from econest.errors import DataError, check_choice, row_labels
from econest.numerics.blocks import Block, Rows
from econest.numerics.types import Array


class Selection:
    """The one row mask: every input strikes out rows, and each reason is counted."""

    def __init__(self, index: pd.Index, keep: Array, missing: str) -> None:
        self.labels, self.keep = index, keep
        self.missing = check_choice("missing", missing, ("drop", "raise"))
        self.dropped = {"outside the subset": int((~keep).sum()), "missing": 0}
        self.culprits: dict[str, int] = {}
        self._chosen = keep.copy()

    def strike(self, mask: Array | None, name: str) -> None:
        """Drop the rows where an input is missing; the mask covers all the frame's rows."""
        if mask is None or not (count := int((mask & self._chosen).sum())):
            return
        if self.missing == "raise":
            raise DataError(
                f"{name!r} is missing in {count:,} rows, labelled "
                f"{row_labels(self.labels[mask & self._chosen])}. Fill them, or pass "
                "missing='drop'."
            )
        self.culprits[name] = count
        self.dropped["missing"] += int((mask & self.keep).sum())
        self.keep = self.keep & ~mask

    def strike_kept(self, mask: Array, name: str) -> None:
        """Drop rows by a mask over the rows that are still kept."""
        full = np.zeros(len(self.keep), dtype=bool)
        full[self.keep] = mask
        self.strike(full, name)

    def cut(self, values: Any) -> Any:
        """Return the kept rows of an array."""
        return values if self.keep.all() else values[self.keep]

    def require_rows(self) -> None:
        """Refuse an empty sample, with the counts."""
        if not self.keep.any():
            raise no_rows_error(len(self.keep), self.culprits, self.dropped)

    def weights(self, given: Mapping[str, pd.Series]) -> dict[str, Array]:
        """Read both kinds of weight, drop the rows of weight zero, and return the block arrays."""
        found = {}
        for role, column in given.items():
            values, missing = read_column(column)
            found[role] = np.array(as_numbers(values, role))
            self.strike(missing, role)
        for role, values in found.items():
            kept = self.cut(values)
            check_finite(kept, role, self.cut(self.labels))
            if (kept < 0).any():
                raise DataError(
                    f"{role} is negative in {(kept < 0).sum():,} of {len(kept):,} rows. Weights "
                    "must be zero or more: correct them, or drop those rows."
                )
            if role == "freq_weights" and (kept != np.round(kept)).any():
                raise DataError(
                    f"freq_weights count repeated rows, but {(kept != np.round(kept)).sum():,} of "
                    "them are not whole numbers. For other weights, use weights=."
                )
        if not found:
            return {}
        arrays = {"weight": found.get("weights", 1.0) * found.get("freq_weights", np.ones(1))}
        if "freq_weights" in found:
            arrays["freq"] = found["freq_weights"]
        self.dropped["of weight zero"] = int((self.cut(arrays["weight"]) == 0).sum())
        self.keep = self.keep & (arrays["weight"] != 0)
        return arrays


def no_rows_error(size: int, culprits: Mapping[str, int], dropped: Mapping[str, int]) -> DataError:
    """Word the error for an empty sample, from the counts of a `Selection`."""
    causes = [f"{name!r} is missing in {count:,}" for name, count in culprits.items()]
    causes += [f"{n:,} are {why}" for why, n in dropped.items() if n and why != "missing"]
    return DataError(
        f"No rows are left to fit: the data have {size:,} rows"
        f"{', of which ' + '; '.join(causes[:8]) if causes else ''}. Check how the data were "
        "read and filtered."
    )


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


def weight_columns(
    frame: pd.DataFrame, weights: Any, freq_weights: Any, *, labelled: bool = True
) -> dict[str, pd.Series]:
    """Return the weights that were given, by the name of their argument."""
    given = {"weights": weights, "freq_weights": freq_weights}
    return {
        role: along_rows(frame, values, role, labelled=labelled)
        for role, values in given.items()
        if values is not None
    }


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

    def take(self, positions: Array, counts: Array | None = None) -> Sample:
        """Return the sample of the rows at some positions, as `Rows.take` does."""
        frame = self.frame.take(np.flatnonzero(self.keep)[positions])
        rows, keep = self.rows.take(positions, counts), np.ones(len(positions), dtype=bool)
        return replace(self, rows=rows, frame=frame, keep=keep, dropped={}, checksums={})

    @property
    def index(self) -> pd.Index:
        """The labels of the rows that are used."""
        return self.frame.index if self.keep.all() else self.frame.index[self.keep]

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
        values = read_ids(self.column(given, role), words)
        codes, found = pd.factorize(values, sort=True)
        labels = np.asarray(found, dtype=object).tolist()
        warn_of_lookalikes(labels, given if isinstance(given, str) else role)
        return codes, labels

    def identified(self, design: str, collinear: str) -> Sample:
        """Check a design's rank, dropping collinear columns if asked, and keep its `Geometry`."""
        check_choice("collinear", collinear, ("raise", "drop"))
        recipe, rows = self.predictors.recipes[design], self.rows
        if rows.count < len(recipe.names):
            lost = self.dropped.get("missing", 0)
            raise DataError(
                f"There are {rows.count:,} observations for {len(recipe.names):,} coefficients"
                f"{f', after {lost:,} rows with missing values were dropped' if lost else ''}. "
                "Use more data or fewer terms."
            )
        geometry = examine(
            rows, design, recipe.names, constant=bool(recipe.constant), rounding=self.rounding
        )
        if geometry.dependent:
            if collinear == "raise":
                raise collinear_error(geometry.dependent, recipe.names)
            kept = np.delete(np.arange(len(recipe.names)), list(geometry.dependent))
            rows = rows.derive(design, lambda block: block[design][:, kept])
            recipe = recipe.without(list(geometry.dependent))
        return replace(
            self,
            rows=rows,
            predictors=replace(
                self.predictors, recipes={**self.predictors.recipes, design: recipe}
            ),
            geometry={**self.geometry, design: geometry},
            checksums={k: v for k, v in self.checksums.items() if rows[k] is self.rows[k]},
        )

    def conditioned(self, design: str) -> Sample:
        """Return the sample with a design made orthonormal by the basis of its `Geometry`."""
        geometry = self.geometry[design]
        basis = geometry.basis
        if basis is None:
            return self
        plain = replace(geometry, gram=self.rows.total_weight * np.eye(len(basis)), basis=None)
        sample = self.derive(design, lambda block: block[design] @ basis)
        return replace(sample, geometry={**self.geometry, design: plain}, checksums={})

    def verify(self) -> None:
        """Refuse to go on if a large array that was not copied has been changed since."""
        for name, expected in self.checksums.items():
            if not np.allclose(checksum(self.rows, name), expected, rtol=1e-11, atol=0):
                raise DataError(
                    f"The array given as {name} was changed after the model was made; arrays this "
                    "large are not copied. Make the model again, or give it a copy."
                )

    def notes(self) -> list[str]:
        """Return the sentences of a summary that say what was left out."""
        notes = []
        if lost := [f"{count:,} {why}" for why, count in self.dropped.items() if count]:
            text = ", ".join(lost).replace(" missing", " with missing values")
            notes.append(f"Rows dropped: {text}.")
        recipes = self.predictors.recipes.values()
        if names := [name for recipe in recipes for name in recipe.dropped]:
            notes.append(f"Dropped as collinear: {', '.join(names)}.")
        return notes


def checksum(rows: Rows, name: str) -> Array:
    """Return a sum of each column that changes with any value, and with the order of the rows."""

    def part(block: Block) -> Array:
        ramp = 1 + np.arange(block.span.start, block.span.stop) / rows.size
        return np.asarray(ramp @ block[name])

    return rows.sum(part)
