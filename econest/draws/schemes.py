"""Ways to fill the unit cube with ``n`` points for each unit.

Each scheme fills ``out``, units × dimensions × draws, for the units from ``start`` on. A unit's
points depend on its number alone, never on which other units are made with it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from econest.errors import SpecificationError
from econest.numerics.types import Array

# Midpoints of 2**52 cells are exact in double precision, and so are 1 minus them.
_BITS = 52
EDGE = 2.0 ** -(_BITS + 1)
_HALTON_SKIP = 100
# Joe and Kuo's primitive polynomials and first direction numbers, for dimensions 2 to 16. Larger
# problems take theirs from scipy.stats, which takes longer to import than a small one to fit.
_SOBOL_STARTS = (
    (3, (1,)),
    (7, (1, 3)),
    (11, (1, 3, 1)),
    (13, (1, 1, 1)),
    (19, (1, 1, 3, 3)),
    (25, (1, 3, 5, 13)),
    (37, (1, 1, 5, 5, 17)),
    (41, (1, 1, 5, 5, 5)),
    (47, (1, 1, 7, 11, 19)),
    (55, (1, 1, 5, 1, 1)),
    (59, (1, 1, 1, 3, 11)),
    (61, (1, 3, 5, 5, 31)),
    (67, (1, 3, 3, 9, 7, 49)),
    (91, (1, 1, 1, 15, 21, 21)),
    (97, (1, 3, 1, 13, 27, 49)),
)


def midpoints(cells: Array, out: Array | None = None) -> Array:
    """Return the middle of each of 2**52 cells of (0, 1), which is never 0 or 1."""
    values: Array = np.multiply(cells, 2.0**-_BITS, out=out)
    values += EDGE
    return values


def _cells(seed: int, start: int, *shape: int) -> Array:
    """Return random 52-bit integers, jumping over those of the units before ``start``."""
    source = np.random.PCG64(seed)
    source.advance(start * math.prod(shape[1:]))
    words: Array = source.random_raw(shape)
    words >>= np.uint64(64 - _BITS)
    return words.view(np.int64)


def _random(out: Array, start: int, seed: int) -> None:
    midpoints(_cells(seed, start, *out.shape), out)


def _antithetic(out: Array, start: int, seed: int) -> None:
    # A draw is next to its mirror image, so that any even number of leading draws is balanced.
    _random(out[..., ::2], start, seed)
    out[..., 1::2] = 1 - out[..., ::2]


def _mlhs(out: Array, start: int, seed: int) -> None:
    units, dim, n = out.shape
    cells = _cells(seed, start, units, dim, n + 1)
    out[...] = (np.argsort(cells[..., 1:], axis=2) + midpoints(cells[..., :1])) / n
    np.clip(out, EDGE, 1 - EDGE, out=out)


@lru_cache(maxsize=16)
def sobol_directions(dim: int, bits: int) -> Array:
    """Return Sobol's first ``bits`` direction numbers in each dimension, times 2**bits."""
    if dim > len(_SOBOL_STARTS) + 1:
        from scipy.stats import qmc

        if dim > qmc.Sobol.MAXDIM:
            raise SpecificationError(
                f"Sobol points have at most {qmc.Sobol.MAXDIM:,} dimensions, not {dim:,}. "
                "Use scheme='mlhs' or scheme='random'."
            )
        points = qmc.Sobol(dim, scramble=False).random_base2(bits)
        # In SciPy's Gray-code order, the last point of each doubling is a direction number.
        directions: Array = (points[2 ** np.arange(1, bits + 1) - 1].T * 2**bits).astype(np.int64)
        return directions
    rows = [[1] * bits]
    for polynomial, first in _SOBOL_STARTS[: dim - 1]:
        row, degree = list(first), len(first)
        while len(row) < bits:
            value = row[-degree]
            for lag in range(1, degree + 1):
                value ^= (polynomial >> (degree - lag) & 1) * row[-lag] << lag
            row.append(value)
        rows.append(row[:bits])
    return np.array(rows, dtype=np.int64) << np.arange(bits)[::-1]


def _sobol(out: Array, start: int, seed: int) -> None:
    """Give each unit its own linear matrix scramble and digital shift of the first n points."""
    units, dim, n = out.shape
    bits = max(1, (n - 1).bit_length())
    noise = _cells(seed, start, units, dim, bits + 1)
    directions = sobol_directions(dim, bits)
    scrambled = np.zeros((units, dim, bits), dtype=np.int64)
    for digit in range(bits):
        # A digit of the point flips itself and, at random, the digits after it.
        flips = (noise[..., digit, None] | 1 << (_BITS - 1)) >> digit
        scrambled ^= flips * (directions >> (bits - 1 - digit) & 1)
    cells = np.empty(out.shape, dtype=np.int64)
    cells[..., 0] = noise[..., bits]
    for bit in range(bits):
        done = 1 << bit
        more = min(done, n - done)
        np.bitwise_xor(
            cells[..., :more], scrambled[..., bit, None], out=cells[..., done : done + more]
        )
    midpoints(cells, out)


@lru_cache(maxsize=16)
def _primes(count: int) -> tuple[int, ...]:
    found: list[int] = []
    candidate = 2
    while len(found) < count:
        if all(candidate % prime for prime in found):
            found.append(candidate)
        candidate += 1
    return tuple(found)


def _radical_inverse(indices: Array, base: int) -> Array:
    values, scale = np.zeros(len(indices)), 1.0
    while indices.any():
        scale /= base
        indices, digits = np.divmod(indices, base)
        values += digits * scale
    return values


@lru_cache(maxsize=128)
def _low_digits(base: int) -> Array:
    return _radical_inverse(np.arange(base ** max(1, int(math.log(4096, base)))), base)


def _halton(out: Array, start: int, seed: int) -> None:
    units, dim, n = out.shape
    for place, base in enumerate(_primes(dim)):
        # The low digits of consecutive indices repeat, so only the high ones need working out.
        low = _low_digits(base)
        first, skip = divmod(_HALTON_SKIP + start * n, len(low))
        indices = first + np.arange((skip + units * n) // len(low) + 1)
        high = low[indices] if indices[-1] < len(low) else _radical_inverse(indices, base)
        points = (high[:, None] / len(low) + low).ravel()
        out[:, place] = points[skip : skip + units * n].reshape(units, n)


def _shifted_halton(out: Array, start: int, seed: int) -> None:
    _halton(out, start, seed)
    out += midpoints(_cells(seed, start, *out.shape[:2], 1))
    out -= out >= 1
    np.clip(out, EDGE, 1 - EDGE, out=out)


# Each scheme's function, and its name in a summary.
SCHEMES: dict[str, tuple[Callable[[Array, int, int], None], str]] = {
    "sobol": (_sobol, "scrambled Sobol"),
    "halton": (_halton, "Halton"),
    "shifted-halton": (_shifted_halton, "shifted Halton"),
    "mlhs": (_mlhs, "Latin hypercube"),
    "antithetic": (_antithetic, "antithetic"),
    "random": (_random, "pseudo-random"),
}
