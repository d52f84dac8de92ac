"""Optimizers: pass an instance, or its short name, as ``fit(method=...)``."""

from econest.optimize.external import LBFGS, NelderMead, Scipy
from econest.optimize.gradient import (
    BFGS,
    BHHH,
    BHHH2,
    DFP,
    GaussNewton,
    Newton,
    Scoring,
    SteepestAscent,
)
from econest.optimize.history import Optimization
from econest.optimize.marquardt import LevenbergMarquardt
from econest.optimize.multistart import MultiStart
from econest.optimize.optimizer import Optimizer, Stop
from econest.optimize.problem import Problem
from econest.optimize.search import Genetic, GridSearch

__all__ = [
    "BFGS",
    "BHHH",
    "BHHH2",
    "DFP",
    "LBFGS",
    "GaussNewton",
    "Genetic",
    "GridSearch",
    "LevenbergMarquardt",
    "MultiStart",
    "NelderMead",
    "Newton",
    "Optimization",
    "Optimizer",
    "Problem",
    "Scipy",
    "Scoring",
    "SteepestAscent",
    "Stop",
]
