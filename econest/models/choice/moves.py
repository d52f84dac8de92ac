"""Changes in a variable, and their average effects on each alternative's probability."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from econest.data.choice.sample import ChoiceSample
from econest.data.variables import slot
from econest.inference.effects.descriptives import Descriptives
from econest.inference.effects.kinds import Change, Effect, Slope
from econest.inference.effects.plan import Plan, short
from econest.models.choice.kernels.common import with_jacobian
from econest.models.choice.levels import LogitLevels, has_many_levels
from econest.numerics.limits import check_limit
from econest.numerics.types import Array
from econest.rows.blocks import BLOCK_ROWS, Block, Rows

if TYPE_CHECKING:
    from econest.models.choice.model import ChoiceModel

# A step of the designs, in units of their columns' spread.
_STEP = 1e-5


@dataclass(frozen=True)
class Setting:
    """Values of some variables at which probabilities are wanted: ``own`` is one alternative's."""

    common: Mapping[str, object]
    own: Mapping[str, object]


@dataclass(frozen=True)
class Move:
    """An effect whose variable changes for one alternative, or (None) for all at once."""

    effect: Effect | Setting
    alternative: int | None
    label: str


def moves_of(sample: ChoiceSample, plan: Plan, labels: Sequence[Hashable]) -> list[Move]:
    """Change a variable of the case for all alternatives at once, and any other in turn."""
    moves, effects = [], plan.effects
    for effect, varies in zip(effects, sample.varying([e.key for e in effects]), strict=True):
        if varies:
            owners = _owners(sample, [effect.key], labels)
            moves += [Move(effect, j, f"{effect.label}[{labels[j]}]") for j in owners]
        else:
            moves.append(Move(effect, None, effect.label))
    return _checked(moves, plan, labels)


def settings_of(sample: ChoiceSample, plan: Plan, labels: Sequence[Hashable]) -> list[Move]:
    """Return a move for each combination of the values in a plan; attributes are set in turn."""
    keys = [key for key, values in plan.at.items() if len(values) > 1]
    attributes = [key for key, varies in zip(keys, sample.varying(keys), strict=True) if varies]
    owners: Sequence[int | None] = _owners(sample, attributes, labels) if attributes else [None]
    values = [[value_of(sample, key, value) for value in plan.at[key]] for key in keys]
    moves = []
    for j, chosen in itertools.product(owners, itertools.product(*values)):
        given = dict(zip(keys, chosen, strict=True))
        own = {key: given[key] for key in attributes}
        common = {key: value for key, value in given.items() if key not in own}
        names = [key if j is None or key in common else f"{key}[{labels[j]}]" for key in keys]
        label = ", ".join(f"{name}={short(v)}" for name, v in zip(names, chosen, strict=True))
        moves.append(Move(Setting(common, own), j, label))
    return _checked(moves, plan, labels)


def value_of(sample: ChoiceSample, key: str, given: object) -> object:
    """Check a value for a variable, or work out a statistic over the rows that have it."""
    return Descriptives(sample.predictors, sample.having(key)).value(key, given)


def _owners(sample: ChoiceSample, keys: Sequence[str], labels: Sequence[Hashable]) -> list[int]:
    """Return the positions of the alternatives that have all of some attributes."""
    predictors = sample.predictors
    read = [
        variable.column
        for key in keys
        for variable in (
            predictors.indicators[key].variables
            if key in predictors.indicators
            else [predictors.variables[key]]
        )
    ]
    lacking = {j for name in read for j in sample.layout.lacking(name)}
    return [j for j in range(len(labels)) if j not in lacking]


def _checked(moves: list[Move], plan: Plan, labels: Sequence[Hashable]) -> list[Move]:
    count = len(moves) * len(labels) * len(plan.groups)
    groups = f" and {len(plan.groups):,} groups" if len(plan.groups) > 1 else ""
    what = f"With {len(labels):,} alternatives{groups} there would be {count:,} effects"
    remedy = "Name fewer variables, compare shares() on changed data"
    check_limit("choice_effects", count, what, remedy)
    return moves


@dataclass(frozen=True)
class Averages:
    """Moves averaged over the cases, with some variables held at given values.

    A `Setting` gives the mean probabilities themselves. Otherwise
    ``kind`` is ``"level"`` for the change in a probability, ``"log"`` for the mean of the changes
    in its log, and ``"share"`` for the change in the log of its mean. With several ``groups``,
    the blocks' ``"by"`` numbers that of each case or person.
    """

    moves: Sequence[Move]
    kind: str = "level"
    held: Mapping[str, object] = field(default_factory=dict)
    groups: int = 1

    def evaluate(
        self, model: ChoiceModel, params: Array, sample: ChoiceSample, *, jacobian: bool = True
    ) -> tuple[Array, Array]:
        """Return the effects, a row for each move and group by alternatives, and their Jacobian.

        An effect is NaN if no case bears on it, and infinite if it cannot be worked out.
        """

        def probabilities(block: Block) -> Array:
            return with_jacobian(model.probabilities(params, block, jacobian))

        plain = model.is_plain_logit and self.kind == "level" and jacobian
        swept = np.array([plain and has_many_levels(sample, move.effect) for move in self.moves])
        count = len(sample.layout.alternatives)
        sums = np.empty((len(self.moves) * self.groups, 2, count, 1 + len(params) * jacobian))
        if not swept.all():
            others = replace(self, moves=list(itertools.compress(self.moves, ~swept)))
            find = partial(others._sums, sample, probabilities)
            sums[np.repeat(~swept, self.groups)] = _summed(sample, sample.rows, find)
        if swept.any():
            # No Jacobian of a row is formed, so blocks need not shrink as the levels grow.
            cells = sample.rows.first()["available"][0].size * count
            rows = sample.rows.in_blocks(4 * BLOCK_ROWS // cells + 1)
            levels = replace(self, moves=list(itertools.compress(self.moves, swept)))
            find = partial(levels._by_level, sample, params)
            sums[np.repeat(swept, self.groups)] = _summed(sample, rows, find)
        top, bottom = sums[:, 0], sums[:, 1]
        with np.errstate(all="ignore"):
            found = _ratio(top, bottom)
            if self.kind == "share":
                steps = np.repeat([isinstance(m.effect, Change) for m in self.moves], self.groups)
                found[steps, :, 1:] /= 1 + found[steps, :, :1]
                found[steps, :, 0] = np.log1p(found[steps, :, 0])
        found[~np.isfinite(found).all(axis=2) & (bottom[..., 0] > 0), 0] = np.inf
        return found[..., 0], found[..., 1:]

    def _sums(
        self, sample: ChoiceSample, probabilities: Callable[[Block], Array], block: Block
    ) -> Iterator[tuple[Array, Array]]:
        """Yield each average's numerator and denominator: the value first, then its Jacobian."""

        def total(values: Array, rows: Array) -> Array:
            return sample.by_alternative(block, block.weighted(np.where(rows, values, 0.0)))

        place = _Place(sample, block, probabilities, self.held)
        centre = place.at({}) if self.kind in ("log", "share") else None
        for move in self.moves:
            moved = np.broadcast_to(block["available"].any(axis=2, keepdims=True), place.row.shape)
            if move.alternative is not None:
                moved = block["available"] & (block["alternative"] == move.alternative)
            if isinstance(move.effect, Setting):
                top, before = place.set_to(move.effect, moved), None
            elif isinstance(move.effect, Slope):
                top, before = place.slope(move.effect, moved), centre
                if before is not None and self.kind == "log":
                    top = _ratio(top, before)
            else:
                before, after = place.ends(cast(Change, move.effect), moved)
                top = _log(after) - _log(before) if self.kind == "log" else after - before
            counted = (block["case"] >= 0)[..., None]
            if self.kind == "log":
                counted = block["available"] & moved.any(axis=2, keepdims=True)
            for members in self._members(block):
                rows = (counted & members)[..., None]
                bottom = np.zeros((len(sample.layout.alternatives), top.shape[3]))
                if before is not None and self.kind == "share":
                    bottom = total(before, rows)
                elif self.kind == "log":
                    bottom[:, :1] = total(np.ones(rows.shape), rows)
                else:
                    bottom[:, 0] = block.total(rows.sum(axis=(1, 2, 3)))
                yield total(top, rows), bottom

    def _by_level(
        self, sample: ChoiceSample, params: Array, block: Block
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the same for changes of a logit's factors that have many levels."""
        levels, counted = (
            LogitLevels(sample, block, params, self.held),
            block["case"][..., None] >= 0,
        )
        weights = [block.weighted((counted & each)[..., 0] * 1.0) for each in self._members(block)]
        starts: dict[Hashable, Array] = {}
        for move in self.moves:
            effect = cast(Change, move.effect)
            moved = np.asarray(move.alternative is None or block["alternative"] == move.alternative)
            if (start := (effect.key, effect.before, move.alternative)) not in starts:
                starts[start] = levels.sums(effect.key, effect.before, moved, weights)
            changes = levels.sums(effect.key, effect.after, moved, weights) - starts[start]
            for top, weight in zip(changes, weights, strict=True):
                bottom = np.zeros(top.shape)
                bottom[:, 0] = weight.sum()
                yield top, bottom

    def _members(self, block: Block) -> Iterator[Array | bool]:
        """Yield a mask of each group's cases."""
        for group in range(self.groups):
            yield self.groups == 1 or block["by"].reshape(block.size, -1, 1) == group


def _summed(
    sample: ChoiceSample, rows: Rows, find: Callable[[Block], Iterator[tuple[Array, Array]]]
) -> Array:
    def part(block: Block) -> Array:
        return np.asarray(np.sum([[*find(each)] for each in sample.by_length(block)], axis=0))

    return rows.sum(part)


class _Place:
    """A block of persons whose long rows can be changed and arranged again."""

    def __init__(
        self,
        sample: ChoiceSample,
        block: Block,
        probabilities: Callable[[Block], Array],
        held: Mapping[str, object],
    ) -> None:
        self.sample, self.block, self.probabilities = sample, block, probabilities
        self.table, self.row = sample.long(block)
        self.present = self.row >= 0
        self._start: tuple[object, Array] | None = None
        for key, value in held.items():
            self.table = sample.predictors.change(self.table, key, value)

    def at(self, designs: Mapping[str, Array]) -> Array:
        """Return the probabilities, then their Jacobian, with some designs exchanged."""
        arrays = self.sample.layout.spread({**self.table, **designs}, self.block, self.row)
        return self.probabilities(self.block.replace(**arrays))

    def set_to(self, setting: Setting, moved: Array) -> Array:
        """Return the probabilities with some variables set everywhere, and some at these places."""
        predictors, table = self.sample.predictors, self.table
        for key, value in setting.common.items():
            table = predictors.change(table, key, value)
        changed, where = table, moved[self.present][:, None]
        for key, value in setting.own.items():
            changed = predictors.change(changed, key, value)
        if where.all():
            return self.at({name: changed[name] for name in predictors.recipes})
        return self.at({n: np.where(where, changed[n], table[n]) for n in predictors.recipes})

    def ends(self, effect: Change, moved: Array) -> tuple[Array, Array]:
        """Return the probabilities before and after a discrete change at some places."""

        def end(value: object) -> Array:
            if effect.offsets:
                value = np.asarray(self.table[slot(effect.key)], float) + np.asarray(value)
            return self.set_to(Setting({}, {effect.key: value}), moved)

        # The levels of a factor of the case come in a run, and all start from its base.
        start = effect.key, effect.before, moved.tobytes()
        if self._start is None or self._start[0] != start:
            self._start = start, end(effect.before)
        return self._start[1], end(effect.after)

    def slope(self, effect: Slope, moved: Array) -> Array:
        """Return the derivative in a variable at some places, by central differences.

        The designs move along their exact tangent, so no term is evaluated outside its domain.
        """
        table, factor = self.table, moved[self.present] * 1.0
        if effect.relative:
            factor = factor * np.asarray(table[slot(effect.key)], dtype=float)
        tangent = self.sample.predictors.tangent(table, effect.key, effect.spread).designs
        directions, reach = {}, np.zeros(table.size)
        for name, (columns, slopes) in tangent.items():
            if len(columns):
                directions[name] = np.zeros(table[name].shape)
                directions[name][:, columns] = np.where(
                    factor[:, None], slopes * factor[:, None], 0
                )
                relative = np.abs(directions[name]) / self.sample.spreads[name]
                reach = np.maximum(reach, relative.max(axis=1))
        reach = np.where(self.present, reach[self.row], 0.0).max(axis=(1, 2), keepdims=True)
        step = _STEP / np.where(reach > 0, reach, 1.0)
        each = np.broadcast_to(step, self.row.shape)[self.present][:, None]
        up, down = (
            self.at({name: table[name] + side * each * move for name, move in directions.items()})
            for side in (1, -1)
        )
        return np.asarray((up - down) / (2 * step[..., None]))


def _ratio(top: Array, bottom: Array) -> Array:
    ratio: Array = top / bottom[..., :1]
    ratio[..., 1:] -= ratio[..., :1] * bottom[..., 1:] / bottom[..., :1]
    return ratio


def _log(values: Array) -> Array:
    logs: Array = values / values[..., :1]
    logs[..., 0] = np.log(values[..., 0])
    return logs
