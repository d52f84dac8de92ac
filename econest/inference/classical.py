"""The tests that need a restricted fit: Lagrange multiplier and likelihood ratio."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from econest.errors import IdentificationError, InferenceWarning, SpecificationError, listing, warn
from econest.inference.covariance import Request
from econest.inference.solution import Estimator, Solution
from econest.numerics.functions import ParameterFunction
from econest.numerics.linalg import quadratic_form
from econest.numerics.types import Array


def fit_under(solution: Solution, restriction: ParameterFunction) -> Solution:
    """Fit under a null, and refuse to go on from a point that is no optimum."""
    restricted = solution.restricted(restriction)
    optimization = restricted.optimization
    # A parameter that vanishes under the null leaves the maximum well defined.
    if not optimization.converged and not (optimization.flat and optimization.criterion < 1e-8):
        error = IdentificationError(
            f"The fit under {listing(restriction.labels)} did not converge, so there is no LM or "
            f"LR test. {optimization.message} Use wald_test, or fit with constraints= and pass "
            "those results to lr_test."
        )
        error.history = optimization.history
        raise error
    return restricted


def lm_statistic(
    restricted: Solution,
    maintained: ParameterFunction | None,
    tested: ParameterFunction,
    request: Request,
) -> float:
    """Return q′Σ⁻¹q at the restricted estimate, or its robust form.

    Both are the Wald statistic of the step A B⁻¹ q that would free the tested restrictions.
    """
    # The curvature is that of the larger model, in which only the maintained restrictions hold.
    larger = replace(restricted, restriction=maintained)
    request = request.analytic()
    at = restricted if request.name in ("HC2", "HC3") else larger
    if request.clusters is not None and len(tested) >= min(request.clusters.counts):
        raise SpecificationError(
            f"{len(tested)} restrictions cannot be tested with {min(request.clusters.counts)} "
            "clusters. Test fewer restrictions than there are clusters."
        )
    parts = request.sandwich(at, 0)[0]
    inverse = larger.inverse(parts.bread, parts.observed)
    gradient = restricted.evaluate("gradient").gradient
    jacobian = tested.through(restricted.basis)(restricted.point)[1]
    statistic = None
    if inverse is not None:
        pull = jacobian @ inverse
        robust = isinstance(parts.meat, np.ndarray)
        variance = pull @ parts.meat @ pull.T if robust else parts.meat * pull @ jacobian.T
        statistic = quadratic_form(pull @ gradient, variance)
    if statistic is None:
        others = [
            n for n in ("expected", "opg") if n in restricted.model.offers and n != request.name
        ]
        remedy = "".join(f"information={name!r}, " for name in others)
        raise IdentificationError(
            f"At the restricted estimate the matrix behind the LM test ({request.name}) is not "
            f"positive definite, as can happen far from the null. Use {remedy}lr_test or wald_test."
        )
    return statistic


def lr_statistic(larger: Solution, smaller: Solution) -> float:
    """Return twice the fall in the objective, on the scale on which it is χ²."""
    statistic = larger.model.lr_statistic(larger.value, smaller.value)
    if statistic < -1e-6 - 1e-11 * abs(larger.value):
        raise IdentificationError(
            f"The restricted fit is better than the unrestricted one (LR = {statistic:.4g}), so "
            "the models are not nested or the larger one stopped at a local optimum. Refit it from "
            "the restricted estimate, or with MultiStart."
        )
    return max(statistic, 0.0)


def require_identity(model: Estimator, what: str) -> None:
    """Refuse a statistic that compares objectives where their difference has no known law."""
    if "identity" not in model.offers:
        raise SpecificationError(
            f"{what} needs a likelihood, least squares, or GMM with an efficient weight; this "
            f"{type(model).__name__} has none of them (an inefficient weight does not do). Use "
            "wald_test or lm_test, which stay valid."
        )


def identity_caution(model: Estimator, request: Request, what: str) -> tuple[str, ...]:
    """Warn if the covariance says that the information identity may fail."""
    if model.efficient_under(request):
        return ()
    cause = "weights" if request.classical else f"cov_type={request.name!r}"
    note = (
        f"{what} assumes the information identity (independent observations and a correct "
        f"likelihood or constant variance), which {cause} puts in doubt. Rely on Wald or LM."
    )
    warn(note, InferenceWarning)
    return (note,)


def boundary_caution(
    model: Estimator, restriction: ParameterFunction, at: Array
) -> tuple[str, ...]:
    """Warn if a null fixes a parameter at the edge of its range."""
    if not restriction.linear:
        return ()
    values, jacobian = restriction(np.zeros(len(at)))
    used = np.flatnonzero(jacobian.any(axis=0))
    inverse = np.linalg.pinv(jacobian[:, used])
    determined = np.isclose((inverse @ jacobian[:, used]).diagonal(), 1)
    on_edge = []
    for position, value in zip(used[determined], (-inverse @ values)[determined], strict=True):
        name = model.param_names[position]
        edges = [model.lower[position], model.upper[position], model.edges.get(name, np.nan)]
        if np.isclose(value, edges, rtol=1e-12, atol=1e-14).any():
            on_edge.append(name)
    if not on_edge:
        return ()
    note = (
        f"The null puts {listing(on_edge)} on the boundary of the parameter space, where the "
        "statistic is not χ². The p-value shown is conservative: for one restriction, halve it."
    )
    warn(note, InferenceWarning)
    return (note,)


def check_same_sample(first: Estimator, second: Estimator) -> None:
    """Refuse to compare fits that used different rows, outcomes or weights."""
    if first.nobs != second.nobs:
        fault = f"have {first.nobs:,} and {second.nobs:,} observations"
    elif difference := first.sample.difference(second.sample):
        fault = f"used different {difference}"
    else:
        return
    raise SpecificationError(
        f"The fits {fault}. An LR test needs both fits on the same sample: drop the rows that "
        "either lacks, or pass the restriction as a string."
    )
