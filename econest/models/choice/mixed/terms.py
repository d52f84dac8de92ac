"""Which sums over the draws make up the score and the Hessian of a mixed logit."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from econest.models.choice.mixed.mixing import Mixing
from econest.numerics.types import Array


class Terms(NamedTuple):
    """The distinct products of a derivative in the indices η and a monomial in the draws.

    The derivatives are the gradient's entries, then the Hessian's lower triangle. The monomials
    are (1, z), then the products of two z that occur.

    Attributes
    ----------
    starts : ndarray
        Derivative i has the terms ``starts[i]:starts[i + 1]``.
    monomials : ndarray
        That of each term.
    factors : ndarray
        For each monomial after (1, z), the two entries of (1, z) that it multiplies.
    of_score, of_hessian : ndarray
        The term of each entry.
    """

    starts: Array
    monomials: Array
    factors: Array
    of_score: Array
    of_hessian: Array


@lru_cache(maxsize=16)
def terms_of(mixing: Mixing, order: int) -> Terms:
    """Return the terms of the derivatives up to an order."""
    (rows, entries), columns, width = mixing.places, mixing.columns, 1 + len(mixing.random)
    first = np.arange(mixing.size if order else 0)
    p, q = np.indices((len(first),) * 2 if order == 2 else (0, 0)).reshape(2, -1)
    (low, high), (a, b) = np.sort([rows[p], rows[q]], axis=0), np.sort([entries[p], entries[q]], 0)
    derivatives = np.r_[rows[first], columns + high * (high + 1) // 2 + low]
    needed = np.r_[entries[first], a * width + b]
    codes = np.union1d(np.arange(width), needed)
    terms, place = np.unique(derivatives * len(codes) + codes.searchsorted(needed), False, True)
    count = (0, columns, columns * (columns + 3) // 2)[order]
    found = (
        terms.searchsorted(np.arange(count + 1) * len(codes)),
        terms % len(codes),
        np.column_stack(np.divmod(codes[width:], width)),
        place[: len(first)],
        place[len(first) :].reshape((mixing.size,) * 2 if order == 2 else (0, 0)),
    )
    return Terms(*(each.astype(np.int64) for each in found))
