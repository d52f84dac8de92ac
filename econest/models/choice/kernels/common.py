"""What the logit kernels share: the result of a pass, and a safe softmax."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from econest.numerics.types import Array

Derived = tuple[Array, Array | None]
"""Values and, if it was asked for, their Jacobian, with the parameters on the last axis."""


class Likelihood(NamedTuple):
    """One pass over a block of persons; what was not asked for is None.

    ``value``, ``gradient`` and ``hessian`` are weighted sums over the persons. ``loglikes`` and
    ``scores`` have a row for each person, and are not weighted.
    """

    value: float
    gradient: Array | None
    hessian: Array | None
    loglikes: Array
    scores: Array | None


def summed(
    loglikes: Array, scores: Array | None, hessian: Array | None, weights: Array | None
) -> Likelihood:
    """Add the weighted sums to the persons' terms; ``hessian`` is weighted already."""
    weights = np.ones(len(loglikes)) if weights is None else weights
    return Likelihood(
        float(weights @ loglikes),
        None if scores is None else weights @ scores,
        None if hessian is None else (hessian + hessian.T) / 2,
        loglikes,
        scores,
    )


def softmax(utilities: Array, available: Array, axis: int = -1) -> tuple[Array, Array]:
    """Return logit probabilities and the log-sum along an axis; both are 0 for an empty set."""
    shares = np.where(available, utilities, -np.inf)
    empty = ~available.any(axis=axis, keepdims=True)
    top = np.where(empty, 0.0, shares.max(axis=axis, keepdims=True))
    shares -= top
    np.exp(shares, out=shares)
    total = shares.sum(axis=axis, keepdims=True) + empty
    shares /= total
    return shares, (top + np.log(total)).squeeze(axis)


def at_chosen(values: Array, chosen: Array) -> Array:
    """Pick each situation's entry from an array whose third axis is the alternative."""
    persons, situations = chosen.shape
    if values.flags.c_contiguous and values.shape[:2] == chosen.shape:
        places = np.arange(chosen.size).reshape(chosen.shape) * values.shape[2] + chosen
        flat = values.reshape(chosen.size * values.shape[2], *values.shape[3:])
        return np.asarray(flat.take(places, axis=0))
    return np.asarray(values[np.arange(persons)[:, None], np.arange(situations), chosen])


def weighted_gram(vectors: Array, factors: Array, weights: Array | None) -> Array:
    """Return the sum of weight × factor × v v′ over all axes of ``vectors`` but the last."""
    if weights is not None:
        factors = factors * weights[:, None, None]
    flat = vectors.reshape(-1, vectors.shape[-1])
    gram: Array = (flat * factors.reshape(-1, 1)).T @ flat
    return gram


def in_money(log_sums: Derived, coefficients: Array, price: int) -> Derived:
    """Divide log-sums by minus the price's coefficient; the Jacobian begins with coefficients."""
    (values, slopes), worth = log_sums, -coefficients[price]
    if slopes is not None:
        slopes = slopes / worth
        slopes[..., price] += values / worth**2
    return values / worth, slopes


def with_jacobian(derived: Derived) -> Array:
    """Join values and any Jacobian on a last axis, so that one sum serves both."""
    values, slopes = derived
    parts = [values[..., None]] if slopes is None else [values[..., None], slopes]
    return np.concatenate(parts, axis=-1)
