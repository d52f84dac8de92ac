"""The pass of logit and probit, compiled: value, gradient and Hessian from one reading of X.

A tile of rows is copied into the cache, a vector of rows for each column, and all the sums are
taken there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from econest.base.indices import has_offset, offset_of
from econest.numerics.compiled.arithmetic import counting_from, full, sqrt, total, where
from econest.numerics.compiled.functions import log_logistic_cdf, log_normal_cdf
from econest.numerics.compiled.products import add_cross_products, triangle
from econest.numerics.compiled.vectors import (
    LANES,
    Table,
    across,
    down,
    inline,
    kernel,
    prefetch,
    sums,
    vectors,
)
from econest.numerics.evaluation import Evaluation, Need
from econest.numerics.types import Array
from econest.rows.blocks import Block

_ORDERS = {"value": 0, "gradient": 1, "hessian": 2}
_TILE = 128 // LANES  # vectors
# Beyond so many columns a tile outgrows the cache, and BLAS is faster.
_MOST_COLUMNS = 64
_NONE = np.empty(0)


class _Work(NamedTuple):
    """A tile, whose rows end up times the roots of their weighted bends; and the sums."""

    tile: Table
    gradient: Table
    curvature: Table
    pair: Table


def block_sums(params: Array, block: Block, need: Need, *, probit: bool) -> Evaluation | None:
    """Return a block's weighted sums, as far as needed."""
    exog, columns = np.asarray(block["exog"], dtype=float), len(params)
    if need not in _ORDERS or not 0 < columns <= _MOST_COLUMNS:
        return None
    order = _ORDERS[need]
    by_column = exog.strides[0] == exog.itemsize
    work = _Work(
        tile=vectors(_TILE, columns),
        gradient=sums(columns),
        curvature=sums(columns * (columns + 1) // 2 if order == 2 else 0),
        pair=triangle(columns),
    )
    offset = offset_of(block) if has_offset(block) else _NONE
    rows = (np.asarray(a, float) for a in (block["endog"], block.get("weight", _NONE), offset))
    matrix = exog.T if by_column else exog
    value = _sum(np.asarray(params, float), matrix, by_column, *rows, probit, order, work)
    if order == 0:
        return Evaluation(value)
    with np.errstate(all="ignore"):
        gradient = work.gradient.array.sum(axis=1)
        if order == 1:
            return Evaluation(value, gradient)
        return Evaluation(value, gradient, work.curvature.array.sum(axis=1)[work.pair.array])


@kernel
def _sum(
    params: Table,
    exog: Table,
    by_column: bool,
    endog: Table,
    weights: Table,
    offset: Table,
    probit: bool,
    order: int,
    work: _Work,
) -> float:
    """Return the log-likelihood, and add its derivatives to the sums in ``work``."""
    size, columns, value = endog.shape[0], params.shape[0], full(0.0)
    for first in range(0, size, _TILE * LANES):
        steps = min(_TILE, (size - first + LANES - 1) // LANES)
        for step in range(steps):
            row = first + step * LANES
            index = across(offset, row) if offset.shape[0] else full(0.0)
            for k in range(columns):
                column = across(exog, (k, row)) if by_column else down(exog, (row, k))
                work.tile[step, k] = column
                index += column * params[k]
            sign = 2.0 * across(endog, row) - 1.0
            margin = sign * index
            logs, slope, bend = log_normal_cdf(margin) if probit else log_logistic_cdf(margin)
            weight = across(weights, row) if weights.shape[0] else full(1.0)
            weight = where(counting_from(row) < size, weight, 0.0)
            value += weight * logs
            slope, root = weight * sign * slope, sqrt(weight * bend)
            for k in range(columns if order else 0):
                work.gradient[k] += work.tile[step, k] * slope
                work.tile[step, k] *= root
                _look_ahead(exog, by_column, row + 2 * LANES, k)
        if order == 2:
            add_cross_products(work.tile, steps, work.pair, work.curvature)
    return float(total(value))


@inline
def _look_ahead(exog: Table, by_column: bool, row: int, part: int) -> None:
    """Start to fetch one column's share of a vector of rows: more at once would stall the work."""
    for line in range(0, LANES, 8):
        prefetch(exog, (part, row + line) if by_column else (row, part * LANES + line))
