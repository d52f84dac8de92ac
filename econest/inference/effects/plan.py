"""From the arguments of ``ape`` and ``pea`` to effects, and the places to evaluate them."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from econest.data.columns import is_factor, levels_of
from econest.data.predictors import Predictors
from econest.data.recipe import as_column
from econest.data.variables import slot
from econest.errors import (
    InferenceWarning,
    SpecificationError,
    check_choice,
    listing,
    suggest,
    warn,
)
from econest.inference.effects.kinds import Average, Change, Effect, Point, Response, Slope
from econest.numerics.blocks import Block, Rows
from econest.numerics.types import Array

STATISTICS = ("mean", "median", "min", "max")


class Survey:
    """What the sample says about each variable, worked out when it is first asked for."""

    def __init__(self, predictors: Predictors, rows: Rows) -> None:
        self.predictors, self.rows = predictors, rows
        self._numbers: dict[str, dict[str, Any]] = {}

    def numbers(self, key: str) -> dict[str, Any]:
        """Return a numeric variable's mean, min and max, and whether it is only 0 and 1."""

        def part(block: Block) -> list[tuple[float, float, float, bool]]:
            found = []
            for name in keys:
                values = np.array(block[slot(name)], dtype=float)
                low, high = values.min(), values.max()
                binary = low >= 0 and high <= 1 and bool(((values == 0) | (values == 1)).all())
                found.append((block.total(values), low, high, binary))
            return found

        if not self._numbers:
            # One pass serves all the variables, while each block is in the cache.
            keys = [
                name for name in self.predictors.variables if name not in self.predictors.textual
            ]
            for name, parts in zip(keys, zip(*self.rows.map(part), strict=True), strict=True):
                totals, lows, highs, binary = zip(*parts, strict=True)
                self._numbers[name] = {
                    "mean": sum(totals) / self.rows.total_weight,
                    "min": min(lows),
                    "max": max(highs),
                    "binary": all(binary),
                }
        return self._numbers[key]

    def statistic(self, key: str, name: str) -> float:
        """Return the weighted mean or median of a numeric variable, or its minimum or maximum."""
        if check_choice("at", name, STATISTICS) != "median":
            return float(self.numbers(key)[name])
        values = self.rows.gather(lambda block: np.asarray(block[slot(key)], dtype=float))
        order = np.argsort(values)
        below = np.cumsum(self.rows.gather(lambda block: block.weight)[order])
        middle = np.searchsorted(below, below[-1] / 2 * np.array([1 - 1e-12, 1 + 1e-12]))
        return float(values[order[middle]].mean())

    def spread(self, key: str) -> float:
        """Return a typical change in a numeric variable."""
        numbers = self.numbers(key)
        return float((numbers["max"] - numbers["min"]) / 4 or abs(numbers["max"]) or 1.0)

    def shares(self, key: str) -> dict[Any, float]:
        """Return the weighted share of each level of a categorical variable, in their order."""

        def part(block: Block) -> dict[Any, float]:
            values = self.predictors.values(block, key)
            codes = values.codes if is_factor(values) else values
            totals = np.bincount(np.unique(codes, return_inverse=True)[1], block.weight)
            return dict(zip(levels_of(values), totals, strict=True))

        totals: Counter[Any] = Counter()
        for found in self.rows.map(part):
            totals.update(found)
        order = self.predictors.levels(key) or list(totals)
        return {level: totals[level] / self.rows.total_weight for level in order}

    def point(self, response: Response, at: str) -> Point:
        """Return the row with numeric variables at a statistic, and factors at their shares."""
        predictors = self.predictors
        keys = [*predictors.variables, *predictors.indicators]
        # A boolean has a median, minimum and maximum of its own, as a 0/1 column does.
        flags = [
            k for k in predictors.variables if at != "mean" and _is_boolean(predictors.levels(k))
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

    def value(self, key: str, value: Any) -> Any:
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


def _is_boolean(levels: Sequence[Any]) -> bool:
    return len(levels) == 2 and all(isinstance(level, bool) for level in levels)


def choose_effects(
    survey: Survey, variables: Any, discrete: Any, elasticity: bool
) -> tuple[list[Effect], list[str]]:
    """Return the effects asked for, and the notes that say which are discrete changes."""
    predictors = survey.predictors
    asked = _read_discrete(survey, discrete)
    check_choice("elasticity", elasticity, (True, False))
    if not isinstance(variables, Iterable | None):
        raise SpecificationError(f"variables takes a name or a list of names, not {variables!r}.")
    if variables is None:
        hidden = {v.key: name for name, f in predictors.indicators.items() for v in f.variables}
        keys = [key if key in asked else hidden.get(key, key) for key in predictors.variables]
        keys = [key for key in keys if key not in predictors.constants]
    else:
        keys = [
            survey.find(n, "variables")
            for n in ([variables] if isinstance(variables, str) else variables)
        ]
    if unused := [key for key in asked if key not in keys]:
        raise SpecificationError(
            f"discrete names {listing(unused)}, which variables leaves out. Add it."
        )
    effects: list[Effect] = []
    changes: dict[str, list[str]] = {}
    for key in dict.fromkeys(keys):
        if key in asked and asked[key] is None:
            effects.append(Change(key, key, elasticity, offsets=True))
            changes.setdefault("by one unit", []).append(key)
        elif ends := asked.get(key):
            effects.append(Change(key, key, elasticity, *ends))
            changes.setdefault(f"from {_short(ends[0])} to {_short(ends[1])}", []).append(key)
        elif predictors.is_categorical(key):
            levels = list(survey.shares(key))
            base = predictors.base_level(key, levels)
            if _is_boolean(levels):
                effects.append(Change(key, key, elasticity, False, True))
                changes.setdefault("from 0 to 1", []).append(key)
                continue
            others = [level for level in levels if level != base]
            effects += [
                Change(f"{key}[T.{level}]", key, elasticity, base, level) for level in others
            ]
            changes.setdefault(f"from the level {base}", []).append(key)
        elif survey.numbers(key)["binary"] and discrete is not False:
            effects.append(Change(key, key, elasticity, 0.0, 1.0))
            changes.setdefault("from 0 to 1", []).append(key)
        else:
            effects.append(Slope(key, key, elasticity, survey.spread(key), elasticity))
            _warn_of_jumps(predictors, key)
    if not effects:
        raise SpecificationError("There is no variable to take an effect of. Add a regressor.")
    what = "Change in the log of the mean" if elasticity else "Discrete change"
    return effects, [f"{what} {how}: {', '.join(names)}." for how, names in changes.items()]


def _warn_of_jumps(predictors: Predictors, key: str) -> None:
    steps = [f.name for f in predictors.factors if key in f.stepwise or (f.levels and f.uses(key))]
    if steps:
        warn(
            f"{key!r} enters through {listing(steps)}, and a derivative leaves out any jump there. "
            f"For the whole effect of one more unit, pass discrete=[{key!r}].",
            InferenceWarning,
        )


def _read_discrete(survey: Survey, discrete: Any) -> dict[str, tuple[Any, Any] | None]:
    if discrete is None or discrete is False:
        return {}
    if not isinstance(discrete, str | list | tuple | Mapping):
        raise SpecificationError(
            "discrete takes a list of variables, a dict of starting values such as {'kids': 2}, or "
            f"False for derivatives of 0/1 variables too, not {discrete!r}."
        )
    names = [discrete] if isinstance(discrete, str) else discrete
    asked: dict[str, tuple[Any, Any] | None] = {}
    for name in names:
        key = survey.find(name, "discrete")
        given = names[name] if isinstance(names, Mapping) else None
        if isinstance(given, list | tuple) and len(given) == 2:
            asked[key] = (survey.value(key, given[0]), survey.value(key, given[1]))
        elif key in survey.predictors.textual or (
            given is None and survey.predictors.is_categorical(key)
        ):
            raise SpecificationError(
                f"{key!r} is a factor, and gets a change to each level by default. For one change, "
                f"pass discrete={{{key!r}: (from, to)}}."
            )
        elif given is None:
            asked[key] = (0.0, 1.0) if survey.numbers(key)["binary"] else None
        else:
            before = survey.value(key, given)
            asked[key] = (before, survey.value(key, before + 1))
    return asked


@dataclass(frozen=True)
class Plan:
    """Effects with the places where they are wanted; it can be evaluated on any resample.

    Attributes
    ----------
    centre : str or None
        A statistic, for effects at one point; None averages over the rows.
    at : dict
        The values that some variables are set to, a list for each.
    groups : list of str
        A label for each group of the rows' ``"by"`` array.
    """

    predictors: Predictors
    effects: Sequence[Effect]
    centre: str | None
    at: Mapping[str, Sequence[Any]]
    groups: Sequence[str] = ("",)

    @classmethod
    def read(
        cls,
        survey: Survey,
        effects: Sequence[Effect],
        at: Any,
        centre: str | None,
        groups: Sequence[str],
    ) -> Plan:
        """Check ``at``: a statistic for all the variables, or values for some."""
        if isinstance(at, str):
            at, centre = {}, check_choice("at", at, STATISTICS)
        at = {} if at is None else at.to_dict() if isinstance(at, pd.Series) else at
        if not isinstance(at, Mapping):
            raise SpecificationError(
                f"at takes one of {listing(STATISTICS)}, or a dict such as {{'age': 40}}, not "
                f"{at!r}."
            )
        values = {survey.find(n, "at"): list(v) if np.ndim(v) else [v] for n, v in at.items()}
        if not all(values.values()):
            raise SpecificationError("at has an empty list of values. Give at least one.")
        return cls(survey.predictors, effects, centre, values, groups)

    @property
    def labels(self) -> list[str]:
        """A name for each result."""
        varying = [
            [f"{k}={_short(v)}" for v in vs] if len(vs) > 1 else [""] for k, vs in self.at.items()
        ]
        cases = [", ".join(filter(None, case)) for case in itertools.product(*varying, self.groups)]
        return [f"{e.label} ({case})" if case else e.label for e in self.effects for case in cases]

    @property
    def notes(self) -> list[str]:
        """The sentence that says where variables are held."""
        held = [
            f"{key} = {_short(values[0])}" for key, values in self.at.items() if len(values) == 1
        ]
        return [f"Evaluated with {', '.join(held)}."] if held else []

    def average(self, survey: Survey) -> Average:
        """Return the effects under each combination of the values set."""
        values = [[survey.value(key, value) for value in given] for key, given in self.at.items()]
        settings = [dict(zip(self.at, case, strict=True)) for case in itertools.product(*values)]
        return Average(self.effects, settings, len(self.groups))

    def evaluate(self, response: Response, rows: Rows) -> tuple[Array, Array]:
        """Return the effects and their Jacobian in the parameters."""
        survey = Survey(self.predictors, rows)
        if self.centre is None:
            return self.average(survey).over(response, self.predictors, rows)
        parts = [rows]
        if "by" in rows:
            parts = [rows.where(partial(_in_group, n)) for n in range(len(self.groups))]
        found = []
        with np.errstate(all="ignore"):
            for part in parts:
                point = Survey(self.predictors, part).point(response, self.centre)
                found.append(self.average(survey).sums(point, np.ones((1, 1))))
        values, jacobians = (np.stack(side, axis=1) for side in zip(*found, strict=True))
        return values.ravel(), jacobians.reshape(values.size, -1)


def _in_group(number: int, block: Block) -> Array:
    return np.asarray(block["by"] == number)


def _short(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
