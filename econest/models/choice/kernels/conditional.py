"""The conditional logit: P_j = exp(x_j′β) / Σ_k exp(x_k′β)."""

from __future__ import annotations

import numpy as np

from econest.models.choice.kernels.common import (
    Derived,
    Likelihood,
    at_chosen,
    softmax,
    summed,
)
from econest.numerics.types import Array


def loglike(
    params: Array,
    attributes: Array,
    available: Array,
    chosen: Array,
    *,
    weights: Array | None = None,
    order: int = 0,
) -> Likelihood:
    """Return the log-likelihood and its derivatives up to ``order``.

    A situation's score is x_chosen − x̄, with x̄ = Σ P_j x_j, and its Hessian is
    −Σ P_j (x_j − x̄)(x_j − x̄)′. This does not depend on the choice, so it is the expected one too.
    """
    persons, situations, places, columns = attributes.shape
    cases = np.arange(persons * situations)
    with np.errstate(all="ignore"):
        utilities, shares, log_sums = _logit(params, attributes, available)
        real = at_chosen(available, chosen)
        loglikes = np.where(real, at_chosen(utilities, chosen) - log_sums, 0.0).sum(axis=1)
        if not order:
            return summed(loglikes, None, None, weights)
        # With the cases last, every step runs along a long axis.
        gaps = np.array(attributes.reshape(len(cases), places, columns).T, dtype=float, order="C")
        shares = np.moveaxis(shares, -1, 0)
        gaps -= np.einsum("kjc,jc->kc", gaps, shares.reshape(places, len(cases)))[:, None]
        gaps = gaps.reshape(columns, places * len(cases))
        own = gaps.take(chosen.ravel() * len(cases) + cases, axis=1)
        scores = np.einsum("knt,nt->nk", own.reshape(columns, persons, situations), real * 1.0)
        if order == 1:
            return summed(loglikes, scores, None, weights)
        gaps *= np.sqrt(shares if weights is None else shares * weights[:, None]).ravel()
        return summed(loglikes, scores, -np.dot(gaps, gaps.T), weights)


def probabilities(
    params: Array, attributes: Array, available: Array, *, jacobian: bool = False
) -> Derived:
    """Return every alternative's probability, and its Jacobian P_j (x_j − x̄)."""
    with np.errstate(all="ignore"):
        shares = _logit(params, attributes, available)[1].copy()
        if not jacobian:
            return shares, None
        return shares, shares[..., None] * (attributes - _mean(shares, attributes)[:, :, None])


def log_sum(
    params: Array, attributes: Array, available: Array, *, jacobian: bool = False
) -> Derived:
    """Return each situation's log Σ exp(x_j′β), and its Jacobian x̄."""
    with np.errstate(all="ignore"):
        _, shares, log_sums = _logit(params, attributes, available)
        return log_sums, _mean(shares.copy(), attributes) if jacobian else None


def _logit(params: Array, attributes: Array, available: Array) -> tuple[Array, Array, Array]:
    utilities = (attributes.reshape(available.size, len(params)) @ params).reshape(available.shape)
    # NumPy reduces slowly along a short last axis, so the alternatives go first.
    shares, log_sums = softmax(
        np.moveaxis(utilities, -1, 0).copy(), np.moveaxis(available, -1, 0).copy(), axis=0
    )
    return utilities, np.moveaxis(shares, 0, -1), log_sums


def _mean(shares: Array, attributes: Array) -> Array:
    means: Array = (shares[:, :, None] @ attributes)[:, :, 0]
    return means
