"""Firth's penalty: half the log determinant of the expected information."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from econest.models.binary.links import Link
from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.linalg import Cholesky, tall_product
from econest.numerics.types import Array
from econest.rows.blocks import Block, Rows


class Penalty:
    """The penalty ½ log |Σ w(xβ) x x′| at one value of β, where w = g² / (G (1 − G))."""

    def __init__(self, rows: Rows, link: Link, index: Callable[[Block], Array]) -> None:
        self.rows, self.link, self.index = rows, link, index
        information = rows.sum(lambda b: b.cross(b["exog"], link.information(index(b))))
        self.factor = Cholesky.of(information)
        size = len(information)
        self.inverse = self.factor.inverse() if self.factor else np.full((size, size), np.nan)

    def _parts(self, block: Block) -> tuple[Array, Array, Array]:
        """Return x′I⁻¹x, and the two derivatives of w in the index."""
        exog = block["exog"]
        weight, slope, bend = self.link.information_slopes(self.index(block))
        return (
            ((exog @ self.inverse) * exog).sum(axis=1),
            weight * slope,
            weight * (slope**2 + bend),
        )

    def scores(self, block: Block) -> Array:
        """Return each row's part of the penalty's gradient."""
        reach, first, _ = self._parts(block)
        return np.asarray(block["exog"] * (reach * first / 2)[:, None])

    def evaluate(self, need: Need) -> Evaluation:
        """Return the penalty and its derivatives; only the Hessian has a curvature to add."""
        value = self.factor.log_determinant / 2 if self.factor else -np.inf
        if need == "value":
            return Evaluation(value)
        gradient = self.rows.sum(lambda block: block.total(self.scores(block)))
        if need == "gradient":
            return Evaluation(value, gradient)
        if need != "hessian":
            return Evaluation(value, gradient, np.zeros_like(self.inverse))

        def part(block: Block) -> tuple[Array, Array]:
            exog, (reach, first, second) = block["exog"], self._parts(block)
            moves = np.array([_cross(exog, block.weighted(first * column)) for column in exog.T])
            return block.cross(exog, reach * second), moves

        direct, moves = self.rows.sum(part)
        turned = moves @ self.inverse
        through = (
            turned.reshape(len(turned), -1) @ turned.transpose(0, 2, 1).reshape(len(turned), -1).T
        )
        return Evaluation(value, gradient, (through - direct) / 2)


def _cross(exog: Array, factor: Array) -> Array:
    """Return Σ factor x x′, without the many rows in which a dummy makes the factor zero."""
    if 2 * len(used := np.flatnonzero(factor)) < len(factor):
        exog, factor = exog[used], factor[used]
    return tall_product(exog, exog * factor[:, None])
