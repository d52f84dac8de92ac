"""Matrix products over tables of vectors, in blocks whose sums stay in the registers.

At the edge of a matrix a block repeats its last row, which only stores the same result twice.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from econest.numerics.compiled.arithmetic import full
from econest.numerics.compiled.vectors import Table, inline


@cache
def triangle(size: int) -> Table:
    """Return where each entry of a symmetric matrix lies in its lower triangle, row after row."""
    low, high = np.sort(np.indices((size, size), dtype=np.int64), axis=0)
    return Table(high * (high + 1) // 2 + low)


@inline
def multiply(matrix: Table, rows: int, start: int, stop: int, values: Table, out: Table) -> None:
    """Put ``matrix[:rows, start:stop] @ values[start:stop]`` in ``out``, three rows at a time."""
    i = 0
    while i < rows:
        j, k = min(i + 1, rows - 1), min(i + 2, rows - 1)
        first = second = third = full(0.0)
        for m in range(start, stop):
            value = values[m]
            first += matrix[i, m] * value
            second += matrix[j, m] * value
            third += matrix[k, m] * value
        out[i], out[j], out[k] = first, second, third
        i += 3


@inline
def add_cross_products(matrix: Table, rows: int, pair: Table, out: Table) -> None:
    """Add X′X of the first rows to the `triangle` ``out``, two by two."""
    last = matrix.shape[1] - 1
    for top in range(0, last + 1, 2):
        for left in range(0, top + 1, 2):
            bottom, right = min(top + 1, last), min(left + 1, last)
            top_left, top_right = out[pair[top, left]], out[pair[top, right]]
            bottom_left, bottom_right = out[pair[bottom, left]], out[pair[bottom, right]]
            for row in range(rows):
                values = matrix[row]
                top_left += values[top] * values[left]
                top_right += values[top] * values[right]
                bottom_left += values[bottom] * values[left]
                bottom_right += values[bottom] * values[right]
            out[pair[top, left]], out[pair[top, right]] = top_left, top_right
            out[pair[bottom, left]], out[pair[bottom, right]] = bottom_left, bottom_right
