"""Extremum estimation for applied economists."""

from econest import datasets, draws, optimize
from econest._version import __version__
from econest.base.estimator import ExtremumEstimator
from econest.base.index import IndexModel
from econest.base.least_squares import LeastSquaresModel
from econest.base.likelihood import LikelihoodModel
from econest.base.mean import MeanEstimator
from econest.base.moments import MomentEstimator
from econest.base.results import Results
from econest.base.specification import constructor
from econest.data.arrays import add_constant
from econest.draws import Draws
from econest.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    EconestError,
    EconestWarning,
    IdentificationError,
    InferenceWarning,
    SeparationError,
    SimulationWarning,
    SpecificationError,
)
from econest.inference.estimates import Estimates
from econest.inference.monte_carlo import monte_carlo
from econest.models.binary.lpm import LPM
from econest.models.binary.probit import Logit, Probit
from econest.models.regression.linear import OLS, NormalRegression
from econest.numerics.limits import limits
from econest.report import compare
from econest.storage import load

__all__ = [
    "LPM",
    "OLS",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Draws",
    "EconestError",
    "EconestWarning",
    "Estimates",
    "ExtremumEstimator",
    "IdentificationError",
    "IndexModel",
    "InferenceWarning",
    "LeastSquaresModel",
    "LikelihoodModel",
    "Logit",
    "MeanEstimator",
    "MomentEstimator",
    "NormalRegression",
    "Probit",
    "Results",
    "SeparationError",
    "SimulationWarning",
    "SpecificationError",
    "__version__",
    "add_constant",
    "compare",
    "constructor",
    "datasets",
    "draws",
    "limits",
    "load",
    "monte_carlo",
    "optimize",
]

_LAZY = {
    "models.regression.nlls": "NLLS",
    "models.regression.ces": "CES",
    "models.custom": "MLE MEstimator",
    "models.binary.nls": "BinaryNLS",
    "models.binary.heteroskedastic": "HetProbit",
    "models.gmm": "GMM LinearGMM NonlinearIV EulerEquation MinimumDistance",
    "models.var": "VAR SVAR",
    "models.choice": "ConditionalLogit MNLogit NestedLogit MixedLogit to_long",
    "models.choice.latent": "LatentClassLogit",
    "models.choice.probit": "MultinomialProbit",
    "models.choice.msm": "MSM",
    "models.choice.mss": "MSS",
    "models.simulated": "SimulatedLikelihood SimulatedMoments",
}


def __getattr__(name: str) -> object:
    import importlib

    for module, names in _LAZY.items():
        if name in names.split():
            return getattr(importlib.import_module(f"econest.{module}"), name)
    raise AttributeError(f"module 'econest' has no attribute {name!r}")
