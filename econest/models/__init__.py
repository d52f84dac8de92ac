"""The model families, one to a folder. Each is imported when it is first needed."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_EXPORTS = {
    "binary.heteroskedastic": ("HetProbit",),
    "binary.lpm": ("LPM",),
    "binary.nls": ("BinaryNLS",),
    "binary.probit": ("Logit", "Probit"),
    "choice": (
        "ConditionalLogit",
        "MixedLogit",
        "MNLogit",
        "NestedLogit",
        "RankOrderedLogit",
        "to_long",
    ),
    "choice.latent.model": ("LatentClassLogit",),
    "choice.probit.model": ("MultinomialProbit",),
    "choice.simulation.msm": ("MSM",),
    "choice.simulation.mss": ("MSS",),
    "count.negative_binomial": ("NegativeBinomial",),
    "count.poisson": ("Poisson",),
    "count.two_part": ("Hurdle", "ZeroInflated"),
    "custom": ("MLE", "MEstimator"),
    "glm.model": ("GLM",),
    "gmm": ("GMM", "EulerEquation", "LinearGMM", "MinimumDistance", "NonlinearIV"),
    "gmm.liml": ("LIML",),
    "gmm.system": ("LinearSystem",),
    "gmm.two_stage": ("IV2SLS",),
    "limited.bivariate": ("BivariateProbit",),
    "limited.heckman": ("Heckman",),
    "limited.instrumented": ("IVProbit", "IVTobit"),
    "limited.interval": ("IntervalRegression",),
    "limited.tobit": ("Tobit",),
    "limited.truncated": ("TruncatedRegression",),
    "ordered.model": ("OrderedLogit", "OrderedProbit"),
    "panel.dynamic": ("DynamicPanel",),
    "panel.fixed_logit": ("FixedEffectsLogit",),
    "panel.hausman": ("hausman",),
    "panel.random_effects": ("RandomEffects",),
    "quantile.model": ("QuantReg",),
    "regression.ces": ("CES",),
    "regression.linear": ("OLS", "NormalRegression"),
    "regression.nlls": ("NLLS",),
    "simulated": ("SimulatedLikelihood", "SimulatedMoments"),
    "var": ("SVAR", "VAR", "VECM", "LocalProjections", "ProxySVAR"),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}


def home_of(name: str) -> ModuleType:
    """Import the module of one of the names that ``econest`` offers."""
    return import_module(f"{__name__}.{_HOMES[name]}")


def import_all() -> None:
    """Import every model that the package ships."""
    for module in (*_EXPORTS, "regression.generalized"):
        import_module(f"{__name__}.{module}")


def __getattr__(name: str) -> ModuleType:
    if not name.isidentifier() or find_spec(f"{__name__}.{name}") is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
