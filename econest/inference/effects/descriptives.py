"""What the sample says about each variable: statistics, shares of levels, and valid values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from econest.data.columns import is_factor, levels_of
from econest.data.design.predictors import Predictors
from econest.data.design.recipe import as_column
from econest.data.variables import slot
from econest.errors import SpecificationError, check_choice, listing, suggest
from econest.inference.effects.kinds import Point, Response
from econest.numerics.golden import golden_points
from econest.rows.blocks import BLOCK_ROWS, Block, Rows

STATISTICS = ("mean", "median", "min", "max")
_MOST_VALUES = 25


class Numbers(TypedDict):
    """A numeric variable's weighted mean and range, and whether it is only 0 and 1."""

    mean: float
    min: float
    max: float
    binary: bool


class Descriptives:
    """What the sample says about each variable, worked out when it is first asked for."""

    def __init__(self, predictors: Predictors, rows: Rows) -> None:
        self.predictors, self.rows = predictors, rows
        self._numbers: dict[str, Numbers] = {}
        self._shares: dict[str, dict[Hashable, float]] = {}

    def numbers(self, key: str) -> Numbers:
        """Return a numeric variable's mean, min and max, and whether it is only 0 and 1."""

        def part(block: Block) -> list[tuple[float, float, float, float, bool]]:
            found = []
            for name in keys:
                values = np.array(block[slot(name)], dtype=float)
                low, high, blank = values.min(), values.max(), 0.0
                if np.isnan(low):
                    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
                    blank, values = block.total(1.0 * np.isnan(values)), np.nan_to_num(values)
                binary = not (low < 0 or high > 1) and bool(((values == 0) | (values == 1)).all())
                found.append((block.total(values), blank, low, high, binary))
            return found

        if not self._numbers:
            # One pass serves all the variables, while each block is in the cache.
            keys = [
                name for name in self.predictors.variables if name not in self.predictors.textual
            ]
            for name, parts in zip(keys, zip(*self.rows.map(part), strict=True), strict=True):
                totals, blanks, lows, highs, binary = zip(*parts, strict=True)
                self._numbers[name] = {
                    "mean": sum(totals) / ((self.rows.total_weight - sum(blanks)) or 1.0),
                    "min": np.fmin.reduce(lows),
                    "max": np.fmax.reduce(highs),
                    "binary": all(binary),
                }
        return self._numbers[key]

    def statistic(self, key: str, name: str) -> float:
        """Return the weighted mean or median of a numeric variable, or its minimum or maximum."""
        if check_choice("at", name, STATISTICS) != "median":
            numbers = self.numbers(key)
            return float(
                {"mean": numbers["mean"], "min": numbers["min"], "max": numbers["max"]}[name]
            )
        values = self.rows.gather(lambda block: np.asarray(block[slot(key)], dtype=float))
        order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
        below = np.cumsum(self.rows.gather(lambda block: block.weight)[order])
        middle = np.searchsorted(below, below[-1] / 2 * np.array([1 - 1e-12, 1 + 1e-12]))
        return float(values[order[middle]].mean())

    def spread(self, key: str) -> float:
        """Return a typical change in a numeric variable."""
        numbers = self._sketched(key)
        return float((numbers["max"] - numbers["min"]) / 4 or abs(numbers["max"]) or 1.0)

    def is_binary(self, key: str) -> bool:
        """Tell whether a numeric variable is only 0 and 1."""
        return self._sketched(key)["binary"]

    def _sketched(self, key: str) -> Numbers:
        """Return the `numbers` of a few rows, if those show that the variable is continuous."""
        if not self._numbers and not self.rows.partitioned and self.rows.size > 2 * BLOCK_ROWS:
            few = self._few.numbers(key)
            if few["min"] < few["max"] and not few["binary"]:
                return few
        return self.numbers(key)

    @cached_property
    def _few(self) -> Descriptives:
        positions = (golden_points(2000) * self.rows.size).astype(int)
        return Descriptives(self.predictors, self.rows.take(positions))

    def shares(self, key: str) -> dict[Hashable, float]:
        """Return the weighted share of each level of a categorical variable, in their order."""
        if key not in self._shares:
            self._shares[key] = self._counted(key)
        return self._shares[key]

    def _counted(self, key: str) -> dict[Hashable, float]:
        def part(block: Block) -> dict[Hashable, float]:
            values = self.predictors.values(block, key)
            codes = values.codes if is_factor(values) else values
            there = ~pd.isna(values)
            totals = np.bincount(
                np.unique(codes[there], return_inverse=True)[1], block.weight[there]
            )
            return dict(zip(levels_of(values[there]), totals, strict=True))

        totals: Counter[Hashable] = Counter()
        for found in self.rows.map(part):
            totals.update(found)
        order = self.predictors.levels(key) or list(totals)
        whole = sum(totals.values())
        return {level: totals[level] / whole for level in order}

    def levels(self, key: str) -> list[Hashable]:
        """Return the levels of a categorical variable, or the few values of a numeric one."""
        if self.predictors.is_categorical(key):
            return list(self.shares(key))
        parts = self.rows.map(lambda block: np.unique(block[slot(key)])[: _MOST_VALUES + 1])
        found = np.unique(np.concatenate(list(parts))).astype(float)
        values = found[~np.isnan(found)].tolist()
        if len(values) > _MOST_VALUES:
            raise SpecificationError(
                f"{key!r} is numeric, with over {_MOST_VALUES} values. Choose some, as in "
                f"at={{{key!r}: [{values[0]:g}, {values[-1]:g}]}}."
            )
        return list(values)

    def point(self, response: Response, at: str) -> Point:
        """Return the row with numeric variables at a statistic, and factors at their shares."""
        predictors = self.predictors
        keys = [*predictors.variables, *predictors.indicators]
        # A boolean has a median, minimum and maximum of its own, as a 0/1 column does.
        flags = [
            k for k in predictors.variables if at != "mean" and is_boolean(predictors.levels(k))
        ]
        shares = {
            k: self.shares(k) for k in keys if predictors.is_categorical(k) and k not in flags
        }
        arrays = {
            slot(key): as_column(
                [next(iter(shares[key]))] if key in shares else [self.statistic(key, at)]
            )
            for key in predictors.variables
        }
        arrays.update({slot(key): arrays[slot(key)] > 0.5 for key in flags})
        return Point(response, predictors, Block(arrays, 0, 1), shares)

    def find(self, name: object, role: str) -> str:
        """Return the key of a variable that the user named."""
        known = [*self.predictors.variables, *self.predictors.indicators]
        known = [key for key in known if key not in self.predictors.constants]
        tight = {key.replace(" ", ""): key for key in known}
        key = name if name in known else tight.get(str(name).replace(" ", "").strip("`"))
        if not isinstance(key, str):
            raise SpecificationError(
                f"{role} names {name!r}, which is not a variable of the model. Effects are per "
                f"variable of the data, not per term. {suggest(name, known)}"
            )
        return key

    def value(self, key: str, value: Any) -> Hashable:
        """Check a value that the user gave for a variable, or work out a named statistic."""
        if self.predictors.is_categorical(key):
            levels = list(self.shares(key))
            if np.ndim(value) or value not in levels:
                raise SpecificationError(
                    f"{value!r} is not a level of {key!r}. Use one of {listing(levels, 20)}."
                )
            return levels[levels.index(value)]
        if isinstance(value, str):
            return self.statistic(key, value)
        if not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
            raise SpecificationError(
                f"{key!r} is numeric, so give it a number or one of {listing(STATISTICS)}, not "
                f"{value!r}."
            )
        return float(value)


def is_boolean(levels: Sequence[object]) -> bool:
    """Tell whether levels are False and True."""
    return len(levels) == 2 and all(isinstance(level, bool) for level in levels)
