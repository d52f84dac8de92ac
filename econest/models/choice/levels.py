"""A logit's mean probabilities at each level of a factor, without writing out its many columns.

Utility is linear in the designs, so the Jacobian of a sum of probabilities is one product of each
design with their slopes in the utilities. At one level of a factor that product is cheap.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

import numpy as np

from econest.data.choice.sample import ChoiceSample
from econest.data.design.factored import Sweep
from econest.inference.effects.kinds import Change, Place, Response
from econest.models.choice.kernels.common import softmax
from econest.numerics.types import Array
from econest.rows.blocks import Block


def has_many_levels(sample: ChoiceSample, effect: object) -> bool:
    """Tell whether an effect is a change of level that `LogitLevels` finds sooner."""
    layout = sample.layout
    if not isinstance(effect, Change) or effect.offsets:
        return False
    many = any(Sweep.suits(recipe, effect.key) for recipe in sample.predictors.recipes.values())
    return many and len(layout.alternatives) ** 2 <= 2 * len(layout.columns)


class LogitLevels:
    """A block of persons, whose long rows can be put at one level after another."""

    def __init__(
        self, sample: ChoiceSample, block: Block, params: Array, held: Mapping[str, object]
    ) -> None:
        self.sample, self.block, self.size = sample, block, len(params)
        table, row = sample.long(block)
        for key, value in held.items():
            table = sample.predictors.change(table, key, value)
        self.place = Place(cast(Response, None), sample.predictors, table)
        self.offered, self.count = block["available"], len(sample.layout.alternatives)
        rows = np.broadcast_to(row, self.offered.shape)[self.offered]
        self.cells = rows, block["alternative"][self.offered]
        # The coefficient of each column of a design for each alternative; the last is none.
        self.owners = {n: np.full((table[n].shape[1], self.count), -1) for n in self._designs}
        for k, column in enumerate(sample.layout.columns):
            takers = range(self.count) if column.alternative is None else [column.alternative]
            self.owners[column.design][column.position, list({*takers} - {*column.blank})] = k
        self.params = np.append(params, 0.0)
        self.observed = self._utilities(table)

    @property
    def _designs(self) -> list[str]:
        return sorted({column.design for column in self.sample.layout.columns})

    def _utilities(self, table: Block) -> Array:
        by_row = sum(table[name] @ self.params[owners] for name, owners in self.owners.items())
        return np.asarray(cast(Array, by_row)[self.cells])

    def sums(self, key: str, level: object, moved: Array, weights: list[Array]) -> Array:
        """Return weighted sums of the probabilities, then their Jacobian, for each set of weights.

        The factor is at the level in the places that are ``moved``.
        """
        table = self.place.moved(key, level).block
        moved = np.broadcast_to(moved, self.offered.shape)[self.offered]
        utilities, shares = np.zeros(self.offered.shape), np.zeros((*weights[0].shape, self.count))
        utilities[self.offered] = np.where(moved, self._utilities(table), self.observed)
        own = softmax(utilities, self.offered)[0][self.offered]
        case, alternative = self.offered.nonzero()[:2], self.cells[1]
        shares[(*case, alternative)] = own
        # The slope of each alternative's probability in the utility of each place.
        slopes = (np.eye(self.count)[alternative] - shares[case]) * own[:, None]
        found = np.zeros((len(weights), self.count, 2 + self.size))
        for total, weight in zip(found, weights, strict=True):
            total[:, 0] = np.tensordot(weight, shares, 2)
            for designs, places in ((table, moved), (self.place.block, ~moved)):
                if places.any():
                    self._pull(designs, slopes * (weight[case] * places)[:, None], total[:, 1:])
        return found[..., :-1]

    def _pull(self, table: Block, slopes: Array, jacobian: Array) -> None:
        """Add the sums of slopes in the utilities, times the designs, to a Jacobian."""
        by_row = np.zeros((table.size, self.count, self.count))
        by_row[self.cells] = slopes
        for name, owners in self.owners.items():
            products = by_row.reshape(table.size, -1).T @ table[name]
            np.add.at(
                jacobian.T, owners.T, products.reshape(self.count, self.count, -1).swapaxes(1, 2)
            )
