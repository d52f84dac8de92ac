"""From the arguments of ``ape`` and ``pea`` to effects, and the places to evaluate them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from econest.data.design.predictors import Predictors
from econest.errors import (
    DataError,
    InferenceWarning,
    SpecificationError,
    check_choice,
    listing,
    plain_label,
    warn,
)
from econest.inference.effects.descriptives import STATISTICS, Descriptives, is_boolean
from econest.inference.effects.dummies import DummySet
from econest.inference.effects.kinds import Average, Change, Effect, Response, Slope
from econest.numerics.limits import check_limit
from econest.numerics.types import Array
from econest.rows.blocks import Block, Rows

_BLANK_TEST = re.compile(r"(I\()?(_v0|pd|np)\.(is|not)(na|nan|null)\((_v0)?\)+")


def read_by(
    by: Any, groups: Callable[[Any, str], tuple[Array, list[Hashable]]]
) -> tuple[Array, list[str]]:
    """Return each row's group and the groups' names; ``groups`` reads a column of the sample."""
    if isinstance(by, list | tuple) and len(by) < 5:
        raise SpecificationError("by takes one column. For several, make a column that joins them.")
    codes, labels = groups(by, "by")
    check_limit("groups", len(labels), f"by has {len(labels):,} groups", "Bin it", DataError)
    name = by if isinstance(by, str) else getattr(by, "name", None) or "group"
    return codes, [f"{name}={plain_label(label)}" for label in labels]


def choose_effects(
    descriptives: Descriptives,
    variables: str | Iterable[str] | None,
    discrete: Any,
    elasticity: bool,
) -> tuple[list[Effect], list[str]]:
    """Return the effects asked for, and the notes that say which are discrete changes."""
    predictors = descriptives.predictors
    asked = _read_discrete(descriptives, discrete)
    check_choice("elasticity", elasticity, (True, False))
    if not isinstance(variables, Iterable | None):
        raise SpecificationError(f"variables takes a name or a list of names, not {variables!r}.")
    if variables is None:
        hidden = {v.key: name for name, f in predictors.indicators.items() for v in f.variables}
        keys = [key if key in asked else hidden.get(key, key) for key in predictors.variables]
        idle = {*predictors.constants, *predictors.passive}
        keys = [key for key in keys if key not in idle]
    else:
        keys = [
            descriptives.find(n, "variables")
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
            changes.setdefault(f"from {short(ends[0])} to {short(ends[1])}", []).append(key)
        elif predictors.is_categorical(key):
            levels = list(descriptives.shares(key))
            base = predictors.base_level(key, levels)
            if is_boolean(levels):
                effects.append(Change(key, key, elasticity, False, True))
                changes.setdefault("from 0 to 1", []).append(key)
                continue
            others = [level for level in levels if level != base]
            effects += [
                Change(f"{key}[T.{level}]", key, elasticity, base, level) for level in others
            ]
            changes.setdefault(f"from the level {base}", []).append(key)
        elif descriptives.is_binary(key) and discrete is not False:
            effects.append(Change(key, key, elasticity, 0.0, 1.0))
            changes.setdefault("from 0 to 1", []).append(key)
        else:
            effects.append(Slope(key, key, elasticity, descriptives.spread(key), elasticity))
            _warn_of_jumps(predictors, key)
    if not effects:
        raise SpecificationError("There is no variable to take an effect of. Add a regressor.")
    what = "Change in the log of the mean" if elasticity else "Discrete change"
    return effects, [f"{what} {how}: {', '.join(names)}." for how, names in changes.items()]


def _warn_of_jumps(predictors: Predictors, key: str) -> None:
    # Whether a variable is blank does not change as it grows.
    own = [f for f in predictors.factors if f.uses(key) and not _BLANK_TEST.fullmatch(f.source)]
    steps = [factor.name for factor in own if key in factor.stepwise or factor.levels]
    if steps:
        warn(
            f"{key!r} enters through {listing(steps)}, and a derivative leaves out any jump there. "
            f"For the whole effect of one more unit, pass discrete=[{key!r}].",
            InferenceWarning,
        )


def _read_discrete(
    descriptives: Descriptives, discrete: Any
) -> dict[str, tuple[Hashable, Hashable] | None]:
    if discrete is None or discrete is False:
        return {}
    if not isinstance(discrete, str | list | tuple | Mapping):
        raise SpecificationError(
            "discrete takes a list of variables, a dict of starting values such as {'kids': 2}, or "
            f"False for derivatives of 0/1 variables too, not {discrete!r}."
        )
    names = [discrete] if isinstance(discrete, str) else discrete
    asked: dict[str, tuple[Hashable, Hashable] | None] = {}
    for name in names:
        key = descriptives.find(name, "discrete")
        given = names[name] if isinstance(names, Mapping) else None
        if isinstance(given, list | tuple) and len(given) == 2:
            asked[key] = (descriptives.value(key, given[0]), descriptives.value(key, given[1]))
        elif key in descriptives.predictors.textual or (
            given is None and descriptives.predictors.is_categorical(key)
        ):
            raise SpecificationError(
                f"{key!r} is a factor, and gets a change to each level by default. For one change, "
                f"pass discrete={{{key!r}: (from, to)}}."
            )
        elif given is None:
            asked[key] = (0.0, 1.0) if descriptives.is_binary(key) else None
        else:
            before = cast(float, descriptives.value(key, given))
            asked[key] = (before, descriptives.value(key, before + 1))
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
    which : object
        What the model predicts, as in ``predict``.
    outcomes : list
        The labels of that prediction's outcomes; None for a lone one.
    dummies : list of DummySet
        The variables that move together, as the levels of one factor.
    by_column : bool
        Whether the variables are the columns of the design, each moved alone, as in statsmodels.
    through : callable or None
        Applied to the model's response before it is evaluated.
    """

    predictors: Predictors
    effects: Sequence[Effect]
    centre: str | None
    at: Mapping[str, Sequence[Any]]
    groups: Sequence[str] = ("",)
    which: Hashable = None
    outcomes: Sequence[Hashable] = (None,)
    dummies: Sequence[DummySet] = ()
    by_column: bool = False
    through: Callable[[Response], Response] | None = None

    @classmethod
    def read(
        cls,
        descriptives: Descriptives,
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
        values = {descriptives.find(n, "at"): list(v) if np.ndim(v) else [v] for n, v in at.items()}
        if not all(values.values()):
            raise SpecificationError("at has an empty list of values. Give at least one.")
        return cls(descriptives.predictors, effects, centre, values, groups)

    @property
    def labels(self) -> list[str]:
        """A name for each result."""
        varying = [
            [f"{k}={short(v)}" for v in vs] if len(vs) > 1 else [""] for k, vs in self.at.items()
        ]
        cases = [", ".join(filter(None, case)) for case in itertools.product(*varying, self.groups)]
        own = [
            f"{effect.label} ({case})"
            if effect.label and case
            else effect.label or case or "margin"
            for effect in self.effects
            for case in cases
        ]
        return [
            name if each is None else f"{each}:{name}" for each in self.outcomes for name in own
        ]

    @property
    def notes(self) -> list[str]:
        """The sentence that says where variables are held."""
        held = [
            f"{key} = {short(values[0])}" for key, values in self.at.items() if len(values) == 1
        ]
        return [f"Evaluated with {', '.join(held)}."] if held else []

    @property
    def sets_dummies(self) -> bool:
        """Whether some variable may be set to 1, so that others may have to be set to 0."""
        changes = any(isinstance(effect, Change) and effect.after == 1 for effect in self.effects)
        return changes or any(1 in values for values in self.at.values())

    def with_dummies(self, sets: Iterable[DummySet]) -> Plan:
        """Return the plan in which the sets of dummies that it touches move as factors."""
        touched = [
            each
            for each in sets
            if any(map(each.moves, self.effects))
            or any(1 in self.at.get(k, ()) for k in each.zeros)
        ]
        return replace(self, dummies=touched)

    def average(self, descriptives: Descriptives) -> Average:
        """Return the effects under each combination of the values set."""
        values = [
            [descriptives.value(key, value) for value in given] for key, given in self.at.items()
        ]
        settings = [dict(zip(self.at, case, strict=True)) for case in itertools.product(*values)]
        effects = self.effects
        for each in self.dummies:
            effects = [each.change(effect) for effect in effects]
            settings = [each.completed(setting) for setting in settings]
        return Average(effects, settings, len(self.groups))

    def evaluate(self, response: Response, rows: Rows) -> tuple[Array, Array]:
        """Return the effects and their Jacobian in the parameters."""
        response = response if self.through is None else self.through(response)
        descriptives = Descriptives(self.predictors, rows)
        if self.centre is None:
            return self.average(descriptives).over(response, self.predictors, rows)
        parts = [rows]
        if "by" in rows:
            parts = [rows.where(partial(_in_group, n)) for n in range(len(self.groups))]
        found = []
        with np.errstate(all="ignore"):
            for part in parts:
                point = Descriptives(self.predictors, part).point(response, self.centre)
                found.append(self.average(descriptives).sums(point, np.ones((1, 1))))
        values, jacobians = (np.stack(side, axis=1) for side in zip(*found, strict=True))
        return values.ravel(), jacobians.reshape(values.size, -1)


def _in_group(number: int, block: Block) -> Array:
    return np.asarray(block["by"] == number)


def short(value: object) -> str:
    """Write a variable's value for a label."""
    return f"{value:g}" if isinstance(value, float) else str(value)
