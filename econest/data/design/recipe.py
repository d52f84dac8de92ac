"""The recipe of a design matrix: plain data that rebuild it on any rows."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from econest.data.columns import Values, as_numbers
from econest.data.design.factors import Factor
from econest.data.design.slopes import factor_slope
from econest.data.variables import slot
from econest.errors import DataError
from econest.expression.variable import Variable
from econest.numerics.types import Array
from econest.rows.blocks import Block


@dataclass(frozen=True)
class Piece:
    """Adjacent columns that are products of the same factors, the first varying fastest.

    Each factor has its contrast matrix, a row per level, or None if it is numeric.
    """

    factors: tuple[Factor, ...]
    contrasts: tuple[Array | None, ...]
    width: int

    @property
    def keys(self) -> set[str]:
        """The variables that enter, and the factors, which `Predictors` may treat as variables."""
        return {key for factor in self.factors for key in factor.keys}

    def select(self, positions: Sequence[int]) -> Piece:
        """Return a piece of some of the factors, to be asked for its `parts` alone."""
        factors = tuple(self.factors[n] for n in positions)
        return Piece(factors, tuple(self.contrasts[n] for n in positions), 0)

    def parts(self, block: Block, known: dict[str, Values]) -> list[Array]:
        """Return each factor's columns on a block; ``known`` shares values between pieces."""
        parts = []
        for factor, contrast in zip(self.factors, self.contrasts, strict=True):
            if factor.name not in known:
                known[factor.name] = _values(factor, block)
            values = known[factor.name]
            if contrast is None:
                parts.append(as_numbers(values, factor.name).reshape(block.size, -1))
            else:
                parts.append(contrast[factor.codes(values)])
        return parts

    def slope(self, block: Block, key: str, spread: float) -> Array:
        """Return the derivative of the columns in a variable, by the product rule."""
        if len(self.factors) == 1 and self.factors[0].levels is None:
            return factor_slope(self.factors[0], block, key, spread)
        parts = self.parts(block, {})
        total = np.zeros((block.size, self.width))
        for position, factor in enumerate(self.factors):
            if factor.levels is None and factor.uses(key):
                moved = factor_slope(factor, block, key, spread)
                total += row_product([*parts[:position], moved, *parts[position + 1 :]], block.size)
        return total


def _values(factor: Factor, block: Block) -> Values:
    if not factor.direct and slot(factor.name) in block:
        return block[slot(factor.name)]
    values, missing = factor.raw(block)
    if missing is not None:
        if blank := [key for key in factor.spared if pd.isna(block[slot(key)][missing]).any()]:
            raise DataError(
                f"At the values asked for, {factor.name!r} needs {blank[0]!r} in rows where it is "
                f"missing. Give it a value, as in at={{{blank[0]!r}: ...}}, or ask for the effects "
                "of the other variables alone."
            )
        raise DataError(
            f"{factor.name!r} is not defined at the values asked for. Choose values inside the "
            "range where it is."
        )
    return values


def _kept(columns: Array, own: Array) -> Array:
    return columns if len(own) == columns.shape[1] else columns[:, own]


def row_product(parts: Sequence[Array], size: int) -> Array:
    """Return, row by row, each product of one column from each part; the first varies fastest."""
    result = parts[0] if parts else np.ones((size, 1))
    for part in parts[1:]:
        result = (part[:, :, None] * result[:, None, :]).reshape(size, -1)
    return result


@dataclass(frozen=True)
class Recipe:
    """How a design matrix follows from the variables.

    Attributes
    ----------
    pieces : tuple of Piece
    all_names : tuple of str
        Every column that the pieces make.
    kept : tuple of int
        Those that are in the design.
    constant : str or None
        The name of the intercept's column.
    """

    pieces: tuple[Piece, ...]
    all_names: tuple[str, ...]
    kept: tuple[int, ...]
    constant: str | None = None

    @classmethod
    def of_columns(cls, names: Sequence[str], constant: str | None) -> Recipe:
        """Return the recipe of a matrix whose columns are variables themselves."""
        pieces = tuple(Piece((Factor.plain(Variable.of(name)),), (None,), 1) for name in names)
        return cls(pieces, tuple(names), tuple(range(len(names))), constant)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns of the design."""
        return tuple(self.all_names[position] for position in self.kept)

    @property
    def dropped(self) -> tuple[str, ...]:
        """The columns left out as collinear."""
        kept = set(self.kept)
        return tuple(name for position, name in enumerate(self.all_names) if position not in kept)

    @property
    def whole(self) -> Recipe:
        """The recipe with the dropped columns put back."""
        return replace(self, kept=tuple(range(len(self.all_names))))

    def without(self, columns: Sequence[int]) -> Recipe:
        """Return the recipe less some columns of the design."""
        return replace(self, kept=tuple(np.delete(self.kept, list(columns)).tolist()))

    @cached_property
    def placed(self) -> list[tuple[Piece, Array, Array]]:
        """Each piece in the design, with which of its columns are kept and where they go."""
        place = np.full(len(self.all_names), -1)
        place[list(self.kept)] = np.arange(len(self.kept))
        placed, start = [], 0
        for piece in self.pieces:
            targets, start = place[start : start + piece.width], start + piece.width
            if len(own := (targets >= 0).nonzero()[0]):
                placed.append((piece, own, targets[own]))
        return placed

    @cached_property
    def _entered(self) -> dict[str, list[tuple[Piece, Array, Array]]]:
        entered = defaultdict(list)
        for entry in self.placed:
            for key in entry[0].keys:
                entered[key].append(entry)
        return dict(entered)

    def using(self, key: str) -> list[tuple[Piece, Array, Array]]:
        """Return the entries of `placed` that a variable enters."""
        return self._entered.get(key, [])

    def build(self, block: Block, known: Mapping[str, Values] | None = None) -> Array:
        """Return the design on a block; ``known`` holds factors that are evaluated already."""
        matrix, values = np.empty((block.size, len(self.kept)), order="F"), dict(known or {})
        for piece, own, targets in self.placed:
            columns = row_product(piece.parts(block, values), block.size)
            matrix[:, targets[0] : targets[-1] + 1] = _kept(columns, own)
        return matrix

    def rebuild(self, matrix: Array, block: Block, key: str) -> Array:
        """Return a design after one variable of its block has changed."""
        changed, values = matrix.copy(order="K"), dict[str, Values]()
        for piece, own, targets in self.using(key):
            changed[:, targets] = row_product(piece.parts(block, values), block.size)[:, own]
        return changed

    def slope(self, block: Block, key: str, spread: float) -> tuple[Array, Array]:
        """Return the columns that a variable moves, and their derivatives in it, row by row."""
        found = [
            (targets, _kept(piece.slope(block, key, spread), own))
            for piece, own, targets in self.using(key)
        ]
        if len(found) == 1:
            return found[0]
        where, slopes = zip((np.empty(0, int), np.empty((block.size, 0))), *found, strict=True)
        return np.concatenate(where), np.hstack(slopes)

    def average(
        self,
        point: Block,
        shares: Mapping[str, Mapping[Hashable, float]],
        slope: tuple[str, float] | None = None,
    ) -> Array:
        """Return the one row of the design at a point, with some variables at levels' shares.

        With ``slope``, a variable and its spread, return the row's derivative in that variable.
        """
        row = np.zeros((1, len(self.kept)))
        for piece, own, targets in self.using(slope[0]) if slope else self.placed:
            keys = [key for key in shares if key in piece.keys]
            cells = list(itertools.product(*(shares[key].items() for key in keys)))
            grid = point.take(np.zeros(len(cells), dtype=int)).replace(
                **{slot(key): as_column([c[i][0] for c in cells]) for i, key in enumerate(keys)}
            )
            weights = np.array([math.prod(share for _, share in cell) for cell in cells])
            columns = (
                piece.slope(grid, *slope)
                if slope
                else row_product(piece.parts(grid, {}), len(cells))
            )
            row[0, targets] = weights @ columns[:, own]
        return row


def as_column(values: Sequence[object]) -> Values:
    """Return Python values in the form that blocks hold variables."""
    if all(isinstance(value, int | float | np.number | np.bool_) for value in values):
        return np.array(values)
    codes, levels = pd.factorize(pd.Series(values, dtype=object))
    return pd.Categorical.from_codes(codes, levels)
