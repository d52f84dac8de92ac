"""The functions of ``kernel.py``, compiled: a person at a time, and a vector of draws at a time.

The steps are those of `Simulator`, `Tastes` and `ByDraws`, on work tables that stay in the cache.
Only the alternatives that a person had are visited, so padding costs nothing.
"""

from __future__ import annotations

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from econest.draws.simulation import Draws, made
from econest.models.choice.kernels.common import Likelihood, summed
from econest.models.choice.mixed.mixing import LARGEST_EXPONENT, Mixing
from econest.models.choice.mixed.terms import terms_of
from econest.numerics.compiled.arithmetic import (
    absolute,
    anywhere,
    full,
    is_single,
    maximum,
    total,
    where,
)
from econest.numerics.compiled.functions import exp, exp2, log, normal_quantile
from econest.numerics.compiled.means import add_to_mean, clear, rescale, start_mean
from econest.numerics.compiled.products import add_cross_products, multiply, triangle
from econest.numerics.compiled.vectors import (
    LANES,
    Table,
    Vector,
    across,
    inline,
    kernel,
    prefetch,
    sums,
    vectors,
)
from econest.numerics.types import Array

_LINEAR, _TRUNCATED, _EXPONENTIAL, _MINUS_EXPONENTIAL = range(4)
_SHAPES = {"truncnormal": _TRUNCATED, "lognormal": _EXPONENTIAL, "neglognormal": _MINUS_EXPONENTIAL}
# Utilities are in bits. Two to this power, times the largest product not yet in logs, is finite.
_LARGE_UTILITY, _LARGE_SINGLE_UTILITY, _LARGE_PRODUCT = 430.0, 100.0, 1e150
_BIT = math.log(2)
# With more fixed coefficients `ByPairs`, to which they cost little, is the faster Hessian.
_MANY_FIXED = 24


class _Model(NamedTuple):
    """A `Mixing` and its `Terms`.

    Column k has the parameters ``members[starts[k]:starts[k + 1]]``.
    """

    starts: Table
    members: Table
    entries: Table
    shapes: Table
    price: int
    pair: Table
    term_starts: Table
    monomials: Table
    factors: Table
    of_score: Table


class _Person(NamedTuple):
    """The rivals' attributes less the chosen one's; situation t has ``starts[t]:starts[t + 1]``."""

    starts: Table
    by_rival: Table
    by_column: Table
    products: Table
    largest: Table


class _Draw(NamedTuple):
    """What is computed at each vector of draws. ``derivatives`` joins the two after it."""

    basis: Table
    tastes: Table
    slopes: Table
    coefficients: Table
    shares: Table
    means: Table
    derivatives: Table
    gradient: Table
    second: Table
    terms: Table


def normals(draws: Draws, persons: int, dimensions: int) -> Array | None:
    """Return standard normal draws, as the quantiles of the uniform ones."""
    return made(draws, persons, dimensions, 0, _to_normal) if type(draws) is Draws else None


def _to_normal(block: Array) -> None:
    values = block.reshape(-1)
    whole = len(values) // LANES * LANES
    _to_quantiles(Table(values[:whole].reshape(-1, LANES), of_vectors=True))
    values[whole:] = ndtri(values[whole:])


@kernel
def _to_quantiles(values: Table) -> None:
    for i in range(values.shape[0]):
        values[i] = normal_quantile(values[i])


def loglike(
    params: Array,
    attributes: Array,
    available: Array,
    chosen: Array,
    draws: Array,
    *,
    mixing: Mixing,
    weights: Array | None = None,
    order: int = 0,
    rough: bool = False,
) -> Likelihood | None:
    """Return the simulated log-likelihood and its derivatives; ``rough`` is in single precision."""
    if order == 2 and mixing.price is None and mixing.columns - len(mixing.random) > _MANY_FIXED:
        return None
    data = attributes, available, chosen, draws
    weights = np.ones(len(chosen)) if weights is None else np.asarray(weights, dtype=float)
    loglikes, scores, hessian = _run(params, *data, mixing, weights, order, rough, vectors(0, 0))
    with np.errstate(all="ignore"):
        if order == 2:
            return summed(loglikes, scores, hessian - (scores.T * weights) @ scores, weights)
        return summed(loglikes, scores if order else None, None, weights)


def posterior(
    params: Array,
    attributes: Array,
    available: Array,
    chosen: Array,
    draws: Array,
    *,
    mixing: Mixing,
) -> Array:
    """Return the weight of each draw given the person's choices."""
    persons, count = len(draws), draws.shape[2]
    logs = vectors(persons, math.ceil(count / LANES))
    _run(params, attributes, available, chosen, draws, mixing, np.ones(persons), 0, False, logs)
    with np.errstate(all="ignore"):
        return np.asarray(softmax(logs.array.reshape(persons, -1)[:, :count], axis=1))


@lru_cache(maxsize=16)
def _model(mixing: Mixing, order: int) -> _Model:
    (rows, entries), curved, terms = mixing.places, dict(mixing.curved), terms_of(mixing, order)
    members = np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[members], np.arange(mixing.columns + 1))
    shapes = [_SHAPES.get(curved.get(k, ""), _LINEAR) for k in range(mixing.columns)]
    return _Model(
        starts=Table(starts.astype(np.int64)),
        members=Table(members.astype(np.int64)),
        entries=Table(entries.astype(np.int64)),
        shapes=Table(np.array(shapes, np.int64)),
        price=-1 if mixing.price is None else int(mixing.price),
        pair=triangle(mixing.columns),
        term_starts=Table(terms.starts),
        monomials=Table(terms.monomials),
        factors=Table(terms.factors),
        of_score=Table(terms.of_score),
    )


def _run(
    params: Array,
    attributes: Array,
    available: Array,
    chosen: Array,
    draws: Array,
    mixing: Mixing,
    weights: Array,
    order: int,
    rough: bool,
    logs: Table,
) -> tuple[Array, Array, Array]:
    persons, situations, _, columns = attributes.shape
    model, dtype = _model(mixing, order), np.float32 if rough else np.float64
    table = partial(vectors, dtype=dtype)
    rivals = int(np.count_nonzero(available, axis=(1, 2)).max(initial=0))
    pairs = columns * (columns + 1) // 2 if order == 2 else 0
    person = _Person(
        starts=Table(np.zeros(situations + 1, np.int64)),
        by_rival=Table(np.empty((rivals, columns), dtype)),
        by_column=Table(np.empty((columns, rivals), dtype)),
        products=Table(np.empty((pairs, rivals), dtype)),
        largest=Table(np.empty(columns, dtype)),
    )
    derivatives = table(columns + pairs)
    draw = _Draw(
        basis=table(1 + draws.shape[1] + model.factors.shape[0]),
        tastes=table(columns),
        slopes=table(columns),
        coefficients=table(columns),
        shares=table(rivals),
        means=table(situations + 1 if order == 2 else 1, columns),
        derivatives=derivatives,
        gradient=Table(derivatives.array[:columns], of_vectors=True),
        second=Table(derivatives.array[columns:], of_vectors=True),
        terms=sums(model.monomials.shape[0], dtype=dtype),
    )
    data = (
        np.asarray(params, dtype=dtype),
        np.asarray(attributes, dtype=float),
        np.asarray(available, dtype=bool),
        np.asarray(chosen, dtype=np.int64),
        np.asarray(draws, dtype=float),
    )
    loglikes, scores = np.zeros(persons), np.zeros((persons, model.of_score.shape[0]))
    terms = np.zeros(draw.terms.shape if order == 2 else 0)
    _simulate(*data, weights, order, model, person, draw, loglikes, scores, terms, logs)
    return loglikes, scores, terms[terms_of(mixing, order).of_hessian]


@kernel
def _simulate(
    params: Table,
    attributes: Table,
    available: Table,
    chosen: Table,
    draws: Table,
    weights: Table,
    order: int,
    model: _Model,
    person: _Person,
    draw: _Draw,
    loglikes: Table,
    scores: Table,
    terms: Table,
    each_log: Table,
) -> None:
    """Fill in each person's log-likelihood and score, and the terms of Σ w_r (g_r g_r′ + H_r)."""
    persons, dimensions, count = draws.shape
    draw.basis[0] = 1.0
    for n in range(persons):
        situations = _read_person(attributes[n], available[n], chosen[n], person)
        level, mass = start_mean(draw.terms)
        for step in range((count + LANES - 1) // LANES):
            for d in range(dimensions):
                draw.basis[1 + d] = across(draws, (n, d, step * LANES))
                for lane in range(0, LANES, 8):
                    prefetch(draws, (n + 1, d, step * LANES + lane))
            _set_coefficients(params, model, draw)
            logs = _set_shares(person, situations, draw, order)
            if each_log.shape[0]:
                each_log[n, step] = logs
            likelihood, level, mass = add_to_mean(
                logs, count - step * LANES, level, mass, draw.terms
            )
            if order:
                _differentiate(model, person, situations, draw, order)
                _pull_back(model, draw, order)
                _accumulate(model, draw, dimensions, likelihood)
        loglikes[n] = level + math.log(total(mass) / count)
        for p in range(scores.shape[1]):
            scores[n, p] = total(draw.terms[model.of_score[p]]) / total(mass)
        for term in range(terms.shape[0]):
            terms[term] += total(draw.terms[term]) * (weights[n] / total(mass))


@inline
def _read_person(attributes: Table, available: Table, chosen: Table, person: _Person) -> int:
    """Fill in a `_Person`, and return the number of situations in which they had a choice."""
    situations = rivals = 0
    clear(person.largest)
    for t in range(available.shape[0]):
        for j in range(available.shape[1]):
            if available[t, j] and j != chosen[t]:
                place = 0
                for k in range(attributes.shape[2]):
                    difference = attributes[t, j, k] - attributes[t, chosen[t], k]
                    person.by_rival[rivals, k] = person.by_column[k, rivals] = difference
                    person.largest[k] = max(person.largest[k], abs(difference))
                    for other in range(k + 1 if person.products.shape[0] else 0):
                        person.products[place, rivals] = (
                            -difference * person.by_rival[rivals, other]
                        )
                        place += 1
                rivals += 1
        if rivals > person.starts[situations]:
            situations += 1
            person.starts[situations] = rivals
    return situations


@inline
def _set_coefficients(params: Table, model: _Model, draw: _Draw) -> None:
    """Go from (1, z) to the tastes, their slopes in the indices, and the coefficients."""
    tastes, columns = draw.tastes, draw.tastes.shape[0]
    for k in range(columns):
        index = full(0.0)
        for place in range(model.starts[k], model.starts[k + 1]):
            p = model.members[place]
            index += params[p] * draw.basis[model.entries[p]]
        tastes[k] = index
        if model.shapes[k] == _TRUNCATED:
            tastes[k], draw.slopes[k] = maximum(index, 0.0), where(index > 0.0, 1.0, 0.0)
        elif model.shapes[k] != _LINEAR:
            sign = 1.0 if model.shapes[k] == _EXPONENTIAL else -1.0
            tastes[k] = sign * exp(full(where(index > LARGEST_EXPONENT, LARGEST_EXPONENT, index)))
            draw.slopes[k] = where(index < LARGEST_EXPONENT, tastes[k], 0.0)
    for k in range(columns):
        in_money = model.price >= 0 and k != model.price
        coefficient = -tastes[model.price] * tastes[k] if in_money else tastes[k]
        draw.coefficients[k] = coefficient * (1 / _BIT)


@inline
def _set_shares(person: _Person, situations: int, draw: _Draw, order: int) -> Vector:
    """Compute the rivals' probabilities, and return log L_r."""
    shares, starts, columns = draw.shares, person.starts, draw.tastes.shape[0]
    multiply(person.by_rival, starts[situations], 0, columns, draw.coefficients, shares)
    bound = full(0.0)
    for k in range(columns):
        bound += person.largest[k] * absolute(draw.coefficients[k])
    # A product saves a logarithm in each situation, and a shift is needed only near overflow.
    large = anywhere(bound > (_LARGE_SINGLE_UTILITY if is_single(bound) else _LARGE_UTILITY))
    logs, product = full(0.0), full(1.0)
    for t in range(situations):
        start, stop, denominator = starts[t], starts[t + 1], full(1.0)
        if large:
            top = full(0.0)
            for m in range(start, stop):
                top = maximum(top, shares[m])
            for m in range(start, stop):
                shares[m] -= top
            logs, denominator = logs - full(top) * _BIT, exp2(-top)
        for m in range(start, stop):
            odds = exp2(shares[m])
            shares[m] = odds
            denominator += odds
        if order:
            inverse = 1.0 / denominator
            for m in range(start, stop):
                shares[m] *= inverse
        product *= full(denominator)
        if anywhere(product > _LARGE_PRODUCT):
            logs, product = logs - log(product), full(1.0)
    return logs - log(product)


@inline
def _differentiate(
    model: _Model, person: _Person, situations: int, draw: _Draw, order: int
) -> None:
    """Compute g_r = −Σ x̄ in the coefficients and, for order 2, g g′ + Σ (x̄ x̄′ − Σ P x x′)."""
    means, starts, columns = draw.means, person.starts, draw.tastes.shape[0]
    rivals = starts[situations]
    if order == 1:
        multiply(person.by_column, columns, 0, rivals, draw.shares, draw.gradient)
        rescale(draw.gradient, -1.0)
        return
    for t in range(situations):
        multiply(person.by_column, columns, starts[t], starts[t + 1], draw.shares, means[t])
    for k in range(columns):
        slope = full(0.0)
        for t in range(situations):
            slope -= means[t, k]
        # The gradient rides as one more situation, so that one sum gives g g′ + Σ x̄ x̄′.
        draw.gradient[k] = means[situations, k] = slope
    multiply(person.products, draw.second.shape[0], 0, rivals, draw.shares, draw.second)
    add_cross_products(means, situations + 1, model.pair, draw.second)


@inline
def _pull_back(model: _Model, draw: _Draw, order: int) -> None:
    """Turn those into derivatives in the indices η."""
    gradient, second, pair, price = draw.gradient, draw.second, model.pair, model.price
    columns = gradient.shape[0]
    if price >= 0:
        # β = α v, with v = −c but for 1 at the price. The coefficients' table is free to reuse.
        scale, direction, along = -draw.tastes[price], draw.tastes, draw.coefficients
        rescale(direction, -1.0)
        direction[price] = 1.0
        if order == 2:
            for k in range(columns):
                along[k] = _dot(direction, second, pair[k])
            rescale(second, scale * scale)
            corner = full(0.0)
            for k in range(columns):
                second[pair[price, k]] = scale * along[k] - gradient[k]
                corner += along[k] * direction[k]
            second[pair[price, price]] = corner
        slope = full(0.0)
        for k in range(columns):
            slope += gradient[k] * direction[k]
            gradient[k] *= scale
        gradient[price] = slope
    for k in range(columns):
        if model.shapes[k] != _LINEAR:
            gradient[k] *= draw.slopes[k]
            if order == 2:
                for other in range(columns):
                    second[pair[k, other]] *= draw.slopes[k]
                second[pair[k, k]] *= draw.slopes[k]
                if model.shapes[k] != _TRUNCATED:
                    second[pair[k, k]] += gradient[k]


@inline
def _dot(left: Table, right: Table, places: Table) -> Vector:
    result = full(0.0)
    for k in range(left.shape[0]):
        result += left[k] * right[places[k]]
    return result


@inline
def _accumulate(model: _Model, draw: _Draw, dimensions: int, likelihood: Vector) -> None:
    """Add the `Terms`, times the likelihood, to the person's sums."""
    basis, starts = draw.basis, model.term_starts
    if is_single(basis[0]):
        likelihood = where(likelihood < 1e-12, 0.0, likelihood)  # Subnormal numbers are slow.
    for m in range(model.factors.shape[0]):
        basis[1 + dimensions + m] = basis[model.factors[m, 0]] * basis[model.factors[m, 1]]
    for i in range(starts.shape[0] - 1):
        weighted = likelihood * draw.derivatives[i]
        for term in range(starts[i], starts[i + 1]):
            draw.terms[term] += weighted * basis[model.monomials[term]]
