"""Aligned arrays, and sums over blocks of their rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache, reduce
from typing import Any, TypeVar

import numpy as np

from econest.numerics.golden import golden_points
from econest.numerics.linalg import tall_product, tall_sum, triangular
from econest.numerics.types import Array
from econest.rows.threads import ordered_map

T = TypeVar("T")

# Long enough that threads spend their time inside NumPy, not waiting for the interpreter lock.
BLOCK_ROWS = 32_768

VARIABLE = "$"
"""Begins the name of each array that holds a variable of the data, not one of the model's own."""

PRESENT = "@present"
"""Marks the rows that have the regressors of an equation which only some rows use."""


class Block(Mapping[str, Any]):
    """A run of observations: each array of a model, cut to the same rows.

    Two names are reserved. ``"weight"`` multiplies each row's objective and includes the
    frequencies; ``"freq"`` holds the frequencies alone.

    Attributes
    ----------
    span : slice
        Where the rows lie among all the rows.
    size : int
        The number of rows.
    """

    def __init__(self, arrays: Mapping[str, Any], start: int, stop: int) -> None:
        self._arrays = arrays
        self.span = slice(start, stop)
        self.size = stop - start

    def __getitem__(self, name: str) -> Any:
        return self._arrays[name][self.span]

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    @property
    def weight(self) -> Array:
        """The weight of each row: ones, if the model has none."""
        return self["weight"] if "weight" in self else np.ones(self.size)

    @property
    def freq(self) -> Array:
        """How many observations each row stands for."""
        return self["freq"] if "freq" in self else np.ones(self.size)

    def weighted(self, values: Array) -> Array:
        """Multiply each row of ``values`` by its weight."""
        return (values.T * self["weight"]).T if "weight" in self else values

    def total(self, values: Array) -> Any:
        """Return the weighted sum of ``values`` over the rows."""
        return tall_sum(self["weight"], values)[()] if "weight" in self else values.sum(axis=0)

    def cross(self, matrix: Array, factor: Array | None = None) -> Array:
        """Return the weighted sum of ``factor * outer(row, row)`` over the rows of a matrix."""
        scaled = self.weighted(matrix) if factor is None else (matrix.T * self.weighted(factor)).T
        return tall_product(matrix, scaled)

    def replace(self, **arrays: Any) -> Block:
        """Return these rows with some arrays added or exchanged."""
        return Block({**self, **arrays}, 0, self.size)

    def take(self, positions: Array) -> Block:
        """Return the rows at the given positions."""
        return Block({name: self[name][positions] for name in self}, 0, len(positions))


class Rows:
    """All of a model's observations, as arrays that share their first axis.

    Parameters
    ----------
    arrays : mapping of str to array
        See `Block` for the reserved names.
    size : int
        The number of rows.
    block_size : int or None
        Rows in a block. None keeps all rows in one, for functions that must see them together.

    Notes
    -----
    Blocks are cut and added in a fixed order, so no result depends on the number of threads.
    Floating-point warnings are off inside a block; callers test for finite results.
    """

    #: Whether the rows lie in the partitions of a Dask frame, so that none can be gathered.
    partitioned = False

    def __init__(
        self, arrays: Mapping[str, Any], size: int, block_size: int | None = BLOCK_ROWS
    ) -> None:
        self.arrays = dict(arrays)
        self.size = size
        self.block_size = block_size

    def __getitem__(self, name: str) -> Any:
        return self.arrays[name]

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    @cached_property
    def count(self) -> int:
        """The number of observations, repeats included."""
        return round(self.sum(lambda block: block.freq.sum())) if "freq" in self else self.size

    @cached_property
    def total_weight(self) -> float:
        """The sum of the weights."""
        return float(self.sum(lambda block: block.weight.sum()) if "weight" in self else self.size)

    @cached_property
    def weighted(self) -> bool:
        """Whether the rows have weights other than frequencies."""
        if "weight" not in self:
            return False
        return bool(self.sum(lambda block: np.count_nonzero(block.weight != block.freq)))

    def whole(self) -> Block:
        """Return all the rows as one block."""
        return Block(self.arrays, 0, self.size)

    def first(self) -> Block:
        """Return the first block."""
        return Block(self.arrays, 0, min(self.block_size or self.size, self.size))

    def map(self, function: Callable[[Block], T]) -> Iterator[T]:
        """Yield ``function(block)`` for each block in turn."""

        def work(start: int) -> T:
            with np.errstate(all="ignore"):
                return function(Block(self.arrays, start, min(start + step, self.size)))

        step = self.block_size or max(self.size, 1)
        return ordered_map(work, range(0, max(self.size, 1), step))

    def sum(self, function: Callable[[Block], T]) -> T:
        """Add up ``function(block)``: numbers, arrays, or tuples of them, term by term."""
        total: T = self.reduce(function, _add)
        return total

    def reduce(self, function: Callable[[Block], T], combine: Callable[[T, T], T]) -> T:
        """Fold ``function(block)`` over the blocks, in their order, by an associative rule."""
        with np.errstate(all="ignore"):
            return reduce(combine, self.map(function))

    def root(self, function: Callable[[Block], Array]) -> Array:
        """Return R of the QR decomposition of ``function(block)``, stacked over the blocks."""
        return self.reduce(
            lambda block: triangular(function(block)), lambda *two: triangular(np.vstack(two))
        )

    def require_memory(self, what: str, remedy: str = "") -> None:
        """Refuse ``what`` if the rows are partitioned."""

    def gather(self, function: Callable[[Block], Array]) -> Array:
        """Stack ``function(block)`` over the blocks, for results with an entry per row."""
        return np.concatenate(list(self.map(function)))

    def assign(self, **arrays: Any) -> Rows:
        """Return the rows with some arrays added or exchanged."""
        return Rows({**self.arrays, **arrays}, self.size, self.block_size)

    def derive(self, name: str, function: Callable[[Block], Array]) -> Rows:
        """Return the rows with one array computed block by block."""
        return self.assign(**{name: self.gather(function)})

    def view(self, name: str, function: Callable[[Block], Array]) -> Rows:
        """Like `derive`, for a function that only picks part of an array: nothing is copied."""
        return self.assign(**{name: function(self.whole())})

    def joined(self, name: str, other: Rows, function: Callable[[Block], Array]) -> Rows:
        """Like `derive`, from the blocks of other arrays that lie along the same rows."""
        return self.assign(**{name: other.gather(function)})

    def where(self, function: Callable[[Block], Array]) -> Rows:
        """Return the rows for which ``function(block)`` is true."""
        return self.take(np.flatnonzero(self.gather(function)))

    def in_blocks(self, block_size: int | None) -> Rows:
        """Return the same rows, cut into blocks of another size."""
        return Rows(self.arrays, self.size, block_size)

    def expanded(self) -> Rows:
        """Return the rows with each repeated as often as its frequency says."""
        if "freq" not in self:
            return self
        positions = np.repeat(np.arange(self.size), self["freq"].astype(int))
        return self.take(positions, np.ones(len(positions)))

    def thinned(self, every: int) -> Rows:
        """Return about one row in ``every``, spread evenly, with the model's own arrays alone."""
        arrays = {name: array for name, array in self.arrays.items() if name[0] != VARIABLE}
        positions = _spread(max(self.size // every, 1), self.size)
        return Rows(arrays, self.size, self.block_size).take(positions)

    def pilot(self, most: int) -> Block:
        """Return all the rows as one block or, if they are over twice ``most``, about that many."""
        share = most / self.size if self.size > 2 * most and self.block_size else 1.0

        def some(block: Block) -> Block:
            count = math.ceil(share * block.size)
            return block.take(_spread(count, block.size, 0.5)) if share < 1 else block

        parts = list(self.map(some))
        if len(parts) == 1:
            return parts[0]
        numeric = [name for name in parts[0] if isinstance(parts[0][name], np.ndarray)]
        arrays = {name: np.concatenate([part[name] for part in parts]) for name in numeric}
        return Block(arrays, 0, sum(part.size for part in parts))

    def take(self, positions: Array, counts: Array | None = None) -> Rows:
        """Return the rows at the given positions; ``counts`` replaces their frequencies."""
        arrays = {name: _taken(array, positions) for name, array in self.arrays.items()}
        if counts is not None:
            arrays["weight"] = arrays.get("weight", 1.0) / arrays.get("freq", 1.0) * counts
            arrays["freq"] = counts.astype(float)
        return Rows(arrays, len(positions), self.block_size)


def _taken(array: Any, positions: Array) -> Any:
    """Return ``array[positions]``; `take` is up to three times as fast, along the memory."""
    if type(array) is np.ndarray and array.ndim > 1 and np.asarray(positions).dtype.kind == "i":
        if array.flags.c_contiguous:
            return array.take(positions, axis=0)
        if array.ndim == 2 and array.flags.f_contiguous:
            return array.T.take(positions, axis=1).T
    return array[positions]


@lru_cache(maxsize=2)
def _spread(count: int, size: int, first: float = 0.0) -> Array:
    """Return about ``count`` positions below ``size``, in order; equal blocks share them."""
    positions = np.sort((golden_points(count, first) * size).astype(int))
    return np.asarray(positions[np.diff(positions, prepend=-1) > 0])


def _add(left: Any, right: Any) -> Any:
    if isinstance(left, tuple):
        return tuple(map(_add, left, right))
    return left + right


def on_block(function: Callable[[Array, Block], T], block: Block) -> Callable[[Array], T]:
    """Return ``function(params, block)`` as a function of the parameters alone."""
    return lambda params: function(params, block)
