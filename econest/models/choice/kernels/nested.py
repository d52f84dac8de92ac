"""The nested logit, in the form consistent with utility maximisation.

For alternative j in nest m, u_j = x_j′β / λ_m, I_m = log Σ exp(u_j) and W_m = λ_m I_m. Then
P_j = q_j Q_m, where q_j = exp(u_j − I_m) and Q_m = exp(W_m) / Σ exp(W). The parameters are β, then
the free λ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from econest.models.choice.kernels.common import (
    Derived,
    Likelihood,
    at_chosen,
    softmax,
    summed,
    weighted_gram,
)
from econest.numerics.types import Array


@dataclass(frozen=True)
class Nests:
    """The tree of a nested logit.

    Parameters
    ----------
    nest_of : tuple of int
        Each alternative's nest, counted from 0. No nest is empty.
    lambda_of : tuple of int or None
        Each nest's λ, as a place among the parameters that follow β. Nests may share one. None
        fixes λ at 1, as an alternative that stands alone needs.
    """

    nest_of: tuple[int, ...]
    lambda_of: tuple[int | None, ...]


class _Tree:
    """Both levels of choice at given parameters; derivatives are made on first use."""

    def __init__(self, params: Array, attributes: Array, available: Array, nests: Nests) -> None:
        self.attributes = attributes
        columns = attributes.shape[-1]
        self.nest_of = np.array(nests.nest_of)
        self.members = self.nest_of == np.arange(len(nests.lambda_of))[:, None]
        self.lambda_slopes = np.zeros((len(nests.lambda_of), len(params)))
        self.lambdas = np.ones(len(nests.lambda_of))
        for nest, place in enumerate(nests.lambda_of):
            if place is not None:
                self.lambda_slopes[nest, columns + place] = 1.0
                self.lambdas[nest] = params[columns + place]
        self.scaled = np.tensordot(attributes, params[:columns], 1) / self.lambdas[self.nest_of]
        self.within = np.empty_like(self.scaled)
        self.inclusive = np.empty((*available.shape[:2], len(self.lambdas)))
        for nest, members in enumerate(self.members):
            self.within[..., members], self.inclusive[..., nest] = softmax(
                self.scaled[..., members], available[..., members]
            )
        self.between, self.log_sums = softmax(
            self.lambdas * self.inclusive, available @ self.members.T
        )

    @cached_property
    def slopes(self) -> tuple[Array, Array, Array]:
        """The derivatives of log q_j, of log Q_m and of the log-sum."""
        scaled = -self.scaled[..., None] * self.lambda_slopes[self.nest_of]
        scaled[..., : self.attributes.shape[-1]] = self.attributes
        scaled /= self.lambdas[self.nest_of, None]
        inclusive = (self.members * self.within[:, :, None]) @ scaled
        upper = self.lambdas[:, None] * inclusive + self.inclusive[..., None] * self.lambda_slopes
        log_sums = self.between[:, :, None] @ upper
        return scaled - inclusive[:, :, self.nest_of], upper - log_sums, log_sums[:, :, 0]


def loglike(
    params: Array,
    attributes: Array,
    available: Array,
    chosen: Array,
    *,
    nests: Nests,
    weights: Array | None = None,
    order: int = 0,
) -> Likelihood:
    """Return the log-likelihood and its derivatives up to ``order``."""
    with np.errstate(all="ignore"):
        tree = _Tree(params, attributes, available, nests)
        real, nest = at_chosen(available, chosen), tree.nest_of[chosen]
        terms = (
            at_chosen(tree.scaled, chosen)
            + (tree.lambdas[nest] - 1) * at_chosen(tree.inclusive, nest)
            - tree.log_sums
        )
        scores = hessian = None
        if order >= 1:
            within, between, _ = tree.slopes
            own = at_chosen(within, chosen) * real[..., None]
            scores = (own + at_chosen(between, nest) * real[..., None]).sum(axis=1)
        if order >= 2:
            # W_m has the Hessian λ_m Σ q_j c_j c_j′, where c_j is the derivative of log q_j.
            lambdas = tree.lambdas[tree.nest_of]
            factors = (lambdas - 1) * (tree.nest_of == nest[..., None])
            factors -= lambdas * tree.between[..., tree.nest_of]
            hessian = weighted_gram(within, factors * tree.within, weights)
            hessian -= weighted_gram(between, tree.between, weights)
            own = own if weights is None else own * weights[:, None, None]
            log_lambda_slopes = (tree.lambda_slopes / tree.lambdas[:, None])[nest]
            cross = np.tensordot(own, log_lambda_slopes, axes=((0, 1), (0, 1)))
            hessian -= cross + cross.T
        return summed(np.where(real, terms, 0.0).sum(axis=1), scores, hessian, weights)


def probabilities(
    params: Array, attributes: Array, available: Array, *, nests: Nests, jacobian: bool = False
) -> Derived:
    """Return every alternative's probability, and its Jacobian."""
    with np.errstate(all="ignore"):
        tree = _Tree(params, attributes, available, nests)
        shares = tree.within * tree.between[..., tree.nest_of]
        if not jacobian:
            return shares, None
        within, between, _ = tree.slopes
        return shares, shares[..., None] * (within + between[:, :, tree.nest_of])


def log_sum(
    params: Array, attributes: Array, available: Array, *, nests: Nests, jacobian: bool = False
) -> Derived:
    """Return each situation's log Σ exp(λ_m I_m), and its Jacobian."""
    with np.errstate(all="ignore"):
        tree = _Tree(params, attributes, available, nests)
        return tree.log_sums, tree.slopes[2] if jacobian else None
