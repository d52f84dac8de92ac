"""Extremum estimation for applied economists."""

from typing import TYPE_CHECKING

from econest import datasets, draws, models, optimize
from econest._version import __version__
from econest.base.construction import option
from econest.base.estimator import ExtremumEstimator
from econest.base.index import IndexModel
from econest.base.indices import Index
from econest.base.least_squares import LeastSquaresModel
from econest.base.likelihood import LikelihoodModel
from econest.base.mean import MeanEstimator
from econest.base.moments import MomentEstimator
from econest.base.multi_index import MultiIndexModel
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
from econest.numerics.limits import limits
from econest.report import compare
from econest.storage import load

if TYPE_CHECKING:
    from econest.models.binary.heteroskedastic import HetProbit
    from econest.models.binary.lpm import LPM
    from econest.models.binary.nls import BinaryNLS
    from econest.models.binary.probit import Logit, Probit
    from econest.models.choice import (
        ConditionalLogit,
        MixedLogit,
        MNLogit,
        NestedLogit,
        RankOrderedLogit,
        to_long,
    )
    from econest.models.choice.latent.model import LatentClassLogit
    from econest.models.choice.probit.model import MultinomialProbit
    from econest.models.choice.simulation.msm import MSM
    from econest.models.choice.simulation.mss import MSS
    from econest.models.count.negative_binomial import NegativeBinomial
    from econest.models.count.poisson import Poisson
    from econest.models.count.two_part import Hurdle, ZeroInflated
    from econest.models.custom import MLE, MEstimator
    from econest.models.glm.model import GLM
    from econest.models.gmm import GMM, EulerEquation, LinearGMM, MinimumDistance, NonlinearIV
    from econest.models.gmm.liml import LIML
    from econest.models.gmm.system import LinearSystem
    from econest.models.gmm.two_stage import IV2SLS
    from econest.models.limited.bivariate import BivariateProbit
    from econest.models.limited.heckman import Heckman
    from econest.models.limited.instrumented import IVProbit, IVTobit
    from econest.models.limited.interval import IntervalRegression
    from econest.models.limited.tobit import Tobit
    from econest.models.limited.truncated import TruncatedRegression
    from econest.models.ordered.model import OrderedLogit, OrderedProbit
    from econest.models.panel.dynamic import DynamicPanel
    from econest.models.panel.fixed_logit import FixedEffectsLogit
    from econest.models.panel.hausman import hausman
    from econest.models.panel.random_effects import RandomEffects
    from econest.models.quantile.model import QuantReg
    from econest.models.regression.ces import CES
    from econest.models.regression.linear import OLS, NormalRegression
    from econest.models.regression.nlls import NLLS
    from econest.models.simulated import SimulatedLikelihood, SimulatedMoments
    from econest.models.var import SVAR, VAR, VECM, LocalProjections, ProxySVAR
else:

    def __getattr__(name: str) -> object:
        """Import a model when it is first named, so that a script pays for none but its own."""
        if name not in __all__:
            raise AttributeError(f"module 'econest' has no attribute {name!r}")
        globals()[name] = getattr(models.home_of(name), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "CES",
    "GLM",
    "GMM",
    "IV2SLS",
    "LIML",
    "LPM",
    "MLE",
    "MSM",
    "MSS",
    "NLLS",
    "OLS",
    "SVAR",
    "VAR",
    "VECM",
    "BinaryNLS",
    "BivariateProbit",
    "ConditionalLogit",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Draws",
    "DynamicPanel",
    "EconestError",
    "EconestWarning",
    "Estimates",
    "EulerEquation",
    "ExtremumEstimator",
    "FixedEffectsLogit",
    "Heckman",
    "HetProbit",
    "Hurdle",
    "IVProbit",
    "IVTobit",
    "IdentificationError",
    "Index",
    "IndexModel",
    "InferenceWarning",
    "IntervalRegression",
    "LatentClassLogit",
    "LeastSquaresModel",
    "LikelihoodModel",
    "LinearGMM",
    "LinearSystem",
    "LocalProjections",
    "Logit",
    "MEstimator",
    "MNLogit",
    "MeanEstimator",
    "MinimumDistance",
    "MixedLogit",
    "MomentEstimator",
    "MultiIndexModel",
    "MultinomialProbit",
    "NegativeBinomial",
    "NestedLogit",
    "NonlinearIV",
    "NormalRegression",
    "OrderedLogit",
    "OrderedProbit",
    "Poisson",
    "Probit",
    "ProxySVAR",
    "QuantReg",
    "RandomEffects",
    "RankOrderedLogit",
    "Results",
    "SeparationError",
    "SimulatedLikelihood",
    "SimulatedMoments",
    "SimulationWarning",
    "SpecificationError",
    "Tobit",
    "TruncatedRegression",
    "ZeroInflated",
    "__version__",
    "add_constant",
    "compare",
    "constructor",
    "datasets",
    "draws",
    "hausman",
    "limits",
    "load",
    "monte_carlo",
    "optimize",
    "option",
    "to_long",
]
