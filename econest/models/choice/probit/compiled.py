"""The GHK simulator of ``ghk_recursion.py``, compiled: a case and a vector of draws at a time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from econest.models.choice.probit import ghk_recursion
from econest.models.choice.probit.ghk_recursion import DEEP
from econest.numerics.compiled.arithmetic import anywhere, full, total
from econest.numerics.compiled.functions import exp, log_normal_cdf, normal_quantile
from econest.numerics.compiled.means import add_to_mean, start_mean
from econest.numerics.compiled.products import triangle
from econest.numerics.compiled.vectors import (
    LANES,
    Table,
    Vector,
    across,
    inline,
    kernel,
    sums,
    vectors,
)
from econest.numerics.types import Array

first_entry = inline(ghk_recursion.first_entry)


class _Draw(NamedTuple):
    """In each dimension: b, log Φ(b), its slope and minus its bend, η, and dη/db.

    ``pulls`` and ``normal_pulls`` are the derivatives of the log product in each m_k and η_k,
    ``gradient`` those in all the entries, and ``tangents[k]`` those of b_k. ``all_sums`` is
    ``gradient_sums``, then ``hessian_sums``.
    """

    limits: Table
    logs: Table
    slopes: Table
    bends: Table
    normals: Table
    rates: Table
    pulls: Table
    normal_pulls: Table
    gradient: Table
    tangents: Table
    all_sums: Table
    gradient_sums: Table
    hessian_sums: Table


def orthant(
    means: Array, factor: Array, uniforms: Array, weights: Array, order: int
) -> tuple[Array, Array, Array] | None:
    """Return each case's log probability, its gradient, and its Hessian times ``weights``."""
    cases, size = means.shape
    if size == 1:
        return None
    entries = ghk_recursion.first_entry(size)
    gradient = np.zeros((cases, entries if order else 0))
    packed = np.zeros((cases, entries * (entries + 1) // 2 if order == 2 else 0))
    all_sums = sums(gradient.shape[1] + packed.shape[1])
    draw = _Draw(
        **{name: vectors(size) for name in _Draw._fields[:8]},
        gradient=vectors(entries),
        tangents=vectors(size, entries),
        all_sums=all_sums,
        gradient_sums=Table(all_sums.array[: gradient.shape[1]], of_vectors=True),
        hessian_sums=Table(all_sums.array[gradient.shape[1] :], of_vectors=True),
    )
    values = np.zeros(cases)
    if not _simulate(means, factor, uniforms, order, draw, values, gradient, packed):
        return None
    if order < 2:
        return values, gradient if order else np.empty(0), np.empty(0)
    hessian = packed[:, triangle(entries).array] - gradient[:, None] * gradient[..., None]
    return values, gradient, hessian * weights[:, None, None]


@kernel
def _simulate(
    means: Table,
    factor: Table,
    uniforms: Table,
    order: int,
    draw: _Draw,
    values: Table,
    gradient: Table,
    hessian: Table,
) -> bool:
    """Fill in the results, or return False at a probability too small to work outside logs."""
    count = uniforms.shape[2]
    for n in range(means.shape[0]):
        level, mass = start_mean(draw.all_sums)
        for start in range(0, count, LANES):
            logs, deep = _forward(means[n], factor[n], uniforms[n], start, order, draw)
            if deep:
                return False
            likelihood, level, mass = add_to_mean(logs, count - start, level, mass, draw.all_sums)
            if order:
                _backward(factor[n], likelihood, draw)
            if order == 2:
                _add_outer(draw.gradient, draw.gradient.shape[0], likelihood, draw.hessian_sums)
                _add_bends(factor[n], likelihood, draw)
        values[n] = level + math.log(total(mass) / count)
        for a in range(gradient.shape[1]):
            gradient[n, a] = total(draw.gradient_sums[a]) / total(mass)
        for a in range(hessian.shape[1]):
            hessian[n, a] = total(draw.hessian_sums[a]) / total(mass)
    return True


@inline
def _forward(
    means: Table, factor: Table, uniforms: Table, start: int, order: int, draw: _Draw
) -> tuple[Vector, bool]:
    """Run the recursion. Return the log product, and whether a probability is too small."""
    size, logs, deep = means.shape[0], full(0.0), False
    for k in range(size):
        if k or not start:  # The first limit is the same at every draw.
            limit = full(means[k])
            for j in range(k):
                limit -= factor[k, j] * draw.normals[j]
            draw.limits[k] = limit * (1 / factor[k, k])
            draw.logs[k], draw.slopes[k], draw.bends[k] = log_normal_cdf(draw.limits[k])
        logs += draw.logs[k]
        if k < size - 1:
            deep |= anywhere(draw.logs[k] < DEEP)
            uniform, limit = across(uniforms, (k, start)), draw.limits[k]
            normal = normal_quantile(uniform * exp(draw.logs[k]))
            draw.normals[k] = normal
            if order:
                draw.rates[k] = uniform * exp(0.5 * (normal - limit) * (normal + limit))
    return logs, deep


@inline
def _backward(factor: Table, likelihood: Vector, draw: _Draw) -> None:
    """Compute the gradient of the log product, and add it to the sums."""
    size = factor.shape[0]
    for done in range(size):
        k, normal_pull = size - 1 - done, full(0.0)
        for i in range(k + 1, size):
            normal_pull -= factor[i, k] * draw.pulls[i]
        pull = (draw.slopes[k] + normal_pull * draw.rates[k]) * (1 / factor[k, k])
        draw.pulls[k], draw.normal_pulls[k] = pull, normal_pull
        at = first_entry(k)
        draw.gradient[at], draw.gradient[at + 1 + k] = pull, -pull * draw.limits[k]
        for j in range(k):
            draw.gradient[at + 1 + j] = -pull * draw.normals[j]
    for a in range(draw.gradient.shape[0]):
        draw.gradient_sums[a] += likelihood * draw.gradient[a]


@inline
def _add_outer(row: Table, length: int, weight: Vector, hessian: Table) -> None:
    """Add weight × row row′ to a lower triangle, which is stored row after row."""
    for a in range(length):
        weighted = weight * row[a]
        for b in range(a + 1):
            hessian[a * (a + 1) // 2 + b] += weighted * row[b]


@inline
def _add_bends(factor: Table, likelihood: Vector, draw: _Draw) -> None:
    """Add the Hessian of the log product to the sums."""
    size, hessian = factor.shape[0], draw.hessian_sums
    for k in range(size):
        at, end, tangent = first_entry(k), first_entry(k + 1), draw.tangents[k]
        inverse, rate = 1 / factor[k, k], draw.rates[k]
        for a in range(at):
            tangent[a] = 0.0
        tangent[at], tangent[end - 1] = inverse, -inverse * draw.limits[k]
        for j in range(k):
            tangent[at + 1 + j] = -inverse * draw.normals[j]
            through = factor[k, j] * inverse * draw.rates[j]
            for a in range(first_entry(j + 1)):
                tangent[a] -= through * draw.tangents[j, a]
        turn = rate * (draw.normals[k] * rate - draw.limits[k])
        _add_outer(
            tangent, end, likelihood * (draw.normal_pulls[k] * turn - draw.bends[k]), hessian
        )
        for i in range(k, size):
            # C_kk multiplies b_k, and each C_ik below it multiplies η_k.
            entry, weight = first_entry(i) + 1 + k, likelihood * draw.pulls[i]
            weight, row = weight * rate if i > k else weight, entry * (entry + 1) // 2
            for a in range(end):
                hessian[row + a] += (-2.0 if a == entry else -1.0) * weight * tangent[a]
