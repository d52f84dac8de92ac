"""Hand-made dummies that exclude each other, and so are the levels of one factor."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from econest.data.variables import slot
from econest.errors import InferenceWarning, listing, warn
from econest.inference.effects.descriptives import Descriptives
from econest.inference.effects.kinds import Change, Effect
from econest.numerics.types import Array
from econest.rows.blocks import Block

# Independent dummies that should share this many rows share none once in a hundred samples.
_EXPECTED_OVERLAP = 4.6


@dataclass(frozen=True)
class DummySet:
    """Variables of which at most one is 1 in any row.

    Attributes
    ----------
    zeros : dict
        Each one's value when it is off: 0.0 or False.
    exhaustive : bool
        Whether every row has a 1, so that the rows where all are 0 are no base.
    base : str or None
        In that case, the one that was dropped as collinear.
    """

    zeros: Mapping[str, float | bool]
    exhaustive: bool
    base: str | None

    def _one(self, key: str) -> float | bool:
        return type(self.zeros[key])(1)

    def change(self, effect: Effect) -> Effect:
        """Return a member's change from 0 to 1 as the change from the base to its level."""
        if not (isinstance(effect, Change) and self.moves(effect)):
            return effect
        swap = () if self.base is None else ((self.base, self._one(self.base)),)
        return replace(effect, cleared=tuple(self.zeros.items()), base=swap)

    def moves(self, effect: Effect) -> bool:
        """Tell whether an effect takes a member from 0 to 1."""
        if not isinstance(effect, Change) or effect.offsets:
            return False
        return effect.key in self.zeros and (effect.before, effect.after) == (0, 1)

    def completed(self, setting: Mapping[str, Hashable]) -> dict[str, Hashable]:
        """Return values of variables with the other members off, if one is set to 1."""
        on = any(setting.get(key) == 1 for key in self.zeros)
        return {**self.zeros, **setting} if on else dict(setting)

    def note(self) -> str:
        """Return the sentence that says how the set is treated; warn if it has no base."""
        names = listing(self.zeros)
        if self.exhaustive and self.base is None:
            note = (
                f"One of {names} is 1 in every row, so a change from 0 starts where there are no "
                "data. Leave one out as the base, or write them as one factor with C()."
            )
            warn(note, InferenceWarning)
            return note
        base = "the rows where all are 0" if self.base is None else repr(self.base)
        return f"{names} exclude each other, so they move as one factor. Its base: {base}."


def find_dummy_sets(descriptives: Descriptives, dropped: Collection[str]) -> list[DummySet]:
    """Return the sets among the variables; those in ``dropped`` are in no column of the fit."""
    predictors, rows = descriptives.predictors, descriptives.rows
    idle = {*predictors.constants, *predictors.passive, *predictors.textual, *predictors.spared}
    keys = [key for key in predictors.variables if key not in idle]
    keys = [key for key in keys if descriptives.is_binary(key)]
    if len(keys) < 2:
        return []

    def overlaps(block: Block) -> Array:
        ones = np.array([block[slot(key)] for key in keys], dtype=float)
        return np.asarray((ones * block.freq) @ ones.T)

    both, sets = rows.sum(overlaps), []
    counts = both.diagonal()
    for group in _exclusive(both):
        total, stems = counts[group].sum(), [_stem(keys[i]) for i in group]
        members = [
            i
            for i, stem in zip(group, stems, strict=True)
            if counts[i] * (total - counts[i]) / rows.count >= _EXPECTED_OVERLAP
            or (stem and stems.count(stem) > 1)
        ]
        if len(members) > 1:
            names = [keys[i] for i in sorted(members)]
            zeros = {key: False if predictors.is_categorical(key) else 0.0 for key in names}
            exhaustive = bool(counts[members].sum() == rows.count)
            base = next((key for key in names if key in dropped and exhaustive), None)
            sets.append(DummySet(zeros, exhaustive, base))
    return sets


def _exclusive(both: Array) -> list[list[int]]:
    """Put each dummy, the commonest first, in the largest group with which it shares no row."""
    counts, groups = both.diagonal(), list[list[int]]()
    for i in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
        open_to = [group for group in groups if not both[i, group].any()]
        if open_to:
            max(open_to, key=lambda group: counts[group].sum()).append(i)
        else:
            groups.append([i])
    return groups


def _stem(name: str) -> str:
    """Return what ``pd.get_dummies`` or Stata's ``tabulate`` puts before a level."""
    found = re.fullmatch(r"(.+)_[^_]+|(\D{2,})\d+", name)
    return (found[1] or found[2]) if found else ""
