"""The mean over draws of a likelihood that is known by its log, with its derivatives.

Likelihoods are summed relative to exp(level), so that none underflows. The level rises when a draw
is far above it, and then the ``mass`` so far and the table of ``sums`` shrink to match.
"""

from __future__ import annotations

import math

from econest.numerics.compiled.arithmetic import (
    anywhere,
    counting_from,
    full,
    largest,
    where,
)
from econest.numerics.compiled.functions import exp
from econest.numerics.compiled.vectors import Table, Vector, inline


@inline
def clear(table: Table) -> None:
    """Set a row of vectors to zero."""
    for i in range(table.shape[0]):
        table[i] = 0.0


@inline
def rescale(table: Table, factor: Vector) -> None:
    """Multiply a row of vectors by a factor."""
    for i in range(table.shape[0]):
        table[i] *= factor


@inline
def start_mean(sums: Table) -> tuple[float, Vector]:
    """Clear the sums, and return the level and the mass before any draw."""
    clear(sums)
    return -math.inf, full(0.0)


@inline
def add_to_mean(
    logs: Vector, used: int, level: float, mass: Vector, sums: Table
) -> tuple[Vector, float, Vector]:
    """Return the relative likelihoods, 0 after the ``used`` lanes, and the new level and mass."""
    logs = where(counting_from(0.0) < used, logs, -math.inf)
    if anywhere(logs > level + 20.0):
        shrink, level = math.exp(level - largest(logs)), largest(logs)
        mass *= shrink
        rescale(sums, shrink)
    likelihood = exp(logs - level)
    return likelihood, level, mass + likelihood
