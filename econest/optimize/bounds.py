"""The bounds that a user puts on parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from econest.errors import SpecificationError
from econest.numerics.types import Array
from econest.optimize.problem import position_of

Bounds = Mapping[str, tuple[float | None, float | None]]


def read_bounds(bounds: Bounds | None, names: Sequence[str]) -> tuple[Array, Array]:
    """Return the lower and upper bound of each parameter, infinite where it has none."""
    lower, upper = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    if bounds is not None and not isinstance(bounds, Mapping):
        raise SpecificationError("bounds must be a dict such as {'sigma': (0, None)}.")
    for name, ends in (bounds or {}).items():
        position = position_of("bounds", name, names)
        pair = isinstance(ends, tuple | list | np.ndarray) and len(ends) == 2
        pair = pair and all(end is None or isinstance(end, Real) for end in ends)
        if pair:
            lower[position] = -np.inf if ends[0] is None else ends[0]
            upper[position] = np.inf if ends[1] is None else ends[1]
        if not pair or not lower[position] < upper[position]:
            raise SpecificationError(
                f"The bounds of {name!r} must be (low, high) with low < high, or None for an open "
                f"end, not {ends!r}. To fix a parameter, use constraints='{name} = ...'."
            )
    return lower, upper
