"""The one door for ``rng=``."""

from __future__ import annotations

import numpy as np

from econest.errors import SpecificationError
from econest.numerics.types import Seed


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator that an ``rng=`` argument stands for."""
    if isinstance(rng, np.random.Generator):
        return rng
    if isinstance(rng, bool) or not isinstance(rng, int | np.integer) or rng < 0:
        raise SpecificationError(
            f"rng must be a non-negative integer or a numpy.random.Generator, not {rng!r}."
        )
    return np.random.default_rng(rng)


def fixed_seed(rng: Seed) -> int:
    """Return an integer that repeats a stream: the given one, or one drawn from a generator."""
    source = generator(rng)
    return int(source.integers(2**63)) if isinstance(rng, np.random.Generator) else int(rng)


def stream(seed: int, number: int) -> np.random.Generator:
    """Return the independent stream of one replicate, whichever worker asks for it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
