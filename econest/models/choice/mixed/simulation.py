"""Logit probabilities at every draw: the inner loop of the mixed logit.

Attributes are differenced against the chosen alternative, which saves its exponential and makes
its probability 1 / (1 + Σ exp). Arrays run persons × alternatives × situations × draws, so every
elementwise step is over long contiguous runs, and the rest is matrix products.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from econest.models.choice.mixed.mixing import Mixing, Tastes
from econest.numerics.types import Array

# The work arrays of one piece: few enough for the cache, yet enough that each NumPy call
# outlasts the hand-over of the interpreter lock between threads.
PIECE_BYTES = 6_000_000
# Alternatives, over all persons and situations, in one group.
GROUP_ALTERNATIVES = 10_000


class Workspace:
    """Work arrays kept from piece to piece, since fresh memory costs more than the arithmetic."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self._arrays: dict[str, Array] = {}

    def __call__(self, name: str, *shape: int) -> Array:
        """Return the array of this name, in this shape, with arbitrary contents."""
        size = math.prod(shape)
        if name not in self._arrays or self._arrays[name].size < size:
            # Vector instructions are fastest on memory that starts at a cache line.
            raw = np.empty(size * self.dtype.itemsize + 64, dtype=np.uint8)
            skip = -raw.ctypes.data % 64
            self._arrays[name] = raw[skip : skip - 64].view(self.dtype)
        return self._arrays[name][:size].reshape(shape)


class Group(NamedTuple):
    """Persons with panels of similar length, and the alternatives that they did not choose.

    ``differences`` is persons × rivals × situations × columns, and 0 where ``present`` is not.
    """

    persons: Array
    differences: Array
    present: Array


def groups(attributes: Array, available: Array, chosen: Array) -> Iterator[Group]:
    """Split a block into groups with little padding, leaving out persons who had no choice."""
    _, situations, alternatives, columns = attributes.shape
    used = np.flatnonzero(available.any(axis=0)).max(initial=0) // alternatives + 1
    available, chosen = available[:, :used], chosen[:, :used]
    rivals = available & (np.arange(alternatives) != chosen[..., None])
    counts = np.einsum("ntj->nt", rivals, dtype=np.intp)
    lengths = ((counts > 0) * np.arange(1, used + 1)).max(axis=1, initial=0)
    order = np.argsort(lengths, kind="stable")
    lengths = lengths[order]
    flat = attributes.reshape(-1, columns)
    start = int(np.searchsorted(lengths, 1))
    while start < len(order):
        similar = int(np.searchsorted(lengths, 1.25 * lengths[start] + 1))
        stop = min(similar, start + max(1, GROUP_ALTERNATIVES // (lengths[start] * alternatives)))
        persons, length = order[start:stop], lengths[stop - 1]
        count = counts[persons, :length]
        ranks = np.arange(count.max())[:, None]
        first = (persons[:, None] * situations + np.arange(length)) * alternatives
        places = np.zeros((*count.shape, len(ranks)), dtype=np.intp)
        places[count[..., None] > ranks.T] = np.flatnonzero(rivals[persons, :length]) % alternatives
        differences = flat.take(first[:, None] + places.swapaxes(1, 2), axis=0)
        differences -= flat.take(first + chosen[persons, :length], axis=0)[:, None]
        present = ranks < count[:, None]
        differences[~present] = 0
        yield Group(persons, differences, present)
        start = stop


class Simulated(NamedTuple):
    """A piece of a group at every draw; the arrays last until the next piece is simulated.

    ``shares`` is persons × alternatives × situations × draws, with the chosen alternative first.
    ``basis`` is (1, z). ``tastes`` is None if the coefficients are linear in the parameters.
    """

    loglikes: Array
    posterior: Array
    shares: Array
    basis: Array
    tastes: Tastes | None


def _relative(logs: Array) -> tuple[Array, Array]:
    top = logs.max(axis=1)
    return np.exp(logs - top[:, None]), top


class Simulator:
    """Simulates a group at given parameters, piece by piece."""

    def __init__(
        self, params: Array, group: Group, draws: Array, mixing: Mixing, space: Workspace
    ) -> None:
        self.group, self.draws, self.mixing, self.space = group, draws, mixing, space
        persons, self.rivals, self.situations, columns = group.differences.shape
        self.loadings = mixing.loadings(params).astype(space.dtype)
        self.differences = group.differences.astype(space.dtype, copy=False)
        self.design = self.differences.reshape(persons, -1, columns)
        self.largest = 1e30 if space.dtype == np.float32 else 1e280
        self.descent = -self.design.swapaxes(1, 2)
        self.factors = self.design @ self.loadings if mixing.linear else self.design
        self.mask = None if group.present.all() else group.present[..., None].astype(space.dtype)

    def pieces(self, rows: int = 0) -> Iterator[slice]:
        """Cut the group for the cache, if the caller adds so many rows of draws per person."""
        rows += (self.rivals + 1) * self.situations + 2 * self.mixing.columns + 4
        step = max(1, PIECE_BYTES // (rows * self.draws.shape[2] * self.space.dtype.itemsize))
        return (slice(start, start + step) for start in range(0, len(self.design), step))

    def simulate(self, piece: slice, *, shares: bool) -> Simulated:
        """Return the piece's likelihood and, if asked, the probabilities at each draw."""
        members = self.group.persons[piece]
        persons, (_, dimensions, draws) = len(members), self.draws.shape
        basis = self.space("basis", persons, 1 + dimensions, draws)
        basis[:, 0] = 1
        adjacent = (members[1:] - members[:-1] == 1).all()
        basis[:, 1:] = self.draws[slice(members[0], members[-1] + 1) if adjacent else members]
        tastes = None if self.mixing.linear else Tastes(self.mixing, self.loadings, basis)
        values = tastes.coefficients if tastes else basis

        table = self.space("shares", persons, 1 + self.rivals, self.situations, draws)
        own, odds = table[:, 0], table[:, 1:]
        utilities = odds.reshape(persons, -1, draws)
        np.matmul(self.factors[piece], values, out=utilities)
        np.exp(utilities, out=utilities)
        if self.mask is not None:
            odds *= self.mask[piece]
        np.add.reduce(odds, axis=1, out=own, initial=1.0)
        # A product saves a logarithm per situation. A draw for which it overflows gets no weight,
        # which is right to the last digit if some other draw is far more likely.
        inverse = np.multiply.reduce(own, axis=1)
        if inverse.min(axis=1).max() < self.largest:
            if shares and not np.isfinite(inverse.max()):
                # The shares of those draws count for nothing, but must be finite.
                np.minimum(table, self.largest, out=table)
            posterior, offset = np.reciprocal(inverse, out=inverse), np.zeros(persons)
        elif np.isfinite(own.max()):
            posterior, offset = _relative(-np.log(own).sum(axis=1))
        else:
            np.matmul(self.factors[piece], values, out=utilities)
            (posterior, offset), shares = _relative(self._in_logs(table, piece)), False
        if shares:
            np.reciprocal(own, out=own)
            odds *= own[:, None]
        total = posterior.sum(axis=1)
        posterior /= total[:, None]
        return Simulated(offset + np.log(total / draws), posterior, table, basis, tastes)

    def _in_logs(self, table: Array, piece: slice) -> Array:
        """Turn utilities of any size into probabilities in place, and return log L_r."""
        table[:, 0] = 0
        top = table.max(axis=1)
        table -= top[:, None]
        # Exponentials that underflow are slow, and add nothing to a sum of at least 1.
        counted = table > -60
        if self.mask is not None:
            counted[:, 1:] &= self.group.present[piece, ..., None]
        np.exp(np.maximum(table, -60, out=table), out=table)
        table *= counted
        total = table.sum(axis=1)
        table /= total[:, None]
        logs: Array = -(top + np.log(total)).sum(axis=1)
        return logs

    def gradient(self, piece: slice, simulated: Simulated) -> Array:
        """Return the derivative of log L_r with respect to β: persons × columns × draws."""
        persons, draws = simulated.posterior.shape
        gradient = self.space("gradient", persons, self.mixing.columns, draws)
        shares = simulated.shares[:, 1:].reshape(persons, -1, draws)
        np.matmul(self.descent[piece], shares, out=gradient)
        return gradient
