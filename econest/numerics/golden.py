"""Evenly spread numbers that need no random stream."""

from __future__ import annotations

import numpy as np

from econest.numerics.types import Array


def golden_points(count: int, first: float = 0.0) -> Array:
    """Return points in [0, 1), a golden ratio apart; they resonate with no period in the data."""
    return np.asarray((first + np.arange(count)) * 0.6180339887498949 % 1)
